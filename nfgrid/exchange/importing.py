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
from nfgrid.exchange.dipoles import checked_dipoles
from nfgrid.exchange.geometries import require_new, write_geometries
from nfgrid.exchange.points import Points
from nfgrid.exchange.smoothness import Roughness, roughness, row_shift
from nfgrid.files.locations import MARKER, is_remote, public_name
from nfgrid.formats.energy_files import TABLE_UNITS, XYZ
from nfgrid.operators.energy_limits import HOLE_DEPTH, EnergyLimits, lower_bound
from nfgrid.runtime.display import collect_warnings
from nfgrid.store.writing import ChunkedWriter, Layout
from nfgrid.survey.explorer import HEADROOM

_log = logging.getLogger("nfgrid")

_NAMED = 5
"""Points that a report names, of each kind."""
_NOTICED = 0.01
"""In cm⁻¹: noise above this gets a warning."""


class _Yardstick:
    """The old surface: its `height` above its minimum, and where it is `sound` and `low`."""

    def __init__(self, points: Points, trust: bool) -> None:
        self.points, self.trust = points, trust
        self.energy_limits, self.r = points.grid.energy_limits, points.whole("coordinates")
        self.potential = points.whole("potential")
        self.height = self.potential - self.energy_limits.floor
        self.sound = self.energy_limits(self.potential, self.r) == self.height
        self.top = max(
            self.energy_limits.cap / HEADROOM, np.quantile(self.height[self.sound], 0.01)
        )
        self.low = self.sound & (self.height <= self.top)

    def _doubt(self, message: str) -> None:
        if not self.trust:
            raise InputError(f"{message} If they are right as they are, add --trust.")
        _log.warning("%s They were imported with --trust.", message)

    def check_copies(self, energies: np.ndarray) -> None:
        """The estimates have one decimal, which no computed energy shares with them."""
        known = np.isfinite(energies) & self.low
        for factor in TABLE_UNITS.values():
            same = np.abs(energies[known] / factor - self.height[known].round(1)) < 1e-7
            if known.sum() > 4 and same.mean() > 0.5:
                raise InputError(
                    "These are the estimates that `nfgrid export` wrote, from the old surface. Put "
                    "the newly computed energies in a column `energy`."
                )

    def check_rows(self, energies: np.ndarray, gain: float) -> None:
        watched = self.sound & (self.height < self.energy_limits.cap)
        if found := row_shift(energies, np.where(watched, self.height, np.nan), gain):
            first, rows = found
            self._doubt(
                f"From about the point {self.points.name(first)} on, the energies are shifted: "
                f"each stands {abs(rows)} row{'s' * (abs(rows) > 1)} "
                f"{'below' if rows > 0 else 'above'} the point that it suits. Look there for a "
                "header or a failed job that added or dropped a row."
            )

    def check_likeness(self, energies: np.ndarray) -> None:
        known = self.low & np.isfinite(energies)
        if known.sum() < 8:
            return
        new, old = energies[known], self.height[known]
        if np.corrcoef(new.argsort().argsort(), old.argsort().argsort())[0, 1] < 0.4:
            self.check_rows(energies, 2)
            self._doubt(
                "These energies do not rise and fall with the surface that the grid was made on. "
                "Check their sign, that each stayed with its point's name when they were sorted, "
                "and that the two surfaces have about the same minimum."
            )

    def check_unit(self, energies: np.ndarray, unit: str) -> None:
        """Another minimum tilts the energies, and another unit scales them."""
        known = self.low & np.isfinite(energies)
        if known.sum() < 8 + self.r.shape[1]:
            return
        terms = np.column_stack([self.height, np.ones(len(known)), self.r])[known]
        new = energies[known] - np.median(energies[known])
        near = np.abs(new) <= np.quantile(np.abs(new), 0.9)
        for _ in range(3):
            solution = np.linalg.lstsq(terms[near], new[near])[0]
            near = (misses := np.abs(new - terms @ solution)) <= np.quantile(misses, 0.8)
        if 1 / 1.5 < (spread := abs(solution[0]) + 1e-300) < 1.5:
            return
        off = {
            u: abs(np.log(spread * factor / TABLE_UNITS[unit])) for u, factor in TABLE_UNITS.items()
        }
        best = min(off, key=off.__getitem__)
        self._doubt(
            f"Near the minimum these energies vary {spread:.3g} times as much as the surface that "
            f"the grid was made on. They seem to be in another unit than {unit}"
            + (f": name {best} in its place, in the file or in --unit." if off[best] < 0.3 else ".")
        )

    def judged(self, energies: np.ndarray) -> Roughness:
        """The points that stand out, and the noise of the rest."""
        wild = self.implausible(energies)
        change = np.where(self.sound & ~wild, energies - self.height, np.nan)
        kinds = self.points.grid.molecule["kind"].values.tolist()
        rough = roughness(kinds, self.r, self.height, change, self.top)
        if rough.misfit > 0.02 * self.top or rough.outliers.sum() + wild.sum() > 10:
            self.check_rows(energies, 2)
        if rough.misfit > 0.02 * self.top:
            self._doubt(
                f"These energies scatter by {rough.misfit:.0f} cm⁻¹ about any smooth surface. "
                "Check that each stayed with its point's name, and that all come from one method."
            )
        if self.trust and (rough.outliers | wild).any():
            self._doubt(*_report(self.points, {"These do not fit the rest": rough.outliers | wild}))
            return rough._replace(outliers=np.zeros_like(wild))
        return rough._replace(outliers=rough.outliers | wild)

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
    trust: bool = False,
) -> str:
    """Writes the store `out`, and returns an account of the points.

    With `trust`, energies that seem wrong get a warning, and are kept.
    """
    if out.exists() and not (is_remote(out) and (out / MARKER).exists()):
        raise InputError(f"{public_name(out)} already exists. Remove it, or choose another name.")
    if missing is not None:
        require_new(missing, (*XYZ, ".csv"))
    points = Points(source)
    with collect_warnings() as warnings:
        found, old = collect(points, files, unit), _Yardstick(points, trust)
        old.check_copies(found.energies)
        old.check_rows(found.energies, 10)
        old.check_likeness(found.energies)
        try:
            old.check_unit(found.energies, found.unit)
        except InputError:
            old.check_rows(found.energies, 2)  # a shift also flattens them
            raise
        implausible, _, noise = old.judged(found.energies)
        # The old surface's own noise is in the comparison too.
        noise = noise if noise > 2 * points.grid.molecule.attrs.get("noise", 0.0) else 0.0
        if noise > _NOTICED:
            _log.warning(
                f"The imported energies have a noise of about {noise:.2g} cm⁻¹, which is added to "
                "every level's error. For finer levels, converge them further and keep more digits."
            )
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
            + " Remove the energies that do not fit, or add --trust if they are right."
            * bool(implausible.any())
        )
    with collect_warnings() as more:
        energy_limits = old.window_of(energies)
    molecule = _molecule(points, energy_limits, ", ".join(path.name for path in files))
    # The old surface's noise is gone, but doubts about the structure and the masses still hold.
    kept = [w for w in molecule.attrs.get("warnings", ()) if "have a noise of" not in w]
    doubts = {"noise": max(noise, found.rounding), "warnings": [*kept, *warnings, *more]}
    dipoles = None
    if found.dipoles is not None and "rotor" in points.grid.store.groups:
        dipoles = checked_dipoles(points, found.dipoles, energies == found.energies)
        lines.append(f"Dipoles: {len(dipoles):,} points.")
    elif found.dipoles is not None:
        lines.append("The dipoles are left out, because the grid was made without [rotation].")
    elif "dipole" in points.grid.store.arrays("grid"):
        lines.append(
            "The old dipoles are kept, since the files have no `dipole_x (debye)` or dipole=…."
        )
    _write(points, energies, molecule.assign_attrs(doubts), out, dipoles)
    closing = f"Wrote {public_name(out)}, with {points.count:,} energies."
    return "\n".join([*lines, f"{closing} Solve it with `nfgrid run`."])


