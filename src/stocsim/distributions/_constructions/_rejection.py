"""Rejection sampling and its special cases."""

import math
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._labels import aligned, first_labels, labels_of
from stocsim._typing import Floats
from stocsim.distributions._base import LawLike, check_dimension
from stocsim.distributions._construction import real_array
from stocsim.distributions._constructions._rejection_base import RejectionBase
from stocsim.distributions._functions import BatchFunction, Function, show
from stocsim.distributions._independent import Product
from stocsim.distributions._named import as_named_law, taking
from stocsim.distributions._standard import Standard

_MIN_RATE = 1e-4


@runtime_checkable
class TargetLike(Protocol):
    """A `stocsim.estimators.Target`, whose layer is above this one."""

    log_density: Any
    prior: Any


def target_parts(target: Any) -> tuple[Any, Any]:
    """The log-likelihood and the prior of a Target or a Posterior. Anything else is taken for a
    log density, which has None as its prior."""
    if isinstance(target, Posterior):
        return target._arguments["log_likelihood"], target._arguments["prior"]
    if not callable(target) and isinstance(target, TargetLike):
        return target.log_density, target.prior
    return target, None


def _optional_real(value: Any, name: str) -> float | None:
    return None if value is None else _checks.real(value, name)


class Rejection(RejectionBase):
    """The law with a given unnormalised log density, sampled exactly by rejection.

    The law may be continuous or discrete, of numbers or vectors. It is confined to the support of
    the proposal. Every proposed point is checked against the bound, and a violation is an error
    that shows the point.

    Parameters
    ----------
    log_density : callable or stocsim.estimators.Target
        Takes a batch of the proposal's points. It may return -inf.
    proposal : law
        With a ``logpdf``, and tails at least as heavy as the target's.
    log_bound : float, optional
        An upper bound of ``log_density - proposal.logpdf``. By default the maximum is searched
        for, from the best of a pilot sample, and raised by 0.01. A search can miss a peak so
        narrow that the proposal hardly ever lands near it.
    log_normalizer : float, optional
        The log of the integral of ``exp(log_density)``: 0 for a true density. With it the law has
        a ``logpdf``.
    min_rate : float
        Acceptance rates below this are refused, with advice. At least 1e-8.

    Attributes
    ----------
    log_bound : float
        The bound in use.
    acceptance_rate, acceptance_stderr : float
        The share of proposals accepted, estimated in the pilot, and its standard error.

    Notes
    -----
    Devroye (1986), *Non-Uniform Random Variate Generation*, section II.3.

    Examples
    --------
    >>> import stocsim as ss
    >>> from scipy import stats
    >>> law = ss.distributions.Rejection(lambda x: -x**2 / 2, stats.laplace())
    >>> round(law.acceptance_rate, 1)
    0.8
    """

    _advice = (
        "Use a proposal closer to the target, with tails at least as heavy, and a tight log_bound; "
        "or FromDensity for numbers, or ss.mcmc in many dimensions"
    )
    _ratio_name = "log_density - proposal.logpdf"
    _why_undefined = "rejection gives only draws, and logpdf if log_normalizer is given"

    def __init__(
        self,
        log_density: "Function | TargetLike | Posterior",
        proposal: LawLike,
        log_bound: float | None = None,
        *,
        log_normalizer: float | None = None,
        min_rate: float = _MIN_RATE,
    ) -> None:
        log_bound = _optional_real(log_bound, "log_bound")
        self._log_normalizer = _optional_real(log_normalizer, "log_normalizer")
        self._arguments = {"log_density": log_density, "proposal": proposal}
        self._arguments |= {"log_bound": log_bound, "log_normalizer": self._log_normalizer}
        drawn, self._inputs = as_named_law(proposal, "proposal")
        function, prior = target_parts(log_density)
        function = taking(self._inputs, function, "log_density")
        if prior is not None:
            function = _times_prior(function, prior, drawn, self._inputs)
        self._log_density = BatchFunction(function, "log_density")
        if not drawn._supports("logpdf"):
            raise TypeError("proposal needs a logpdf")
        self._start(drawn, log_bound, min_rate)
        if self._log_normalizer is not None:
            self._defined = frozenset({"logpdf"})
            _check_total(self, self._log_normalizer - self.log_bound, "log_normalizer")

    def _log_ratio(self, x: Floats) -> Floats:
        target, proposal = self._log_density(x), self._proposal.logpdf(x)
        if (bad := np.isnan(proposal)).any():
            raise ValueError(f"proposal.logpdf({show(x[bad.argmax()])}) returned nan")
        with np.errstate(invalid="ignore"):  # two infinities meet only on a set of probability 0
            return np.fmax(target - proposal, -np.inf)

    def _ratio_to_search(self, x: Floats, log_proposal: Floats) -> Floats:
        return self._log_density.allowing_nan(x) - log_proposal

    def _logpdf(self, x: Floats) -> Floats:
        out = np.full(len(x), -np.inf)
        inside = self._proposal.logpdf(x) > -np.inf
        out[inside] = self._log_density(x[inside]) - (self._log_normalizer or 0.0)
        return out


