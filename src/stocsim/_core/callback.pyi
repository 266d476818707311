from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from stocsim._core.watch import Watch
from stocsim._typing import Floats, Shape

class CallFailed(Exception): ...

class Callback:
    role: Any
    shape: Shape | None
    capacity: int
    most_failures: float  # only in a role that may fail
    def __init__(self, function: Any, role: Any, capacity: int, watch: Watch) -> None: ...
    def __call__(self, *arrays: ArrayLike) -> Floats: ...
    def brief_code(self, m: int) -> tuple[int, int] | None: ...
    def error_at(self, row: int) -> Exception: ...

class ForwardingCallback(Callback):
    def settle(self, shape: Shape) -> None: ...

class PointCallback(Callback):
    made: int
    def each(self, batches: list[Floats], results: list[Any], most_failures: float) -> None: ...

class BatchCallback(Callback): ...
class NativeCallback(Callback): ...

class TappedCallback(Callback):
    def __init__(
        self, inner: Callback, listener: Callable[[list[Floats], Floats, float], bool]
    ) -> None: ...
