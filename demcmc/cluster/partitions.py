"""Hold what a job asks for against the partitions that `sinfo` lists, and say what would fit."""

import math
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from demcmc.cluster import slurm
from demcmc.cluster.site import Site
from demcmc.errors import InputError

# With one of these, sinfo does not show all that decides: they lift a partition's limits, or replace the profile's.
_OVERRIDING = ("qos", "reservation", "overcommit", "nodes", "ntasks", "time", "time-min", "mem", "mem-per-cpu")
_OVERRIDING_VARIABLES = ("QOS", "RESERVATION", "OVERCOMMIT", "TIMELIMIT", "MEM_PER_NODE", "MEM_PER_CPU")
_PLACING = ("hint", "threads-per-core", "ntasks-per-core", "extra-node-info", "overcommit")


class Nodes(NamedTuple):
    """Nodes of one kind."""

    number: int
    cores: int
    threads: int  # in all. Slurm calls them CPUs.
    megabytes: int


class Partition(NamedTuple):
    name: str
    is_default: bool
    minutes: float
    least_nodes: float  # for one job
    most_nodes: float
    kinds: list[Nodes]


class Fit(NamedTuple):
    shares_no_core: bool = False  # the cores have several threads, and there is a whole core for each rank
    warning: str = ""


def _minutes(limit: str) -> float:
    """Of [days-][hours:]minutes:seconds, or of "infinite"."""
    parts = reversed(re.findall(r"\d+", limit))
    return sum(int(part) * unit for part, unit in zip(parts, (1 / 60, 1, 60, 1440), strict=False)) or math.inf


def _count(text: str) -> float:
    """Of nodes: "17", "2K" or "infinite"."""
    match = re.fullmatch(r"(\d+)(K?)", text)
    return int(match[1]) * (1024 if match[2] else 1) if match else math.inf


def read_partitions() -> list[Partition]:
    """None are listed where Slurm does not answer."""
    found: dict[str, Partition] = {}
    for line in (
        slurm.ask("sinfo", "--noheader", "--exact", "--format=%P|%l|%s|%D|%X|%Y|%c|%m") or ""
    ).splitlines():
        if match := re.fullmatch(r"([^|]+?)(\*?)\|([^|]+)\|(\w+)-?(\w*)" + r"\|(\d+)\+?" * 5, line.strip()):
            name, star, limit, least, most = match.groups()[:5]
            number, sockets, cores, threads, megabytes = map(int, match.groups()[5:])
            new = Partition(name, bool(star), _minutes(limit), _count(least), _count(most or least), [])
            found.setdefault(name, new).kinds.append(
                Nodes(number, min(sockets * cores, threads), threads, megabytes)
            )
    return list(found.values())


def _places(site: Site, partition: Partition, *, threads: bool = False) -> list[int]:
    """How many ranks each node can take, for the largest nodes that one job may have."""
    memory = site.megabytes_per_rank
    places = [
        min(kind.threads if threads else kind.cores, int(kind.megabytes / memory) if memory else kind.threads)
        for kind in partition.kinds
        for _ in range(kind.number)
    ]
    return sorted(places, reverse=True)[: int(min(partition.most_nodes, len(places)))]


def _has_room(site: Site, ranks: int, partition: Partition, *, threads: bool = False) -> bool:
    places, nodes = _places(site, partition, threads=threads), site.nodes_for(ranks)
    return partition.least_nodes <= nodes <= len(places) and sum(places[:nodes]) >= ranks


def _describe(partition: Partition) -> str:
    largest = max(partition.kinds, key=lambda kind: (kind.cores, kind.megabytes))
    nodes = int(min(partition.most_nodes, sum(kind.number for kind in partition.kinds)))
    limit = f", for up to {partition.minutes:.0f} minutes" if partition.minutes < math.inf else ""
    least = f"from {partition.least_nodes:.0f} " * (partition.least_nodes > 1)
    return (
        f'The partition "{partition.name}" gives a job {least}up to {nodes} node{"s" * (nodes != 1)} '
        f"of at most {largest.cores} cores and {largest.megabytes:,} MB{limit}."
    )


