"""The Generator's shuffles, samples without replacement, and integers with array bounds.

All give NumPy's values from the same engine. A call that is unusual or wrong goes to NumPy.
"""

cimport numpy as cnp
from cpython.sequence cimport PySequence_Fast_ITEMS
from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t, intptr_t, uint8_t, uint32_t

from stocsim._core.engines.stream cimport Stream, fill_t
from stocsim._core.variates.draw cimport (
    count_parameter, fill_array, fill_locked, new_array, real_parameter,
)

import warnings

import numpy as np

from stocsim._core.cpu import LEVEL
from stocsim._core.engines.seeds import SPAWNING

cnp.import_array()

cdef extern from "variates/simd/arrangements.h" nogil:
    ctypedef struct ss_lines:
        char *data
        const intptr_t *starts
        intptr_t stride
        size_t itemsize, length, next

    ctypedef struct ss_pieces:
        int bits, left
        uint32_t pieces

    ctypedef struct ss_arrangements_kernels:
        fill_t shuffle, up_to
        void (*search)(double *, size_t, const double *, int64_t *, size_t) noexcept nogil
    const ss_arrangements_kernels *ss_arrangements_select(int level)

cdef const ss_arrangements_kernels *kernels = ss_arrangements_select(LEVEL)

cdef object NUMPY = np.random.Generator
cdef object LONGEST_ARRAY = int(2**60)
cdef int64_t LONGEST_LINE = 1LL << 32
cdef intptr_t ONE_LINE = 0


cdef void draw_up_to(ss_stream *stream, uint64_t *x, size_t n) noexcept nogil:
    kernels.up_to(stream, NULL, x, n)


cdef object truncated(value, str name):
    """A `count_parameter`. A fraction is dropped, as in NumPy, but with a warning."""
    if not isinstance(value, (int, cnp.integer)) and np.asarray(value).dtype.kind == "f":
        given = real_parameter(value, name)
        value = np.trunc(given)
        if np.any(value != given):
            warnings.warn(f"{name} is not a whole number: its fraction is dropped", RuntimeWarning)
    return count_parameter(value, name)


# Shuffles


cdef int shuffle_lines(
    Stream stream, cnp.ndarray x, int axis, size_t itemsize, const intptr_t *starts, size_t count
) except -1:
    cdef size_t length = cnp.PyArray_DIM(x, axis)
    cdef ss_lines lines = ss_lines(
        cnp.PyArray_BYTES(x), starts, cnp.PyArray_STRIDE(x, axis), itemsize, length, length - 1
    )
    if length < 2:
        return 0
    if cnp.PyArray_TYPE(x) != cnp.NPY_OBJECT:
        return fill_locked(stream, kernels.shuffle, &lines, &lines, count * (length - 1), 0)
    with stream.lock:  # references are moved only under the GIL
        kernels.shuffle(&stream.c, &lines, NULL, count * (length - 1))
        return stream.check()


cdef cnp.ndarray random_order(Stream stream, cnp.npy_intp n):
    cdef cnp.ndarray order = cnp.PyArray_EMPTY(1, &n, cnp.NPY_INT64, 0)
    cdef int64_t *places = <int64_t *>cnp.PyArray_DATA(order)
    cdef cnp.npy_intp i
    for i in range(n):
        places[i] = i
    shuffle_lines(stream, order, 0, sizeof(int64_t), &ONE_LINE, 1)
    return order


cdef list shuffled_list(Stream stream, list items):
    """In place. No other thread may know the list."""
    cdef size_t n = len(items), size = sizeof(void *)
    cdef char *data = <char *>PySequence_Fast_ITEMS(items)
    cdef ss_lines line = ss_lines(data, &ONE_LINE, size, size, n, n - 1)
    with stream.lock:
        kernels.shuffle(&stream.c, &line, NULL, n - 1)
        stream.check()
    return items


cdef int plain_axis(x, axis) except -2:
    """The axis, if ``x`` is an ordinary array that can be shuffled along it, and otherwise -1."""
    if not (cnp.PyArray_CheckExact(x) and type(axis) is int):
        return -1
    cdef int ndim = cnp.PyArray_NDIM(x)
    if not (-ndim <= axis < ndim and cnp.PyArray_ISWRITEABLE(x) and cnp.PyArray_SIZE(x) > 0):
        return -1
    if cnp.PyArray_TYPE(x) != cnp.NPY_OBJECT and x.dtype.hasobject:
        return -1
    cdef int along = axis + ndim if axis < 0 else axis
    return along if cnp.PyArray_DIM(x, along) <= LONGEST_LINE else -1


