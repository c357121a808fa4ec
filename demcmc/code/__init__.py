"""Which code a model consists of, for the compiled cache and for the check on resuming."""
