"""Limits on a chain's hitting chances, shares of time and mean times, at a bounded cost.

Without a horizon, each is a ratio of stationary weights of a chain that starts afresh whenever
the question is settled. Those come from elimination or from iteration, whichever is done first.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stocsim._core.watch import Watch
from stocsim._typing import Floats, Ints
from stocsim.processes._finite_chains._aggregation import Iteration
from stocsim.processes._finite_chains._matrices import (
    Matrix,
    among,
    diagonal,
    off_diagonal,
    row_sums,
    stopped_at,
)
from stocsim.processes._finite_chains._mixing import MOST_DENSE, evolve
from stocsim.processes._finite_chains._solving import eliminated_visits, jump_chain, prospects
from stocsim.processes._finite_chains._structure import Classes, balanced_law, reached_from

ROUNDING = 1e-9  # a generous allowance, relative to the value
_ELIMINATED, _ITERATED = 1e-290, 1e-230  # the least weights that each can tell from 0
_MOST_ENTRIES = 4e7  # of an elimination: 800 MB
_SMALL = 1000  # states, for which elimination is always best
_STEP_COST = 5000  # of a call, in multiplications
_STRIDE = 60  # steps, a multiple of all the short periods


class Enclosure(NamedTuple):
    """``low <= value <= high``, and the true figure lies between the same limits."""

    low: float
    value: float
    high: float

    def widened(self, relative: float, absolute: float = 0.0) -> "Enclosure":
        low = max(self.low / (1 + relative) - absolute, 0)
        return Enclosure(low, self.value, (self.high + absolute) * (1 + relative))


def exactly(value: float) -> Enclosure:
    return Enclosure(value, value, value)


_ANY_CHANCE = Enclosure(0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Effort:
    """Aim for this relative error, with about so many multiplications at most."""

    error: float
    products: float
    watch: Watch


def hitting_chance(
    matrix: Matrix, law: Floats, target: Any, avoid: Any, horizon: float, effort: Effort
) -> Enclosure:
    """From a start of this ``law``. ``target`` and ``avoid`` are disjoint boolean masks."""
    possible, doubtful = prospects(matrix, target, avoid)
    if horizon == math.inf:
        return _payoff(matrix, law, possible & doubtful, np.where(doubtful, 0.0, 1.0), effort)
    live = _reached_within(matrix, law, possible & ~target)
    begun = min(float(law[target].sum()), 1.0)
    if not len(live) or horizon == 0:
        return exactly(begun)
    rows = matrix[live]
    hits, misses = rows @ target.astype(np.float64), rows @ (~possible).astype(np.float64)
    later = _within(rows[:, live], hits, misses, law[live], int(horizon), effort)
    return Enclosure(*(min(begun + figure, 1.0) for figure in later))


def share_of_time(matrix: Matrix, law: Floats, target: Any, effort: Effort) -> Enclosure:
    """In the long run; if the chain may end in several classes, the mean over them."""
    states = reached_from(matrix, law > 0)
    matrix, law, target = among(matrix, states), law[states], target[states]
    classes = Classes.of(matrix)
    inside, sizes = np.bincount(classes.of_state, target), np.bincount(classes.of_state)
    shares = np.tile((inside == sizes).astype(np.float64), (3, 1))
    mixed = np.flatnonzero(classes.is_closed & (inside > 0) & (inside < sizes))
    is_small = matrix.shape[0] <= _SMALL
    if len(mixed) and not is_small and (weights := balanced_law(matrix, classes)) is not None:
        found = np.bincount(
            classes.of_state[classes.recurrent], weights * target[classes.recurrent]
        )
        for k in mixed:
            shares[:, k] = exactly(found[k]).widened(ROUNDING, _ELIMINATED)
    elif len(mixed):
        members = classes.members(only_closed=False)
        for k in mixed:
            effort.watch.spend(0)
            share = Effort(
                effort.error, effort.products * sizes[k] / sizes[mixed].sum(), effort.watch
            )
            shares[:, k] = _share(among(matrix, members[k]), target[members[k]], share)
    closed = shares[:, classes.is_closed].clip(max=1)
    if (closed == closed[:, :1]).all():
        return Enclosure(*closed[:, 0].tolist())
    transient = ~classes.is_closed[classes.of_state]
    return Enclosure(
        *(
            _payoff(matrix, law, transient, payoffs.clip(max=1)[classes.of_state], effort)[k]
            for k, payoffs in enumerate(shares)
        )
    )


def mean_time(matrix: Matrix, law: Floats, target: Any, effort: Effort) -> Enclosure:
    """In steps; infinite if the target may be missed."""
    doubtful = prospects(matrix, target, np.zeros_like(target))[1]
    if law[doubtful].any():
        return exactly(math.inf)
    if not len(live := _reached_within(matrix, law, ~target)):
        return exactly(0.0)
    restarting = _restarting(matrix, law, live, np.ones(len(law)))
    # A round takes a step from the new start, its time among the states, and a step at the end.
    counts = np.r_[1.0, np.zeros(len(live) + 1)], np.r_[0.0, np.ones(len(live)), 0.0]
    if (rate := _ratio(restarting, *counts, effort)) is None:
        return Enclosure(0.0, 0.0, math.inf)
    return Enclosure(*(1 / figure if figure else math.inf for figure in reversed(rate)))


def _reached_within(matrix: Matrix, law: Floats, inside: Any) -> Ints:
    """The states inside that the chain may visit before it leaves them, nearest first."""
    states = reached_from(stopped_at(matrix, ~inside), law > 0)
    return states[inside[states]]


def _share(matrix: Matrix, target: Any, effort: Effort) -> Enclosure:
    order = reached_from(matrix, np.arange(len(target)) == 0)
    found = _ratio(among(matrix, order), target[order], np.ones(len(target)), effort)
    return found or _ANY_CHANCE


def _payoff(matrix: Matrix, law: Floats, inside: Any, payoffs: Floats, effort: Effort) -> Enclosure:
    """The mean payoff, from 0 to 1, of the first state that is not inside."""
    if not len(live := _reached_within(matrix, law, inside)):
        value = min(float((law * payoffs).sum()), 1.0)
        return exactly(value).widened(0 if value in (0, 1) else ROUNDING)
    size = len(live) + 2
    counts = np.eye(1, size, size - 1)[0], np.eye(1, size)[0]
    found = _ratio(_restarting(matrix, law, live, payoffs), *counts, effort) or _ANY_CHANCE
    return Enclosure(*(min(figure, 1.0) for figure in found))


def _restarting(matrix: Matrix, law: Floats, live: Ints, payoffs: Floats) -> Matrix:
    """A chain on a new start, the live states, and an end that is passed with the chance of the
    payoff on the way back to that start."""
    outside = np.ones(len(law))
    outside[live] = 0
    rows = sparse.vstack([sparse.csr_array(law[None]), matrix[live]], format="csr")
    won, lost = (sparse.csr_array((rows @ (outside * p))[:, None]) for p in (payoffs, 1 - payoffs))
    moves = sparse.hstack([lost, rows[:, live], won], format="csr")
    back = sparse.csr_array(np.eye(1, len(live) + 2))
    return sparse.csr_array(sparse.vstack([moves, back], format="csr"))


def _ratio(matrix: Matrix, above: Any, below: Any, effort: Effort) -> Enclosure | None:
    """Of two sums of the stationary weights of an irreducible chain; None if nothing is known."""
    jumps, rates = jump_chain(matrix)
    if (found := _visits(jumps, effort)) is None:
        return None
    visits, error, least = found
    with np.errstate(over="ignore", under="ignore"):
        weights, unseen = visits / visits.max() / rates, least / rates
        (a, lost_a), (b, lost_b) = (
            [float((x * count).sum()) for x in (weights, unseen)] for count in (above, below)
        )
    if not lost_b < b < math.inf:
        return None
    low, high = max(a - lost_a, 0) / (b + lost_b), (a + lost_a) / (b - lost_b)
    return Enclosure(low, a / b, high).widened(math.expm1(error) + ROUNDING, _ELIMINATED)


def _visits(jumps: Matrix, effort: Effort) -> tuple[Floats, float, float] | None:
    """With the error of the log of their ratios, and the least share of the largest that counts."""
    iteration = Iteration(jumps) if jumps.shape[0] > _SMALL else None
    can_eliminate = True
    for products in (effort.products / 16, effort.products) if iteration else (math.inf,):
        if iteration:
            iteration.improve(effort.error, products, effort.watch)
            if iteration.error <= effort.error:
                break
        try:
            if can_eliminate:  # its products take half as long as those of a sweep
                visits = eliminated_visits(jumps, _MOST_ENTRIES, 2 * products, effort.watch)
                if visits is not None:
                    return visits, 0.0, _ELIMINATED
        except OverflowError:
            can_eliminate = False
    if iteration and iteration.error < 10:
        return iteration.checked, iteration.error, _ITERATED
    return None


def _within(
    moves: Matrix, hits: Floats, misses: Floats, law: Floats, steps: int, effort: Effort
) -> Enclosure:
    """The chance of a hit within so many steps. Each row of the three sums to 1.

    The law is stepped until it only shrinks. If a stride multiplies each of its entries by a
    factor between two limits, so does every later stride, which bounds all the rest.
    """
    # Rounding in the chance of staying, or in the total mass, would compound over the horizon.
    moves, exits = off_diagonal(moves), hits + misses
    moves = moves + diagonal(np.maximum(1 - row_sums(moves) - exits, 0))
    size, forward = len(law), moves.T.tocsr()
    step_cost = moves.nnz + 2 * size + _STEP_COST
    squaring = steps.bit_length() * size**3 / 20 if size <= MOST_DENSE - 2 else math.inf
    budget = min(effort.products, squaring)
    current, total, done = law, 0.0, 0
    found = _ANY_CHANCE
    while (done + 1) * step_cost <= budget:
        effort.watch.spend(0)
        stride = (steps - done) % _STRIDE or _STRIDE
        before, passed = current, np.zeros(size)
        for _ in range(stride):
            passed += current
            current = forward @ current
        gained, mass, left = (float(x.sum()) for x in (passed * hits, before, passed * exits))
        if left < mass / 2:
            current *= (mass - left) / current.sum()
        current[current < _ELIMINATED] = 0
        total, done = total + gained, done + stride
        low, high = 0.0, float(current.sum()) if done < steps else 0.0
        if stride == _STRIDE and high:
            counts = np.maximum(before, current) > _ITERATED
            with np.errstate(divide="ignore"):
                factors = current[counts] / before[counts]
            if len(factors) and gained:
                strides, slack = (steps - done) // _STRIDE, 1 + 2e-16 * _STRIDE
                low = min(gained * _geometric(float(factors.min()) / slack, strides), high)
                high = min(gained * _geometric(float(factors.max()) * slack, strides), high)
        found = Enclosure(total + low, total + (low + high) / 2, total + high)
        is_narrow = high - low <= effort.error * found.low
        found = found.widened(ROUNDING + 4e-16 * done, _ITERATED if done < steps else _ELIMINATED)
        if is_narrow:
            return found
    if squaring > 4 * effort.products:
        return found
    ends = sparse.csr_array(np.eye(2, size + 2, size))
    whole = sparse.vstack([sparse.hstack([moves, sparse.csr_array(np.c_[hits, misses])]), ends])
    mass = law.sum()
    later = evolve(sparse.csr_array(whole), np.r_[law / mass, 0, 0][None], steps, effort.watch)
    return exactly(float(later[0, size] * mass)).widened(ROUNDING, _ELIMINATED)


def _geometric(factor: float, count: int) -> float:
    """The sum of the powers from 1 to ``count``."""
    if factor in (0, 1):
        return factor * count
    exponent = count * math.log(factor)
    return factor * math.expm1(exponent) / (factor - 1) if exponent < 600 else math.inf