cdef int shuffle_each_line(Stream stream, cnp.ndarray x, int axis) except -1:
    cdef cnp.npy_intp i, count = cnp.PyArray_SIZE(x) // cnp.PyArray_DIM(x, axis)
    cdef cnp.ndarray room = cnp.PyArray_EMPTY(1, &count, cnp.NPY_INTP, 0)
    cdef intptr_t *starts = <intptr_t *>cnp.PyArray_DATA(room)
    cdef int other
    starts[0], count = 0, 1
    for other in range(cnp.PyArray_NDIM(x) - 1, -1, -1):
        if other != axis:
            for i in range(count, count * cnp.PyArray_DIM(x, other)):
                starts[i] = starts[i - count] + cnp.PyArray_STRIDE(x, other)
            count *= cnp.PyArray_DIM(x, other)
    return shuffle_lines(stream, x, axis, cnp.PyArray_ITEMSIZE(x), starts, count)


# Samples without replacement


cdef cnp.ndarray draw_below_each(Stream stream, int64_t first, int64_t step, cnp.npy_intp n):
    """Draw i is from {0, ..., first + step i}."""
    cdef cnp.ndarray out = cnp.PyArray_EMPTY(1, &n, cnp.NPY_INT64, 0)
    cdef int64_t *x = <int64_t *>cnp.PyArray_DATA(out)
    cdef cnp.npy_intp i
    for i in range(n):
        x[i] = first + step * i
    return fill_array(stream, kernels.up_to, NULL, out)


