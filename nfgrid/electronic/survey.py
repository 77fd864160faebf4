"""A first solution in B-splines, with no flow: which states are lowest, and how large they are."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import LinAlgError

from nfgrid.electronic.angular import effective_potential
from nfgrid.electronic.grids import panels, radial_edges
from nfgrid.electronic.one_centre import Channel, lowest_in_channels
from nfgrid.electronic.pencil import Wanted
from nfgrid.electronic.spheroidal import spheroidal_level
from nfgrid.electronic.system import SymmetryBlock, System
from nfgrid.errors import InputError

_LETTERS = "spdfghiklmnoqrtuv"
_GREEK = "σπδφγ"
_UNSYMMETRIC_L_MAX = 3
_PURE = 0.8
"""States that each have this much of one l are named as in the united atom: 2pπu, not 1πu."""
_MOST_LEAK = 1e-7
"""The share of a state that may lie in the outer quarter of the grid."""
_RINGING = 1e-4
"""The same for a molecule, whose coarser splines put a little of every state there."""


class State(NamedTuple):
    """One wanted state, as the survey found it.

    Attributes
    ----------
    block, rank
        Its symmetry, and its number from 0 among the levels of that symmetry.
    label
        Its name, such as 2p or 1sσg.
    radius
        Its mean distance from the centre, in bohr.
    exact
        Its exact energy in hartree, or NaN where none is at hand.
    """

    block: SymmetryBlock
    rank: int
    label: str
    radius: float
    exact: float


class _Found(NamedTuple):
    energy: float
    leak: float
    united: str
    state: State


def survey(system: System, l_max: int, count: int) -> list[State]:
    """The `count` lowest states of a system, in harmonics up to `l_max`.

    A degenerate level appears once for each of its states.
    """
    if not (system.spherical or system.axial):
        l_max = min(l_max, _UNSYMMETRIC_L_MAX)
    splines = _Splines(system, l_max, 400 if system.spherical else 3 * count)
    found: list[_Found] = []
    for blocks in system.blocks(l_max):
        new = [level for block in blocks for level in splines.levels(block, count)]
        if len(found) == count and min(level.energy for level in new) > found[-1].energy:
            break
        new = [level for level in new for _ in range(system.degeneracy(level.state.block))]
        # Rounding keeps levels that are degenerate by accident in the order of their blocks.
        found = sorted(found + new, key=lambda level: round(level.energy, 9))[:count]
    held = sum(level.leak < (_MOST_LEAK if system.spherical else _RINGING) for level in found)
    if held < count:
        raise InputError(
            f"Only {held} of the {count} lowest states are bound within {system.radius:g} bohr. "
            "Ask for fewer with train.states and solve.states, or raise electronic.radius."
        )
    exact = {level: _exact(system, level) for level in set(found)}
    states = [level.state._replace(exact=exact[level]) for level in found]
    if all(level.united for level in found):
        return [s._replace(label=level.united) for s, level in zip(states, found, strict=True)]
    return states


def loss_weights(states: Sequence[State]) -> Wanted:
    """How often each level of each block occurs among some lowest states."""
    blocks = dict.fromkeys(state.block for state in states)
    return {b: np.bincount([s.rank for s in states if s.block == b]).astype(float) for b in blocks}


def _exact(system: System, level: _Found) -> float:
    if system.spherical:
        return level.energy
    if system.axial and len(system.charges) == 2 and system.potential is None:
        return spheroidal_level(system, level.state.block, level.state.rank, level.energy)
    return np.nan


class _Splines:
    """Their knots are the panel edges of a grid for `size` functions."""

    def __init__(self, system: System, l_max: int, size: int) -> None:
        self.system, self.l_max = system, l_max
        edges = np.concatenate([[0], radial_edges(system, 2, size, l_max)])
        self.r, self.weights = panels(edges, 14)
        degree = 9 if system.spherical else 7
        knots = np.pad(edges, degree, mode="edge")
        splines = BSpline(knots, np.eye(len(knots) - degree - 1)[:, 1:-1], degree)
        u, slope = splines(self.r).T, splines(self.r, 1).T
        self.channel = Channel.of(np.stack([u, slope - u / self.r]), self.weights)

    def levels(self, block: SymmetryBlock, count: int) -> list[_Found]:
        system, u = self.system, self.channel.u
        harmonics = system.harmonics(block, self.l_max)
        count = min(count, len(u) * len(harmonics))
        potential = effective_potential(system, harmonics, self.r) * self.weights
        try:
            energies, vectors = lowest_in_channels(
                [self.channel] * len(harmonics), potential, count, system.charges.sum()
            )
        except LinAlgError:
            raise InputError(
                "electronic.potential has no lowest level. It must be in hartree against bohr, "
                "and less singular than −1/r²."
            ) from None
        density = (vectors.T.reshape(count, len(harmonics), -1) @ u) ** 2 * self.weights
        levels, seen = [], Counter[int]()
        for rank, (energy, own) in enumerate(zip(energies, density, strict=True)):
            shares = own.sum(axis=1)
            ell = harmonics[shares.argmax()][0]
            seen[ell] += 1
            united = f"{seen[ell] + ell}{_letter(_LETTERS, ell)}{_species(system, block)}"
            label = f"{rank + 1}{_species(system, block)}"
            state = State(block, rank, label, float(own.sum(axis=0) @ self.r), np.nan)
            leak = own[:, self.r > 0.75 * system.radius].sum()
            pure = block.order is not None and shares.max() > _PURE
            levels.append(_Found(energy, leak, united if pure else "", state))
        return levels


def _species(system: System, block: SymmetryBlock) -> str:
    if block.order is None:
        return "a"
    parity = "" if block.parity is None else "gu"[block.parity]
    return "" if system.spherical else _letter(_GREEK, block.order) + parity


def _letter(letters: str, number: int) -> str:
    return letters[number] if number < len(letters) else f"[{number}]"
