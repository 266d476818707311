"""The one batch interface through which inner loops call the user's model, in any form."""

cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport uintptr_t

from stocsim._core.columns cimport copy_point, copy_points, first_outside, store_points, width_of
from stocsim._core.watch cimport ss_now

import numpy as np

cnp.import_array()

ctypedef int (*native_t)(int, int, double **, int, double **, void *) noexcept nogil

# A call of native code cannot be interrupted, so calls are kept to about this many seconds.
cdef double LONGEST_CALL = 0.02
# After a whole batch that took less than this, the next few are not timed.
cdef double BRIEF_CALL = 2e-5
cdef int UNTIMED_CALLS = 31


class CallFailed(Exception):
    """A batch raised, in a role that may fail. Its arguments are the user's exception, and
    whether every point of the batch is known to fail."""


cdef class Callback:
    """A model bound to one block. Not for sharing between threads.

    ``role`` is a `stocsim.runtime._roles.Role`: the shapes the model takes and returns, and the
    wording of its errors. ``shape`` is that of one result, or None until it is known.
    """

    def __init__(self, function, role, int capacity, Watch watch not None):
        self.function, self.role, self.capacity, self.watch = function, role, capacity, watch
        self.inputs = role.inputs
        self.input_width = sum([width_of(shape) for shape in self.inputs])
        self.lowest, self.highest = role.lowest, role.highest
        if role.output is not None:
            self.expect(role.output)

    def __call__(self, *arrays):
        """Evaluate on any number of points, for loops written in Python."""
        cdef Py_ssize_t start, total = len(arrays[0])
        cdef Columns x = Columns(self.input_width, min(total, self.capacity))
        cdef double **at
        cdef int m
        parts = []
        for start in range(0, total, self.capacity):
            m, at = min(total - start, self.capacity), x.at
            for array, shape in zip(arrays, self.inputs, strict=True):
                store_points(array[start:start + m], at, width_of(shape), m)
                at += width_of(shape)
            with nogil:
                at = self.evaluate(x.at, m)
            parts.append(copy_points(at, self.shape, m))
        if not parts:
            return np.empty((0, *(self.shape or ())))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def brief_code(self, int m):
        """The address and user data of machine code, if its calls on m points have been brief."""
        return None

    def error_at(self, row):
        """In a role that may fail: why this row of the latest call holds a NaN."""
        raise NotImplementedError

    cdef double **evaluate(self, double **x, int m) except NULL nogil:
        """Checked results for 1 <= m <= capacity points, valid until the next call.

        ``x`` holds the columns of every argument in turn, and is left unchanged.
        """
        self.compute(x, m)
        cdef int i = first_outside(self.out.at, self.out.width, m, self.lowest, self.highest)
        if i < m:
            with gil:
                # No Python variable here: it would make every call take the GIL.
                refuse(self, x, i, m)
        return self.out.at

    cdef int compute(self, double **x, int m) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int expect(self, tuple shape) except -1:
        self.out = Columns(width_of(shape), self.capacity)
        self.shape = shape
        return 0

    cdef list arguments(self, double **x, int i):
        cdef list points = []
        for shape in self.inputs:
            points.append(copy_point(x, shape, i))
            x += width_of(shape)
        return points


cdef int refuse(Callback callback, double **x, int i, int m) except -1:
    """Raise for the result of point i, unless it and all later bad ones are NaNs that may pass."""
    if callback.role.may_fail:
        values = callback.out.array[:, :m]
        outside = ((values < callback.lowest) | (values > callback.highest)).any(axis=0)
        if not outside.any():
            return 0
        i = outside.argmax()
    result = copy_point(callback.out.at, callback.shape, i)
    raise callback.role.bad_value(result, callback.arguments(x, i))


cdef list batches_of(tuple inputs, double **x, int m):
    cdef list batches = []
    for shape in inputs:
        batches.append(copy_points(x, shape, m))
        x += width_of(shape)
    return batches


cdef class ForwardingCallback(Callback):
    """The base of callbacks written in Python, which override ``__call__``."""

    def settle(self, tuple shape):
        """Fix the shape of a result."""
        self.expect(shape)

    cdef int compute(self, double **x, int m) except -1 nogil:
        with gil:
            result = self(*batches_of(self.inputs, x, m))
            if self.shape is None:
                raise self.error_at(0)
            return store_points(result, self.out.at, self.out.width, m)


