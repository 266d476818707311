"""Markovian queues and networks of them."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._core.stepper import QueueStepper, Stepper
from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.generator import Generator
from stocsim.processes._base import Process, check_whole
from stocsim.runtime._models import Model


class _Queues(Process):
    """Stepped by uniformisation: every server ticks at its rate, whether or not it is busy."""

    _random_times = True
    _dtype = np.int64

    def _set_rates(self, arrival: Floats, service: Floats, routing: Floats) -> None:
        # Row 0 and column 0 stand for the outside.
        leaving = np.maximum(1 - routing.sum(axis=1), 0)
        rates = np.vstack([np.r_[0, arrival], service[:, None] * np.c_[leaving, routing]])
        sources, sinks = np.nonzero(rates)
        cumulative = np.cumsum(rates[sources, sinks])
        self._step_time = 1 / float(cumulative[-1])
        self._rates = rates
        self._events = cumulative / cumulative[-1], *(np.intc(a - 1) for a in (sources, sinks))

    def _loads(self) -> Floats:
        """Each queue's long-run inflow over its service rate, from the traffic equations."""
        service = self._rates[1:].sum(axis=1)
        try:
            return np.linalg.solve(np.diag(service) - self._rates[1:, 1:].T, self._rates[0, 1:])
        except np.linalg.LinAlgError:  # some customers never leave
            return np.full(len(service), np.inf if self._rates[0].any() else 0.0)

    def _check_states(self, states: Floats, name: str) -> None:
        check_whole(states, name, 2**52, "numbers of customers")

    def _stepper(self, capacity: int, rng: Generator, watch: Watch) -> Stepper:
        events: Any = self._events
        return QueueStepper(events[0], events[1], events[2], self._dim, capacity, rng, watch)

    def _score(self, score: Any) -> Model | None:
        return None if score is None else super()._score(score)


class MM1(_Queues):
    """The number of customers in an M/M/1 queue.

    Parameters
    ----------
    arrival, service : float
        The rates.
    x0 : int
        Customers at the start.

    Notes
    -----
    A step is one event of a Poisson clock of rate ``arrival + service``; a service that finds
    the queue empty changes nothing. Horizons are in units of time.
    """

    __module__ = "stocsim.processes"

    def __init__(self, arrival: float, service: float, x0: int = 1) -> None:
        self.arrival = _checks.positive(arrival, "arrival")
        self.service = _checks.positive(service, "service")
        self._set_start(_checks.count(x0, "x0", least=0))
        self._set_rates(np.array([self.arrival]), np.array([self.service]), np.zeros((1, 1)))

    def _arguments(self) -> tuple[Any, ...]:
        return self.arrival, self.service, self.x0

    def __repr__(self) -> str:
        return f"MM1(arrival={self.arrival}, service={self.service}, x0={self.x0})"


class JacksonNetwork(_Queues):
    """The numbers of customers in a network of single-server exponential queues.

    Parameters
    ----------
    arrival : array_like, shape (d,)
        The rate of arrivals from outside at each queue.
    service : array_like, shape (d,)
        The service rates.
    routing : array_like, shape (d, d)
        The chance that a customer served at queue ``i`` goes on to queue ``j``. With what is
        left of a row, the customer leaves.
    x0 : array_like, shape (d,), optional
        Customers at the start; by default one, at the queue with the highest arrival rate.

    Notes
    -----
    Steps and horizons are as for `MM1`. The default score is the total number of customers.
    """

    __module__ = "stocsim.processes"

    def __init__(
        self,
        arrival: ArrayLike,
        service: ArrayLike,
        routing: ArrayLike,
        x0: ArrayLike | None = None,
    ) -> None:
        self.arrival = np.atleast_1d(_checks.real_array(arrival, "arrival"))
        self.service = np.atleast_1d(_checks.real_array(service, "service"))
        self.routing = _checks.real_array(routing, "routing", max_ndim=2)
        size = len(self.service)
        self._set_start(np.arange(size) == np.argmax(self.arrival) if x0 is None else x0)
        for name, shape in (("arrival", (size,)), ("routing", (size, size)), ("x0", (size,))):
            if (given := np.shape(getattr(self, name))) != shape:
                raise ValueError(f"{name} must have shape {shape} to match service, got {given}")
        if np.any(self.arrival < 0):
            raise ValueError(f"arrival must not be negative, got {self.arrival}")
        if np.any(self.service <= 0):
            raise ValueError(f"service must be positive, got {self.service}")
        for i, row in enumerate(self.routing):
            if np.any(row < 0) or row.sum() > 1 + 1e-6:
                raise ValueError(f"row {i} of routing must hold chances of sum at most 1: {row}")
        self._set_rates(self.arrival, self.service, self.routing)

    @classmethod
    def tandem(cls, arrival: float, service: ArrayLike, x0: ArrayLike | None = None) -> Self:
        """Queues in series: customers arrive at the first, and leave after the last."""
        size = _checks.real_array(service, "service").size
        arrivals = _checks.positive(arrival, "arrival") * np.eye(size)[0]
        return cls(arrivals, service, np.eye(size, k=1), x0)

    def _arguments(self) -> tuple[Any, ...]:
        return self.arrival, self.service, self.routing, self.x0

    def __repr__(self) -> str:
        return f"<JacksonNetwork of {self._dim} queues>"
