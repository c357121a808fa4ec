"""(Quasi) maximum likelihood, for every family."""
