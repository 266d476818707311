"""Gibbs and Metropolis-Hastings transitions. Each changes one block, in every lane."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from stocsim._core.callback cimport Callback
from stocsim._core.columns cimport Columns
from stocsim._core.variates.sampler cimport Sampler
from stocsim._core.mcmc.chart cimport Chart
from stocsim._core.mcmc.walkers cimport (
    CENTRED, LOG_UNIFORM, LOGISTIC, NORMAL, UNIFORM, BlockMove, Density, Table, Tuner, Variate,
    Walkers, refuse_zero, ss_exp,
)

import numpy as np


@cython.final
cdef class Supply:
    """Points of a law, one per lane at a time, drawn for many steps at once.

    Given ``logpdf``, its values follow the coordinates as one more column.
    """

    cdef Walkers walkers
    cdef Sampler sampler
    cdef Callback logpdf
    cdef Columns stock
    cdef int used

    def __init__(self, Walkers walkers, Sampler sampler not None, int size, Callback logpdf=None):
        self.walkers, self.sampler, self.logpdf = walkers, sampler, logpdf
        self.stock, self.used = Columns(sampler.width + (logpdf is not None), size), size

    cdef int take(self, double **out) except -1 nogil:
        cdef int j, size = self.stock.capacity
        cdef double **at = self.stock.at
        if self.used + self.walkers.lanes > size:
            self.sampler.fill(self.walkers.stream, self.walkers.rng, at, size)
            if self.logpdf is not None:
                memcpy(
                    at[self.sampler.width], self.logpdf.evaluate(at, size)[0], size * sizeof(double)
                )
            self.used = 0
        for j in range(self.stock.width):
            out[j] = at[j] + self.used
        self.used += self.walkers.lanes
        return 0


@cython.final
cdef class Draw:
    """The user's random function of the state, which gives k values. It may be fed noise."""

    cdef Walkers walkers
    cdef Callback callback
    cdef Supply noise
    cdef Table arguments
    cdef int k

    def __init__(self, Walkers walkers, Callback callback not None, Supply noise, int k):
        self.walkers, self.callback, self.noise, self.k = walkers, callback, noise, k
        if noise is not None:
            self.arguments = Table(callback.input_width)
            memcpy(self.arguments.at, walkers.x.at, walkers.dim * sizeof(double *))

    cdef double **values(self) except NULL nogil:
        cdef double **at = self.walkers.x.at
        if self.noise is not None:
            at = self.arguments.at
            self.noise.take(at + self.walkers.dim)
        cdef double **out = self.callback.evaluate(at, self.walkers.lanes)
        if self.callback.out.width != self.k:
            with gil:
                self.callback.role.check_shape(
                    self.callback.shape, (), self.callback.arguments(at, 0)
                )
        return out


@cython.final
cdef class ConditionalMove(BlockMove):
    cdef Draw draw

    def __init__(self, Walkers walkers, block, Draw draw not None):
        BlockMove.__init__(self, walkers, block)
        self.draw = draw

    cdef int step(self) except -1 nogil:
        cdef int j, lanes = self.walkers.lanes
        self.walkers.spend(lanes)
        cdef double **values = self.draw.values()
        for j in range(self.k):
            memcpy(self.walkers.x.at[self.block[j]], values[j], lanes * sizeof(double))
        self.accept_all()
        self.walkers.version += 1
        return 0


