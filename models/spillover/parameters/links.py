"""`fix = { "a->b" = 0 }`, which removes a whole link."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from demcmc.errors import InputError, suggest
from spillover.parameters.layout import Layout, link_labels
from spillover.parameters.options import FamilyOptions
from spillover.parameters.selection import LinkTerm, link_entries

OptionsT = TypeVar("OptionsT", bound=FamilyOptions)


def with_links_spelt_out(
    options: OptionsT, terms: Callable[[], Sequence[LinkTerm]], layout: Layout, series: Sequence[str]
) -> OptionsT:
    """The options, with each link in `fix` replaced by its entries. One for an entry overrides its link's."""
    named = [name for name in options.fix if "->" in name and name.partition("[")[0] not in layout.fields]
    if not named:
        return options
    labels, links = link_labels(series), dict[str, list[str]]()
    for at, _, target, source, _ in link_entries(terms()).tolist():
        if target != source:
            links.setdefault(labels[target][source], []).append(layout.labels[at])
    # What looks like an entry of an unknown parameter gets that error later.
    named = [name for name in named if name in links or not name.endswith("]")]
    for name in named:
        if name not in links:
            hint = suggest(name, links) if links else "No series enters another's variance in it."
            raise InputError(f'[model] fix: this model has no link "{name}". {hint}')
        if options.fix[name]:
            raise InputError(
                f'[model] fix: the whole link "{name}" can only be 0. Give other values to its entries: '
                f"{', '.join(links[name])}."
            )
    rest = {name: value for name, value in options.fix.items() if name not in named}
    return options.model_copy(update={"fix": {entry: 0.0 for name in named for entry in links[name]} | rest})
