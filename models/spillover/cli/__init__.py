"""The commands that the model library adds to `demcmc`."""
