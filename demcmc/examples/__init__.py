"""The engine's own example for `demcmc example`: a model in a file."""
