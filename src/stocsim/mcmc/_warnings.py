"""What is wrong with some chains, in words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stocsim._typing import Floats
from stocsim.mcmc import _diagnostics, _lockstep
from stocsim.mcmc._kernels._random_walk import WALLED

# The usual goals, 1.01 and 400, are missed by chance in some coordinate of many a sound run.
# A warning should mean more than that.
WORST_RHAT, FEWEST_EFFECTIVE = 1.05, 200
_APART = 1.5  # R-hat at which chains hardly overlap
_MANY_COORDINATES = 8  # from which gradients repay their cost
_MOST_AT_MAX_DEPTH = 0.05  # of the trajectories
_GLANCE, _GLANCE_PER_CHAIN = 1024, 64  # draws
_BATCHES, _SHORTEST_BATCH = 8, 8  # in a chain, and their draws


def doubts_about(
    draws: Floats, labels: Sequence[str], details: Mapping[str, Any] | None = None
) -> list[str]:
    """One message for each kind of fault in draws of shape (chains, draws, len(labels)).

    The ``details`` of their trace let the advice fit its kernel.
    """
    details = details or {}
    chains, length, _ = draws.shape
    if length < _diagnostics.FEWEST_DRAWS:
        return [f"{length} draw(s) per chain are too few to judge convergence; raise draws"]
    constant, apart, scarce = [], {}, {}
    stuck = np.zeros(chains, bool)
    for j, rhat, size in _suspects(draws):
        still = (draws[:, :, j] == draws[:, :1, j]).all(axis=1)
        if still.all() and (draws[:, 0, j] == draws[0, 0, j]).all():
            constant.append(j)
        elif rhat > WORST_RHAT:
            apart[j] = rhat
            stuck |= still
        elif size < FEWEST_EFFECTIVE:
            scarce[j] = size

    def naming(worst: int, count: int) -> str:
        return labels[worst] + (f" (and {count - 1} more)" if count > 1 else "")

    doubts = []
    if constant:
        doubts.append(
            f"{naming(constant[0], len(constant))} is constant over all draws, so its error is "
            "unknown; the chains may be stuck: check the proposal's scale and the density"
        )
    if stuck.any():
        doubts.append(
            f"chain(s) {np.flatnonzero(stuck)[:10].tolist()} are stuck: a coordinate never "
            "changed; check their start, and that proposals can leave it"
        )
    if apart:
        worst = max(apart, key=apart.__getitem__)
        remedy = f"raise warmup and draws{_better_kernel(details, worst)}"
        others = "ss.mcmc.smc" + " or ParallelTempering" * ("temperatures" not in details)
        if "modes" in details:
            remedy = (
                f"they may be in different modes, of which warm-up found {len(details['modes'])}: "
                f"use {others}, which can weigh them"
            )
        elif apart[worst] > _APART:
            remedy = f"they may be in different modes: try {others}, or {remedy}"
        doubts.append(
            f"the chains have not converged: R-hat is {apart[worst]:.3g} for "
            f"{naming(worst, len(apart))}, above {WORST_RHAT}; {remedy}"
        )
    if scarce:
        worst = min(scarce, key=scarce.__getitem__)
        doubts.append(
            f"the effective sample size is only {int(scarce[worst])} for "
            f"{naming(worst, len(scarce))}, below {FEWEST_EFFECTIVE}, so errors are themselves "
            f"uncertain; raise draws{_better_kernel(details, worst)}"
        )
    if not apart and (tied := np.flatnonzero(_lockstep.copies(draws) > 1)).size:
        doubts.append(
            f"chains move in lockstep in {naming(tied[0], len(tied))}, so they are not independent "
            f"and may all miss the same states; {_more_chance(details)}"
        )
    elif cycles := _cycles(draws):
        j, period = cycles
        doubts.append(
            f"{labels[j]} repeats itself every {period} draws, so the chains may never reach some "
            f"states; {_more_chance(details)}"
        )
    return doubts


def doubts_about_kernel(
    draws: Floats, labels: Sequence[str], details: Mapping[str, Any]
) -> list[str]:
    """From what the updates counted."""
    doubts: list[str] = []
    for update in details.get("updates", ()):
        if update.get("transitions"):
            doubts += _doubts_about_trajectories(update)
    flips = [
        j
        for update in details.get("updates", ())
        if update["kernel"] == "MetropolisHastings" and (update["acceptance_rate"] == 1).all()
        for j in update["coordinates"]
        if _lockstep.has_two_values(draws[:, :, j])
    ]
    if flips and _lockstep.keeps_a_parity(draws[:, :, sorted(set(flips))]):
        doubts.append(
            f"every proposal for {labels[flips[0]]} was accepted, and the flips keep a parity, so "
            f"each chain misses half of the states or more; {_more_chance(details)}"
        )
    return doubts


def _doubts_about_trajectories(update: Mapping[str, Any]) -> Iterator[str]:
    total, diverged = update["transitions"], update["divergences"]
    # Fewer stand for a region too small to shift a mean by its standard error.
    if diverged > math.sqrt(total) / 20:
        remedy = (
            "raise target_acceptance to 0.95 or more; if they remain, reparametrise, as by writing "
            "a hierarchical model in non-centred form"
        )
        if update["outside_support"] > diverged / total / 2:
            remedy = (
                "most met a log density that was -inf or NaN: give bounds for the edges of the "
                "support, or use Slice"
            )
        yield (
            f"{diverged:_} of {total:_} trajectories of NUTS were divergent, so the chains may "
            f"miss a region that curves too sharply for their steps; {remedy}"
        )
    if update["at_max_depth"] > _MOST_AT_MAX_DEPTH * total:
        yield (
            f"{update['at_max_depth']:_} of {total:_} trajectories of NUTS were cut at "
            f"max_depth={update['max_depth']}, so the chains cross the widest directions slowly; "
            "raise max_depth or warmup, and check that the target is proper"
        )


def _better_kernel(details: Mapping[str, Any], j: int) -> str:
    """The end of a sentence of advice about this coordinate."""
    for update in details.get("updates", ()):
        kind, k = update["kernel"], len(update["coordinates"])
        if j not in update["coordinates"]:
            continue
        if kind == "RandomWalk" and update.get("outside_support", 0) > 4 * WALLED:
            return (
                f", or give RandomWalk bounds, since {update['outside_support']:.0%} of its "
                "proposals fell outside the support"
            )
        if kind == "RandomWalk" and k >= _MANY_COORDINATES:
            return f", or use NUTS, which follows the gradient and is far faster in {k} dimensions"
        if kind == "Slice" and k > 1:
            return ", or use NUTS or RandomWalk, which learn correlations as Slice cannot"
        if kind == "Independence":
            return ", or use RandomWalk, which needs no proposal that resembles the target"
        if kind == "RandomWalk" and k > 1:
            return ", or use NUTS, which needs fewer of them"
    return ""


def _more_chance(details: Mapping[str, Any]) -> str:
    kinds = {update["kernel"] for update in details.get("updates", ())}
    if "MetropolisHastings" in kinds:
        return (
            "give MetropolisHastings acceptance='barker', which does not accept every flip, or "
            "draw such coordinates with a Conditional"
        )
    return "let each chain draw random numbers of its own"


def _cycles(draws: Floats) -> tuple[int, int] | None:
    """The first coordinate that is periodic, and its period."""
    first = draws[0, : _lockstep.LONGEST_PERIOD + 1]
    # Only one that leaves its first value and comes back can be.
    has_left = np.logical_or.accumulate(first != first[0])
    for j in np.flatnonzero((has_left & (first == first[0])).any(axis=0)):
        if period := _lockstep.period(draws[:, :, j]):
            return int(j), period
    return None


def _suspects(draws: Floats) -> Iterator[tuple[int, float, float]]:
    """Each coordinate, with its R-hat and least effective size, unless a sample of it is sound.

    Ranking every draw would cost far more than making it, so evenly spaced ones come first, and
    must pass with room to spare. Chains that disagree still do when thinned, and thinning only
    lowers an effective size.
    """
    chains, length, dim = draws.shape
    if not dim:
        return
    step = max(1, length // max(_GLANCE // chains, _GLANCE_PER_CHAIN))
    left = np.flatnonzero(_diagnostics.each(_is_plainly_sound, draws[:, ::step]) == 0)
    while len(left):
        some = draws[:, ::step] if len(left) == dim else draws[:, ::step, left]
        rhat, size = _diagnostics.each(_diagnostics.rhat_and_ess, some)
        size = np.minimum(size, _diagnostics.each(_diagnostics.ess_tail, some))
        if step == 1:
            yield from zip(left.tolist(), rhat, size, strict=True)
            return
        left = left[(rhat > (1 + WORST_RHAT) / 2) | (size < 2 * FEWEST_EFFECTIVE)]
        step = max(1, step // 8)


def _is_plainly_sound(x: Floats) -> Any:
    """A test of a stack of quantities that costs a tenth of the ranked ones, and is stricter.

    The share of draws below each of some quantiles, and between the quartiles, must vary among
    batches and among half-chains hardly more than it would for enough independent draws.
    """
    k, chains, length = x.shape
    if (size := length // _BATCHES) < _SHORTEST_BATCH:
        return np.zeros(k, bool)
    x = x[:, :, -size * _BATCHES :].reshape(k, -1)
    levels = np.sort(x)[:, (np.array([0.05, 0.25, 0.5, 0.75, 0.95]) * x.shape[1]).astype(int)]
    below = (x[:, None] <= levels[:, :, None]).reshape(k, 5, 2 * chains, _BATCHES // 2, size)
    shares = below.sum(axis=4, dtype=np.int32) / size
    shares = np.concatenate([shares, shares[:, 3:4] - shares[:, 1:2]], axis=1)
    mean = shares.mean(axis=(2, 3))
    variance = mean * (1 - mean)
    of_halves = shares.mean(axis=3).var(axis=2, ddof=1) * max(1, 4 / chains) / variance.clip(1e-300)
    of_batches = shares.var(axis=(2, 3), ddof=1) / variance.clip(1e-300)
    has_enough = of_batches < chains * _BATCHES / (2.5 * FEWEST_EFFECTIVE)
    return ((variance > 0) & has_enough & (of_halves < (WORST_RHAT**2 - 1) / 4)).all(axis=1)
