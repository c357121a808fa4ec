"""What makes the samples of a study unfit to be set against each other."""

import itertools
from collections.abc import Iterable

from demcmc.storage.records import Entry

_ALIKE = 1.05  # the most by which one length may exceed another, as calendar years do


def _length(entry: Entry) -> int:
    return entry.rows.stop - entry.rows.start if entry.rows else 0


def are_unequal(entries: Iterable[Entry]) -> bool:
    lengths = list(map(_length, entries))
    return max(lengths) > _ALIKE * min(lengths)


def length_warnings(entries: Iterable[Entry], *, is_corrected: bool) -> list[str]:
    """For an analysis with a `total`, which estimation noise raises. It may have a `total_corrected`."""
    for _, group in itertools.groupby(entries, lambda entry: entry.variant):
        if are_unequal(own := list(group)):
            return [
                f"The samples differ in length, from {min(map(_length, own)):,} to {max(map(_length, own)):,} "
                "rows. Noise raises the total and the shares of a shorter one, so they may seem to rise or fall "
                "where nothing changed. Compare samples of equal length"
                + (", or read the corrected total." if is_corrected else ".")
            ]
    return []


def overlap_warnings(entries: Iterable[Entry]) -> list[str]:
    """For the probabilities of a rise between periods."""
    spans = [(entry, entry.rows) for entry in entries if entry.rows]
    pairs = dict.fromkeys(
        f"{first.labels['period']} and {second.labels['period']}"
        for (first, a), (second, b) in itertools.combinations(spans, 2)
        if first.variant == second.variant and a.start < b.stop and b.start < a.stop
    )
    return [
        f"These periods overlap: {'; '.join(pairs)}. The probability of a rise takes two periods as independent, "
        "so it does not hold between them."
    ] * bool(pairs)
