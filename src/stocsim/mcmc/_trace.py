"""`Trace`, the result of `sample`."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks, _html
from stocsim._formats import check_format
from stocsim._typing import Floats, RngLike
from stocsim.distributions._base import BaseLaw
from stocsim.distributions._named import Inputs
from stocsim.estimators._estimate import Estimate
from stocsim.mcmc import _diagnostics, _lockstep
from stocsim.mcmc._arviz import to_arviz
from stocsim.mcmc._average import average, evaluate
from stocsim.mcmc._driver import Chains, Driver
from stocsim.mcmc._kernels._base import Kernel
from stocsim.mcmc._named import check_names, columns_of, labels_for, of_state
from stocsim.mcmc._segments import Position
from stocsim.mcmc._summary import Summary
from stocsim.mcmc._warnings import doubts_about, doubts_about_kernel
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._execute import resumed_note
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike, brief
from stocsim.runtime._warnings import raise_doubts
from stocsim.runtime._workers import WorkersLike

_FORMAT = 2
_STORED = (
    "draws",
    "names",
    "acceptance_rate",
    "n",
    "converged",
    "warnings",
    "details",
    "seed",
    "_thin",
    "_notes",  # since format 2
)
_NOTE_TYPES = {"diverging": bool, "tree_depth": np.int64, "n_steps": np.int64}


class Trace:
    """The draws of some chains, with their diagnostics.

    `sample` returns one. ``Trace(draws, names=None)`` checks draws made elsewhere, of shape
    ``(chain, draw)`` or ``(chain, draw, dim)``. A pickle keeps everything but the kernel.
    ``trace[name]`` is the draws of one coordinate, or of a named vector.

    Attributes
    ----------
    draws : ndarray of shape (chain, draw, dim)
        Read-only, without warm-up.
    names : tuple of str or None
        Of the coordinates.
    acceptance_rate : ndarray of shape (chain,) or None
        The share of updates accepted since warm-up; conditional and slice updates always are.
        `NUTS` counts its acceptance statistic.
    n : int
        Points given to densities and conditional samplers, warm-up included.
    converged : bool
        True if there are no warnings. No diagnostic can see a mode that no chain visited.
    warnings : tuple of str
        The message of each `stocsim.ReliabilityWarning` raised.
    details : dict
        ``"warmup"``; ``"updates"``, with the coordinates, acceptance rates and tuned steps of each
        update in the kernel, and the ``"divergences"`` of `NUTS`; ``"modes"``, if warm-up found
        several; and under tempering ``"temperatures"``, ``"swap_rates"`` and ``"round_trips"``.
        ``"resumed"`` is as for `stocsim.Estimate`.
    seed : int, dict or None
        Given as ``rng``, it repeats the call of `sample` or `extend` that made the trace.

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Buerkner, Bayesian Analysis 16 (2021).
    """

    acceptance_rate: Floats | None = None
    converged = False
    warnings: tuple[str, ...] = ()
    seed: Any = None
    _thin = 1
    _notes: Mapping[str, Floats] = MappingProxyType({})
    _position: Position | None = None
    _kernel: Kernel | None = None

    def __init__(self, draws: ArrayLike, names: Iterable[str] | None = None) -> None:
        values = _checks.real_array(draws, "draws", max_ndim=3)
        if values.ndim < 2:
            raise ValueError(
                f"draws must have shape (chain, draw) or (chain, draw, dim), got {values.shape}"
            )
        self.draws: Floats = np.atleast_3d(values)
        self.draws.flags.writeable = False
        self.names = check_names(names, self.draws.shape[2])
        self.n: int = values.shape[0] * values.shape[1]
        self.details: dict[str, Any] = {}
        self._check([])
        raise_doubts(self.warnings)

    def __getitem__(self, name: str) -> Floats:
        return self.draws[:, :, columns_of(name, labels_of(self))]

    __iter__ = None  # or Python would index it with 0, 1, 2 ...

    def __contains__(self, name: object) -> bool:
        return any(name in (label, label.partition("[")[0]) for label in labels_of(self))

    @property
    def log_density(self) -> Floats | None:
        """Of each draw, of shape (chain, draw); None unless all updates share one density."""
        return self.sample_stats.get("lp")

    @property
    def sample_stats(self) -> dict[str, Any]:
        """Arrays of shape (chain, draw), under ArviZ's names: "lp" is `log_density`.

        `NUTS` adds "diverging", "tree_depth" and "n_steps", which cover all the iterations that
        led to a draw, and the "energy" and "acceptance_rate" of the last of them.
        """
        return {name: x.astype(_NOTE_TYPES.get(name, float)) for name, x in self._notes.items()}

    @property
    def rhat(self) -> Floats:
        """The rank-normalised split R-hat of each coordinate; infinite for a constant one."""
        return self._ranked[0]

    @property
    def ess(self) -> Floats:
        """The bulk effective sample size of each coordinate; 1 for a constant one."""
        return np.maximum(self._ranked[1] / self._copies, np.minimum(self._ranked[1], 1))

    @functools.cached_property
    def ess_tail(self) -> Floats:
        """The effective sample size for the 5% and 95% quantiles, whichever is smaller."""
        sizes = self._each(_diagnostics.ess_tail)
        return np.maximum(sizes / self._copies, np.minimum(sizes, 1))

    @functools.cached_property
    def mcse(self) -> Floats:
        """The Monte Carlo standard error of each coordinate's mean; infinite for a constant one."""
        return self._each(_diagnostics.mean_error)[0] * np.sqrt(self._copies)

    def summary(self) -> dict[str, Any]:
        """A dict of columns that prints as a table, and that ``pandas.DataFrame`` accepts.

        The columns are name, mean, sd, q5, median, q95, mcse, ess, ess_tail and rhat. The trace's
        warnings print below them.
        """
        require_draws(self)
        low, median, high = self._each(lambda x: np.quantile(x, [0.05, 0.5, 0.95], axis=(1, 2)))
        columns = {
            "name": labels_of(self),
            "mean": self._each(lambda x: x.mean(axis=(1, 2))),
            "sd": self._each(_diagnostics.deviation),
            "q5": low,
            "median": median,
            "q95": high,
            "mcse": self.mcse,
            "ess": self.ess,
            "ess_tail": self.ess_tail,
            "rhat": self.rhat,
        }
        return Summary(columns, self.warnings)

    def estimate(self, f: Function | str | None = None, *, confidence: float = 0.95) -> Estimate:
        """The mean of ``f`` under the target, with an error that allows for autocorrelation.

        ``f`` maps ``(m, dim)`` to ``(m,)`` or ``(m, k)``, or one point in `stocsim.pointwise` or
        `stocsim.compiled`. It may also be a name, and by default it is the state itself; then
        ``details["names"]`` labels the outputs. The result carries the trace's warnings or, if
        there are none, any about the values of ``f``. ``details["ess"]`` is their effective sample
        size. The error is at least `mcse`, and more where batch means show longer correlations.
        """
        confidence = _checks.fraction(confidence, "confidence")
        require_draws(self)
        named: dict[str, Any] = {}
        if f is None or isinstance(f, str):
            values = self.draws if f is None else self[f]
            chosen = slice(None) if f is None else columns_of(f, labels_of(self))
            if self.names:
                named["names"] = tuple(np.atleast_1d(np.array(self.names)[chosen]).tolist())
        else:
            values = evaluate(of_state(f, Inputs.from_details(self.details), "f"), self.draws)
        outputs = np.atleast_3d(values)
        constant = outputs.min(axis=(0, 1)) == outputs.max(axis=(0, 1))
        doubts = list(self.warnings)
        if callable(f) and not doubts:
            labels = np.array(
                [f"f[{j}]" if values.ndim == 3 else "f" for j in range(len(constant))]
            )
            varying = outputs[:, :, ~constant] if constant.any() else outputs
            doubts = doubts_about(varying, labels[~constant].tolist())
            if constant.any():
                doubts.append(
                    f"{labels[constant][0]} had one value at every draw, so its interval is only "
                    "a rough bound, meant for an indicator; raise draws, or use ss.rare"
                )
        result = average(values, float(self.ess.min()) if constant.any() else 1.0)
        raise_doubts(doubts)
        return dataclasses.replace(
            result,
            n=self.n,
            confidence=confidence,
            converged=not doubts,
            warnings=tuple(doubts),
            details=result.details | named,
            seed=self.seed,
        )

    def autocorrelation(self, max_lag: int = 100) -> Floats:
        """Within chains, at lags 0 to ``max_lag`` or the last there is: shape ``(lags, dim)``."""
        require_draws(self)
        lags = min(_checks.count(max_lag, "max_lag", least=0) + 1, self.draws.shape[1])
        return self._each(lambda x: _diagnostics.autocorrelation(x, lags))

    def thin(self, step: int) -> Self:
        """A trace of every ``step``-th draw. That saves memory, and never gains accuracy."""
        step = _checks.count(step, "step", most=max(self.draws.shape[1], 1))
        fields = {name: getattr(self, name) for name in (*_STORED, "_position", "_kernel")}
        # Counted from the end, so that an extension keeps the spacing.
        kept = np.s_[:, (self.draws.shape[1] - 1) % step :: step]
        fields["_notes"] = {name: values[kept].copy() for name, values in self._notes.items()}
        thinned = self._of(
            **fields | {"draws": self.draws[kept].copy(), "_thin": self._thin * step}
        )
        if not self.warnings:
            thinned._check([])
            raise_doubts(thinned.warnings)
        return thinned

    def extend(
        self,
        draws: float,
        *,
        kernel: Kernel | None = None,
        rng: RngLike = None,
        workers: WorkersLike = 1,
        max_n: float | None = None,
        max_time: float | None = None,
        progress: ProgressLike = False,
        checkpoint: CheckpointLike = None,
    ) -> "Trace":
        """A new trace with ``draws`` more in each chain, made with the same tuning and thinning.

        A warm-up that a cap cut short is finished first. ``kernel`` is needed only if the trace
        was unpickled. The other arguments are those of `sample`; it is safe to repeat its seed.
        """
        if self._position is None:
            raise ValueError("only a trace made by ss.mcmc.sample can be extended")
        if (kernel := self._kernel if kernel is None else kernel) is None:
            raise TypeError("a stored trace does not keep its kernel: give it again as kernel=")
        options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
        chains, _, dim = self.draws.shape
        inputs = Inputs.from_details(self.details)
        driver = Driver(
            kernel, dim, chains, draws, self._thin, inputs, self.names, self.draws,
            dict(self._notes), self.n,
        )  # fmt: skip
        driver.check_fits(self._position)
        return run_to_trace(driver, self._position, None, self.names, options)

    def to_arviz(self) -> Any:
        """A copy as an ``InferenceData`` under ArviZ 0.x, or an xarray ``DataTree`` under 1.x.

        The posterior has a variable for each name, or without names one vector ``x``. The group
        ``sample_stats`` holds `sample_stats`, and the step size of `NUTS`.
        """
        require_draws(self)
        return to_arviz(self.draws, self.names, self.details, self.sample_stats)

    def __repr__(self) -> str:
        chains, draws, dim = self.draws.shape
        head = f"Trace(chains={chains}, draws={draws:_}, dim={dim}, converged={self.converged})"
        if "inputs" in self.details:
            names = list(self.details["inputs"])
            head += f"\n  inputs: {', '.join(names[:12] + ['...'] * (len(names) > 12))}"
        if "resumed" in self.details:
            head += f"\n  note: {resumed_note(self.details['resumed'])}"
        return "\n  warning: ".join([head, *self.warnings])

    def _repr_html_(self) -> str:
        chains, draws, dim = self.draws.shape
        verdict = "converged" if self.converged else "not converged"
        caption = f"Trace: {chains:,} chain(s) of {draws:,} draws, {verdict}"
        if draws < _diagnostics.FEWEST_DRAWS:
            return _html.table(caption, [], [], warnings=self.warnings)
        shown, most = self, _html.MOST_ROWS
        if dim > most:
            shown = self._of(draws=self.draws[:, :, :most], names=labels_of(self)[:most])
        return Summary(shown.summary(), self.warnings).html(caption, dim)

    def __getstate__(self) -> dict[str, Any]:
        position = self._position and dict(vars(self._position))
        stored = {name: getattr(self, name) for name in _STORED} | {"_notes": dict(self._notes)}
        return {"format": _FORMAT, "position": position} | stored

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if check_format(stored, "Trace", _FORMAT) == 1:
            stored = stored | {"_notes": {}}
        vars(self).update({name: stored[name] for name in _STORED})
        self._position = stored["position"] and Position(**stored["position"])
        self.draws.flags.writeable = False

    @classmethod
    def _of(cls, **fields: Any) -> Self:
        trace = cls.__new__(cls)
        vars(trace).update(fields)
        trace.draws.flags.writeable = False
        return trace

    def _check(self, doubts: list[str]) -> None:
        if self.draws.size:
            doubts = doubts + doubts_about(self.draws, labels_of(self), self.details)
            doubts += doubts_about_kernel(self.draws, labels_of(self), self.details)
        self.warnings, self.converged = tuple(doubts), not doubts

    def _each(self, function: Callable[[Floats], Any]) -> Floats:
        return _diagnostics.each(function, self.draws)

    @functools.cached_property
    def _copies(self) -> Floats:
        return _lockstep.copies(self.draws)

    @functools.cached_property
    def _ranked(self) -> Floats:
        return self._each(_diagnostics.rhat_and_ess)


