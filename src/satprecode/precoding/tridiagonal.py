"""LAPACK's reduction of symmetric matrices to tridiagonal form, which PyTorch does not offer.

SciPy's Python wrapper of it holds the GIL, so threads would queue. Its C entry point, called
through ctypes, does not.
"""

import ctypes
from collections.abc import Callable

import numpy as np
import torch
from scipy.linalg import cython_lapack
from torch import Tensor


def _routine(name: str) -> Callable[..., None]:
    """A LAPACK routine, whose arguments are all pointers. A capsule's name is its C signature."""
    capsule, api = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    signature = get_name(capsule)
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * signature.count(b"*"))
    return prototype(get_pointer(capsule, signature))


_dsytd2 = _routine("dsytd2")


def tridiagonalise(matrices: Tensor) -> tuple[Tensor, np.ndarray, np.ndarray]:
    """Q, and T's main and first off-diagonal, in A = Q T Qᵀ for each of [matrix, K, K]."""
    count, size, _ = matrices.shape
    packed = np.array(matrices.numpy(), np.float64, order="C")
    vectors = np.empty((count, 3, size))
    # Little-endian, these serve a LAPACK with 32-bit integers as well.
    n, info = ctypes.byref(ctypes.c_int64(size)), ctypes.byref(ctypes.c_int64())
    first_matrix, first_vector, row = packed.ctypes.data, vectors.ctypes.data, 8 * size
    for i in range(count):
        at = first_vector + i * 3 * row
        _dsytd2(b"L", n, first_matrix + i * size * row, n, at, at + row, at + 2 * row, info)
    main, off, tau = vectors[:, 0], vectors[:, 1, :-1], vectors[:, 2, :-1]

    q = torch.zeros(packed.shape, dtype=torch.float64)
    q[:, 0, 0] = 1
    reflectors = torch.from_numpy(packed).mT[:, 1:, :-1]
    q[:, 1:, 1:] = torch.linalg.householder_product(reflectors, torch.from_numpy(tau))
    return q, main, off
