"""From a function of one point to a vectorised loop, through Numba and LLVM."""
