"""Axes that turn with the molecule, and the rotational blocks of the G-matrix in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nfgrid.kernels.deferred import jax
from nfgrid.kernels.engine import NOTHING, engine_for
from nfgrid.molecule.coordinates import Coordinates
from nfgrid.symmetry.permutations import Element

_STRAIGHT = 1e-3
"""A geometry is straight if its least moment of inertia is below this share of its largest."""


@dataclass(frozen=True)
class _Motions:
    """The pointwise function r -> (positions, their derivatives)."""

    coordinates: Coordinates

    def __call__(self, _: Any, r: Any) -> tuple[Any, Any]:
        return self.coordinates(r), jax.jacfwd(self.coordinates)(r)


class Geometry(NamedTuple):
    """Points in the body frame. G is in u⁻¹, Å and radians."""

    axes: np.ndarray
    """The body's axes as columns, in those of the positions, (points, 3, 3)."""
    rotational: np.ndarray
    """G between the axes, (points, 3, 3)."""
    coriolis: np.ndarray
    """G between the coordinates and the axes, (points, d, 3)."""
    firmness: np.ndarray
    """How well the positions fix the axes: about 1 at the reference, and 0 where they do not."""
    metric: np.ndarray
    """g, the inverse of the whole G, (points, d + 3, d + 3)."""


