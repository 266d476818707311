"""What counts as a law, and the one form in which estimators see it."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from stocsim import _checks
from stocsim._core.variates.sampler import PythonSampler, Sampler
from stocsim._typing import Floats, RngLike, Shape
from stocsim.distributions._roots import LARGEST, first_reaching
from stocsim.generator import Generator, as_generator

MAX_DIM = 100_000

# The ends of the open unit interval, for probabilities that go through a quantile function.
TINY, ALMOST_ONE = 1e-305, 1 - 2**-53
# How many standard deviations a probability resolves: near 0, and near 1.
REACH_OF_TAILS, REACH_OF_ICDF = 37.0, 7.0


@runtime_checkable
class Law(Protocol):
    """Anything that can be sampled.

    Methods that need more also look for ``logpdf(x)`` and for ``icdf(u)``, which maps uniforms
    of the same shape as the points to points. SciPy distributions and lists of laws
    (independent coordinates) are accepted wherever a law is.
    """

    def sample(self, size: int, *, rng: np.random.Generator) -> ArrayLike:
        """Return shape ``(size,)`` or ``(size, d)``, drawing only from the Generator ``rng``."""


class _Samples(Protocol):
    def sample(self, size: Any, /, *, rng: Any) -> Any: ...


class _HasVariates(Protocol):
    def rvs(self, *args: Any, **kwargs: Any) -> Any: ...


class Distribution(_HasVariates, Protocol):
    """One of SciPy's, with all its methods."""

    def __getattr__(self, name: str, /) -> Any: ...


class _Resamples(Protocol):
    """SciPy's ``gaussian_kde``."""

    def resample(self, size: Any = ..., seed: Any = ...) -> Any: ...
    def logpdf(self, x: Any, /) -> Any: ...


class _OpenTurns(Protocol):
    def computeQuantile(self, *args: Any) -> Any: ...


class LawList(Protocol):
    """A list or tuple of laws and constants. Unlike a Sequence, a string is not one."""

    def __getitem__(self, index: int, /) -> "LawPart": ...
    def __len__(self) -> int: ...
    def __reversed__(self) -> Iterator[Any]: ...
    def __contains__(self, item: object, /) -> bool: ...


LawLike: TypeAlias = (
    Law | _Samples | _HasVariates | _Resamples | _OpenTurns | LawList | Mapping[str, "LawPart"]
)
# An entry of a list or a dict, where a number or a vector of them is a constant.
LawPart: TypeAlias = LawLike | float | np.integer | np.floating | NDArray[np.number]


class BaseLaw:
    """A law with a known point shape, whose methods take and return clean float64 batches.

    A subclass sets ``shape``, and overrides `_draw` or, to run without the GIL, `_make_sampler`.
    It may define ``logpdf``, ``cdf`` and ``icdf`` and, if its points are numbers, ``sf`` and
    ``isf``.
    """

    shape: Shape
    _inputs: Any = None  # the `Inputs` of a law whose coordinates have names
    _has_table = False  # whether its quantiles come from one

    def sample(self, size: int, rng: RngLike = None) -> Floats:
        """Draw ``size`` points: shape ``(size,)`` or ``(size, d)``."""
        return self._draw(_checks.count(size, "size", least=0, most=2**31 - 16), as_generator(rng))

    def _supports(self, method: str) -> bool:
        """Whether an optional method, such as "logpdf" or "icdf", can be called."""
        return hasattr(self, method)

    @property
    def _width(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def _normal_reach(self) -> float:
        """The ``abs(z)`` up to which `_from_normals` is accurate; 0 if it is not supported.

        Beyond it the points stay in the support, but no longer move outwards as they should.
        """
        if not self._supports("icdf"):
            return 0.0
        return REACH_OF_TAILS if not self.shape and self._supports("isf") else REACH_OF_ICDF

    def _from_normals(self, z: Floats) -> Floats:
        """Map independent standard normals, of the points' shape, to points of this law."""
        return self._from_tails(special.ndtr(z), special.ndtr(-z))

    def _from_tails(self, below: Floats, above: Floats) -> Floats:
        """``icdf(below)``, given also ``above = 1 - below``, which keeps its digits near 0."""
        law: Any = self
        below = np.clip(below, TINY, ALMOST_ONE)
        if self.shape or not self._supports("isf"):
            return law.icdf(below)
        x, upper, above = np.empty(len(below)), above < below, np.maximum(above, TINY)
        if not upper.all():
            x[~upper] = law.icdf(below[~upper])
        if upper.any():
            with np.errstate(all="ignore"):
                x[upper] = law.isf(above[upper])
        # Some of SciPy's laws compute isf(q) as ppf(1 - q), though their sf is accurate.
        if (lost := upper & ~np.isfinite(x)).any():
            x[lost] = law.icdf(below[lost])
            if self._supports("sf") and (lost := lost & np.isfinite(x)).any():
                x[lost] = self._invert_sf(above[lost], float(law.icdf(np.array([0.5]))[0]))
        return x

    def _invert_sf(self, above: Floats, median: float) -> Floats:
        law: Any = self
        step, least = 1.0, above.min()
        with np.errstate(all="ignore"):
            while step < LARGEST / 8 and law.sf(np.array([median + step]))[0] > least:
                step *= 4
            return first_reaching(lambda x: -law.sf(x), -above, median, median + step)

    def _draw(self, m: int, rng: Generator) -> Floats:
        return self._sampler.draw(rng, m, self.shape)

    def _make_sampler(self) -> Sampler:
        return PythonSampler(self._draw, self._width)

    @functools.cached_property
    def _sampler(self) -> Sampler:
        return self._make_sampler()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sampler"}


# What other subpackages may ask of a law. These are functions, since the public laws derive from
# BaseLaw, and a method without an underscore would be part of their API.


def width_of(law: BaseLaw) -> int:
    """The number of coordinates of a point."""
    return law._width


def supports(law: BaseLaw, method: str) -> bool:
    return law._supports(method)


def draw_from(law: BaseLaw, m: int, rng: Generator) -> Floats:
    return law._draw(m, rng)


def sampler_of(law: BaseLaw) -> Sampler:
    """The law in the form that compiled loops draw from."""
    return law._sampler


def normal_reach(law: BaseLaw) -> float:
    return law._normal_reach


def from_tails(law: BaseLaw, below: Floats, above: Floats) -> Floats:
    return law._from_tails(below, above)


def uses_table(law: Any) -> bool:
    """Whether some quantiles within a law come from a table, so that a seed may give it other
    draws than in 0.1.0."""
    if isinstance(law, list | tuple):
        return any(map(uses_table, law))
    return isinstance(law, BaseLaw) and (law._has_table or uses_table([*vars(law).values()]))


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
