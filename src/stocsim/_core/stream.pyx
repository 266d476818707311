"""The base of stocsim's engines, and bulk access to any NumPy bit generator."""

import copy
import copyreg

from numpy.random import SeedSequence

from stocsim._core.cpu import LEVEL
from stocsim._formats import check_format

cdef extern from "simd/stream.h" nogil:
    ctypedef struct ss_stream_kernels:
        void (*prepare)() noexcept nogil
        void (*normals)(ss_stream *, double *, size_t) noexcept nogil
        void (*exponentials)(ss_stream *, double *, size_t) noexcept nogil
    const ss_stream_kernels *ss_stream_select(int level)

cdef const ss_stream_kernels *kernels = ss_stream_select(LEVEL)
kernels.prepare()

PICKLE_FORMAT = 1


cdef void single_words(ss_stream *stream, uint64_t *out, size_t n) noexcept nogil:
    cdef size_t i
    for i in range(n):
        out[i] = stream.bitgen.next_uint64(stream.bitgen.state)


cdef void single_halves(ss_stream *stream, uint32_t *out, size_t n) noexcept nogil:
    cdef size_t i
    for i in range(n):
        out[i] = stream.bitgen.next_uint32(stream.bitgen.state)


cdef void single_uniforms(ss_stream *stream, double *out, size_t n) noexcept nogil:
    cdef size_t i
    for i in range(n):
        out[i] = stream.bitgen.next_double(stream.bitgen.state)


cdef ss_stream stream_of_single_draws(bitgen_t *bitgen) noexcept:
    return ss_stream(
        bitgen, single_words, single_halves, single_uniforms,
        kernels.normals, kernels.exponentials, 0,
    )


cdef class Engine(BitGenerator):
    """Base class of stocsim's bit generators.

    A subclass fills in ``_bitgen`` in ``__cinit__``, and replaces the ``words``, ``halves`` and
    ``uniforms`` of ``stream`` where it can do better than one draw at a time. Its ``state``
    must hold its parameters too: pickling and copying restore an engine from that alone.
    """

    def __cinit__(self, *args, **kwargs):
        self.stream = stream_of_single_draws(&self._bitgen)

    def __init__(self, seed=None):
        cdef void *state = self._bitgen.state
        if state == NULL:
            raise TypeError(f"{type(self).__name__} is a base class and cannot be instantiated")
        BitGenerator.__init__(self, seed)  # this clears the state pointer
        self._bitgen.state = state

    def __reduce__(self):
        return copyreg.__newobj__, (type(self),), self.__getstate__()

    def __getstate__(self):
        seeds = self._seed_seq
        return {
            "format": PICKLE_FORMAT,
            "state": self.state,
            # As plain values, since a SeedSequence's own pickle depends on how NumPy was built.
            "seed_seq": seeds.state if type(seeds) is SeedSequence else copy.copy(seeds),
            "attributes": getattr(self, "__dict__", {}),
        }

    def __setstate__(self, stored):
        check_format(stored, "engine pickle", PICKLE_FORMAT)
        seeds = stored["seed_seq"]
        if isinstance(seeds, dict):
            seeds = SeedSequence(**seeds)
        if self.lock is None:
            Engine.__init__(self, seeds)
        for name, value in stored["attributes"].items():
            setattr(self, name, value)
        self.state = stored["state"]
        self._seed_seq = seeds


cdef class Stream:
    """The ``ss_stream`` of a bit generator. Hold ``lock`` while drawing, if it is shared."""

    def __cinit__(self, BitGenerator bit_generator not None):
        self.bit_generator = bit_generator
        self.lock = bit_generator.lock
        if isinstance(bit_generator, Engine):
            self.c = (<Engine>bit_generator).stream
        else:
            self.c = stream_of_single_draws(&bit_generator._bitgen)

    cdef int check(self) except -1 nogil:
        """Raise if a sampler gave up since the last check."""
        if not self.c.stuck:
            return 0
        self.c.stuck = 0
        with gil:
            raise RuntimeError(
                f"the output of this {type(self.bit_generator).__name__} is too far from random "
                "for rejection sampling to end; use an engine with a longer period"
            )
