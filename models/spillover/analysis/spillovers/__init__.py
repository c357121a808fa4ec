"""How much volatility passes along the links, and for how long."""
