"""Three questions to EUR/USD and GBP/USD in three zones, each also put to data in which the answer is no.

    python benchmarks/zones_findings.py --data FOLDER [crossing] [forecasts] [mixing]

FOLDER/intraday has the hourly bars. All fits are by maximum likelihood, with t margins.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from replication import Study, main, print_table
from scipy.special import chdtrc

import spillover
from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover import Estimate, Table
from spillover.analysis.comparison.diebold_mariano import diebold_mariano
from spillover.analysis.risk.day_ahead import log_scores
from spillover.families.values import inadmissible

FILES = {"eur": "EURUSD_1h_utc_2013_2021.csv", "gbp": "GBPUSD_1h_utc_2015_2022.csv"}
BARS = {"kind": "intraday", "timezone": "UTC"}
APART = [  # in London's time, so that no hour is ever in two zones
    {"name": name, "timezone": "Europe/London", "open": start, "close": end}
    for name, start, end in (
        ("tokyo", "00:00", "08:00"),
        ("london", "08:00", "13:00"),
        ("new_york", "13:00", "21:00"),
    )
]
FIRST_WINDOW, STEP = 1000, 250
NULL_SAMPLES = {"crossing": 39, "forecasts": 5, "mixing": 39}


def read(study: Study, *assets: str, **keys: Any) -> Table:
    files = {asset: study.data / "intraday" / FILES[asset] for asset in assets}
    return spillover.read_table(files, assets=assets, **BARS, **keys)


def maximum(table: Table, *initial: Any, starts: int = 2, **options: Any) -> Estimate:
    family = spillover.make_family("zones", table, **{"margins": "t"} | options)
    usable = [values for values in initial if not inadmissible(family, family.layout.pack(values))]
    return spillover.optimize(family, starts=starts, initial=usable)


def null_ratios(study: Study, name: str, null: Estimate, ratio: Any, count: int) -> Floats:
    """The statistic on samples from the fitted null. A sample whose variance turns negative is drawn again."""

    def compute() -> list[float]:
        found, rng = list[float](), np.random.default_rng(1)
        while len(found) < count:
            try:
                table = null.family.simulate_table(null.theta, null.family.table.days, rng)
            except InputError:
                continue
            found.append(ratio(table))
        return found

    return np.array(study.kept(name, compute))


def ratio_row(label: str, statistic: float, df: int, nulls: Floats | None) -> list[Any]:
    row = [label, f"{statistic:.1f}", df, f"{chdtrc(df, statistic):.2g}"]
    if nulls is None:
        return [*row, "", "", ""]
    rejected = f"{(chdtrc(df, nulls) < 0.05).sum()} of {len(nulls)}"
    share = (1 + (nulls >= statistic).sum()) / (1 + len(nulls))
    return [*row, f"{np.median(nulls):.1f}, {nulls.max():.1f}", rejected, f"{share:.3f}"]


RATIO_HEADER = ["", "likelihood ratio", "df", "p by χ²", "null: median, largest", "null: χ² rejects", "p by those"]


def crossing(study: Study) -> None:
    def fits(table: Table, *initial: Any, starts: int, news: str) -> tuple[Estimate, Estimate]:
        null = maximum(table, *initial, starts=starts, news=news, cross_asset="none")
        return null, maximum(table, null.params, starts=starts // 2, news=news)

    rows = []
    for name, keys, news in (("crossing", {}, "squares"), ("realised crossing", {"zones": APART}, "realized")):
        null, linked = fits(table := read(study, *FILES, start="2015", **keys), starts=8, news=news)

        def ratio(sample: Table, truth: Any = null.params, news: str = news) -> float:
            return 2 * float(np.diff([fit.loglik for fit in fits(sample, truth, starts=0, news=news)])[0])

        nulls = null_ratios(study, name, null, ratio, NULL_SAMPLES["crossing"])
        label = f"{news}, {'zones apart' if keys else 'the usual zones'}: any link"
        rows.append(ratio_row(label, 2 * (linked.loglik - null.loglik), 12, nulls))
        for source, target in (FILES, reversed(FILES)):
            cut = [name for name in linked.family.layout.labels if f"[{source}_" in name and f"->{target}_" in name]
            without = maximum(table, null.params, starts=4, news=news, fix=dict.fromkeys(cut, 0))
            rows.append(ratio_row(f"{source} → {target}", 2 * (linked.loglik - without.loglik), len(cut), None))
    print_table("Does volatility cross between the currencies?", RATIO_HEADER, rows)


def gain(table: Table, starts: int = 12) -> list[float]:
    """Of realised news over squares in log score, on the days after each window; its error, p-value and days."""
    scores: dict[str, list[Floats]] = {"squares": [], "realized": []}
    for news, found in scores.items():
        earlier: list[Any] = []
        for end in range(FIRST_WINDOW, table.days, STEP):
            fit = maximum(table.rows(slice(end)), *earlier, starts=starts, news=news, constraint="nonnegative")
            later, earlier = table.rows(slice(end + STEP)), [fit.params]
            found.append(log_scores(spillover.open_fit(fit), replace(later, held_out=later.days - end)))
    gaps = np.concatenate(scores["realized"]) - np.concatenate(scores["squares"])
    total, error, _, p_value = diebold_mariano(gaps)
    return [float(total), float(error), float(p_value), len(gaps)]


def shuffled(bars: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Each hour's return from another day, at random: nothing is left to forecast."""
    rng, steps = np.random.default_rng(seed), np.log(bars["close"] / bars["open"])
    steps = steps.groupby(bars.index.hour).transform(lambda own: rng.permutation(own.to_numpy()))
    return np.exp(pd.DataFrame({"open": steps.cumsum() - steps, "close": steps.cumsum()}))


