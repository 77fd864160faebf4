"""LAPACK's solver for part of a spectrum. SciPy's own wrapper would hold the GIL throughout."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack

_BLOCK = 64
"""Room for each row, which lets LAPACK work in blocks."""


@cache
def _routine(name: str) -> Any:
    capsule, api = cython_lapack.__pyx_capi__[name], ctypes.pythonapi  # type: ignore[attr-defined]
    title = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 21)(
        pointer(("PyCapsule_GetPointer", api))(capsule, title(capsule))
    )


def lowest_eigenpairs(matrix: np.ndarray, count: int, kind: Any) -> tuple[np.ndarray, np.ndarray]:
    """Of a symmetric matrix, worked out in `kind`, which is np.float32 or np.float64."""
    size, own = len(matrix), np.array(matrix, kind, order="C")
    if not 0 < count <= size:
        raise ValueError(f"a matrix of {size} rows has no {count} eigenvalues")
    values, vectors = np.empty(size, kind), np.empty((count, size), kind)
    work, indices = np.empty(_BLOCK * size, kind), np.empty(10 * size, np.intc)
    n, one, last, found, info, room, spare = (
        np.array(x, np.intc) for x in (size, 1, count, 0, 0, len(work), len(indices))
    )
    zero, support = np.zeros(1, kind), np.empty(2 * size, np.intc)
    options = (np.array(letter) for letter in (b"V", b"I", b"L"))
    given = *options, n, own, n, zero, zero, one, last, zero
    arguments = *given, found, values, vectors, n, support, work, room, indices, spare, info
    _routine("ssyevr" if kind is np.float32 else "dsyevr")(*(x.ctypes.data for x in arguments))
    if info or found != count:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values[:count], vectors.T
