"""The intramolecular part of the q-TIP4P/F model of water, in kcal/mol.

Habershon, Markland and Manolopoulos, J. Chem. Phys. 131, 024501 (2009).
"""

import numpy as np


def energy(x):  # (points, atoms, 3) in Å, in the order O H H
    bonds = x[:, 1:] - x[:, :1]
    r = np.linalg.norm(bonds, axis=-1)
    cosine = (bonds[:, 0] * bonds[:, 1]).sum(axis=-1) / r.prod(axis=-1)
    bend = np.arccos(cosine.clip(-1, 1)) - np.radians(107.4)
    y = 2.287 * (r - 0.9419)
    return 116.09 * (y**2 - y**3 + 7 / 12 * y**4).sum(axis=-1) + 87.85 / 2 * bend**2
