"""What can go wrong, and the exit code for each."""

import contextlib
import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_NOT_CONVERGED = 3
EXIT_STOPPED = 75
_LISTED = 30  # known words in a message


class InputError(ValueError):
    """The user can mend this. The message says what is wrong, where, and what to do."""


class StorageError(OSError):
    """A save failed. What was saved before it is intact."""


class DamageError(StorageError):
    """A stored file is no longer what was written."""


class RankError(RuntimeError):
    """An exception on one MPI rank, as every rank gets to see it. The message holds its traceback."""


class ConvergenceWarning(UserWarning):
    """A run ended before it had converged."""


@contextlib.contextmanager
def failing_as(what: str, kind: type[Exception] = InputError) -> Iterator[None]:
    """A context in which an OSError becomes one sentence: `what` could not be done, and why."""
    try:
        yield
    except OSError as failure:
        raise kind(f"{what}: {failure.strerror}.") from None


def warn_user(text: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the engine or in its caller's package this is."""
    frame, level, inside = inspect.currentframe(), 1, {"demcmc", "contextlib", "functools"}
    while frame:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if level > 2 and package not in inside:
            break
        frame, level, inside = frame.f_back, level + 1, inside | {package}
    warnings.warn(text, category, stacklevel=level)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that names a known word near to `word`, or else lists them.

    Near is a slip of a letter or so in four, or in three; or else a word that begins with it.
    """
    choices, word = {choice.lower(): choice for choice in known}, word.lower()
    slips = difflib.get_close_matches(word, choices, n=1, cutoff=0.75 if len(word) > 3 else 0.66)
    nearest = slips or [each for each in choices if len(word) > 2 and each.startswith(word)]
    if nearest:
        return f'Did you mean "{choices[nearest[0]]}"?'
    rest = len(choices) - _LISTED
    return "Known: " + ", ".join(list(choices.values())[:_LISTED]) + f", and {rest:,} more" * (rest > 0) + "."
