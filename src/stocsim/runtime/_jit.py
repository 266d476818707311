"""Numba turns a function of one point into machine code with the batch signature."""

import inspect
import itertools
from typing import Any, NoReturn

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.errors import NumbaError
from numba.extending import intrinsic, is_jitted

from stocsim._typing import Shape
from stocsim.runtime._roles import Point, Role

_COLUMN = types.CPointer(types.float64)
_SIGNATURE = types.intc(
    types.intc, types.intc, types.CPointer(_COLUMN), types.intc, types.CPointer(_COLUMN),
    types.voidptr,
)  # fmt: skip
# Up to this width, each column and coordinate gets a variable of its own. LLVM then keeps the
# point in registers and vectorises across points.
_UNROLLED = 32


@intrinsic
def _stack_doubles(context: Any, size: Any) -> Any:
    if not isinstance(size, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = cgutils.ir.ArrayType(cgutils.ir.DoubleType(), size.literal_value)
        return cgutils.gep_inbounds(builder, cgutils.alloca_once(builder, array), 0, 0)

    return _COLUMN(size), generate


class JitCode:
    """The loop of one function for one set of argument shapes.

    Its status is 0, or one more than the index of the point at which the function failed.
    """

    user_data = 0

    def __init__(self, function: Any, role: Role, first: Point) -> None:
        options = {"error_model": "numpy", "boundscheck": True, "forceinline": True}
        if is_jitted(function):
            options["fastmath"] = function.targetoptions.get("fastmath", False)
            function = function.py_func
        if not inspect.isfunction(function):
            raise TypeError(
                f"ss.compiled needs a plain Python function for {role.name}, got {function!r}"
            )
        self._function = numba.njit(**options)(function)
        try:
            result = self._function(*first)
        except NumbaError as error:
            raise TypeError(
                f"Numba cannot compile {role.name}; the error above says why. Functions that it "
                "calls need numba.njit. To run it uncompiled, use ss.pointwise"
            ) from error
        self.shape: Shape = role.check_point(result, None, first).shape
        scope = {"f": self._function, "np": np, "numba": numba, "stack": _stack_doubles}
        exec(_loop_source(role.inputs, self.shape, isinstance(result, tuple)), scope)
        self._loop = numba.cfunc(_SIGNATURE, error_model="numpy")(scope["loop"])
        self.address: int = self._loop.address

    def fail(self, status: int, role: Role, points: list[Point]) -> NoReturn:
        # Called through its Python wrapper, the function raises the exception itself.
        point = points[status - 1]
        role.check_point(self._function(*map(_copy, point)), self.shape, point)
        raise RuntimeError(f"{role.call(point)} failed, and then succeeded when called again")


def _copy(value: Any) -> Any:
    return value if isinstance(value, float) else value.copy()


def _loop_source(inputs: tuple[Shape, ...], output: Shape, is_tuple: bool) -> str:
    setup, body, arguments, column = [], [], [], 0
    for a, shape in enumerate(inputs):
        width = shape[0] if shape else 1
        arguments.append(f"a{a}" if shape else f"x{column}[i]")
        if width > _UNROLLED:
            setup.append(f"a{a} = np.empty({width})")
            body.append(f"for j in range({width}): a{a}[j] = x[{column} + j][i]")
        else:
            setup += [f"x{column + j} = x[{column + j}]" for j in range(width)]
            if shape:
                setup.append(f"a{a} = numba.carray(stack({width}), {width})")
                body += [f"a{a}[{j}] = x{column + j}[i]" for j in range(width)]
        column += width

    body += [f"try: y = f({', '.join(arguments)})", "except Exception: return i + 1"]
    if not output:
        setup.append("y0 = out[0]")
        body.append("y0[i] = y")
    elif is_tuple and len(output) == 2:
        cells = itertools.product(*map(range, output))
        body += [f"out[{j}][i] = y[{row}][{column}]" for j, (row, column) in enumerate(cells)]
    elif len(output) == 2:
        body += [f"if y.shape != {output}: return i + 1"]
        body += ["for j, value in enumerate(y.flat): out[j][i] = value"]
    elif is_tuple:
        setup += [f"y{j} = out[{j}]" for j in range(output[0])]
        body += [f"y{j}[i] = y[{j}]" for j in range(output[0])]
    else:
        body += ["if len(y) != k: return i + 1", "for j in range(k): out[j][i] = y[j]"]

    lines = [*setup, "for i in range(m):", *(f"    {line}" for line in body), "return 0"]
    return "\n    ".join(["def loop(m, d, x, k, out, user_data):", *lines])
