"""The Generator's uniform, integer, normal and exponential methods."""

cimport numpy as cnp
from cpython.long cimport PyLong_AsUnsignedLongLongMask
from libc.math cimport isfinite

from stocsim._core.variates.draw cimport (
    any_infinite, broadcast_size, draw_doubles, draw_standard, fill_array, fill_locked, headroom,
    location_and_scale, new_array, non_negative, real_parameter,
)
from stocsim._core.engines.stream cimport Stream

import numpy as np

from stocsim._core.cpu import LEVEL
from stocsim._core.variates.arrangements import integers_between

cnp.import_array()

cdef extern from "variates/simd/basic.h" nogil:
    const ss_basic_kernels *ss_basic_select(int level)

cdef const ss_basic_kernels *kernels = ss_basic_select(LEVEL)
cdef double[2] STANDARD = [0.0, 1.0]
cdef object INT64 = np.int64
cdef tuple INTEGER_TYPES = (int, np.integer)
cdef dict LIMITS = {
    np.dtype(code): (np.iinfo(code).min, np.iinfo(code).max) for code in np.typecodes["AllInteger"]
}
LIMITS[np.dtype(bool)] = (0, 1)


cdef const ss_basic_kernels *basic_kernels() noexcept nogil:
    return kernels


cdef object draw_affine(Stream stream, fill_t fill, loc, scale, size):
    """loc + scale * X, with the same bits for scalar and array parameters."""
    cdef double parameters[2]
    if type(loc) is float and type(scale) is float:
        parameters[0], parameters[1] = loc, scale
        return draw_doubles(stream, fill, parameters, size)
    out = draw_doubles(stream, fill, STANDARD, broadcast_size(size, (loc, scale)))
    with np.errstate(over="ignore"):
        out *= scale
        out += loc
    return out


cdef int check_bound(value, str name) except -1:
    """NumPy casts an array of bounds to a narrow type unseen, NaN included."""
    if value is None or isinstance(value, INTEGER_TYPES):
        return 0
    array = np.asarray(value)
    if array.dtype.kind == "f" and any_infinite(real_parameter(array.astype(float), name)):
        raise OverflowError(f"{name} must be finite")
    return 0


class BasicMethods(np.random.Generator):
    def random(self, size=None, dtype=np.float64, out=None):
        """Uniform floats on [0, 1). See `numpy.random.Generator.random`.

        The values are those NumPy makes from the same engine.
        """
        return draw_standard(
            self._stream, kernels.uniform, kernels.uniform32, STANDARD, size, dtype, out
        )

    def uniform(self, low=0.0, high=1.0, size=None):
        """Uniform floats on [low, high). See `numpy.random.Generator.uniform`."""
        low, high = real_parameter(low, "low"), real_parameter(high, "high")
        if type(low) is float and type(high) is float:
            width = high - low
            finite = isfinite(<double>width)
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                width = high - low
            finite = np.isfinite(width).all()
        if not finite:
            raise OverflowError("high - low range exceeds valid bounds")
        width = non_negative(width, "high - low")
        return draw_affine(self._stream, kernels.uniform, low, width, size)

    def standard_normal(self, size=None, dtype=np.float64, out=None):
        """Standard normal floats. See `numpy.random.Generator.standard_normal`."""
        return draw_standard(
            self._stream, kernels.normal, kernels.normal32, STANDARD, size, dtype, out
        )

    def normal(self, loc=0.0, scale=1.0, size=None):
        """Normal floats. See `numpy.random.Generator.normal`."""
        loc, scale = location_and_scale(loc, scale, "loc", "scale")
        unit = headroom(scale)
        if unit is None:
            return draw_affine(self._stream, kernels.normal, loc, scale, size)
        with np.errstate(over="ignore", under="ignore"):
            return draw_affine(self._stream, kernels.normal, loc / unit, scale / unit, size) * unit

    def standard_exponential(self, size=None, dtype=np.float64, method="zig", out=None):
        """Exponential floats of mean 1. See `numpy.random.Generator.standard_exponential`.

        ``method="inv"`` gives ``-log(1 - u)`` of the uniforms that `random` would return.
        """
        cdef fill_t doubles = kernels.exponential, floats = kernels.exponential32
        if method == "inv":
            doubles, floats = kernels.exponential_by_inversion, kernels.exponential_by_inversion32
        elif method != "zig":
            raise ValueError(f"method must be 'zig' or 'inv', got {method!r}")
        return draw_standard(self._stream, doubles, floats, STANDARD, size, dtype, out)

    def exponential(self, scale=1.0, size=None):
        """Exponential floats of mean ``scale``. See `numpy.random.Generator.exponential`."""
        scale = non_negative(scale, "scale")
        return draw_affine(self._stream, kernels.exponential, 0.0, scale, size)

    def integers(self, low, high=None, size=None, dtype=np.int64, endpoint=False):
        """Uniform integers on [low, high). See `numpy.random.Generator.integers`.

        For 32- and 64-bit types the values are those NumPy makes from the same engine.
        """
        cdef ss_range bounds
        cdef uint64_t value
        first, last = (0, low) if high is None else (low, high)
        cdef cnp.dtype kind = (
            cnp.PyArray_DescrFromType(cnp.NPY_INT64) if dtype is INT64 else np.dtype(dtype)
        )
        limits = LIMITS.get(kind)
        if limits and isinstance(first, INTEGER_TYPES) and isinstance(last, INTEGER_TYPES):
            first, last = int(first), int(last) - (not endpoint)
            if limits[0] <= first <= last <= limits[1]:
                bounds = ss_range(PyLong_AsUnsignedLongLongMask(first), last - first, kind.itemsize)
                if size is not None:
                    out = new_array(size, kind.type_num)
                    return fill_array(self._stream, kernels.integers, &bounds, out)
                bounds.offset, bounds.bytes = 0, sizeof(value)
                fill_locked(self._stream, kernels.integers, &bounds, &value, 1, sizeof(value))
                scalar = dtype if dtype is int or dtype is bool else <object>kind.typeobj
                return scalar(first + value)
        elif limits:
            out = integers_between(self._stream, first, last, size, kind, limits, endpoint)
            if out is not None:
                return out
        check_bound(low, "low")
        check_bound(high, "high")
        # NumPy serves any other bounds from the same engine, and words the errors.
        return np.random.Generator.integers(self, low, high, size, dtype, endpoint)