def forecasts(study: Study) -> None:
    bars, rows = pd.read_csv(study.data / "intraday" / FILES["eur"], index_col=0, parse_dates=True), []
    for label, keys in (("the usual zones", {}), ("zones apart", {"zones": APART})):
        for asset in FILES:
            total, error, p_value, days = study.kept(f"{asset}, {label}", lambda: gain(read(study, asset, **keys)))  # noqa: B023
            rows.append([f"{asset}, {label}", f"{days:,}", f"{total:+.1f} ({error:.1f})", f"{p_value:.2g}"])

        def nulls(keys: Any = keys) -> list[list[float]]:
            seeds = range(NULL_SAMPLES["forecasts"])
            return [gain(spillover.read_table(shuffled(bars, seed), **BARS, **keys), starts=2) for seed in seeds]

        totals, _, p_values, lengths = np.transpose(study.kept(f"shuffled, {label}", nulls))
        wins = f"a gain with p < 0.05 in {((p_values < 0.05) & (totals > 0)).sum()} of {len(totals)}"
        rows.append(
            [f"eur shuffled, {label}", f"{lengths[0]:,.0f}", f"{totals.min():+.1f} to {totals.max():+.1f}", wins]
        )
    print_table("Does realised news forecast better?", ["", "days", "gain in log score (se)", "p"], rows)


def mixing(study: Study) -> None:
    def fits(table: Table, *initial: Any, starts: int, **options: Any) -> tuple[Estimate, Estimate]:
        null = maximum(table, *initial, starts=starts, copula="student", **options)
        nested = null.params | {"M": null.family.sigma(null.theta)}
        others = [nested | {"copula_par": values} for values in np.random.default_rng(1).uniform(-0.6, 0.6, (2, 3))]
        return null, maximum(table, nested, *others, starts=0, copula="student", correlation="free", **options)

    rows = []
    for asset, margins in (("eur", "t"), ("eur", "skew-t"), ("gbp", "t")):
        null, free = fits(read(study, asset), starts=4, margins=margins)

        def ratio(sample: Table, truth: Any = null.params) -> float:
            return 2 * float(np.diff([fit.loglik for fit in fits(sample, truth, starts=0)])[0])

        nulls = null_ratios(study, "mixing", null, ratio, NULL_SAMPLES["mixing"]) if not rows else None
        rows.append(ratio_row(f"{asset}, {margins} margins", 2 * (free.loglik - null.loglik), 3, nulls))
        pairs = np.triu_indices(3, 1)
        print(
            asset,
            margins,
            "M",
            free.params["M"][pairs].round(2),
            "Σ",
            free.family.sigma(free.theta)[pairs].round(2),
        )
    print_table("Do the data want M ≠ Σ?", RATIO_HEADER, rows)


if __name__ == "__main__":
    main("zones", __doc__, [crossing, forecasts, mixing])
