"""Arithmetic that writes LLVM code, for one number or for a vector of them.

A formula is written once, so both forms round alike. Every operation is one that IEEE 754 defines
to the last bit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from llvmlite import ir  # type: ignore[import-untyped]

DOUBLE, WORD, FLAG = ir.DoubleType(), ir.IntType(64), ir.IntType(1)

Operand: TypeAlias = "Lanes | float"
Pair: TypeAlias = tuple["Lanes", "Lanes"]  # the sum of a double and a much smaller one


def _operator(real: str | None, whole: str, swapped: bool = False) -> Callable[..., "Lanes"]:
    def apply(self: "Lanes", other: Operand) -> "Lanes":
        operands = self.value, self.like(other).value
        emit = getattr(self.builder, real if real and self.element == DOUBLE else whole)
        return self.holding(emit(*(operands[::-1] if swapped else operands)))

    return apply


def _comparison(symbol: str) -> Callable[..., "Lanes"]:
    def apply(self: "Lanes", other: Operand) -> "Lanes":
        emit = self.builder.fcmp_ordered if self.element == DOUBLE else self.builder.icmp_signed
        return self.holding(emit(symbol, self.value, self.like(other).value))

    return apply


@dataclass(frozen=True, eq=False)
class Lanes:
    """Doubles, integers or flags. A comparison with NaN is false."""

    builder: Any
    value: Any

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __truediv__, __rtruediv__ = _operator("fdiv", "sdiv"), _operator("fdiv", "sdiv", True)
    __and__, __or__, __xor__ = (_operator(None, name) for name in ("and_", "or_", "xor"))
    __lshift__, __rshift__ = _operator(None, "shl"), _operator(None, "lshr")
    __lt__, __le__, __gt__, __ge__, equals = map(_comparison, ("<", "<=", ">", ">=", "=="))

    def __neg__(self) -> "Lanes":
        return self.holding(self.builder.fneg(self.value))

    def __invert__(self) -> "Lanes":
        return self ^ 1

    def __abs__(self) -> "Lanes":
        return _intrinsic("fabs", self)

    @property
    def width(self) -> int | None:
        return self.value.type.count if isinstance(self.value.type, ir.VectorType) else None

    @property
    def element(self) -> Any:
        return self.value.type.element if self.width else self.value.type

    @property
    def bits(self) -> "Lanes":
        return self.cast("bitcast", WORD)

    @property
    def as_double(self) -> "Lanes":
        return self.cast("bitcast", DOUBLE)

    def holding(self, value: Any) -> "Lanes":
        return Lanes(self.builder, value)

    def cast(self, instruction: str, element: Any) -> "Lanes":
        emit = getattr(self.builder, instruction)
        return self.holding(emit(self.value, of_width(element, self.width)))

    def like(self, other: Operand, element: Any = None) -> "Lanes":
        """A number in every lane."""
        if isinstance(other, Lanes):
            return other
        element = element or self.element
        value = element(float(other) if element == DOUBLE else other)
        if self.width:
            value = of_width(element, self.width)([value] * self.width)
        return self.holding(value)


def of_width(element: Any, width: int | None) -> Any:
    return ir.VectorType(element, width) if width else element


def declared(module: Any, name: str, kind: Any, arity: int) -> Any:
    """The function of that name, whose arguments and result are all of one type."""
    found = module.globals.get(name)
    return found or ir.Function(module, ir.FunctionType(kind, [kind] * arity), name)


def call(name: str, *operands: Operand) -> Lanes:
    first = next(operand for operand in operands if isinstance(operand, Lanes))
    function = declared(first.builder.module, name, first.value.type, len(operands))
    return first.holding(first.builder.call(function, [first.like(x).value for x in operands]))


def _intrinsic(name: str, *operands: Operand) -> Lanes:
    width = next(operand.width for operand in operands if isinstance(operand, Lanes))
    return call(f"llvm.{name}.{f'v{width}' if width else ''}f64", *operands)


def fma(a: Operand, b: Operand, c: Operand) -> Lanes:
    return _intrinsic("fma", a, b, c)


def sqrt(x: Lanes) -> Lanes:
    return _intrinsic("sqrt", x)


def rint(x: Lanes) -> Lanes:
    return _intrinsic("rint", x)


def copysign(size: Operand, sign: Lanes) -> Lanes:
    return _intrinsic("copysign", size, sign)


def where(condition: Lanes, chosen: Operand, other: Operand) -> Lanes:
    a, b = (condition.like(x, DOUBLE).value for x in (chosen, other))
    return condition.holding(condition.builder.select(condition.value, a, b))


def at_most(x: Lanes, limit: float) -> Lanes:
    """NaN stays NaN, as in `at_least`."""
    return where(x > limit, limit, x)


def at_least(x: Lanes, limit: float) -> Lanes:
    return where(x < limit, limit, x)


def seldom(condition: Lanes, chosen: Callable[[], Lanes], other: Lanes) -> Lanes:
    """`where`, but ``chosen`` is computed only if some lane needs it."""
    builder, anywhere = condition.builder, condition
    if condition.width:
        mask = condition.holding(builder.bitcast(condition.value, ir.IntType(condition.width)))
        anywhere = ~mask.equals(0)
    before = builder.block
    with builder.if_then(anywhere.value, likely=False):
        mixed, inside = where(condition, chosen(), other), builder.block
    result = builder.phi(other.value.type)
    result.add_incoming(other.value, before)
    result.add_incoming(mixed.value, inside)
    return other.holding(result)


def lane_by_lane(function: Callable[..., Lanes], *operands: Lanes) -> Lanes:
    first = operands[0]
    if not first.width:
        return function(*operands)
    builder, result = first.builder, first.value
    for lane in map(WORD, range(first.width)):
        value = function(*(x.holding(builder.extract_element(x.value, lane)) for x in operands))
        result = builder.insert_element(result, value.value, lane)
    return first.holding(result)


def polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Horner's rule for the first two terms, which set the error, and Estrin's for the rest."""
    terms: list[Operand] = list(coefficients[2:])
    power = x
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [*(fma(high, power, low) for low, high in pairs), *terms[len(terms) // 2 * 2 :]]
        power = power * power
    return fma(fma(terms[0], x, coefficients[1]), x, coefficients[0])


def exact_sum(a: Lanes, b: Operand) -> Pair:
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


def ordered_sum(larger: Operand, smaller: Lanes) -> Pair:
    """`exact_sum`, if the first is zero or has no smaller an exponent."""
    total = larger + smaller
    return total, (larger - total) + smaller


def exact_product(a: Lanes, b: Operand) -> Pair:
    product = a * b
    return product, fma(a, b, -product)


def pair_product(a: Pair, b: tuple[Operand, Operand]) -> Pair:
    product, error = exact_product(a[0], b[0])
    return product, fma(a[0], b[1], fma(a[1], b[0], error))
