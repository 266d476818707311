"""The Generator's multinomial and multivariate hypergeometric counts.

A row's total is split between two halves of the outcomes, and so on down to single ones. Each level
of that tree is a block of binomial or hypergeometric draws. Few items are drawn one by one instead.
"""

cimport numpy as cnp
from libc.math cimport fabs, signbit
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memset

from stocsim._core.engines.stream cimport SS_BLOCK, Stream, fill_t, ss_stream
from stocsim._core.variates.arrangements cimport draw_up_to, truncated
from stocsim._core.variates.discrete cimport BINOMIAL, HYPERGEOMETRIC, discrete_law
from stocsim._core.variates.draw cimport broadcast_size, fill_locked, new_array, ss_parameters

import numpy as np

from stocsim._core.replay import AS_RELEASED

cnp.import_array()

cdef extern from "variates/simd/tables.h" nogil:
    ctypedef struct ss_table:
        const uint64_t *slots
        uint64_t mask
        int64_t origin

    void ss_build_table(double *, uint32_t *, uint64_t *, uint32_t)
    void ss_draw_table(ss_stream *, const void *, void *, size_t)

cdef object NUMPY = np.random.Generator

# These decide how the stream is used, so they are part of what a seed gives.
cdef enum:
    COUNTS_PER_GROUP = 1 << 15  # of rows that go down the tree together
    ITEMS_PER_OUTCOME = 6  # up to which they are drawn one by one
    LARGEST_URN = 1 << 16  # whose items are
    URN_LIMIT = 1_000_000_000

# Outcome j > 0 begins the second half of exactly one node, so j stands for that node's split.
cdef struct Tree:
    size_t k
    # Multinomial: the chance of the lighter half, negated if that is the second. Only it is drawn,
    # so tiny chances count. Row i has the shares from k * tree_of_row[i] on, or else the first.
    const double *shares
    const int64_t *tree_of_row
    # Hypergeometric: the number of items before each outcome, and their total.
    const int64_t *before

cdef struct Splits:
    size_t count
    int64_t *second[SS_BLOCK]
    int64_t total[SS_BLOCK]
    int64_t good[SS_BLOCK]
    int64_t bad[SS_BLOCK]
    double share[SS_BLOCK]

# Rows of n items each, from an alias table, or from an urn that lists its items' outcomes.
cdef struct Picks:
    size_t k, n
    ss_table table
    uint32_t *urn
    size_t urn_size


cdef void settle(ss_stream *stream, const Tree *tree, Splits *s, size_t half) noexcept nogil:
    cdef int64_t drawn[SS_BLOCK]
    cdef double chance[SS_BLOCK]
    cdef ss_parameters p
    cdef int64_t first
    cdef size_t i
    p.constant = 0
    if tree.shares:
        for i in range(s.count):
            chance[i] = fabs(s.share[i])
        p.at[0], p.at[1] = &s.total[0], &chance[0]
    else:
        p.at[0], p.at[1], p.at[2] = &s.good[0], &s.bad[0], &s.total[0]
    discrete_law(BINOMIAL if tree.shares else HYPERGEOMETRIC)(stream, &p, drawn, s.count)
    for i in range(s.count):
        first = s.total[i] - drawn[i] if tree.shares and signbit(s.share[i]) else drawn[i]
        (s.second[i] - half)[0], s.second[i][0] = first, s.total[i] - first
    s.count = 0


cdef void split_group(ss_stream *stream, const Tree *tree, int64_t *x, size_t rows) noexcept nogil:
    cdef Splits s
    cdef size_t i, j, half = 1, k = tree.k
    cdef const double *shares = tree.shares
    while 2 * half < k:
        half *= 2
    s.count = 0
    while half > 0:
        for i in range(rows):
            if tree.tree_of_row:
                shares = tree.shares + k * tree.tree_of_row[i]
            j = half
            while j < k:
                s.second[s.count], s.total[s.count] = x + i * k + j, x[i * k + j - half]
                if shares:
                    s.share[s.count] = shares[j]
                else:
                    s.good[s.count] = tree.before[j] - tree.before[j - half]
                    s.bad[s.count] = tree.before[min(j + half, k)] - tree.before[j]
                s.count += s.total[s.count] > 0
                if s.count == SS_BLOCK:
                    settle(stream, tree, &s, half)
                j += 2 * half
        if s.count:
            settle(stream, tree, &s, half)
        half //= 2


