"""`nfgrid.operators.fields.shifted_form`, in one pass."""

import numpy as np

from nfgrid.kernels.loops import compiled

Array = np.ndarray


@compiled
def _form(
    reference: Array, q: Array, weight: Array, kinetic: Array, drift: Array, potential: Array
) -> Array:
    points, d = q.shape
    form = np.empty((points, d + 1, d + 1))
    for p in range(points):
        w, corner = weight[p], potential[p]
        for a in range(d):
            mixed = 0.0
            for b in range(d):
                mixed += kinetic[p, a, b] * drift[p, b]
                form[p, a + 1, b + 1] = w * kinetic[p, a, b]
            form[p, a + 1, a + 1] -= w * reference[a] / 2
            form[p, 0, a + 1] = form[p, a + 1, 0] = w * mixed
            corner += mixed * drift[p, a] - reference[a] * q[p, a] ** 2 / 2
        form[p, 0, 0] = w * corner
    return form


def shifted_form(*arrays: Array) -> Array:
    views = [np.ascontiguousarray(x, float).view() for x in arrays]
    for view in views:  # or numba would compile once for each mix of read-only arrays
        view.flags.writeable = False
    return _form(*views)
