"""The three forms of a user's model, and their binding to a block."""

import ctypes
import functools
import secrets
import threading
import time
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from types import MethodType
from typing import Any, NoReturn, Protocol, TypeAlias

from scipy import LowLevelCallable

from stocsim import _checks, _extras
from stocsim._core.callback import BatchCallback, Callback, NativeCallback, PointCallback
from stocsim._core.replay import AS_RELEASED
from stocsim._core.watch import Stopped, Watch
from stocsim._formats import check_format
from stocsim._identity import Probe
from stocsim._typing import Floats, Shape
from stocsim.runtime._failures import BisectingCallback, ListedCallback, Results
from stocsim.runtime._roles import MAX_OUTPUTS, Point, Role
from stocsim.runtime._stopping import MAX_WORK

BATCH_SIGNATURE = "int (int, int, double **, int, double **, void *)"

Function: TypeAlias = Callable[..., Any]

# Set in a worker process while it reports on the calls of its models.
TAP: ContextVar[Callable[["Model", Callback], Callback] | None] = ContextVar("tap", default=None)
# Set while a block runs whose calls of `pointwise` models are counted, spread or saved. It gives
# what maps a model's batches to their results, or None if the model's own callback is to.
Route: TypeAlias = Callable[["Model", PointCallback, Watch], Callable[..., Results] | None]
ROUTE: ContextVar[Route | None] = ContextVar("route", default=None)


class NativeCode(Protocol):
    """Machine code with the batch signature."""

    address: int
    user_data: int
    shape: Shape

    def fail(self, status: int, role: Role, points: list[Point]) -> NoReturn:
        """Raise the error behind the non-zero status of a call on these points."""


# By the shapes of the arguments, and by whether the code is that of 0.1.0.
_Codes: TypeAlias = dict[tuple[tuple[Shape, ...], bool], NativeCode]


class pointwise:
    """Mark a Python function as taking one point at a time, not a batch.

    For slow black boxes. A point is a float or a 1-D array; the function returns a number or a
    sequence of numbers. The wrapper can be used as a decorator, and called like the function.
    Its calls are shared out among the ``workers``, and a checkpoint saves each as it finishes.

    Parameters
    ----------
    fn : callable
    block_size : int, optional
        About the most points in a block of `expectation` or `integrate`, which otherwise grow
        with the run. A tolerance is checked after each block, so small ones overshoot it less,
        but keep fewer workers busy. Unlike ``workers``, it changes the points that a seed gives.
    """

    __module__ = "stocsim"

    def __init__(self, fn: Function, block_size: int | None = None) -> None:
        functools.update_wrapper(self, check_model(fn, "fn"), updated=())
        self._function = fn
        self._block_size = None if block_size is None else _checks.count(block_size, "block_size")

    def __reduce__(self) -> Any:
        return pointwise, (self._function, self._block_size)

    def __call__(self, /, *args: Any, **keywords: Any) -> Any:
        return self._function(*args, **keywords)

    def __repr__(self) -> str:
        return f"pointwise({self._function!r})"


