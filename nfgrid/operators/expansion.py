"""The fields of the Hamiltonian as polynomials, interpolated on a nested sparse grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from nfgrid.basis.index_set import codes
from nfgrid.basis.nested import node_numbers, vandermonde


class Field(NamedTuple):
    """One element of the form, in normalised Hermite polynomials of `degrees` (terms, d).

    `row` and `column` are axes, or −1 for the value: so U is (−1, −1), and Mₐ is (−1, a).
    """

    row: int
    column: int
    degrees: np.ndarray
    coefficients: np.ndarray


def _factors(count: int) -> tuple[np.ndarray, np.ndarray]:
    """From values to Newton's form, a lower triangle, and on to Hermite's, an upper one."""
    upper, lower = vandermonde(count), np.eye(count)
    for k in range(count):
        lower[k + 1 :, k] = upper[k + 1 :, k] / upper[k, k]
        upper[k + 1 :] -= np.outer(lower[k + 1 :, k], upper[k])
    inverses = np.tril(scipy.linalg.inv(lower)), np.triu(scipy.linalg.inv(upper))
    first, second = (np.where(np.abs(x) < 1e-13, 0.0, x) for x in inverses)
    return first, second


class Interpolation:
    """On the points q of a `nested` grid, and their images under the reflections of `parities`.

    `degrees` (terms, d) are those of the products of normalised Hermite polynomials. Like the
    numbers of the nodes they are closed downward, so a triangle can act on one axis at a time.
    """

    def __init__(self, q: np.ndarray, parities: Sequence[int]) -> None:
        own, masks = node_numbers(q), np.array(parities)
        mirror = np.where(own > 0, own - 1 + 2 * (own % 2), 0).astype(np.int8)
        counts = np.maximum(own, mirror).max(axis=0).astype(int) + 1
        elements = range(1 << int(masks.max()).bit_length())
        images = [np.where(np.bitwise_count(masks & g) % 2, mirror, own) for g in elements]
        keys, first = np.unique(codes(np.vstack(images), counts), return_index=True)
        self.degrees = np.vstack(images)[first]
        self._element, self._point = np.divmod(first, len(q))
        self._masks = np.bitwise_xor.reduce(self.degrees % 2 * masks.astype(np.int8), axis=1)
        strides = np.append(np.cumprod(counts[:0:-1], dtype=int)[::-1], 1)
        lines = [
            np.argsort(keys - n * stride, kind="stable")
            for n, stride in zip(self.degrees.T, strides, strict=True)
        ]
        self._steps = [
            self._along(line, n, triangle)
            for triangle in _factors(int(counts.max()))
            for line, n in zip(lines, self.degrees.T, strict=True)
        ]

    @staticmethod
    def _along(line: np.ndarray, n: np.ndarray, matrix: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix on one axis. `line` lists each line along that axis from its foot up."""
        n = n[line]
        feet = np.flatnonzero(n == 0)
        lengths = np.diff(feet, append=len(n))
        parts = []
        for row, column in zip(*np.nonzero(matrix), strict=True):
            long = feet[lengths > max(row, column)]
            parts.append((np.full(len(long), matrix[row, column]), long + row, long + column))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return scipy.sparse.csr_array((values, (line[rows], line[columns])), (len(n), len(n)))

    def __call__(self, values: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Coefficients (terms, fields) from values (points, fields). `masks` are their parities."""
        odd = np.bitwise_count(np.arange(self._element.max() + 1)[:, None] & masks) % 2
        found = values[self._point] * (1.0 - 2.0 * odd)[self._element]
        for step in self._steps:
            found = step @ found
        return found * (self._masks[:, None] == masks)
