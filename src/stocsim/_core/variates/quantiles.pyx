"""Looking quantiles up in tables. Callers check the shapes."""

from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t

from stocsim._core.cpu import LEVEL

cdef extern from "variates/simd/quantiles.h" nogil:
    ctypedef struct ss_panels:
        const int32_t *first
        int64_t octaves
        const double *rows

    ctypedef struct ss_quantiles_kernels:
        size_t (*follow_panels)(
            const ss_panels *, const double *, int, double *, size_t
        ) noexcept nogil

    const ss_quantiles_kernels *ss_quantiles_select(int level)

cdef const ss_quantiles_kernels *kernels = ss_quantiles_select(LEVEL)
cdef double[8] NO_ROW


def follow_panels(
    const double[::1] chance, bint upper, const int32_t[:, ::1] first, const double[:, ::1] rows,
    double[::1] out,
):
    """Quantiles from the panels of a `QuantileTable`. Returns how many it lacks, which are NaN."""
    cdef ss_panels table = ss_panels(&first[0, 0], first.shape[1], NULL)
    cdef size_t missing
    table.rows = &rows[0, 0] if rows.shape[0] else <const double *>&NO_ROW[0]
    with nogil:
        missing = kernels.follow_panels(&table, &chance[0], upper, &out[0], chance.shape[0])
    return missing


def follow_steps(
    const double[::1] u, const double[::1] cuts, const int32_t[::1] guide, double[::1] out
):
    """For each u in (cuts[0], cuts[-1]], the first j with ``cuts[j] >= u``; for any other, NaN.

    The cuts are below 1, and ``guide[k]`` is that j for ``u = k / len(guide)``. Returns the
    number of NaNs.
    """
    cdef Py_ssize_t i, j, missing = 0
    cdef double low = cuts[0], high = cuts[cuts.shape[0] - 1], slots = guide.shape[0]
    with nogil:
        for i in range(u.shape[0]):
            if low < u[i] <= high:
                j = guide[<Py_ssize_t>(u[i] * slots)]
                while cuts[j] < u[i]:
                    j += 1
                out[i] = j
            else:
                out[i] = NAN
                missing += 1
    return missing