class compiled:
    """Compile a function of one point into a batch loop that runs without the GIL.

    Parameters
    ----------
    fn : callable or scipy.LowLevelCallable
        Code that Numba can compile (extra ``jit``): a function, partial, bound method, callable
        object, ufunc or cfunc. A point is a float or a 1-D array; it returns a number, a tuple
        or, more slowly, an array. Global variables, attributes and bound arguments are frozen at
        first use, indices are checked, and division by zero gives an infinity, as in NumPy.
        A signature declared to Numba is kept.

        Or machine code with the signature
        ``int f(int m, int d, double **x, int k, double **out, void *user_data)``.
        For each point ``i < m`` it reads ``x[0][i] ... x[d-1][i]``, the coordinates of all its
        arguments in turn, and writes ``out[0][i] ... out[k-1][i]``. It returns 0, or any other
        value to stop the run. Several threads may call it at once.
    outputs : int, optional
        The ``k`` of a LowLevelCallable that returns a vector, where the context does not fix it.
    """

    __module__ = "stocsim"

    def __init__(self, fn: Function | LowLevelCallable, *, outputs: int | None = None) -> None:
        if isinstance(fn, compiled):
            fn, outputs = fn._function, fn._outputs if outputs is None else outputs
        if isinstance(fn, pointwise):
            fn = fn._function
        if isinstance(fn, LowLevelCallable):
            if fn.signature.replace(" ", "") != BATCH_SIGNATURE.replace(" ", ""):
                raise ValueError(f"fn has signature {fn.signature!r}, not {BATCH_SIGNATURE!r}")
            if outputs is not None:
                outputs = _checks.count(outputs, "outputs", most=MAX_OUTPUTS)
        elif outputs is not None:
            raise ValueError("outputs applies only to a scipy.LowLevelCallable")
        else:
            functools.update_wrapper(self, check_model(fn, "fn"), updated=())
            _extras.require("numba", "jit", "ss.compiled")
        self._function: Any = fn
        self._outputs: int | None = outputs
        self._codes: _Codes = {}
        self._lock = threading.Lock()
        self._token = secrets.token_hex(16)

    def __call__(self, /, *args: Any, **keywords: Any) -> Any:
        if isinstance(self._function, LowLevelCallable):
            raise TypeError("a LowLevelCallable cannot be called from Python")
        return self._function(*args, **keywords)

    def __repr__(self) -> str:
        return f"compiled({self._function!r})"

    def __reduce__(self) -> Any:
        remake = functools.partial(compiled, outputs=self._outputs)
        return remake, (self._function,), {"format": 1, "token": self._token}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        check_format(stored, "compiled model", 1)
        self._token = stored["token"]
        self._codes, self._lock = _codes_of(self._token)

    def _native(self, role: Role, first: Point) -> NativeCode:
        if isinstance(self._function, LowLevelCallable):
            shape = (self._outputs,) if self._outputs else role.output or ()
            return _ForeignCode(self._function, shape)
        from stocsim.runtime._compiled._jit import JitCode

        with self._lock:
            if (key := (role.inputs, AS_RELEASED.get())) not in self._codes:
                self._codes[key] = JitCode(self._function, role, first)
            return self._codes[key]


@functools.lru_cache(maxsize=64)
def _codes_of(token: str) -> tuple[_Codes, threading.Lock]:
    """Shared by the copies of one model that reach a process, so that it compiles there once."""
    return {}, threading.Lock()


class _ForeignCode:
    def __init__(self, function: LowLevelCallable, shape: Shape) -> None:
        capsule = tuple.__getitem__(function, 0)
        pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        context = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)
        name = function.signature.encode()
        self.address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name)
        self.user_data = context(("PyCapsule_GetContext", ctypes.pythonapi))(capsule) or 0
        self.shape = shape

    def fail(self, status: int, role: Role, points: list[Point]) -> NoReturn:
        raise RuntimeError(
            f"{role.name} returned status {status} for a batch of {len(points)} point(s) that "
            f"starts with {role.call(points[0])}"
        )