def _times_prior(log_likelihood: Any, prior: Any, proposal: Any, inputs: Any) -> Function:
    if isinstance(prior, Mapping) and inputs and set(prior) == set(inputs.names):
        prior = {key: prior[key] for key in inputs.names}
    law: Any
    law, own = as_named_law(prior, "prior")
    if law.shape != proposal.shape or (own and own.labels) != (inputs and inputs.labels):
        raise ValueError("proposal must have the shape and the names of the prior")
    if not law._supports("logpdf"):
        raise TypeError("the prior needs a logpdf; without one, use Posterior")

    def log_posterior(x: Floats) -> Floats:
        found = np.array(law.logpdf(x), np.float64)
        if (inside := found > -np.inf).any():
            found[inside] += np.ravel(log_likelihood(x[inside]))
        return found

    return log_posterior


def _check_total(law: RejectionBase, log_rate: float, name: str) -> None:
    """A wrong constant would silently bias importance sampling."""
    implied, rate = math.exp(min(log_rate, 700)), law.acceptance_rate
    if abs(implied - rate) > 6 * law.acceptance_stderr + 1e-3 * rate:
        raise ValueError(
            f"{name} implies an acceptance rate of {implied:.4g}, but the pilot found {rate:.4g} "
            f"with a standard error of {law.acceptance_stderr:.1g}"
        )


class Conditioned(RejectionBase):
    """A law conditioned on an event, sampled by discarding the draws outside it.

    Parameters
    ----------
    law : law
    event : callable
        Takes a batch of points and returns booleans.
    probability : float, optional
        The exact probability of the event. With it the law has a ``logpdf``, if ``law`` does.
    min_rate : float
        Events less likely than this are refused, with advice. At least 1e-8.

    Attributes
    ----------
    acceptance_rate, acceptance_stderr : float
        The probability of the event, estimated in a pilot, and its standard error.
    """

    _advice = "For an interval use Truncated, and for a rare event ss.rare or ss.mcmc"
    _why_undefined = (
        "conditioning gives only draws, and logpdf if law has one and probability is given"
    )

    def __init__(
        self,
        law: LawLike,
        event: Function,
        *,
        probability: float | None = None,
        min_rate: float = _MIN_RATE,
    ) -> None:
        if probability is not None and not 0 < _checks.real(probability, "probability") <= 1:
            raise ValueError(f"probability must lie in (0, 1], got {probability}")
        self._arguments = {"law": law, "event": event, "probability": probability}
        law, self._inputs = as_named_law(law, "law")
        self._condition(law, BatchFunction(taking(self._inputs, event, "event"), "event"), min_rate)
        if probability is not None:
            self._normalise(math.log(probability), "probability")

    def _condition(self, law: Any, event: BatchFunction, min_rate: float) -> None:
        self._event = event
        self._start(law, 0.0, min_rate)

    def _normalise(self, log_probability: float, name: str) -> None:
        _check_total(self, log_probability, name)
        self._log_probability = log_probability
        if self._proposal._supports("logpdf"):
            self._defined = frozenset({"logpdf"})

    def _log_ratio(self, x: Floats) -> Floats:
        inside = self._event(x)
        if (bad := (inside != 0) & (inside != 1)).any():
            raise self._event.error(x, inside, bad, "it must be True or False")
        return np.where(inside, 0, -np.inf)

    def _logpdf(self, x: Floats) -> Floats:
        out = self._proposal.logpdf(x) - self._log_probability
        possible = out > -np.inf
        out[possible] += self._log_ratio(x[possible])
        return out