cdef class BatchCallback(Callback):
    """A Python function of whole batches."""

    cdef bint proven

    cdef int compute(self, double **x, int m) except -1 nogil:
        with gil:
            if self.proven or m == 1 or (m,) not in self.inputs:
                result = self.call(x, 0, m)
            else:
                # On a square batch, a function of one point can return the right shape.
                result = np.concatenate([self.call(x, 0, m - 1), self.call(x, m - 1, m)])
            return store_points(result, self.out.at, self.out.width, m)

    cdef object call(self, double **x, int start, int stop):
        cdef int copies
        result = self.apply(x, start, stop, 1)
        if stop - start == 1 and not self.proven:
            copies = self.role.copies_to_confirm(result, self.arguments(x, start))
            if copies:
                return self.checked(self.apply(x, start, stop, copies), x, start, copies)[:1]
        return self.checked(result, x, start, stop - start)

    cdef object apply(self, double **x, int start, int stop, int copies):
        cdef double **at = x
        cdef list batches = []
        for shape in self.inputs:
            batch = copy_points(at, shape, stop)[start:]
            batches.append(batch if copies == 1 else np.asfortranarray(batch.repeat(copies, 0)))
            at += width_of(shape)
        try:
            return self.function(*batches)
        except Exception as error:
            if not self.proven:
                self.role.explain_if_pointwise(self.function, error, self.arguments(x, start))
            if self.role.may_fail:
                raise CallFailed(error, False) from None
            raise

    cdef object checked(self, result, double **x, int start, int m):
        if self.proven and cnp.PyArray_CheckExact(result) and cnp.PyArray_ISBOOL(result):
            result = result.astype(np.float64)  # a region gives these at every step
        if not (
            cnp.PyArray_CheckExact(result) and cnp.PyArray_TYPE(result) == cnp.NPY_DOUBLE
            and self.shape is not None and result.shape == (m, *self.shape)
        ):
            first = self.arguments(x, start)
            result = self.role.check_batch(self.function, result, m, self.shape, first)
            if self.shape is None:
                self.expect(result.shape[1:])
        self.proven = True
        return result


cdef class PointCallback(Callback):
    """A Python function of one point, which has been called ``made`` times."""

    cdef readonly long long made

    def each(self, list batches, list results, double most_failures):
        """Append the result of each point as it comes: a float, an array or, in a role that may
        fail, an exception. A batch is an array of floats, with a row for each point."""
        cdef bint may_fail = self.role.may_fail
        cdef list errors = []
        rows = [x.tolist() if x.ndim == 1 else x for x in batches]
        for point in zip(*rows):
            self.watch.poll()
            self.made += 1
            try:
                result = self.function(*[x if type(x) is float else x.copy() for x in point])
            except Exception as error:
                if not may_fail:
                    raise
                results.append(error)
                errors.append(error)
                if len(errors) <= most_failures:
                    continue
            if len(errors) > most_failures:
                raise errors[0]
            if isinstance(result, (float, int)) and not self.shape:
                result = float(result)
                is_bad = not self.lowest <= result <= self.highest
            else:
                result = self.role.check_point(result, self.shape, point)
                result = np.array(result if self.shape is None else result.reshape(self.shape))
                is_bad = not ((result >= self.lowest) & (result <= self.highest)).all()
                result = result if result.ndim else float(result)
            if is_bad and (
                not may_fail or np.any((result < self.lowest) | (result > self.highest))
            ):
                raise self.role.bad_value(result, point)
            results.append(result)

    cdef int compute(self, double **x, int m) except -1 nogil:
        cdef int i, j
        with gil:
            for i in range(m):
                self.watch.poll()
                self.made += 1
                result = self.function(*self.arguments(x, i))
                if isinstance(result, (float, int)) and self.shape == ():
                    self.out.at[0][i] = result
                else:
                    result = self.role.check_point(result, self.shape, self.arguments(x, i))
                    if self.shape is None:
                        self.expect(result.shape)
                    for j in range(self.out.width):
                        self.out.at[j][i] = (<double *>cnp.PyArray_DATA(result))[j]
                for j in range(self.out.width):  # at once, since the next call may be costly
                    if not self.lowest <= self.out.at[j][i] <= self.highest:
                        refuse(self, x, i, i + 1)
        return 0


