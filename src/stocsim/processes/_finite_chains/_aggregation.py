"""The stationary law of a chain too large to eliminate, with a proven relative error.

Gauss-Seidel sweeps never subtract, so the smallest entries converge as the largest do. Groups of
states that the sweeps would take long to balance are weighed against each other exactly, as the
states of a small chain (iterative aggregation and disaggregation).

The error is bounded afterwards. Whatever flow is out of balance can be sent along a spanning tree,
by changing the rate of each of its edges by a fraction e. The iterate is the exact law of that
changed chain. By the Markov chain tree theorem a stationary weight is a sum of products of rates,
each rate at most once in a product, so none has changed by more than the product of all 1 +- e.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from stocsim._core.paths.elimination import (
    dense_stationary,
    heaviest_tree,
    subtree_surpluses,
    sweep,
)
from stocsim._core.watch import Watch
from stocsim._typing import Floats, Ints
from stocsim.processes._finite_chains._matrices import Matrix, rows_of
from stocsim.processes._finite_chains._solving import arrays_of

_LEAST_VISITS = 1e-270  # relative to the most; the sweeps would crawl through subnormal numbers
_LEAST_FLOW = 1e-250  # of an edge whose error counts
_SWEEPS = 4  # between two aggregations
_MOST_GROUPS = 128
_TRAPPED = 100  # a group has this many visits for each passage over its busiest way out


class Iteration:
    """For an irreducible jump chain whose states are in order of their distance from state 0.

    Attributes
    ----------
    checked
        The stationary law, up to a constant, when it was last checked.
    error
        A bound on the error in the log of the ratio of any two sums of ``checked``.
    products
        The work so far.
    """

    def __init__(self, jumps: Matrix) -> None:
        inward = jumps.T.tocsr()
        self.starts, self.sources, self.chances = arrays_of(inward)
        self.sinks = rows_of(inward).astype(np.int32)
        # From a point, a trap would fill too slowly to stand out from the flow into it.
        self.visits = self.checked = np.ones(jumps.shape[0])
        self.error, self.products = math.inf, 0.0
        self.groups: Ints = np.zeros(jumps.shape[0], np.int64)
        self.rounds = 0

    def improve(self, wanted: float, most_products: float, watch: Watch) -> None:
        """Go on until the error or the work has reached its limit."""
        cost = (2 * _SWEEPS + 6) * (len(self.chances) + 1000)
        while self.error > wanted and self.products + cost <= most_products:
            before = self.visits.copy()
            for _ in range(_SWEEPS):
                watch.spend(0)
                last = self.visits.copy()
                sweep(self.starts, self.sources, self.chances, self.visits, _LEAST_VISITS)
            self.visits += last  # or the sweeps could cycle
            self._weigh_groups()
            self.visits = np.maximum(self.visits / self.visits.max(), _LEAST_VISITS)
            self.rounds, self.products = self.rounds + 1, self.products + cost
            # A check costs as much as a few rounds. It comes when their number has doubled, and
            # more often once they change little.
            is_still = (np.abs(self.visits - before) <= wanted * self.visits + _LEAST_FLOW).all()
            is_due = self.rounds % (1 + self.rounds // 4) == 0
            if (is_still and is_due) or (self.rounds >= 4 and self.rounds.bit_count() == 1):
                self._check()
                self.products += 2 * cost

    def _weigh_groups(self) -> None:
        if (count := int(self.groups.max()) + 1) > 1:
            mass = np.bincount(self.groups, self.visits)
            pairs = self.groups[self.sources] * count + self.groups[self.sinks]
            flows = np.bincount(pairs, self._flows(), count**2).reshape(count, count)
            self.visits *= (dense_stationary(flows / mass[:, None]) / mass)[self.groups]

    def _check(self) -> None:
        """Bound the error, and choose the groups anew."""
        flows = self._flows()
        # By their exponents and the next four bits, for which the sort takes linear time.
        order = np.argsort(~(flows.view(np.int64) >> 48).astype(np.int16), kind="stable")
        edges, masses = heaviest_tree(self.sources, self.sinks, order, self.visits)
        carried = np.maximum(flows[edges], _LEAST_FLOW)
        listed, parents = csgraph.breadth_first_order(
            self._graph(edges), int(self.visits.argmax()), directed=False
        )
        surpluses = subtree_surpluses(self.sources, self.sinks, flows, listed, parents)
        a, b = self.sources[edges], self.sinks[edges]
        changes = np.abs(surpluses[np.where(parents[a] == b, a, b)]) / carried
        # The second term is for the rounding of the flows themselves.
        total = float(changes[carried > _LEAST_FLOW].sum()) + 2e-16 * len(self.visits)
        self.checked = self.visits.copy()
        self.error = 2 * total / (1 - total) if total < 1 else math.inf

        stays = masses / carried
        cut = np.argsort(-stays, kind="stable")[: _MOST_GROUPS - 1]
        kept = np.delete(edges, cut[stays[cut] > _TRAPPED])
        groups = csgraph.connected_components(self._graph(kept), directed=False)[1]
        self.groups = groups.astype(np.int64)

    def _flows(self) -> Floats:
        return self.visits[self.sources] * self.chances

    def _graph(self, edges: Ints) -> Any:
        ends = self.sources[edges], self.sinks[edges]
        return sparse.csr_array((np.ones(len(edges)), ends), (len(self.visits),) * 2)
