"""Looking for modes that the copies of a long-run average never reached.

Their scatter cannot show one. A finite chain's matrix tells the true average. Any other process is
pushed outward by keeping, after each step, the paths that have got farthest, and is then let go.
It only ever makes its own steps, so it visits no state that it could not reach by itself.
"""

import numpy as np

from stocsim._core.paths.stepper import Stepper
from stocsim._core.watch import Stopped, Watch
from stocsim._typing import Floats
from stocsim.estimators._estimate import Estimate
from stocsim.generator import default_rng
from stocsim.processes._dynamics import Dynamics
from stocsim.processes._finite_chains._dynamics import ChainDynamics
from stocsim.processes._finite_chains._matrices import among
from stocsim.processes._finite_chains._solving import can_eliminate, stationary_law
from stocsim.processes._finite_chains._structure import Classes, reached_from
from stocsim.runtime._models import Model, batch_size

_PATHS, _KEPT = 32, 4  # in each direction
_COORDINATES = 4  # that are pushed, each both ways
_FARTHEST = 24  # deviations; a quartic double well with a barrier of 70 kT is crossed
_PATIENCE = 24  # steps without a gain
_SHARE, _LEAST_STEPS = 0.2, 2 * 10**5  # of the run's work; the second only for quick models
_MOST_PRODUCTS, _MOST_STATES = 1e8, 10**5  # of an elimination
_REMEDY = "start from a law that has the right share in each"


def doubts_about_modes(
    dynamics: Dynamics, f: Model | None, states: Floats, estimate: Estimate, watch: Watch
) -> list[str]:
    """``states`` are the last of the copies."""
    is_slow = dynamics.is_slow(f.function if f else None)
    allowance = max(_SHARE * estimate.n, 0 if is_slow else _LEAST_STEPS)
    observe = f.bind(batch_size(dynamics.dim), watch) if f else np.asarray
    low, high = estimate.interval(1 - 1e-7)
    try:
        with np.errstate(all="ignore"):
            if (
                isinstance(dynamics, ChainDynamics)
                and not is_slow
                and (law := _law(dynamics, states))
            ):
                values = observe(law[0])
                exact = (values.T * law[1]).sum(axis=-1)
                slack = 1e-9 * np.abs(values).max()
                return [
                    f"by the matrix the long-run average is {_shown(exact)}: the copies have not "
                    "mixed over all the states; use stationary()"
                ] * bool(np.any((exact < low - slack) | (exact > high + slack)))
            for mode in _Search(dynamics, states, watch, allowance).modes():
                values = observe(mode.reshape(-1, *dynamics.shape))
                mean, error = values.mean(axis=0), 5 * values.std(axis=0) / np.sqrt(len(values))
                if np.any((mean + error < low) | (mean - error > high)):
                    return [
                        f"the process has another mode, near {_shown(np.median(mode, axis=0))}, "
                        f"which no copy reached, and where the average is about {_shown(mean)}; "
                        f"{_REMEDY}, or weigh them by ss.rare.steady_state_probability"
                    ]
    except (Exception, Stopped):  # the model need not work where the copies never went
        pass
    return []


def _shown(values: Floats) -> str:
    flat = np.ravel(values)
    text = ", ".join([f"{x:.3g}" for x in flat[:4]] + ["..."] * (len(flat) > 4))
    return f"({text})" if len(flat) > 1 else text


def _law(dynamics: ChainDynamics, states: Floats) -> tuple[Floats, Floats] | None:
    """The recurrent states and their law, if there is only one, and it is quick to find."""
    if dynamics.matrix.shape[0] > _MOST_STATES:
        return None
    reached = reached_from(dynamics.matrix, np.isin(np.arange(dynamics.matrix.shape[0]), states))
    closed = Classes.of(among(dynamics.matrix, reached)).members(only_closed=True)
    members = reached[closed[0]]
    if len(closed) > 1:
        return None
    if len(members) == 1:
        return members.astype(np.float64), np.ones(1)
    matrix = among(dynamics.matrix, members)
    if not can_eliminate(matrix, _MOST_PRODUCTS):
        return None
    return members.astype(np.float64), stationary_law(matrix)


