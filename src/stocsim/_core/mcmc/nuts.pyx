"""The No-U-Turn transition, with multinomial sampling along the trajectory.

Momenta are kept in whitened coordinates, where they are standard normal. With ``L L'`` the inverse
of the mass matrix, the position moves by ``L p`` and the force is ``L'`` times the gradient.
"""

cimport cython
from cpython.exc cimport PyErr_Clear, PyErr_ExceptionMatches
from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from stocsim._core.callback cimport Callback
from stocsim._core.columns cimport Columns
from stocsim._core.mcmc.chart cimport Chart, ss_bounded, ss_from_free
from stocsim._core.mcmc.linalg cimport SS_PANEL, linalg_kernels, ss_linalg_kernels
from stocsim._core.mcmc.walkers cimport (
    ACCEPTANCE, DIVERGENCES, ENERGY, LEAPFROGS, NORMAL, TREE_DEPTH, UNIFORM, BlockMove, Density,
    Table, Tuner, Walkers, ss_exp,
)

import numpy as np

from stocsim._core.callback import NativeCallback

cdef double DIVERGENT = 1000  # a rise in energy that shows the integration to have failed
cdef const ss_linalg_kernels *vectors = linalg_kernels()

cdef enum:
    MOST_DEPTH = 20


class NotFinite(ValueError):
    """The user's function gave NaN or an infinity. Along a trajectory, that is a divergence."""


cdef object not_finite = NotFinite

# Cython's try statement needs the GIL. Called through this type, `evaluate` leaves its error set.
ctypedef double **(*Unchecked)(Callback, double **, int) noexcept nogil


cdef double **evaluate(Callback callback, double **x, int m) except NULL nogil:
    return callback.evaluate(x, m)


cdef Unchecked evaluate_unchecked = <Unchecked><void *>evaluate


cdef int forgive() except -1:
    """Clear the error that is set if it is `NotFinite`, and otherwise raise it."""
    if not PyErr_ExceptionMatches(not_finite):
        return -1
    PyErr_Clear()
    return 0


cdef struct Point:
    double *u  # free coordinates; the next two vectors follow it in memory
    double *gradient  # by them, of the tempered log density and the log Jacobian
    double *force
    double log_density, energy

# The first and last momenta of a stretch of the trajectory, and the sum of them all.
cdef struct Span:
    double *first
    double *last
    double *total

cdef struct Tree:
    Point ends[2]
    double *momenta[2]
    Point chosen, candidate  # from the finished part, and from the subtree that is being added
    Span whole, latest
    Span waiting[MOST_DEPTH]  # finished subtrees by depth, each until its sibling is
    double *slopes
    double step, coldness, start, log_jacobian
    double least, weight, new_weight  # weights are exp(least - energy)
    double chances
    int lane, rung, depth, side, leaves, leapfrogs
    bint has_diverged, is_cut, has_moved


cdef inline void swap(double **a, double **b) noexcept nogil:
    a[0], b[0] = b[0], a[0]


cdef inline bint join_turns(Span *left, Span *right, int n) noexcept nogil:
    """Make ``left`` the span of both, and tell whether that makes a U-turn."""
    cdef bint turns = vectors.join_turns(<double **>left, <double **>right, n)
    swap(&left.last, &right.last)
    return turns