def centred(masses: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Positions (..., atoms, 3) about their centre of mass."""
    return x - (masses / masses.sum() @ x)[..., None, :]


def inertia(masses: np.ndarray, x: np.ndarray) -> np.ndarray:
    second = x.T @ (masses[:, None] * x)
    return np.trace(second) * np.eye(3) - second


def best_rotation(x: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """The proper rotations R for which x @ R, (..., atoms, 3), is most like a weighted shape."""
    left, _, right = np.linalg.svd(x.swapaxes(-1, -2) @ weighted)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return left @ right


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class BodyFrame:
    """Eckart's axes about `reference`, which is (atoms, 3) in Å, about the centre of mass."""

    masses: np.ndarray
    reference: np.ndarray

    @property
    def moments(self) -> np.ndarray:
        """The reference's moments of inertia, ascending, in u Å²."""
        return np.linalg.eigvalsh(inertia(self.masses, self.reference))

    @property
    def straight(self) -> bool:
        return bool(self.moments[0] < _STRAIGHT * self.moments[2])

    def shapes(self, r: np.ndarray) -> np.ndarray:
        """The reference at coordinates r."""
        return self.reference[None]

    def axes(self, x: np.ndarray, r: np.ndarray) -> np.ndarray:
        """The body's axes as columns, for centred positions x at coordinates r."""
        return best_rotation(x, self.masses[:, None] * self.shapes(r))

    def torque(self, x: np.ndarray, t: np.ndarray, r: np.ndarray) -> np.ndarray:
        """How fast each motion t breaks Eckart's conditions, (points, d, 3)."""
        return np.cross(self.masses[:, None] * self.shapes(r)[:, None], t).sum(axis=2)

    def spin(self, x: np.ndarray, t: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The axes' angular velocity (points, d, 3) under the motions t, and their firmness."""
        overlap = x.swapaxes(1, 2) @ (self.masses[:, None] * self.shapes(r))
        stiffness = np.einsum("pii->p", overlap)[:, None, None] * np.eye(3) - overlap
        spin = np.linalg.solve(stiffness, self.torque(x, t, r).swapaxes(1, 2)).swapaxes(1, 2)
        return spin, np.linalg.det(stiffness) / self.moments.prod()

    def geometry(self, coordinates: Coordinates, r: np.ndarray) -> Geometry:
        """The molecule in these axes, at internal coordinates r (points, d)."""
        x, t = engine_for().apply(_Motions(coordinates), NOTHING, r)
        x, t, d = centred(self.masses, x), centred(self.masses, np.moveaxis(t, 3, 1)), r.shape[1]
        axes = self.axes(x, r)
        x, t = x @ axes, t @ axes[:, None]
        spin, firmness = self.spin(x, t, r)
        turns = np.cross(np.eye(3)[:, None], x[:, None]).reshape(len(r), 3, -1)
        motions = np.concatenate([t.reshape(len(r), d, -1) - spin @ turns, turns], axis=1)
        metric = motions * np.repeat(self.masses, 3) @ motions.swapaxes(1, 2)
        if len(self.masses) == 2:  # K is 0, so any inertia about the bond will do
            metric[:, -1, -1] = 1
        inverse = np.linalg.inv(metric)
        return Geometry(axes, inverse[:, d:, d:], inverse[:, :d, d:], firmness, metric)

    def rotation_of(self, element: Element) -> np.ndarray | None:
        """The rotation of the axes that an element brings; None if that depends on the shape."""
        noise = np.random.default_rng(0).normal(0, 0.03, (4, *self.reference.shape))
        x, r = centred(self.masses, self.reference + noise), np.zeros((4, 0))
        rotations = self.axes(element(x @ self.axes(x, r)), r)
        return rotations[0] if np.ptp(rotations, axis=0).max() < 1e-5 else None


class AxialFrame(BodyFrame):
    """Axes for two or three atoms, with z along them whenever they are in line, and y normal.

    Only then is the part of G that diverges at a straight angle confined to G_zz. If the reference
    is straight, z is the axis of least inertia, which suits every isomer alike.
    """

    @property
    def _weights(self) -> np.ndarray:
        """Of the atoms' positions, in a vector along the molecule."""
        m, z = self.masses, self.reference[:, 2]
        return m * z / (m @ z**2)

    def axes(self, x: np.ndarray, r: np.ndarray) -> np.ndarray:
        z = _unit(self._weights @ x)
        if len(self.masses) == 2:
            y = _unit(np.cross(z, np.eye(3)[np.abs(z).argmin(axis=1)]))
            return np.stack([np.cross(y, z), y, z], axis=2)
        if self.straight:
            longest = np.linalg.eigh(x.swapaxes(1, 2) @ (self.masses[:, None] * x))[1][:, :, 2]
            z = longest * np.sign((longest * z).sum(axis=1))[:, None]
        y = _unit(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]))
        return np.stack([np.cross(y, z), y, z], axis=2)

    def spin(self, x: np.ndarray, t: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        backbone, swing = self._weights @ x, self._weights @ t
        firmness = backbone[:, 2]
        spin = np.cross([0, 0, 1], swing) / firmness[:, None, None]
        if len(self.masses) == 2:
            return spin, firmness
        u, v = (x[:, None, k] - x[:, None, 0] for k in (1, 2))
        tilt = np.cross(t[:, :, 1] - t[:, :, 0], v) + np.cross(u, t[:, :, 2] - t[:, :, 0])
        spin = np.cross([0, 1, 0], tilt) / np.cross(u, v)[..., 1:2] + spin * [0, 1, 0]
        if self.straight:
            across, _, along = np.einsum("a,pai->ip", self.masses, x**2)[..., None]
            shear = (x[:, None, :, 0] * t[..., 2] + x[:, None, :, 2] * t[..., 0]) @ self.masses
            spin[..., 1] = shear / (along - across)
            firmness = np.minimum(1 - across / along, _unit(backbone)[:, 2:])[:, 0]
        return spin, firmness

    def rotation_of(self, element: Element) -> np.ndarray | None:
        if len(self.masses) == 2:
            return np.diag([-1.0, 1, -1]) if element.order[0] != element.inverts else np.eye(3)
        return super().rotation_of(element)


def symmetric_shape(
    masses: np.ndarray, minimum: np.ndarray, elements: Sequence[Element]
) -> np.ndarray:
    """The minimum averaged over its images: for an inverting molecule, the flat shape between."""
    shape = centred(masses, minimum)
    for element in list(elements) * (10 + 200 // len(elements)):
        image = element(shape)
        shape = (shape + image @ best_rotation(image, masses[:, None] * shape)) / 2
    return shape


def upright(
    masses: np.ndarray,
    shape: np.ndarray,
    dividers: Sequence[Element],
    z: np.ndarray | None = None,
) -> np.ndarray:
    """Axes (3, 3) for a shape. Unless given, z is that of the symmetric top that it is nearest to.

    Among a top's equal axes, those are taken that the `dividers` turn about.
    """
    tensor = inertia(masses, shape)
    low, middle, high = np.linalg.eigvalsh(tensor)
    for n, element in enumerate(dividers if low > _STRAIGHT * high else ()):
        rotation = best_rotation(element(shape), masses[:, None] * shape)
        tensor = tensor + 1e-4 * high / 2**n * (rotation + rotation.T)
    if z is not None:
        across = np.eye(3) - np.outer(z, z)
        tensor = across @ tensor @ across
    oblate = z is None and low > _STRAIGHT * high and 2 / middle > 1 / low + 1 / high
    axes = np.linalg.eigh(tensor)[1][:, [0, 1, 2] if oblate else [1, 2, 0]]
    return axes * np.linalg.det(axes)
