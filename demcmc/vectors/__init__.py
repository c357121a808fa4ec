"""Vector arithmetic on any CPU: as LLVM's assembly for traced code, and as a type for numba's kernels."""