def _settings_that_fit(site: Site, ranks: int, partition: Partition) -> str:
    """Overrides that keep as many of the ranks as the partition has room for."""
    changes: dict[str, object] = {}
    if not _has_room(site, ranks, partition):
        places = _places(site, partition)
        if not any(places):
            return ""
        nodes = max(range(1, len(places) + 1), key=lambda n: (min(ranks, n * places[n - 1]), -n))
        if nodes < partition.least_nodes:  # it is for larger jobs
            return ""
        changes |= {"cores_per_node": places[nodes - 1], "nodes": nodes}
    if site.minutes > partition.minutes:
        changes["time"] = f"{partition.minutes:.0f}m"
        if site.save_before + 60 >= 60 * partition.minutes:
            changes["save_before"] = f"{10 * partition.minutes:.0f}s"
    return " ".join(f"--set site.{key}={value}" for key, value in changes.items())


def _advice(site: Site, ranks: int, chosen: Sequence[Partition], partitions: Sequence[Partition]) -> str:
    sentences = []
    if chosen and (settings := _settings_that_fit(site, ranks, chosen[0])):
        sentences.append(f"This fits there: {settings}")
    if others := [p.name for p in partitions if _has_room(site, ranks, p) and site.minutes <= p.minutes]:
        rest = f" (or {', '.join(others[1:8])})" if others[1:] else ""
        key = "SBATCH_PARTITION=" if "SBATCH_PARTITION" in os.environ else "--set site.partition="
        if "partition" not in site.sbatch_options:  # which would override the advice
            sentences.append(f"The job fits as it is with: {key}{others[0]}{rest}")
    return "\n".join(sentences) or "No partition fits. Lower memory_per_rank, or change the number of ranks."


def check_fit(site: Site, ranks: int, partitions: Sequence[Partition]) -> Fit:
    """Raises if the job can never start. Where the site may yet route it or lift a limit, that is a warning."""
    options = site.sbatch_options
    if not partitions or "clusters" in options or os.environ.keys() & {"SBATCH_CLUSTERS", "SLURM_CLUSTERS"}:
        return Fit()
    named = os.environ.get("SBATCH_PARTITION") or options.get("partition") or site.partition
    chosen = [p for p in partitions if (p.name in named.split(",") if named else p.is_default)]
    if not chosen:
        return Fit(
            warning=f'sinfo lists no partition "{named}".\n{_advice(site, ranks, [], partitions)}' if named else ""
        )
    in_time = [p for p in chosen if site.minutes <= p.minutes]
    is_placed = not options.keys().isdisjoint(_PLACING)
    if roomy := [p for p in in_time if _has_room(site, ranks, p)]:
        return Fit(not is_placed and any(kind.threads > kind.cores for p in roomy for kind in p.kinds))
    nodes = site.nodes_for(ranks)
    memory = f" of {site.memory} each" if site.memory else ""
    asked = f"{ranks} ranks{memory} on {nodes} node{'s' * (nodes > 1)}, for {site.minutes} minutes"
    facts = f"The profile asks for {asked}. {_describe(chosen[0])}\n{_advice(site, ranks, chosen, partitions)}"
    if any(_has_room(site, ranks, p, threads=True) for p in in_time):
        return Fit(warning="" if is_placed else f"Ranks will share cores, and run more slowly. {facts}")
    is_overridden = options.keys() & _OVERRIDING or any(
        f"SBATCH_{name}" in os.environ for name in _OVERRIDING_VARIABLES
    )
    if is_overridden or not named:
        return Fit(warning=f"The job may be refused, or never start. {facts}")
    raise InputError(f"The job does not fit. {facts}")
