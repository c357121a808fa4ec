"""`eccc` in a form whose markets can be sampled one at a time."""
