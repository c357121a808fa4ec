"""`demcmc run` under observation.

python probe.py first run JOB ...     ends the process after the sampler's first step
python probe.py ledger run JOB ...    prints where each rank's CPU time went, as JSON
python probe.py path run JOB ...      prints the critical path through the ranks' CPU times, as JSON
python probe.py exchange              prints the time of a small and of a large exchange between the ranks
"""

import json
import os
import pickle
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

EXCHANGES = ("gather", "collect", "columns", "ordered_sum", "deal", "hand_in")


def stop_after_first_step() -> None:
    from demcmc.running.sampler import Sampler

    draw = Sampler.draw

    def first(sampler: Sampler, draws: int, columns: int) -> None:
        sampler.warmup.schedule.thin = 1
        draw(sampler, 1, columns)
        os._exit(0)

    Sampler.draw = first


def _bytes(sent: Any) -> int:
    return 0 if callable(sent) else sent.nbytes if hasattr(sent, "nbytes") else len(pickle.dumps(sent))


class Ledger:
    """CPU seconds as "root" (rank 0 alone), "meeting" (exchanging or waiting) and "work" (the rest)."""

    def __init__(self, team: Any) -> None:
        self.totals: Counter[str] = Counter()
        self.start: dict[str, float] = {}  # the totals before the first step
        self.warmup: dict[str, float] = {}  # and when warm-up ended
        self._accounts, self._mark = ["work"], 0.0
        for name in EXCHANGES:
            setattr(team, name, self._exchange(getattr(team, name)))
        each, on_root = self._exchange(team.each), self._exchange(team.on_root)
        team.each = lambda work: each(self._charged("work", work))
        team.on_root = lambda work: on_root(self._charged("root", work))

    def now(self) -> dict[str, float]:
        mark = time.process_time()
        self.totals[self._accounts[-1]] += mark - self._mark
        self._mark = mark
        return dict(self.totals)

    def _charged(self, account: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def charged(*arguments: Any) -> Any:
            self.now()
            self._accounts.append(account)
            try:
                return function(*arguments)
            finally:
                self.now()
                self._accounts.pop()

        return charged

    def _exchange(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def exchange(first: Any, *others: Any) -> Any:
            if self._accounts[-1] != "meeting":  # not one exchange within another
                self.totals.update(meetings=1, bytes=self._charged("meeting", _bytes)(first))
            return self._charged("meeting", function)(first, *others)

        return exchange


def keep_ledger() -> Callable[[], None]:
    """Returns what prints it."""
    from demcmc.parallel import team as teams
    from demcmc.running.recorder import Recorder

    team = teams.join()
    each, ledger, start_clock = team.each, Ledger(team), Recorder.start_cpu_clock

    def note_phase(recorder: Recorder) -> None:
        ledger.warmup = ledger.now()
        ledger.start = ledger.start or ledger.warmup
        start_clock(recorder)

    def show() -> None:
        own = {"start": ledger.start, "warmup": ledger.warmup, "end": ledger.now()}
        ledgers = each(lambda: own)
        if team.is_root:
            print(json.dumps(ledgers))

    teams.join, Recorder.start_cpu_clock = lambda: team, note_phase
    return show


def keep_path() -> Callable[[], None]:
    """Returns what prints it. Between two exchanges, a node would wait for the rank with most work.

    The ranks meet and save by the clock. It is slowed by their crowding, so that they do so as often as on a node.
    """
    import numpy as np

    from demcmc.parallel import team as teams
    from demcmc.running.recorder import Recorder

    team, monotonic = teams.join(), time.monotonic
    crowding = max(1.0, team.size / len(os.sched_getaffinity(0)))
    time.monotonic = lambda: monotonic() / crowding
    each, ledger, start_clock = team.each, Ledger(team), Recorder.start_cpu_clock
    marks: list[float] = []  # this rank's work so far, as each exchange ends
    phases: dict[str, int] = {}

    def marking(function: Callable[..., Any]) -> Callable[..., Any]:
        def exchange(*arguments: Any) -> Any:
            result, totals = function(*arguments), ledger.now()
            marks.append(totals.get("work", 0) + totals.get("root", 0))
            return result

        return exchange

    def note_phase(recorder: Recorder) -> None:
        phases.update({"start-up": phases.get("start-up", len(marks)), "warm-up": len(marks)})
        start_clock(recorder)

    def show() -> None:
        totals = ledger.now()  # rank 0 has printed the result since the last exchange
        marks.append(totals.get("work", 0) + totals.get("root", 0))
        work, sent = np.diff(each(lambda: marks), prepend=0), sum(each(lambda: totals["bytes"]))
        parts = dict(zip((*phases, "sampling"), np.split(work, list(phases.values()), axis=1), strict=True))
        if team.is_root:
            found = {
                name: {"path": p.max(axis=0).sum(), "sum": p.sum(), "root": p[0].sum()} for name, p in parts.items()
            }
            print(json.dumps(found | {"exchanges": {"meetings": totals["meetings"], "bytes": sent}}))

    for name in (*EXCHANGES, "each"):
        setattr(team, name, marking(getattr(team, name)))
    teams.join, Recorder.start_cpu_clock = lambda: team, note_phase
    return show


def time_exchanges() -> None:
    import numpy as np

    from demcmc.parallel.team import join

    team = join()

    def median_seconds(exchange: Callable[[], Any]) -> float:
        marks = [(exchange(), time.perf_counter())[1] for _ in range(200)]
        return float(np.median(np.diff(marks)))

    rows = np.zeros((len(team.share(64)), 4096))
    latency = median_seconds(lambda: team.each(lambda: (0.0, 0.0)))
    byte = median_seconds(lambda: team.gather(rows, 64)) / (64 * rows[0].nbytes)
    if team.is_root:
        print(json.dumps({"meeting_seconds": latency, "byte_seconds": byte}))


def main() -> None:
    mode = sys.argv.pop(1)
    if mode == "exchange":
        return time_exchanges()
    from demcmc.cli.main import main as demcmc

    show = {"ledger": keep_ledger, "path": keep_path, "first": stop_after_first_step}[mode]()
    try:
        demcmc()
    except SystemExit as end:
        if show and end.code in (None, 0, 3):
            show()
        raise


if __name__ == "__main__":
    main()
