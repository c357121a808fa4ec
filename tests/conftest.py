import importlib
import warnings

import pytest


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """ArviZ 0.23 writes a stamp file at its first import of the day, which fails if two workers do so at once."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        importlib.import_module("arviz")
