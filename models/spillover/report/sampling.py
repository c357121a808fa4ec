"""The parts of a report that any result has: the verdict, estimates, posteriors, traces and the run's settings."""

import json
import math
from collections.abc import Mapping, Sequence
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from demcmc import summary
from demcmc.arrays import Floats
from demcmc.diagnostics.convergence import Diagnosis, diagnose
from demcmc.diagnostics.stopping import failures, is_wide, worst
from demcmc.running.verdict import divergence_warning
from demcmc.settings import SamplerSettings
from demcmc.storage.result import Result
from spillover.report.content import Cell, Figure, Panel, Row, Section, Sheet
from spillover.report.marks import BLUE, COLOURS, GREY, RED, band, line
from spillover.report.words import listed, number, percent, probability

_MOST_PANELS, _MOST_ENTRIES = 60, 5000
_BINS, _TRACE_POINTS, _TRACED_CHAINS = 36, 120, 3
_PROVISIONAL = "The sampler has not converged, so every number here is provisional."
_STATUS = {
    "running": "The job is still running, or was killed; this page shows the draws saved so far.",
    "stopped": "The job was stopped by a signal. The same command resumes it.",
    "max_time": "The job ran out of its max_time. The same command goes on.",
    "max_draws": "The job met its max_draws. Raise that and run it again to go on.",
    "missed_mode": "The chains agree with each other, but fresh starts lead to a mode that they have missed.",
    "drawn": "The job drew a fixed number of draws. Raise that and run it again to go on.",
}


class Entry(NamedTuple):
    """All that the page keeps of one parameter's draws. The diagnosis has the band at the page's level."""

    diagnosis: Diagnosis
    posterior: Panel
    trace: Panel
    nonzero: float  # the share of such draws
    truth: float | None


def _thinned(draws: Floats) -> Floats:
    return draws[:, :: math.ceil(draws.size / 100_000)].ravel()


def _histogram(label: str, draws: Floats, truth: float | None) -> Panel:
    thinned = _thinned(draws)
    if 0 < (nonzero := np.mean(thinned != 0)) < 1:
        label, thinned = f"{label}, if not 0 (P {probability(float(nonzero))})", thinned[thinned != 0]
    low, high = np.quantile(thinned, [0.001, 0.999])
    if not high - low > 1e-9 * abs(high):
        low, high = np.array([-1, 1]) * (1e-6 * abs(high) or 1) + high
    marks = [methodcaller("stairs", *np.histogram(thinned, _BINS, (low, high)), fill=True, color=BLUE, alpha=0.55)]
    if truth is not None:
        marks.append(methodcaller("axvline", truth, color=RED, linewidth=1.2))
    return Panel(label, marks, has_y_axis=False)


def _trace(label: str, draws: Floats) -> Panel:
    steps = np.arange(0, draws.shape[1], math.ceil(draws.shape[1] / _TRACE_POINTS))
    shown = draws[:, steps]
    lines = [line(steps + 1, chain, COLOURS[k], 0.5) for k, chain in enumerate(shown[:_TRACED_CHAINS])]
    return Panel(label, [band(steps + 1, shown.min(axis=0), shown.max(axis=0), GREY), *lines])


def read_entries(result: Result, level: float, chosen: Sequence[int] | None = None) -> dict[str, Entry]:
    """One at a time, so that a long run need not fit in memory. Those `chosen`; or of very many, an even sample."""
    entries, stored = {}, result.estimates()
    step = 1 if len(result.labels) <= _MOST_ENTRIES else len(result.labels) // 500
    for i in chosen or range(0, len(result.labels) if result.draws else 0, step):
        label = result.labels[i]
        draws, truth = result.entry(i), None if result.truth is None else float(result.truth.ravel()[i])
        lower, upper = summary.band(draws, level)
        # A fit from a study is judged by all the draws that it made, kept or not.
        found = (
            diagnose(draws.__getitem__, result.chains, result.draws, superchains=result.superchains)
            if stored is None
            else Diagnosis(*stored[i])
        )
        diagnosis = found._replace(lower=lower, upper=upper)
        panels = _histogram(label, draws, truth), _trace(label, draws)
        entries[label] = Entry(diagnosis, *panels, np.count_nonzero(draws) / draws.size, truth)
    return entries


