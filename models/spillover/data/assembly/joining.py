"""The series of all files: named apart, chosen, and joined by date."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from demcmc.errors import InputError, suggest
from spillover.data.assembly.series import Series
from spillover.data.log import quoted
from spillover.data.sheets.columns import UNNAMED, role
from spillover.data.sheets.sheet import plain


def continued(series: Sequence[Series]) -> list[Series]:
    """A ticker goes on from one file to the next, as where a vendor splits a long table."""
    joined, places = list[Series](), dict[str, int]()
    for each in series:
        may_continue = each.ticker and not each.source.keys.name
        place = places.setdefault(each.name, len(joined)) if may_continue else len(joined)
        if place == len(joined) or each.values.index.isin(joined[place].values.index).any():
            joined.append(each)
        else:
            values = pd.concat([joined[place].values, each.values]).sort_index()
            joined[place] = replace(joined[place], values=values)
    return joined


def name_apart(series: list[Series], several: bool) -> list[Series]:
    """A file's `name` goes to its series, as does the file's own where "Close" would not tell them apart."""
    uses = Counter(plain(each.name) for each in series)
    shares = Counter(id(each.source) for each in series)
    named = []
    for each in series:
        vague = not each.ticker and (each.name == UNNAMED or not role(each.name)[1] or not each.source.sheet.header)
        vague = vague or uses[plain(each.name)] > 1
        if each.source.keys.name or (several and vague):
            alone = shares[id(each.source)] == 1
            each = replace(each, name=each.source.label if alone else f"{each.source.label} {each.name}")
        named.append(each)
    return named


def select(series: list[Series], wanted: Sequence[str | int]) -> list[Series]:
    by_name = {plain(each.name): each for each in series}
    for name in wanted:
        if plain(name) not in by_name:
            hint = suggest(str(name), (each.name for each in series))
            raise InputError(f"[data] columns: {quoted(name)} is neither in every file nor a series. {hint}")
    return [replace(by_name[plain(name)], name=str(name)) for name in wanted]


def join(series: Sequence[Series]) -> pd.DataFrame:
    """Every date that any series has."""
    sources = {id(each.source): each for each in series}.values()
    for each in sources if len(sources) > 1 else ():
        if not each.source.dates:
            raise InputError(
                f"{each.source.sheet.title} has no dates to join it to the others by. Set [data] date."
            )
    # By hand, since pandas unites hundreds of calendars one at a time.
    labels = np.sort(pd.unique(np.concatenate([each.values.index.to_numpy() for each in series])))
    index, values = pd.Index(labels), np.full((len(series), len(labels)), np.nan)
    for row, each in zip(values, series, strict=True):
        own = each.values.index
        row[slice(None) if len(own) == len(index) else index.get_indexer(own)] = each.values.to_numpy()
    return pd.DataFrame(values.T, index, [each.name for each in series], copy=False)
