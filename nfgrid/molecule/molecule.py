"""A molecule: atoms, coordinates and a surface, evaluated on arrays of geometries (points, d)."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nfgrid.errors import InputError
from nfgrid.host.tally import count_calls
from nfgrid.kernels.engine import NOTHING, Pointwise, engine_for
from nfgrid.molecule.allowance import Allowance
from nfgrid.molecule.coordinates import ANGULAR, Coordinates
from nfgrid.molecule.isotopes import Atom
from nfgrid.molecule.metric import Metric
from nfgrid.molecule.surface import Surface

_STEP = 2e-4
"""Of the central differences of a surface that JAX cannot trace, in Å or radians."""


@dataclass(frozen=True)
class Positions:
    """The pointwise function r -> positions."""

    coordinates: Coordinates

    def __call__(self, _: Any, r: Any) -> tuple[Any]:
        return (self.coordinates(r),)

    def of(self, r: np.ndarray, device: str = "cpu") -> np.ndarray:
        return engine_for(device).apply(self, NOTHING, r)[0]


@dataclass(frozen=True)
class _Energy:
    coordinates: Coordinates
    surface: Surface

    def __call__(self, _: Any, r: Any) -> tuple[Any]:
        return (self.surface(self.coordinates(r)[None])[0],)


@dataclass(frozen=True)
class Molecule:
    """`start` is a geometry somewhere near a minimum."""

    atoms: tuple[Atom, ...]
    coordinates: Coordinates
    surface: Surface
    start: tuple[float, ...] = field(compare=False)
    allowance: Allowance | None = field(default=None, compare=False, kw_only=True)
    """While a costly surface is explored, what counts and limits the calls to it."""
    stand_in: Pointwise | None = field(default=None, kw_only=True)
    """After that, the fitted function of r that gives every energy in the surface's place."""
    noise: float = field(default=0.0, compare=False)
    """The scatter of the surface's energies in cm⁻¹. Every level's `error` includes it."""
    warnings: tuple[str, ...] = field(default=(), compare=False)
    """Doubts about the structure and the surface, which the stores carry on."""
    charge: int = field(default=0, compare=False)
    """In units of the proton's."""

    @property
    def dimension(self) -> int:
        return len(self.coordinates.kinds)

    @property
    def metric(self) -> Metric:
        return Metric(tuple(atom.mass for atom in self.atoms), self.coordinates)

    def positions(self, r: np.ndarray, device: str = "cpu") -> np.ndarray:
        """(points, atoms, 3) in Å."""
        return Positions(self.coordinates).of(r, device)

    def g_matrix(self, r: np.ndarray) -> np.ndarray:
        """(points, d, d) in u⁻¹, Å and radians."""
        return engine_for().apply(self.metric, NOTHING, r)[0]

    @property
    def differentiable(self) -> bool:
        """Whether energies and their gradients come from a kernel, and so are cheap."""
        return not self.allowance and (self.stand_in is not None or self.surface.traceable)

    def kernel(self, points: int) -> Pointwise:
        """The pointwise function r -> V, about to be called at that many points."""
        if self.stand_in is not None:
            return self.stand_in
        count_calls(points)
        return _Energy(self.coordinates, self.surface)

    def unchecked_energies(self, r: np.ndarray, device: str = "cpu") -> np.ndarray:
        """As `energies`, but NaN is passed on: a search may stray where no state goes."""
        if self.allowance:
            return self.allowance.energies(self, r)
        if self.differentiable:  # any other surface counts its own calls
            return engine_for(device).apply(self.kernel(len(r)), NOTHING, r)[0]
        surface = getattr(self.surface, "unchecked", self.surface)
        return np.asarray(surface(self.positions(r, device)), float)

    def energies(self, r: np.ndarray, device: str = "cpu") -> np.ndarray:
        """(points,) in cm⁻¹. A surface that gives no number at a geometry is an error."""
        energies = self.unchecked_energies(r, device)
        if (broken := np.isnan(energies)).any():
            raise InputError(
                f"The surface {self.surface.name} gives NaN at {self.describe(r[broken][0])}. "
                "Look for a square root, logarithm or arccos outside its domain, or keep the run "
                "away from there with molecule.intervals."
            )
        return energies

    def gradients(self, r: np.ndarray, device: str = "cpu") -> np.ndarray:
        """∂V/∂r, (points, d), by central differences unless JAX can trace the surface."""
        rough = self.noise > 1e-3 and self.stand_in is None  # rounded energies have no slope
        if rough or not self.differentiable:
            return self._differences(r, device)
        engine, energy = engine_for(device), self.kernel(len(r))
        ones = engine.pack(np.ones(len(r)))
        pulled = engine.pull(energy, NOTHING, [engine.pack(r)], [ones])[1]
        gradients = np.array(engine.unpack(pulled, len(r)))
        if (kinked := ~np.isfinite(gradients).all(axis=1)).any():  # arccos(±1), √0 and the like
            gradients[kinked] = self._differences(r[kinked], device)
        return gradients

    def _differences(self, r: np.ndarray, device: str) -> np.ndarray:
        step = max(_STEP, (self.noise / 1e6) ** (1 / 3))  # third derivatives are about 3e6 cm⁻¹/Å³
        steps = step * np.eye(self.dimension)
        around = r[:, None, None, :] + np.stack([steps, -steps])
        energies = self.unchecked_energies(around.reshape(-1, self.dimension), device)
        up, down = energies.reshape(len(r), 2, -1).transpose(1, 0, 2)
        with np.errstate(invalid="ignore"):  # an infinite wall has no slope
            return np.nan_to_num((up - down) / (2 * step), posinf=0, neginf=0)

    def describe(self, r: Any) -> str:
        """One geometry as people write it."""
        named = zip(self.coordinates.names, self.coordinates.kinds, r, strict=True)
        return ", ".join(f"{name} = {format_value(kind, value)}" for name, kind, value in named)


def format_value(kind: str, value: float) -> str:
    if kind in ANGULAR:
        return f"{np.degrees(value):.2f}°"
    return f"{value:.4f} Å" if kind == "distance" else f"{value:.4f}"


def shape_of(positions: np.ndarray) -> np.ndarray:
    """Numbers that fix geometries (points, atoms, 3) up to a rigid motion, handedness included."""
    arms = positions[:, 1:] - positions[:, :1]
    triples = itertools.islice(itertools.combinations(range(arms.shape[1]), 3), 20)
    volumes = [np.linalg.det(arms[:, list(triple)])[:, None] for triple in triples]
    return np.hstack([(arms @ arms.transpose(0, 2, 1)).reshape(len(arms), -1), *volumes])
