"""R-hat, the effective sample size, and the checks that end in a verdict."""
