"""Questions about a finite chain: answered from its matrix, or checked against it."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from stocsim._core.watch import Watch
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.estimators._convergence import conclude, half_width
from stocsim.estimators._estimate import Estimate, with_error_shape
from stocsim.estimators._interval import ErrorShape
from stocsim.processes._dynamics import Dynamics
from stocsim.processes._finite_chains import _enclosures
from stocsim.processes._finite_chains._conditioned_paths import conditioned_paths
from stocsim.processes._finite_chains._dynamics import ChainDynamics
from stocsim.processes._finite_chains._enclosures import Effort, Enclosure
from stocsim.processes._finite_chains._matrices import off_diagonal, row_sums, rows_of
from stocsim.processes._finite_chains._structure import reached_from
from stocsim.rare._scheme import SMALLEST
from stocsim.rare._splitting._problem import HittingProblem
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

Quantity = Literal["chance", "share", "time"]

_TO_SOLVE, _TO_CHECK = 8e9, 3e8  # multiplications
_MOST_CHECKED = 10**6  # entries
_FALSE_ALARMS = 1e-4
_RARE_MOVE = 1e-4  # a simulation can miss a route that begins with a rarer one


def has_matrix(dynamics: Dynamics) -> bool:
    return isinstance(dynamics, ChainDynamics)


def named_region(dynamics: Dynamics, target: Any) -> Any:
    """A chain's target may also be a label that is not a number, or a list of such."""
    return dynamics.region(target) if isinstance(dynamics, ChainDynamics) else target


def solve_by_matrix(
    problem: HittingProblem, keep_paths: int, run: Run, goal: Goal, quantity: Quantity = "chance"
) -> Estimate | None:
    """The concluded estimate, or None if the chain has to be simulated after all."""
    error = min(goal.rtol / 10 or 1, 1e-6)
    if (found := run.once(_Solve(problem, quantity, error), 1)) is None:
        return None
    low, value, high = found.limits.tolist()
    # Machines differ in the last digits of a matrix product.
    low, value, high = (float(f"{figure:.12g}") for figure in (low, value, high))
    estimate = _bounded(Enclosure(low, value, high), quantity, goal)
    is_beyond_floats = (high < 1e-200) if quantity != "time" else (1e200 < low < high)
    is_precise = low == high or bool(
        high < math.inf and half_width(estimate) <= goal.allowed(value)
    )
    is_narrow = high - low <= 1e-3 * low
    if not (is_precise or is_narrow or is_beyond_floats):
        return None
    doubts, converged = [], is_precise or (is_narrow and goal.n is not None)
    if not converged:
        doubts.append(
            "the matrix gives no narrower interval in floating point; loosen the tolerance"
            if is_narrow
            else f"the answer is beyond the range of a float: from {low:.2g} to {high:.2g}"
        )
    none = np.empty(0)
    details = estimate.details
    details.update(levels=none, probabilities=np.array([value]), splits=none, replicates=0)
    details.update(particles=0, cost=0, pilot_cost=0)
    details.update({"warmup": 0.0} if quantity == "share" else {})
    asides = []
    if keep_paths and value > SMALLEST and not _add_paths(details, problem, keep_paths, run):
        asides.append(
            f"none of keep_paths={keep_paths} were drawn: "
            + (f"raise {run.limit}" if run.limit else "paths to the target are too long to keep")
        )
    exact = dataclasses.replace(goal, earlier=())  # no simulation can add to it
    return conclude(estimate, run, exact, converged=converged, doubts=doubts, asides=asides)


def matrix_doubts(
    problem: HittingProblem, estimate: Estimate, is_auto: bool, quantity: Quantity = "chance"
) -> list[str]:
    """About a simulation. Under "auto", that was needed because the matrix gave no answer."""
    if not isinstance(chain := problem.dynamics, ChainDynamics):
        return []
    least, most = 0.0, math.inf
    if chain.matrix.nnz <= _MOST_CHECKED:
        least, _, most = _enclose(problem, quantity, Effort(1e-4, _TO_CHECK, Watch()))
    low, high = estimate.interval(1 - _FALSE_ALARMS)
    if high < least or low > most:
        truth = f"{least:.4g}" if most <= 1.001 * least else f"from {least:.3g} to {most:.3g}"
        remedy = "give a score that follows every route" if is_auto else "use method='auto'"
        return [f"the simulation is wrong, since the chain's matrix gives {truth}; {remedy}"]
    if not is_auto or most <= 1.1 * least:
        return []
    moves = off_diagonal(chain.matrix)
    rarest = (moves.data / row_sums(moves)[rows_of(moves)]).min(initial=1)
    if rarest < _RARE_MOVE:
        cause = (
            "is too large to solve"
            if _first_law(problem) is not None
            else "has a start without a mass function"
        )
        return [
            f"the chain {cause}, so it was simulated; it has moves as rare as {rarest:.1g}, and "
            "routes through those may have been missed"
        ]
    return []


