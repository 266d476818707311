"""The Generator's gamma law, and those made from gamma variates."""

cimport numpy as cnp
from libc.math cimport INFINITY
from numpy cimport NPY_DOUBLE

from stocsim._core.engines.stream cimport Stream
from stocsim._core.variates.draw cimport (
    any_infinite, broadcast_size, check_out, draw_law, draw_law_into, fill_array, fill_locked,
    is_wide, new_array, new_vectors, non_negative, positive, real_parameter,
)

import numpy as np

from stocsim._core.cpu import LEVEL
from stocsim._core.replay import AS_RELEASED

cnp.import_array()

cdef extern from "variates/simd/gamma.h" nogil:
    const ss_gamma_kernels *ss_gamma_select(int level)

cdef extern from "variates/simd/strips.h" nogil:
    ctypedef struct ss_staircase:
        pass

    ctypedef struct ss_strips_kernels:
        int (*build)(ss_staircase *, double, double) noexcept nogil
        fill_t draw
    const ss_strips_kernels *ss_strips_select(int level)

cdef const ss_gamma_kernels *kernels = ss_gamma_select(LEVEL)
cdef const ss_strips_kernels *strips = ss_strips_select(LEVEL)

# It decides which method a call uses, so it is part of what a seed gives.
cdef enum:
    FEWEST_FOR_STAIRCASE = 10_000


cdef const ss_gamma_kernels *gamma_kernels() noexcept nogil:
    return kernels


cdef object describe_dirichlet(alpha, ss_dirichlet *law):
    """Check the concentrations, and return the array that ``law`` then points into."""
    cdef size_t j
    alpha = real_parameter(alpha, "alpha")
    if type(alpha) is float:
        raise TypeError(f"alpha must be a sequence, got {alpha}")
    if alpha.ndim != 1:
        raise ValueError(f"alpha must be 1-dimensional, got shape {alpha.shape}")
    law[0] = ss_dirichlet(<const double *>cnp.PyArray_DATA(alpha), len(alpha), INFINITY, 0)
    for j in range(law.k):
        law.least, law.most = min(law.least, law.alpha[j]), max(law.most, law.alpha[j])
    if law.least < 0:
        raise ValueError("alpha < 0")
    if law.k > 0 and not 0 < law.most < INFINITY:
        raise ValueError("alpha must be finite, and not all zero")
    return alpha


cdef object draw_scalar_betas(Stream stream, double a, double b, cnp.ndarray out):
    """From a staircase, if it repays its making and if rounding leaves its log density exact."""
    cdef cnp.ndarray room
    cdef bint is_order_statistic = a + b <= 9 and a == <int>a and b == <int>b
    cdef bint is_worthwhile = out.size >= FEWEST_FOR_STAIRCASE and not is_order_statistic
    if is_worthwhile and 0.01 <= min(a, b) and max(a, b) <= 1e4 and not AS_RELEASED.get():
        room = new_array(sizeof(ss_staircase) // sizeof(double) + 1, NPY_DOUBLE)
        if strips.build(<ss_staircase *>cnp.PyArray_DATA(room), a, b):
            return fill_array(stream, strips.draw, cnp.PyArray_DATA(room), out)
    return draw_law_into(stream, kernels.beta, (a, b), out)


class GammaMethods(np.random.Generator):
    def standard_gamma(self, shape, size=None, dtype=np.float64, out=None):
        """Gamma floats of scale 1. See `numpy.random.Generator.standard_gamma`."""
        cdef bint wide = is_wide(dtype)
        shape = non_negative(shape, "shape")
        if out is None:
            if wide:
                return draw_law(self._stream, kernels.gamma, (shape, 1.0), size, NPY_DOUBLE)
            if type(shape) is not float:
                size = broadcast_size(size, (shape,))
            elif size is None:
                return <float><double>draw_law(
                    self._stream, kernels.gamma, (shape, 1.0), None, NPY_DOUBLE
                )
            out = new_array(size, cnp.NPY_FLOAT)
        else:
            check_out(out, dtype, size)
            if type(shape) is not float:
                if not out.flags.c_contiguous:
                    raise ValueError("out must be C-contiguous when shape is an array")
                broadcast_size(out.shape, (shape,))
                if np.may_share_memory(shape, out):
                    shape = shape.copy()
        return draw_law_into(self._stream, kernels.gamma, (shape, 1.0), out)

    def gamma(self, shape, scale=1.0, size=None):
        """Gamma floats of mean ``shape * scale``. See `numpy.random.Generator.gamma`."""
        cdef bint infinite = False
        shape = non_negative(shape, "shape", &infinite)
        scale = non_negative(scale, "scale", &infinite)
        if infinite and np.any(np.isinf(shape) & (scale == 0) | np.isinf(scale) & (shape == 0)):
            raise ValueError("one of shape and scale is zero where the other is infinite")
        return draw_law(self._stream, kernels.gamma, (shape, scale), size, NPY_DOUBLE)

    def beta(self, a, b, size=None):
        """Beta floats on [0, 1]. See `numpy.random.Generator.beta`."""
        a, b = positive(a, "a"), positive(b, "b")
        if any_infinite(a) and np.any(np.isinf(a) & np.isinf(b)):
            raise ValueError("a and b must not both be infinite")
        if size is not None and type(a) is float and type(b) is float:
            return draw_scalar_betas(self._stream, a, b, new_array(size, NPY_DOUBLE))
        return draw_law(self._stream, kernels.beta, (a, b), size, NPY_DOUBLE)

    def chisquare(self, df, size=None):
        """Chi-square floats. See `numpy.random.Generator.chisquare`."""
        return draw_law(self._stream, kernels.chisquare, (positive(df, "df"),), size, NPY_DOUBLE)

    def standard_t(self, df, size=None):
        """Student floats, normal if ``df`` is infinite. See `numpy.random.Generator.standard_t`."""
        return draw_law(self._stream, kernels.student, (positive(df, "df"),), size, NPY_DOUBLE)

    def f(self, dfnum, dfden, size=None):
        """Fisher floats. See `numpy.random.Generator.f`."""
        parameters = positive(dfnum, "dfnum"), positive(dfden, "dfden")
        return draw_law(self._stream, kernels.fisher, parameters, size, NPY_DOUBLE)

    def dirichlet(self, alpha, size=None):
        """Dirichlet vectors, along the last axis. See `numpy.random.Generator.dirichlet`."""
        cdef ss_dirichlet law
        alpha = describe_dirichlet(alpha, &law)
        cdef cnp.ndarray out = new_vectors(size, law.k)
        if law.k > 0:
            fill_locked(
                self._stream, kernels.dirichlet, &law, cnp.PyArray_DATA(out),
                cnp.PyArray_SIZE(out) // law.k, law.k * sizeof(double),
            )
        return out
