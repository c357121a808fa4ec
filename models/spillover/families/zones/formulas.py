"""The equations of a `zones` model, as the report prints them."""

from spillover.families.zones.base import ZonesOnSample
from spillover.parameters.notation import Formulas, written_sum


def formulas(family: ZonesOnSample) -> Formulas:
    options, is_mixed = family.options, "M" in family.layout.fields
    earlier, today = ("RV{t}", "RV(t)") if options.takes_realized else ("e{t}²", "e(t)²")
    terms = {
        "k": "k",
        "A": "A h{t}",
        "G": f"G {earlier}",
        "A_same": "A_same h(t)",
        "B": f"B {today}",
        "D": "D x(t)",
    }
    rows = {"Variance": f"h(t) = {written_sum(family.layout, **terms)}"}
    if options.sessions:
        size = options.sessions.count(options.sessions[0])
        groups = (", ".join(family.series[first : first + size]) for first in range(0, len(family.series), size))
        rows["Sessions"] = f"No link acts within the day between the series of one session: {'; '.join(groups)}"
    if options.takes_realized:
        rows["News"] = (
            "RV is the session's realised variance, which the likelihood takes as given. Simulations draw it as "
            "ratio ∘ (weight ∘ e² + (1 − weight) ∘ h) ∘ u, with u log-normal of mean 1"
        )
    if is_mixed:
        rows["Correlation"] = "e(t) / √h(t) = chol(M) chol(Σ)⁻¹ η(t), where Σ is the correlation of η"
    margins = ", ".join(
        f"{law} in {zone}" for zone, law in zip(family.series, family.innovations.margins, strict=True)
    )
    edges = "; ".join(f"{edge.family} for {edge.label}" for edge in family.edges)
    return rows | {
        "Margins": f"{'η(t)' if is_mixed else 'e(t) / √h(t)'} has mean 0 and variance 1: {margins}",
        "Copula": f"A D-vine: {edges or 'no edges'}",
    }
