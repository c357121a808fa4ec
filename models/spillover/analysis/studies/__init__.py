"""Studies of the volatility models: reading one, and analyses along its dimensions."""