cdef void split_rows(ss_stream *stream, const void *state, void *out, size_t n) noexcept nogil:
    """Each row starts with its total, and is zero after that."""
    cdef Tree *tree = <Tree *>state
    cdef size_t rows, done = 0, group = max(COUNTS_PER_GROUP // tree.k, <size_t>1)
    while done < n and not stream.stuck:
        rows = min(n - done, group)
        split_group(stream, tree, <int64_t *>out + done * tree.k, rows)
        if tree.tree_of_row:
            tree.tree_of_row += rows
        done += rows


cdef void pick_rows(ss_stream *stream, const void *state, void *out, size_t n) noexcept nogil:
    """From an urn, a row is the start of a shuffle. The order that it leaves does not matter."""
    cdef Picks picks = (<const Picks *>state)[0]
    cdef uint64_t drawn[SS_BLOCK]
    cdef int64_t *row = <int64_t *>out
    cdef size_t i, count, turn, done = 0, left = n * picks.n
    cdef uint32_t outcome
    memset(out, 0, n * picks.k * sizeof(int64_t))
    while left > 0:
        count, turn = min(left, <size_t>SS_BLOCK), done
        if picks.urn:
            for i in range(count):
                drawn[i] = picks.urn_size - 1 - turn
                turn = 0 if turn + 1 == picks.n else turn + 1
            draw_up_to(stream, drawn, count)
            turn = done
            for i in range(count):
                outcome = picks.urn[turn + drawn[i]]
                picks.urn[turn + drawn[i]] = picks.urn[turn]
                picks.urn[turn], drawn[i] = outcome, outcome
                turn = 0 if turn + 1 == picks.n else turn + 1
        else:
            ss_draw_table(stream, &picks.table, drawn, count)
        for i in range(count):
            row[drawn[i]] += 1
            done += 1
            if done == picks.n:
                row, done = row + picks.k, 0
        left -= count


cdef object fill_rows(Stream stream, fill_t fill, void *state, cnp.ndarray out, size_t k):
    fill_locked(
        stream, fill, state, cnp.PyArray_DATA(out), cnp.PyArray_SIZE(out) // k, k * sizeof(int64_t)
    )
    return out


cdef cnp.ndarray new_rows(size, Py_ssize_t k):
    if size is None:
        return new_array(k, cnp.NPY_INT64)
    many = type(size) is not int and np.iterable(size)
    return new_array((*size, k) if many else (size, k), cnp.NPY_INT64)


cdef void start_rows(cnp.ndarray out, size_t k, int64_t total) noexcept:
    cdef int64_t *x = <int64_t *>cnp.PyArray_DATA(out)
    cdef size_t i
    memset(x, 0, cnp.PyArray_NBYTES(out))
    for i in range(<size_t>cnp.PyArray_SIZE(out) // k):
        x[i * k] = total


cdef bint complete(double *p, size_t k) noexcept nogil:
    """Whether NumPy surely takes these chances. As there, the last is what the others leave."""
    cdef double term, grown, total = 0, lost = 0
    cdef bint is_valid = 0 <= p[k - 1] <= 1
    cdef size_t j
    for j in range(k - 1):
        is_valid &= 0 <= p[j] <= 1
        term = p[j] - lost
        grown = total + term
        lost, total = (grown - total) - term, grown
    if fabs(1 - total - p[k - 1]) > 2.0**-49:  # more than rounding
        p[k - 1] = max(1 - total, 0.0)
    return is_valid and total <= 1 + 0.9e-12


cdef void make_shares(double *p, size_t k) noexcept nogil:
    """In place. A node's weight is kept at its first outcome until its parent has used it."""
    cdef size_t j, half = 1
    cdef double first, second, total
    while half < k:
        j = half
        while j < k:
            first, second = p[j - half], p[j]
            total = p[j - half] = first + second
            p[j] = (first if first <= second else -second) / (total if total > 0 else 1)
            j += 2 * half
        half *= 2


cdef object pick_from_table(Stream stream, const double *p, size_t k, size_t n, cnp.ndarray out):
    cdef size_t j, size = 2
    while size < k:
        size *= 2
    cdef cnp.ndarray room = np.zeros(3 * size)
    cdef double *keep = <double *>cnp.PyArray_DATA(room)
    cdef uint64_t *slots = <uint64_t *>keep + size
    for j in range(k):
        keep[j] = p[j]
    ss_build_table(keep, <uint32_t *>(slots + size), slots, size)
    cdef Picks picks = Picks(k, n, ss_table(slots, size - 1, 0), NULL, 0)
    return fill_rows(stream, pick_rows, &picks, out, k)


cdef object pick_from_urn(Stream stream, cnp.ndarray colors, size_t n, cnp.ndarray out):
    cdef size_t k = len(colors)
    cdef cnp.ndarray urn = np.arange(k, dtype=np.uint32).repeat(colors)
    cdef uint32_t *items = <uint32_t *>cnp.PyArray_DATA(urn)
    cdef Picks picks = Picks(k, n, ss_table(NULL, 0, 0), items, len(urn))
    return fill_rows(stream, pick_rows, &picks, out, k)


cdef cnp.ndarray items_before(colors):
    """From 0 to the total, or None unless these are plainly the counts of a small enough urn."""
    if colors.ndim != 1 or colors.size == 0 or colors.dtype.kind not in "iu":
        return None
    cdef cnp.ndarray before = new_array(colors.size + 1, cnp.NPY_INT64)
    cdef int64_t *sums = <int64_t *>cnp.PyArray_DATA(before)
    cdef Py_ssize_t j
    before[1:], sums[0] = colors, 0
    for j in range(1, cnp.PyArray_SIZE(before)):
        if not 0 <= sums[j] < URN_LIMIT - sums[j - 1]:
            return None
        sums[j] += sums[j - 1]
    return before


class UrnMethods(np.random.Generator):
    def multinomial(self, n, pvals, size=None):
        """Counts of each outcome in ``n`` trials. See `numpy.random.Generator.multinomial`."""
        n = truncated(n, "n")
        if AS_RELEASED.get():
            return NUMPY.multinomial(self, n, pvals, size)
        cdef cnp.ndarray out, which, chances = cnp.PyArray_FROM_OTF(
            pvals, cnp.NPY_DOUBLE,
            cnp.NPY_ARRAY_DEFAULT | cnp.NPY_ARRAY_ENSURECOPY | cnp.NPY_ARRAY_ENSUREARRAY,
        )
        cdef double *p = <double *>cnp.PyArray_DATA(chances)
        cdef int ndim = cnp.PyArray_NDIM(chances)
        cdef size_t i, k = cnp.PyArray_DIM(chances, ndim - 1) if ndim else 0
        cdef size_t trees = cnp.PyArray_SIZE(chances) // k if k else 0
        cdef bint is_valid = k > 0
        for i in range(trees):
            is_valid &= complete(p + i * k, k)
        if not is_valid:
            NUMPY.multinomial(self, 0, pvals)  # words the error, and draws nothing
        cdef Tree tree = Tree(k, p, NULL, NULL)
        if type(n) is int and ndim == 1:
            out = new_rows(size, k)
            # The table must repay its making.
            if 0 < n <= ITEMS_PER_OUTCOME * k and <size_t>out.size >= 4 * k and k < URN_LIMIT:
                return pick_from_table(self._stream, p, k, n, out)
            start_rows(out, k, n)
        else:
            which = np.arange(trees, dtype=np.int64).reshape(np.shape(chances)[:-1])
            shape = broadcast_size(size, (n, which))
            out = np.zeros((*shape, k), np.int64)
            out[..., 0] = n
            if trees > 1:
                which = np.ascontiguousarray(np.broadcast_to(which, shape))
                tree.tree_of_row = <const int64_t *>cnp.PyArray_DATA(which)
        for i in range(trees):
            make_shares(p + i * k, k)
        return fill_rows(self._stream, split_rows, &tree, out, k)

    def multivariate_hypergeometric(self, colors, nsample, size=None, method="marginals"):
        """Counts of each color in a sample from an urn.

        See `numpy.random.Generator.multivariate_hypergeometric`. Both methods give the same values.
        """
        cdef cnp.ndarray before = None
        if method in ("marginals", "count") and isinstance(nsample, (int, cnp.integer)):
            try:
                colors = np.asarray(colors)
                before = items_before(colors)
            except ValueError:
                pass
        if before is None or not 0 <= nsample <= before[-1] or AS_RELEASED.get():
            return NUMPY.multivariate_hypergeometric(self, colors, nsample, size, method)
        cdef size_t k = len(colors), n = nsample, total = before[k]
        cdef cnp.ndarray out = new_rows(size, k)
        cdef size_t fewer = min(n, total - n)
        if 0 < fewer <= ITEMS_PER_OUTCOME * k and total <= <size_t>min(LARGEST_URN, out.size):
            colors = np.diff(before)
            pick_from_urn(self._stream, colors, fewer, out)
            return out if fewer == n else np.subtract(colors, out, out=out)
        cdef Tree tree = Tree(k, NULL, NULL, <const int64_t *>cnp.PyArray_DATA(before))
        start_rows(out, k, n)
        return fill_rows(self._stream, split_rows, &tree, out, k)
