"""The AYT2 surface of H₂S as a user would write it in NumPy. See data/README.md for its source."""

import numpy as np

TERMS = np.loadtxt("h2s_ayt2.csv", delimiter=",", skiprows=1)
POWERS = TERMS[:, :3].astype(int)
COEFFICIENTS = np.zeros(POWERS.max(axis=0) + 1)
np.add.at(COEFFICIENTS, tuple(POWERS.T), TERMS[:, 3])


def energy(x):  # S H H
    bonds = x[:, 1:] - x[:, :1]
    r = np.linalg.norm(bonds, axis=-1)
    y = 1 - np.exp(-1.704 * (r - 1.3359007))
    bend = (bonds[:, 0] * bonds[:, 1]).sum(axis=-1) / r.prod(axis=-1)
    bend -= np.cos(np.radians(92.265883))
    a, b, c = (np.vander(v, n, True) for v, n in zip((*y.T, bend), COEFFICIENTS.shape, strict=True))
    inner = (c @ COEFFICIENTS.reshape(-1, c.shape[1]).T).reshape(len(x), a.shape[1], -1)
    hh = np.linalg.norm(x[:, 1] - x[:, 2], axis=-1)
    repulsion = 8e5 * np.exp(-13 * hh) + 8e4 * np.exp(-5.5 * hh**2)
    return (np.einsum("pij,pj->pi", inner, b) * a).sum(axis=1) + repulsion