cdef class NativeCallback(Callback):
    """Machine code with the batch signature. ``function`` comes from `stocsim.compiled`."""

    cdef object code
    cdef native_t native
    cdef void *user_data
    cdef double **window
    cdef int per_call, untimed

    def __dealloc__(self):
        PyMem_Free(self.window)

    cdef int link(self, double **x, int m) except -1:
        try:
            self.code = self.function._native(self.role, self.arguments(x, 0))
        except Exception:
            if not self.role.may_fail:
                raise
            self.code = self.function._native(self.role, self.working_point(x, m))
        self.role.check_shape(self.code.shape, self.shape, self.arguments(x, 0))
        if self.shape is None:
            self.expect(self.code.shape)
        self.window = <double **>PyMem_Malloc((self.input_width + self.out.width) * sizeof(void *))
        if self.window == NULL:
            raise MemoryError
        self.user_data = <void *><uintptr_t>self.code.user_data
        self.native = <native_t><uintptr_t>self.code.address
        self.per_call = 1
        return 0

    def brief_code(self, int m):
        if self.untimed > 0 and m <= self.per_call:
            return <uintptr_t>self.native, <uintptr_t>self.user_data

    cdef list working_point(self, double **x, int m):
        """Compiling tries the function on a point, which must not be one at which it fails."""
        for i in range(m):
            try:
                self.function(*self.arguments(x, i))
                return self.arguments(x, i)
            except Exception as error:
                latest = error
        raise CallFailed(latest, True)

    cdef int fail(self, int status, double **x, int start, int stop) except -1:
        try:
            self.code.fail(status, self.role, [self.arguments(x, i) for i in range(start, stop)])
        except Exception as error:
            if self.role.may_fail:
                raise CallFailed(error, False) from None
            raise

    cdef int compute(self, double **x, int m) except -1 nogil:
        if self.native == NULL:
            with gil:
                self.link(x, m)
        cdef int d = self.input_width, k = self.out.width, done = 0, count, j, status
        cdef double elapsed
        if self.untimed > 0 and m <= self.per_call:
            self.untimed -= 1
            status = self.native(m, d, x, k, self.out.at, self.user_data)
            if status:
                with gil:
                    self.fail(status, x, 0, m)
            return 0
        while done < m:
            count = min(m - done, self.per_call)
            for j in range(d):
                self.window[j] = x[j] + done
            for j in range(k):
                self.window[d + j] = self.out.at[j] + done
            elapsed = ss_now()
            status = self.native(count, d, self.window, k, self.window + d, self.user_data)
            elapsed = ss_now() - elapsed
            if status:
                with gil:
                    self.fail(status, x, done, done + count)
            done += count
            self.untimed = UNTIMED_CALLS if count == m and elapsed < BRIEF_CALL else 0
            if elapsed > LONGEST_CALL:
                self.per_call = max(1, <int>(count * LONGEST_CALL / elapsed))
            elif elapsed < LONGEST_CALL / 8 and count == self.per_call < self.capacity:
                self.per_call *= 8
            if done < m or elapsed > LONGEST_CALL:
                self.watch.poll()
        return 0


cdef class TappedCallback(Callback):
    """Another callback, whose calls number 1, 2, 8, 32 ... are shown to a listener.

    ``listener(arguments, results, seconds)`` returns whether it wants more.
    """

    cdef Callback inner
    cdef object listener
    cdef long long calls, next_shown

    def __init__(self, Callback inner not None, listener):
        super().__init__(inner.function, inner.role, inner.capacity, inner.watch)
        self.inner, self.listener, self.next_shown = inner, listener, 1

    cdef double **evaluate(self, double **x, int m) except NULL nogil:
        self.calls += 1
        if self.calls == self.next_shown:
            with gil:
                self.show(x, m)
            return self.out.at
        x = self.inner.evaluate(x, m)
        if self.shape is None:  # the calls that were shown have failed
            with gil:
                self.shape = self.inner.shape
        return x

    cdef int show(self, double **x, int m) except -1:
        if isinstance(self.inner, NativeCallback) and self.calls == 1:
            (<NativeCallback>self.inner).link(x, m)  # so that compiling is not timed
        cdef double seconds = ss_now()
        with nogil:
            self.inner.evaluate(x, m)
        seconds = ss_now() - seconds
        self.shape, self.out = self.inner.shape, self.inner.out
        batches = batches_of(self.inputs, x, m)
        if self.listener(batches, copy_points(self.out.at, self.shape, m), seconds):
            self.next_shown *= 2 if self.calls == 1 else 4
        return 0
