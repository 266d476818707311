from stocsim._core.callback cimport Callback
from stocsim._core.columns cimport Columns


cdef class Coefficient:
    cdef Callback function
    cdef Columns constant, arguments

    cdef double **at(self, double *t, double **x, int m) except NULL nogil


cdef class Sigma(Coefficient):
    cdef int dim, ndim, noises

    cdef void push(
        self, double **x, double **sigma, int k, double factor, const double *z, int m
    ) noexcept nogil
    cdef void variances(self, double *out, double **sigma, int j, int m) noexcept nogil


cdef inline double variance_of(Sigma form, double **sigma, int j, int i) noexcept nogil:
    """Per unit of time, of coordinate j in lane i."""
    cdef double total = 0
    cdef int k
    if form.ndim < 2:
        return sigma[j * form.ndim][i] * sigma[j * form.ndim][i]
    for k in range(j * form.noises, (j + 1) * form.noises):
        total += sigma[k][i] * sigma[k][i]
    return total
