"""Segments, checkpoints and the ArviZ file. The only package that imports h5py."""
