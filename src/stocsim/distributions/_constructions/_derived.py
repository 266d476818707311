"""Laws made from other laws: mixtures and transforms."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stocsim._labels import labels_of
from stocsim._typing import Floats
from stocsim.distributions._base import REACH_OF_ICDF, LawLike, LawPart, check_dimension
from stocsim.distributions._construction import (
    Construction,
    is_discrete,
    just_below,
    read_list,
    read_weights,
    shared_methods,
    survival,
)
from stocsim.distributions._constructions._finite import Table
from stocsim.distributions._functions import BatchFunction, Function, optional, show
from stocsim.distributions._named import alike, as_named_law, taking
from stocsim.distributions._quantile_table import Quantile, QuantileTable, StepTable
from stocsim.distributions._roots import LARGEST, first_reaching
from stocsim.generator import Generator, default_rng


class Mixture(Construction):
    """Pick a component at random, then draw from it.

    It has ``cdf`` if the components do, and ``logpdf`` if they do and are all discrete or all
    continuous. For numbers, ``icdf`` is the generalised inverse of ``cdf``. It is found by
    bisection and tabulated, with a relative error below 1e-10 in the chance of the nearer tail.

    Parameters
    ----------
    components : sequence of laws
        With points of one shape. A number is a constant.
    weights : array_like, optional
        Non-negative, with any sum. Equal by default.

    Examples
    --------
    >>> import stocsim as ss
    >>> from scipy import stats
    >>> ss.distributions.Mixture([stats.uniform(0, 1), stats.uniform(5, 1)], [3, 1]).cdf(2)
    np.float64(0.75)
    """

    _why_undefined = (
        "every component needs one; logpdf also needs them all discrete or all continuous, and "
        "icdf needs numbers with a cdf"
    )

    def __init__(self, components: Sequence[LawPart], weights: ArrayLike | None = None) -> None:
        labels, components = labels_of(components), read_list(components, "components")
        weights = read_weights(weights, len(components), "weights", "components", labels)
        self._arguments = {"components": components, "weights": weights}
        laws, self._inputs = alike(components, "components")
        self.shape = laws[0].shape
        for i, law in enumerate(laws):
            if law.shape != self.shape:
                raise ValueError(
                    f"components must have points of one shape, but components[0] has "
                    f"{self.shape} and components[{i}] has {law.shape}"
                )
            if getattr(law, "_labelled", False):
                raise ValueError(f"components[{i}] has labels; put them all in one Finite law")
        self._laws: list[Any] = [law for law, w in zip(laws, weights, strict=True) if w > 0]
        self._table = Table(weights[weights > 0])
        kinds = {_kind(law) for law in self._laws}
        self.discrete = all(map(is_discrete, self._laws))
        shared = shared_methods(*self._laws)
        self._bracketed = "icdf" in shared
        defined = set(shared & {"cdf", "logpdf"} if len(kinds) == 1 else shared & {"cdf"})
        if "cdf" in shared and not self.shape:
            defined |= {"icdf", "sf", "isf"} if "sf" in shared else {"icdf", "sf"}
        self._defined = frozenset(defined)
        self._has_table = "icdf" in defined

    def _draw(self, m: int, rng: Generator) -> Floats:
        chosen = self._table.draw(m, rng).astype(np.min_scalar_type(len(self._laws)))
        order, counts = np.argsort(chosen, kind="stable"), np.bincount(chosen)
        out, start = np.empty((m, *self.shape), order="F"), 0
        for k in np.flatnonzero(counts):
            out[order[start : start + counts[k]]] = self._laws[k]._draw(int(counts[k]), rng)
            start += counts[k]
        return out

    @property
    def _normal_reach(self) -> float:
        return min(
            [super()._normal_reach] + [law._normal_reach or REACH_OF_ICDF for law in self._laws]
        )

    def _weighted(self) -> Any:
        return zip(self._table.probabilities, self._laws, strict=True)

    def _logpdf(self, x: Floats) -> Floats:
        total = np.full(len(x), -np.inf)
        for p, law in self._weighted():
            total = np.logaddexp(total, np.log(p) + law.logpdf(x))
        return total

    def _cdf(self, x: Floats) -> Any:
        return sum(p * law.cdf(x) for p, law in self._weighted())

    def _sf(self, x: Floats) -> Any:
        return sum(p * survival(law, x) for p, law in self._weighted())

    def _icdf(self, u: Floats) -> Floats:
        return self._quantiles(u, -1)

    def _isf(self, u: Floats) -> Floats:
        return self._quantiles(u, 1)

    @functools.cached_property
    def _quantiles(self) -> Quantile:
        table = QuantileTable(self._bisect)
        return StepTable.of(self._bisect, self._cdf, table) if self.discrete else table

    def _bisect(self, chance: Floats, sign: int) -> Floats:
        def function(x: Floats) -> Any:
            return -self._sf(x) if sign > 0 else self._cdf(x)

        level, (below, above) = -sign * chance, (chance, 1 - chance)[::-sign]
        if not self._bracketed:
            return first_reaching(function, level, -LARGEST, LARGEST)
        # A quantile of the mixture lies among the same quantiles of its components. One bracket
        # a batch keeps their slow quantile functions out of the loop.
        ends = [level.argmin(), level.argmax()]
        x = np.array([law._from_tails(below[ends], above[ends]) for law in self._laws])
        return first_reaching(function, level, *np.clip([x.min(), x.max()], -LARGEST, LARGEST))


def _kind(law: Any) -> tuple[bool, ...]:
    """Which coordinates are discrete. Densities add up only if this agrees."""
    if parts := getattr(getattr(law, "_product", law), "parts", None):
        return tuple(flag for part in parts for flag in _kind(part))
    return (is_discrete(law),) * law._width


class Transformed(Construction):
    """The law of ``function(X)``, where X follows ``law``.

    Parameters
    ----------
    law : law
    function : callable
        Maps a batch of points to a batch of numbers or vectors, of any length.
    inverse : callable, optional
        The inverse of a one-to-one ``function``, which for numbers must be monotone. It gives
        a law of numbers its ``cdf`` and ``icdf``, and a discrete law its ``logpdf``.
    log_jacobian : callable, optional
        The log of the absolute derivative, or Jacobian determinant, of ``inverse``. It gives a
        continuous law its ``logpdf``.

    Notes
    -----
    From vectors to vectors of the same length, ``icdf`` is ``function(law.icdf(u))``.

    Examples
    --------
    >>> import numpy as np, stocsim as ss
    >>> from scipy import stats
    >>> ss.distributions.Transformed(stats.norm(), np.exp, inverse=np.log).cdf([-1, 1])
    array([0. , 0.5])
    """

    _why_undefined = "law needs one, and it takes inverse and, for a density, log_jacobian"

    def __init__(
        self,
        law: LawLike,
        function: Function,
        *,
        inverse: Function | None = None,
        log_jacobian: Function | None = None,
    ) -> None:
        self._arguments = {"law": law, "function": function}
        self._arguments |= {"inverse": inverse, "log_jacobian": log_jacobian}
        self._law: Any
        self._law, inputs = as_named_law(law, "law")
        if inputs and inverse is not None:
            raise ValueError("inverse cannot go with laws by name; give them as a list")
        function = taking(inputs, function, "function")
        # More points than coordinates, so that a function of one point cannot pass by accident.
        count = 257 if self._law._width != 257 else 256
        x = self._law._draw(count, default_rng(0))
        y = BatchFunction(function, "function", None)(x)
        self.shape, self.discrete = y.shape[1:], is_discrete(self._law)
        check_dimension(self._width, "the result of function")
        self._function = BatchFunction(function, "function", self.shape)
        self._inverse = optional(inverse, "inverse", self.shape)
        self._log_jacobian = optional(log_jacobian, "log_jacobian")

        available, same = shared_methods(self._law), self.shape == self._law.shape
        defined = set(available & {"icdf"} if same and self.shape else ())
        if inverse is None and log_jacobian is not None:
            raise ValueError("log_jacobian needs inverse")
        if inverse is not None:
            if not same:
                raise ValueError("inverse needs a function that keeps the shape of the points")
            self._scale = np.median(np.abs(y), axis=0)
            if (bad := ~self._preimage(y)[1]).mean() > 0.01:
                raise self._inverse.error(y, self._inverse(y), bad, "it must undo function")
            if self.discrete or log_jacobian is not None:
                defined |= available & {"logpdf"}
            if not self.shape:
                defined |= self._orient(x, y, available)
        self._defined = frozenset(defined)

    def _orient(self, x: Floats, y: Floats, available: frozenset[str]) -> set[str]:
        y = y[np.argsort(x)]
        self._rising, self._middle = bool(y[0] <= y[-1]), (np.sort(x)[len(y) // 2], y[len(y) // 2])
        back = np.diff(y) * (-1 if self._rising else 1)
        if (bad := back > 1e-9 * np.abs(y[1:])).any():
            near = show(np.sort(x)[bad.argmax()])
            raise ValueError(f"function must be monotone to have an inverse, but turns near {near}")
        defined = {"cdf", "sf"} if "cdf" in available else set()
        if "icdf" in available:
            defined |= {"icdf", "isf"} if "isf" in available or not self._rising else {"icdf"}
        return defined

    def _preimage(self, y: Floats) -> tuple[Floats, Any]:
        """The points that map to y, and which of them really do."""
        x = self._inverse.allowing_nan(y)
        x = np.where(np.isnan(x), np.inf, x)
        if self.discrete:  # rounding must not move a point off its atom
            whole = np.rint(x)
            x = np.where(self._function.allowing_nan(whole) == y, whole, x)
            if not self.shape and shared_methods(self._law) >= {"cdf", "icdf"}:
                off = np.flatnonzero(np.isfinite(x) & (x != whole))
                atom = self._law.icdf(self._law.cdf(x[off] + 1e-12 * (np.abs(x[off]) + 1e-3)))
                x[off] = np.where(self._function.allowing_nan(atom) == y[off], atom, x[off])
        with np.errstate(invalid="ignore"):
            error = np.abs(self._function.allowing_nan(x) - y)
            found = np.isfinite(x) & (error <= 1e-6 * np.abs(y) + 1e-12 * self._scale)
        return x, found.all(axis=1) if self.shape else found

    def _draw(self, m: int, rng: Generator) -> Floats:
        return self._function(self._law._draw(m, rng))

    def _logpdf(self, y: Floats) -> Floats:
        x, found = self._preimage(y)
        out = np.full(len(y), -np.inf)
        if found.any():
            out[found] = self._law.logpdf(x[found])
        if not self.discrete:
            found = out > -np.inf
            out[found] += self._log_jacobian(y[found])
        return out

    def _tail(self, y: Floats, upper: bool) -> Floats:
        x, found = self._preimage(y)
        # A preimage on the wrong side is on another branch, as -1 is for 1 / x on positive x.
        left = y < self._middle[1]
        found &= ((x < self._middle[0]) == (left == self._rising)) | np.isclose(
            y, self._middle[1], atol=0
        )
        if not self._rising:  # an atom at x changes sides
            x = just_below(self._law, x)
        inside = survival(self._law, x) if upper == self._rising else self._law.cdf(x)
        return np.where(found, inside, left == upper)

    def _cdf(self, y: Floats) -> Floats:
        return self._tail(y, False)

    def _sf(self, y: Floats) -> Floats:
        return self._tail(y, True)

    def _icdf(self, u: Floats) -> Floats:
        if self.shape or self._rising:
            return self._function(self._law.icdf(u))
        return self._function(self._law._from_tails(1 - u, u))

    def _isf(self, u: Floats) -> Floats:
        tails = (1 - u, u) if self._rising else (u, 1 - u)
        return self._function(self._law._from_tails(*tails))

    @property
    def _normal_reach(self) -> float:
        return self._law._normal_reach if self.shape == self._law.shape else 0.0

    def _from_normals(self, z: Floats) -> Floats:
        """It increases with z wherever there is a quantile function, as `Joint` requires."""
        return self._function(self._law._from_normals(z if getattr(self, "_rising", True) else -z))
