"""The VQZANO+ surface of HCN as a user would write it in NumPy. See data/README.md."""

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.polynomial.polynomial import polyval, polyvander


def _read(name):
    terms = np.loadtxt(name, delimiter=",", skiprows=1)
    powers = terms[:, :3].astype(int)
    coefficients = np.zeros(powers.max(axis=0) + 1)
    np.add.at(coefficients, tuple(powers.T), terms[:, 3])
    return coefficients


MAIN = _read("hcn_vqzano_main.csv")
RELATIVISTIC = _read("hcn_vqzano_relativistic.csv")
DIAGONAL = _read("hcn_vqzano_dboc.csv")


def _sum(coefficients, x, y, c, angular=polyvander):
    i, j, k = coefficients.shape
    inner = (coefficients.reshape(-1, k) @ angular(c, k - 1).T).reshape(i, j, -1)
    return ((inner * polyvander(y, j - 1).T).sum(axis=1) * polyvander(x, i - 1).T).sum(axis=0)


def _skew(angle):
    """Its fourth power."""
    return np.square(np.square(np.sin(angle) * (1 + 2 * 0.131325005 * np.cos(angle))))


def _main(r, big_r, gamma):
    skew = _skew(gamma)
    r = r + 0.001635 + 0.0018646949949 * skew
    big_r = big_r + 0.002205 - 0.014287178436 * skew
    gamma = gamma + 0.0105990601023 * skew**4
    c = np.cos(gamma)
    path = [2.06021279535746, 0.206149293036705, 1.38850960996447, -0.0678082821258994]
    off = big_r - polyval(c, [*path, -0.412935160444408])
    shift = polyval(c, [-0.000303673553151895, 0.00435465925587477, 0.00402462914869603])
    shift += off * polyval(c, [0.0139187573949336, 0.0416697727891190, 0.0264801392783952])
    shift += off**2 * polyval(c, [-0.0216034082004957, -0.0493168970474053, -0.0297172762227854])
    big_r = big_r + shift * np.exp(-(np.square(0.6 * (gamma - 3.1415927)) ** 3))

    curve = -1.0989512458800641 + 0.88049730604354981 * r
    big_re = 3.3088409915851509 - 2.45634163220172 * c + curve * c**2
    re = polyval(c, [2.253505169974654, -0.89102535433330599, 2.2280220149359584])
    beta = polyval(c, [0.83389452953072796, -0.063550404733614549, 0.28431597260435504])
    x = 1 - np.exp(-beta * (big_r - big_re) / big_re)
    y = 1 - np.exp(-1.660633273840552 * (r - re) / re)
    step = 1.2381427e-7 * (np.arctan(15 * (gamma - 1.2)) + 1.5708)
    return _sum(MAIN, x, y, c, legvander) - step + 1.2115228e-4 * _skew(gamma) ** 4, c


def energy(x):  # C N H
    carbon, nitrogen, hydrogen = x.transpose(1, 2, 0) * 1.8897261246257702
    bond = carbon - nitrogen
    arm = hydrogen - nitrogen - bond * (12 / (12 + 14.003074004251))
    r, big_r = np.linalg.norm(bond, axis=0), np.linalg.norm(arm, axis=0)
    gamma = np.arccos(((bond * arm).sum(axis=0) / (r * big_r)).clip(-1, 1))
    main, c = _main(r, big_r, gamma)

    inner = polyval(c, [1.313058664103, 0.1544661511693, 0.9706585547594])
    wall = (r <= 1.7) | (r >= 3.5) | (big_r <= 1) | (big_r >= 7)
    wall |= (c > 0.071) & (c <= 0.969) & (big_r <= inner)
    for far, cosine in ((6.5, 0.35), (6, 0.3), (5.5, 0.23173), (5, 0.12945), (4.8, -0.12944)):
        wall |= (big_r >= far) & (c <= cosine)

    hartree = main - 4.250289e-5 + 0.0472411971073 + _sum(RELATIVISTIC, big_r, r, c)
    diagonal = -840.6019631 + _sum(DIAGONAL, big_r, r, c)
    return np.where(wall, 219474.624, 219474.624 * hartree + diagonal)
