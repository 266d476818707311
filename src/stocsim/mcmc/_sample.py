"""`sample`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._typing import Floats, RngLike
from stocsim.distributions._as_law import is_law
from stocsim.distributions._base import BaseLaw, LawLike, width_of
from stocsim.distributions._constructions._rejection import target_parts
from stocsim.distributions._named import Inputs, as_named_law, random_part
from stocsim.mcmc._driver import Driver
from stocsim.mcmc._kernels._base import Kernel, check_kernel, in_one_order
from stocsim.mcmc._named import check_names, named_starts
from stocsim.mcmc._trace import Trace, run_to_trace
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._workers import WorkersLike

_MOST_CHAINS = 2**20


def sample(
    kernel: Kernel,
    x0: ArrayLike | LawLike,
    draws: float = 10_000,
    warmup: float | None = None,
    chains: int | None = None,
    *,
    thin: int = 1,
    names: Iterable[str] | None = None,
    group_size: int | None = None,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
    checkpoint: CheckpointLike = None,
) -> Trace:
    """Run Markov chains, and check that they have mixed.

    Parameters
    ----------
    kernel : Kernel
        Such as ``RandomWalk(log_density)``.
    x0 : float, array_like, law or dict
        One start for every chain, of shape ``(dim,)``; a start for each, ``(chains, dim)``; or a
        law to draw them from. Scattered starts reveal more separate modes. A state has at
        most 10,000 coordinates. A dict holds a number, a vector or a law for each name. It names
        the trace, and a log density with those parameters takes them as keyword arguments.
        Labelled pandas settings of the kernel follow the labels of ``x0``. Where the kernel has a
        `stocsim.estimators.Target`, its prior will do.
    draws : int
        Kept from each chain, after warm-up. A trace holds at most ``2**31`` values.
    warmup : int, optional
        Iterations that tune the kernel and are then discarded. The default is 1000, or
        ``300 k + 10 k**2`` if more, for a `RandomWalk` that learns the covariance of k
        coordinates; `ParallelTempering` doubles it. While that covariance keeps changing,
        the default grows, up to fivefold. If all updates tune themselves and share one density,
        warm-up also searches for other modes, and disperses the chains among those it finds.
    chains : int, optional
        The rows of a 2-D ``x0``, and otherwise 4 by default.
    thin : int
        Iterations for each draw kept.
    names : list of str, optional
        Of the coordinates, for summaries, warnings and ArviZ.
    group_size : int, optional
        Chains that advance side by side, in one batch and on one worker: by default up to 64, or
        1 for a `stocsim.pointwise` model. Lower it to spread a few costly chains over workers.
        Unlike ``workers``, it changes the draws that a seed gives.
    rng, workers, max_time, checkpoint
        As for `stocsim.expectation`.
    max_n : int, optional
        A cap on the points given to densities and conditional samplers, warm-up included. A run
        that meets a cap returns the draws it has, which `Trace.extend` can continue.
    progress : bool or callable
        True shows a bar of iterations. A callable receives the `Trace` so far.

    Returns
    -------
    Trace

    Warns
    -----
    ReliabilityWarning
        If chains are stuck, disagree or have too few effective draws; if they move in lockstep or
        diverge; or at a cap.

    Examples
    --------
    >>> import stocsim as ss
    >>> kernel = ss.mcmc.RandomWalk(lambda x: -0.5 * ((x - [1, 50]) ** 2).sum(axis=1))
    >>> trace = ss.mcmc.sample(kernel, [0, 0], draws=2000, rng=1)
    >>> trace.draws.shape
    (4, 2000, 2)
    >>> trace.estimate().value.round()
    array([ 1., 50.])
    """
    options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
    starts, inputs = _starts(_without_constants(x0, kernel))
    dim = width_of(starts) if isinstance(starts, BaseLaw) else starts.shape[-1]
    if isinstance(x0, Mapping) and names is not None:
        raise ValueError("names must be left out when x0 is a dict, whose keys are the names")
    labels = check_names(inputs.labels if inputs and names is None else names, dim)
    count = 4 if chains is None else _checks.count(chains, "chains", most=_MOST_CHAINS)
    if not isinstance(starts, BaseLaw):
        if starts.ndim == 2:
            if chains is not None and count != len(starts):
                raise ValueError(
                    f"x0 has {len(starts)} row(s), one for each chain, but chains={count}"
                )
            count = _checks.count(len(starts), "the rows of x0", most=_MOST_CHAINS)
        starts = np.atleast_2d(starts)
    kernel, starts = in_one_order(kernel, x0, starts, labels)
    driver = Driver(kernel, dim, count, draws, thin, inputs, labels)
    position = driver.first_position(warmup, group_size)
    return run_to_trace(driver, position, starts, labels, options)


def _without_constants(x0: Any, kernel: Kernel) -> Any:
    """The constants of a prior are no part of the state, although ``x0`` may be that prior."""
    priors = [
        target_parts(update._log_density)[1] for update in check_kernel(kernel, "kernel")._updates()
    ]
    if not isinstance(x0, Mapping) or not (priors := [p for p in priors if p is not None]):
        return x0
    inputs = random_part(priors[0], "prior")[1]
    if inputs is None or inputs.names is None:
        return x0
    held = dict(zip(inputs.names, inputs.columns, strict=True))
    return {key: x0[key] for key in x0 if key not in held or inputs.is_held[held[key]].any()}


def _starts(x0: Any) -> tuple[Floats | BaseLaw, Inputs | None]:
    """A law, one start, or a row for each chain."""
    if isinstance(x0, Trace):
        raise TypeError("x0 is a Trace; to continue it, call its extend method")
    if isinstance(x0, Mapping):
        return named_starts(x0)
    if is_law(x0) or (isinstance(x0, list | tuple) and any(map(is_law, x0))):
        return as_named_law(x0, "x0")
    return np.atleast_1d(_checks.real_array(x0, "x0", max_ndim=2)), None
