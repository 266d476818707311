"""Markov chains side by side, the loop that advances them, and moves made of other moves.

A lane is one chain at one temperature: lane ``rung * chains + chain``, with the target itself on
rung 0. Everything here belongs to one block of a run, and is not for sharing between threads.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport PyObject
from libc.math cimport INFINITY
from libc.string cimport memcpy

from stocsim._core.watch cimport ss_now

import numpy as np

from stocsim._core.cpu import LEVEL

cdef extern from "Python.h":
    PyObject **PySequence_Fast_ITEMS(object sequence)

cdef extern from "mcmc/simd/walkers.h" nogil:
    const ss_walkers_kernels *ss_walkers_select(int level)

cdef int LEVEL_IN_USE = LEVEL
# Variates drawn at once. It decides the order of draws, so it is part of what a seed means.
cdef int STOCK = 1024


cdef class Table:
    """Pointers to columns that live elsewhere."""

    def __cinit__(self, Py_ssize_t width):
        self.at = <double **>PyMem_Malloc(width * sizeof(double *))
        if self.at == NULL:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.at)


cdef class Walkers:
    """The states of a group of chains, from ``points`` of shape (rungs, chains, dim).

    ``version`` changes whenever a state does, which tells caches that they are stale. ``notes``
    has a column for each `Note`, which moves fill between one draw and the next.
    """

    def __init__(self, points, coldness, rng, Watch watch not None):
        self.rungs, self.chains, self.dim = points.shape
        self.lanes = self.rungs * self.chains
        self.rng, self.stream, self.watch = rng, rng._stream, watch
        self.kernels = ss_walkers_select(LEVEL_IN_USE)
        self.x, self.spare = self.new_lanes(self.dim), self.new_lanes(2 * self.dim)
        self.x.array[:, :self.lanes] = points.reshape(self.lanes, self.dim).T
        self.ladder = self.new_lanes(1)
        self.ladder.array[0, :self.lanes] = np.repeat(coldness, self.chains)
        self.coldness = self.ladder.at[0]
        self.stock = Columns(5, max(STOCK, self.dim * self.lanes) + SS_OVERRUN)
        self.stock.array[:, -SS_OVERRUN:] = 0
        self.notes = self.new_lanes(NOTES)
        self.countdown = self.interval = 1

    @property
    def points(self):
        return self.x.array[:, :self.lanes].T.reshape(self.rungs, self.chains, self.dim).copy()

    def advance(
        self, Move move not None, int64_t iterations, double[:, :, :] out,
        double[:, :, ::1] notes, Density density,
    ):
        """Make ``iterations`` moves before each draw of ``out``, of shape (chains, draws, dim).

        ``notes`` likewise gets the first few notes, of which the first is the value of ``density``.
        """
        cdef Py_ssize_t draw, stride = out.strides[0] // sizeof(double)
        cdef int64_t _
        cdef int i, j
        cdef double *values
        if self.dim > 1 and out.strides[2] != sizeof(double):
            raise ValueError("the coordinates of each draw must be adjacent in out")
        with nogil:
            for draw in range(out.shape[1]):
                for _ in range(iterations):
                    move.step()
                self.kernels.record(&out[0, draw, 0], stride, self.x.at, self.dim, self.chains)
                if density is not None:
                    values = density.current()
                    for i in range(self.chains):
                        notes[i, draw, <int>LOG_DENSITY] = values[i]
                for j in range(LOG_DENSITY + 1, notes.shape[2]):
                    for i in range(self.chains):
                        notes[i, draw, j], self.notes.at[j][i] = self.notes.at[j][i], 0
        self.watch.charge(self.unpaid)
        self.unpaid = 0

    cdef Columns new_lanes(self, int width):
        cdef Columns columns = Columns(width, self.lanes + SS_OVERRUN)
        columns.array.fill(0)
        return columns

    cdef double *draw(self, Variate kind, int n) except NULL nogil:
        """n <= dim * lanes variates, valid until the next call for the same kind."""
        if self.left[<int>kind] < n:
            self.restock(kind)
        self.left[<int>kind] -= n
        return self.stock.at[<int>kind] + self.left[<int>kind]

    cdef int restock(self, Variate kind) except -1 nogil:
        cdef int i, n = self.stock.capacity - SS_OVERRUN
        cdef double *out = self.stock.at[<int>kind]
        if kind == NORMAL:
            self.stream.c.normals(&self.stream.c, out, n)
        elif kind == LOG_UNIFORM:
            self.stream.c.exponentials(&self.stream.c, out, n)
            for i in range(n):
                out[i] = -out[i]
        else:
            self.stream.c.uniforms(&self.stream.c, out, n)
            if kind == LOGISTIC:
                self.kernels.logit(out, n)
            elif kind == CENTRED:
                for i in range(n):
                    out[i] = 2 * out[i] - 1
        self.left[<int>kind] = n
        return self.stream.check()

    cdef int spend(self, int points) except -1 nogil:
        """Count work. Reading the clock costs as much as a cheap step, so quick calls share it."""
        self.unpaid += points
        self.countdown -= 1
        if self.countdown > 0 and self.unpaid <= self.watch.budget - self.watch.work:
            return 0
        self.watch.charge(self.unpaid)
        cdef double now = ss_now()
        self.interval = min(2 * self.interval, 64) if now - self.last_paid < 1e-3 else 1
        self.unpaid, self.countdown, self.last_paid = 0, self.interval, now
        return 0


cdef int refuse_zero(Callback callback, double **x, int i, str reason) except -1:
    """Kept apart because a nogil function with a Python variable takes the GIL at every call."""
    raise ValueError(f"{callback.role.call(callback.arguments(x, i))} is -inf: {reason}")


cdef class Density:
    """A log density, and its values at the current states."""

    def __init__(self, Walkers walkers not None, Callback callback not None):
        self.walkers, self.callback, self.version = walkers, callback, -1
        self.cache = walkers.new_lanes(1)
        self.current()

    cdef double *at(self, double **points, int m) except NULL nogil:
        self.walkers.spend(m)
        return self.callback.evaluate(points, m)[0]

    cdef double *current(self) except NULL nogil:
        cdef double *values = self.cache.at[0]
        cdef int i, lanes = self.walkers.lanes
        if self.version == self.walkers.version:
            return values
        memcpy(values, self.at(self.walkers.x.at, lanes), lanes * sizeof(double))
        for i in range(lanes):
            if values[i] == -INFINITY:
                with gil:
                    refuse_zero(self.callback, self.walkers.x.at, i, (
                        "x0 must lie inside the support" if self.version < 0 else
                        "another update moved the chain outside the support of this density"
                    ))
        self.version = self.walkers.version
        return values

    cdef void moved(self) noexcept nogil:
        """Note that states have changed, and that the cache was changed with them."""
        self.walkers.version += 1
        self.version = self.walkers.version


cdef class Move:
    """One transition of every lane. ``tally`` counts the proposals that each lane accepted."""

    def __init__(self, Walkers walkers not None):
        self.walkers, self.tally = walkers, walkers.new_lanes(1)

    @property
    def accepted(self):
        return self.tally.array[0, :self.walkers.chains].copy()

    def lessons(self):
        """What warm-up saw, as arrays that add up over groups of chains."""
        return {}

    def counts(self):
        """Events that diagnostics need, as numbers that add up over groups and segments."""
        return {}

    cdef int step(self) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef void accept_all(self) noexcept nogil:
        cdef double *tally = self.tally.at[0]
        cdef int i
        for i in range(self.walkers.lanes):
            tally[i] += 1
        self.calls += 1


cdef class BlockMove(Move):
    """A move of the k coordinates in ``block``."""

    def __init__(self, Walkers walkers, block):
        Move.__init__(self, walkers)
        self.block, self.k = block, len(block)


cdef class Tuner:
    """A multiplier for each axis and lane, steered so that an error averages zero.

    The gain falls only when the error changes sign (Kesten, Ann. Math. Statist. 29, 1958), so a
    multiplier that is wrong by orders of magnitude is corrected at a geometric rate.
    """

    def __init__(self, Walkers walkers, int axes):
        self.walkers, self.errors = walkers, walkers.new_lanes(1)
        self.error, self.factors = self.errors.at[0], walkers.new_lanes(axes)
        self.signs, self.turns = walkers.new_lanes(axes), walkers.new_lanes(axes)
        self.factors.array.fill(1)

    cdef void nudge(self, int axis) noexcept nogil:
        """Act on ``error``, which the caller has filled."""
        self.walkers.kernels.rescale(
            self.factors.at[axis], self.signs.at[axis], self.turns.at[axis], self.error,
            self.walkers.lanes,
        )

    def multipliers(self):
        """Shape (rungs, axes, chains)."""
        walkers = self.walkers
        lanes = self.factors.array[:, :walkers.lanes]
        return lanes.reshape(-1, walkers.rungs, walkers.chains).transpose(1, 0, 2).copy()


@cython.final
cdef class Composite(Move):
    """Every move in turn or, given cumulative probabilities, ``picks`` moves chosen at random.

    All lanes follow the same choices. These do not depend on the states, so each chain keeps
    its target, and stationary chains stay uncorrelated.
    """

    cdef tuple moves
    cdef PyObject **move
    cdef const double[::1] cumulative
    cdef int count, picks

    def __init__(self, Walkers walkers, moves, cumulative=None, int picks=0):
        Move.__init__(self, walkers)
        self.moves = tuple([<Move?>move for move in moves])
        self.move, self.count = PySequence_Fast_ITEMS(self.moves), len(self.moves)
        self.cumulative, self.picks = cumulative, picks

    cdef int step(self) except -1 nogil:
        cdef int _, low, high, middle
        cdef double u
        if not self.picks:
            for low in range(self.count):
                (<Move>self.move[low]).step()
        for _ in range(self.picks):
            u, low, high = self.walkers.draw(UNIFORM, 1)[0], 0, self.count - 1
            while low < high:
                middle = (low + high) // 2
                if u < self.cumulative[middle]:
                    high = middle
                else:
                    low = middle + 1
            (<Move>self.move[low]).step()
        return 0


@cython.final
cdef class Exchange(Move):
    """A move on every rung, then swaps between the even or, in turn, the odd pairs of rungs.

    ``held``, of shape (rungs, chains), is updated in place. It follows each state through the
    swaps, and counts its iterations on rung 0 since it was last on the hottest one.
    """

    cdef Move inner
    cdef Density density
    cdef int parity
    cdef double[:, ::1] swaps, held
    cdef double trips, squares

    def __init__(
        self, Walkers walkers, Move inner not None, Density density not None, iteration, held
    ):
        Move.__init__(self, walkers)
        self.inner, self.density, self.parity = inner, density, iteration % 2
        self.swaps, self.held = np.zeros((2, walkers.rungs - 1)), held

    def lessons(self):
        return {"swaps": np.array(self.swaps)}  # accepted, then proposed

    def counts(self):
        return {"round_trips": self.trips, "squared_stays": self.squares}

    cdef int step(self) except -1 nogil:
        self.inner.step()
        cdef int chains = self.walkers.chains, rung, cold, hot, j
        cdef double *values = self.density.current()
        cdef double *coldness = self.walkers.coldness
        cdef double *threshold = self.walkers.draw(LOG_UNIFORM, self.walkers.lanes)
        cdef double **x = self.walkers.x.at
        cdef double *held = &self.held[0, 0]
        cdef double gap
        for rung in range(self.parity, self.walkers.rungs - 1, 2):
            self.swaps[1, rung] += chains
            for cold in range(rung * chains, (rung + 1) * chains):
                hot = cold + chains
                gap = coldness[cold] - coldness[hot]
                if gap * (values[hot] - values[cold]) > threshold[cold]:
                    self.swaps[0, rung] += 1
                    values[cold], values[hot] = values[hot], values[cold]
                    held[cold], held[hot] = held[hot], held[cold]
                    for j in range(self.walkers.dim):
                        x[j][cold], x[j][hot] = x[j][hot], x[j][cold]
        for cold in range(chains):
            hot = self.walkers.lanes - chains + cold
            self.trips += held[hot] > 0
            self.squares += held[hot] * held[hot]
            held[hot] = 0
            held[cold] += 1
        self.parity = 1 - self.parity
        self.density.moved()
        return 0