def _molecule(points: Points, energy_limits: EnergyLimits, origin: str) -> xr.Dataset:
    molecule = points.grid.molecule.copy(deep=True)
    molecule["well_energy"].values += energy_limits.floor - points.grid.energy_limits.floor
    molecule["guard_height"].values[:] = energy_limits.valley_floor[1]
    surface = f"imported from {origin[:200]}, on a grid for {molecule.attrs['surface']}"
    return molecule.assign_attrs(floor=energy_limits.floor, surface=surface)


def _write(
    points: Points,
    energies: np.ndarray,
    molecule: xr.Dataset,
    out: Path,
    dipoles: np.ndarray | None,
) -> None:
    store = points.grid.store
    groups = {name: store.dataset(name) for name in store.groups}
    groups["molecule"], layouts = molecule, {}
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
    if dipoles is not None:
        digest.update(dipoles.tobytes())
        groups["rotor"] = groups["rotor"].assign_attrs(dipole="imported", dipole_fingerprint="")
        layouts["grid"] = replace(layouts["grid"], optional=(*layouts["grid"].optional, "dipole"))
    provenance = replace(store.provenance, fingerprint=digest.hexdigest())
    writer = ChunkedWriter(out, "grid", groups, provenance, layouts)
    for name, layout in layouts.items():
        for index in writer.missing(name):
            potential = energies[points.spans[name]][index * layout.chunk :][: layout.chunk]
            chunk = store.reader(name)(index) | {"potential": potential}
            if name == "grid" and dipoles is not None:
                chunk["dipole"] = dipoles[index * layout.chunk :][: layout.chunk]
            writer.sink(name)(index, chunk)
    writer.finish()
