cdef extern from "mcmc/simd/linalg.h" nogil:
    enum:
        SS_PANEL

    ctypedef struct ss_linalg_kernels:
        double (*dot)(const double *, const double *, size_t) noexcept nogil
        void (*add_scaled)(double *, double, const double *, size_t) noexcept nogil
        void (*multiply)(double *, const double *, const double *, size_t) noexcept nogil
        void (*rotate)(double *, double *, double, double, size_t) noexcept nogil
        void (*combine)(
            double *, const double *, const double *, size_t, size_t, size_t
        ) noexcept nogil
        void (*triangular)(
            double *, const double *, const double *, size_t, size_t, int
        ) noexcept nogil
        int (*join_turns)(double **, double **, size_t) noexcept nogil


cdef const ss_linalg_kernels *linalg_kernels() noexcept nogil
