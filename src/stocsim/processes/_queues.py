"""Markovian queues and networks of them."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks, _labels
from stocsim._core.paths.stepper import QueueStepper, Stepper
from stocsim._core.watch import Watch
from stocsim._identity import Description
from stocsim._typing import Floats
from stocsim.generator import Generator
from stocsim.processes._base import Process, read_start
from stocsim.processes._dynamics import Dynamics, check_whole
from stocsim.runtime._models import Model


class QueueDynamics(Dynamics):
    """Stepped by uniformisation: every server ticks at its rate, whether or not it is busy.

    ``rates[i, j]`` is that of moves from queue i to queue j, where 0 stands for the outside.
    """

    random_times = has_one_mode = True
    dtype = np.int64

    def __init__(self, x0: Any, arrival: Floats, service: Floats, routing: Floats) -> None:
        leaving = np.maximum(1 - routing.sum(axis=1), 0)
        self.rates = np.vstack([np.r_[0, arrival], service[:, None] * np.c_[leaving, routing]])
        sources, sinks = np.nonzero(self.rates)
        cumulative = np.cumsum(self.rates[sources, sinks])
        super().__init__(x0, 1 / float(cumulative[-1]))
        self._events = cumulative / cumulative[-1], *(np.intc(a - 1) for a in (sources, sinks))

    @property
    def is_mm1(self) -> bool:
        return not self.shape

    def stepper(self, capacity: int, rng: Generator, watch: Watch) -> Stepper:
        events: Any = self._events
        return QueueStepper(events[0], events[1], events[2], self.dim, capacity, rng, watch)

    def parameters(self) -> Description:
        return {"process": "queues", "rates": self.rates}

    def check_states(self, states: Floats, name: str) -> None:
        _check_customers(states, name)

    def check_steady_state(self) -> None:
        # Each queue's long-run inflow over its service rate, from the traffic equations.
        service = self.rates[1:].sum(axis=1)
        try:
            loads = np.linalg.solve(np.diag(service) - self.rates[1:, 1:].T, self.rates[0, 1:])
        except np.linalg.LinAlgError:  # some customers never leave
            loads = np.full(len(service), np.inf if self.rates[0].any() else 0.0)
        if np.any(loads >= 1):
            raise ValueError(f"process has no steady state: its loads {loads} must be below 1")

    def score(self, score: Any) -> Model | None:
        return None if score is None else super().score(score)


def _check_customers(states: Floats, name: str) -> None:
    check_whole(states, name, 2**52, "numbers of customers")


def _read_customers(x0: ArrayLike) -> Any:
    _check_customers(_checks.real_array(x0, "x0"), "x0")
    return read_start(x0, np.int64)


class MM1(Process):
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

    def __init__(self, arrival: float, service: float, x0: int = 1) -> None:
        self.arrival = _checks.positive(arrival, "arrival")
        self.service = _checks.positive(service, "service")
        self.x0 = _read_customers(_checks.count(x0, "x0", least=0))

    def _dynamics(self) -> Dynamics:
        rates = np.array([self.arrival]), np.array([self.service])
        return QueueDynamics(self.x0, *rates, np.zeros((1, 1)))

    def _arguments(self) -> tuple[Any, ...]:
        return self.arrival, self.service, self.x0

    def __repr__(self) -> str:
        return f"MM1(arrival={self.arrival}, service={self.service}, x0={self.x0})"


class JacksonNetwork(Process):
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
    Labelled pandas arguments are put in the order of the first of them.
    """

    def __init__(
        self,
        arrival: ArrayLike,
        service: ArrayLike,
        routing: ArrayLike,
        x0: ArrayLike | None = None,
    ) -> None:
        given = {"arrival": arrival, "service": service, "routing": routing, "x0": x0}
        first = next((name for name in given if _labels.square_labels(given[name])), "x0")
        order = self._labels = _labels.square_labels(given[first])
        service = _labels.aligned(service, order, "service", first, strict=False)
        routing = _labels.aligned_square(routing, order, "routing", first, strict=False)
        x0 = _labels.aligned(x0, order, "x0", first, strict=False)
        self.arrival = np.atleast_1d(_checks.real_array(arrival, "arrival"))
        self.service = np.atleast_1d(_checks.real_array(service, "service"))
        self.routing = _checks.real_array(routing, "routing", max_ndim=2)
        size = len(self.service)
        self.x0 = _read_customers(np.arange(size) == np.argmax(self.arrival) if x0 is None else x0)
        for name, shape in (("arrival", (size,)), ("routing", (size, size)), ("x0", (size,))):
            if (found := np.shape(getattr(self, name))) != shape:
                raise ValueError(f"{name} must have shape {shape} to match service, got {found}")
        if np.any(self.arrival < 0):
            raise ValueError(f"arrival must not be negative, got {self.arrival}")
        if np.any(self.service <= 0):
            raise ValueError(f"service must be positive, got {self.service}")
        for i, row in enumerate(self.routing):
            if np.any(row < 0) or row.sum() > 1 + 1e-6:
                raise ValueError(f"row {i} of routing must hold chances of sum at most 1: {row}")

    @classmethod
    def tandem(cls, arrival: float, service: ArrayLike, x0: ArrayLike | None = None) -> Self:
        """Queues in series: customers arrive at the first, and leave after the last."""
        size = _checks.real_array(service, "service").size
        arrivals = _checks.positive(arrival, "arrival") * np.eye(size)[0]
        return cls(arrivals, service, np.eye(size, k=1), x0)

    def _dynamics(self) -> Dynamics:
        return QueueDynamics(self.x0, self.arrival, self.service, self.routing)

    def _arguments(self) -> tuple[Any, ...]:
        return self.arrival, self.service, self.routing, self.x0

    def __repr__(self) -> str:
        return f"<JacksonNetwork of {len(self.service)} queues>"