class UniformRegion(Conditioned):
    """The uniform law on the part of a box where ``inside`` holds.

    Parameters
    ----------
    inside : callable
        Takes a batch of points and returns booleans.
    lower, upper : float or array_like
        Opposite corners of a box that contains the region.
    volume : float, optional
        The exact volume of the region. With it the law has a ``logpdf``.
    min_rate : float
        Regions that fill less than this share of the box are refused. At least 1e-8.

    Attributes
    ----------
    acceptance_rate, acceptance_stderr : float
        The region's share of the box, estimated in a pilot, and its standard error.
    """

    _advice = "Use a tighter box; UniformBall or UniformSimplex; or ss.mcmc in many dimensions"
    _why_undefined = "rejection gives only draws, and logpdf if volume is given"

    def __init__(
        self,
        inside: Function,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        volume: float | None = None,
        min_rate: float = _MIN_RATE,
    ) -> None:
        self._labels = first_labels(lower, upper)
        upper = aligned(upper, self._labels, "upper", "lower", strict=False)
        low, high = real_array(lower, "lower"), real_array(upper, "upper")
        if low.ndim and high.ndim and low.shape != high.shape:
            raise ValueError(f"lower and upper differ in length: {len(low)} and {len(high)}")
        with np.errstate(over="ignore"):
            sides = high - low
        if not np.all((sides > 0) & (sides < np.inf)):
            raise ValueError(f"upper must exceed lower by a finite amount, got {low} and {high}")
        check_dimension(sides.size, "lower")
        volume = None if volume is None else _checks.positive(volume, "volume")
        self._arguments = {"inside": inside, "lower": low, "upper": high, "volume": volume}
        parts = [Standard("uniform", float(a), float(s)) for a, s in np.broadcast(low, sides)]
        box = Product(parts) if sides.ndim else parts[0]
        self._condition(box, BatchFunction(inside, "inside"), min_rate)
        if volume is not None:
            self._normalise(math.log(volume) - np.log(sides).sum(), "volume")


class Posterior(RejectionBase):
    """A Bayesian posterior, sampled exactly by rejection from the prior.

    A draw from the prior is kept with probability likelihood / maximum likelihood. This suits few
    parameters and little data; beyond that the acceptance rate collapses. Like a
    `stocsim.estimators.Target`, it can also be weighted in `stocsim.expectation` by giving a
    proposal, and passed to `stocsim.mcmc.smc` and to the kernels of `stocsim.mcmc`.

    Parameters
    ----------
    prior : law or stocsim.estimators.Target
        A Target brings its own prior and log-likelihood.
    log_likelihood : callable
        Takes a batch of parameters. Constant terms may be left out.
    mle : float or array_like, optional
        The maximum-likelihood estimate.
    log_bound : float, optional
        An upper bound of ``log_likelihood``, in place of ``mle``. With neither, the maximum is
        searched for as in `Rejection`, for which the prior needs a ``logpdf``.
    min_rate : float
        Acceptance rates below this are refused, with advice. At least 1e-8.

    Attributes
    ----------
    log_bound, acceptance_rate, acceptance_stderr : float
        As in `Rejection`. The evidence is ``acceptance_rate * exp(log_bound)``.
    """

    _advice = (
        "Use Rejection with a proposal near the posterior, or ss.mcmc: its smc and its kernels "
        "take ss.estimators.Target(log_likelihood, prior)"
    )
    _ratio_name = "log_likelihood"
    _why_undefined = "rejection gives only draws"

    def __init__(
        self,
        prior: LawLike | TargetLike,
        log_likelihood: Function | None = None,
        mle: ArrayLike | Mapping[str, ArrayLike] | None = None,
        *,
        log_bound: float | None = None,
        min_rate: float = _MIN_RATE,
    ) -> None:
        log_bound = _optional_real(log_bound, "log_bound")
        if log_likelihood is None:
            log_likelihood, prior = target_parts(prior)
            if prior is None:
                raise TypeError("give a prior and its log_likelihood, or a Target with a prior")
        law, self._inputs = as_named_law(prior, "prior")
        if self._inputs and (isinstance(mle, Mapping) or labels_of(mle)):
            mle = self._inputs.point(dict(mle), "mle")  # type: ignore[arg-type]
        mle = None if mle is None else real_array(mle, "mle")
        self._arguments = {"prior": prior, "log_likelihood": log_likelihood, "log_bound": log_bound}
        self._arguments["mle"] = None if mle is None else mle.tolist()
        log_likelihood = taking(self._inputs, log_likelihood, "log_likelihood")
        self._likelihood, prior = BatchFunction(log_likelihood, "log_likelihood"), law
        if mle is not None:
            if log_bound is not None:
                raise ValueError("give mle or log_bound, not both")
            if mle.shape != prior.shape:
                raise ValueError(f"mle must have the prior's shape {prior.shape}, got {mle.shape}")
            # The allowance covers an estimate that an optimiser found, or that was rounded.
            top = self._likelihood(np.stack([mle] * (3 if prior._width == 2 else 2)))[0]
            log_bound = _checks.real(top, "log_likelihood(mle)") + 1e-6
            self._bound_name = "the bound log_likelihood(mle)"
        elif log_bound is None and not prior._supports("logpdf"):
            raise TypeError("prior has no logpdf, so give mle or log_bound")
        self._start(prior, log_bound, min_rate)

    def _log_ratio(self, x: Floats) -> Floats:
        return self._likelihood(x)

    def _ratio_to_search(self, x: Floats, log_proposal: Floats) -> Floats:
        return self._likelihood.allowing_nan(x)
