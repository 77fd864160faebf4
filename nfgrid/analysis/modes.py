"""Labels in normal modes, such as ν2+ν4 and 2ν4^2.

The functions of each axis's cut stand for an oscillator's. The normal modes are a rotation of the
axes, which mixes only the products with the same total of quanta. A state is rotated so, and named
for the quanta that hold most of it. The ℓ of a degenerate mode follows from its ladder operators.
"""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from nfgrid.basis.index_set import places

GROUND = "0"
_SLIGHT = 1e-3
"""A product with less weight in a state is not rotated."""
_LARGEST_SHELL = 30_000


class Oscillators(NamedTuple):
    """How the axes of the basis stand for the normal modes of one well.

    Attributes
    ----------
    numbers
        The k of the mode νₖ that each axis is most like.
    mixed
        The axes that are rotated. Any other, such as an inversion, is a mode on its own.
    rotation
        (mixed, mixed): each mode's direction.
    straight
        Which axes bend a straight molecule, and so have two components with ℓ = 0.
    """

    numbers: np.ndarray
    mixed: np.ndarray
    rotation: np.ndarray
    straight: np.ndarray

    @classmethod
    def of(
        cls, steps: np.ndarray, numbers: np.ndarray, widths: np.ndarray, straight: np.ndarray
    ) -> "Oscillators":
        """From the modes' `steps` (axes, modes) in q, and each axis's width: NaN if it is apart."""
        modes = linear_sum_assignment(steps * np.linalg.inv(steps).T, maximize=True)[1]
        mixed = np.flatnonzero(~np.isnan(widths))
        scaled = steps[np.ix_(mixed, modes[mixed])] / widths[mixed, None]
        scaled /= np.linalg.norm(scaled, axis=0)
        rotation = scipy.linalg.polar(scaled)[0] if len(mixed) else scaled
        return cls(numbers[modes], mixed, rotation, straight)


@cache
def _shell(axes: int, total: int) -> np.ndarray:
    """All ways to share `total` quanta among the axes, (ways, axes)."""
    if axes < 2:
        return np.full((1, axes), total)
    parts = ((n, _shell(axes - 1, total - n)) for n in range(total + 1))
    return np.vstack([np.column_stack([np.full(len(rest), n), rest]) for n, rest in parts])


@cache
def _raised(axes: int, total: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each axis's creation operator takes each member of a shell, and with what factor."""
    shell, above = _shell(axes, total), _shell(axes, total + 1)
    targets = [places(shell + step, above) for step in np.eye(axes, dtype=int)]
    return np.array(targets), np.sqrt(shell.T + 1)


@cache
def _momenta(axes: int, total: int) -> dict[int, np.ndarray]:
    """For each ℓ of a degenerate mode with `total` quanta, the projector on it."""
    pair = np.zeros((len(_shell(axes, total)), len(_shell(axes, total - 2))))
    for n, row in enumerate(_shell(axes, total - 2)):
        doubled = row + 2 * np.eye(axes, dtype=int)
        pair[places(doubled, _shell(axes, total)), n] = np.sqrt((row + 1) * (row + 2))
    values, vectors = np.linalg.eigh(pair @ pair.T)
    spaces = {
        momentum: vectors[:, np.isclose(values, (total - momentum) * (total + momentum + axes - 2))]
        for momentum in range(total % 2, total + 1, 2)
    }
    return {momentum: space @ space.T for momentum, space in spaces.items()}


class Labeller:
    """Names states in the normal modes of one well."""

    def __init__(self, oscillators: Oscillators) -> None:
        self.oscillators, self.size = oscillators, len(oscillators.mixed)
        self.apart = np.delete(np.arange(len(oscillators.numbers)), oscillators.mixed)
        self.members = np.equal.outer(oscillators.numbers, np.unique(oscillators.numbers))
        self.columns: dict[tuple[int, ...], np.ndarray] = {(0,) * self.size: np.ones(1)}

    def _column(self, product: tuple[int, ...]) -> np.ndarray:
        """A product of the axes' functions, in those of the modes that have as many quanta."""
        if product not in self.columns:
            k, total = int(np.argmax(product)), sum(product)
            below = self._column((*product[:k], product[k] - 1, *product[k + 1 :]))
            targets, factors = _raised(self.size, total - 1)
            terms = self.oscillators.rotation[k, :, None] * factors * below / np.sqrt(product[k])
            self.columns[product] = np.bincount(targets.ravel(), terms.ravel())
        return self.columns[product]

    def __call__(
        self, amplitudes: np.ndarray, quanta: np.ndarray, tags: np.ndarray
    ) -> tuple[str, float]:
        """The label of one state and its weight, from amplitudes on products (count, axes).

        Products with equal `quanta` and different `tags` are the parts of a tunnelling multiplet.
        """
        mixed, shells = self.oscillators.mixed, dict[tuple[int, ...], np.ndarray]()
        for amplitude, n, tag in zip(amplitudes, quanta, tags, strict=True):
            total = int(n[mixed].sum())
            if amplitude**2 > _SLIGHT and comb(total + self.size, total + 1) < _LARGEST_SHELL:
                key = (total, *n[self.apart], *tag[self.apart])
                shells[key] = shells.get(key, 0) + amplitude * self._column(
                    tuple(n[mixed].tolist())
                )
        best, weight = "", 0.0
        for (total, *apart), vector in shells.items():
            if vector @ vector <= weight:
                continue
            rows = np.zeros((len(vector), len(self.members)), int)
            rows[:, mixed], rows[:, self.apart] = _shell(self.size, total), apart[: len(self.apart)]
            kinds = np.unique(rows @ self.members, axis=0, return_inverse=True)[1].ravel()
            weights = np.bincount(kinds, vector**2)
            for kind in np.flatnonzero(weights > max(weight, weights.max() / 2)):
                label, share = self._named(rows[kinds == kind], vector[kinds == kind])
                best, weight = (label, share) if share > weight else (best, weight)
        return best, weight

    def _named(self, rows: np.ndarray, vector: np.ndarray) -> tuple[str, float]:
        """The label of products with the same quanta in each mode, with its likeliest ℓ."""
        terms = []
        for number, axes in zip(np.unique(self.oscillators.numbers), self.members.T, strict=True):
            total, count, suffix = int(rows[0, axes].sum()), int(axes.sum()), ""
            if self.oscillators.straight[axes].any():
                suffix = "^0"
            elif count > 1 and total > 1 and not axes[self.apart].any():
                rest = np.unique(rows * ~axes, axis=0, return_inverse=True)[1].ravel()
                where = places(rows[:, axes], _shell(count, total)), rest
                table = np.zeros((len(_shell(count, total)), rest.max() + 1))
                table[where] = vector
                parts = {m: (p @ table)[where] for m, p in _momenta(count, total).items()}
                momentum = max(parts, key=lambda m: parts[m] @ parts[m])
                vector, suffix = parts[momentum], f"^{momentum}"
            if total:
                terms.append(f"{total if total > 1 else ''}ν{number}{suffix}")
        return "+".join(terms) or GROUND, float(vector @ vector)
