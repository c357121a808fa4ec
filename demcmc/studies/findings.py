"""How a study stands: which fits fell short, and whether seeds agree."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.diagnostics.convergence import Diagnosis
from demcmc.storage.records import Entry
from demcmc.storage.study_file import StudyFile
from demcmc.summary import Ending, Rows

_SEED = "sampler.seed"
_FALSE_ALARMS = 1e-4  # in a whole study. Low, since the Monte Carlo errors are estimates too.
_MOST_NAMED = 3
_FEW_DRAWS = 80  # kept of a fit
_WORST_FIRST = ("failed", "missed_mode", "max_draws", "drawn", "converged")
_SHORTFALLS = {
    "failed": "failed",
    "missed_mode": "missed a mode that fresh starts lead to",
    "max_draws": "met max_draws before converging",
    "drawn": "made the draws asked for without converging",
    "pending": "still to be made",
}
_ENDINGS = {
    "running": "The job is running, or was killed.",
    "stopped": "Stopped by a signal and saved. The same command resumes.",
    "max_time": "[sampler] max_time is spent. The same command goes on.",
    "missed_mode": "Run it afresh with another seed, and without [sampler] scheme, warmup, draws or anneal.",
    "max_draws": "Raise [sampler] max_draws, and the same command makes again those that fell short.",
    "drawn": "Raise [sampler] draws, or leave it out, and run the same command.",
    "failed": "The same command tries the failed ones again.",
}


def overall_status(statuses: Iterable[str]) -> str:
    """Of a study whose fits have all been tried."""
    return min(statuses, key=_WORST_FIRST.index, default="converged")


def _alike_but_for_seed(study: StudyFile) -> list[list[Entry]]:
    alike: dict[str, list[Entry]] = {}
    for entry in study.entries:
        values = study.variants[entry.variant]
        if entry.has_draws and _SEED in values:
            alike.setdefault(repr((entry.rows, values | {_SEED: None})), []).append(entry)
    return [entries for entries in alike.values() if len(entries) > 1]


def _gaps(study: StudyFile, entries: Sequence[Entry]) -> Iterator[Floats]:
    """For each fit, (later fits, parameters): how far their posterior means lie from its, in Monte Carlo errors."""
    found = Diagnosis(*np.array([study.estimates(entry) for entry in entries]).transpose(2, 0, 1))
    means, sds, sizes = np.array([found.mean, found.sd, found.ess_bulk])
    for i in range(len(entries) - 1):
        with np.errstate(all="ignore"):  # an entry that never moves has no error
            errors = np.sqrt(sds[i] ** 2 / sizes[i] + sds[i + 1 :] ** 2 / sizes[i + 1 :])
            gaps = np.nan_to_num(np.abs(means[i] - means[i + 1 :]) / errors)
        yield gaps


def seed_check(study: StudyFile) -> dict[str, Any] | None:
    """The worst gap between fits that differ in their seed alone, against what chance allows; None without any."""
    if not (groups := _alike_but_for_seed(study)):
        return None
    compared = sum(math.comb(len(entries), 2) * len(study.labels(entries[0])) for entries in groups)
    limit, disagreeing, worst = -NormalDist().inv_cdf(_FALSE_ALARMS / 2 / compared), 0, []
    for entries in groups:
        for i, gaps in enumerate(_gaps(study, entries)):
            disagreeing += int((gaps > limit).any(axis=1).sum())
            later, parameter = divmod(int(gaps.argmax()), gaps.shape[1])
            worst.append((float(gaps.max()), parameter, entries[i], entries[i + 1 + later]))
    largest, parameter, first, second = max(worst, key=lambda each: each[0])
    return {
        "agree": largest <= limit,
        "pairs": sum(math.comb(len(entries), 2) for entries in groups),
        "disagreeing_pairs": disagreeing,
        "largest_gap": largest,
        "limit": limit,
        "parameter": study.labels(first)[parameter],
        "fits": [first.name, second.name],
    }


def _named(entries: Sequence[Entry]) -> str:
    rest = len(entries) - _MOST_NAMED
    return "; ".join(entry.name for entry in entries[:_MOST_NAMED]) + f"; and {rest:,} more" * (rest > 0)


def cautions(study: StudyFile) -> list[str]:
    """What a reader of any analysis should be told first."""
    found = []
    for status, words in _SHORTFALLS.items():
        if entries := [entry for entry in study.entries if entry.status == status]:
            why = f" The first: {entries[0].message}" * bool(entries[0].message)
            found.append(f"{len(entries):,} of {len(study.entries):,} fits {words}: {_named(entries)}.{why}")
    kept = [math.prod(study.heading(entry).shapes["x"][:2]) for entry in study.entries if entry.has_draws]
    if few := [count for count in kept if count < _FEW_DRAWS]:
        found.append(
            f"{len(few):,} of {len(study.entries):,} fits keep fewer than {_FEW_DRAWS} draws, and as few as "
            f"{min(few)}. Bands from so few are rough, as are probabilities. Raise [study] keep or "
            "max_size, and run it again with --overwrite."
        )
    if (seeds := seed_check(study)) and not seeds["agree"]:
        found.append(
            f"The seeds disagree in {seeds['disagreeing_pairs']:,} of {seeds['pairs']:,} pairs of fits. "
            f"The mean of {seeds['parameter']} differs by {seeds['largest_gap']:.1f} Monte Carlo errors between "
            f"{' and '.join(seeds['fits'])}, so the chains may have missed a part of the posterior."
        )
    return found


def model_warnings(study: StudyFile) -> list[str]:
    """What the models' reviews said, once for all the fits whose warning begins with the same words."""
    alike: dict[str, list[tuple[Entry, str]]] = {}
    for entry in study.entries:
        for text in entry.facts.get("warnings", ()):
            alike.setdefault(" ".join(text.split()[:3]), []).append((entry, text))
    return [
        f"{found[0][0].name}{f' and {len(found) - 1:,} more' * (len(found) > 1)}: {found[0][1]}"
        for found in alike.values()
    ]


def verdict(study: StudyFile) -> str:
    counts, seeds = Counter(entry.status for entry in study.entries), seed_check(study)
    words = [f"{counts['converged']:,} of {len(study.entries):,} fits converged.", _ENDINGS.get(study.status)]
    if seeds and seeds["agree"]:
        words.append(
            f"The seeds agree: their means differ by {seeds['largest_gap']:.1f} Monte Carlo errors at most."
        )
    return " ".join(filter(None, words))


def ending_of(study: StudyFile) -> Ending:
    return Ending(study.status, verdict(study), model_warnings(study), cautions(study), Rows())
