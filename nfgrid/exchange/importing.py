"""A new grid store from an old one and energies computed elsewhere.

The old surface chose the grid, so it is also the yardstick by which the new energies are judged.
"""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from nfgrid.errors import InputError
from nfgrid.exchange.collecting import collect
from nfgrid.exchange.geometries import require_new, write_geometries
from nfgrid.exchange.points import Points
from nfgrid.files.locations import MARKER, is_remote, public_name
from nfgrid.formats.energy_files import XYZ
from nfgrid.operators.energy_limits import HOLE_DEPTH, EnergyLimits, lower_bound
from nfgrid.store.writing import ChunkedWriter, Layout
from nfgrid.survey.explorer import HEADROOM

_log = logging.getLogger("nfgrid")

_NAMED = 5
"""Points that a report names, of each kind."""


class _Yardstick:
    """The old surface: its `height` above its minimum, and where it is `sound` and `low`."""

    def __init__(self, points: Points) -> None:
        self.energy_limits, self.r = points.grid.energy_limits, points.whole("coordinates")
        self.potential = points.whole("potential")
        self.height = self.potential - self.energy_limits.floor
        self.sound = self.energy_limits(self.potential, self.r) == self.height
        self.top = max(
            self.energy_limits.cap / HEADROOM, np.quantile(self.height[self.sound], 0.01)
        )
        self.low = self.sound & (self.height <= self.top)

    def check_likeness(self, energies: np.ndarray) -> None:
        known = self.low & np.isfinite(energies)
        if known.sum() < 8:
            return
        new, old = energies[known], self.height[known]
        if np.corrcoef(new.argsort().argsort(), old.argsort().argsort())[0, 1] < 0.4:
            raise InputError(
                "These energies do not rise and fall with the surface that the grid was made on. "
                "Check their sign, that each stayed with its point's name when they were sorted, "
                "and that the two surfaces have about the same minimum."
            )
        spread = np.ptp(np.quantile(new, [0.2, 0.8])) / np.ptp(np.quantile(old, [0.2, 0.8]))
        if not 0.35 < spread < 2.8:
            raise InputError(
                f"Near the minimum these energies vary {spread:.3g} times as much as the surface "
                "that the grid was made on. They seem to be in another unit: check --unit."
            )

    def offset(self, energies: np.ndarray) -> float:
        """What to add to a height of the old surface to get about the new energy."""
        shifts = (energies - self.height)[self.low & np.isfinite(energies)]
        return float(np.median(shifts)) if len(shifts) else np.nan

    def implausible(self, energies: np.ndarray) -> np.ndarray:
        """Such as the 0 of a job that died, or an excited electronic state."""
        departure = np.abs(energies - self.offset(energies) - self.height)
        watched = self.sound & (self.height < self.energy_limits.cap / 4)
        return watched & (departure > 2 * np.maximum(self.height, self.top))

    def window_of(self, energies: np.ndarray) -> EnergyLimits:
        """The new minimum, and a valley floor lowered until it finds no holes but the old ones."""
        floor = energies[self.low].min() - self.height[self.low].min()
        height, bound = energies - floor, lower_bound(self.energy_limits.valley_floor, self.r)
        guarded = self.sound & (bound > 0) & (height > -HOLE_DEPTH)
        share = (height / bound)[guarded].min(initial=1.0).clip(0)
        if holes := int(np.sum(self.sound & (height < -HOLE_DEPTH))):
            _log.warning(
                "%d points far from the minimum have energies below it. They are taken for holes "
                "in the surface, and filled.",
                holes,
            )
        valley_floor = self.energy_limits.valley_floor * np.array([1, share])[:, None, None]
        return replace(self.energy_limits, floor=float(floor), valley_floor=valley_floor)


def _report(points: Points, kinds: dict[str, np.ndarray]) -> list[str]:
    lines = []
    for kind, mask in kinds.items():
        if len(numbers := np.flatnonzero(mask)):
            names = ", ".join(map(points.name, numbers[:_NAMED])) + ", …" * (len(numbers) > _NAMED)
            lines.append(f"{kind}: {len(numbers):,} of {points.count:,} points ({names})")
    return lines


