"""`demcmc.sample`: a run from Python."""

import contextlib
import shutil
import signal
import sys
import tempfile
import warnings
import weakref
from pathlib import Path
from typing import Any

from demcmc.errors import EXIT_STOPPED, ConvergenceWarning, InputError
from demcmc.model import Model
from demcmc.parallel.team import join
from demcmc.running.progress import Style
from demcmc.running.run import Request, run
from demcmc.running.signals import catching_stops
from demcmc.settings import OutputSettings, SamplerSettings


def sample(
    model: Model,
    *,
    output: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Any:
    """Sample the posterior, and return what `arviz.from_netcdf` gives for the result.

    `settings` are the keys of a job's [sampler] (chains, seed, scheme, rhat, ess, warmup, draws, ...) and of its
    [output] (log_likelihood, warmup_posterior, save_every). The same call again resumes or extends `output`.
    Without `output` the file is a temporary one, which lasts as long as the returned object.

    A run that ends unconverged draws a `ConvergenceWarning`. Under `mpiexec`, every rank must make this call;
    rank 0 gets the result, and the others None.
    """
    team = join()

    def parse() -> tuple[SamplerSettings, OutputSettings]:
        if not isinstance(model, Model):
            raise InputError("demcmc.sample takes a demcmc.Model.")
        for_output = {key: value for key, value in settings.items() if key in OutputSettings.model_fields}
        for_sampler = {key: value for key, value in settings.items() if key not in for_output or key == "path"}
        return SamplerSettings.parse(for_sampler, "sampler"), OutputSettings.parse(for_output, "output")

    with contextlib.ExitStack() as cleanup:
        with team.aborting(), catching_stops() as stop:
            sampler, options = team.on_root(parse)
            folder = tempfile.mkdtemp(prefix="demcmc-") if output is None and team.is_root else ""
            if folder:
                cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
            path = Path(folder, "result.nc") if output is None else Path(output).expanduser()
            style: Style = "auto" if progress else "none"
            outcome = run(Request(model, sampler, options, path, overwrite=overwrite, progress=style), team, stop)
        if outcome.status == "stopped" or stop.signal:  # one that came after the last draw still ends the script
            raise KeyboardInterrupt(outcome.verdict) if stop.signal == signal.SIGINT else SystemExit(EXIT_STOPPED)
        if not team.is_root:
            return None
        for text in outcome.warnings:
            warnings.warn(text, stacklevel=2)
        if outcome.status != "converged":
            warnings.warn(outcome.verdict, ConvergenceWarning, stacklevel=2)
        elif progress:
            print(outcome.verdict, file=sys.stderr)
        result = load(path)
        weakref.finalize(result, cleanup.pop_all().close)
        return result


def load(path: str | Path) -> Any:
    """`arviz.from_netcdf`, read into memory and closed. An open result makes ArviZ 1.3 return stale draws."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
        import arviz

    result = arviz.from_netcdf(str(path))
    for part in result.values() if hasattr(result, "_groups") else [result]:
        part.load()
        part.close()
    return result
