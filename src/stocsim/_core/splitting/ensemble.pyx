"""The loops of a weighted ensemble: move the walkers, find their cells, and resample each cell."""

from libc.stdint cimport int64_t

from stocsim._core.columns cimport Columns
from stocsim._core.paths.stepper cimport SS_MAX_LANES, Stepper

import numpy as np


def advance(Stepper stepper not None, const double[:, ::1] states, int64_t steps, double target):
    """Run each state for so many steps, or until its score reaches ``target``.

    Returns the last states, and the step at which each reached the target, or -1.
    """
    cdef int dim = stepper.dim, i, j, m
    if states.shape[1] != dim:
        raise ValueError("the states do not fit the stepper")
    ends_array, hits_array = np.empty_like(states), np.full(len(states), -1, np.int64)
    cdef double[:, ::1] ends = ends_array
    cdef int64_t[::1] hits = hits_array
    cdef Columns lanes = Columns(dim + 2, stepper.capacity)
    cdef double **x = lanes.at
    cdef Py_ssize_t[SS_MAX_LANES] owners
    cdef Py_ssize_t first = 0
    cdef int64_t step
    with nogil:
        while first < states.shape[0]:
            m, step = min(states.shape[0] - first, stepper.capacity), 0
            for i in range(m):
                owners[i], x[dim + 1][i] = first + i, 0
                for j in range(dim):
                    x[j][i] = states[first + i, j]
            first += m
            stepper.rate(x, m)
            while True:
                for i in range(m - 1, -1, -1):
                    if x[dim][i] >= target:
                        m -= 1
                        hits[owners[i]] = step
                        for j in range(dim):
                            ends[owners[i], j] = x[j][i]
                        for j in range(dim + 1):
                            x[j][i] = x[j][m]
                        owners[i] = owners[m]
                if m == 0 or step == steps:
                    break
                stepper.watch.charge(m)
                stepper.step(x, m)
                step += 1
            for i in range(m):
                for j in range(dim):
                    ends[owners[i], j] = x[j][i]
            stepper.stream.check()
    return ends_array, hits_array


def locate(const double[:, ::1] features, const int64_t[:, ::1] nodes, const double[::1] cuts):
    """The leaf of each column of features.

    A node is a feature and two children, of which the second is for values from its cut up. A
    negative child c is the leaf ``~c``.
    """
    leaves_array = np.zeros(features.shape[1], np.int64)
    cdef int64_t[::1] leaves = leaves_array
    cdef Py_ssize_t i
    cdef int64_t node
    with nogil:
        for i in range(features.shape[1] if cuts.shape[0] else 0):
            node = 0
            while node >= 0:
                node = nodes[node, 1 + (features[nodes[node, 0], i] >= cuts[node])]
            leaves[i] = ~node
    return leaves_array


def resample(
    const double[:, ::1] states, const double[::1] weights, const int64_t[::1] cells,
    const int64_t[::1] owners, const int64_t[::1] counts, const double[:, ::1] uniforms,
):
    """Systematic resampling of each occupied cell, in each ensemble, to its count of equal walkers.

    Returns the first four arguments anew. There is a uniform for each ensemble and cell.
    """
    cdef Py_ssize_t i, j, key, cell, at = 0, size = counts.shape[0], dim = states.shape[1]
    cdef Py_ssize_t room = np.sum(counts) * uniforms.shape[0]
    results = np.empty((room, dim)), np.empty(room), *np.empty((2, room), np.int64)
    cdef double[:, ::1] new_states = results[0]
    cdef double[::1] new_weights = results[1]
    cdef int64_t[::1] new_cells = results[2], new_owners = results[3]
    # For each ensemble and cell: its weight, that passed so far, and the walkers made.
    cdef double[:, ::1] sums = np.zeros((uniforms.shape[0] * size, 3))
    cdef double due, share
    with nogil:
        for i in range(cells.shape[0]):
            sums[owners[i] * size + cells[i], 0] += weights[i]
        for i in range(cells.shape[0]):
            if not weights[i] > 0:
                continue
            cell, key = cells[i], owners[i] * size + cells[i]
            sums[key, 1] += weights[i]
            share = sums[key, 0] / counts[cell]
            due = min(sums[key, 1] / share - uniforms[owners[i], cell], <double>counts[cell])
            while sums[key, 2] < due:
                for j in range(dim):
                    new_states[at, j] = states[i, j]
                new_weights[at], new_cells[at], new_owners[at] = share, cell, owners[i]
                sums[key, 2] += 1
                at += 1
    return tuple([result[:at] for result in results])


def add_flows(
    double[:, :, ::1] tables, const int64_t[::1] owners, const int64_t[::1] cells,
    const int64_t[::1] arrivals, const double[::1] weights, const double[::1] gains,
    const double[::1] times,
):
    """Add each walker to its cell's row: at the cell where it arrived, then as gain and time."""
    cdef Py_ssize_t i, size = tables.shape[1]
    cdef double *row
    with nogil:
        for i in range(cells.shape[0]):
            row = &tables[owners[i], cells[i], 0]
            row[arrivals[i]] += weights[i]
            row[size] += weights[i] * gains[i]
            row[size + 1] += weights[i] * times[i]
