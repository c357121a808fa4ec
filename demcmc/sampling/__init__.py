"""What every move works on: the posterior in the sampler's coordinates, the chains, and the Metropolis rule."""
