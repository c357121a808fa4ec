"""The section that states the model: its equations, its priors and its log-likelihood."""

import numpy as np

from spillover.analysis.caveats import STAND_IN
from spillover.parameters import space as laws
from spillover.report.content import Row, Section, Sheet
from spillover.report.subject import Subject
from spillover.report.words import hundredths, listed, number

_LAWS = {
    laws.UNIFORM: "uniform",
    laws.NORMAL: "normal, mean {:g} and sd {:g}",
    laws.LOGNORMAL: "lognormal, with mean {:g} and sd {:g} of the log",
    laws.GAMMA: "gamma, shape {:g} and rate {:g}",
    laws.BETA: "beta({:g}, {:g})",
}


def _law(subject: Subject, at: int) -> str:
    family = subject.fit.family
    if at == family.anchor:
        return "follows from the others"
    if not family.space.is_free[at]:
        return f"fixed at {family.space.theta[at]:g}"
    if family.selection and (family.selection.switch_of[at] >= 0 or at in family.selection.shares):
        return f"beta(1, {round(b, 2):g})" if (b := family.selection.shares.get(at)) else "0, or from the slab"
    if words := family.prior_words(at):
        return words
    return _LAWS[family.space.prior[at]].format(family.space.prior_a[at], family.space.prior_b[at])


def _range(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(number(value) for value in (min(values), max(values))))


def _priors(subject: Subject) -> Sheet:
    family, rows = subject.fit.family, list[Row]()
    for name in family.layout.fields:
        groups: dict[str, list[int]] = {}
        for at in family.layout.find(name, "the report"):
            groups.setdefault(_law(subject, at), []).append(at)
        for law, entries in groups.items():
            which = name if len(groups) == 1 else listed([family.layout.labels[at] for at in entries], 2)
            limits = [_range(bound[entries].tolist()) for bound in (family.box.lower, family.box.upper)]
            rows.append([which, law, *(limits if family.space.is_free[entries[0]] else ["", ""])])
    constraint = family.options.setting("constraint")
    caption = "The priors, each cut to its limits. A range of limits runs over the parameter's entries."
    caption += f' Together they are cut to what constraint = "{constraint}" admits.' * bool(constraint)
    caption += f" {family.selection.describe()}" if family.selection else ""
    return Sheet("priors", caption, ["Parameter", "Prior", "Lower limit", "Upper limit"], rows, labels=2)


def _likelihood(subject: Subject) -> Sheet:
    family = subject.fit.family
    logliks = np.array(
        [family.loglik(theta) for theta in subject.fit.sample(subject.fit.affordable(subject.draws))]
    )
    values = {
        "At the posterior mean": family.loglik(subject.fit.centre),
        f"Mean over {len(logliks):,} draws": logliks.mean(),
        "Highest of those draws": logliks.max(),
    }
    shares = family.space.is_free[list(family.selection.shares)].sum() if family.selection else 0
    rows = [[name, hundredths(value)] for name, value in values.items()]
    caption = (
        f"The log-likelihood of {len(subject.fit.days):,} {subject.period}s, with all constants and in the data's "
        f"units. The model has {family.free_parameters - shares:,} free parameters."
    ) + f" {STAND_IN}" * bool(family.options.setting("own_tails"))
    return Sheet("likelihood", caption, ["Point", "Log-likelihood"], rows)


def section(subject: Subject) -> Section:
    caption = (
        "The equations, for the returns y. An entry such as A[a->b] acts from a on b. Squares, logarithms and ∘ "
        "work entry by entry."
    )
    rows = list(subject.fit.family.formulas().items())
    stated = Sheet("equations", caption, ["Part", "Equation"], rows, labels=2, is_prose=True)
    return Section("The model", [stated, _priors(subject), _likelihood(subject)])
