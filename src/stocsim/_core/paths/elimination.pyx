# cython: wraparound=False
"""Subtraction-free elimination of the states of a sparse chain, and an order that limits fill.

Eliminating a state reroutes the moves into it over the moves out of it. The pivot is the sum of
those moves, never one minus the chance of staying, so every result has a small relative error
(Grassmann, Taksar and Heyman, Operations Research 33, 1985). Graphs and matrices come as the
``indptr`` (int64) and ``indices`` (int32) of CSR. The last functions serve the iteration that
takes its place where fill forbids it.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, frexp
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from stocsim._core.watch cimport Watch

import numpy as np


@cython.final
cdef class Dissection:
    """George's nested dissection of a symmetric graph: a separator goes after what it separates.

    Vertices that are not in ``vertices`` are ignored. ``order`` is the result.
    """

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] neighbours
    cdef readonly int32_t[::1] order
    cdef int32_t[::1] queue, depth
    cdef double work

    def __init__(self, starts, neighbours, vertices):
        cdef Py_ssize_t low, high, first, i, n = len(starts) - 1
        self.starts, self.neighbours, self.order = starts, neighbours, vertices.astype(np.int32)
        self.queue, self.depth = np.empty(n, np.int32), np.zeros(n, np.int32)
        cdef double budget = 200.0 * (n + len(neighbours))
        cdef list pending = [(0, len(vertices))], components
        while pending and self.work < budget:
            PyErr_CheckSignals()
            low, high = pending.pop()
            self.forget(low, high)
            first, components = low, []
            for i in range(low, high):
                if self.depth[self.order[i]] < 0:
                    components.append((first, self.search(self.order[i], first)))
                    first = components[len(components) - 1][1]
            if components:
                memcpy(&self.order[low], &self.queue[low], (high - low) * sizeof(int32_t))
            for low, high in components:
                if high - low > 8 and (first := self.separate(low, high)) < high:
                    pending.append((low, first))

    cdef void forget(self, Py_ssize_t low, Py_ssize_t high) noexcept:
        """Open these vertices, and only these, to a search."""
        cdef Py_ssize_t i
        for i in range(low, high):
            self.depth[self.order[i]] = -1

    cdef Py_ssize_t search(self, int32_t root, Py_ssize_t head) noexcept:
        """Breadth first, into ``queue`` from ``head`` on. Returns where it ends."""
        cdef Py_ssize_t k, tail = head + 1
        cdef int32_t v, w
        self.queue[head], self.depth[root] = root, 0
        while head < tail:
            v = self.queue[head]
            head += 1
            self.work += self.starts[v + 1] - self.starts[v]
            for k in range(self.starts[v], self.starts[v + 1]):
                w = self.neighbours[k]
                if self.depth[w] < 0:
                    self.depth[w], self.queue[tail] = self.depth[v] + 1, w
                    tail += 1
        return tail

    cdef Py_ssize_t separate(self, Py_ssize_t low, Py_ssize_t high) noexcept:
        """Move to the end the level that is smallest for what it cuts off; return its start."""
        self.forget(low, high)
        self.search(self.order[high - 1], low)  # the last one found is far from the others
        cdef Py_ssize_t i, first = low, begin = high, end = high
        cdef double cost, best = INFINITY
        for i in range(low + 1, high):
            if self.depth[self.queue[i]] != self.depth[self.queue[i - 1]]:
                if first > low:
                    cost = <double>(i - first) / (first - low) / (high - i)
                    if cost < best:
                        best, begin, end = cost, first, i
                first = i
        for i in range(low, high):
            first = i if i < begin else i - (end - begin) if i >= end else i + (high - end)
            self.order[first] = self.queue[i]
        return high - (end - begin)


@cython.final
cdef class Elimination:
    """Eliminates states 0, 1, ... in turn. It is made from the symmetrised graph of the chain.

    Unless ``is_feasible``, that would take more entries or multiplications than allowed.
    """

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] neighbours
    cdef int32_t[::1] parent, mark, stack, later
    cdef int64_t[::1] first
    cdef double[::1] onward, inward, pivots
    cdef Py_ssize_t n
    cdef readonly bint is_feasible

    def __init__(self, starts, neighbours, double most_entries, double most_products):
        self.starts, self.neighbours, self.n = starts, neighbours, len(starts) - 1
        self.parent, self.mark = np.full(self.n, -1, np.int32), np.full(self.n, -1, np.int32)
        self.stack = np.empty(self.n, np.int32)
        cdef int64_t[::1] counts = np.zeros(self.n + 1, np.int64)
        cdef double entries = 0, products = 0
        cdef Py_ssize_t i, k
        for i in range(self.n):
            for k in range(self.reach(i), self.n):
                products += 2 * counts[self.stack[k] + 1] + 1
                counts[self.stack[k] + 1] += 1
                entries += 1
            if entries > most_entries or products > most_products:
                return
            PyErr_CheckSignals()
        self.first, self.is_feasible = np.cumsum(counts), True

    cdef Py_ssize_t reach(self, Py_ssize_t i) noexcept:
        """Puts in ``stack[result:]`` the earlier states that row i meets, in a valid order.

        They are the paths from its neighbours up the elimination tree (Liu, SIMAX 11, 1990).
        """
        cdef Py_ssize_t k, length, top = self.n
        cdef int32_t j
        self.mark[i] = i
        for k in range(self.starts[i], self.starts[i + 1]):
            j, length = self.neighbours[k], 0
            while j < i and self.mark[j] != i:
                if self.parent[j] < 0:
                    self.parent[j] = i
                self.stack[length], self.mark[j] = j, i
                j, length = self.parent[j], length + 1
            while length:
                top, length = top - 1, length - 1
                self.stack[top] = self.stack[length]
        return top

    cdef int64_t[::1] lay_out(self):
        """Lists the later states that each state leads to. Returns a cursor for each list."""
        cdef int64_t[::1] cursor = np.array(self.first)
        cdef Py_ssize_t i, k
        self.later = np.empty(self.first[self.n] + 1, np.int32)
        for i in range(self.n):
            for k in range(self.reach(i), self.n):
                self.later[cursor[self.stack[k]]] = i
                cursor[self.stack[k]] += 1
            PyErr_CheckSignals()
        return np.array(self.first)

    def factor(
        self, const int64_t[::1] starts, const int32_t[::1] columns, const double[::1] values,
        double[::1] exits, double[::1] rewards, double least_pivot, Watch watch=None,
    ):
        """Returns the first state whose pivot is below ``least_pivot``, or n.

        ``exits`` is each state's chance of leaving the matrix. It is overwritten, as is
        ``rewards``, which is for `totals`, or None for `stationary`.
        """
        cdef int64_t[::1] cursor = self.lay_out()
        cdef double[::1] memory = np.zeros(self.n)
        cdef double *row = &memory[0]
        cdef Py_ssize_t i, j, k, at
        cdef double flow, pivot
        cdef bint keeps_inward = rewards is None
        self.onward, self.pivots = np.empty(len(self.later)), np.empty(self.n)
        self.inward = np.empty(len(self.later) * keeps_inward)
        for i in range(self.n):
            PyErr_CheckSignals()
            if watch is not None and i % 16 == 0:
                watch.poll()
            for k in range(starts[i], starts[i + 1]):
                row[columns[k]] = values[k]
            for k in range(self.reach(i), self.n):
                j = self.stack[k]
                flow, row[j], at = row[j], 0, self.first[j]
                if keeps_inward:
                    self.inward[cursor[j]] = flow
                    cursor[j] += 1
                else:
                    exits[i] += flow * exits[j]
                    rewards[i] += flow * rewards[j]
                if flow:
                    reroute(row, flow, &self.later[at], &self.onward[at], self.first[j + 1] - at)
            row[i], pivot = 0, exits[i]
            for k in range(self.first[i], self.first[i + 1]):
                pivot += row[self.later[k]]
            if pivot < least_pivot:
                return i
            for k in range(self.first[i], self.first[i + 1]):
                self.onward[k], row[self.later[k]] = row[self.later[k]] / pivot, 0
            self.pivots[i] = pivot
            if not keeps_inward:
                exits[i] /= pivot
                rewards[i] /= pivot
        return self.n

    def totals(self, double[::1] rewards):
        """Turns the rewards from `factor` into the mean total, from each state, before the exit."""
        cdef Py_ssize_t i, k
        for i in range(self.n - 1, -1, -1):
            for k in range(self.first[i], self.first[i + 1]):
                rewards[i] += self.onward[k] * rewards[self.later[k]]

    def stationary(self):
        """Up to a constant, once `factor` has stopped at the last state, which has no way on."""
        result = np.ones(self.n)
        cdef double[::1] weights = result
        cdef Py_ssize_t i, k
        cdef double inflow
        for i in range(self.n - 2, -1, -1):
            inflow = 0
            for k in range(self.first[i], self.first[i + 1]):
                inflow += weights[self.later[k]] * self.inward[k]
            weights[i] = inflow / self.pivots[i]
            if weights[i] > 1e80:
                result[i:] /= weights[i]
                PyErr_CheckSignals()
        return result


cdef inline void reroute(
    double *row, double flow, const int32_t *to, const double *shares, Py_ssize_t n
) noexcept:
    cdef Py_ssize_t k
    if n and to[n - 1] - to[0] == n - 1:
        row += to[0]
        for k in range(n):
            row[k] += flow * shares[k]
    else:
        for k in range(n):
            row[to[k]] += flow * shares[k]


def tree_products(const int64_t[::1] parents, const double[::1] ratios, const int64_t[::1] shifts):
    """The product of ``ratios * 2**shifts`` from the root to each vertex, as (mantissa, exponent).

    Vertex 0 is the root, and parents come before their children.
    """
    cdef double[::1] mantissas = np.ones(len(parents))
    cdef int64_t[::1] exponents = np.zeros(len(parents), np.int64)
    cdef Py_ssize_t i
    cdef int exponent
    for i in range(1, parents.shape[0]):
        mantissas[i] = frexp(mantissas[parents[i]] * ratios[i], &exponent)
        exponents[i] = exponents[parents[i]] + shifts[i] + exponent
    return np.asarray(mantissas), np.asarray(exponents)


def dense_stationary(double[:, ::1] flows):
    """The stationary law of a small chain, from rates or chances, which are overwritten.

    Every state is given a vanishing rate to state 0, so a law exists whatever links are missing.
    """
    cdef Py_ssize_t i, j, k, first, n = flows.shape[0]
    result = np.ones(n)
    cdef double[::1] weights = result, pivots = np.empty(n)
    cdef double total, flow
    with nogil:
        for k in range(n - 1, 0, -1):
            total, first = 0, k
            for j in range(k - 1, -1, -1):
                if flows[k, j]:
                    total, first = total + flows[k, j], j
            if total < 1e-290:
                total, first, flows[k, 0] = total + 1e-290, 0, flows[k, 0] + 1e-290
            pivots[k] = total
            for j in range(first, k):
                flows[k, j] /= total
            for i in range(k):
                flow = flows[i, k]
                if flow:
                    for j in range(first, k):
                        flows[i, j] += flow * flows[k, j]
        for k in range(1, n):
            total = 0
            for i in range(k):
                total += weights[i] * flows[i, k]
            weights[k] = total / pivots[k]
            if weights[k] > 1:
                total = weights[k]
                for i in range(k + 1):
                    weights[i] /= total
    return result / result.sum()


def sweep(
    const int64_t[::1] starts, const int32_t[::1] sources, const double[::1] chances,
    double[::1] visits, double least,
):
    """Gauss-Seidel, there and back: each state's visits become the sum of the flows into it."""
    cdef Py_ssize_t i, j, k, n = visits.shape[0]
    cdef double inflow
    with nogil:
        for i in range(1, 2 * n - 1):
            j, inflow = i if i < n else 2 * n - 2 - i, 0
            for k in range(starts[j], starts[j + 1]):
                inflow += visits[sources[k]] * chances[k]
            visits[j] = max(inflow, least)


