"""Choose the instruction set, once, at import."""

import os

cdef extern from "simd/detect.h":
    int ss_detect_level()

NAMES = ("portable", "avx2", "avx512")
AVAILABLE = NAMES[:ss_detect_level() + 1]
IN_USE = os.environ.get("STOCSIM_SIMD", "").strip().lower() or AVAILABLE[-1]

if IN_USE not in AVAILABLE:
    raise ImportError(
        f"STOCSIM_SIMD={IN_USE!r} is not available on this machine; "
        f"choose from {', '.join(AVAILABLE)}, or leave it unset"
    )

LEVEL = NAMES.index(IN_USE)