def run_to_trace(
    driver: Driver,
    position: Position,
    starts: Floats | BaseLaw | None,
    names: tuple[str, ...] | None,
    options: RunOptions,
) -> Trace:
    """As `Driver.run`, for `sample` and `Trace.extend`."""

    def result(chains: Chains, doubts: list[str] | None) -> Trace:
        fields = dict(vars(chains), names=names, _thin=driver.thin, _kernel=driver.kernel)
        trace = Trace._of(_position=fields.pop("position"), **fields)
        if doubts is not None:
            trace._check(doubts)
        return trace

    trace = driver.run(position, starts, options, result)
    raise_doubts(trace.warnings)
    return trace


def labels_of(trace: Trace) -> list[str]:
    return labels_for(trace.names, trace.draws.shape[2])


def require_draws(trace: Trace) -> None:
    if trace.draws.shape[1] < _diagnostics.FEWEST_DRAWS:
        raise ValueError(
            f"this needs at least {_diagnostics.FEWEST_DRAWS} draws per chain, and the trace "
            f"has {trace.draws.shape[1]}"
        )


def coordinates_of(trace: Trace, chosen: list[int]) -> Trace:
    """Only their draws, unchecked."""
    return Trace._of(draws=trace.draws[:, :, chosen])


@brief.register
def _(trace: Trace) -> str:
    if trace.acceptance_rate is None or not trace.draws.size:
        return "warm-up"
    return f"acceptance {trace.acceptance_rate.mean():.2f}"