class _Search:
    def __init__(self, dynamics: Dynamics, cloud: Floats, watch: Watch, allowance: float) -> None:
        self.dynamics, self.cloud, self.watch, self.allowance = dynamics, cloud, watch, allowance
        self.rng, self.spread = default_rng(0), cloud.std(axis=0)
        self.low, self.high = cloud.min(axis=0), cloud.max(axis=0)

    def _stepper(self) -> Stepper:
        return self.dynamics.stepper(_PATHS, self.rng, self.watch)

    def _advance(self, stepper: Stepper, states: Floats, steps: int) -> Floats:
        for done in range(0, steps, 64):
            states = np.asarray(stepper.trace(states, min(steps - done, 64))[:, -1], np.float64)
        return states

    def modes(self) -> list[Floats]:
        """A sample of each. The coordinates that move most slowly are the ones to be pushed."""
        some = np.resize(self.cloud, (_PATHS, self.dynamics.dim))
        moves = (self._advance(self._stepper(), some, 1) - some).std(axis=0)
        paces = np.where((self.spread > 0) & (moves > 0), moves / self.spread, np.inf)
        chosen = [j for j in np.argsort(paces, kind="stable")[:_COORDINATES] if paces[j] < np.inf]
        found = []
        for k, (j, sign) in enumerate((j, sign) for j in chosen for sign in (1, -1)):
            end = self.watch.work + (self.allowance - self.watch.work) / (2 * len(chosen) - k)
            pushed = self._pushed(j, sign, (self.watch.work + end) / 2)
            found += [mode] if (mode := self._settled(pushed, chosen, end)) is not None else []
        return found

    def _pushed(self, j: int, sign: int, end: float) -> Floats:
        stepper, states, best, idle = self._stepper(), self.cloud, -np.inf, 0
        goal = sign * self.cloud[:, j].mean() + _FARTHEST * self.spread[j]
        while True:
            leaders = states[np.argsort(-sign * states[:, j], kind="stable")[:_KEPT]]
            kept, height = np.resize(leaders, (_PATHS, states.shape[1])), sign * leaders[-1, j]
            best, idle = max(best, height), (idle + 1) * (height <= best)
            if height >= goal or idle > _PATIENCE or self.watch.work > end:
                return kept
            try:
                states = self._advance(stepper, kept, 1)
            except Exception:
                return kept

    def _settled(self, states: Floats, chosen: list[int], end: float) -> Floats | None:
        """The paths that come to rest outside the cloud, if enough do."""
        stepper, lag, rests = self._stepper(), 4, np.zeros(len(chosen))
        while self.watch.work + _PATHS * lag <= end:
            before, states = states, self._advance(stepper, states, lag)
            is_away = ((states < self.low) | (states > self.high))[:, chosen].any(axis=1)
            if is_away.mean() < 0.25:
                return None
            before, states = before[is_away], states[is_away]
            columns = zip(*(x.T[chosen] for x in (before, states, self.cloud)), strict=True)
            rests = (rests + 1) * [_is_at_rest(*each) for each in columns]
            if rests.max() >= 2:  # once could be the phase of an oscillation
                return states
            states, lag = np.resize(states, (_PATHS, states.shape[1])), lag + lag // 2
        return None


def _is_at_rest(before: Floats, after: Floats, cloud: Floats) -> bool:
    """Paths that are only slow to return go on spreading, and so keep their order."""
    a, b = before - before.mean(), after - after.mean()
    gap = max(after.mean() - cloud.max(), cloud.min() - after.mean())
    has_forgotten = (a * b).mean() <= 0.3 * a.std() * b.std() and b.std() <= 1.5 * a.std()
    return bool(has_forgotten and abs(after.mean() - before.mean()) <= 0.8 * b.std() <= gap / 3)
