"""A mixture of Student t densities that approximates the posterior: its density, its fit, and its tails."""
