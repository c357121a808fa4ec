"""Studies of the volatility models."""
