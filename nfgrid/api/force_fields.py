"""The levels of a force field in normal coordinates, in memory."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from nfgrid.api.arguments import (
    Cluster,
    Where,
    checkpoint_of,
    executor_of,
    recipe_keywords,
    recipe_of,
)
from nfgrid.errors import InputError

if TYPE_CHECKING:
    from nfgrid.forcefield.field import ForceField


def _field_of(terms: Mapping[Sequence[int], float]) -> "ForceField":
    from nfgrid.formats.force_field_file import Row, checked_field

    rows, modes = list[Row](), None
    for powers, coefficient in terms.items():
        where = f"force_field[{powers!r:.80}]"
        whole = isinstance(powers, tuple) and all(
            isinstance(p, Integral) and not p < 0 for p in powers
        )
        if not whole or not isinstance(coefficient, Real) or len(powers) != (modes or len(powers)):
            raise InputError(
                f"{where}: each key is a tuple with a power for every mode, and each value a "
                "coefficient in cm⁻¹, as in {(2, 0): 500.0, (0, 2): 800.0, (1, 2): -30.0}."
            )
        rows.append((where, [int(power) for power in powers], float(coefficient)))
        modes = len(powers)
    return checked_field([f"q{k + 1}" for k in range(modes or 0)], rows, "force_field")


@recipe_keywords
def solve_force_field(
    force_field: Where | Mapping[Sequence[int], float],
    *,
    states: int | None = None,
    tolerance: float | None = None,
    degree: int | None = None,
    max_functions: int | None = None,
    checkpoint: Where | None = None,
    client: Cluster = None,
) -> xr.Dataset:
    """The lowest levels of a force field in dimensionless normal coordinates.

    Parameters
    ----------
    force_field
        A CSV file, a shipped field's name, or each term's coefficient in cm⁻¹ by its powers. The
        coefficient of a mode's square is half its harmonic wavenumber.
    states
        How many levels; by default 20.
    tolerance
        The largest estimated error, in cm⁻¹; by default 0.005.
    degree
        Terms of a higher degree are left out.
    max_functions
        The most functions that may be selected; by default 300,000.
    checkpoint
        A folder from which an interrupted call goes on.
    client
        A dask `Client` or a scheduler's address; by default the work runs in this process.

    Returns
    -------
    xarray.Dataset
        The group `levels` of a results store. A warning is logged if some of them fall short.

    Examples
    --------
    >>> levels = nfgrid.solve_force_field({(2,): 500.0, (4,): 50.0}, states=2)
    >>> levels["energy"].values.round(2)
    array([ 532.64, 1653.44])
    """
    from nfgrid.workflow.model.calculation import Calculation, load_field

    name = "given" if isinstance(force_field, Mapping) else force_field
    given = {"force_field": name, "degree": degree, "states": states, "tolerance": tolerance}
    given["max_functions"] = max_functions
    recipe = recipe_of("solve_force_field", None, given, "model", "solve")
    assert recipe.model is not None
    if isinstance(force_field, Mapping):
        field = _field_of(force_field).up_to(degree)
    else:
        field = load_field(recipe.model.force_field, Path.cwd()).up_to(degree)
    calculation = Calculation(field, recipe.solve)
    setup = calculation.describe()
    saved = checkpoint_of(
        checkpoint, field.powers.tolist(), field.coefficients.tolist(), recipe.solve
    )
    with executor_of(client) as executor:
        return calculation.solve(executor, saved)["levels"].assign_attrs(setup=setup)
