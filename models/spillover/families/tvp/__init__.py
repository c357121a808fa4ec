"""The VAR whose coefficients and covariance move from day to day."""