def _is_wide(result: Result) -> bool:
    return is_wide(result.size, SamplerSettings.model_construct(**result.job["sampler"]))


def verdict(result: Result, entries: Mapping[str, Entry]) -> tuple[bool, str]:
    """Whether the draws meet the job's targets, and that in sentences."""
    status, targets, kept = result.attrs["status"], result.job["sampler"], f"{result.chains * result.draws:,}"
    diagnoses = {label: entry.diagnosis for label, entry in entries.items()}
    missed = failures(diagnoses, targets["rhat"], targets["ess"])
    ending = _STATUS.get(status, "") if missed or not entries or status in ("running", "stopped") else ""
    if not entries:
        return False, f"There are no draws yet, after {result.attrs['warmup_draws']:,} draws of warm-up. {ending}"
    if status == "converged" and result.attrs["is_exact"]:
        exact = f"The {kept} draws are independent ones from the exact posterior, so no sampler had to converge."
        return True, exact
    if status == "missed_mode":
        return False, f"{_PROVISIONAL} {_STATUS[status]}"
    if len(entries) < result.size or _is_wide(result):
        said = "The sampler has converged." if status == "converged" else f"{_PROVISIONAL} {_STATUS[status]}"
        shown = f" This page shows {len(entries)} of {result.size:,} parameters." * (len(entries) < result.size)
        return status == "converged", said + shown
    (rhat, ess), chains = worst(diagnoses), f"{result.chains} chains of {result.draws:,} draws"
    if result.estimates() is not None:
        chains = f"chains (of which a study kept {kept} draws)"
    figures = (
        f"The worst R-hat is {number(rhat, 5)} (the target is below {targets['rhat']:g}), and the least effective "
        f"sample size is {number(ess, 1) if ess >= 10 else number(ess, 2)} (above {targets['ess']:,.0f})."
    )
    if not missed:
        return True, f"The sampler has converged: its {chains} agree on every parameter. {figures} {ending}".strip()
    shortfall = f"After {chains}, the targets are missed by {listed(list(missed))}."
    return False, f"{_PROVISIONAL} {shortfall} {figures} {ending}".strip()


def _located(found: Diagnosis, *values: float) -> list[str]:
    """With enough digits to show the uncertainty."""
    ratio = abs(found.mean) / found.sd if found.sd > 0 else 1
    digits = min(max(3, math.ceil(math.log10(ratio)) + 2), 12) if 1 < ratio < math.inf else 3
    return [number(value, digits) for value in values]


def _estimates(result: Result, entries: Mapping[str, Entry], level: float) -> Sheet:
    rows: list[Row] = []
    targets, has_truth = result.job["sampler"], result.truth is not None
    has_own_rule = result.estimates() is not None or result.attrs["is_exact"] or _is_wide(result)
    is_settled = has_own_rule and result.attrs["status"] == "converged"
    has_zeros = any(entry.nonzero < 1 for entry in entries.values())
    for label, (found, _, _, nonzero, truth) in entries.items():
        *location, lower, median, upper = _located(
            found, *([] if truth is None else [truth]), found.mean, *found[2:5]
        )
        rhat = Cell(number(found.rhat, 4), flagged=not (is_settled or found.rhat < targets["rhat"]))
        least = np.minimum(found.ess_bulk, found.ess_tail)
        ess = Cell(number(least, 1), flagged=not (is_settled or least > targets["ess"]))
        present = [probability(nonzero) if nonzero < 1 else "–"] * has_zeros
        mixing: Row = [rhat, ess] if nonzero else ["–", "–"]
        rows.append([label, *location, number(found.sd, 2), lower, median, upper, *present, *mixing])
    ends = [percent((1 - level) / 2), "Median", percent((1 + level) / 2), *["P(not 0)"] * has_zeros]
    header = ["Parameter", *["True"] * has_truth, "Mean", "SD", *ends, "R-hat", "ESS"]
    caption = (
        "Posterior estimates. ESS is the lesser of the bulk and tail effective sample sizes. A diagnostic in bold "
        "misses its target. Where a parameter is bounded at zero, a band that excludes zero is no test of it."
    ) + " Draws of exactly 0 count in every column, and P(not 0) is given where there are any." * has_zeros
    return Sheet("estimates", caption, header, rows)


