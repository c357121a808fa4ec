"""A vector autoregression with a constant covariance."""
