"""The `demcmc` command. It loads only the command that is asked for, so a rank starts lean."""

import atexit
import errno
import gc
import io
import os
import sys
import time
from importlib.metadata import EntryPoint, entry_points, version

import typer

from demcmc.cli.common import notice
from demcmc.errors import EXIT_BAD_INPUT, EXIT_FAILED, InputError, RankError, StorageError
from demcmc.parallel.launcher import launched_rank

_OWN = ("run", "summary", "extract", "example", "submit", "doctor")
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def commands() -> dict[str, EntryPoint]:
    """Every command: the engine's own, then those in the entry-point group "demcmc.commands"."""
    own = {name: EntryPoint(name, f"demcmc.cli.{name}:command", "demcmc.commands") for name in _OWN}
    return own | {point.name: point for point in entry_points(group="demcmc.commands") if point.name not in own}


def application(wanted: str | None = None) -> typer.Typer:
    """The command line, with just the command `wanted` if there is one of that name."""
    app = typer.Typer(
        add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True, rich_markup_mode=None
    )

    @app.callback(invoke_without_command=True)
    def top(show_version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
        """Bayesian inference by DE-MCMC, on a laptop or over MPI."""
        if show_version:
            print(version("demcmc-hpc"))
            raise typer.Exit

    known = commands()
    for name in [wanted] if wanted in known else [] if wanted == "--version" else known:
        app.command(name)(known[str(name)].load())
    return app


def main() -> None:
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, "1")
    # Looking for garbage among the libraries' objects, as they load and again at the end, takes half a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    app = application(sys.argv[1] if len(sys.argv) > 1 else None)
    try:
        sys.exit(app(prog_name="demcmc", standalone_mode=False))
    except (InputError, StorageError, RankError) as failure:
        _leave(f"error: {failure}", EXIT_BAD_INPUT if isinstance(failure, InputError) else EXIT_FAILED)
    except MemoryError as failure:
        _leave(f"error: This needs more memory than there is. {failure}", EXIT_FAILED)
    except OSError as failure:
        if failure.errno != errno.ESTALE:
            raise
        _leave(
            "error: A file was replaced while it was read, as a running job's result is. Try again.", EXIT_FAILED
        )
    except typer.TyperException as failure:
        usage = io.StringIO()
        failure.show(usage)  # type: ignore[attr-defined]  # a usage error, whose class Typer keeps private
        _leave(usage.getvalue().rstrip(), failure.exit_code)


def _leave(message: str, code: int) -> None:
    """Every rank comes here with the same message, and only the first shows it."""
    if launched_rank():
        time.sleep(0.5)  # a launcher may end all ranks when one exits, and rank 0 has yet to speak
    else:
        notice(message)
    sys.exit(code)
