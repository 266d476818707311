"""What counts as a law, and the one form in which estimators see it."""

import functools
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._core.sampler import PythonSampler, Sampler
from stocsim._typing import Floats, RngLike, Shape
from stocsim.generator import Generator, as_generator

MAX_DIM = 100_000


@runtime_checkable
class Law(Protocol):
    """Anything that can be sampled.

    Methods that need more also look for ``logpdf(x)`` and for ``icdf(u)``, which maps uniforms
    of the same shape as the points to points. SciPy distributions and lists of laws
    (independent coordinates) are accepted wherever a law is.
    """

    def sample(self, size: int, *, rng: Any) -> ArrayLike:
        """Return shape ``(size,)`` or ``(size, d)``, drawing only from the Generator ``rng``."""


class BaseLaw:
    """A law with a known point shape, whose methods take and return clean float64 batches.

    A subclass sets ``shape``, and overrides `_draw` or, to run without the GIL, `_make_sampler`.
    It may define ``logpdf`` and ``icdf``.
    """

    shape: Shape

    def sample(self, size: int, rng: RngLike = None) -> Floats:
        """Draw ``size`` points: shape ``(size,)`` or ``(size, d)``."""
        return self._draw(_checks.count(size, "size", least=0, most=2**31 - 16), as_generator(rng))

    def _supports(self, method: str) -> bool:
        """Whether an optional method, such as "logpdf" or "icdf", can be called."""
        return hasattr(self, method)

    @property
    def _width(self) -> int:
        return self.shape[0] if self.shape else 1

    def _draw(self, m: int, rng: Generator) -> Floats:
        return self._sampler.draw(rng, m, self.shape)

    def _make_sampler(self) -> Sampler:
        return PythonSampler(self._draw, self._width)

    @functools.cached_property
    def _sampler(self) -> Sampler:
        return self._make_sampler()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sampler"}


def check_dimension(dim: int, name: str) -> int:
    if not 0 < dim <= MAX_DIM:
        raise ValueError(f"{name} must have 1 to {MAX_DIM:,} coordinates, got {dim:,}")
    return dim


def check_draws(draws: Any, m: int, shape: Shape, name: str) -> Floats:
    """The sample of a law that stocsim did not write, as a clean batch."""
    points = np.asarray(draws)
    if points.dtype.kind not in "biuf":
        raise TypeError(f"{name} must give real numbers, got dtype {points.dtype}")
    if points.shape != (m, *shape):
        raise ValueError(f"{name} gave shape {points.shape} instead of {(m, *shape)}")
    if np.isnan(points).any():
        raise ValueError(f"{name} gave NaN; check its parameters")
    return points.astype(np.float64, copy=False)
