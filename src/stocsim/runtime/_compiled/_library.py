"""stocsim's elementary functions as LLVM modules, and their place in a model's code.

`redirect` turns each call of the C library into one of a function that LLVM knows nothing about
but that it is pure, and that it has a vector form. So a loop around it can be vectorised, and no
constant is folded with this machine's C library. `define` supplies the bodies afterwards.
"""

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm  # type: ignore[import-untyped]
from llvmlite import ir

from stocsim.runtime._compiled import _exponentials, _special, _trigonometry
from stocsim.runtime._compiled._lanes import (
    DOUBLE,
    FLAG,
    Lanes,
    call,
    declared,
    lane_by_lane,
    of_width,
    where,
)

PREFIX = "stocsim."

# By their names in C.
FUNCTIONS: dict[str, Callable[..., Lanes]] = {
    name: getattr(module, name)
    for module, names in {
        _exponentials: "exp exp2 exp10 expm1 log log2 log10 log1p cbrt hypot "
        "sinh cosh tanh asinh acosh atanh",
        _trigonometry: "sin cos tan asin acos atan atan2",
        _special: "erf erfc lgamma gamma",
    }.items()
    for name in names.split()
} | {"pow": _exponentials.power}
_BODIES = FUNCTIONS | _trigonometry.FAR_FUNCTIONS

# As LLVM, Numba and the C libraries spell them, for any type.
_FOREIGN = re.compile(rf"(?:llvm\.|numba_|_)?({'|'.join(FUNCTIONS)})(?:f|\.(?:v\d+)?f(?:32|64))?")
_TYPE = re.compile(r"(?:<(\d+) x )?(double|float)>?")
_KEPT = "@llvm.compiler.used"
_PURE = "nounwind willreturn speculatable nosync nofree memory(none)"


def redirect(module: Any) -> None:
    """Code that Numba compiled earlier, such as its ``np.cumsum``, is linked in by now."""
    for function in list(module.functions):
        found = function.is_declaration and _FOREIGN.fullmatch(function.name)
        kinds = [str(argument.type) for argument in function.arguments] if found else []
        if found and len(kinds) == _arity(found[1]) and (kind := _TYPE.fullmatch(kinds[0])):
            symbol = function.name = f"adapter.{function.name}"
            module.link_in(_parse(_adapter(symbol, found[1], kind[2], int(kind[1] or 0)), module))
            module.get_function(symbol).linkage = "internal"


def with_vector_forms(text: str, widths: Sequence[int]) -> str:
    """Tell the vectoriser of them. They are listed as used, or they would be dropped first."""
    forms: list[str] = []

    def annotate(found: re.Match[str]) -> str:
        symbol, arity = found[1], _arity(found[2])

        def declaration(name: str, kind: str) -> str:
            return f"declare {kind} @{name}({', '.join([kind] * arity)}) {_PURE}"

        forms.extend(f"ptr @{symbol}.v{n}" for n in widths)
        variants = ",".join(f"_ZGV_LLVM_N{n}{'v' * arity}_{symbol}({symbol}.v{n})" for n in widths)
        scalar = f'{declaration(symbol, "double")} "vector-function-abi-variant"="{variants}"'
        return "\n".join(
            [scalar, *(declaration(f"{symbol}.v{n}", f"<{n} x double>") for n in widths)]
        )

    text = re.sub(r"(?m)^declare double @(stocsim\.(\w+))\(.*", annotate, text)
    kept = f"[{len(forms)} x ptr] [{', '.join(forms)}]"
    return f'{text}\n{_KEPT} = appending global {kept}, section "llvm.metadata"' if forms else text


def without_unused_forms(text: str) -> str:
    text = re.sub(rf"(?m)^{_KEPT} = .*", "", text)
    return re.sub(
        r"(?m)^declare .* (@stocsim\.[\w.]+\().*",
        lambda found: found[0] if text.count(found[1]) > 1 else "",
        text,
    )


def define(module: Any, inline: bool = False) -> None:
    """Give a private body to each of our functions that the module declares."""
    while missing := [f.name for f in module.functions if _is_missing(f)]:
        for symbol in missing:
            module.link_in(_parse(_definition(symbol), module))
    for function in module.functions:
        if function.name.startswith(PREFIX):
            function.linkage = "internal"
            if inline and ".v" in function.name:
                function.add_function_attribute("alwaysinline")


def _is_missing(function: Any) -> bool:
    return bool(function.is_declaration and function.name.startswith(PREFIX))


def _arity(name: str) -> int:
    return len(inspect.signature(_BODIES[name]).parameters)


def _parse(text: str, host: Any) -> Any:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = host.triple, host.data_layout
    return module


def _emit(symbol: str, kind: Any, arity: int, body: Callable[..., Lanes]) -> Any:
    function = declared(ir.Module(), symbol, kind, arity)
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(body(*(Lanes(builder, argument) for argument in function.args)).value)
    return function


@functools.cache
def _definition(symbol: str) -> str:
    name, _, width = symbol.removeprefix(PREFIX).partition(".v")
    function = _emit(symbol, of_width(DOUBLE, int(width or 0)), _arity(name), _BODIES[name])
    if name in _trigonometry.FAR_FUNCTIONS:
        function.attributes.add("noinline")
    return str(function.module)


@functools.cache
def _adapter(symbol: str, name: str, precision: str, width: int) -> str:
    """A function with the type of the foreign one, which calls ours."""
    element = DOUBLE if precision == "double" else ir.FloatType()

    def of_one(*arguments: Lanes) -> Lanes:
        wide = [x.cast("fpext", DOUBLE) for x in arguments]
        y = call(PREFIX + name, *wide)
        return (_with_shortcuts(y, *wide) if name == "pow" else y).cast("fptrunc", element)

    body = functools.partial(lane_by_lane, of_one)
    function = _emit(symbol, of_width(element, width), _arity(name), body)
    function.attributes.add("alwaysinline")
    return re.sub(r'(declare double @"stocsim\..*)', rf"\1 {_PURE}", str(function.module))


def _with_shortcuts(power: Lanes, x: Lanes, y: Lanes) -> Lanes:
    """The same value. If the exponent is a simple constant, the call is then dead code."""
    signature = ir.FunctionType(FLAG, [DOUBLE])
    test = y.builder.module.declare_intrinsic("llvm.is.constant", [DOUBLE], signature)
    is_constant = y.holding(y.builder.call(test, [y.value]))
    return where(is_constant, _exponentials.simple_power(x, y, power), power)