def check_model(function: Any, name: str) -> Function:
    if isinstance(function, LowLevelCallable):
        raise TypeError(f"{name} is a LowLevelCallable: wrap it in ss.compiled")
    if not callable(function):
        raise TypeError(f"{name} must be callable, got {function!r}")
    return function  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Model:
    """A user's function, in any form, with its role. Blocks share it and bind their own."""

    function: Function
    role: Role

    def __post_init__(self) -> None:
        check_model(self.function, self.role.name)
        is_wrapped = isinstance(self.function, pointwise | compiled)
        inner = self.function._function if is_wrapped else self.function  # type: ignore[attr-defined]
        if isinstance(show := getattr(inner, "_show_call", None), MethodType):  # see `on_points`
            object.__setattr__(self, "role", replace(self.role, show=show))

    @property
    def is_slow(self) -> bool:
        """Whether each point costs a Python call, which calls for lower default caps."""
        return isinstance(self.function, pointwise)

    @property
    def largest_block(self) -> int:
        """The most points that the user allows in a block."""
        return (isinstance(self.function, pointwise) and self.function._block_size) or MAX_WORK

    def probe(self, arguments: Callable[[], Sequence[Floats]] | None = None) -> Probe:
        """For the description of a problem. A slow function is tried on two points at most."""

        def call(*batches: Floats) -> Floats:
            return self.bind(len(batches[0]), Watch())(*batches)

        return Probe(call, arguments, 2, self) if self.is_slow else Probe(call, arguments)

    def bind(self, capacity: int, watch: Watch) -> Callback:
        """A callback for batches of up to ``capacity`` points."""
        callback, tap = self._callback(capacity, watch), TAP.get()
        if isinstance(callback, PointCallback):
            results_of = route(self, callback, watch) if (route := ROUTE.get()) else None
            if results_of or self.role.may_fail:
                results_of = results_of or functools.partial(call_each, callback)
                return ListedCallback(results_of, self.role, capacity, watch)
        callback = callback if tap is None else tap(self, callback)
        return BisectingCallback(callback, watch) if self.role.may_fail else callback

    def _callback(self, capacity: int, watch: Watch) -> Callback:
        if isinstance(self.function, compiled):
            return NativeCallback(self.function, self.role, capacity, watch)
        if isinstance(self.function, pointwise):
            return PointCallback(self.function._function, self.role, capacity, watch)
        return BatchCallback(self.function, self.role, capacity, watch)


def scalar_path_loop(drift: Model | None, sigma: Model | None, is_heun: bool, x: float) -> Any:
    """The compiled time loop of a diffusion; None unless Numba has made each of its models.

    They must already have been called, which x would otherwise be for.
    """
    codes: list[Any] = []
    for model in drift, sigma:
        if model and not (isinstance(model.function, compiled) and model.role.inputs == ((),)):
            return None
        codes.append(model and model.function._native(model.role, [x]))  # type: ignore[attr-defined]
    if not all(getattr(code, "gives_number", code is None) for code in codes) or not any(codes):
        return None
    from stocsim.runtime._compiled._path_loop import path_loop

    return path_loop(codes[0], codes[1], is_heun)


def call_each(callback: PointCallback, batches: list[Floats], most_failures: float) -> Results:
    results: Results = []
    callback.each(batches, results, most_failures)
    return results


@dataclass
class Made:
    """Of a few calls of a `pointwise` model: the finished ones, and what ended the rest."""

    results: Results = field(default_factory=list)
    error: Any = None
    stopped_by: str | None = None
    seconds: float = 0.0

    def convert_errors(self, kind: type, convert: Callable[[Any], Any]) -> None:
        """For the way home from another process."""
        self.error = convert(self.error) if isinstance(self.error, kind) else self.error
        self.results = [convert(r) if isinstance(r, kind) else r for r in self.results]


def make_calls(model: Model, batches: list[Floats], most_failures: float, watch: Watch) -> Made:
    made, began = Made(), time.perf_counter()
    callback = PointCallback(model.function._function, model.role, 1, watch)  # type: ignore[attr-defined]
    try:
        callback.each(batches, made.results, most_failures)
    except Stopped as stop:
        made.stopped_by = stop.args[0]
    except BaseException as error:
        made.error = error
    made.seconds = time.perf_counter() - began
    return made


def batch_size(width: int) -> int:
    """Points per batch, so that a batch of this many coordinates stays in cache.

    It decides the order of draws, so changing it changes the answer a seed gives.
    """
    return min(8192, max(128, 2**15 >> (width - 1).bit_length()))
