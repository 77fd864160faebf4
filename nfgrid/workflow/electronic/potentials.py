"""Central potentials from a table or from a user's function."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from nfgrid.errors import InputError
from nfgrid.files import shipped
from nfgrid.files.text import parse_number, read_text
from nfgrid.kernels.deferred import jax
from nfgrid.surfaces.user_code import UserCode, explain, load_code

SHIPPED = ("carbon_cation",)
_DEGREE = 5


@dataclass(frozen=True, eq=False)
class Table:
    """A tabulated central potential, as a function from bohr to hartree.

    It is a spline of r V against log r. Before the first row r V is linear in r, and after the last
    it is constant, so both ends may be Coulombic.
    """

    spline: BSpline

    def __call__(self, r: np.ndarray) -> np.ndarray:
        first, last = self.spline.t[[0, -1]]
        inward = self.spline(first, 1) * np.minimum(r / np.exp(first) - 1, 0)
        return (self.spline(np.clip(np.log(r), first, last)) + inward) / r


@dataclass(frozen=True)
class Function:
    """A user's function of radii (points,), whose every result is checked."""

    code: UserCode

    def __call__(self, r: np.ndarray) -> np.ndarray:
        function, name = self.code.resolve(), self.code.name
        try:
            with self.code.beside_files(), jax.enable_x64(), np.errstate(all="ignore"):
                values = np.asarray(function(r.copy()))
        except (Exception, SystemExit) as error:
            raise InputError(f"{name} failed on an array of radii: {explain(error)}") from error
        if values.shape != r.shape or values.dtype.kind not in "fiu":
            raise InputError(
                f"{name} must return a real energy for each of the {len(r)} radii that it is "
                f"given, but returned {values.dtype} of shape {values.shape}."
            )
        if not np.isfinite(values).all():
            raise InputError(
                f"{name} is not finite at r = {r[~np.isfinite(values)][-1]:.3g} bohr. It must be "
                "finite at every radius above zero, up to twice electronic.radius."
            )
        return values.astype(float)


def load_potential(spec: str, base: Path) -> Table | Function:
    """The potential that `electronic.potential` names."""
    if spec.lower() in SHIPPED:
        return read_table(shipped.DATA / f"{spec.lower()}.csv")
    if ".py:" in spec:
        return Function(load_code(spec, base))
    path = base / Path(spec).expanduser()
    if "." not in spec or spec.endswith(".py") or not path.is_file():
        raise InputError(
            f"electronic.potential is {spec!r}, which is neither {' nor '.join(SHIPPED)}, nor a "
            "table's file, nor a function as in 'well.py:energy'."
        )
    return read_table(path)


def read_table(path: Path) -> Table:
    """Two columns, r in bohr and V in hartree, after any # comments and one heading."""
    lines = [
        line.partition("#")[0].strip() for line in read_text(path, "potential table").splitlines()
    ]
    rows: list[tuple[float, float]] = []
    for count, (number, line) in enumerate(x for x in enumerate(lines, 1) if x[1]):
        where, semicolons = f"{path}, line {number}", ";" in line
        words = line.replace('"', " ").replace(";" if semicolons else ",", " ").split()
        if count == 0 and words and words[0][0].isalpha():
            continue
        if len(words) != 2:
            raise InputError(f"{where}: expected two numbers, r in bohr and V in hartree.")
        r, energy = (parse_number(word, where, decimal_comma=semicolons) for word in words)
        if r < 0 or (rows and r <= rows[-1][0]):
            raise InputError(f"{where}: the radii must rise from zero or above. Sort the rows.")
        rows.append((r, energy))
    radii, energies = np.array([row for row in rows if row[0] > 0]).reshape(-1, 2).T
    if len(radii) <= _DEGREE:
        raise InputError(f"{path} needs at least {_DEGREE + 1} rows of r > 0 and V.")
    return Table(make_interp_spline(np.log(radii), radii * energies, _DEGREE))
