"""From the unit cube to the points of a law."""

import math
from typing import Any

import numpy as np

from stocsim._core import elementary
from stocsim._core.variates.warp import expit
from stocsim._typing import Floats
from stocsim.distributions._base import BaseLaw, from_tails, supports, width_of
from stocsim.distributions._constructions._vectors import MultivariateNormal
from stocsim.distributions._fast_paths import scipy_class
from stocsim.distributions._foreign._univariate import Univariate
from stocsim.distributions._independent import Product
from stocsim.distributions._standard import Standard
from stocsim.generator import Generator

_EDGE = 2.0**-53
_TAIL = 12.0  # the logit beyond which 1 - u has too few digits
_LEAST_GAP = 2.0**-332  # about 1e-100, so that a model may still cube a coordinate
_STANDARD = {"uniform_gen": "uniform", "norm_gen": "normal", "expon_gen": "exponential"}


def uniforms(rng: Generator, shape: Any) -> Floats:
    """Uniforms that a quantile function can take."""
    return inside(rng.random(shape))


def inside(u: Floats) -> Floats:
    """Move values that are 0 or 1, or have rounded to them, into the open interval, in place."""
    return np.clip(u, _EDGE, 1 - _EDGE, out=u)


def quick(law: BaseLaw) -> BaseLaw:
    """The same law, without the cost of a call into SciPy where that is easily avoided."""
    if type(law) is Product:
        return Product([quick(part) for part in law.parts])
    classic: Any = law
    if (kind := scipy_class(getattr(law, "family", None))) in _STANDARD:
        return Standard(_STANDARD[kind], classic.loc, classic.scale)
    return law


def _parts(law: BaseLaw) -> list[BaseLaw]:
    """Its independent parts. SciPy's normal vectors have no quantile function, and ours do."""
    if type(law) is Product:
        return [inner for part in law.parts for inner in _parts(part)]
    foreign: Any = getattr(law, "law", None)
    if law.shape and scipy_class(foreign) == "multivariate_normal_frozen":
        return [MultivariateNormal(foreign.mean, foreign.cov)]
    return [law]


def _gaps(part: Any) -> tuple[float, float]:
    """The probabilities within which the points of a law are not told from its two ends."""
    if isinstance(part, Standard) and part.family != "normal":
        upper = math.ulp(part.loc + part.scale) if part.family == "uniform" else 0.0
        scale = abs(part.scale) or 1.0
        return math.ulp(part.loc) / scale, upper / scale
    if supports(part, "gaps"):
        return part.gaps()  # type: ignore[no-any-return]
    if part.shape:
        return _EDGE, _EDGE
    if isinstance(part, Univariate) and not part.discrete:
        low, high = part.ends
        below = part.cdf(np.array([low + 2 * math.ulp(low)]))[0] if 0 < abs(low) < math.inf else 0
        above = part.sf(np.array([high - 2 * math.ulp(high)]))[0] if 0 < abs(high) < math.inf else 0
        return below, above
    return 0.0, 0.0 if supports(part, "isf") else _EDGE


class CubeMap:
    """A law's quantile function, on points held as one row per axis.

    Uniform axes only need ``affine``, which the generators of low-discrepancy points apply as
    they go; `finish` does the rest.
    """

    def __init__(self, law: BaseLaw, user: str, name: str, otherwise: str) -> None:
        parts = _parts(law)
        if not all(supports(part, "icdf") for part in parts):
            raise TypeError(
                f"{user} places points through a quantile function, and {name} has no icdf. "
                f"Write the model in terms of independent coordinates that have one, or {otherwise}"
            )
        self.width, self._is_scalar, self._name = width_of(law), not law.shape, name
        self.affine = np.tile([0.0, 1.0], (self.width, 1))
        self._curved: list[tuple[Any, int, int]] = []
        self._axes = [part for part in parts for _ in range(width_of(part))]
        start = 0
        for part in parts:
            if isinstance(part, Standard) and part.family == "uniform":
                self.affine[start] = part.loc, part.scale
            elif self._curved and self._continues(part, start):
                self._curved[-1] = (*self._curved[-1][:2], start + 1)
            else:
                self._curved.append((part, start, start + width_of(part)))
            start += width_of(part)

    @property
    def is_affine(self) -> bool:
        return not self._curved

    def _continues(self, part: BaseLaw, start: int) -> bool:
        """Whether this axis repeats the scalar law of the one before, and can share its call."""
        last, _, stop = self._curved[-1]
        if isinstance(part, Standard) and isinstance(last, Standard):
            same = (part.family, part.loc, part.scale) == (last.family, last.loc, last.scale)
            return same and stop == start
        return part is last and not part.shape and stop == start

    def __call__(self, u: Floats) -> Floats:
        """The points, as a batch. ``u`` is overwritten."""
        u *= self.affine[:, 1:]
        u += self.affine[:, :1]
        return self.finish(u)

    @property
    def depths(self) -> Floats:
        """For each axis and end, the logit of the last point that `from_logits` can resolve."""
        gaps = [_gaps(part) for part in self._axes]
        return -elementary.log(np.clip(gaps, _LEAST_GAP, 1 / 16))

    def from_logits(self, z: Floats) -> Floats:
        """The points whose uniforms have these logits, with all their digits in both tails."""
        points = self(u := expit(z))
        for axis in np.flatnonzero(z.max(axis=1) > _TAIL):
            if not (part := self._axes[axis]).shape and supports(part, "isf"):
                far = z[axis] > _TAIL
                above = expit(-z[axis, far])
                if isinstance(part, Standard) and part.family == "uniform":
                    u[axis, far] = (part.loc + part.scale) - part.scale * above
                else:
                    u[axis, far] = from_tails(part, 1 - above, above)
        return points

    def finish(self, rows: Floats) -> Floats:
        for part, start, stop in self._curved:
            u = rows[start:stop]
            if isinstance(part, Standard) and part.family == "exponential":
                # The second form is for `from_logits`; no design comes so close to 0.
                x = part.loc - part.scale * np.where(u < _EDGE, -u, elementary.log(1 - u))
            else:
                x = part.icdf(u.T).T if part.shape else part.icdf(u.ravel()).reshape(u.shape)
            if np.isnan(x).any():
                raise ValueError(f"the quantile function of {self._name} gave NaN")
            u[:] = x
        return rows[0] if self._is_scalar else rows.T
