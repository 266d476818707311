"""What copulas share, and `Joint`."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from scipy import special

from stocsim._labels import Labels, labels_of, mismatch, unmatched
from stocsim._typing import Floats
from stocsim.distributions._as_law import as_part
from stocsim.distributions._base import ALMOST_ONE, REACH_OF_TAILS, TINY, LawPart
from stocsim.distributions._construction import (
    Construction,
    is_discrete,
    open_uniforms,
    read_list,
    shared_methods,
    survival,
)
from stocsim.distributions._independent import side_by_side
from stocsim.distributions._named import Inputs, check_keys
from stocsim.generator import Generator

# Uniforms u and 1 - u, each with its own digits, so that neither tail is lost to rounding.
Tails = tuple[Floats, Floats]


def open_tails(below: Floats, above: Floats) -> Tails:
    return np.clip(below, TINY, ALMOST_ONE), np.clip(above, TINY, ALMOST_ONE)


class Copula(Construction):
    """A law on the unit cube with uniform margins.

    A subclass implements `_rosenblatt`, `_log_density` and `_probability`, which are given points
    strictly inside the cube.
    """

    dim: int
    _defined = frozenset({"logpdf", "cdf", "icdf"})
    _why_undefined = "it is singular, so it has no density"

    def _rosenblatt(self, below: Floats, above: Floats) -> Tails:
        raise NotImplementedError

    def _log_density(self, below: Floats, above: Floats) -> Floats:
        raise NotImplementedError

    def _probability(self, below: Floats, above: Floats) -> Floats:
        raise NotImplementedError

    def _in_order(self, labels: Labels) -> Self:
        """With its labelled coordinates in this order."""
        raise NotImplementedError

    def _map(self, below: Floats, above: Floats) -> Tails:
        with np.errstate(all="ignore"):
            return open_tails(*self._rosenblatt(*open_tails(below, above)))

    def _fill(self, out: Floats, rng: Generator) -> None:
        out[...] = self._icdf(open_uniforms(out.shape[::-1], rng).T)

    def _icdf(self, u: Floats) -> Floats:
        return self._map(u, 1 - u)[0]

    def _from_tails(self, below: Floats, above: Floats) -> Floats:
        return self._map(below, above)[0]

    @property
    def _normal_reach(self) -> float:
        return REACH_OF_TAILS

    def _margins_from_normals(self, z: Floats, margins: Sequence[Any]) -> list[Floats]:
        below, above = self._map(special.ndtr(z), special.ndtr(-z))
        return [law._from_tails(below[:, j], above[:, j]) for j, law in enumerate(margins)]

    def _logpdf(self, u: Floats) -> Floats:
        inside = ((u >= 0) & (u <= 1)).all(axis=1)
        return np.where(inside, self._log_density(*open_tails(u, 1 - u)), -np.inf)

    def _cdf(self, u: Floats) -> Floats:
        # The bounds of Frechet and Hoeffding make the margins exact.
        u = np.clip(u, 0, 1)
        least = u.min(axis=1)
        floor = least - ((1 - u).sum(axis=1) - (1 - least))
        value = np.clip(self._probability(*open_tails(u, 1 - u)), floor, least)
        return np.where((u < 1).sum(axis=1) <= 1, least, value)


def read_marginals(marginals: Any) -> tuple[Labels | None, list[Any]]:
    """Their names or labels, and the laws. An object that is repeated is adapted once."""
    names = check_keys(marginals, "marginals") if isinstance(marginals, Mapping) else None
    given = list(marginals.values()) if names else read_list(marginals, "marginals")
    laws: dict[int, Any] = {}
    for key, marginal in zip(names or range(len(given)), given, strict=True):
        if id(marginal) not in laws:
            laws[id(marginal)] = law = as_part(marginal, f"marginals[{key!r}]")
            if law.shape or not law._supports("icdf"):
                raise ValueError(f"marginals[{key!r}] must be a law of numbers with an icdf")
    return names or labels_of(marginals), [laws[id(marginal)] for marginal in given]


class Joint(Construction):
    """The law of vectors with a given copula and given marginal laws.

    ``icdf`` is the copula's Rosenblatt map followed by the marginal quantiles. There is a ``cdf``
    if the marginals have one, and a ``logpdf`` if the copula and the marginals have densities.

    Parameters
    ----------
    copula : Gaussian, Student, Clayton, Gumbel, Frank or Archimedean
    marginals : sequence or dict of laws
        One law of numbers for each coordinate, continuous or discrete, with a quantile function.
        Under a dict, a model takes its inputs by name. A copula made from a DataFrame is matched
        to the names by its labels.

    Examples
    --------
    >>> import stocsim as ss
    >>> from scipy import stats
    >>> copula = ss.distributions.Clayton(2.0, dim=2)
    >>> ss.distributions.Joint(copula, [stats.expon(), stats.chi2(5)]).sample(1000, rng=1).shape
    (1000, 2)
    """

    _why_undefined = (
        "cdf needs one from each marginal, and logpdf needs also densities for the copula and for "
        "each marginal"
    )

    def __init__(
        self, copula: Copula, marginals: Sequence[LawPart] | Mapping[str, LawPart]
    ) -> None:
        if not isinstance(copula, Copula):
            raise TypeError(f"copula must be a copula from ss.distributions, got {copula!r}")
        named = dict(marginals) if isinstance(marginals, Mapping) else None
        names = None if named is None else check_keys(named, "marginals")
        if (labels := names or labels_of(marginals)) and copula._labels:
            if fault := mismatch(labels, copula._labels):
                problem = f"the labels of marginals do not match those of copula ({fault})"
                unmatched(problem, strict=names is not None)
            else:
                copula = copula._in_order(labels)
        self.copula, self.shape, self._labels = copula, copula.shape, labels or copula._labels
        self.marginals = tuple(named.values() if named else read_list(marginals, "marginals"))
        self._arguments = {"copula": copula, "marginals": named or self.marginals}
        if len(self.marginals) != copula.dim:
            raise ValueError(
                f"marginals must have one law for each of the copula's {copula.dim} coordinates, "
                f"got {len(self.marginals)}"
            )
        self._laws = read_marginals(named or self.marginals)[1]
        self._inputs = Inputs.of(names, self._laws) if names else None
        self.discrete = all(map(is_discrete, self._laws))
        self._defined = shared_methods(copula, *self._laws)
        if "cdf" not in self._defined or any(map(is_discrete, self._laws)):
            self._defined -= {"logpdf"}

    def _fill(self, out: Floats, rng: Generator) -> None:
        self.copula._fill(out, rng)
        for j, law in enumerate(self._laws):
            out[:, j] = law.icdf(out[:, j])

    def _icdf(self, u: Floats) -> Floats:
        below, above = self.copula._map(u, 1 - u)
        return side_by_side(
            [law._from_tails(below[:, j], above[:, j]) for j, law in enumerate(self._laws)]
        )

    @property
    def _normal_reach(self) -> float:
        return min(law._normal_reach for law in [self.copula, *self._laws])

    def _from_normals(self, z: Floats) -> Floats:
        return side_by_side(self.copula._margins_from_normals(z, self._laws))

    def _by_margin(self, function: Any, x: Floats) -> Floats:
        return side_by_side([function(law, x[:, j]) for j, law in enumerate(self._laws)])

    def _cdf(self, x: Floats) -> Floats:
        return self.copula._cdf(self._by_margin(lambda law, column: law.cdf(column), x))

    def _logpdf(self, x: Floats) -> Floats:
        margins = self._by_margin(lambda law, column: law.logpdf(column), x)
        below = self._by_margin(lambda law, column: law.cdf(column), x)
        total = self.copula._log_density(*open_tails(below, self._by_margin(survival, x)))
        return np.where((margins == -np.inf).any(axis=1), -np.inf, total + margins.sum(axis=1))
