"""Acceptance rules, and the Metropolis-Hastings kernels that need no tuning."""

import dataclasses
import functools
import math
from typing import Any

from stocsim._core.callback import Callback
from stocsim._core.mcmc.moves import HastingsMove, IndependentMove
from stocsim._core.mcmc.walkers import Density, Move
from stocsim._identity import Probe
from stocsim._released import given_law
from stocsim._typing import Ints
from stocsim.distributions._as_law import as_law
from stocsim.distributions._base import LawLike, supports, width_of
from stocsim.mcmc._kernels._base import Arrays, Group, Stage, Update, check_density
from stocsim.mcmc._kernels._conditional import NoiseLike, RandomFunction
from stocsim.mcmc._posterior import DensityLike
from stocsim.processes._acceptance import RULE, check_rule
from stocsim.runtime._models import Function, check_model
from stocsim.runtime._roles import Role


class Metropolis(Update):
    """An update that accepts or rejects a proposal."""

    def __init__(self, log_density: DensityLike, acceptance: str | Function) -> None:
        self._log_density = check_density(log_density)
        self._acceptance = check_rule(acceptance)

    def _functions(self) -> tuple[Any, ...]:
        return self._log_density, self._acceptance

    def _judge(self, group: Group) -> tuple[Density, str | Callback]:
        rule = self._acceptance
        density = group.density(self._log_density)
        return density, rule if isinstance(rule, str) else group.bind(rule, RULE)


class MetropolisHastings(Metropolis):
    """Metropolis-Hastings with your own proposal, on continuous or integer states.

    Parameters
    ----------
    log_density : callable, Target or Posterior
        As for `RandomWalk`.
    propose : callable
        ``propose(x, rng)`` returns proposals of the same shape as the states ``x`` or, inside
        `Gibbs`, new values for its block. It must draw only from the Generator ``rng``.
    log_proposal : callable, optional
        ``log_proposal(y, x)``, the log density or mass of proposing ``y`` from ``x``, up to a
        constant that depends on neither. It gets whole states inside the support. Leave it out
        only if the proposal is symmetric.
    noise : "normal", "uniform" or law, optional
        Makes the call ``propose(x, w)``, as for `Conditional`; `stocsim.compiled` needs this.
    acceptance : "metropolis", "barker" or callable
        The chance of accepting at Hastings ratio r: ``min(1, r)``, ``r / (1 + r)``, or your own
        ``h(r)`` with values in [0, 1] and ``h(r) = r h(1 / r)``, which is checked at a few points.

    Notes
    -----
    States are float64, which holds integers exactly up to ``2**53``.

    References
    ----------
    Hastings, Biometrika 57 (1970). Barker, Australian Journal of Physics 18 (1965).
    """

    def __init__(
        self,
        log_density: DensityLike,
        propose: Function,
        log_proposal: Function | None = None,
        *,
        noise: NoiseLike = None,
        acceptance: str | Function = "metropolis",
    ) -> None:
        super().__init__(log_density, acceptance)
        self._function, self._noise = propose, noise
        _ = self._propose  # checked at once
        self._log_proposal = (
            None if log_proposal is None else check_model(log_proposal, "log_proposal")
        )

    @functools.cached_property
    def _propose(self) -> RandomFunction:
        return RandomFunction(self._function, self._noise, "propose")

    def _from_format_1(self, attributes: dict[str, Any]) -> dict[str, Any]:
        propose = attributes["_propose"]
        return attributes | {"_function": propose.function, "_noise": given_law(propose.noise)}

    def _functions(self) -> tuple[Any, ...]:
        return *super()._functions(), self._propose.function, self._log_proposal

    def _probes(self, dim: int, k: int) -> list[tuple[str, Function, Probe]]:
        return [*super()._probes(dim, k), self._propose.probe(k)]

    def _move(self, group: Group, block: Ints, tuning: Arrays, stage: Stage) -> Move:
        role = Role("log_proposal", (group.state, group.state), (), lowest=-math.inf)
        weight = None if self._log_proposal is None else group.bind(self._log_proposal, role)
        draw = self._propose.bind(group, len(block))
        return HastingsMove(group.walkers, block, *self._judge(group), draw, weight)


class Independence(Metropolis):
    """The independence sampler: proposals come from one law, whatever the state.

    Parameters
    ----------
    log_density, acceptance
        As for `MetropolisHastings`.
    proposal : law
        A continuous or discrete law with a density: a SciPy distribution, a list of laws, or an
        object with ``sample`` and ``logpdf``. It must cover the target's support, with tails at
        least as heavy, or chains stick where it is too thin.

    References
    ----------
    Tierney, Annals of Statistics 22 (1994).
    """

    def __init__(
        self,
        log_density: DensityLike,
        proposal: LawLike,
        *,
        acceptance: str | Function = "metropolis",
    ) -> None:
        super().__init__(log_density, acceptance)
        self._proposal = proposal
        if not supports(self._law, "logpdf"):
            raise TypeError(f"proposal must have a logpdf method, got {proposal!r}")

    @functools.cached_property
    def _law(self) -> Any:
        return as_law(self._proposal, "proposal")

    def _from_format_1(self, attributes: dict[str, Any]) -> dict[str, Any]:
        return attributes | {"_proposal": given_law(attributes["_law"])}

    def _first_tuning(self, k: int, rungs: int) -> Arrays:
        if width_of(self._law) != k:
            raise ValueError(
                f"proposal has {width_of(self._law)} coordinate(s), and must move {k} of them"
            )
        return {}

    def _move(self, group: Group, block: Ints, tuning: Arrays, stage: Stage) -> Move:
        at_draws = Role("proposal.logpdf", (self._law.shape,), ())
        at_states = group.bind(self._law.logpdf, dataclasses.replace(at_draws, lowest=-math.inf))
        supply = group.supply(self._law, at_draws)
        return IndependentMove(group.walkers, block, *self._judge(group), supply, at_states)