cdef class MetropolisMove(BlockMove):
    """Accepts or rejects the proposals that a subclass writes to ``y``.

    Column k of ``x`` and ``y`` is the log density, and column k + 1 is for a value of the
    subclass's own that follows the state. ``trial`` is the whole state, with the proposal in its
    block. ``rule`` is "metropolis", "barker" or a Callback.

    With a ``chart``, the first k columns are free coordinates, column k + 1 is their log Jacobian,
    and the k after that are the coordinates that the user sees.
    """

    cdef Density density
    cdef Callback rule
    cdef Variate thresholds
    cdef Table x, trial
    cdef Columns y, work
    cdef double *log_ratio
    cdef int carried
    cdef Chart chart

    def __init__(self, Walkers walkers, block, Density density not None, rule, Chart chart=None):
        BlockMove.__init__(self, walkers, block)
        cdef int j, k = self.k, seen = 0 if chart is None else k + 2
        self.density, self.chart = density, chart
        self.carried = k + 1 if chart is None else seen + k
        self.rule = None if isinstance(rule, str) else rule
        self.thresholds = {"metropolis": LOG_UNIFORM, "barker": LOGISTIC}.get(rule, UNIFORM)
        self.x, self.y = Table(seen + k + 2), walkers.new_lanes(seen + k + 2)
        self.work = walkers.new_lanes(3)
        self.log_ratio = self.work.at[0]
        self.trial = Table(walkers.dim)
        memcpy(self.trial.at, walkers.x.at, walkers.dim * sizeof(double *))
        for j in range(k):
            self.x.at[seen + j] = walkers.x.at[self.block[j]]
            self.trial.at[self.block[j]] = self.y.at[seen + j]
        self.x.at[k], self.x.at[k + 1] = density.cache.at[0], self.work.at[2]
        if chart is not None:
            memcpy(self.x.at, chart.free.at, k * sizeof(double *))
            self.x.at[k + 1] = chart.free.at[k]

    cdef int propose(self) except -1 nogil:
        return 0

    cdef int weigh(self) except -1 nogil:
        """Add log q(x | y) - log q(y | x) to ``log_ratio``."""
        return 0

    cdef void learn(self) noexcept nogil:
        pass

    cdef int step(self) except -1 nogil:
        cdef int i, k = self.k, lanes = self.walkers.lanes
        cdef double *old = self.density.current()
        cdef double *kept = self.y.at[k]
        cdef double *coldness = self.walkers.coldness
        cdef double *log_ratio = self.log_ratio
        if self.chart is not None:
            self.chart.current()
        self.propose()
        if self.chart is not None:
            self.chart.place(self.y.at, self.y.at + k + 2, self.y.at[k + 1])
        cdef double *new = self.density.at(self.trial.at, lanes)
        for i in range(lanes):
            kept[i] = new[i]
            log_ratio[i] = coldness[i] * (new[i] - old[i])
        if self.chart is not None:
            for i in range(lanes):
                log_ratio[i] += self.y.at[k + 1][i] - self.x.at[k + 1][i]
        self.weigh()
        # Metropolis accepts if log r > log U, and Barker if log r > log(U / (1 - U)).
        self.walkers.kernels.accept(
            self.x.at, self.y.at, self.carried,
            log_ratio if self.rule is None else self.chances(),
            self.walkers.draw(self.thresholds, lanes), self.tally.at[0], lanes,
        )
        self.density.moved()
        if self.chart is not None:
            self.chart.version = self.walkers.version
        self.learn()
        self.calls += 1
        return 0

    cdef double *chances(self) except NULL nogil:
        cdef int i
        cdef double *out = self.work.at[1]
        for i in range(self.walkers.lanes):
            out[i] = ss_exp(min(max(self.log_ratio[i], -300), 300))
        cdef double *chance = self.rule.evaluate(&out, self.walkers.lanes)[0]
        for i in range(self.walkers.lanes):
            out[i] = chance[i] if self.log_ratio[i] > -300 else 0
        return out


