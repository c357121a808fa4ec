"""When a run has converged, and when to look again.

Checks fall at numbers of draws that follow from the draws alone, so a run stops at the same draw on any number
of ranks and across any interruption.
"""

import math
from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from demcmc.arrays import Floats
from demcmc.diagnostics.convergence import Diagnosis
from demcmc.diagnostics.table import Diagnoses
from demcmc.limits import MANY_ENTRIES
from demcmc.settings import SamplerSettings

FEWEST_DRAWS = 100  # or half of that in a wide run, and a fifth with superchains
_USUAL_RHAT, _MOST_RHAT = 1.01, 1.1
_FALSE_ALARMS = 0.05  # the chance that any R-hat of a wide run passes its limit, if each ESS is just the target


def is_wide(size: int, settings: SamplerSettings) -> bool:
    """Whether the run stops by Monte Carlo errors, since the worst of so many R-hats is mostly noise."""
    return size > MANY_ENTRIES and settings.scheme == "auto" and not settings.superchains


def rare_share(size: int, settings: SamplerSettings) -> float | None:
    """In a wide run, the probability of an entry that is precise enough even if it came from a single visit."""
    return min(1 / math.sqrt(9 * settings.ess), 0.02) if is_wide(size, settings) else None


def fewest_draws(size: int, settings: SamplerSettings) -> int:
    return FEWEST_DRAWS // (5 if settings.superchains else 2 if is_wide(size, settings) else 1)


def rhat_limit(rhat: float, ess: float, size: int, chains: int, draws: int) -> float:
    """Of a wide run: what chance gives the worst of `size` entries that have this ESS. A strict `rhat` stands.

    Over the posterior's variance, that of the means of m half chains is m / ESS times a chi-square over its degrees
    of freedom, whose quantile is Wilson and Hilferty's.
    """
    z, spread = NormalDist().inv_cdf(1 - _FALSE_ALARMS / size), 2 / (9 * (2 * chains - 1))
    between = 2 * chains / ess * (1 - spread + z * math.sqrt(spread)) ** 3
    by_chance = math.sqrt(max(1 + between - 2 / draws, 1))
    return rhat if rhat < _USUAL_RHAT else max(rhat, min(by_chance, _MOST_RHAT))


def _table(diagnoses: Mapping[str, Diagnosis]) -> Diagnoses:
    if isinstance(diagnoses, Diagnoses):
        return diagnoses
    return Diagnoses.of(list(diagnoses), np.reshape(list(diagnoses.values()), (-1, len(Diagnosis._fields))))


def limit_of(diagnoses: Diagnoses, rhat: float, ess: float) -> float:
    return rhat_limit(rhat, ess, len(diagnoses.labels), *diagnoses.wide) if diagnoses.wide else rhat


def failures(diagnoses: Mapping[str, Diagnosis], rhat: float, ess: float) -> dict[str, str]:
    """The parameters that miss a target, and by what."""
    found, missed = _table(diagnoses), {}
    is_apart, is_short = (
        ~(found.column("judged_rhat") < limit_of(found, rhat, ess)),
        ~(found.column("judged_ess") > ess),
    )
    rows = np.flatnonzero(is_apart | is_short)
    columns = (
        found.column(name)[rows].tolist() for name in ("rhat", "ess_bulk", "ess_tail", "present", "judged_ess")
    )
    for row, its_rhat, bulk, tail, present, worth in zip(rows.tolist(), *columns, strict=True):
        sizes = {"worth an": worth} if found.wide and present < 1 else {"bulk": bulk, "tail": tail}
        reasons = [f"{kind} ESS {size:.0f}" for kind, size in sizes.items() if not size > ess]
        missed[found.labels[found.entries[row]]] = ", ".join(
            [f"R-hat {its_rhat:.4f}"] * int(is_apart[row]) + reasons
        )
    return missed


def worst(diagnoses: Mapping[str, Diagnosis]) -> tuple[float, float]:
    """The largest R-hat and the least ESS, of those that are judged."""
    found = _table(diagnoses)
    rhat = float(found.column("judged_rhat").max())
    return math.inf if math.isnan(rhat) else rhat, float(found.column("judged_ess").min())


def is_met(diagnoses: Diagnoses, settings: SamplerSettings) -> bool:
    rhat, ess = worst(diagnoses)
    return rhat < limit_of(diagnoses, settings.rhat, settings.ess) and ess > settings.ess


def first_check(size: int, settings: SamplerSettings, ess_a_draw: float) -> int:
    """From warm-up's estimate of the ESS that one draw of one chain adds."""
    # R-hat² - 1 is about one over the ESS of half a chain.
    wanted = 0 if is_wide(size, settings) else 3 / (settings.rhat**2 - 1)
    if settings.superchains:  # then of a superchain, whose chains must also forget their common start
        wanted = max(wanted * settings.superchains / settings.chains, math.sqrt(wanted / 3))
    wanted = max(wanted, settings.ess / settings.chains)
    return int(min(max(1.1 * wanted / max(ess_a_draw, 1e-9), fewest_draws(size, settings)), 1000))


def _shortfalls(found: Diagnoses, settings: SamplerSettings) -> Floats:
    """By what factor the draws must grow for each entry. Both R-hat² - 1 and 1 / ESS fall as 1 / draws."""
    limit, base = limit_of(found, settings.rhat, settings.ess), 1 - 2 / found.wide[1] if found.wide else 1
    with np.errstate(all="ignore"):
        by_rhat = (found.column("judged_rhat") ** 2 - base) / (limit**2 - base)
        shortfalls = np.maximum(by_rhat, settings.ess / found.column("judged_ess"))
    return np.where(np.isnan(shortfalls), math.inf, shortfalls)


def draws_needed(diagnoses: Diagnoses, draws: int, settings: SamplerSettings) -> float:
    return draws * float(_shortfalls(diagnoses, settings).max())


def next_check(diagnoses: Diagnoses, draws: int, settings: SamplerSettings) -> int:
    """Half-way to the draws that seem to be needed, since that estimate is rough."""
    aim = math.inf if settings.draws else (draws + draws_needed(diagnoses, draws, settings)) / 2
    return max(fewest_draws(len(diagnoses.labels), settings), math.ceil(min(max(aim, 1.1 * draws), 4 * draws)))


def furthest(diagnoses: Diagnoses, settings: SamplerSettings) -> list[int]:
    """The few entries that are furthest from the targets."""
    return diagnoses.entries[np.argsort(-_shortfalls(diagnoses, settings), kind="stable")[:12]].tolist()
