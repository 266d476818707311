"""Direct access to the loop of a compiled model."""

import ctypes
import math

import numpy as np

from stocsim.runtime._roles import Role


def evaluate(model, points):
    """The machine code's own results, which may be infinite or NaN."""
    columns = np.array(points, float).reshape(len(points), -1).T.copy()
    code = model._native(Role("f", ((len(columns),),), None), (np.full(len(columns), 0.5),))
    out = np.empty((math.prod(code.shape), len(points)))
    x, y = (np.array([row.ctypes.data for row in array], np.uintp) for array in (columns, out))
    whole, address = ctypes.c_int, ctypes.c_void_p
    loop = ctypes.CFUNCTYPE(whole, whole, whole, address, whole, address, address)(code.address)
    assert loop(len(points), len(x), x.ctypes.data, len(y), y.ctypes.data, None) == 0
    return out


def llvm_of(model):
    (code,) = model._codes.values()
    return code._loop.inspect_llvm()
