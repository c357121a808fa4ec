"""When a run has converged, and when to look again.

Checks fall at numbers of draws that follow from the draws alone, so a run stops at the same draw on any number
of ranks and across any interruption.
"""

import math
from collections.abc import Mapping

from demcmc.diagnostics.convergence import Diagnosis
from demcmc.settings import SamplerSettings

FEWEST_DRAWS = 100  # or a fifth of that, with superchains


def _fewest(settings: SamplerSettings) -> int:
    return FEWEST_DRAWS // 5 if settings.superchains else FEWEST_DRAWS


def failures(diagnoses: Mapping[str, Diagnosis], rhat: float, ess: float) -> dict[str, str]:
    """The parameters that miss a target, and by what."""
    missed = {}
    for label, found in diagnoses.items():
        reasons = [
            *([] if found.rhat < rhat else [f"R-hat {found.rhat:.4f}"]),
            *([] if found.ess_bulk > ess else [f"bulk ESS {found.ess_bulk:.0f}"]),
            *([] if found.ess_tail > ess else [f"tail ESS {found.ess_tail:.0f}"]),
        ]
        if reasons:
            missed[label] = ", ".join(reasons)
    return missed


def worst(diagnoses: Mapping[str, Diagnosis]) -> tuple[float, float]:
    """The largest R-hat and the least ESS."""
    rhats = [math.inf if math.isnan(found.rhat) else found.rhat for found in diagnoses.values()]
    return max(rhats), min(min(found.ess_bulk, found.ess_tail) for found in diagnoses.values())


def first_check(settings: SamplerSettings, ess_a_draw: float) -> int:
    """From warm-up's estimate of the ESS that one draw of one chain adds."""
    # R-hat² - 1 is about one over the ESS of half a chain.
    wanted = 3 / (settings.rhat**2 - 1)
    if settings.superchains:  # then of a superchain, whose chains must also forget their common start
        wanted = max(wanted * settings.superchains / settings.chains, math.sqrt(wanted / 3))
    wanted = max(wanted, settings.ess / settings.chains)
    return int(min(max(1.1 * wanted / max(ess_a_draw, 1e-9), _fewest(settings)), 1000))


def shortfall(rhat: float, settings: SamplerSettings) -> float:
    """By what factor the draws must grow for this R-hat to meet its target."""
    return (rhat**2 - 1) / (settings.rhat**2 - 1)


def draws_needed(diagnoses: Mapping[str, Diagnosis], draws: int, settings: SamplerSettings) -> float:
    """Both R-hat² - 1 and 1 / ESS fall as 1 / draws."""
    rhat, ess = worst(diagnoses)
    return draws * max(shortfall(rhat, settings), settings.ess / ess if ess > 0 else math.inf)


def next_check(diagnoses: Mapping[str, Diagnosis], draws: int, settings: SamplerSettings) -> int:
    """Half-way to the draws that seem to be needed, since that estimate is rough."""
    aim = math.inf if settings.draws else (draws + draws_needed(diagnoses, draws, settings)) / 2
    return max(_fewest(settings), math.ceil(min(max(aim, 1.1 * draws), 4 * draws)))


def furthest(diagnoses: Mapping[str, Diagnosis], settings: SamplerSettings) -> list[str]:
    """The few parameters that are furthest from the targets."""
    return sorted(diagnoses, key=lambda label: -draws_needed({label: diagnoses[label]}, 1, settings))[:12]
