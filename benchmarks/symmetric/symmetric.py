"""The surfaces of README.md as a user would bring them: NumPy on Cartesians, in Å and cm⁻¹.

The benchmark puts this file beside the yardstick's `surfaces.py`, and the tables with its tables.
"""

import numpy as np
from surfaces import angle, dihedral, length, morse, series, table


def ph3(x):
    """P H H H"""
    a1, a2, a3 = angle(x, 2, 0, 3), angle(x, 1, 0, 3), angle(x, 1, 0, 2)
    umbrella = 2 / np.sqrt(3) * (np.sin(np.radians(93.3685) / 2) - np.sin((a1 + a2 + a3) / 6))
    y = [morse(length(x, 0, k), 1.8, 1.4118221) for k in (1, 2, 3)]
    return series(
        "ph3_salty", *y, (2 * a1 - a2 - a3) / np.sqrt(6), (a2 - a3) / np.sqrt(2), umbrella
    )


def c2h2(x):
    """C C H H, the first H on the first C"""
    s1, s2 = np.sin(angle(x, 2, 0, 1)), np.sin(angle(x, 0, 1, 3))
    y = [morse(length(x, 0, 1), 2.1, 1.20498127)] + [
        morse(length(x, k, k + 2), 1.92, 1.06295428) for k in (0, 1)
    ]
    return series("c2h2", *y, s1**2, s2**2, s1 * s2 * np.cos(dihedral(x, 2, 0, 1, 3)))


def h3p(x):
    """H H H"""

    def power_series(v, *a):
        return np.polyval(a[::-1], v)

    def mix(a, b, v, low, high):
        w = np.cos(3.1415927 * ((v - low) / (high - low)).clip(0, 1) / 2) ** 2
        return w * a + (1 - w) * b

    def three_body(part, size, rest, gamma):
        rows, p = table("h3p_ppkt_outer"), r - rest
        terms = sum(
            c * p[0] ** i * p[1] ** j * p[2] ** k for _, i, j, k, c in rows[rows[:, 0] == part]
        )
        return size * (1 - np.tanh(gamma * p / 2)).prod(0) * terms

    ev, hartree = 0.036749, 219474.6354
    r = np.sort([length(x, 0, 1), length(x, 0, 2), length(x, 1, 2)], axis=0)
    b = r / 0.52917706
    d = b - 1.65
    s, z = (
        morse(d, 1.3 / 1.65, 0).sum(0) / (1.3 * np.sqrt(3)),
        (2 * d[2] - d[0] - d[1]) / np.sqrt(6) + 1j * (d[1] - d[0]) / np.sqrt(2),
    )
    fit = sum(
        c * s ** int(n) * abs(z) ** int(m) * (z ** int(k)).real for n, m, k, c in table("h3p_ppkt")
    )
    far = np.sqrt((b[1] ** 2 + b[2] ** 2) / 2 - b[0] ** 2 / 4)
    legendre, rho = (
        (3 * ((b[2] ** 2 - b[1] ** 2) / (2 * far * b[0])) ** 2 - 1) / 2,
        b[0] - 1.39990951,
    )
    polarisation = (
        power_series(rho, 2.6091, 2.246, 0.3181, -0.1194)
        + power_series(rho, 0.60735, 1.3586, 0.5573, -0.317) * legendre
    )
    tail = (
        power_series(rho, 0.45886, 0.53223, 0.03234, -0.091474) * legendre / far**3
        - polarisation / far**4
    )
    f = (
        -4.73379
        * power_series(r - 0.7408, 1, 4.38128657, 6.12491079, 5.99581549)
        * np.exp(-4.38128657 * (r - 0.7408))
    )
    g = (
        -2.792820072
        * power_series(r - 1.05835, 1, 3.09142103, 3.4386363, 2.70834046)
        * np.exp(-3.09142103 * (r - 1.05835))
    )
    first = f.sum(0) + mix(three_body(1, 3.782643, 0.89175599, 0.82004), tail / ev, far, 4.5, 10)
    second = g.sum(0) + mix(
        three_body(2, 10.2785, 1.5358, 1.5027),
        -(4.5 / b[0] ** 4 + 15 / b[0] ** 6) / ev,
        b[0],
        5,
        11,
    )
    outer = ev * (
        (first + second - np.hypot(first - second, 2 * three_body(3, 0.3878, 1.1783, 2.1492))) / 2
        + 9.342357355
    )
    inner = mix(fit / hartree, 75350 / hartree + ev * f[0] + tail, far, 4, 7)
    e = outer - 0.1502438515
    w = (1 + np.tanh((1.14877995 / 0.0191171485 + 1.1e5 * e**2) * e)) / 2
    return hartree * (w * outer + (1 - w) * inner)
