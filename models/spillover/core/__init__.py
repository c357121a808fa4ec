"""What all model families share: parameter layouts, priors, means and errors."""
