"""The drift and sigma of a diffusion, bound to one block."""

from libc.string cimport memset

from stocsim._core.paths.stepper cimport ss_stepper_kernels, stepper_kernels

import numpy as np

cdef const ss_stepper_kernels *kernels = stepper_kernels()


cdef class Coefficient:
    """The user's function, of the state or of the time and the state; or a constant."""

    def __init__(self, source, int capacity):
        if isinstance(source, Callback):
            self.function = source
            if len(self.function.inputs) == 2:
                self.arguments = Columns(self.function.input_width, 1)
        else:
            self.constant = Columns(np.size(source), capacity)
            self.constant.array[:] = np.reshape(source, (-1, 1))

    cdef double **at(self, double *t, double **x, int m) except NULL nogil:
        """Valid until the next call."""
        cdef int j
        if self.function is None:
            return self.constant.at
        if self.arguments is None:
            return self.function.evaluate(x, m)
        self.arguments.at[0] = t
        for j in range(1, self.arguments.width):
            self.arguments.at[j] = x[j - 1]
        return self.function.evaluate(self.arguments.at, m)


cdef class Sigma(Coefficient):
    """A number, a diagonal or a matrix, as ``shape`` says."""

    def __init__(self, source, int capacity, tuple shape, int dim):
        Coefficient.__init__(self, source, capacity)
        self.dim, self.ndim = dim, len(shape)
        self.noises = shape[1] if self.ndim == 2 else dim

    cdef void push(
        self, double **x, double **sigma, int k, double factor, const double *z, int m
    ) noexcept nogil:
        """x += factor * z * (column k of sigma)."""
        cdef int j
        if self.ndim < 2:
            kernels.add_product(x[k], factor, sigma[k * self.ndim], z, m)
        else:
            for j in range(self.dim):
                kernels.add_product(x[j], factor, sigma[j * self.noises + k], z, m)

    cdef void variances(self, double *out, double **sigma, int j, int m) noexcept nogil:
        """Per unit of time, of coordinate j."""
        cdef int k, first = j * (self.noises if self.ndim == 2 else self.ndim)
        memset(out, 0, m * sizeof(double))
        for k in range(first, first + (self.noises if self.ndim == 2 else 1)):
            kernels.add_product(out, 1, sigma[k], sigma[k], m)
