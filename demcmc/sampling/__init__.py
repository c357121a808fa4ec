"""Moves, warm-up, the chain loop and the stopping rule."""
