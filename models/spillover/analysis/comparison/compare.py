"""`spillover.compare`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from demcmc.errors import InputError
from spillover.analysis.answers import require_count
from spillover.analysis.comparison.candidates import Candidate, open_candidate
from spillover.analysis.comparison.ranking import rank
from spillover.analysis.comparison.variants import compare_variants
from spillover.analysis.fit import Fit
from spillover.analysis.studies.reading import Study, is_study, opened


def _names(fits: Sequence[Candidate]) -> list[str]:
    """The files' stems, or else their paths, or else their indices."""
    files = [fit.path or Path(fit.family.name if isinstance(fit, Fit) else "model") for fit in fits]
    stems, paths = [file.stem for file in files], list(map(str, files))
    indices = [f"{stem} ({i + 1})" for i, stem in enumerate(stems)]
    return next(names for names in (stems, paths, indices) if len(set(names)) == len(fits))


def compare(
    results: Sequence[Any] | Mapping[str, Any] | Any,
    *,
    held_out: Any = None,
    evidence: bool = True,
    draws: int = 2000,
    seed: int = 1,
) -> xr.Dataset:
    """Score fits, or the variants of one study, on the days that they share. Along `model`, the best comes first.

    elpd_loo       PSIS-LOO, with p_loo, and `unreliable_days`: how many have a Pareto k above 0.7.
    held_out       the log predictive score of the later days in `held_out`, a table, a frame or a path.
    log_evidence   by bridge sampling, with the models' posterior `probability` at equal prior odds.
    log_score      for a study with windows, in place of these: that of the days after each window. `dm_statistic`
                   and `dm_p_value` test it against the best one's, and `pairwise_p_value` against each `rival`'s.

    Higher is better throughout. Each score has its _se, its _diff from the best, and that difference's _se.
    The attribute `cautions` lists what not to trust.
    """
    require_count("draws", draws, most=100_000)
    options: dict[str, Any] = {"held_out": held_out, "evidence": evidence, "draws": draws, "seed": seed}
    listed = results.values() if isinstance(results, Mapping) else results
    given: list[Any] = list(listed) if isinstance(results, Mapping | list | tuple) else [results]
    if not given:
        raise InputError("There are no results to compare.")
    if not any(map(is_study, given)):
        fits = [open_candidate(result, draws) for result in given]
        names = map(str, results) if isinstance(results, Mapping) else _names(fits)
        return rank(dict(zip(names, fits, strict=True)), overlap=False, **options)
    if len(given) > 1:
        raise InputError("A study is compared alone, variant against variant. List the rivals under its vary.")
    with opened(given[0]) as study:
        assert isinstance(study, Study)
        return compare_variants(study, **options)
