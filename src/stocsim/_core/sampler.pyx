"""Laws as inner loops see them: something that fills the columns of a batch."""

from cpython.ref cimport PyObject

from stocsim._core.basic cimport basic_kernels
from stocsim._core.columns cimport Columns, copy_points, store_points

cdef extern from "Python.h":
    PyObject **PySequence_Fast_ITEMS(object sequence)


cdef class Sampler:
    """Immutable, so threads may share one."""

    cdef int fill(self, Stream stream, object rng, double **columns, int m) except -1 nogil:
        """Draw m points. ``stream`` is that of the Generator ``rng``; the caller owns both."""
        with gil:
            raise NotImplementedError

    def draw(self, rng, int m, tuple shape):
        """m points of the given shape, as a new array."""
        cdef Stream stream = rng._stream
        cdef Columns points = Columns(self.width, m)
        with stream.lock:
            with nogil:
                self.fill(stream, rng, points.at, m)
        return copy_points(points.at, shape, m)


cdef class KernelSampler(Sampler):
    """``loc + scale * X``, for X standard "uniform", "normal" or "exponential"."""

    def __init__(self, str family, double loc, double scale):
        if family == "uniform":
            self.kernel = basic_kernels().uniform
        elif family == "normal":
            self.kernel = basic_kernels().normal
        elif family == "exponential":
            self.kernel = basic_kernels().exponential
        else:
            raise ValueError(f"family {family!r} has no kernel")
        self.width = 1
        self.parameters[0], self.parameters[1] = loc, scale

    cdef int fill(self, Stream stream, object rng, double **columns, int m) except -1 nogil:
        self.kernel(&stream.c, self.parameters, columns[0], m)
        return stream.check()


cdef class PythonSampler(Sampler):
    """Calls ``function(m, rng)``, which returns shape (m,) or (m, width)."""

    cdef object function

    def __init__(self, function, int width):
        self.function, self.width = function, width

    cdef int fill(self, Stream stream, object rng, double **columns, int m) except -1 nogil:
        with gil:
            return store_points(self.function(m, rng), columns, self.width, m)


cdef class ProductSampler(Sampler):
    """Independent samplers, side by side."""

    cdef tuple parts
    cdef PyObject **part
    cdef Py_ssize_t count

    def __init__(self, parts):
        self.parts = tuple(parts)
        self.width = sum([(<Sampler?>part).width for part in self.parts])
        self.part, self.count = PySequence_Fast_ITEMS(self.parts), len(self.parts)

    cdef int fill(self, Stream stream, object rng, double **columns, int m) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.count):
            (<Sampler>self.part[j]).fill(stream, rng, columns, m)
            columns += (<Sampler>self.part[j]).width
        return 0
