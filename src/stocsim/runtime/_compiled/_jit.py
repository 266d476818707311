"""Numba turns a function of one point into machine code with the batch signature."""

import contextlib
import math
from typing import Any, NoReturn

import numba
import numpy as np
from numba import types

from stocsim._typing import Shape
from stocsim.runtime._compiled import _intrinsics
from stocsim.runtime._compiled._jittable import jitted
from stocsim.runtime._compiled._pipeline import ModelCompiler
from stocsim.runtime._roles import Point, Role, copy_of

_COLUMN = types.CPointer(types.float64)
_SIGNATURE = types.intc(
    types.intc, types.intc, types.CPointer(_COLUMN), types.intc, types.CPointer(_COLUMN),
    types.voidptr,
)  # fmt: skip
_ON_STACK = 1024  # the most coordinates, or columns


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
        code = self._function.overloads[tuple(map(numba.typeof, first))]
        self.attempt, self.gives_number = _intrinsics.attempt_of(code), np.isscalar(result)
        scope = vars(_intrinsics) | {"np": np, "numba": numba, "f": self.attempt}
        exec(_loop_source(role.inputs, self.shape, type(result)), scope)
        build = numba.cfunc(_SIGNATURE, error_model="numpy", pipeline_class=ModelCompiler)
        self._loop = build(scope["loop"])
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
    """It goes on after a failure, since a loop with an early exit is not vectorised."""
    setup, body, arguments, column, width = [], [], [], 0, math.prod(output)
    for a, shape in enumerate(inputs):
        if shape:
            n = shape[0]
            room = f"numba.carray(stack_doubles({n}), {n})" if n <= _ON_STACK else f"np.empty({n})"
            setup.append(f"a{a} = {room}")
            body.append(f"for j in range({n}): a{a}[j] = x[{column} + j][i]")
        arguments.append(f"a{a}" if shape else f"x[{column}][i]")
        column += math.prod(shape)
    for name, count in ("x", column), ("out", width):
        setup += [f"{name} = stack_copy({name}, {count})"] * (count <= _ON_STACK)

    fails = "failed"
    if not output:
        store = f"put(out[0], i, {'y.item()' if kind is np.ndarray else 'y'})"
    elif issubclass(kind, tuple):
        cells = ("".join(f"[{n}]" for n in cell) for cell in np.ndindex(output))
        store = "; ".join(f"put(out[{j}], i, y{cell})" for j, cell in enumerate(cells))
    elif len(output) == 2:
        fails += f" or y.shape != {output}"
        store = "for j, value in enumerate(y.flat): put(out[j], i, value)"
    else:
        fails += f" or len(y) != {width}"
        store = f"for j in range({width}): put(out[j], i, y[j])"
    body += [
        f"failed, y = f(({', '.join(arguments)},))",
        f"if {fails}:",
        "    left = max(left, m - i)",
    ]
    body += ["else:", f"    {store}", "i += 1"]

    lines = [*setup, "i = left = 0", "while i < m:", *(f"    {line}" for line in body)]
    lines.append("return m - left + 1 if left else 0")
    return "\n    ".join(["def loop(m, d, x, k, out, user_data):", *lines])