@cython.final
cdef class NutsMove(BlockMove):
    """Each round makes one leapfrog step in every lane whose tree is still growing.

    ``factor`` is L, of shape (rungs, k, k), or (rungs, 1, k) for diagonals. ``gradient`` gives the
    whole state's or the block's. A non-zero ``aim`` is the acceptance statistic to which the steps
    are tuned. The scatters of the states and of their gradients are summed in ``scatter_rows``
    rows: k, 1 for their diagonals, or 0.
    """

    cdef Density density
    cdef Callback gradient
    cdef Chart chart
    cdef Tuner tuner
    cdef const double[:, :, ::1] factor, transposed
    cdef const double[::1] steps
    cdef double[:, :, :, ::1] scatter
    cdef double[:, :, ::1] means
    cdef bint diagonal, is_native
    cdef int max_depth, stride, scatter_rows
    cdef double aim
    cdef int64_t version, divergences, cut, walls
    cdef Columns memory, results
    cdef Table single, forest
    cdef bytearray tree_memory
    cdef Tree *trees
    cdef Tree **growing
    cdef double *scratch

    def __init__(
        self, Walkers walkers, block, Density density not None, Callback gradient not None,
        Chart chart, factor, steps, int max_depth, double aim, int scatter_rows,
    ):
        BlockMove.__init__(self, walkers, block)
        self.density, self.gradient, self.chart, self.version = density, gradient, chart, -1
        self.is_native = type(gradient) is type(density.callback) is NativeCallback
        self.steps, self.max_depth, self.aim = steps, min(max_depth, MOST_DEPTH), aim
        self.diagonal, self.scatter_rows = factor.shape[1] == 1, scatter_rows
        self.stride = (self.k + SS_PANEL - 1) // SS_PANEL * SS_PANEL
        self.factor = self.padded(factor)
        self.transposed = self.factor if self.diagonal else self.padded(factor.transpose(0, 2, 1))
        self.tuner = Tuner(walkers, 1) if aim else None
        self.scatter = np.zeros((walkers.rungs, 2, scatter_rows, self.k))
        self.means = np.zeros((walkers.lanes, 2, self.k))
        self.results, self.single = walkers.new_lanes(walkers.dim + 1), Table(walkers.dim)
        self.plant()

    cdef object padded(self, matrices):
        wide = Columns(1, matrices.size // self.k * self.stride).array
        wide = wide.reshape(len(matrices), -1, self.stride)
        wide[:, :, :self.k], wide[:, :, self.k:] = matrices, 0
        return wide

    cdef int plant(self) except -1:
        cdef int i, j, n = self.stride, lanes = self.walkers.lanes
        cdef Tree *tree
        cdef Point *point
        cdef Span *span
        cdef double *at
        self.memory = Columns(lanes + 1, (21 + 3 * self.max_depth) * n)
        self.memory.array.fill(0)  # vectors are padded with zeros to their stride
        self.scratch = self.memory.at[lanes]
        self.tree_memory, self.forest = bytearray(lanes * sizeof(Tree)), Table(lanes)
        self.trees, self.growing = <Tree *><char *>self.tree_memory, <Tree **>self.forest.at
        for i in range(lanes):
            tree, at = &self.trees[i], self.memory.at[i]
            tree.lane, tree.rung = i, i // self.walkers.chains
            tree.coldness = self.walkers.coldness[i]
            tree.momenta[0], tree.momenta[1], tree.slopes = at, at + n, at + 2 * n
            for j in range(4):
                at += 3 * n
                point = &tree.ends[j] if j < 2 else &tree.chosen if j == 2 else &tree.candidate
                point.u, point.gradient, point.force = at, at + n, at + 2 * n
            for j in range(-2, self.max_depth):
                at += 3 * n
                span = &tree.whole if j == -2 else &tree.latest if j == -1 else &tree.waiting[j]
                span.first, span.last, span.total = at, at + n, at + 2 * n
        return 0

    def lessons(self):
        if self.tuner is None:
            return {}
        return {
            "multipliers": self.tuner.multipliers(),
            "scatter": np.asarray(self.scatter),
            "degrees": np.array(max(self.calls - 1.0, 0.0) * self.walkers.chains),
        }

    def counts(self):
        """On rung 0. ``walls`` are the divergences at which the density was not finite."""
        return {
            "divergences": self.divergences, "at_max_depth": self.cut, "walls": self.walls,
            "tried": self.calls * self.walkers.chains,
        }

    cdef int step(self) except -1 nogil:
        cdef int i, m = self.walkers.lanes
        if self.version != self.walkers.version:
            self.read_states()
        for i in range(m):
            self.growing[i] = &self.trees[i]
            self.begin(&self.trees[i])
        while m:
            m = self.leapfrog(m)
        for i in range(self.walkers.lanes):
            self.finish(&self.trees[i])
        self.density.moved()
        self.version = self.walkers.version
        self.calls += 1
        if self.tuner is not None:
            self.tuner.nudge(0)
        if self.scatter_rows:
            for i in range(self.walkers.lanes):
                self.add_to_scatter(i, 0, self.trees[i].chosen.u)
                self.add_to_scatter(i, 1, self.trees[i].chosen.gradient)
        return 0

    cdef int read_states(self) except -1 nogil:
        """Make each lane's state, which another move may have changed, its chosen point."""
        cdef int i, j
        cdef Tree *tree
        cdef double *values = self.density.current()
        if self.chart is not None:
            self.chart.current()
        cdef double **gradient = self.gradient.evaluate(self.walkers.x.at, self.walkers.lanes)
        for i in range(self.walkers.lanes):
            tree = &self.trees[i]
            for j in range(self.k):
                tree.chosen.u[j] = (
                    self.walkers.x.at[self.block[j]][i] if self.chart is None
                    else self.chart.free.at[j][i]
                )
            tree.chosen.log_density = values[i]
            self.place(tree, &tree.chosen, self.walkers.spare.at, i)
            self.set_force(tree, &tree.chosen, gradient, i)
        return 0

    cdef bint place(self, Tree *tree, Point *point, double **out, int i) noexcept nogil:
        """Write the whole state of a point to row i. False if it has left the bounds or floats."""
        cdef int j, k = self.k
        cdef const int64_t *block = &self.block[0]
        cdef double *u = point.u
        cdef ss_bounded mapped
        cdef double total = 0
        if k < self.walkers.dim:
            for j in range(self.walkers.dim):
                out[j][i] = self.walkers.x.at[j][tree.lane]
        if self.chart is None:
            for j in range(k):
                out[block[j]][i] = u[j]
            return vectors.dot(u, u, self.stride) < INFINITY
        for j in range(self.k):
            mapped = ss_from_free(point.u[j], &self.chart.limits[j, 0])
            out[self.block[j]][i], tree.slopes[j] = mapped.x, mapped.slope
            point.gradient[j] = mapped.bend
            total += mapped.log_slope
        tree.log_jacobian = total
        return total > -INFINITY

    cdef void set_force(self, Tree *tree, Point *point, double **gradient, int i) noexcept nogil:
        """From row i of the user's gradient, at a point that has just been placed."""
        cdef int j, k = self.k
        cdef const int64_t *block = &self.block[0]
        cdef double *out = point.gradient if self.chart is None else self.scratch
        cdef double coldness = tree.coldness
        if self.gradient.out.width == self.walkers.dim:
            for j in range(k):
                out[j] = coldness * gradient[block[j]][i]
        else:
            for j in range(k):
                out[j] = coldness * gradient[j][i]
        if self.chart is not None:
            out = point.gradient
            for j in range(k):
                out[j] += self.scratch[j] * tree.slopes[j]
        self.times(point.force, &self.factor[tree.rung, 0, 0], out, True)

    cdef void times(self, double *out, const double *rows, double *x, bint lower) noexcept nogil:
        """x, as a row, times a triangular or diagonal matrix."""
        if self.diagonal:
            vectors.multiply(out, rows, x, self.stride)
        else:
            vectors.triangular(out, x, rows, self.stride, self.k, lower)

    cdef void copy(self, Point *to, Point *source) noexcept nogil:
        memcpy(to.u, source.u, 3 * self.stride * sizeof(double))
        to.log_density, to.energy = source.log_density, source.energy

    cdef void start_span(self, Span *span, double *momentum) noexcept nogil:
        memcpy(span.first, momentum, self.k * sizeof(double))
        memcpy(span.last, momentum, self.k * sizeof(double))
        memcpy(span.total, momentum, self.k * sizeof(double))

    cdef int begin(self, Tree *tree) except -1 nogil:
        cdef double *p = self.walkers.draw(NORMAL, self.k)
        cdef int side
        if self.chart is not None:  # for the Jacobian; it overwrites the gradient of that point
            memcpy(tree.candidate.u, tree.chosen.u, self.k * sizeof(double))
            self.place(tree, &tree.candidate, self.walkers.spare.at, 0)
        for side in range(2):
            self.copy(&tree.ends[side], &tree.chosen)
            memcpy(tree.momenta[side], p, self.k * sizeof(double))
        self.start_span(&tree.whole, p)
        tree.chosen.energy = self.energy(tree, &tree.chosen, tree.momenta[0])
        tree.start = tree.least = tree.chosen.energy
        tree.step = self.steps[tree.rung]
        if self.tuner is not None:
            tree.step *= self.tuner.factors.at[0][tree.lane]
        tree.weight, tree.chances, tree.depth, tree.leapfrogs = 1, 0, 0, 0
        tree.has_diverged = tree.is_cut = tree.has_moved = False
        return self.choose_side(tree)

    cdef double energy(self, Tree *tree, Point *point, double *p) noexcept nogil:
        return (
            vectors.dot(p, p, self.stride) / 2 - tree.coldness * point.log_density
            - tree.log_jacobian
        )

    cdef int choose_side(self, Tree *tree) except -1 nogil:
        """For the next doubling. The last momentum of the whole span is at the end that grows."""
        cdef int side = self.walkers.draw(UNIFORM, 1)[0] < 0.5
        if side != tree.side:
            swap(&tree.whole.first, &tree.whole.last)
        tree.side, tree.leaves, tree.new_weight = side, 0, 0
        return 0

    cdef int leapfrog(self, int count) except -1 nogil:
        """One step of the first so many trees. Returns how many go on, moved to the front."""
        cdef int i, j, m = 0, n = self.stride
        cdef double **points = self.walkers.spare.at
        cdef double **values
        cdef Tree *tree
        cdef Point *end
        cdef double *p
        cdef double step
        for i in range(count):
            tree = self.growing[i]
            end, p = &tree.ends[tree.side], tree.momenta[tree.side]
            step = tree.step if tree.side else -tree.step
            tree.leapfrogs += 1
            vectors.add_scaled(p, step / 2, end.force, n)
            self.times(self.scratch, &self.transposed[tree.rung, 0, 0], p, False)
            vectors.add_scaled(end.u, step, self.scratch, n)
            tree.has_diverged = not self.place(tree, end, points, m)
            if not tree.has_diverged:
                self.growing[m] = tree
                m += 1
        self.walkers.spend(m)
        values, count, m = self.evaluate(self.density.callback, m), m, 0
        for i in range(count):
            tree = self.growing[i]
            tree.ends[tree.side].log_density = values[0][i]
            if not fabs(values[0][i]) < INFINITY:
                tree.has_diverged = True
                self.walls += tree.rung == 0
                continue
            for j in range(self.walkers.dim if m < i else 0):
                points[j][m] = points[j][i]
            self.growing[m] = tree
            m += 1
        values, count, m = self.evaluate(self.gradient, m), m, 0
        for i in range(count):
            tree = self.growing[i]
            end, p = &tree.ends[tree.side], tree.momenta[tree.side]
            self.set_force(tree, end, values, i)
            vectors.add_scaled(p, (tree.step if tree.side else -tree.step) / 2, end.force, n)
            end.energy = self.energy(tree, end, p)
            tree.has_diverged = not -INFINITY < end.energy - tree.start < DIVERGENT
            if not tree.has_diverged and self.add_leaf(tree, end, p):
                self.growing[m] = tree
                m += 1
        return m

    cdef double **evaluate(self, Callback callback, int m) except NULL nogil:
        """At the first m spare points, where a result that is not finite is no error."""
        if m == 0:
            return self.results.at
        if self.is_native:  # whose results need no check here, since the energy shows any NaN
            callback.compute(self.walkers.spare.at, m)
            return callback.out.at
        cdef double **values = evaluate_unchecked(callback, self.walkers.spare.at, m)
        if values != NULL:
            return values
        with gil:
            return self.one_by_one(callback, m)

    cdef double **one_by_one(self, Callback callback, int m) except NULL:
        """After an error in a batch, which is raised again unless it is `NotFinite`."""
        cdef int i, j
        cdef double **values
        forgive()
        for i in range(m):
            for j in range(self.walkers.dim):
                self.single.at[j] = self.walkers.spare.at[j] + i
            values = evaluate_unchecked(callback, self.single.at, 1)
            if values == NULL:
                forgive()
            for j in range(callback.out.width):
                self.results.at[j][i] = NAN if values == NULL else values[j][0]
        return self.results.at

    cdef int add_leaf(self, Tree *tree, Point *end, double *p) except -1 nogil:
        """Returns whether the tree goes on."""
        cdef int depth = 0
        cdef double weight
        if end.energy < tree.least:
            weight, tree.least = ss_exp(end.energy - tree.least), end.energy
            tree.weight *= weight
            tree.new_weight *= weight
            weight = 1
        else:
            weight = ss_exp(tree.least - end.energy)
        tree.chances += 1 if end.energy <= tree.start else ss_exp(tree.start - end.energy)
        tree.new_weight += weight
        if self.walkers.draw(UNIFORM, 1)[0] * tree.new_weight <= weight:
            self.copy(&tree.candidate, end)

        # Subtrees join as the digits of a binary counter carry.
        self.start_span(&tree.latest, p)
        while tree.leaves >> depth & 1:
            if join_turns(&tree.waiting[depth], &tree.latest, self.stride):
                return False
            tree.latest, tree.waiting[depth] = tree.waiting[depth], tree.latest
            depth += 1
        tree.leaves += 1
        if depth < tree.depth:
            tree.latest, tree.waiting[depth] = tree.waiting[depth], tree.latest
            return True

        # The new half is favoured over the old, which moves the chain further.
        if self.walkers.draw(UNIFORM, 1)[0] * tree.weight < tree.new_weight:
            tree.chosen, tree.candidate, tree.has_moved = tree.candidate, tree.chosen, True
        tree.weight += tree.new_weight
        tree.depth += 1
        if join_turns(&tree.whole, &tree.latest, self.stride):
            return False
        tree.is_cut = tree.depth == self.max_depth
        self.choose_side(tree)
        return not tree.is_cut

    cdef void finish(self, Tree *tree) noexcept nogil:
        cdef int j, i = tree.lane
        cdef double **notes = self.walkers.notes.at
        cdef double *tally = self.tally.at[0]
        cdef double chance = tree.chances / tree.leapfrogs
        for j in range(self.k if tree.has_moved else 0):
            self.walkers.x.at[self.block[j]][i] = (
                tree.chosen.u[j] if self.chart is None
                else ss_from_free(tree.chosen.u[j], &self.chart.limits[j, 0]).x
            )
        self.density.cache.at[0][i] = tree.chosen.log_density
        tally[i] += chance
        if self.tuner is not None:
            self.tuner.error[i] = chance - self.aim
        if tree.rung == 0:
            self.divergences += tree.has_diverged
            self.cut += tree.is_cut
            notes[<int>DIVERGENCES][i] += tree.has_diverged
            notes[<int>TREE_DEPTH][i] = max(notes[<int>TREE_DEPTH][i], tree.depth)
            notes[<int>LEAPFROGS][i] += tree.leapfrogs
            notes[<int>ENERGY][i], notes[<int>ACCEPTANCE][i] = tree.chosen.energy, chance

    cdef void add_to_scatter(self, int lane, int which, double *x) noexcept nogil:
        """Welford's update about each lane's own mean, so distant chains do not inflate it."""
        cdef int j, k = self.k
        cdef double *mean = &self.means[lane, which, 0]
        cdef double *gap = self.scratch
        cdef double *out = &self.scatter[lane // self.walkers.chains, which, 0, 0]
        cdef double share = 1.0 / self.calls
        for j in range(k):
            gap[j] = x[j] - mean[j]
            mean[j] += share * gap[j]
            if self.scatter_rows == 1:
                out[j] += (1 - share) * gap[j] * gap[j]
            else:
                vectors.add_scaled(out + j * k, (1 - share) * gap[j], gap, j + 1)
