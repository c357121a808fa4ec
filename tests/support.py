"""Helpers that tests of all packages share."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent

# Waiting ranks must yield, since tests start more ranks than there are cores.
ENVIRONMENT = {"MPIR_CVAR_POLLS_BEFORE_YIELD": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}
# The keys that leave a fit of `eccc` or of `zones` no choice but the model that `make_family` builds.
PLAIN = {"mean": "constant", "errors": "normal", "asymmetric": False, "select": False}
PLAIN_ZONES = {"mean": "zero", "margins": "normal", "copula": "gaussian", "select": False}


def real_data(name):
    """A file of real data that the project may not carry. The test is skipped where it is absent."""
    path = Path(os.environ.get("DEMCMC_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"{name} is not part of the project; set DEMCMC_TEST_DATA to a folder that has it")
    return path


def some(*axes, every):
    """All combinations of the axes' values, of which one in `every` is no `study`: each model compiles anew.

    Those lie on diagonals, so that the values of each axis all take turns.
    """
    return [
        pytest.param(
            *(value for _, value in picks), marks=[pytest.mark.study] * bool(sum(i for i, _ in picks) % every)
        )
        for picks in itertools.product(*map(enumerate, axes))
    ]


def command_line(*arguments, ranks=None):
    """The words of a `demcmc` command, under $DEMCMC_TEST_MPIEXEC or the bundled mpiexec if `ranks` is given."""
    launcher = os.environ.get("DEMCMC_TEST_MPIEXEC", str(BIN / "mpiexec")).split()
    return [*([*launcher, "-n", str(ranks)] if ranks else []), str(BIN / "demcmc"), *map(str, arguments)]


def demcmc(*arguments, ranks=None, cwd=None, env=None, timeout=900):
    """Run the installed command and return the finished process."""
    return subprocess.run(
        command_line(*arguments, ranks=ranks),
        cwd=cwd,
        env={**os.environ, **ENVIRONMENT, **(env or {})},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
