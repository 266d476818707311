"""`Fit`, the result of `smc`."""

import dataclasses
import math
from typing import Any

import numpy as np

from stocsim import _checks, _html
from stocsim._core.watch import Watch
from stocsim._formats import Stored
from stocsim._typing import Floats, Ints
from stocsim.distributions._named import Inputs
from stocsim.estimators._estimate import Estimate, error_shape, with_error_shape
from stocsim.estimators._moments import Moments
from stocsim.mcmc._named import columns_of, labels_for, of_state
from stocsim.mcmc._smc._particles import systematic
from stocsim.mcmc._summary import Summary
from stocsim.runtime._models import Function, Model, batch_size
from stocsim.runtime._progress import brief
from stocsim.runtime._roles import Role
from stocsim.runtime._warnings import raise_doubts

_MOST_SKEWNESS = 0.75  # of an estimate; it is 1 where one replicate makes all the error
_DRAWS_PER_REPLICATE = 32  # that are effectively independent, at a cautious guess


class Fit(Stored):
    """Weighted draws of a posterior, and its evidence. `smc` returns one.

    ``fit[name]`` is the draws of one coordinate, or of a named vector.

    Attributes
    ----------
    log_evidence : Estimate
        The log of the mean of the likelihood under the prior.
    draws : ndarray of shape (size,) or (size, dim)
        Points like the prior's. They are correlated within each replicate.
    weights : ndarray of shape (size,)
        They sum to 1.
    names : tuple of str or None
        Of the coordinates.
    n, converged, warnings, seed
        As for `stocsim.Estimate`; ``n`` counts the points given to the likelihood.
    details : dict
        ``"powers"`` of the likelihood, and the ``"steps"`` made at each; ``"particles"`` in each
        of the ``"replicates"``; and ``"modes"``, if the pilot found several.
    """

    log_evidence: Estimate
    draws: Floats
    weights: Floats
    names: tuple[str, ...] | None
    n: int
    converged: bool
    warnings: tuple[str, ...]
    seed: Any
    details: dict[str, Any]
    _firsts: Ints  # the first draw of each replicate

    def __init__(self) -> None:
        raise TypeError("a Fit is made by ss.mcmc.smc")

    def __getitem__(self, name: str) -> Floats:
        return self._columns[:, columns_of(name, self._labels)]

    __iter__ = None  # or Python would index it with 0, 1, 2 ...

    def estimate(
        self, f: Function | str | None = None, *, confidence: float | None = None
    ) -> Estimate:
        """The posterior mean of ``f``, with an error from the spread of the replicates.

        ``f`` takes points as the log-likelihood does. It may also be a name, and by default it is
        the point itself; then ``details["names"]`` labels the outputs. The result carries the
        fit's warnings. ``confidence`` is by default that of the run.
        """
        level = self.log_evidence.confidence if confidence is None else confidence
        level = _checks.fraction(level, "confidence")
        values, details = self._values(f)
        result, doubts = self._average(values), list(self.warnings)
        if callable(f) and not doubts:
            shape = error_shape(result)
            if np.any(shape.unseen_below + shape.unseen_above > 0):
                doubts.append(
                    "f had one value at every draw, so its interval is only a rough bound, meant "
                    "for an indicator; lower atol for more draws"
                )
            elif np.any(np.abs(shape.skewness) > _MOST_SKEWNESS):
                doubts.append(
                    "one or two replicates make most of the error of f, so it is itself "
                    "uncertain; lower atol for more of them"
                )
        raise_doubts(doubts)
        return dataclasses.replace(
            result,
            confidence=level,
            converged=not doubts,
            warnings=tuple(doubts),
            details=details,
            seed=self.seed,
        )

    def summary(self) -> dict[str, Any]:
        """A dict of columns that prints as a table, and that ``pandas.DataFrame`` accepts.

        The columns are name, mean, sd, q5, median, q95 and mcse. Any warnings print below them.
        """
        x = self._values(None)[0].reshape(len(self.draws), -1)
        mean = self._average(x)
        low, median, high = np.quantile(
            x, [0.05, 0.5, 0.95], axis=0, weights=self.weights, method="inverted_cdf"
        )
        unit = np.maximum(np.abs(x - mean.value).max(axis=0), 1e-300)
        sd = unit * np.sqrt(self.weights @ ((x - mean.value) / unit) ** 2)
        columns = {"name": self._labels, "mean": mean.value, "sd": sd, "q5": low}
        columns |= {"median": median, "q95": high, "mcse": mean.stderr}
        return Summary(columns, self.warnings)

    def __repr__(self) -> str:
        head = (
            f"Fit(log_evidence={brief(self.log_evidence)}, draws={len(self.draws):_}, "
            f"dim={len(self._labels)}, n={self.n:_}, converged={self.converged})"
        )
        return "\n  warning: ".join([head, *self.warnings])

    def _repr_html_(self) -> str:
        caption = f"Fit: log evidence {brief(self.log_evidence)}"
        if not len(self.draws):
            return _html.table(caption, [], [], warnings=self.warnings)
        return Summary(self.summary(), self.warnings).html(caption, len(self._labels))

    def __setstate__(self, stored: dict[str, Any]) -> None:
        super().__setstate__(stored)
        self.draws.flags.writeable = self.weights.flags.writeable = False

    @property
    def _columns(self) -> Floats:
        return self.draws if self.draws.ndim == 2 else self.draws[:, None]

    @property
    def _labels(self) -> list[str]:
        return labels_for(self.names, self._columns.shape[1])

    def _values(self, f: Function | str | None) -> tuple[Floats, dict[str, Any]]:
        if not len(self.draws):
            raise ValueError(f"this fit has no draws: {self.warnings[0]}")
        if f is None:
            return self.draws, {"names": self.names} if self.names else {}
        if isinstance(f, str):
            chosen = np.atleast_1d(columns_of(f, self._labels))
            return self[f], {"names": tuple(self._labels[j] for j in chosen)}
        function = of_state(f, Inputs.from_details(self.details), "f")
        model = Model(function, Role("f", (self.draws.shape[1:],)))
        return model.bind(batch_size(len(self._labels)), Watch())(self.draws), {}

    def _average(self, values: Floats) -> Estimate:
        """A ratio of sums over the replicates, each weighted by its evidence."""
        x = values.reshape(len(values), -1)
        is_constant = x.min(axis=0) == x.max(axis=0)
        mean = np.where(is_constant, x[0], (self.weights[:, None] * x).sum(axis=0))
        shares = np.add.reduceat(self.weights, self._firsts)
        pulls = np.add.reduceat(self.weights[:, None] * (x - mean), self._firsts)
        # A heavy replicate draws the mean towards itself, which hides part of its deviation.
        pulls /= np.sqrt(np.maximum(1 - shares, 1e-12))[:, None]
        unit = np.where(pulls.any(axis=0), np.abs(pulls).max(axis=0), 1)
        squares, cubes = (((pulls / unit) ** power).sum(axis=0) for power in (2, 3))
        stderr = unit * np.sqrt(squares) if len(shares) > 1 else np.full(len(mean), math.inf)
        skewness, effective = cubes / np.maximum(squares, 1) ** 1.5, 1 / (shares * shares).sum()

        def shaped(figures: Floats) -> Any:
            return figures if values.ndim == 2 else float(figures[0])

        # The limits on what a constant output leaves unseen are for so many independent draws.
        plain = Moments.of(values).estimate(n=self.n, method="smc")
        shape = error_shape(plain)
        stderr = np.where(is_constant, (mean == 0) / (_DRAWS_PER_REPLICATE * effective), stderr)
        shape = dataclasses.replace(
            shape,
            dof=max(effective - 1, 1),
            skewness=shaped(skewness),
            unseen_below=shape.unseen_below / _DRAWS_PER_REPLICATE,
            unseen_above=shape.unseen_above / _DRAWS_PER_REPLICATE,
        )
        return with_error_shape(plain, shape, value=shaped(mean), stderr=shaped(stderr))


def fit_of(**fields: Any) -> Fit:
    fit = Fit.__new__(Fit)
    vars(fit).update(fields)
    fit.draws.flags.writeable = fit.weights.flags.writeable = False
    return fit


def equally_weighted(fit: Fit) -> tuple[Floats, list[str]]:
    """For figures: the draws resampled, of shape (size, dim), and their labels."""
    fit._values(None)  # which refuses a fit without draws
    return fit._columns[systematic(fit.weights, len(fit.weights), 0.5)], fit._labels


@brief.register
def _(fit: Fit) -> str:
    return f"log evidence {brief(fit.log_evidence)}"
