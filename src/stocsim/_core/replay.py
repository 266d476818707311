"""Computing as 0.1.0 did, for as long as it takes to recognise one of its checkpoints.

Such a file shows what problem it holds only by the bits of a replay. Compiled models then took
``exp`` and the like from the C library, and the Generator left more laws to NumPy.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

AS_RELEASED = ContextVar("as_released", default=False)


@contextlib.contextmanager
def as_released() -> Iterator[None]:
    """In this thread only."""
    token = AS_RELEASED.set(True)
    try:
        yield
    finally:
        AS_RELEASED.reset(token)
