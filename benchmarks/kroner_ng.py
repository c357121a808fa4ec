"""Kroner and Ng, "Multivariate GARCH Modeling of Asset Returns", on French's size portfolios to 1988.

    python benchmarks/kroner_ng.py --data FOLDER [moments direction surfaces posterior]

As in the paper, the models are fitted to the residuals of a VAR(10) with threshold terms.
"""

import sys
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import spillover
from benchmarks.replication import Study, least_squares, main, print_table, robust_wald

SERIES = ("small", "large")
BASIC: dict[str, tuple[str, dict[str, Any]]] = {
    "VECH": ("vech", {}),
    "CCOR": ("eccc", {"spillovers": "none"}),
    "BEKK": ("bekk", {}),
    "FAC": ("factor", {}),
}
# In the order of `spillover.moment_tests`. The paper leaves a statistic blank if it is insignificant at 5%.
TABLE_2 = {
    "VECH": [4.85, 16.22, 5.88, None, None, 11.09, None, 3.99, None, 4.41],
    "CCOR": [5.17, 17.63, 10.95, 6.84, None, 10.46, None, 6.45, 4.03, 4.95],
    "BEKK": [4.85, 16.27, 6.45, None, 4.10, 12.67, None, 5.54, 5.40, 6.29],
    "FAC": [4.91, 16.34, 6.40, None, None, 12.06, None, 5.01, 4.24, 5.11],
}
TABLE_3 = {
    "Omega": [[0.218, -0.595], [-0.595, 0.027]],
    "A": [[0.217, -0.083], [-0.070, 0.254]],
    "F": [[0.075, -0.008], [0.436, 0.373]],
    "B": [[0.868, 0.495], [0.495, 0.884]],
    "R": [[1, 0.381], [0.381, 1]],
    "Psi": [[0, 0.626], [0.626, 0]],
}
PERIODS = {"to-1988": {"end": "1988"}, "from-1989": {"start": "1989"}}
ZEROS = {
    "no-bad-news-up": ["F[small->large]"],
    "no-bad-news-down": ["F[large->small]"],
    "no-news-up": ["A[small->large]", "F[small->large]"],
}
CRITICAL = 3.841  # of χ²(1) at 5%
STARTS = 40  # the quadratic models have many maxima
LEVELS = [0, 1, 2, 3, 4, 5, 6, 8, 10, 14]


def residuals(study: Study, period: str = "to-1988") -> spillover.Table:
    return least_squares(
        study.read("french_size_weekly.csv", columns=SERIES, **PERIODS[period]), 10, threshold=True
    )


def basic(study: Study, name: str) -> spillover.Estimate:
    model, options = BASIC[name]
    family = spillover.make_family(model, residuals(study), mean="zero", constraint="in-sample", **options)
    return study.maximum(name, family, starts=STARTS)


def adc_family(table: spillover.Table, **options: Any) -> spillover.Family:
    return spillover.make_family("adc", table, mean="zero", memory="elementwise", **options)


def adc(study: Study, period: str = "to-1988") -> spillover.Estimate:
    family = adc_family(residuals(study, period), constraint="in-sample")
    return study.maximum(f"ADC-{period}", family, starts=STARTS)


def moments(study: Study) -> None:
    """Table 2, and the same tests of the ADC."""
    fits = {name: basic(study, name) for name in BASIC} | {"ADC": adc(study)}
    tests = {name: spillover.moment_tests(fit)["chi_square"].isel(pair=0) for name, fit in fits.items()}
    ours = {name: found.sel(moment="covariance").values for name, found in tests.items()}
    rows = [
        [
            indicator,
            *(f"{TABLE_2[name][i] or '–'} / {ours[name][i]:.2f}" for name in BASIC),
            f"{ours['ADC'][i]:.2f}",
        ]
        for i, indicator in enumerate(tests["ADC"]["indicator"].values)
    ]
    rows.append(["rejections among all 30", *(int((found > CRITICAL).sum()) for found in tests.values())])
    rows.append(["log-likelihood", *(f"{fit.loglik:.2f}" for fit in fits.values())])
    print_table("Tests of the covariance, published / ours; 1 is small and 2 is large", ["", *fits], rows)
    agreed = sum((ours[name] > CRITICAL) == [value is not None for value in TABLE_2[name]] for name in BASIC)
    print(f"{agreed.sum()} of the 40 verdicts agree.")
    print_table(
        "Tests of the ADC",
        ["", *tests["ADC"]["moment"].values],
        [[name, *tests["ADC"].sel(indicator=name).values.round(2)] for name in tests["ADC"]["indicator"].values],
    )


