"""Any callable of the user's, as a function that Numba can compile."""

import dis
import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target
from numba.extending import is_jitted
from numba.np.ufunc.dufunc import DUFunc

from stocsim import _checks
from stocsim.runtime._compiled._pipeline import PartCompiler

_OPTIONS = {
    "error_model": "numpy",
    "boundscheck": True,
    "forceinline": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": PartCompiler,
}
_KEPT_OPTIONS = ("fastmath", "error_model")  # those that change results


def jitted(function: Callable[..., Any], point: Sequence[Any]) -> Any:
    """A Numba function of arguments like those of ``point``, already compiled for them."""
    given = tuple(map(numba.typeof, point))
    with global_compiler_lock:
        cpu_target.target_context.refresh()
        cpu_target.typing_context.refresh()
        dispatcher = _Translator().function(function, given)
        dispatcher.compile(given)
    return dispatcher


@dataclass
class _Source:
    """The Python function behind a callable, and what its author declared to Numba.

    It is compiled anew, since a cfunc or a ufunc would swallow its exceptions.
    """

    function: Any
    options: dict[str, Any] = field(default_factory=dict)
    signatures: Sequence[Any] = ()

    @classmethod
    def of(cls, function: Any) -> "_Source":
        if isinstance(function, CFunc):
            maker, signatures = function._compiler, [function._sig]
        elif isinstance(function, DUFunc):
            maker = function._dispatcher
            signatures = [c.signature for c in maker.overloads.values() if function._frozen]
        elif is_jitted(function):
            maker = function
            signatures = [] if function._can_compile else function.nopython_signatures
        else:
            return cls(function)
        kept = {key: value for key, value in maker.targetoptions.items() if key in _KEPT_OPTIONS}
        return cls(maker.py_func, kept | {"locals": dict(maker.locals)}, signatures)


@dataclass(frozen=True)
class _Argument:
    """One that the caller supplies, as opposed to a constant."""

    name: str
    kind: Any = None  # its Numba type, if known
    default: Any = inspect.Parameter.empty


