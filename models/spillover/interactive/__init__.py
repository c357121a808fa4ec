"""`spillover.fit` and what it returns: the models for a notebook, with pandas in and out."""
