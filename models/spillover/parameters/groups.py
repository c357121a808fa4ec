"""The key `groups`, which names regions or sectors: groups = { europe = ["DAX", "CAC"], asia = ["N225"] }."""

from collections import Counter
from collections.abc import Sequence

from demcmc.errors import InputError, suggest

Groups = dict[str, list[str]]


def check_groups(groups: Groups | None, series: Sequence[str]) -> None:
    """A series may stand in one group, or in none."""
    for group, members in (groups or {}).items():
        if isinstance(members, str) or not len(members):
            raise InputError(f'groups: give "{group}" a list of one series or more.')
        for name in (name for name in members if name not in series):
            raise InputError(f'groups: "{group}" holds "{name}", which is no series. {suggest(name, series)}')
    for name, count in Counter(name for members in (groups or {}).values() for name in members).items():
        if count > 1:
            raise InputError(f'groups names "{name}" {count} times, and a series may stand in one group only.')
