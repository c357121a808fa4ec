"""`demcmc submit`."""

import itertools
import os
from pathlib import Path
from typing import Annotated

import typer

from demcmc.cli.common import AsJson, notice, print_json
from demcmc.cluster import slurm
from demcmc.cluster.partitions import Fit, check_fit, read_partitions
from demcmc.cluster.site import Site, load_site, site_names
from demcmc.errors import InputError, failing_as
from demcmc.parallel.library import Library, find_library, why_no_library

_SITE_HELP = f"A site profile: {', '.join(site_names())}, or the path of your own."
_SET_HELP = "Override a key of every job, or of the profile, as in site.time=2h."


def command(
    job_files: Annotated[list[Path], typer.Argument(metavar="JOB...", help="Job files.", show_default=False)],
    site_name: Annotated[str, typer.Option("--site", metavar="NAME", help=_SITE_HELP, show_default=False)],
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE", help=_SET_HELP)
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the script, and submit nothing.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Start afresh, replacing the results.")] = False,
    as_json: AsJson = False,
) -> None:
    """Check jobs, write their sbatch script and submit it. Several jobs go as one array."""
    from demcmc.cluster.preflight import checked_jobs
    from demcmc.cluster.script import batch_script, job_name, log_name

    for_site = [override for override in overrides or () if override.startswith("site.")]
    for_jobs = [override for override in overrides or () if override not in for_site]
    site = load_site(site_name, for_site)
    jobs, most = checked_jobs(job_files, for_jobs, overwrite)
    ranks = min(site.nodes * site.cores_per_node, most)
    fit = _fit(site, ranks, dry_run)
    _warn_if_nothing_is_inherited(site)
    library = find_library() if ranks > 1 and site.uses_srun else None
    plugin = _plugin(site, library, ranks, dry_run)
    needs_pmi2 = library and library.vendor == "Intel MPI" and "--mpi=pmi2" in (f"--mpi={plugin}", *site.launcher)
    text = batch_script(
        site,
        job_files,
        for_jobs,
        ranks=ranks,
        plugin=plugin,
        overwrite=[job.result_path for job in jobs if overwrite],
        shares_no_core=fit.shares_no_core,
        pmi_library=slurm.pmi2_library() if needs_pmi2 else None,
    )
    facts = {"ranks": ranks, "results": [str(job.result_path) for job in jobs]}
    if dry_run:
        print_json(facts | {"text": text}) if as_json else print(text, end="")
        return

    slurm.find_sbatch()
    name = job_name(job_files)
    script = _write_new(text, jobs[0].result_path.parent, name)
    job_id = slurm.submit(script)
    log = log_name(name, f"{job_id}_*" if len(jobs) > 1 else job_id)
    print_json(facts | {"id": job_id, "script": str(script), "log": log}) if as_json else print(job_id, flush=True)
    notice(f"Submitted {script} as job {job_id}, on {ranks} rank{'s' * (ranks > 1)}. Its log will be {log}.")


def _fit(site: Site, ranks: int, dry_run: bool) -> Fit:
    try:
        fit = check_fit(site, ranks, read_partitions())
    except InputError as failure:
        if not dry_run:
            raise
        fit = Fit(warning=str(failure))  # the script may be meant for another cluster
    if fit.warning:
        notice(f"warning: {fit.warning}")
    return fit


def _warn_if_nothing_is_inherited(site: Site) -> None:
    export = os.environ.get("SBATCH_EXPORT") or site.sbatch_options.get("export", "ALL")
    if "ALL" not in export.upper().split(",") and not (site.modules or site.setup):
        loaded = os.environ.get("LOADEDMODULES", "").replace(":", " ")
        notice(
            f"warning: under export={export}, the job inherits neither modules nor variables from this shell. "
            f"Name them in the profile's modules and setup"
            + (f': --set site.modules="{loaded}"' if loaded else ".")
        )


def _plugin(site: Site, library: Library | None, ranks: int, dry_run: bool) -> str:
    """The value of srun's --mpi that suits the library in this shell, where the profile leaves that open."""
    if ranks == 1 or not site.uses_srun or any(word.startswith("--mpi") for word in site.launcher):
        return "none"
    if library is None:
        if not (dry_run or site.modules or site.setup):
            raise InputError(f"No MPI library loads, and the profile names no modules. {why_no_library()}")
        notice('warning: no MPI library loads; assuming Open MPI. For MPICH: launcher = "srun --mpi=pmi2".')
        return "pmix"
    offered = None if dry_run else slurm.mpi_plugins()
    plugin = library.slurm_plugin(offered)
    if offered and plugin not in offered:
        raise InputError(
            f"{library.vendor} needs srun --mpi={plugin}, but Slurm offers {', '.join(offered)}. "
            'In the profile, set launcher = "mpirun", or "srun --mpi=..." as your site advises.'
        )
    return plugin


def _write_new(text: str, folder: Path, name: str) -> Path:
    """Never over a script that differs, which the user may have edited."""
    data = text.encode()
    paths = (folder / f"{name}{f'-{n}' if n > 1 else ''}.sbatch" for n in itertools.count(1))
    with failing_as(f"Cannot write the script into {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        path = next(path for path in paths if not path.exists() or path.read_bytes() == data)
        path.write_bytes(data)
    return path
