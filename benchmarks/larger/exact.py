"""Molecules whose ground state is known: it is exp(−W), at exactly zero energy.

    V = Σᵢ (ħ²/2mᵢ) (|∇ᵢW|² − ∇ᵢ²W)

W is a sum of squares in the bonds, the cosines of the angles between them and the other distances,
each about its value in an XYZ file. V has false wells where W has a saddle, so a wall rises where
exp(−W) is already nothing.
"""

from functools import cache, partial
from itertools import combinations
from pathlib import Path

import numpy as np
from ase.data import covalent_radii
from ase.io import read

HBAR2 = 33.715258336
"""ħ² in u Å² cm⁻¹."""
DISTANCE, ANGLE, WALL = 240.0, 150.0, 25.0
MASSES = {
    "C": 12.0,
    "N": 14.00307400443,
    "O": 15.99491461957,
    "F": 18.99840316273,
    "P": 30.97376199842,
    "S": 31.9720711744,
    "Cl": 34.968852682,
    "Br": 78.9183376,
}


def distance(x, i, j):
    """Its value, and for each atom in it the gradient and the Laplacian."""
    step = x[:, i] - x[:, j]
    r = np.linalg.norm(step, axis=1)
    unit = step / r[:, None]
    return r, {i: (unit, 2 / r), j: (-unit, 2 / r)}


def cosine(x, i, centre, j):
    """As `distance`, for the cosine of an angle."""
    (a, of_a), (b, of_b) = distance(x, i, centre), distance(x, j, centre)
    u, v = of_a[i][0], of_b[j][0]
    c = (u * v).sum(axis=1)
    first = (v - c[:, None] * u) / a[:, None], -2 * c / a**2
    second = (u - c[:, None] * v) / b[:, None], -2 * c / b**2
    middle = -first[0] - second[0], first[1] + second[1] + 2 * (1 + c * c) / (a * b)
    return c, {i: first, j: second, centre: middle}


@cache
def terms(name):
    """The masses, and for each term of W its stiffness, its function and its value at rest."""
    atoms = read(Path(__file__).with_name(f"{name}.xyz"))
    radii, count = covalent_radii[atoms.numbers], len(atoms)
    bonded = atoms.get_all_distances() < 1.2 * (radii[:, None] + radii)
    found = []
    for i, j in combinations(range(count), 2):
        between = [k for k in range(count) if bonded[i, k] and bonded[j, k]]
        if bonded[i, j] or not between:
            found.append((DISTANCE, partial(distance, i=i, j=j)))
        else:
            found.append((ANGLE, partial(cosine, i=i, centre=between[0], j=j)))
    masses = np.array([MASSES[symbol] for symbol in atoms.symbols])
    return masses, [(k, u, u(atoms.positions[None])[0]) for k, u in found]


def potential(name, x):
    masses, parts = terms(name)
    w, gradient, laplacian = 0.0, np.zeros(x.shape), np.zeros(x.shape[:2])
    for stiffness, function, rest in parts:
        value, derivatives = function(x)
        force = stiffness * (value - rest)
        w = w + force * (value - rest) / 2
        for atom, (slope, curvature) in derivatives.items():
            gradient[:, atom] += force[:, None] * slope
            laplacian[:, atom] += force * curvature + stiffness * (slope**2).sum(axis=1)
    wall = 100 * np.maximum(w - WALL, 0) ** 2
    return HBAR2 / 2 * ((gradient**2).sum(axis=2) - laplacian) @ (1 / masses) + wall


def three(x):
    return potential("three", x)


def four(x):
    return potential("four", x)


def five(x):
    return potential("five", x)


def six(x):
    return potential("six", x)


def six_star(x):
    return potential("six_star", x)
