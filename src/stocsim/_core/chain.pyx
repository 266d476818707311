"""Steps of a finite Markov chain, from one alias table per row."""

from libc.stdint cimport int64_t, uint32_t

from stocsim._core.stepper cimport Stepper
from stocsim._core.watch cimport Watch

import numpy as np

cdef extern from "simd/alias.h" nogil:
    void ss_build_alias(double *keep, uint32_t *alias, uint32_t *work, uint32_t n)


def alias_tables(const int64_t[::1] starts, const int64_t[::1] columns, probabilities):
    """For the rows of a CSR matrix: each slot's threshold, and its two next states."""
    thresholds = np.array(probabilities, np.float64)
    states = np.empty((len(thresholds), 2), np.uint32)
    cdef double[::1] keep = thresholds
    cdef uint32_t[:, ::1] outcome = states
    cdef uint32_t[:, ::1] work = np.empty((2, np.diff(starts).max()), np.uint32)
    cdef Py_ssize_t row, first, k
    with nogil:
        for row in range(starts.shape[0] - 1):
            first = starts[row]
            ss_build_alias(&keep[first], &work[0, 0], &work[1, 0], starts[row + 1] - first)
            for k in range(first, starts[row + 1]):
                outcome[k, 0] = columns[k]
                outcome[k, 1] = columns[first + work[0, k - first]]
    return thresholds, states


cdef class ChainStepper(Stepper):
    """States are row numbers, held as doubles."""

    cdef const int64_t[::1] starts
    cdef const double[::1] thresholds
    cdef const uint32_t[:, ::1] states

    def __init__(self, starts, thresholds, states, int capacity, rng, Watch watch):
        Stepper.__init__(self, 1, capacity, rng, watch)
        self.starts, self.thresholds, self.states = starts, thresholds, states

    cdef int advance(self, double **x, int m) except -1 nogil:
        cdef int64_t row, slot
        cdef double position
        cdef int i
        self.stream.c.uniforms(&self.stream.c, self.scratch, m)
        for i in range(m):
            row = <int64_t>x[0][i]
            position = self.scratch[i] * (self.starts[row + 1] - self.starts[row])
            slot = <int64_t>position
            position -= slot
            slot += self.starts[row]
            x[0][i] = self.states[slot, <int>(position >= self.thresholds[slot])]
        return 0