cdef cnp.ndarray end_of_shuffle(Stream stream, cnp.npy_intp population, cnp.npy_intp n):
    """The last n items of a shuffle, which are the first to be settled."""
    cdef cnp.ndarray out = draw_below_each(stream, population - 1, -1, n)
    # Each place holds its item xor its own number, so that zeros are the original order.
    cdef cnp.ndarray room = cnp.PyArray_ZEROS(1, &population, cnp.NPY_UINT32, 0)
    cdef uint32_t *items = <uint32_t *>cnp.PyArray_DATA(room)
    cdef int64_t *x = <int64_t *>cnp.PyArray_DATA(out)
    cdef cnp.npy_intp i
    cdef int64_t place, last
    with nogil:
        for i in range(n):
            place, last = x[i], population - 1 - i
            x[i] = items[place] ^ place
            items[place] = <uint32_t>(items[last] ^ last ^ place)
        for i in range(n // 2):
            x[i], x[n - 1 - i] = x[n - 1 - i], x[i]
    return out


cdef cnp.ndarray floyds_sample(Stream stream, int64_t population, cnp.npy_intp n):
    """For j from population - n on, take a draw from {0, ..., j}, or j if that one is taken."""
    cdef int64_t item, first = population - n
    cdef cnp.ndarray out = draw_below_each(stream, first, 1, n)
    cdef int64_t *x = <int64_t *>cnp.PyArray_DATA(out)
    if population // 256 > n + 16:
        replace_rare_repeats(x, first, n)
        return out
    cdef cnp.npy_intp i, size = population // 8 + 1
    cdef cnp.ndarray room = cnp.PyArray_ZEROS(1, &size, cnp.NPY_UINT8, 0)
    cdef uint8_t *taken = <uint8_t *>cnp.PyArray_DATA(room)
    for i in range(n):
        item = x[i] + ((first + i - x[i]) & -<int64_t>has(taken, x[i]))
        taken[item >> 3] |= 1 << (item & 7)
        x[i] = item
    return out


cdef int replace_rare_repeats(int64_t *x, int64_t first, cnp.npy_intp n) except -1:
    """Only a draw that shares its last bits with another, or that may be a j, can be a repeat."""
    cdef cnp.npy_intp i, slot, doubtful = 0, size = power_of_two(8 * n)
    cdef cnp.ndarray marks = cnp.PyArray_ZEROS(1, &size, cnp.NPY_UINT8, 0)
    cdef uint8_t *once = <uint8_t *>cnp.PyArray_DATA(marks)
    cdef uint8_t *twice = once + size // 2
    cdef int64_t last_bits, mask = 4 * size - 1
    for i in range(n):
        last_bits = x[i] & mask
        doubtful += 2 * has(once, last_bits) + (x[i] >= first)
        twice[last_bits >> 3] |= has(once, last_bits) << (last_bits & 7)
        once[last_bits >> 3] |= 1 << (last_bits & 7)
    size = power_of_two(4 * doubtful)
    cdef cnp.ndarray room = cnp.PyArray_ZEROS(1, &size, cnp.NPY_INT64, 0)
    cdef int64_t *table = <int64_t *>cnp.PyArray_DATA(room)
    for i in range(n):
        if has(twice, x[i] & mask) or x[i] >= first:
            slot = slot_of(table, size, x[i])
            if table[slot]:
                x[i] = first + i
                slot = slot_of(table, size, x[i])
            table[slot] = x[i] + 1
    return 0


cdef inline int has(const uint8_t *bits, int64_t i) noexcept:
    return bits[i >> 3] >> (i & 7) & 1


cdef cnp.npy_intp power_of_two(cnp.npy_intp least) noexcept:
    cdef cnp.npy_intp size = 2
    while size < least:
        size *= 2
    return size


cdef inline cnp.npy_intp slot_of(const int64_t *table, cnp.npy_intp size, int64_t item) noexcept:
    cdef cnp.npy_intp slot = item & (size - 1)
    while table[slot] and table[slot] != item + 1:
        slot = (slot + 1) & (size - 1)
    return slot


def distinct_items(Stream stream, int64_t population, cnp.npy_intp n, bint shuffle):
    """1 <= n <= population different indices, or None if this is a case for NumPy."""
    if population > 10_000 and n > population // (50 if shuffle else 20):
        return end_of_shuffle(stream, population, n) if population <= LONGEST_LINE else None
    cdef cnp.ndarray out = floyds_sample(stream, population, n)
    if not shuffle:
        return out
    cdef cnp.ndarray partners = draw_below_each(stream, n - 1, -1, n - 1)
    cdef int64_t *x = <int64_t *>cnp.PyArray_DATA(out)
    cdef const int64_t *other = <const int64_t *>cnp.PyArray_DATA(partners)
    cdef cnp.npy_intp i
    for i in range(n - 1):
        x[n - 1 - i], x[other[i]] = x[other[i]], x[n - 1 - i]
    return out


def distinct_weighted_items(rng, cnp.ndarray p, cnp.npy_intp n):
    """Rounds of draws by inversion, each among the items that earlier ones left.

    None if fewer than n weights are positive.
    """
    cdef cnp.npy_intp i, count, done = 0, population = cnp.PyArray_SIZE(p)
    cdef cnp.ndarray room = np.empty((2, population)), out = np.empty(n, np.int64), u
    cdef double *weights = <double *>cnp.PyArray_DATA(room)
    cdef double *sums = weights + population
    cdef const double *given = <const double *>cnp.PyArray_DATA(p)
    cdef int64_t *x = <int64_t *>cnp.PyArray_DATA(out)
    cdef int64_t item
    cdef double total
    count = 0
    for i in range(population):
        weights[i] = given[i]
        count += given[i] > 0
    if count < n:
        return None
    while done < n:
        u, count, total = rng.random(n - done), n - done, 0
        with nogil:
            for i in range(population):
                total += weights[i]
                sums[i] = total
            kernels.search(sums, population, <double *>cnp.PyArray_DATA(u), x + done, count)
            for i in range(done, n):
                item = x[done] = x[i]
                done += weights[item] != 0
                weights[item] = 0
    return out


# Integers


cdef cnp.ndarray as_int64(value):
    """None unless it holds integers that fit."""
    cdef cnp.ndarray bound = np.asarray(value)
    if not cnp.PyArray_ISINTEGER(bound) or cnp.PyArray_SIZE(bound) == 0:
        return None
    if cnp.PyArray_ISUNSIGNED(bound) and int(bound.max()) > INT64_MAX:
        return None
    return cnp.PyArray_FROM_OTF(
        bound, cnp.NPY_INT64, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST
    )


cdef cnp.ndarray spread_over(cnp.ndarray bound, cnp.ndarray out):
    """A single value, or else one for each draw."""
    if cnp.PyArray_NDIM(bound) == 0 or cnp.PyArray_SAMESHAPE(bound, out):
        return bound
    return np.ascontiguousarray(np.broadcast_to(bound, np.shape(out)))


def integers_between(Stream stream, first, last, size, cnp.dtype kind, tuple limits, bint endpoint):
    """For bounds of which one at least is an array, or None if this is a case for NumPy."""
    cdef cnp.ndarray out, low = as_int64(first), high = as_int64(last)
    if low is None or high is None or low.ndim + high.ndim == 0:
        return None
    try:
        out = new_array(np.broadcast(low, high).shape if size is None else size, cnp.NPY_INT64)
        low, high = spread_over(low, out), spread_over(high, out)
    except (TypeError, ValueError):
        return None
    cdef const int64_t *lows = <const int64_t *>cnp.PyArray_DATA(low)
    cdef const int64_t *highs = <const int64_t *>cnp.PyArray_DATA(high)
    cdef uint64_t *x = <uint64_t *>cnp.PyArray_DATA(out)
    cdef int64_t a, b, least = limits[0], most = min(limits[1], <object>INT64_MAX)
    cdef cnp.npy_intp i, n = cnp.PyArray_SIZE(out)
    cdef cnp.npy_intp low_step = low.ndim > 0, high_step = high.ndim > 0
    for i in range(n):
        a, b = lows[i * low_step], highs[i * high_step]
        if b == INT64_MIN or not least <= a <= b - (not endpoint) <= most:
            return None
        x[i] = <uint64_t>b - <uint64_t>a - (not endpoint)
    cdef ss_pieces pieces = ss_pieces(1 if most == 1 else 8 * kind.itemsize, 0, 0)
    fill_array(stream, kernels.up_to, &pieces if pieces.bits < 32 else NULL, out)
    for i in range(n if low_step or lows[0] else 0):
        x[i] += lows[i * low_step]
    return out.astype(kind, copy=False)


class ArrangementMethods(np.random.Generator):
    def shuffle(self, x, axis=0):
        """Put ``x`` in random order, in place. See `numpy.random.Generator.shuffle`."""
        cdef int along = plain_axis(x, axis)
        cdef size_t itemsize
        if type(x) is list and type(axis) is int and axis == 0 and 1 < len(x) <= LONGEST_LINE:
            x[:] = shuffled_list(self._stream, x.copy())
        elif along < 0:
            NUMPY.shuffle(self, x, axis)
        elif cnp.PyArray_NDIM(x) == 1 or x.swapaxes(0, along)[0].flags.forc:
            itemsize = cnp.PyArray_NBYTES(x) // cnp.PyArray_DIM(x, along)
            shuffle_lines(self._stream, x, along, itemsize, &ONE_LINE, 1)
        else:
            x[...] = x.take(random_order(self._stream, cnp.PyArray_DIM(x, along)), along)

    def permutation(self, x, axis=0):
        """``x``, or ``range(x)``, in random order. See `numpy.random.Generator.permutation`."""
        if isinstance(x, (int, cnp.integer)):
            if x >= LONGEST_ARRAY:
                raise ValueError(f"x is too large for the length of an array: {x}")
            if type(x) is int and 0 <= x <= LONGEST_LINE:
                return random_order(self._stream, x)
        elif isinstance(x, (float, cnp.floating)):
            raise np.exceptions.AxisError(f"x must be an integer or a sequence, got {x}")
        cdef int along = plain_axis(x, axis)
        if along == 0 and cnp.PyArray_NDIM(x) > 1 and cnp.PyArray_IS_C_CONTIGUOUS(x):
            return x.take(random_order(self._stream, len(x)), 0)
        return NUMPY.permutation(self, x, axis)  # which calls `shuffle`

    def permuted(self, x, *, axis=None, out=None):
        """``x`` with each line in a random order. See `numpy.random.Generator.permuted`."""
        if axis is None:
            return NUMPY.permuted(self, x, out=out)  # which calls `shuffle`
        x = np.asarray(x)
        if out is None:
            x = out = x.copy(order="K")
        cdef int along = plain_axis(out, axis)
        if along < 0 or out.shape != x.shape:
            return NUMPY.permuted(self, x, axis=axis, out=out)
        if out is not x:
            np.copyto(out, x, casting="safe")
        shuffle_each_line(self._stream, out, along)
        return out

    def bytes(self, length):
        """Random bytes. See `numpy.random.Generator.bytes`."""
        return NUMPY.bytes(self, truncated(length, "length"))

    def spawn(self, n_children):
        """Independent generators, on engines of the same kind. See `numpy.random.Generator.spawn`.

        Threads that spawn at once get different children.
        """
        n_children = truncated(n_children, "n_children")
        with SPAWNING:
            engines = self.bit_generator.spawn(n_children)
        return [type(self)(engine) for engine in engines]
