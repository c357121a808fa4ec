"""The measurements behind `benchmarks/run.py` that need no other sampler."""
