"""`plan`: the best branching design for a budget, and what to expect of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks, _html
from stocsim._formats import Stored
from stocsim._typing import Floats
from stocsim.rare._method import MAX_LEVELS
from stocsim.rare._splitting._methods import _galton_watson as theory
from stocsim.rare._splitting._methods._galton_watson import Fractional


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(Stored):
    """A design for `Branching`, with its properties if every transition is independent.

    Attributes
    ----------
    probability : float
        Of the event.
    levels : int
        M, the number of levels between the start and the target.
    transition : float or ndarray
        The chance of each level, and of the target, from the one before; M + 1 if unequal.
    splits : float or ndarray
        The mean number of copies at each level; M if unequal.
    particles : int
        N, the number of roots.
    fractional : str
        How splits that are not whole are treated.
    cost : float
        The expected cost, which is within the budget.
    """

    probability: float
    levels: int
    transition: Any
    splits: Any
    particles: int
    fractional: Fractional
    cost: float

    @property
    def relative_error(self) -> float:
        """The standard deviation of the estimate over the probability."""
        return math.sqrt(theory.relative_variance(*self._process) / self.particles)

    @property
    def variance(self) -> float:
        """Of the estimate."""
        return (self.probability * self.relative_error) ** 2

    @property
    def root_extinction(self) -> float:
        """The chance that one root has no descendant at the target."""
        return 1 - theory.survival(*self._process)

    @property
    def extinction(self) -> float:
        """The chance that no root has one, so that the estimate is 0."""
        return math.exp(self.particles * math.log1p(-theory.survival(*self._process)))

    def chernoff_bound(self, rtol: float) -> float:
        """A bound, valid for any N, on the chance that the relative error is ``rtol`` or more."""
        rtol = _checks.positive(rtol, "rtol")
        transitions, splits, _ = self._process
        gaussian = rtol / theory.relative_variance(*self._process)
        searches: list[tuple[Fractional, float, float]]
        searches = [("success", 1e-6, 1e3), (self.fractional, 0.03, 2)]
        bound = 0.0
        for sign in (1, -1) if rtol <= 1 else (1,):
            # Any argument gives a valid bound. The cheapest transform shows where to look.
            best = gaussian
            for fractional, low, high in searches:
                u = best * np.geomspace(low, high, 400)
                with np.errstate(over="ignore", invalid="ignore"):
                    logs = theory.log_laplace(transitions, splits, fractional, sign * u)
                rates = np.where(np.isfinite(logs), logs - (sign + rtol) * u, np.inf)
                best = u[np.argmin(rates)]
            bound += math.exp(self.particles * min(rates.min(), 0))
        return min(bound, 1.0)

    @property
    def _process(self) -> tuple[Floats, Floats, Fractional]:
        transitions = np.full(self.levels + 1, self.transition)
        return transitions, np.full(self.levels, self.splits), self.fractional

    def _repr_html_(self) -> str:
        def show(numbers: Any) -> str:
            return ", ".join(f"{x:.4g}" for x in np.ravel(numbers))

        rows = [
            ["levels", f"{self.levels:,}"],
            ["transition", show(self.transition)],
            ["splits", show(self.splits)],
            ["particles", f"{self.particles:,}"],
            ["fractional", self.fractional],
            *(
                [name, show(getattr(self, name))]
                for name in ("cost", "relative_error", "extinction")
            ),
        ]
        return _html.table(f"Plan for a probability of {self.probability:.4g}", ["", "value"], rows)


def plan(
    probability: ArrayLike,
    budget: float,
    cost: Callable[[float], float] | None = None,
    *,
    fractional: Fractional = "success",
    levels: int | None = None,
    splits: ArrayLike | None = None,
) -> Plan:
    """The branching design of least variance for a budget.

    Parameters
    ----------
    probability : float or sequence of floats
        Of the event, for which equal transitions are best. Or, if the levels are already fixed,
        the transition probability to each and then to the target.
    budget : float
        In the units of ``cost``.
    cost : callable, optional
        ``cost(p)``: of one try at a transition of probability ``p``. By default 1.
    fractional : "success", "root" or "rounded"
        As for `Branching`.
    levels, splits : optional
        Assess this number of levels, or these split numbers, instead of the optimal ones.

    Examples
    --------
    >>> import stocsim as ss
    >>> design = ss.rare.plan(1e-12, budget=1e4)
    >>> design.levels, round(design.transition, 4), design.particles
    (16, 0.1968, 588)
    """
    given = _checks.real_array(probability, "probability")
    if np.any((given <= 0) | (given >= 1)) or given.size > MAX_LEVELS + 1:
        raise ValueError(f"probability must lie strictly between 0 and 1, got {given}")
    budget = _checks.positive(budget, "budget")
    theory.check_fractional(fractional)
    if cost is not None and not callable(cost):
        raise TypeError(f"cost must be a function of the transition probability, got {cost!r}")

    def price(p: float) -> float:
        return 1.0 if cost is None else _checks.positive(cost(p), f"cost({p!r})")

    if levels is not None:
        levels = _checks.count(levels, "levels", least=0, most=MAX_LEVELS)
    if given.ndim:
        if levels not in (None, len(given) - 1):
            raise ValueError(f"levels must be one fewer than the {len(given)} probabilities")
        transitions = given
    else:
        stages = 1 + (_best_levels(float(given), price) if levels is None else levels)
        transitions = np.full(stages, float(given) ** (1 / stages))
    prices = np.array([price(p) for p in transitions.tolist()])

    if splits is None:
        numbers = np.maximum(theory.optimal_splits(transitions, 1 - transitions, prices), 1)
    elif (numbers := theory.check_splits(splits)).shape not in ((), (len(transitions) - 1,)):
        raise ValueError(
            f"splits must have one entry for each of the {len(transitions) - 1} levels"
        )
    equal = not given.ndim and (splits is None or not numbers.ndim)
    numbers = np.full(len(transitions) - 1, numbers)
    numbers = np.floor(numbers + 0.5) if fractional == "rounded" else numbers

    with np.errstate(over="ignore"):
        per_root = float(np.sum(prices * np.cumprod(np.r_[1, transitions[:-1] * numbers])))
    particles = int(budget / per_root * (1 + 1e-12))
    if particles < 1:
        raise ValueError(f"budget={budget:g} is below the cost of one root, {per_root:.3g}")
    return Plan(
        probability=float(np.prod(given)),
        levels=len(numbers),
        transition=transitions if given.ndim else float(transitions[0]),
        splits=(float(numbers[0]) if len(numbers) else 1.0) if equal else numbers,
        particles=particles,
        fractional=fractional,
        cost=particles * per_root,
    )


def _best_levels(probability: float, price: Callable[[float], float]) -> int:
    """Minimises variance times cost, (M + 1)^2 cost(P) (1 / P - 1) with P^(M + 1) = probability.

    If the cost vanishes as P nears 1, that product keeps falling as M grows. The model no longer
    means anything there, so only local minima count.
    """
    rarity = -math.log(probability)
    stages = np.arange(1, min(10 + 20 * rarity, MAX_LEVELS + 1))
    prices = np.array([price(math.exp(-rarity / count)) for count in stages.tolist()])
    with np.errstate(over="ignore"):
        loss = stages**2 * prices * np.expm1(rarity / stages)
    dips = np.flatnonzero((loss[:-1] < loss[1:]) & (loss[:-1] <= np.r_[np.inf, loss[:-2]]))
    if not dips.size:
        raise ValueError("under this cost, more levels are always better: give levels")
    return int(dips[np.argmin(loss[dips])])
