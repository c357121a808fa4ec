"""Start-up, the speed-up on two ranks, and the terms from which more ranks are projected."""

import json
import math
import statistics
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from suite.draws import Record
from suite.jobs import Finished, python, run_arguments
from suite.ours import fill_cache

PROBE = Path(__file__).with_name("probe.py")
MANY = 8  # ranks from which the repeated work is estimated; they need not have a core each
YIELDING = {"MPIR_CVAR_POLLS_BEFORE_YIELD": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}


def _arguments(job: Path) -> list[str]:
    return run_arguments(job, job.with_suffix(".scratch.nc"))


def start_up(job: Path, env: dict[str, str] | None = None) -> Finished:
    """From the start of the process to the end of the sampler's first step."""
    return python([PROBE, "first", *_arguments(job)], env=env)


def first_draw(job: Path) -> Record:
    """Wall seconds."""
    fill_cache(job)
    imports = ["-W", "ignore", "-c", "import os, numba, arviz; os._exit(0)"]
    rounds = [(python(imports).wall, start_up(job).wall) for _ in range(3)]
    with tempfile.TemporaryDirectory() as empty:
        cold = start_up(job, {"DEMCMC_CACHE": empty}).wall
    importing, warm = map(statistics.median, zip(*rounds, strict=True))
    return {"imports": importing, "warm": warm, "cold": cold}


def two_ranks(job: Path) -> Record:
    """Wall seconds of the whole job, the better of two turns each."""
    fill_cache(job)
    rounds = [[python(["-m", "demcmc", *_arguments(job)], ranks).wall for ranks in (1, 2)] for _ in range(2)]
    return dict(zip(("one", "two"), map(min, zip(*rounds, strict=True)), strict=True))


def ledgers(job: Path) -> Record:
    """Each rank's ledger on one rank and on MANY; and the price of an exchange on two."""
    fill_cache(job)

    def probe(ranks: int, *arguments: str) -> Any:
        return json.loads(python([PROBE, *arguments], ranks, YIELDING).output.splitlines()[-1])

    found = {key: probe(ranks, "ledger", *_arguments(job)) for key, ranks in (("one", 1), ("many", MANY))}
    return found | probe(2, "exchange")


class Terms(NamedTuple):
    """Seconds of one phase of a job."""

    root: float  # that rank 0 alone works
    repeated: float  # that every rank works, however many there are
    divided: float  # that the ranks share
    meetings: float  # of small exchanges between two ranks
    transfer: float  # of moving arrays between two ranks

    @property
    def alone(self) -> float:
        return self.root + self.repeated + self.divided

    def seconds(self, ranks: int) -> float:
        """A meeting takes a round for each doubling of the ranks, and each rank receives up to twice as much."""
        exchange = self.meetings * math.log2(ranks) + self.transfer * 2 * (1 - 1 / ranks)
        return self.root + self.repeated + self.divided / ranks + exchange

    def grown(self, factor: float) -> "Terms":
        """For that many times the chains, supposing that all the work grows with them."""
        return Terms(*(factor * term for term in self))._replace(meetings=self.meetings)


def terms(record: Record) -> dict[str, Terms]:
    """By phase. The work of R ranks adds up to R × repeated + divided, which two values of R solve."""

    def phase(since: str | None, until: str) -> Terms:
        def spent(key: str, account: str) -> float:
            return sum(rank[until].get(account, 0) - rank.get(since, {}).get(account, 0) for rank in record[key])

        one, many = spent("one", "work"), spent("many", "work")
        repeated = max(many - one, 0) / (len(record["many"]) - 1)
        meetings = spent("one", "meetings") * record["meeting_seconds"]
        transfer = spent("one", "bytes") * record["byte_seconds"]
        if since is None:  # nothing divides in start-up; what a worker rank is spared is rank 0's alone
            repeated = min(one, many / len(record["many"]))
            return Terms(spent("one", "root") + one - repeated, repeated, 0.0, meetings, transfer)
        return Terms(spent("one", "root"), repeated, one - repeated, meetings, transfer)

    return {
        "start-up": phase(None, "start"),
        "warm-up": phase("start", "warmup"),
        "sampling": phase("warmup", "end"),
    }


def speed_up(phases: list[Terms], ranks: int) -> float:
    return sum(phase.alone for phase in phases) / sum(phase.seconds(ranks) for phase in phases)


def critical_path(words: list[str], ranks: int) -> None:
    """Of `demcmc WORDS` on real ranks, which need not have a core each.

    One rank would do rank 0's start-up, and then the work of all.
    """
    found = json.loads(python([PROBE, "path", *words], ranks, YIELDING).output.splitlines()[-1])
    price, exchanges = json.loads(python([PROBE, "exchange"], 2).output.splitlines()[-1]), found.pop("exchanges")
    exchanging = exchanges["meetings"] * price["meeting_seconds"] * math.log2(ranks)
    exchanging += exchanges["bytes"] * price["byte_seconds"]
    alone = {name: phase["root" if name == "start-up" else "sum"] for name, phase in found.items()}
    for name, phase in found.items():
        print(f"{name}: {alone[name]:.1f} s on one rank, {phase['path']:.1f} s on {ranks}")
    path = sum(phase["path"] for phase in found.values()) + exchanging
    print(f"Exchanges: {exchanging:.1f} s. In all {path:.1f} s: {sum(alone.values()) / path:.1f} times as fast.")
