"""What every Generator method shares: locking, interruption, and NumPy's argument rules."""

from cpython.exc cimport PyErr_CheckSignals

import numpy as np

cnp.import_array()

cdef enum:
    WORTH_RELEASING_GIL = 512
    BETWEEN_SIGNAL_CHECKS = 1 << 21

cdef object FLOAT64 = np.float64, FLOAT32 = np.float32


cdef int fill_locked(
    Stream stream, fill_t fill, const void *parameters, void *out, size_t n, size_t itemsize
) except -1:
    """Write n draws as one uninterleaved run of the stream."""
    cdef size_t count
    with stream.lock:
        if n < WORTH_RELEASING_GIL:
            fill(&stream.c, parameters, out, n)
            return stream.check()
        while n > 0:
            count = min(n, <size_t>BETWEEN_SIGNAL_CHECKS)
            with nogil:
                fill(&stream.c, parameters, out, count)
            stream.check()
            PyErr_CheckSignals()
            out = <char *>out + count * itemsize
            n -= count
    return 0


cdef cnp.ndarray new_array(size, int typenum):
    cdef cnp.npy_intp length
    if type(size) is int and 0 <= size < 1 << 30:
        length = size
        return cnp.PyArray_EMPTY(1, &length, typenum, 0)
    try:
        return np.empty(size, cnp.PyArray_DescrFromType(typenum))
    except (TypeError, ValueError) as error:
        raise type(error)(f"size={size!r} is not a valid shape: {error}") from None


cdef cnp.ndarray fill_array(Stream stream, fill_t fill, const void *parameters, cnp.ndarray out):
    fill_locked(
        stream, fill, parameters, cnp.PyArray_DATA(out), cnp.PyArray_SIZE(out),
        cnp.PyArray_ITEMSIZE(out),
    )
    return out


cdef object draw_doubles(Stream stream, fill_t fill, const void *parameters, size):
    """A float if size is None, else an array."""
    cdef double value
    if size is not None:
        return fill_array(stream, fill, parameters, new_array(size, cnp.NPY_DOUBLE))
    fill_locked(stream, fill, parameters, &value, 1, sizeof(double))
    return value


cdef int check_out(out, dtype, size) except -1:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, got {type(out).__name__}")
    if not (cnp.PyArray_ISCARRAY(out) or cnp.PyArray_ISFARRAY(out)):
        raise ValueError("out must be contiguous, writable, aligned and in machine byte order")
    if out.dtype != dtype:
        raise TypeError(f"out has the wrong type: expected {np.dtype(dtype)}, got {out.dtype}")
    if size is not None and (tuple(size) if np.iterable(size) else (size,)) != out.shape:
        raise ValueError(f"size must match out.shape when both are given: {size} != {out.shape}")
    return 0


cdef object draw_standard(
    Stream stream, fill_t doubles, fill_t floats, const void *parameters, size, dtype, out
):
    """Serve a method that takes ``size``, ``dtype`` and ``out``."""
    cdef float value
    cdef bint wide = dtype is FLOAT64 or (dtype is not FLOAT32 and np.dtype(dtype) == FLOAT64)
    if not wide and dtype is not FLOAT32 and np.dtype(dtype) != FLOAT32:
        raise TypeError(f"Unsupported dtype {np.dtype(dtype)!r}: use float64 or float32")
    if out is not None:
        check_out(out, dtype, size)
        return fill_array(stream, doubles if wide else floats, parameters, out)
    if wide:
        return draw_doubles(stream, doubles, parameters, size)
    if size is not None:
        return fill_array(stream, floats, parameters, new_array(size, cnp.NPY_FLOAT))
    fill_locked(stream, floats, parameters, &value, 1, sizeof(float))
    return value


cdef object real_parameter(value, str name):
    """The value as a float, or as a float64 array of at least one dimension. NaN is refused."""
    if not isinstance(value, (float, int)):
        try:
            value = cnp.PyArray_FROM_OTF(
                value, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_ENSUREARRAY
            )
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name} must hold real numbers: {error}") from None
        if cnp.PyArray_NDIM(value) > 0:
            if np.isnan(value).any():
                raise ValueError(f"{name} must not contain NaN")
            return value
    cdef double number = value
    if number != number:
        raise ValueError(f"{name} must not be NaN")
    return number


cdef tuple broadcast_size(size, tuple parameters):
    """The shape of a draw with array parameters."""
    shape = np.broadcast(*parameters).shape
    if size is None:
        return shape
    size = tuple(size) if np.iterable(size) else (size,)
    if len(shape) > len(size) or any([a != 1 and a != b for a, b in zip(shape[::-1], size[::-1])]):
        raise ValueError(f"size {size} is not compatible with the parameters' shape {shape}")
    return size
