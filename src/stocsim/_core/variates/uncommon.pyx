"""The Generator's less common laws of one variable."""

cimport numpy as cnp
from libc.math cimport INFINITY
from numpy cimport NPY_DOUBLE, NPY_INT64

from stocsim._core.variates.discrete cimport GEOMETRIC, POISSON, discrete_law
from stocsim._core.variates.draw cimport (
    SS_HAS_ABOVE, SS_HAS_BELOW, any_infinite, draw_law, non_negative, positive, ss_law, surveyed,
)
from stocsim._core.variates.gamma cimport gamma_kernels

import numpy as np

from stocsim._core.cpu import LEVEL
from stocsim._core.replay import AS_RELEASED

cnp.import_array()

cdef extern from "variates/simd/uncommon.h" nogil:
    ctypedef struct ss_ingredients:
        ss_law chisquare, fisher, poisson, geometric

    ctypedef struct ss_uncommon_kernels:
        void (*prepare)(const ss_ingredients *) noexcept nogil
        ss_law wald, power, vonmises, zipf, logseries, noncentral_chisquare, noncentral_f
    const ss_uncommon_kernels *ss_uncommon_select(int level)

cdef const ss_uncommon_kernels *kernels = ss_uncommon_select(LEVEL)
cdef ss_ingredients ingredients = ss_ingredients(
    gamma_kernels().chisquare, gamma_kernels().fisher,
    discrete_law(POISSON), discrete_law(GEOMETRIC)
)
kernels.prepare(&ingredients)


cdef object draw(rng, str method, ss_law law, tuple parameters, size, int typenum):
    if AS_RELEASED.get():
        return getattr(np.random.Generator, method)(rng, *parameters, size)
    return draw_law(rng._stream, law, parameters, size, typenum)


class UncommonMethods(np.random.Generator):
    def wald(self, mean, scale, size=None):
        """Inverse Gaussian floats. See `numpy.random.Generator.wald`."""
        mean, scale = positive(mean, "mean"), positive(scale, "scale")
        return draw(self, "wald", kernels.wald, (mean, scale), size, NPY_DOUBLE)

    def zipf(self, a, size=None):
        """Counts k >= 1 with probabilities proportional to k^-a. See `numpy.random.Generator.zipf`.

        A count that does not fit in an int64 is given as ``2**63 - 1``: 11% of them for
        ``a=1.05``, and 1 in 7,000 for ``a=1.2``.
        """
        cdef int flags
        a = surveyed(a, "a", 1 + 2.0**-52, INFINITY, &flags)
        if flags & SS_HAS_BELOW:
            raise ValueError("a <= 1 or a is NaN")
        return draw(self, "zipf", kernels.zipf, (a,), size, NPY_INT64)

    def logseries(self, p, size=None):
        """Counts of the logarithmic series law. See `numpy.random.Generator.logseries`."""
        cdef int flags
        p = surveyed(p, "p", 0, 1 - 2.0**-53, &flags)
        if flags & (SS_HAS_BELOW | SS_HAS_ABOVE):
            raise ValueError("p < 0, p >= 1 or p is NaN")
        return draw(self, "logseries", kernels.logseries, (p,), size, NPY_INT64)

    def noncentral_chisquare(self, df, nonc, size=None):
        """Noncentral chi-square floats. See `numpy.random.Generator.noncentral_chisquare`."""
        df, nonc = positive(df, "df"), non_negative(nonc, "nonc")
        law = kernels.noncentral_chisquare
        return draw(self, "noncentral_chisquare", law, (df, nonc), size, NPY_DOUBLE)

    def noncentral_f(self, dfnum, dfden, nonc, size=None):
        """Noncentral Fisher floats. See `numpy.random.Generator.noncentral_f`."""
        cdef bint infinite = False
        dfnum, dfden = positive(dfnum, "dfnum"), positive(dfden, "dfden")
        nonc = non_negative(nonc, "nonc", &infinite)
        if infinite and np.any(np.isinf(dfnum) & np.isinf(nonc)):
            raise ValueError("dfnum and nonc must not both be infinite")
        parameters = dfnum, dfden, nonc
        return draw(self, "noncentral_f", kernels.noncentral_f, parameters, size, NPY_DOUBLE)

    def vonmises(self, mu, kappa, size=None):
        """Angles on [-pi, pi] around ``mu``. See `numpy.random.Generator.vonmises`."""
        cdef int flags
        mu, kappa = surveyed(mu, "mu", -1e15, 1e15, &flags), non_negative(kappa, "kappa")
        if flags & (SS_HAS_BELOW | SS_HAS_ABOVE):
            if any_infinite(mu):
                raise ValueError("mu must be finite")
            mu = np.where(np.abs(mu) > 1e15, np.arctan2(np.sin(mu), np.cos(mu)), mu)
            mu = mu if mu.ndim else float(mu)
        return draw(self, "vonmises", kernels.vonmises, (mu, kappa), size, NPY_DOUBLE)

    def power(self, a, size=None):
        """Floats on [0, 1] of density a x^(a - 1). See `numpy.random.Generator.power`."""
        return draw(self, "power", kernels.power, (positive(a, "a"),), size, NPY_DOUBLE)