class _Translator:
    """Numba takes only plain functions, and from their surroundings only what it has a type for.

    So bound arguments become constants of a small wrapper, an object becomes a module with its
    attributes, and the Python functions that a function calls, itself included, are compiled too.
    """

    def __init__(self) -> None:
        self._done: dict[int, tuple[Any, Any]] = {}  # by id, with the original to keep it alive

    def function(self, function: Any, given: tuple[Any, ...] | None = None) -> Any:
        """For arguments of the ``given`` types, or for whatever compiled code passes."""
        inner, args, keywords = self._unwrap(function)
        source = _Source.of(inner)
        supplied = [_Argument(f"a{i}", kind) for i, kind in enumerate(given or ())]
        is_python = inspect.isfunction(source.function)
        if is_python and (source.function is not inner or _type_of(inner) is None):
            values = _in_order(source.function, [*args, *supplied], keywords, given is not None)
            keywords = {}
        elif given is None:
            return inner if not (args or keywords) else function
        else:
            source, values = _Source(None), [*args, *supplied]
        free = [value for value in values if isinstance(value, _Argument)]
        if len(free) == len(values) and source.function is inner:
            return self._copy(source)
        values = [self._constant(value) for value in values]
        keywords = {name: self._constant(value) for name, value in keywords.items()}
        length = None
        if isinstance(inner, DUFunc):  # which maps over vectors
            length = next((v.name for v in free if isinstance(v.kind, types.Array)), None)
        if source.function is not None:
            kinds = [v.kind if isinstance(v, _Argument) else _type_of(v) for v in values]
            kinds = [getattr(kind, "dtype", kind) if length else kind for kind in kinds]
            inner = self._copy(source, kinds if given is not None else None)
        return _wrapper(inner, values, keywords, length)

    def _unwrap(self, function: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any]]:
        args: tuple[Any, ...] = ()
        keywords: dict[str, Any] = {}
        while True:
            if isinstance(function, functools.partial):
                args, keywords = (*function.args, *args), function.keywords | keywords
                function = function.func
            elif isinstance(function, MethodType):
                owner, function = function.__self__, function.__func__
                args = (self._stand_in(owner), *args)
                if hasattr(owner, "_numba_type_"):  # a jitclass
                    function = owner._numba_type_.jit_methods[function.__name__]
            elif type(function).__module__ == "stocsim" and hasattr(function, "__wrapped__"):
                function = function.__wrapped__
            elif inspect.isfunction(call := type(function).__call__) and not _is_numbas(function):
                function = MethodType(call, function)
            else:
                return function, args, keywords

    def _copy(self, source: _Source, kinds: list[Any] | None = None) -> Any:
        """With surroundings of its own, and with keyword-only parameters as ordinary ones."""
        function, code = source.function, source.function.__code__
        if id(function) in self._done and not (source.options or source.signatures):
            return self._done[id(function)][1]
        defaults = function.__defaults__
        if code.co_kwonlyargcount and not code.co_flags & inspect.CO_VARARGS:
            count = code.co_argcount + code.co_kwonlyargcount
            code = code.replace(co_argcount=count, co_kwonlyargcount=0)
            defaults = _trailing_defaults(function)
        scope, cells = dict(function.__globals__), tuple(CellType() for _ in code.co_freevars)
        copy = FunctionType(code, scope, function.__name__, defaults, cells)
        dispatcher = numba.njit(**(_OPTIONS | source.options))(copy)
        self._done[id(function)] = function, dispatcher
        # A block in object mode needs the Python objects themselves.
        translate = (lambda value: value) if "objmode" in code.co_names else self._surrounding
        for name in scope.keys() & set(_global_names(code)):
            scope[name] = translate(scope[name])
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = translate(original.cell_contents)
        if source.signatures and kinds is not None:
            _declare(dispatcher, source.signatures, kinds)
        return dispatcher

    def _surrounding(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self._constant, value))
        kind = _type_of(value)
        if isinstance(kind, types.ClassInstanceType):
            return self._stand_in(value)
        if kind is not None or isinstance(value, type | np.ndarray):
            return value
        if not callable(value):
            return value if type(value).__module__ == "builtins" else self._stand_in(value)
        if id(value) not in self._done:
            self._done[id(value)] = value, self.function(value)
        return self._done[id(value)][1]

    def _constant(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            value = value.copy(order="A")
            value.flags.writeable = False  # Numba would write to constant memory
        return value if isinstance(value, _Argument) else self._surrounding(value)

    def _stand_in(self, owner: Any) -> ModuleType:
        """Numba reads the attributes of a module while it compiles, and freezes them."""
        module = ModuleType(type(owner).__name__)
        key = -id(owner)  # apart from its translation as a callable
        if key in self._done:
            return self._done[key][1]  # type: ignore[no-any-return]

        def read(name: str) -> Any:
            if name.startswith(("__", "_numba_type_")):
                raise AttributeError(name)
            setattr(module, name, self._constant(getattr(owner, name)))
            return getattr(module, name)

        vars(module)["__getattr__"] = read
        self._done[key] = owner, module
        return module


def _type_of(value: Any) -> Any:
    """None if Numba has no type for it."""
    try:
        return cpu_target.typing_context.resolve_value_type(value)
    except (ValueError, NumbaError):
        return None


def _is_numbas(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "numba"


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _global_names(inner)


def _trailing_defaults(function: Any) -> tuple[Any, ...]:
    defaults: list[Any] = []
    for parameter in inspect.signature(function, follow_wrapped=False).parameters.values():
        defaults = [] if parameter.default is parameter.empty else [*defaults, parameter.default]
    return tuple(defaults)


def _in_order(
    function: Any, args: list[Any], keywords: dict[str, Any], is_complete: bool
) -> list[Any]:
    """A value for each parameter. Unless the call is complete, the caller supplies the rest."""
    signature = inspect.signature(function, follow_wrapped=False)
    bound = (signature.bind if is_complete else signature.bind_partial)(*args, **keywords)
    if is_complete:
        bound.apply_defaults()
    values = []
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.VAR_POSITIONAL:
            values += bound.arguments.get(name, ())
        else:
            values.append(bound.arguments.get(name, _Argument(name, None, parameter.default)))
    return values


def _declare(dispatcher: Any, signatures: Sequence[Any], kinds: list[Any]) -> None:
    """Compile for the signature that a call from Python would choose, and for no other."""

    def admitting(declared: Any, kind: Any) -> Any:
        is_constant = isinstance(kind, types.Array) and not kind.mutable
        if is_constant and isinstance(declared, types.Array):
            return declared.copy(readonly=True)
        return kind if isinstance(declared, types.Omitted) else declared

    cases = [
        signature.return_type(*map(admitting, signature.args, kinds))
        for signature in signatures
        if len(signature.args) == len(kinds)
    ]
    chosen = cpu_target.typing_context.resolve_overload(dispatcher, cases, kinds, {})
    if chosen is None:
        _checks.warn(
            f"the signature of {dispatcher.__name__}, {signatures[0]}, does not take "
            f"({', '.join(map(str, kinds))}), so ss.compiled ignores it; declare it for one point",
            RuntimeWarning,
        )
    else:
        dispatcher.compile(chosen)
        dispatcher.disable_compile()


def _wrapper(inner: Any, values: list[Any], keywords: dict[str, Any], length: str | None) -> Any:
    """Call ``inner``; for each coordinate, if ``length`` names a vector."""
    scope: dict[str, Any] = {"_inner": inner, "_np": np, "__name__": __name__}
    parameters, arguments = [], []
    for i, value in enumerate(values):
        if not isinstance(value, _Argument):
            scope[name := f"_c{i}"] = value
            is_vector = isinstance(value, np.ndarray) and value.ndim > 0
        elif value.default is inspect.Parameter.empty:
            parameters.append(name := value.name)
            is_vector = isinstance(value.kind, types.Array)
        else:
            scope[f"_c{i}"], name, is_vector = value.default, value.name, False
            parameters.append(f"{name}=_c{i}")
        arguments.append(f"{name}[_j]" if length and is_vector else name)
    for name, value in keywords.items():
        scope[f"_k{name}"] = value
        arguments.append(f"{name}=_k{name}")
    call = f"_inner({', '.join(arguments)})"
    if length:
        call = f"_np.array([{call} for _j in range(len({length}))])"
    exec(f"def model({', '.join(parameters)}): return {call}", scope)
    return numba.njit(**_OPTIONS)(scope["model"])
