"""Other samplers on our posteriors. Each module has `prepare(posterior, start)`, which returns a `Runner`."""
