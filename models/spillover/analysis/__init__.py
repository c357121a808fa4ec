"""Draws in, labelled arrays out."""