def _coverage(entries: Mapping[str, Entry], level: float) -> str:
    pairs = ((entry.diagnosis, entry.truth or 0.0) for entry in entries.values())
    outside = [value for found, value in pairs if not found.lower <= value <= found.upper]
    inside, zeros = len(entries) - len(outside), outside.count(0)
    bands = f"{percent(level)} bands"
    text = f"The data are simulated: {inside} of the {len(entries)} true values lie within their {bands}."
    rest = f" Of the rest, {zeros} {'is' if zeros == 1 else 'are'} zero, which no band covers if it is a bound."
    return text + rest * bool(zeros)


def plain_findings(entries: Mapping[str, Entry], level: float) -> list[str]:
    """For a model of which nothing is known but its parameters: the scalars first."""
    labels = sorted(entries, key=lambda label: "[" in label)
    shown = [label for label in labels[:5] if "[" not in label] or labels[:3]
    sentences = []
    for label in shown:
        found = entries[label].diagnosis
        median, lower, upper = _located(found, found.median, found.lower, found.upper)
        sentences.append(
            f"{label} has a median of {median}, and lies between {lower} and {upper} with "
            f"{percent(level)} probability."
        )
    if rest := [label for label in labels if label not in shown]:
        ends = {label: (entries[label].diagnosis.lower, entries[label].diagnosis.upper) for label in rest}
        signed = [label for label, (low, high) in ends.items() if low > 0 or high < 0]
        which = f"excludes zero for {listed(signed)}" if signed else "always includes zero"
        bound = ", as it must for any that is bounded at zero" * bool(signed)
        sentences.append(f"Among the other parameters ({len(rest)}), the {percent(level)} band {which}{bound}.")
    return sentences


def posterior_sections(result: Result, entries: Mapping[str, Entry], level: float) -> list[Section]:
    """The estimates with their histograms, and the traces."""
    moving = [label for label, entry in entries.items() if entry.nonzero]
    worst_first = sorted(moving, key=lambda label: -np.nan_to_num(entries[label].diagnosis.rhat, nan=math.inf))
    kept = set(worst_first[:_MOST_PANELS])
    shown = [entry for label, entry in entries.items() if label in kept]
    which = "" if len(shown) == len(moving) else f" Shown are the {len(shown)} parameters with the highest R-hat."
    which += " Those that are 0 in every draw are left out." * (len(moving) < len(entries))
    legend = [] if result.truth is None else [("posterior", BLUE), ("true value", RED)]
    histograms = [entry.posterior for entry in shown]
    posteriors = Figure("posteriors", f"Marginal posteriors.{which}", histograms, 4, 0.5, legend)
    caption = "The first chains against the number of the draw, over the range of all chains in grey."
    traces = [_trace("log density", result.stat("lp")), *(entry.trace for entry in shown)]
    findings = [] if result.truth is None else [_coverage(entries, level)]
    nans = result.attrs["nan_evaluations"]
    remarks = [f"The density was NaN or infinite at {nans:,} points, which were refused."] if nans else []
    if divergences := result.divergences():
        remarks.append(divergence_warning(divergences, result.chains * result.draws))
    return [
        Section("Posteriors", [_estimates(result, entries, level), posteriors], findings, remarks=remarks),
        Section("Traces", [Figure("traces", caption + which, traces, 4, 0.55)]),
    ]


def settings_sheet(tables: Mapping[str, Any], attrs: Mapping[str, Any], *facts: Row) -> Sheet:
    """What a reader needs to repeat a run or a study. `tables` are its job's."""
    rows = list[Row]()
    for name, table in tables.items():
        given = [(key, value) for key, value in (table or {}).items() if value not in (None, {}, [])]
        if text := ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in given):
            rows.append([name.capitalize(), text])
    rows += [*facts, ["Versions", ", ".join(map(" ".join, json.loads(attrs["versions"]).items()))]]
    return Sheet("run", "Settings and versions.", ["Item", "Value"], rows, labels=2, is_prose=True)


def run_settings(result: Result) -> Sheet:
    job, attrs = result.job, result.attrs
    model = result.description.get("model") or job.get("model")
    calls = f"{attrs['warmup_evaluations']:,} in warm-up and {attrs['evaluations']:,} after it"
    tables = {"data": job.get("data"), "model": model, "sampler": job["sampler"]}
    return settings_sheet(tables, attrs, ["Likelihood calls", calls])
