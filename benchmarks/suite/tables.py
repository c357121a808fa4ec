"""The measurements as Markdown. What has not been measured is left out."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from demcmc.arrays import Floats
from suite import ranks
from suite.draws import MIXED, Record, column, disagreement, rate, spread
from suite.jobs import ESS, LONG, OTHERS, ZONES

PEERS = {"emcee": "emcee DE", "pymc": "PyMC DEMetropolisZ", "numpyro": "NumPyro NUTS", "stan": "Stan NUTS"}
Rows = Iterator[Sequence[str]]  # the heading first


def _figure(value: float) -> str:
    """Three digits from 100 up, and two below."""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 99.5 else f"{value:#.2g}".rstrip(".")


def _ranged(amounts: Floats, costs: Floats | None = None) -> str:
    """The mean amount, or all amounts over all costs; and the range over the seeds."""
    values = amounts if costs is None else amounts / costs
    mean = _figure(float(np.average(values, weights=costs)))
    return mean if len(values) == 1 else f"{mean} ({_figure(min(values))}–{_figure(max(values))})"


class Tables:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _records(self, row: str, name: str = "*") -> list[Record]:
        return [json.loads(path.read_text()) for path in sorted(self._folder.glob(f"{row}.{name}.*.json"))]

    def _each(self, row: str) -> Iterator[tuple[str, list[Record]]]:
        return ((name, records) for name in (*ZONES, *OTHERS, LONG) if (records := self._records(row, name)))

    def ours(self) -> Rows:
        yield (
            "posterior",
            "seeds converged",
            "ESS per 1,000 calls",
            "million calls in all",
            "µs a call",
            "job, CPU s",
        )
        for name, runs in self._each("ours"):
            calls = column(runs, "calls")
            yield (
                name,
                f"{column(runs, 'converged').sum()} of {len(runs)}",
                _ranged(1000 * column(runs, "ess"), calls),
                _ranged((calls + column(runs, "warmup_calls")) / 1e6),
                _figure(1e6 * column(runs, "seconds").sum() / calls.sum()),
                _ranged(column(runs, "job_seconds")),
            )

    def samplers(self) -> Rows:
        yield (
            "posterior",
            "sampler",
            "ESS per CPU s",
            "our lead",
            "µs a call",
            "R-hat",
            "spread",
            "gap, sd",
            "gap, errors",
        )
        for name, ours in self._each("ours"):
            for row, label in ({"ours": "demcmc"} | PEERS).items():
                if not (runs := self._records(row, name)):
                    continue
                unmixed = np.median(column(runs, "rhat")) > MIXED
                yield (
                    name,
                    label,
                    "≤ " * int(unmixed) + _ranged(column(runs, "ess"), column(runs, "seconds")),
                    "" if row == "ours" else "≥ " * int(unmixed) + f"{_figure(rate(ours) / rate(runs))}×",
                    _figure(1e6 * column(runs, "seconds").sum() / column(runs, "calls").sum()),
                    f"{column(runs, 'rhat').max():.3f}",
                    f"{spread(runs):.1f}" if len(runs) > 1 else "",
                    *(("", "") if row == "ours" else map(_figure, disagreement(runs, ours))),
                )

    def whole_jobs(self) -> Rows:
        yield ("posterior", "peer", "basis", "peer, CPU s", "our lead")
        for name, ours in self._each("ours"):
            seconds = column(ours, "job_seconds").mean()
            rates = {row: rate(runs) for row in PEERS if (runs := self._records(row, name))}
            bounds = {row: (ESS / value, "its rate, with no warm-up", "≥ ") for row, value in rates.items()}
            if jobs := self._records("emcee-job", name):
                done, spent = column(jobs, "converged"), column(jobs, "seconds").mean()
                basis = f"run: {done.sum()} of {len(done)} converged, R-hat {column(jobs, 'rhat').max():.3f}"
                if done.all() or spent > bounds.get("emcee", (0,))[0]:
                    bounds["emcee"] = (spent, basis, "" if done.all() else "≥ ")
            if bounds:
                best = min(bounds, key=bounds.__getitem__)
                theirs, basis, sign = bounds[best]
                yield name, PEERS[best], basis, sign + _figure(theirs), f"{sign}{_figure(theirs / seconds)}×"

    def student(self) -> Rows:
        yield "t margins, Student vine", "µs a call", "scipy with pyvinecopulib, µs", "our lead"
        for found in self._records("student"):
            ours, theirs = found["ours"], found["libraries"]
            yield "the whole sampler", _figure(ours), _figure(theirs), f"{_figure(theirs / ours)}×"

    def first_draw(self) -> Rows:
        yield "cache", "first draw, s", "importing numba and ArviZ, s", "ratio"
        for found in self._records("first-draw"):
            for cache in ("warm", "cold"):
                yield cache, *map(_figure, (found[cache], found["imports"], found[cache] / found["imports"]))

    def two_ranks(self) -> Rows:
        yield "posterior", "one rank, s", "two ranks, s", "speed-up"
        for name, (found,) in self._each("two-ranks"):
            yield name, f"{found['one']:.1f}", f"{found['two']:.1f}", f"{found['one'] / found['two']:.2f}×"

    def terms(self) -> Rows:
        yield "posterior", "phase", "divided, s", "repeated, s", "rank 0 alone, s", "its share", "exchange, s"
        for name, (found,) in self._each("terms"):
            phases = ranks.terms(found)
            for phase, part in (phases | {"whole job": ranks.Terms(*np.sum([*phases.values()], axis=0))}).items():
                seconds = (f"{value:.3f}" for value in (part.divided, part.repeated, part.root))
                yield name, phase, *seconds, f"{part.root / part.alone:.2%}", f"{part.meetings + part.transfer:.3f}"

    def projection(self) -> Rows:
        yield "projected speed-up", "2 cores", "64 cores", "16 nodes of 64, with 1,024 chains"
        for name, (found,) in self._each("terms"):
            start, *rest = ranks.terms(found).values()
            for label, fixed, growing in (("whole job", [start], rest), ("sampling", [], rest[-1:])):
                sizes = [(2, growing), (64, growing), (1024, [part.grown(16) for part in growing])]
                yield f"{name}, {label}", *(f"{ranks.speed_up(fixed + parts, size):.1f}×" for size, parts in sizes)

    def markdown(self) -> str:
        blocks = []
        for table in (
            self.ours,
            self.samplers,
            self.whole_jobs,
            self.student,
            self.first_draw,
            self.two_ranks,
            self.terms,
            self.projection,
        ):
            heading, *rows = (f"| {' | '.join(cells)} |" for cells in table())
            if rows:
                blocks.append("\n".join([heading, "|---" * (heading.count("|") - 1) + "|", *rows]))
        return "\n\n".join([*blocks, *(found["output"] for found in self._records("kernels"))])
