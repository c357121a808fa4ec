"""Run a command in this process, which spares each test the start-up."""

import sys
from typing import NamedTuple

import pytest

from demcmc.cli.main import main


class Finished(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def invoke(capsys, monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["demcmc", *map(str, arguments)])
        capsys.readouterr()
        try:
            main()
            code = 0
        except SystemExit as exit:
            code = exit.code or 0
        return Finished(code, *capsys.readouterr())

    return run
