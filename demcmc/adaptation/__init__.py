"""Warm-up: the starts, the modes, and the windows in which the moves adapt."""
