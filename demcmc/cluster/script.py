"""The sbatch script for some jobs at a site."""

import math
import os
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from demcmc.cluster.site import Site

_TEMPLATE = Path(__file__).with_name("templates") / "job.sbatch.j2"


def shell_word(value: object) -> str:
    """Text that bash takes literally, on one line."""
    text = str(value)
    if text.isprintable():
        return shlex.quote(text)
    plain = re.compile(rb"[\w ./=-]")
    return "$'" + "".join(chr(b) if plain.match(bytes([b])) else f"\\x{b:02x}" for b in os.fsencode(text)) + "'"


def directive(option: str) -> str:
    """An option for an #SBATCH line, where sbatch reads quotes, backslashes, blanks and #."""
    name, equals, value = option.partition("=")
    if equals and re.search(r"""[\s"'\\#]""", value):
        return name + '="' + re.sub(r'(["\\])', r"\\\1", value) + '"'
    return option


def launcher_words(site: Site, plugin: str, ranks: int) -> list[str]:
    """The profile's launcher, with what srun needs unless the profile has its own say."""
    if not site.uses_srun:
        is_mpiexec = Path(site.launcher[0]).name.startswith(("mpiexec", "mpirun"))
        counts = {"-n", "-np", "--np"} & set(site.launcher)
        return [*site.launcher, *(["-n", str(ranks)] if is_mpiexec and not counts else [])]
    given = {word.partition("=")[0] for word in site.launcher}
    # Without the second, a dead rank leaves the others waiting until the time limit.
    needed = {"--mpi": plugin, "--kill-on-bad-exit": "1"}
    return [*site.launcher, *(f"{name}={value}" for name, value in needed.items() if name not in given)]


def _options(site: Site, name: str, ranks: int, jobs: int, shares_no_core: bool) -> list[str]:
    days, minutes = divmod(site.minutes, 1440)
    values = {
        "job-name": name,
        "array": f"0-{jobs - 1}" if jobs > 1 else None,
        "nodes": site.nodes_for(ranks),
        "ntasks": ranks,
        "cpus-per-task": None if "cpus-per-gpu" in site.sbatch_options else 1,  # sbatch refuses both
        "threads-per-core": 1 if shares_no_core else None,
        "mem-per-cpu": site.memory,
        "partition": site.partition,
        "account": site.account,
        "time": f"{f'{days}-' if days else ''}{minutes // 60:02}:{minutes % 60:02}:00",
        "signal": f"B:USR1@{math.ceil(site.save_before)}",
        "output": log_name(name, "%A_%a" if jobs > 1 else "%j"),
        "open-mode": "append",
    }
    return [*(f"--{key}={value}" for key, value in values.items() if value is not None), "--requeue", *site.sbatch]


def job_name(jobs: Sequence[Path]) -> str:
    """It also names the log, so it holds nothing that Slurm or a file system reads."""
    stem = re.sub(r"[^\w.-]+", "_", jobs[0].stem, flags=re.ASCII).strip("_.-")[:48] or "demcmc"
    return stem if len(jobs) == 1 else f"{stem}+{len(jobs) - 1}"


def log_name(name: str, job_id: str) -> str:
    return f"slurm-{name}-{job_id}.out"


def _render(site: Site, **values: Any) -> str:
    jinja = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True)
    jinja.filters.update(word=shell_word, words=lambda all_: " ".join(map(shell_word, all_)), directive=directive)
    grace = max(1, int(0.8 * site.save_before))
    return jinja.from_string(_TEMPLATE.read_text("utf-8")).render(site=site, grace=grace, **values)


def _last_written(path: Path) -> int:
    try:
        return int(path.stat().st_mtime)
    except OSError:
        return 0


def batch_script(
    site: Site,
    jobs: Sequence[Path],
    overrides: Sequence[str],
    *,
    ranks: int,
    plugin: str,
    overwrite: Sequence[Path] = (),
    shares_no_core: bool = False,
    pmi_library: Path | None = None,
) -> str:
    """It runs this installation of demcmc in the present folder.

    `plugin` is for srun's --mpi, and `pmi_library` for Intel MPI. To start afresh, give each job's result
    in `overwrite`.
    """
    command = Path(sys.executable).with_name("demcmc")
    return _render(
        site,
        options=_options(site, job_name(jobs), ranks, len(jobs), shares_no_core),
        folder=Path.cwd(),
        launcher=launcher_words(site, plugin, ranks),
        program=[command] if command.is_file() else [sys.executable, "-P", "-m", "demcmc"],
        jobs=[job.absolute() for job in jobs],
        arguments=[word for override in overrides for word in ("--set", override)],
        old_results=[path.absolute() for path in overwrite],
        old_times=[_last_written(path) for path in overwrite],
        pmi_library=pmi_library,
    )


def script_to_edit(site: Site) -> str:
    """A script for any machine, which takes the job as its argument."""
    ranks = site.nodes * site.cores_per_node
    launcher = launcher_words(site, "pmix", ranks)
    options = _options(site, "demcmc", ranks, 1, shares_no_core=True)
    return _render(site, options=options, launcher=launcher, program=["demcmc"], jobs=[])
