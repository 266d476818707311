"""Numba turns a function of one point into machine code with the batch signature."""

import contextlib
import itertools
from typing import Any, NoReturn

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stocsim._typing import Shape
from stocsim.runtime._compiled._jittable import jitted
from stocsim.runtime._roles import Point, Role, copy_of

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
        try:
            self._function = jitted(function, first)
        except Warning:
            raise
        except Exception as error:
            raise TypeError(
                f"Numba cannot compile {role.name}; the error above says why. "
                f"{_alternative(function, role, first)}"
            ) from error
        result = self._function(*map(copy_of, first))
        self.shape: Shape = role.check_point(result, role.output, first).shape
        scope = {"f": self._function, "np": np, "numba": numba, "stack": _stack_doubles}
        exec(_loop_source(role.inputs, self.shape, type(result)), scope)
        self._loop = numba.cfunc(_SIGNATURE, error_model="numpy")(scope["loop"])
        self.address: int = self._loop.address

    def fail(self, status: int, role: Role, points: list[Point]) -> NoReturn:
        # Called through its Python wrapper, the function raises the exception itself.
        point = points[status - 1]
        role.check_point(self._function(*map(copy_of, point)), self.shape, point)
        raise RuntimeError(f"{role.call(point)} failed, and then succeeded when called again")


def _alternative(function: Any, role: Role, first: Point) -> str:
    """The form in which the function does run, if any."""
    with np.errstate(all="ignore"):
        with contextlib.suppress(Exception):
            m = 2 + sum(map(np.size, first))  # not the length of any other axis
            result = function(*(np.repeat([value], m, axis=0) for value in first))
            role.check_batch(None, result, m, role.output, first)
            if np.ndim(result):
                return "It works on batches of points, so pass it without ss.compiled"
        try:
            function(*map(copy_of, first))
        except Exception as error:
            return f"Uncompiled, {role.call(first)} fails too, with {error!r:.200}"
    return "To run it uncompiled, use ss.pointwise"


def _loop_source(inputs: tuple[Shape, ...], output: Shape, kind: type) -> str:
    is_tuple = issubclass(kind, tuple)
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
    body.append("if y is None: return i + 1")
    if not output:
        setup.append("y0 = out[0]")
        body.append("y0[i] = y.item()" if kind is np.ndarray else "y0[i] = y")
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
