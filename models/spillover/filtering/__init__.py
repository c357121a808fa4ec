"""The pass over the days, from which come the likelihood, its gradient, the filter and the simulator."""
