"""Quadratures in real space. They do not move with the flow, so panels end exactly at the nuclei.

`fineness` picks one of a series of ever finer grids, and need not be whole.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import lebedev_rule
from scipy.special import roots_legendre

from nfgrid.electronic.system import System

_LEBEDEV_ORDERS = (*range(3, 32, 2), *range(35, 132, 6))
_DEEP_PANELS = (0, 1, 2, 3.5, 5, 7, 10, 14, 19, 25, 32, 40, 50)
"""How far below the usual first edge the panels of a deep grid end, in log r."""


class SpaceGrid(NamedTuple):
    """A quadrature: radii (points,) or positions (points, 3) in bohr, and their weights."""

    points: np.ndarray
    weights: np.ndarray

    @property
    def radii(self) -> np.ndarray:
        return self.points if self.points.ndim == 1 else np.linalg.norm(self.points, axis=1)


def panels(edges: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of a Gauss–Legendre rule between each two edges."""
    nodes, weights = roots_legendre(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def edges_between(first: float, last: float, kinks: np.ndarray, step: float) -> np.ndarray:
    """Radii at most `step` apart in log r, with each kink among them."""
    kinks = np.sort(kinks[(kinks > first) & (kinks < last)])
    stops = [first, *kinks[np.diff(kinks, prepend=first) > 1e-9], last]
    parts = [np.geomspace(a, b, int(np.log(b / a) / step) + 2)[1:] for a, b in pairwise(stops)]
    return np.concatenate([[first], *parts])


def radial_edges(system: System, fineness: float, size: int, l_max: int) -> np.ndarray:
    """The radii at which one Gauss rule ends and the next begins.

    They crowd about each nucleus, where the potential's multipoles have a kink.

    Parameters
    ----------
    system
        The nuclei.
    fineness
        Larger values give more edges, over a wider range.
    size, l_max
        The number of radial functions, and the highest harmonic, that the grid must serve.
    """
    step = 0.6 * min(1, 16 / size) ** 0.5 / (1 + 0.3 * fineness)
    offsets = step / 2.0 ** np.arange(1, np.log2(1 + l_max * step / 2) + 1)
    kinks = np.outer(system.distances, np.exp([0, *offsets, *-offsets])).ravel()
    first = 2e-3 / max(1, system.charges.sum()) / (1 + fineness)
    return edges_between(first, _reach(system, fineness), kinks, step)


def radial_grid(edges: np.ndarray, fineness: float, deep: bool) -> SpaceGrid:
    """A quadrature for ∫ dr from 0 to the last of `edges`.

    With `deep` it reaches far closer to r = 0, as functions of log r need.
    """
    r, weights = panels(edges, 14)
    if deep:
        depths = np.array(_DEEP_PANELS[::-1]) * (1 + 0.05 * fineness)
        x, shares = panels(np.log(edges[0]) - depths, 8 + int(2 * fineness))
        inner = np.exp(x), shares * np.exp(x)
    else:
        inner = panels(np.array([0, edges[0]]), 8)
    return SpaceGrid(np.concatenate([inner[0], r]), np.concatenate([inner[1], weights]))


def sphere(degree: int, axial: bool) -> tuple[np.ndarray, np.ndarray]:
    """Directions (points, 3) and weights that integrate harmonics up to `degree`.

    About an axis the azimuth is integrated exactly, so one meridian serves. Otherwise the rule is
    Lebedev's, whose highest degree is 131.
    """
    if axial:
        z, weights = roots_legendre(degree // 2 + 1)
        return np.stack([np.sqrt(1 - z * z), 0 * z, z], axis=1), 2 * np.pi * weights
    order = next((n for n in _LEBEDEV_ORDERS if n >= degree), _LEBEDEV_ORDERS[-1])
    directions, weights = lebedev_rule(order)
    return directions.T, weights


def becke_grid(system: System, fineness: float) -> SpaceGrid:
    """Spheres about each nucleus, in Becke's partition of space."""
    directions, shares = sphere(int(35 + 10 * fineness), system.axial)
    points, weights = [], []
    for own, centre in enumerate(system.positions):
        partner = own if system.partners is None else system.partners[own]
        if partner < own:  # its cell is the image of another
            continue
        others = np.linalg.norm(system.positions - centre, axis=1)
        first = 0.05 / max(1, system.charges[own]) ** 2
        edges = edges_between(first, _reach(system, fineness), others, 0.7)
        r, radial = panels(np.concatenate([[0], edges]), 7 + int(2 * fineness))
        cell = centre + (r[:, None, None] * directions).reshape(-1, 3)
        volume = np.outer(radial * r**2, shares).ravel() * (1 if partner == own else 2)
        points.append(cell)
        weights.append(volume * becke_shares(system.positions, cell)[own])
    return SpaceGrid(np.concatenate(points), np.concatenate(weights))


def becke_shares(centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Each centre's share of each point (Becke, J. Chem. Phys. 88, 2547, 1988)."""
    distances = np.linalg.norm(points - centres[:, None], axis=-1)
    cells = np.ones_like(distances)
    for a, b in zip(*np.triu_indices(len(centres), 1), strict=True):
        mu = (distances[a] - distances[b]) / np.linalg.norm(centres[a] - centres[b])
        for _ in range(3):
            mu = mu * (1.5 - 0.5 * mu * mu)
        cells[a] *= (1 - mu) / 2
        cells[b] *= (1 + mu) / 2
    return cells / cells.sum(axis=0)


def _reach(system: System, fineness: float) -> float:
    return system.radius * (1 + 0.1 * fineness)
