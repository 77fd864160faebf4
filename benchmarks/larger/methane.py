"""CH₄'s surface T8 as a user would bring it: NumPy on Cartesians, in Å and cm⁻¹. See README.md."""

from functools import cache
from pathlib import Path

import numpy as np

BOHR, ELECTRON = 0.529177249, 5.48579903e-4
CARBON, HYDROGEN = 12 / ELECTRON - 6, 1.007825 / ELECTRON - 1
STRETCH = 7.66775524142434e-3, -1.72365982357788e-4, 3.28454511020411e-2, -4.13531388129882e-5, 0
BEND = 1.18852739234081e-2, -4.20522223872198e-3, 1.99720203563309e-2, 0, 0
HALVES = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]]) / 2


@cache
def factored():
    """The table with its mirror terms, as a matrix between products of four and five variables."""
    rows = np.loadtxt(Path(__file__).with_name("ch4_t8.csv"), delimiter=",", skiprows=1)
    mirror = rows[:, [0, 1, 2, 4, 3, 5, 7, 6, 8, 9]]
    mirror[:, -1] *= (-1.0) ** rows[:, 2]
    rows = np.vstack([rows, mirror[(mirror[:, :-1] != rows[:, :-1]).any(axis=1)]])
    left, i = np.unique(rows[:, :4].astype(int), axis=0, return_inverse=True)
    right, j = np.unique(rows[:, 4:-1].astype(int), axis=0, return_inverse=True)
    matrix = np.zeros((len(left), len(right)))
    np.add.at(matrix, (i.ravel(), j.ravel()), rows[:, -1])
    return left, matrix, right


def products(variables, powers):
    found = np.ones((len(powers), variables.shape[1]))
    for values, column in zip(variables, powers.T, strict=True):
        found *= np.vander(values, column.max() + 1, increasing=True).T[column]
    return found


def series(s):
    left, matrix, right = factored()
    pieces = np.array_split(s, s.shape[1] // 256 + 1, axis=1)
    sums = (products(x[:4], left) * (matrix @ products(x[4:], right)) for x in pieces)
    return np.concatenate([terms.sum(axis=0) for terms in sums])


def t8(x):
    """C H H H H"""
    bonds = (x[:, 1:] - x[:, :1]) / BOHR
    radau = bonds - (1 - np.sqrt(CARBON / (CARBON + 4 * HYDROGEN))) * bonds.mean(1, keepdims=True)
    r = np.linalg.norm(radau, axis=-1).T
    i, j = np.triu_indices(4, 1)
    t = (radau[:, i] * radau[:, j]).sum(-1).T / (r[i] * r[j]) + 1 / 3
    e, d = r - 1.1037 / BOHR, r - 1.0879 * 1.889725989
    stretches = np.polyval(STRETCH, 1 - np.exp(-0.97897791065 * e)).sum(0)
    bends = (np.exp(-2 * (e[i] ** 2 + e[j] ** 2)) * np.polyval(BEND, t)).sum(0)
    t12, t13, t14, t23, t24, t34 = t
    s1, *s3 = HALVES @ d
    s2 = (2 * t12 - t13 - t14 - t23 - t24 + 2 * t34) / np.sqrt(12), (t13 - t14 - t23 + t24) / 2
    s4 = np.array([t24 - t13, t23 - t14, t34 - t12]) / np.sqrt(2)
    fit = np.exp(-2 * (d**2).sum(0)) * series(np.array([s1, *s2, *s3, *s4]))
    return (6 * stretches + 4 * bends + fit) / 4.556335e-6 + 28.11193019
