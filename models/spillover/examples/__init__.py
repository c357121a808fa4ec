"""Jobs and data for `demcmc example`: NAME.toml, whose first line describes it, and NAME.*."""
