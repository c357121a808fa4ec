"""Studies of the volatility models: running one, reading it, and analyses along its dimensions."""
