"""Which entries of A, A_same, B and G a model has. Entry [i][j] acts from series j on series i."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from demcmc.arrays import Bools, Ints
from demcmc.errors import InputError, suggest
from spillover.parameters.layout import link_labels

MATRICES = ("A", "A_same", "B", "G")


def zone_numbers(sessions: Sequence[str] | None, names: Sequence[str]) -> Ints:
    """(N,) each series' zone, counted in the order of opening. Without `sessions` each series is a zone."""
    if sessions is None:
        return np.arange(len(names))
    if len(sessions) != len(names):
        raise InputError(f"[model] sessions lists {len(sessions)} for {len(names)} series: give the zone of each.")
    sizes = [len(list(group)) for _, group in groupby(sessions)]
    if len(sizes) != len(set(sessions)) or len(set(sizes)) > 1:
        raise InputError(
            "[model] sessions: the series must stand zone by zone, each zone with the same assets in the same "
            'order, as in ["tokyo", "tokyo", "london", "london"]. [data] columns can reorder them.'
        )
    return np.repeat(np.arange(len(sizes)), sizes)


def form_links(form: str, zone: Ints, cross_asset: str) -> Bools:
    """(4, N, N) a form's links between zones: within each asset, and between assets as far as they may cross."""
    n = int(zone.max()) + 1
    own, earlier, assets = np.eye(n, dtype=bool), np.tri(n, k=-1, dtype=bool), len(zone) // n
    if form == "engle":  # Masuhr (2017), eq. 5
        masks = np.array([own, np.zeros_like(own), earlier, ~earlier])
    else:
        overnight, next_zone = own | np.eye(n, k=n - 1, dtype=bool), np.eye(n, k=-1, dtype=bool)
        masks = np.array([overnight, next_zone, next_zone, overnight])  # eq. 7
        masks &= {"heat-wave": own, "meteor-shower": ~own}.get(form, True)
    crossing = {"none": (), "arch": ("B", "G"), "both": MATRICES}[cross_asset]
    within = np.eye(assets, dtype=bool)
    return np.array(
        [np.kron(mask, within | (name in crossing)) for name, mask in zip(MATRICES, masks, strict=True)]
    )


def listed_links(links: Sequence[str], names: Sequence[str], zone: Ints) -> Bools:
    """An entry such as "B[a->b]"; or "a->b", for the variance and the shock of a's last session before b's."""
    known: dict[str, list[tuple[int, int, int]]] = {}
    for i, row in enumerate(link_labels(names)):
        for j, label in enumerate(row):
            known[label] = [(m, i, j) for m in ((1, 2) if zone[j] < zone[i] else (0, 3))]
            known |= {f"{name}[{label}]": [(m, i, j)] for m, name in enumerate(MATRICES)}
    masks = np.zeros((len(MATRICES), len(names), len(names)), bool)
    for link in links:
        if link not in known:
            raise InputError(f'[model] links: there is no link "{link}". {suggest(link, known)}')
        for m, i, j in known[link]:
            if MATRICES[m] in ("A_same", "B") and zone[j] >= zone[i]:
                hint = f"The zones open in this order: {', '.join(names)}."
                hint = "These two series are of the same session." if zone[j] == zone[i] and i != j else hint
                raise InputError(
                    f'[model] links: "{link}" acts within the day, so it must run from an earlier zone to a later '
                    f"one. {hint}"
                )
            masks[m, i, j] = True
    return masks
