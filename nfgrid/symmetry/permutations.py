"""Permutations of like atoms, with or without the inversion, and those that a shape allows."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nfgrid.errors import InputError

LARGEST_GROUP = 240
"""The most elements that a group may have."""

SAME_SHAPE = 5e-3
"""Two shapes are the same if a rotation brings every atom this close, in Å."""


class Element(NamedTuple):
    """Takes positions (..., atoms, 3) to `positions[order]`, negated if it `inverts`."""

    order: tuple[int, ...]
    inverts: bool = False

    @classmethod
    def parse(cls, text: str, atoms: int) -> "Element":
        """The element that `name` writes as `text`, such as "(2 3 4)*"."""
        order = list(range(atoms))
        for cycle in re.findall(r"\(([\d ]+)\)", text):
            members = [int(atom) - 1 for atom in cycle.split()]
            for atom, following in zip(members, members[1:] + members[:1], strict=True):
                order[atom] = following
        return cls(tuple(order), text.endswith("*"))

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        return positions[..., list(self.order), :] * (-1 if self.inverts else 1)

    def after(self, first: "Element") -> "Element":
        """The product: `first` acts on the positions, and then this one."""
        return Element(tuple(first.order[k] for k in self.order), self.inverts != first.inverts)

    @property
    def cycles(self) -> list[tuple[int, ...]]:
        """Every cycle, with those of atoms that stay in place."""
        cycles: list[tuple[int, ...]] = []
        for atom in range(len(self.order)):
            if not any(atom in cycle for cycle in cycles):
                cycle = [atom]
                while self.order[cycle[-1]] != atom:
                    cycle.append(self.order[cycle[-1]])
                cycles.append(tuple(cycle))
        return cycles

    @property
    def period(self) -> int:
        """The least power that is the identity."""
        return int(np.lcm.reduce([1 + self.inverts, *map(len, self.cycles)]))

    @property
    def moved(self) -> int:
        """How many atoms change places."""
        return sum(atom != place for place, atom in enumerate(self.order))

    @property
    def rank(self) -> tuple[bool, list[tuple[int, ...]]]:
        """The order of a list: exchanges of the first atoms first, and the inversion last."""
        return self.inverts, [cycle for cycle in self.cycles if len(cycle) > 1]

    @property
    def name(self) -> str:
        """Cycles of atoms numbered from 1, and * for the inversion; E is the identity."""
        cycles = (" ".join(str(atom + 1) for atom in c) for c in self.cycles if len(c) > 1)
        return "".join(f"({cycle})" for cycle in cycles) + "*" * self.inverts or "E"


def generated(generators: Iterable[Element], atoms: int) -> tuple[Element, ...]:
    """All products of the generators, the identity first."""
    generators, elements = list(generators), [Element(tuple(range(atoms)))]
    known = set(elements)
    for element in elements:
        new = {generator.after(element) for generator in generators} - known
        known |= new
        elements += new
        if len(elements) > LARGEST_GROUP:
            raise InputError(
                f"The molecule's symmetry group has over {LARGEST_GROUP} elements, which is more "
                'than nfgrid treats. Name a few in molecule.symmetry, or set it to "none".'
            )
    return tuple(sorted(elements, key=lambda element: (element.inverts, element.order)))


def superposition(source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """The rotation R for which `source @ R` is nearest to `target`, and the largest gap left.

    Both are positions (atoms, 3), and are first moved to their centroids.
    """
    source, target = source - source.mean(axis=0), target - target.mean(axis=0)
    left, _, right = np.linalg.svd(source.T @ target)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    rotation = left @ right
    return rotation, float(np.linalg.norm(source @ rotation - target, axis=1).max())


def elements_between(
    labels: Sequence[object], source: np.ndarray, target: np.ndarray
) -> Iterator[Element]:
    """Every element that takes the shape of `source` to that of `target`, both (atoms, 3).

    Only atoms with equal `labels` change places. With one shape twice, these are its point group.
    """
    ours, theirs = (np.linalg.norm(x[:, None] - x, axis=-1) for x in (source, target))

    def orders(order: list[int]) -> Iterator[tuple[int, ...]]:
        if (place := len(order)) == len(labels):
            yield tuple(order)
            return
        for atom, label in enumerate(labels):
            fits = np.all(np.abs(ours[atom, order] - theirs[place, :place]) < 2 * SAME_SHAPE)
            if fits and label == labels[place] and atom not in order:
                yield from orders([*order, atom])

    for order in orders([]):
        for element in (Element(order), Element(order, True)):
            if superposition(element(source), target)[1] < SAME_SHAPE:
                yield element


def is_straight(positions: np.ndarray) -> bool:
    """Whether all the atoms are in one line."""
    return bool(np.linalg.svd(positions - positions.mean(axis=0))[1][1] < SAME_SHAPE)


def central_inversion(elements: Iterable[Element], positions: np.ndarray) -> Element | None:
    """The element that acts on a shape as its point group's inversion i, if it has a centre."""
    centred = positions - positions.mean(axis=0)
    gaps = {e: np.abs(e(centred) - centred).max() for e in elements if e.inverts}
    return next((element for element, gap in gaps.items() if gap < SAME_SHAPE), None)
