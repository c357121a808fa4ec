"""The section on one fit's VAR mean."""

import numpy as np

from spillover.analysis.spillovers.connectedness import connectedness
from spillover.report.content import Row, Section, Sheet
from spillover.report.spillovers import shares_sheet
from spillover.report.subject import Subject
from spillover.report.words import listed, p_value, spoken

_SIZE = 0.05  # of the tests of all links together


def sections(subject: Subject) -> list[Section]:
    if not subject.has(connectedness) or subject.fit.family.options.setting("mean") in ("ar", "arfima"):
        return []
    found, names = connectedness(subject.fit, **subject.options), subject.series
    tests = found["granger_p_value"].values
    header, least = ["", *(f"From {name}" for name in names)], _SIZE / max(np.isfinite(tests).sum(), 1)
    cells: list[Row] = [[name, *(p_value(p, least) for p in tests[:, i])] for i, name in enumerate(names)]
    table = f"Diebold and Yilmaz's connectedness in percent. {found.attrs['definition']} {subject.bands}"
    tested = f"p-values of the tests that a column's past does not enter a row's mean. Bold: below {least:.2g}."
    links = [f"{names[j]} → {names[i]}" for j, i in np.argwhere(tests < least)]
    findings = [
        f"The total connectedness of the series themselves is {spoken(found['total'].values, '%')}. Their "
        f"correlation alone gives {spoken(found['total_on_impact'].values, '%')}, and estimation noise adds to it.",
        f"One series' past predicts another in {listed(links)}."
        if links
        else "The data do not show that any series' past predicts another's level.",
    ]
    items = [shares_sheet("connectedness", table, found), Sheet("granger", tested, header, cells)]
    return [Section("Connectedness", [*items], findings)]