def _bounded(found: Enclosure, quantity: Quantity, goal: Goal) -> Estimate:
    """Its interval is the enclosure, at any confidence."""
    low, value, high = found
    if value == math.inf and low < high:
        value = low
    below, above = (0.0, 0.0) if low == high else (value - low, high - value)
    shape = ErrorShape(-1, 0.0, below, above, 0, math.inf if quantity == "time" else 1)
    estimate = Estimate(
        value=value, stderr=max(below, above) / 2, n=0, method="matrix", confidence=goal.confidence
    )
    return with_error_shape(estimate, shape)


@tagged("enclosure")
@dataclass
class _Found:
    limits: Floats


@dataclass(frozen=True)
class _Solve:
    problem: HittingProblem
    quantity: Quantity
    error: float

    def __call__(self, block: Block) -> _Found:
        effort = Effort(self.error, _TO_SOLVE, block.watch)
        return _Found(np.array(_enclose(self.problem, self.quantity, effort)))


def _enclose(problem: HittingProblem, quantity: Quantity, effort: Effort) -> Enclosure:
    if (law := _first_law(problem)) is None:
        return Enclosure(0.0, 0.0, math.inf if quantity == "time" else 1.0)
    matrix = _chain(problem).matrix
    target, floor = _classify(problem, law, quantity != "share", effort.watch)
    if quantity == "chance":
        return _enclosures.hitting_chance(matrix, law, target, floor, problem.horizon, effort)
    solve = _enclosures.mean_time if quantity == "time" else _enclosures.share_of_time
    return solve(matrix, law, target, effort)


def _chain(problem: HittingProblem) -> ChainDynamics:
    assert isinstance(problem.dynamics, ChainDynamics)
    return problem.dynamics


def _first_law(problem: HittingProblem) -> Floats | None:
    if problem.law is not None:
        return _chain(problem).chances(problem.law)
    return np.eye(1, _chain(problem).matrix.shape[0], int(problem.start[0]))[0]


def _classify(problem: HittingProblem, law: Floats, stops: bool, watch: Watch) -> Any:
    """Masks of the target and the floor, right for every state that a path can visit."""
    matrix, masks = _chain(problem).matrix, np.zeros((2, len(law)), bool)

    def ask(states: Any) -> None:
        masks[:, states] = problem.classify(states[:, None].astype(np.float64), watch)

    try:
        with np.errstate(all="ignore"):
            ask(reached_from(matrix, law > 0))
    except Exception:
        if not stops:
            raise
        # The user's functions need not work past the target or the floor, where no path goes.
        is_seen = law > 0
        states = np.flatnonzero(is_seen)
        while len(states):
            watch.spend(0)
            ask(states)
            onward = np.unique(matrix[states[~masks[:, states].any(axis=0)]].indices)
            states = onward[~is_seen[onward]]
            is_seen[states] = True
    return masks[0], masks[1] & ~masks[0]


@tagged("conditioned paths")
@dataclass
class _Drawn:
    paths: list[Ints]
    scores: list[Floats]
    weights: Floats


@dataclass(frozen=True)
class _Draw:
    problem: HittingProblem

    def __call__(self, block: Block) -> _Drawn:
        problem, law = self.problem, _first_law(self.problem)
        assert law is not None
        target, floor = _classify(problem, law, True, block.watch)
        paths, weights = conditioned_paths(
            _chain(problem).matrix, law, target, floor,
            problem.horizon, block.size, block.rng, block.watch,
        )  # fmt: skip
        score = problem.score.bind(1024, block.watch) if problem.score else np.copy
        return _Drawn(paths, [score(path.astype(np.float64)) for path in paths], weights)


def _add_paths(details: dict[str, Any], problem: HittingProblem, count: int, run: Run) -> bool:
    drawn = run.once(_Draw(problem), count) or _Drawn([], [], np.empty(0))
    target = problem.regions.target if problem.regions else None
    details.update(
        paths=drawn.paths,
        path_scores=drawn.scores,
        path_times=[np.arange(len(path), dtype=np.float64) for path in drawn.paths],
        path_weights=drawn.weights / (drawn.weights.sum() or 1),
        target=problem.target if target is None else target.level if target.sign else math.nan,
    )
    return bool(drawn.paths)
