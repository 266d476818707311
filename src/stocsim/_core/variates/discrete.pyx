"""The Generator's counting laws and weighted choice.

A call with scalar parameters that draws enough values to repay it builds an alias table.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, floor, sqrt
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from stocsim._core.variates.draw cimport (
    SS_HAS_ABOVE, SS_HAS_BELOW, count_parameter, draw_law, draw_law_into, fill_array, new_array,
    positive, ss_parameters, surveyed,
)
from stocsim._core.variates.gamma cimport gamma_kernels
from stocsim._core.engines.stream cimport SS_BLOCK, Stream, ss_stream

import math
import operator

import numpy as np

from stocsim._core.cpu import LEVEL
from stocsim._core.variates.arrangements import distinct_items, distinct_weighted_items

cnp.import_array()

cdef extern from "variates/simd/discrete.h" nogil:
    const double SS_POISSON_MOST
    ctypedef struct ss_discrete_kernels:
        void (*prepare)() noexcept nogil
        ss_law poisson, binomial, geometric, hypergeometric
    const ss_discrete_kernels *ss_discrete_select(int level)

cdef extern from "variates/simd/tables.h" nogil:
    ctypedef struct ss_table:
        const uint64_t *slots
        uint64_t mask
        int64_t origin

    ctypedef struct ss_recurrence:
        double a, da, b, db, c, dc, mode, last

    size_t ss_tabulate(const ss_recurrence *, double *, size_t, int64_t *)
    void ss_build_table(double *, uint32_t *, uint64_t *, uint32_t)
    void ss_draw_table(ss_stream *, const void *, void *, size_t)

cdef const ss_discrete_kernels *kernels = ss_discrete_select(LEVEL)
kernels.prepare()

cdef object MOST_ITEMS = int(2**63 - 1)

# These decide which method a call uses, so they are part of what a seed gives.
cdef enum:
    FEWEST_DRAWS = 128  # for any table
    DRAWS_PER_SLOT = 2
    LARGEST_TABLE = 1 << 17
    OUTCOMES_PER_DRAW = 4  # for `choice`, whose other method is a binary search
    MOST_OUTCOMES = 1 << 24
    URN_LIMIT = 1_000_000_000


@cython.final
cdef class AliasTable(Table):
    cdef ss_table c
    cdef cnp.ndarray slots


cdef AliasTable alias_table(const double *weights, size_t count, int64_t origin):
    """Outcome ``origin + i`` has weight ``weights[i]``."""
    cdef AliasTable table = AliasTable()
    cdef cnp.npy_intp size = 2
    while <size_t>size < count:
        size *= 2
    cdef cnp.ndarray keep = cnp.PyArray_ZEROS(1, &size, cnp.NPY_DOUBLE, 0)
    cdef cnp.ndarray work = cnp.PyArray_EMPTY(1, &size, cnp.NPY_UINT64, 0)
    table.slots = cnp.PyArray_EMPTY(1, &size, cnp.NPY_UINT64, 0)
    table.c = ss_table(<uint64_t *>cnp.PyArray_DATA(table.slots), size - 1, origin)
    table.fill, table.parameters = ss_draw_table, &table.c
    memcpy(cnp.PyArray_DATA(keep), weights, count * sizeof(double))
    ss_build_table(
        <double *>cnp.PyArray_DATA(keep), <uint32_t *>cnp.PyArray_DATA(work),
        <uint64_t *>table.c.slots, size,
    )
    return table


cdef Table tabulate(Family family, tuple parameters, Py_ssize_t capacity):
    """The table of a law with checked scalar parameters, or None if it would be too long."""
    cdef ss_recurrence r
    cdef double a = parameters[0], b = parameters[-1], c, variance
    cdef int64_t first
    if family == POISSON:
        r, variance = ss_recurrence(a, 0, 1, 0, 1, 0, floor(a), INFINITY), a
    elif family == BINOMIAL and a < 2.0**52:
        r = ss_recurrence(a, -1, b, 0, 1 - b, 0, min(floor((a + 1) * b), a), a)
        variance = a * b * (1 - b)
    elif family == NEGATIVE_BINOMIAL and b < 1:
        r = ss_recurrence(a, 1, 1 - b, 0, 1, 0, floor(max(a - 1, 0.0) * (1 - b) / b), INFINITY)
        variance = max(a, 6.0) * (1 - b) / (b * b)  # the tail is geometric, however small a is
    elif family == HYPERGEOMETRIC:
        c = parameters[1]
        r = ss_recurrence(
            a, -1, b, -1, c - b + 1, 1, floor((a + 1) * (b + 1) / (a + c + 2)), min(a, b)
        )
        r.mode = min(max(r.mode, b - c), r.last)
        variance = a * c * b * (a + c - b) / max((a + c) * (a + c) * (a + c), 1.0)
    else:
        return None
    if 20 * sqrt(variance) > capacity:
        return None
    cdef cnp.npy_intp room = min(capacity, <Py_ssize_t>(40 * sqrt(variance)) + 64)
    cdef cnp.ndarray weights = cnp.PyArray_EMPTY(1, &room, cnp.NPY_DOUBLE, 0)
    cdef size_t count = ss_tabulate(&r, <double *>cnp.PyArray_DATA(weights), room, &first)
    return alias_table(<double *>cnp.PyArray_DATA(weights), count, first) if count else None


cdef void negative_binomial(
    ss_stream *stream, const ss_parameters *given, void *out, size_t n
) noexcept nogil:
    """Poisson variates whose means are gamma variates."""
    cdef const double *successes = <const double *>given.at[0]
    cdef const double *chance = <const double *>given.at[1]
    cdef double scale[SS_BLOCK]
    cdef double mean[SS_BLOCK]
    cdef ss_parameters inner
    cdef size_t i
    for i in range(n):
        scale[i] = (1 - chance[i]) / chance[i]
    inner.at[0], inner.at[1], inner.constant = successes, &scale[0], given.constant
    gamma_kernels().gamma(stream, &inner, mean, n)
    for i in range(n):
        mean[i] = mean[i] if mean[i] > 0 else 0  # NaN, for an infinite n and p = 1
    inner.at[0], inner.constant = &mean[0], 0
    kernels.poisson(stream, &inner, out, n)


cdef ss_law discrete_law(Family family) noexcept nogil:
    if family == POISSON:
        return kernels.poisson
    if family == BINOMIAL:
        return kernels.binomial
    if family == NEGATIVE_BINOMIAL:
        return negative_binomial
    return kernels.geometric if family == GEOMETRIC else kernels.hypergeometric


cdef object draw_counts(Stream stream, Family family, tuple parameters, size):
    cdef bint scalar = size is not None
    for value in parameters:
        scalar &= not cnp.PyArray_Check(value)
    if not scalar:
        return draw_law(stream, discrete_law(family), parameters, size, cnp.NPY_INT64)
    cdef cnp.ndarray out = new_array(size, cnp.NPY_INT64)
    cdef Py_ssize_t n = cnp.PyArray_SIZE(out)
    cdef Table table = None
    if n >= FEWEST_DRAWS:
        table = tabulate(family, parameters, min(n // DRAWS_PER_SLOT, <Py_ssize_t>LARGEST_TABLE))
    if table is None:
        return draw_law_into(stream, discrete_law(family), parameters, out)
    return fill_array(stream, table.fill, table.parameters, out)


cdef object probability(p, bint zero_allowed):
    cdef int flags
    p = surveyed(p, "p", 0 if zero_allowed else 5e-324, 1, &flags)
    if flags & (SS_HAS_BELOW | SS_HAS_ABOVE):
        raise ValueError(f"p {'<' if zero_allowed else '<='} 0, p > 1 or p is NaN")
    return p


cdef object largest(count):
    return count if type(count) is int else count.max(initial=0)


cdef object choice_weights(p, Py_ssize_t population):
    """``p`` as an array, or None if NumPy might refuse it."""
    cdef double tolerance = 2.0**-26, total = 0
    cdef Py_ssize_t i
    cdef int flags
    if isinstance(p, np.ndarray) and p.dtype.kind == "f":
        tolerance = max(tolerance, sqrt(np.finfo(p.dtype).eps))
    try:
        p = surveyed(p, "p", 0, INFINITY, &flags)
    except (TypeError, ValueError):
        return None
    if np.shape(p) != (population,) or flags & SS_HAS_BELOW:
        return None
    cdef const double *weights = <const double *>cnp.PyArray_DATA(p)
    for i in range(population):
        total += weights[i]
    return p if fabs(total - 1) <= tolerance else None


cdef object sample_without_replacement(rng, a, size, p, axis, bint shuffle):
    """None if this is a case for NumPy, as any wrong call is."""
    cdef Py_ssize_t population, n
    try:
        items = None if type(a) is int else np.asarray(a)
        if items is not None and items.ndim == 0:
            items, a = None, operator.index(items.item())
        population = a if items is None else items.shape[axis]
        shape = (size,) if type(size) is int else np.broadcast_shapes(size)
        n = math.prod(shape)
    except (TypeError, ValueError, IndexError, OverflowError):
        return None
    if not (shape and 0 < n <= population):
        return None
    if p is None:
        places = distinct_items(rng._stream, population, n, shuffle)
    else:
        p = choice_weights(p, population)
        places = None if p is None else distinct_weighted_items(rng, p, n)
    if places is None:
        return None
    if len(shape) > 1:
        places = places.reshape(shape)
    return places if items is None else items.take(places.astype(np.intp, copy=False), axis)


class DiscreteMethods(np.random.Generator):
    def poisson(self, lam=1.0, size=None):
        """Poisson counts of mean ``lam``, up to 9.2e18. See `numpy.random.Generator.poisson`."""
        cdef int flags
        lam = surveyed(lam, "lam", 0, SS_POISSON_MOST, &flags)
        if flags & SS_HAS_BELOW:
            raise ValueError("lam < 0 or lam is NaN")
        if flags & SS_HAS_ABOVE:
            raise ValueError(f"lam value too large: the limit is {SS_POISSON_MOST}")
        return draw_counts(self._stream, POISSON, (lam,), size)

    def binomial(self, n, p, size=None):
        """Successes in ``n`` trials. See `numpy.random.Generator.binomial`."""
        parameters = count_parameter(n, "n"), probability(p, True)
        return draw_counts(self._stream, BINOMIAL, parameters, size)

    def negative_binomial(self, n, p, size=None):
        """Failures before success ``n``. See `numpy.random.Generator.negative_binomial`."""
        cdef double successes, chance
        n, p = positive(n, "n"), probability(p, False)
        if type(n) is float and type(p) is float:
            successes, chance = n, p
            large = (1 - chance) / chance * (successes + 10 * sqrt(successes)) > SS_POISSON_MOST
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                large = ((1 - p) / p * (n + 10 * np.sqrt(n)) > SS_POISSON_MOST).any()
        if large:
            raise ValueError("n too large or p too small: the counts would not fit in an int64")
        return draw_counts(self._stream, NEGATIVE_BINOMIAL, (n, p), size)

    def geometric(self, p, size=None):
        """Trials up to the first success. See `numpy.random.Generator.geometric`.

        A count that does not fit in an int64 is given as ``2**63 - 1``.
        """
        parameters = (probability(p, False),)
        return draw_law(self._stream, kernels.geometric, parameters, size, cnp.NPY_INT64)

    def hypergeometric(self, ngood, nbad, nsample, size=None):
        """Good items in a sample from an urn. See `numpy.random.Generator.hypergeometric`."""
        ngood, nbad = count_parameter(ngood, "ngood"), count_parameter(nbad, "nbad")
        nsample = count_parameter(nsample, "nsample")
        if largest(ngood) >= URN_LIMIT or largest(nbad) >= URN_LIMIT:
            raise ValueError(f"both ngood and nbad must be less than {<long>URN_LIMIT}")
        short = ngood + nbad < nsample
        if short if type(short) is bool else short.any():
            raise ValueError("ngood + nbad < nsample")
        return draw_counts(self._stream, HYPERGEOMETRIC, (ngood, nbad, nsample), size)

    def choice(self, a, size=None, replace=True, p=None, axis=0, shuffle=True):
        """A random sample of ``a``. See `numpy.random.Generator.choice`.

        Many draws with weights and with replacement come from an alias table.
        """
        cdef Table table
        cdef Py_ssize_t population = 0, n = 0
        if size is not None and not replace:
            sample = sample_without_replacement(self, a, size, p, axis, shuffle)
            if sample is not None:
                return sample
        elif p is not None and size is not None:
            try:
                n = size if type(size) is int else np.prod(size, dtype=np.intp)
                if n >= FEWEST_DRAWS:
                    items = np.asarray(a)
                    population = items.shape[axis] if items.ndim else operator.index(items.item())
            except (TypeError, ValueError, IndexError, OverflowError):
                pass
        if 0 < population <= MOST_OUTCOMES and population // OUTCOMES_PER_DRAW <= n:
            weights = choice_weights(p, population)
            if weights is not None:
                table = alias_table(<double *>cnp.PyArray_DATA(weights), population, 0)
                out = new_array(size, cnp.NPY_INT64)
                fill_array(self._stream, table.fill, table.parameters, out)
                return items.take(out.astype(np.intp, copy=False), axis) if items.ndim else out
        if isinstance(a, (int, cnp.integer)) and a > MOST_ITEMS + bool(replace):
            error = ValueError if replace else OverflowError
            raise error(f"a is too large for its items to fit in an int64: {a}")
        # NumPy serves the other cases from the same engine, and words the errors.
        return np.random.Generator.choice(self, a, size, replace, p, axis, shuffle)
