"""What the user is told about the data, and the wording that the messages share."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any


class DataWarning(UserWarning):
    """The data look wrong, as prices do where returns are meant."""


@dataclass
class Log:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def guess(self, text: str) -> None:
        """A warning that any later error repeats, since it may be that error's cause."""
        self.warn(text)
        self.guesses.append(text)

    def take_some(self, other: "Log", about: str, most: int = 5) -> None:
        """The first lines of a log that may say the same of hundreds of series."""
        for lines, tell in ((other.notes, self.note), (other.warnings, self.warn)):
            for line in lines[:most]:
                tell(line)
            if len(lines) > most:
                tell(f"{about}: {len(lines) - most:,} more such lines are not shown.")


def count(number: Any, noun: str) -> str:
    """ "1 day", "1,200 days"."""
    return f"{int(number):,} {noun}{'' if number == 1 or noun.endswith('s') else 's'}"


def listing(items: Iterable[object], most: int = 6) -> str:
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def quoted(text: object) -> str:
    """A piece of a file, short and without the control characters that a terminal would obey."""
    plain = "".join(c if c.isprintable() else " " for c in str(text)[:200]).strip()
    return f'"{plain[:57]}..."' if len(plain) > 60 else f'"{plain}"'


def when(label: Any) -> str:
    """A row's date, or its number where it has none."""
    return str(label).removesuffix(" 00:00:00") if hasattr(label, "year") else f"row {label}"