def direction(study: Study) -> None:
    """Does bad news pass only from large firms to small? Likelihood-ratio tests, in their years and after."""
    rows = []
    for period in PERIODS:
        general = adc(study, period)
        for name, zeros in ZEROS.items():
            family = adc_family(general.family.table, constraint="in-sample", fix=dict.fromkeys(zeros, 0))
            null = study.maximum(f"ADC-{period}-{name}", family, starts=STARTS)
            test = spillover.likelihood_ratio(null, general)
            rows.append(
                [
                    period,
                    ", ".join(zeros),
                    f"{test.statistic:.1f}",
                    f"{robust_wald(general, zeros):.1f}",
                    *test.warnings,
                ]
            )
        print(period, *(f"{name} = {general.params[name].round(3).tolist()}" for name in "AF"))
    print_table("Tests of zeros in the ADC", ["years", "zeros", "LR", "robust Wald"], rows)


def _draw_surface(axes: Any, result: Any, pair: str, title: str) -> None:
    surface = spillover.news_impact(result, points=41)["covariance"].sel(pair=pair, statistic="mean")
    grid = surface["first"], surface["second"], surface.values.T
    axes.contourf(*grid, LEVELS, cmap="Blues", extend="both")
    axes.clabel(axes.contour(*grid, LEVELS, colors="black", linewidths=0.4), fontsize=7)
    axes.set_title(title, fontsize=10)


def surfaces(study: Study) -> None:
    """Figure 1 from our fits, and Figure 2 from our fit and from Table 3."""
    figure = Figure(figsize=(8.5, 6), layout="constrained")
    top, middle, bottom = (
        part.subplots(1, n, sharey=True) for part, n in zip(figure.subfigures(3), (4, 3, 3), strict=True)
    )
    for axes, name in zip(top, BASIC, strict=True):
        _draw_surface(axes, basic(study, name), "small,large", f"{name}: covariance")
    ours = adc(study)
    pairs = {"small,large": "covariance", "large,large": "large variance", "small,small": "small variance"}
    for row, result, origin in (
        (middle, spillover.Fit.at(ours.family, TABLE_3), "Table 3"),
        (bottom, ours, "our ADC"),
    ):
        for axes, (pair, title) in zip(row, pairs.items(), strict=True):
            _draw_surface(axes, result, pair, f"{origin}: {title}")
    figure.supxlabel("shock to small firms, in standard deviations", fontsize=10)
    figure.supylabel("shock to large firms", fontsize=10)
    study.save(figure, "kroner-ng-surfaces")
    print(f"Log-likelihood at Table 3: {spillover.loglik(ours.family, TABLE_3):.2f}; at ours: {ours.loglik:.2f}")


def posterior(study: Study) -> None:
    """What one series' squared shock adds to a variance, under the default constraint."""
    fit = study.posterior("ADC", adc_family(residuals(study)))
    ours, published = spillover.asymmetry(fit), spillover.asymmetry(spillover.Fit.at(fit.family, TABLE_3))
    rows = []
    for source, target in ((source, target) for source in SERIES for target in SERIES):
        row, link = [f"{source}->{target}"], {"source": source, "target": target}
        for sign in ("rise", "fall"):
            median, lower, upper = ours[sign].sel(**link, statistic=["median", "lower", "upper"]).values
            row += [
                f"{published[sign].sel(**link, statistic='mean'):.3f}",
                f"{median:.3f} ({lower:.3f} to {upper:.3f})",
            ]
        rows.append(row)
    print_table("Medians and 90% bands", ["", "rise, Table 3", "ours", "fall, Table 3", "ours"], rows)


if __name__ == "__main__":
    main("kroner_ng", __doc__, [moments, direction, surfaces, posterior])
