"""Model surfaces in cm⁻¹. They resemble these molecules, and are fitted to nothing."""

import numpy as np


def _dot(u, v):
    return u[:, 0] * v[:, 0] + u[:, 1] * v[:, 1] + u[:, 2] * v[:, 2]


def _length(v):
    return np.sqrt(_dot(v, v))


def _cosine(u, v):
    return _dot(u, v) / (_length(u) * _length(v))


def _morse(bond, length, steepness):
    return 1 - np.exp(-steepness * (_length(bond) - length))


def hocl(x):
    """Bent, with one light and one heavy bond. Atoms: H O Cl."""
    oh, ocl = x[:, 0] - x[:, 1], x[:, 2] - x[:, 1]
    y1, y2 = _morse(oh, 0.964, 2.25), _morse(ocl, 1.689, 2.05)
    bend = _cosine(oh, ocl) - np.cos(np.radians(103))
    stiffness = 20_500 * (1 - 0.25 * y1) * (1 - 0.35 * y2)
    return 40_000 * y1**2 + 21_500 * y2**2 + stiffness * bend**2 - 5000 * y2 * bend * (1 - y2)


def co2(x):
    """Stiff and linear, with a Fermi resonance. Atoms: O C O."""
    left, right = x[:, 0] - x[:, 1], x[:, 2] - x[:, 1]
    y1, y2 = _morse(left, 1.16, 2.15), _morse(right, 1.16, 2.15)
    bend = 1 + _cosine(left, right)
    stiffness = 39_500 * ((1 - y1) * (1 - y2)) ** 0.7
    return 87_000 * (y1**2 + y2**2) + 13_700 * y1 * y2 + stiffness * bend + 9000 * bend**2


def h2o2(x):
    """A full torsion, with a low trans and a high cis barrier. Atoms: O O H H."""
    oo, left, right = x[:, 1] - x[:, 0], x[:, 2] - x[:, 0], x[:, 3] - x[:, 1]
    y, y1, y2 = _morse(oo, 1.452, 2.2), _morse(left, 0.963, 2.3), _morse(right, 0.963, 2.3)
    c1, c2 = _cosine(oo, left), _cosine(-oo, right)
    b1, b2 = c1 - np.cos(np.radians(100)), c2 - np.cos(np.radians(100))
    twist = _cosine(left, right) + c1 * c2  # sin θ₁ sin θ₂ cos τ, which is smooth everywhere
    stretches = 23_000 * y**2 + 38_500 * (y1**2 + y2**2)
    bends = 23_000 * (1 - 0.3 * y) * (b1**2 + b2**2)
    return stretches + bends + 1300 * (1 - 0.3 * y) * (twist + 0.42) ** 2


def hcl(x):
    """A Morse oscillator."""
    return 37_000 * _morse(x[:, 1] - x[:, 0], 1.275, 1.87) ** 2


def ethane(x):
    """A threefold barrier of 1000 cm⁻¹. Atoms: C C H H H H H H, with 3 on C1 and 4 on C2."""
    axis = x[:, 1] - x[:, 0]
    c = _cosine(np.cross(axis, x[:, 2] - x[:, 0]), np.cross(axis, x[:, 3] - x[:, 1]))
    return 500 * (1 + 4 * c**3 - 3 * c)
