"""Steps of a finite Markov chain, from one alias table per row (paths/simd/chain_steps.h)."""

from libc.stdint cimport UINT64_MAX, int64_t, uint32_t, uint64_t

from stocsim._core.callback cimport Callback
from stocsim._core.paths.stepper cimport SS_MAX_LANES, Stepper
from stocsim._core.watch cimport Watch

import numpy as np

cdef extern from "simd/alias.h" nogil:
    void ss_build_alias(double *keep, uint32_t *alias, uint32_t *work, uint32_t n)

cdef extern from "paths/simd/chain_steps.h" nogil:
    ctypedef struct ss_chain:
        const uint64_t *slots
        uint64_t mask, size
        const int64_t *starts
        const uint32_t *columns
        uint64_t width

    uint64_t ss_chain_step(const ss_chain *, uint64_t state, uint64_t word)
    uint64_t ss_chain_walk(const ss_chain *, uint64_t state, const uint64_t *, uint32_t *, size_t)

cdef enum:
    WORDS = 2048


cdef class AliasTables:
    """For the rows of a CSR matrix. A small or half full one has its rows filled out."""

    cdef ss_chain c
    cdef uint64_t[::1] slots
    cdef const int64_t[::1] starts
    cdef const uint32_t[::1] columns

    def __init__(self, matrix):
        cdef Py_ssize_t row, first, k, width, size = matrix.shape[0]
        cdef bint full = size <= 64 or 2 * matrix.nnz >= size * size
        cdef double[::1] keep = matrix.toarray().ravel() if full else matrix.data.copy()
        cdef uint32_t[:, ::1] work = np.empty((2, size), np.uint32)
        cdef uint64_t threshold, other, mask = (1 << int(size).bit_length()) - 1
        self.slots = np.empty(len(keep), np.uint64)
        self.c = ss_chain(&self.slots[0], mask, size, NULL, NULL, 0)
        if not full:
            self.starts = matrix.indptr.astype(np.int64)
            self.columns = matrix.indices.astype(np.uint32)
            self.c.starts, self.c.columns = &self.starts[0], &self.columns[0]
            if (np.diff(matrix.indptr) == matrix.indptr[1]).all():
                self.c.width = matrix.indptr[1]
        with nogil:
            for row in range(size):
                first = row * size if full else self.starts[row]
                width = size if full else self.starts[row + 1] - first
                ss_build_alias(&keep[first], &work[0, 0], &work[1, 0], width)
                for k in range(width):
                    other = work[0, k] if full else self.columns[first + work[0, k]]
                    threshold = UINT64_MAX
                    if keep[first + k] < 1:
                        threshold = <uint64_t>(max(keep[first + k], 0) * 2.0**64)
                    self.slots[k * size + row if full else first + k] = threshold & ~mask | other


cdef class ChainStepper(Stepper):
    """States are row numbers, held as doubles."""

    cdef AliasTables tables

    def __init__(self, AliasTables tables not None, int capacity, rng, Watch watch):
        Stepper.__init__(self, 1, capacity, rng, watch)
        self.tables = tables

    cdef int advance(self, double **x, int m) except -1 nogil:
        cdef uint64_t[SS_MAX_LANES] words
        cdef ss_chain chain = self.tables.c
        cdef double *states = x[0]
        cdef int i
        self.stream.c.words(&self.stream.c, words, m)
        for i in range(m):
            states[i] = <int64_t>ss_chain_step(&chain, <int64_t>states[i], words[i])
        return 0

    def trace(self, starts, Py_ssize_t steps, into=None):
        # Side by side, the cache misses of many paths through a large sparse table overlap.
        if len(starts) >= 8 and self.tables.c.starts != NULL and self.tables.slots.shape[0] > 2**16:
            return Stepper.trace(self, starts, steps, into)
        result = np.empty((len(starts), steps, 1), np.uint32)
        cdef uint32_t[:, :, ::1] out = result
        cdef const int64_t[::1] first = starts[:, 0].astype(np.int64)
        cdef uint64_t[WORDS] words
        cdef uint64_t state
        cdef Py_ssize_t path, done, n
        with nogil:
            for path in range(out.shape[0]):
                state, done = first[path], 0
                while done < steps:
                    n = min(steps - done, <Py_ssize_t>WORDS)
                    self.watch.charge(n)
                    self.stream.c.words(&self.stream.c, words, n)
                    state = ss_chain_walk(&self.tables.c, state, words, &out[path, done, 0], n)
                    done += n
        return result


cdef class LookupCallback(Callback):
    """A function of the state, given as a table with one row for each state."""

    cdef const double[:, ::1] table

    def __init__(self, table, role, int capacity, Watch watch):
        Callback.__init__(self, None, role, capacity, watch)
        self.expect(table.shape[1:])
        self.table = table.reshape(len(table), -1)

    cdef int compute(self, double **x, int m) except -1 nogil:
        cdef int i, j
        for j in range(self.table.shape[1]):
            for i in range(m):
                self.out.at[j][i] = self.table[<Py_ssize_t>x[0][i], j]
        return 0
