"""Files in, one clean table of returns out."""
