"""What a VAR's job takes for the keys of [sampler] and [study] that it leaves out.

The engine's defaults suit dozens of parameters and one fit. A VAR may have 30,000, or a fit for every day.
"""

from collections.abc import Iterator

from demcmc.job import Choice, Job
from spillover.families.source import table_of
from spillover.parameters.part import AnyFamily

_MANY_PARAMETERS = 100
_FILE_BYTES, _ESTIMATES = 150e6, 10  # the latter take the room of so many draws
_FEWEST_KEPT = 80


def lengths(family: AnyFamily, job: Job) -> Iterator[Choice]:
    size, study, is_shrunk = len(family.space.free), job.study, family.options.prior == "shrinkage"
    if job.sampler.superchains or not (is_shrunk or family.exact_posterior()):
        return
    if not (study and study.window):
        if size > _MANY_PARAMETERS and (is_shrunk or not study):
            yield Choice({"chains": 8}, f"more would only add to the draws of {size:,} parameters", "sampler")
        return
    days = table_of(job, family.options.regressors, quiet=True).days  # the family has one window's
    windows = max((days - study.window) // study.step + 1, 1)
    keep = max(4 * int((_FILE_BYTES / (8 * size * windows) - _ESTIMATES) / 4), _FEWEST_KEPT)
    if keep >= study.keep or study.vary or study.max_size or "keep" in job.stated("study"):
        keep = study.keep
    else:
        gigabytes = 8e-9 * study.keep * size * windows
        reason = f"{study.keep:,} draws of each window would give smoother bands, but take {gigabytes:.1f} GB"
        yield Choice({"keep": keep}, reason, "study")
    if is_shrunk:
        targets = {"rhat": 1.05, "ess": 100} if keep >= 2 * _FEWEST_KEPT else {"rhat": 1.1, "ess": 50}
        yield Choice({"chains": 4} | targets, f"a window keeps {keep:,} draws, for one point of a curve", "sampler")
