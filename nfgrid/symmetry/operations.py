"""Permutations of like atoms and the inversion, as they act on a molecule's coordinates.

Only commuting operations of order two that permute and reflect coordinates are used. They have
common eigenvectors, so in a turned frame each merely flips the signs of some axes.
"""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nfgrid.errors import InputError
from nfgrid.molecule.molecule import Molecule, shape_of
from nfgrid.symmetry.permutations import Element

_log = logging.getLogger("nfgrid")

_MOST_CANDIDATES = 20_000


@dataclass(frozen=True)
class Operation:
    """A name such as "(2 3)" or "*", and the map r -> matrix r + offset."""

    name: str
    matrix: np.ndarray
    offset: np.ndarray

    def __call__(self, r: np.ndarray) -> np.ndarray:
        return r @ self.matrix.T + self.offset

    @property
    def partners(self) -> np.ndarray:
        """The coordinate that each one is exchanged with, or itself."""
        return np.abs(self.matrix).argmax(axis=1)


def parse_operation(text: str, atoms: int) -> tuple[tuple[int, ...], bool]:
    """The order of the atoms after an operation, and whether it inverts."""
    match = re.fullmatch(r"\s*E?((?:\s*\(\s*\d+[\s,]*\d+\s*\))*)\s*(\*?)\s*", text, re.IGNORECASE)
    pairs = re.findall(r"\(\s*(\d+)[\s,]*(\d+)\s*\)", match[1]) if match else []
    moved = [int(atom) - 1 for pair in pairs for atom in pair]
    if not match or len(set(moved)) < len(moved) or not set(moved) <= set(range(atoms)):
        raise InputError(
            f'molecule.symmetry: "{text}" is not an operation on {atoms} atoms. Write exchanges '
            'of pairs, with atoms numbered from 1, and * for the inversion: "(2 3)", '
            '"(1 2)(3 4)" or "*".'
        )
    order = list(range(atoms))
    for a, b in zip(moved[::2], moved[1::2], strict=True):
        order[a], order[b] = b, a
    return tuple(order), bool(match[2])


def _involutions(labels: Sequence[object]) -> Iterator[tuple[int, ...]]:
    """Every permutation that only exchanges pairs with equal labels, the identity first."""

    def extend(order: list[int], first: int) -> Iterator[tuple[int, ...]]:
        yield tuple(order)
        for a, b in itertools.combinations(range(first, len(labels)), 2):
            if labels[a] == labels[b] and order[a] == a and order[b] == b:
                swapped = order.copy()
                swapped[a], swapped[b] = b, a
                yield from extend(swapped, a + 1)

    return extend(list(range(len(labels))), 0)


def find_operation(molecule: Molecule, text: str, near: np.ndarray) -> Operation | None:
    """The operation on the coordinates, or None if it does more than permute and reflect them."""
    order, inverts = parse_operation(text, len(molecule.atoms))
    kinds, d = molecule.coordinates.kinds, molecule.dimension
    r = near + np.random.default_rng(0).uniform(0.02, 0.1, d) * np.where(near > 3, -1, 1)
    target = shape_of(molecule.positions(r[None])[:, order] * (-1 if inverts else 1))
    choices = [(1.0,) if kind == "distance" else (1.0, -1.0) for kind in kinds]
    maps = (
        (partners, signs)
        for partners in _involutions(kinds)
        for signs in itertools.product(*choices)
    )
    partners, signs = map(np.array, zip(*itertools.islice(maps, _MOST_CANDIDATES), strict=True))
    offsets = np.pi * (signs < 0) * (np.array(kinds) == "angle")
    misfit = np.abs(shape_of(molecule.positions(signs * r[partners] + offsets)) - target).max(
        axis=1
    )
    best = int(np.argmax(misfit < 1e-9))
    if not misfit[best] < 1e-9:
        if len(misfit) == _MOST_CANDIDATES:
            _log.info("The search for what %s does to the coordinates gave up.", text)
        return None
    matrix, offset = signs[best][:, None] * np.eye(d)[partners[best]], offsets[best]
    # Of a dihedral's images, which are 2π apart, take the nearest.
    turns = np.round((near - matrix @ near - offset) / (2 * np.pi))
    offset = offset + 2 * np.pi * turns * (np.array(kinds) == "dihedral")
    return Operation(Element(order, inverts).name, matrix, offset)


def simple_operations(molecule: Molecule) -> int:
    """How many exchanges of like atoms only permute and reflect the coordinates."""
    orders, start = itertools.islice(_involutions(molecule.atoms), 1, 30), np.array(molecule.start)
    names = (Element(order, inverts).name for order in orders for inverts in (False, True))
    return sum(find_operation(molecule, name, start) is not None for name in names)


def extends(generators: Sequence[Operation], new: Operation) -> bool:
    """Whether `new` commutes with the generators and is no product of them."""
    group = [np.eye(len(new.matrix))]
    for generator in generators:
        group += [element @ generator.matrix for element in group]
    return all(
        np.array_equal(x @ new.matrix, new.matrix @ x) and not np.array_equal(x, new.matrix)
        for x in group
    )


def adapted_frame(generators: Sequence[Operation], d: int) -> tuple[np.ndarray, tuple[int, ...]]:
    """Columns that the generators only reflect, and for each a bit mask of those that do.

    Exchanged coordinates r₁ and r₂ give way to (r₁ + r₂)/√2 and (r₁ − r₂)/√2, in their places.
    """
    frame, parities = np.zeros((d, d)), [0] * d
    for k in range(d):
        if frame[k].any():
            continue
        columns = []
        for parity in range(2 ** len(generators)):
            column = np.eye(d)[k]
            for bit, generator in enumerate(generators):
                column = column + (-1) ** (parity >> bit & 1) * generator.matrix @ column
            if column.any():
                columns.append((parity, column / np.linalg.norm(column)))
        for axis, (parity, column) in zip(np.flatnonzero(columns[0][1]), columns, strict=True):
            frame[:, axis], parities[axis] = column, parity
    return frame, tuple(parities)


def irrep_names(generators: Sequence[str], atoms: int) -> tuple[str, ...]:
    """The name of each irreducible representation, by the bit mask of its odd generators."""
    inverts = [name == "*" for name in generators]
    match inverts:
        case []:
            return ("A",)
        case [True]:
            return ("A'", "A''")
        case [False]:  # a triatomic is planar, and so even under the inversion
            return ("A1", "B2") if atoms == 3 else ("A", "B")
        case [False, True]:
            return ("A1", "B2", "A2", "B1")
        case [True, False]:
            return ("A1", "A2", "B2", "B1")
    bits = range(len(generators))
    return tuple(
        "[" + "".join("+-"[mask >> bit & 1] for bit in bits) + "]" for mask in range(2 ** len(bits))
    )
