"""The steps of the loop over points that Python cannot express to Numba."""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stocsim.runtime._compiled._flattening import RESULT


def _on_stack(builder: Any, element: Any, count: int) -> Any:
    with builder.goto_entry_block():
        return cgutils.gep_inbounds(builder, builder.alloca(ir.ArrayType(element, count)), 0, 0)


@intrinsic(prefer_literal=True)
def stack_doubles(context: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _on_stack(builder, ir.DoubleType(), count.literal_value)

    return types.CPointer(types.float64)(count), generate


@intrinsic(prefer_literal=True)
def stack_copy(context: Any, columns: Any, count: Any) -> Any:
    """Of the addresses of the columns, which LLVM then knows that no result overwrites."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        copy = _on_stack(builder, context.get_value_type(columns.dtype), count.literal_value)
        cgutils.raw_memcpy(builder, copy, args[0], args[1], context.address_size // 8)
        return copy

    return columns(columns, count), generate


@intrinsic
def put(context: Any, column: Any, i: Any, value: Any) -> Any:
    """``column[i] = value``, with a promise that no other point reads or writes that place."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        number = context.cast(builder, args[2], value, types.float64)
        store = builder.store(number, builder.gep(args[0], [args[1]]))
        store.set_metadata(RESULT, builder.module.add_metadata([]))

    return types.void(column, types.intp, value), generate


def attempt_of(code: Any) -> Any:
    """A compiled function, of a tuple of arguments, that gives (failed, result).

    ``try`` would keep its state in memory, which stops LLVM from vectorising the loop around it.
    """
    result = code.signature.return_type
    outcome = types.Tuple(
        [types.boolean, result.type if isinstance(result, types.Optional) else result]
    )

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, args[0]), signature.args[0], strict=True)
        values = [
            context.cast(builder, value, kind, wanted)
            for (value, kind), wanted in zip(given, code.signature.args, strict=True)
        ]
        context.add_linking_libs([code.library])
        status, y = context.call_internal_no_propagate(builder, code.fndesc, code.signature, values)
        failed = builder.or_(status.is_error, status.is_none)
        return context.make_tuple(builder, outcome, [failed, y])  # y is all zeros if it failed

    return intrinsic(lambda context, arguments: (outcome(arguments), generate))
