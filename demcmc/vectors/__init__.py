"""Vector arithmetic for kernels, on any CPU."""
