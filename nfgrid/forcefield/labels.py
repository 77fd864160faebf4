"""Names for a force field's states, from their harmonic functions."""

import re

import numpy as np

from nfgrid.forcefield.field import ForceField

_NUMBERED = re.compile(r"(?:q|nu|ν|v|mode)?[ _]?(\d+)_?[a-z]?", re.IGNORECASE)
_FAINT = 1e-3


def mode_names(field: ForceField) -> list[str]:
    """ν5 for the column q5, and for both q5x and q5y. Any other name stays."""
    matches = [_NUMBERED.fullmatch(name) for name in field.names]
    return [f"ν{m[1]}" if m else name for m, name in zip(matches, field.names, strict=True)]


def labels(field: ForceField, quanta: np.ndarray, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """Each state's leading quanta, as `label` and as `modes`, and their `weight`.

    The components of a degenerate mode count together.
    """
    own = mode_names(field)
    names = list(dict.fromkeys(own))
    adding = np.array([[name == one for name in names] for one in own], int)
    found = []
    for vector in vectors.T:
        rows = np.flatnonzero(np.abs(vector) >= _FAINT * np.abs(vector).max())
        totals, index = np.unique(quanta[rows] @ adding, axis=0, return_inverse=True)
        weights = np.bincount(index.ravel(), vector[rows] ** 2)
        best = totals[np.argmax(weights)]
        parts = [f"{n if n > 1 else ''}{name}" for n, name in zip(best, names, strict=True) if n]
        found.append((" ".join(map(str, best)), "+".join(parts) or "0", weights.max()))
    label, modes, weight = zip(*found, strict=True)
    texts = {"label": np.array(label, object), "modes": np.array(modes, object)}
    return texts | {"weight": np.array(weight)}


def block_names(field: ForceField) -> dict[int, str]:
    """For each mask of generators, the shortest product of coordinates that has that symmetry."""
    products: dict[int, tuple[str, ...]] = {0: ()}
    for mask in (queue := [0]):
        for name, parity in zip(field.names, field.parities.tolist(), strict=True):
            if mask ^ parity not in products:
                products[mask ^ parity] = (*products[mask], name)
                queue.append(mask ^ parity)
    return {mask: "*".join(names) or "even" for mask, names in products.items()}
