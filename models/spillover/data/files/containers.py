"""What the readers of archives, workbooks and statistical programs' files share."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from demcmc.errors import InputError, suggest
from spillover.data.log import listing, quoted
from spillover.data.sheets.sheet import plain


@contextmanager
def refusing_damage(problem: str, remedy: str) -> Iterator[None]:
    """Around a library that reads a file. It may fail in any way, and warns of styles that we ignore."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as failure:
        raise InputError(f"{problem} ({failure}). {remedy}") from None


def choose(
    names: Collection[str], wanted: str | int | None, likely: Sequence[str], title: str, noun: str, key: str
) -> str:
    """The part of a file that [data] `key` asks for, by name or by position; or else the only `likely` one."""
    if wanted is not None:
        likely = (
            [name for name in names if name == str(wanted)]
            or [name for name in names if plain(wanted) in (plain(name), plain(name.rpartition("/")[2]))]
            or [name for position, name in enumerate(names, 1) if position == wanted]
        )
        if not likely:
            raise InputError(f"{title} has no {noun} {quoted(wanted)}. {suggest(str(wanted), names)}")
    if len(likely) != 1:
        held = f"the {noun}s {listing(map(quoted, likely))}" if likely else f"no {noun}s"
        raise InputError(f"{title} holds {held}. Name one in [data] {key}.")
    return likely[0]
