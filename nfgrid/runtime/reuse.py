"""When the grid store in a run's folder still serves, and when it must not be replaced."""

import contextlib
import hashlib
import json
from pathlib import Path

import numpy as np
import xarray as xr

from nfgrid.errors import InputError, NfgridError
from nfgrid.files.atomic import atomic_file
from nfgrid.files.locations import writable_path
from nfgrid.molecule.molecule import Molecule
from nfgrid.store.reading import Store

_SPOT_CHECKS = 12


def identity(job: str, molecule: Molecule, groups: dict[str, xr.Dataset], sizes: list[int]) -> str:
    """A hash of the job, its surface and its basis, without any number that rounding can change.

    Another CPU, or a noisy surface, finds a slightly different minimum and flow. A grid store
    holds its own, so the earlier one is as good.
    """
    parts: list[object] = [job, molecule.surface.fingerprint, sizes]
    for name in sorted(groups.keys() - {"molecule", "flow"}):
        dataset = groups[name]
        parts += [v.values.tolist() for v in dataset.variables.values() if v.dtype.kind != "f"]
        parts += [value for value in dataset.attrs.values() if isinstance(value, str | int)]
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


def has_same_energies(store: Store, molecule: Molecule) -> bool:
    """Whether the surface, which may read unwatched files, still gives a few stored energies."""
    about, chunk = store.dataset("molecule"), store.reader("grid")(0)
    height, r = chunk["potential"] - about.attrs["floor"], chunk["coordinates"]
    inside = np.all((r > about["low"].values) & (r < about["high"].values), axis=1)
    usable = np.flatnonzero(inside & (np.abs(height) < about.attrs["cap"]))
    if not len(chosen := np.random.default_rng(0).permutation(usable)[:_SPOT_CHECKS]):
        return True
    if molecule.stand_in is None:
        now = getattr(molecule.surface, "unchecked", None)
        if now is None:  # a shipped surface, which its fingerprint covers
            return True
        energies = now(chunk["positions"][chosen])
    else:
        energies = molecule.unchecked_energies(r[chosen])
    allowed = 1e-4 + 10 * molecule.noise + (1e-6 if molecule.noise else 1e-8) * abs(height[chosen])
    return bool(np.all(np.abs(energies - chunk["potential"][chosen]) <= allowed))


def _record(grid: Path) -> Path:
    return grid.parent / ".nfgrid" / f"{grid.name}.exported"


def note_export(location: str | Path, store: Store) -> None:
    """Remembers in the run's folder that its grid's points have gone out to be computed."""
    with contextlib.suppress(OSError, NfgridError):  # a run cannot write there either
        if (record := _record(writable_path(location))).parent.exists():
            with atomic_file(record) as file:
                file.write(store.provenance.fingerprint.encode())


def spare_exported(path: Path, store: Store) -> None:
    """Refuses to go on if that would replace a grid whose points were exported."""
    if _record(path).exists() and _record(path).read_text() == store.provenance.fingerprint:
        raise InputError(
            f"This run needs another grid than {path}, whose geometries were exported. Their "
            "energies can only be imported into that one. Choose another folder with --out, or "
            f"move {path.name} out of this one and repeat the command."
        )