@cython.final
cdef class WalkMove(MetropolisMove):
    """Proposes ``x + scale * factor z``, with one scale and factor for each rung.

    ``factor`` has shape (rungs, k, k), or (rungs, 1, k) for diagonals. A non-zero ``aim`` is the
    acceptance rate to which the scale is tuned. With ``by_axis``, steps follow one column of the
    factor after another, each with a scale of its own, and the scatter of the states is summed.
    """

    cdef const double[:, :, ::1] factor
    cdef Variate variate
    cdef bint diagonal, by_axis
    cdef double aim
    cdef Tuner tuner
    cdef Columns scales, means
    cdef double[:, :, ::1] scatter
    cdef int64_t sweeps, walls

    def __init__(
        self, Walkers walkers, block, density, rule, factor, scale, bint uniform, double aim,
        bint by_axis, Chart chart=None,
    ):
        MetropolisMove.__init__(self, walkers, block, density, rule, chart)
        self.factor, self.aim, self.by_axis = factor, aim, by_axis
        self.variate, self.diagonal = CENTRED if uniform else NORMAL, factor.shape[1] == 1
        self.scales = walkers.new_lanes(2)  # in use, and as given
        self.scales.array[:, :walkers.lanes] = np.repeat(scale, walkers.chains)
        if aim:
            self.tuner = Tuner(walkers, self.k if by_axis else 1)
        if by_axis:
            self.means, self.scatter = walkers.new_lanes(self.k), np.zeros(factor.shape)

    def lessons(self):
        if self.tuner is None:
            return {}
        found = {"multipliers": self.tuner.multipliers()}
        if self.by_axis:
            found["scatter"] = np.asarray(self.scatter)
            found["degrees"] = np.array(max(self.sweeps - 1.0, 0.0) * self.walkers.chains)
        return found

    def counts(self):
        """While it is tuned: the proposals outside the support, and all of them."""
        if self.tuner is None:
            return {}
        return {"walls": self.walls, "tried": self.calls * self.walkers.lanes}

    cdef int propose(self) except -1 nogil:
        cdef int i, j, rung, axis, k = self.k
        cdef int lanes = self.walkers.lanes, chains = self.walkers.chains
        cdef double *z = self.walkers.draw(self.variate, lanes if self.by_axis else k * lanes)
        cdef double **y = self.y.at
        cdef double length
        if not self.by_axis:
            # In order, since each rung overruns into the next.
            for rung in range(self.walkers.rungs):
                self.walkers.kernels.shift(
                    self.y.at, self.x.at, &self.factor[rung, 0, 0], self.diagonal,
                    self.scales.at[0], z, lanes, k, rung * chains, chains,
                )
            return 0
        axis = self.calls % k
        for j in range(k):
            memcpy(self.y.at[j], self.x.at[j], lanes * sizeof(double))
        for i in range(lanes):
            z[i] *= self.scales.at[1][i] * self.tuner.factors.at[axis][i]
        for rung in range(self.walkers.rungs):
            for j in range(axis, axis + 1 if self.diagonal else k):
                length = self.factor[rung, 0 if self.diagonal else j, axis]
                for i in range(rung * chains, (rung + 1) * chains):
                    y[j][i] += length * z[i]
        return 0

    cdef void learn(self) noexcept nogil:
        if self.tuner is None:
            return
        cdef int i, axis = self.calls % self.k if self.by_axis else 0
        cdef double *error = self.tuner.error
        # Metropolis's chance, whatever the rule: the best step hardly depends on it.
        self.walkers.kernels.chances(self.log_ratio, error, self.walkers.lanes)
        for i in range(self.walkers.lanes):
            error[i] -= self.aim
            self.walls += self.y.at[self.k][i] == -INFINITY
        self.tuner.nudge(axis)
        if not self.by_axis:
            for i in range(self.walkers.lanes):
                self.scales.at[0][i] = self.scales.at[1][i] * self.tuner.factors.at[0][i]
        elif axis == self.k - 1:
            self.add_to_scatter()

    cdef void add_to_scatter(self) noexcept nogil:
        """Welford's update about each lane's own mean, so distant chains do not inflate it."""
        cdef int i, j, n, rung
        cdef double **gap = self.y.at
        cdef double **means = self.means.at
        self.sweeps += 1
        cdef double share = 1.0 / self.sweeps
        for i in range(self.walkers.lanes):
            rung = i // self.walkers.chains
            for j in range(self.k):
                gap[j][i] = self.x.at[j][i] - means[j][i]
                means[j][i] += share * gap[j][i]
                if self.diagonal:
                    self.scatter[rung, 0, j] += (1 - share) * gap[j][i] * gap[j][i]
                else:
                    for n in range(j + 1):
                        self.scatter[rung, j, n] += (1 - share) * gap[j][i] * gap[n][i]


@cython.final
cdef class IndependentMove(MetropolisMove):
    """Proposes points of a law, whatever the state. ``logpdf`` may return -inf."""

    cdef Supply supply
    cdef Callback logpdf
    cdef Table drawn
    cdef int64_t version

    def __init__(
        self, Walkers walkers, block, density, rule, Supply supply not None,
        Callback logpdf not None,
    ):
        MetropolisMove.__init__(self, walkers, block, density, rule)
        self.supply, self.logpdf, self.drawn = supply, logpdf, Table(self.k + 1)
        self.carried, self.version = self.k + 2, -1

    cdef int propose(self) except -1 nogil:
        cdef int j, k = self.k, lanes = self.walkers.lanes
        cdef size_t size = lanes * sizeof(double)
        if self.version != self.walkers.version:
            memcpy(self.x.at[k + 1], self.logpdf.evaluate(self.x.at, lanes)[0], size)
        self.supply.take(self.drawn.at)
        for j in range(k):
            memcpy(self.y.at[j], self.drawn.at[j], size)
        memcpy(self.y.at[k + 1], self.drawn.at[k], size)
        return 0

    cdef int weigh(self) except -1 nogil:
        cdef int i
        for i in range(self.walkers.lanes):
            self.log_ratio[i] += self.x.at[self.k + 1][i] - self.y.at[self.k + 1][i]
        return 0

    cdef void learn(self) noexcept nogil:
        self.version = self.walkers.version


