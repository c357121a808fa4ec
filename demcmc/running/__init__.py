"""A run from start to finish: the sampler, the store and the user's screen, brought together."""