def heaviest_tree(
    const int32_t[::1] sources, const int32_t[::1] sinks, const int64_t[::1] order, visits
):
    """Kruskal's spanning tree, for edges in this order, and the lighter mass that each joins."""
    cdef double[::1] mass = visits.copy()
    cdef int32_t[::1] leader = np.arange(len(visits), dtype=np.int32)
    cdef int64_t[::1] edges = np.empty(len(visits), np.int64)
    cdef double[::1] joined = np.empty(len(visits))
    cdef Py_ssize_t k, count = 0
    cdef int32_t a, b
    with nogil:
        for k in range(order.shape[0]):
            a, b = find(&leader[0], sources[order[k]]), find(&leader[0], sinks[order[k]])
            if a != b:
                a, b = (a, b) if mass[a] >= mass[b] else (b, a)
                edges[count], joined[count], leader[b] = order[k], mass[b], a
                mass[a] += mass[b]
                count += 1
    return np.asarray(edges)[:count], np.asarray(joined)[:count]


cdef inline int32_t find(int32_t *leader, int32_t i) noexcept nogil:
    while leader[i] != i:
        leader[i] = leader[leader[i]]
        i = leader[i]
    return i


def subtree_surpluses(
    const int32_t[::1] sources, const int32_t[::1] sinks, const double[::1] flows,
    const int32_t[::1] order, const int32_t[::1] parents,
):
    """The net flow into each vertex with its descendants. ``order`` has parents first.

    The sums have twice the usual digits, since the flows within a subtree must cancel.
    """
    cdef double[:, ::1] sums = np.zeros((len(order), 2))
    cdef Py_ssize_t k
    with nogil:
        for k in range(flows.shape[0]):
            accumulate(&sums[sinks[k], 0], flows[k])
            accumulate(&sums[sources[k], 0], -flows[k])
        for k in range(order.shape[0] - 1, 0, -1):
            accumulate(&sums[parents[order[k]], 0], sums[order[k], 0])
            accumulate(&sums[parents[order[k]], 0], sums[order[k], 1])
    return np.sum(sums, axis=1)


cdef inline void accumulate(double *pair, double term) noexcept nogil:
    """Add to a sum, and keep its rounding error beside it."""
    cdef double total = pair[0] + term, part = total - pair[0]
    pair[1] += (pair[0] - (total - part)) + (term - part)
    pair[0] = total
