"""An electronic run as the datasets of its stores, and a solution from its grid store."""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from nfgrid.electronic.calculation import Calculation, Solution
from nfgrid.electronic.grids import SpaceGrid
from nfgrid.electronic.many_centres import block_terms
from nfgrid.electronic.mapping import RadialMap, Stretch
from nfgrid.electronic.radial import RadialBasis
from nfgrid.electronic.survey import State
from nfgrid.electronic.system import SymmetryBlock
from nfgrid.errors import InputError
from nfgrid.settings.electronic import ElectronicSettings
from nfgrid.store.flows import flow_dataset, read_flow
from nfgrid.store.reading import Store
from nfgrid.workflow.electronic.comparison import Comparison, system_of

_HARTREE = {"units": "hartree"}


def _ascending(solution: Solution) -> np.ndarray:
    """The states in order of energy. Those equal to twelve decimals keep their order."""
    return np.argsort(solution.energies.round(12), kind="stable")


def _labels(solution: Solution) -> np.ndarray:
    return np.array([state.label for state in solution.calculation.states], object)


def flow_groups(solution: Solution) -> dict[str, xr.Dataset]:
    """The groups of flow.zarr: the radial map, and its training if it had any."""
    mapping = solution.mapping
    flow = flow_dataset(mapping.flow, ("radius",), "radial")
    flow.attrs |= {"length": mapping.length, "logarithmic": mapping.logarithmic}
    if not solution.history.loss:
        return {"flow": flow}
    history = xr.Dataset({name: ("step", x) for name, x in asdict(solution.history).items()})
    for name in ("loss", "check"):
        history[name].attrs = {"long_name": "Sum of the levels", **_HARTREE}
    return {"flow": flow, "history": history}


def result_groups(result: Comparison) -> dict[str, xr.Dataset]:
    """The groups of results.zarr: the best levels and orbitals, and every basis's levels."""
    best, solutions = result.best, result.solutions
    order = _ascending(best)
    energy, numbers = best.energies[order], {"state": np.arange(1, len(order) + 1)}
    levels = xr.Dataset(
        {
            "energy": ("state", energy, _HARTREE),
            "excitation": ("state", energy - energy[0], _HARTREE),
            "error": ("state", result.errors(best)[order], _HARTREE),
            "label": ("state", _labels(best)[order]),
        },
        numbers,
        {"pmax": best.calculation.basis.size, "basis": best.calculation.basis.name},
    )

    def table(values: Any) -> tuple[tuple[str, str], np.ndarray]:
        return ("solve", "state"), np.array([values(one)[_ascending(one)] for one in solutions])

    convergence = {
        "coordinates": ("solve", np.array([one.coordinates for one in solutions], object)),
        "pmax": ("solve", [one.calculation.basis.size for one in solutions]),
        "size": ("solve", [one.calculation.size for one in solutions]),
        "energy": (*table(lambda one: one.energies), _HARTREE),
    }
    bases = {
        "basis": ("solve", np.array([one.calculation.basis.family for one in solutions], object)),
        "label": table(_labels),
        "error": table(result.errors),
    }
    return {
        "levels": levels,
        "convergence": xr.Dataset(convergence, numbers),
        "bases": xr.Dataset(bases),
        "orbitals": _orbitals(best),
        "flow": flow_groups(best)["flow"],
    }


def _orbitals(solution: Solution) -> xr.Dataset:
    own = solution.calculation
    system, orbitals = own.system, list[dict[tuple[int, ...], float]]()
    for state in (own.states[i] for i in _ascending(solution)):
        vector = solution.pairs[state.block].vectors[:, state.rank]
        if own.on_nuclei:
            terms = block_terms(system, own.basis, state.block)
            parts = [(term[:3], term.sign * vector[term.rows]) for term in terms]
        else:
            harmonics = system.harmonics(state.block, own.l_max)
            rows = np.split(vector, len(harmonics))
            parts = [((-1, *lm), row) for lm, row in zip(harmonics, rows, strict=True)]
        orbitals.append({(*key, n): c for key, row in parts for n, c in enumerate(row)})
    keys = sorted(set().union(*orbitals))
    indices = zip(("nucleus", "l", "m", "n"), np.array(keys).T, strict=True)
    return xr.Dataset(
        {
            "coefficient": (("orbital", "term"), [[x.get(k, 0.0) for k in keys] for x in orbitals]),
            "position": (("centre", "xyz"), system.positions),
            **{name: ("term", values) for name, values in indices},
        }
    )


def grid_groups(result: Comparison) -> dict[str, xr.Dataset]:
    """The groups of grid.zarr: all that `solve_stored` needs to find the best levels again."""
    best = result.best
    own = best.calculation
    grid = own.grid(best.fineness)
    points: dict[str, Any] = {"radius": ("point", grid.radii), "weight": ("point", grid.weights)}
    if own.on_nuclei:
        points["position"] = (("point", "xyz"), grid.points)
    else:
        stretch = Stretch(best.mapping, grid.points)
        points |= {"coordinate": ("point", stretch.t), "jacobian": ("point", stretch.jacobian)}
    if own.system.potential is not None:
        points["potential"] = ("point", own.system.potential(grid.radii))
    blocks = np.array([[-1 if n is None else n for n in state.block] for state in own.states])
    states = {
        "order": blocks[:, 0],
        "parity": blocks[:, 1],
        "rank": [state.rank for state in own.states],
        "label": _labels(best),
        "limit": result.limits,
        "quadrature_error": best.quadrature_errors,
    }
    return {
        "grid": xr.Dataset(points, attrs={**asdict(own.basis), "coordinates": best.coordinates}),
        "states": xr.Dataset({name: ("state", values) for name, values in states.items()}),
        "flow": flow_groups(best)["flow"],
    }


def solve_stored(store: Store, settings: ElectronicSettings, count: int | None) -> Comparison:
    """Builds the Hamiltonian anew from a store's grid and flow, with none of the user's files."""
    stored, about, flow = (store.dataset(name) for name in ("states", "grid", "flow"))
    if count is not None and count > stored.sizes["state"]:
        raise InputError(
            f"solve.states asks for {count} states, but the store was made for "
            f"{stored.sizes['state']}. Run the recipe itself for more."
        )
    stored = stored.isel(state=slice(count))
    chunks = list(map(store.reader("grid"), range(store.chunk_count("grid"))))
    points = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    grid = SpaceGrid(points.get("position", points["radius"]), points["weight"])
    # A Hamiltonian asks for the potential at its own grid's radii, and nowhere else.
    system = system_of(settings, (lambda _: points["potential"]) if "potential" in points else None)
    columns = (stored[name].values.tolist() for name in ("order", "parity", "rank", "label"))
    states = [
        State(SymmetryBlock(*(None if n < 0 else n for n in block)), rank, label, np.nan, np.nan)
        for *block, rank, label in zip(*columns, strict=True)
    ]
    basis = RadialBasis(about.attrs["family"], about.attrs["size"])
    mapping = RadialMap(read_flow(flow, store.source.name), flow.attrs["length"], basis.logarithmic)
    calculation = Calculation(system, basis, settings.l_max, states)
    solution = calculation.solve_on(grid, mapping, about.attrs["coordinates"])
    solution = solution._replace(quadrature_errors=stored["quadrature_error"].values)
    return Comparison([solution], solution, stored["limit"].values)