def import_energies(
    source: str | Path,
    files: Sequence[Path],
    out: Path,
    unit: str | None = None,
    missing: Path | None = None,
    fill_above: float | None = None,
) -> str:
    """Writes the store `out`, and returns an account of the points."""
    if out.exists() and not (is_remote(out) and (out / MARKER).exists()):
        raise InputError(f"{public_name(out)} already exists. Remove it, or choose another name.")
    if missing is not None:
        require_new(missing, (*XYZ, ".csv"))
    points = Points(source)
    found, old = collect(points, files, unit), _Yardstick(points)
    old.check_likeness(found.energies)
    implausible = old.implausible(found.energies)
    energies = np.where(implausible, np.nan, found.energies)
    absent = np.isnan(energies)
    kinds = {
        "Missing": absent & ~found.failed & ~implausible,
        "Failed": found.failed,
        "Failed, with an energy far from any that fits": implausible,
        "Repeated, with the same energy": found.repeated,
    }
    if fill_above is not None:
        if not fill_above >= old.top:
            raise InputError(
                f"--fill-above must be at least {np.ceil(old.top):.0f} cm⁻¹, which the wanted "
                "states reach. Several times that is safer."
            )
        filled = absent & ((old.height > fill_above) | ~old.sound)
        energies = np.where(filled, old.height + old.offset(energies), energies)
        kinds["Filled from the old surface"], absent = filled, absent & ~filled
    lines = _report(points, kinds)
    if absent.any():
        advice = "--missing FILE writes their geometries."
        if missing is not None:
            write_geometries(points, missing, absent)
            advice = f"Their geometries are in {missing}."
        raise InputError(
            "\n".join([f"{absent.sum():,} points have no energy, so nothing was imported.", *lines])
            + f"\nCompute them, and name all the files again. {advice}"
        )
    energy_limits = old.window_of(energies)
    _write(points, energies, energy_limits, ", ".join(path.name for path in files), out)
    closing = f"Wrote {public_name(out)}, with {points.count:,} energies."
    return "\n".join([*lines, f"{closing} Solve it with `nfgrid run`."])


def _molecule(points: Points, energy_limits: EnergyLimits, origin: str) -> xr.Dataset:
    molecule = points.grid.molecule.copy(deep=True)
    molecule["well_energy"].values += energy_limits.floor - points.grid.energy_limits.floor
    molecule["guard_height"].values[:] = energy_limits.valley_floor[1]
    surface = f"imported from {origin[:200]}, on a grid for {molecule.attrs['surface']}"
    return molecule.assign_attrs(floor=energy_limits.floor, surface=surface)


def _write(
    points: Points, energies: np.ndarray, energy_limits: EnergyLimits, origin: str, out: Path
) -> None:
    store = points.grid.store
    groups = {name: store.dataset(name) for name in store.groups}
    groups["molecule"], layouts = _molecule(points, energy_limits, origin), {}
    for name, span in points.spans.items():
        if not (arrays := store.reader(name).arrays):
            groups[name] = groups[name].copy(deep=True)
            groups[name]["potential"].values[points.used(name)] = energies[span]
            continue
        sizes = {
            d: n for a in arrays.values() for d, n in zip(a.array.dims, a.array.shape, strict=True)
        }
        layouts[name] = Layout(store.points(name), store.chunk_size(name), sizes, tuple(arrays))
    digest = hashlib.sha256(store.provenance.fingerprint.encode() + energies.tobytes())
    provenance = replace(store.provenance, fingerprint=digest.hexdigest())
    writer = ChunkedWriter(out, "grid", groups, provenance, layouts)
    for name, layout in layouts.items():
        for index in writer.missing(name):
            potential = energies[points.spans[name]][index * layout.chunk :][: layout.chunk]
            writer.sink(name)(index, store.reader(name)(index) | {"potential": potential})
    writer.finish()
