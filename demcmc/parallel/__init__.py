"""Chains over ranks. The only package that imports mpi4py."""