@cython.final
cdef class HastingsMove(MetropolisMove):
    """The user's proposal, with its log density ``log_proposal(to, start)`` unless symmetric."""

    cdef Draw draw
    cdef Callback log_proposal
    cdef Table swapped

    def __init__(
        self, Walkers walkers, block, density, rule, Draw draw not None, Callback log_proposal
    ):
        MetropolisMove.__init__(self, walkers, block, density, rule)
        self.draw, self.log_proposal = draw, log_proposal
        cdef int j, dim = walkers.dim
        if log_proposal is not None:
            self.swapped = Table(2 * dim)
            for j in range(2 * dim):
                self.swapped.at[j] = walkers.spare.at[(j + dim) % (2 * dim)]

    cdef int propose(self) except -1 nogil:
        cdef double **values = self.draw.values()
        cdef int j
        for j in range(self.k):
            memcpy(self.y.at[j], values[j], self.walkers.lanes * sizeof(double))
        return 0

    cdef int weigh(self) except -1 nogil:
        if self.log_proposal is None:
            return 0
        # Proposals outside the support are left out: q need not be defined from there.
        cdef int i, j, m = 0, dim = self.walkers.dim
        cdef double **pairs = self.walkers.spare.at
        cdef double *forward = self.work.at[2]
        for i in range(self.walkers.lanes):
            if self.log_ratio[i] > -INFINITY:
                for j in range(dim):
                    pairs[j][m] = self.trial.at[j][i]
                    pairs[dim + j][m] = self.walkers.x.at[j][i]
                m += 1
        if m == 0:
            return 0
        memcpy(forward, self.log_proposal.evaluate(pairs, m)[0], m * sizeof(double))
        cdef double *backward = self.log_proposal.evaluate(self.swapped.at, m)[0]
        m = 0
        for i in range(self.walkers.lanes):
            if self.log_ratio[i] > -INFINITY:
                if forward[m] == -INFINITY:
                    with gil:
                        refuse_zero(
                            self.log_proposal, pairs, m,
                            "it must be finite, since the first point was proposed from the second",
                        )
                self.log_ratio[i] += backward[m] - forward[m]
                m += 1
        return 0


@cython.final
cdef class JumpMove(MetropolisMove):
    """Proposes the matching point of another mode: ``centre_b + root_b root_a^-1 (x - centre_a)``.

    A point belongs to the mode whose normal density is highest there. The jump back is the inverse
    of the jump out only if the proposal belongs to b, so any other is rejected.
    """

    cdef const double[:, ::1] centres
    cdef const double[:, :, ::1] roots, inverses
    cdef const double[::1] log_volumes
    cdef double[:, ::1] scores

    def __init__(self, Walkers walkers, block, density, chart, centres, roots, inverses, volumes):
        MetropolisMove.__init__(self, walkers, block, density, "metropolis", chart)
        self.centres, self.roots, self.inverses = centres, roots, inverses
        self.log_volumes, self.scores = volumes, np.empty_like(centres)

    cdef int home(self, double **x, int i) noexcept nogil:
        """The mode of lane i. Its standard scores about every mode are left in ``scores``."""
        cdef int mode, j, n, best = 0
        cdef double score, cost, least = INFINITY
        for mode in range(self.centres.shape[0]):
            cost = self.log_volumes[mode]
            for j in range(self.k):
                score = 0
                for n in range(j + 1):
                    score += self.inverses[mode, j, n] * (x[n][i] - self.centres[mode, n])
                self.scores[mode, j] = score
                cost += score * score / 2
            if cost < least:
                best, least = mode, cost
        return best

    cdef int propose(self) except -1 nogil:
        cdef int i, j, n, start, end, modes = self.centres.shape[0]
        cdef double *u = self.walkers.draw(UNIFORM, self.walkers.lanes)
        cdef double *log_jacobian = self.work.at[1]
        cdef double total
        for i in range(self.walkers.lanes):
            start = self.home(self.x.at, i)
            end = (start + 1 + <int>(u[i] * (modes - 1))) % modes
            for j in range(self.k):
                total = self.centres[end, j]
                for n in range(j + 1):
                    total += self.roots[end, j, n] * self.scores[start, n]
                self.y.at[j][i] = total
            log_jacobian[i] = self.log_volumes[end] - self.log_volumes[start]
            if self.home(self.y.at, i) != end:
                log_jacobian[i] = -INFINITY
                for j in range(self.k):
                    self.y.at[j][i] = self.x.at[j][i]
        return 0

    cdef int weigh(self) except -1 nogil:
        cdef int i
        for i in range(self.walkers.lanes):
            self.log_ratio[i] += self.work.at[1][i]
        return 0
