"""Layouts, priors, `fix` and the transforms to the sampler's coordinates."""
