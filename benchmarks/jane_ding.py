"""Jane and Ding (2009): what Koutmos and Booth's restriction costs, on samples from the EGARCH without it.

    python benchmarks/jane_ding.py --data FOLDER [simulation portfolios]

The simulation needs no data. Each sample is fitted by both forms, and each fit is scored on one long fresh path.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import spillover
from benchmarks.replication import Study, main, print_table

SERIES, FORMS = ("a", "b"), ("jane-ding", "koutmos-booth")
SAMPLES, DAYS, FRESH_DAYS = 100, 2000, 50_000
SHARED = {"omega": [0, 0], "A": [[0.2, 0.1], [0.1, 0.2]], "B": [0.95, 0.95], "R": [[1, 0.5], [0.5, 1]]}
OWN_DELTA = -0.5
CROSS_DELTAS = {"restriction-holds": OWN_DELTA, "only-bad-news-crosses": -1.0, "both-signs-cross-alike": 0.0}


def family(form: str, returns: Any = None) -> spillover.Family:
    table = spillover.Table.empty(SERIES) if returns is None else spillover.Table(returns, SERIES)
    return spillover.make_family("egarch", table, mean="zero", form=form)


def truth(design: str) -> dict[str, Any]:
    deltas = np.where(np.eye(2), OWN_DELTA, CROSS_DELTAS[design])
    return SHARED | {"Theta": deltas * SHARED["A"]}


def indices(fit: spillover.Fit) -> list[float]:
    """Of series a's shocks: the impacts on b of a rise and of a fall (eq. 11), and a's own half-life (eq. 14)."""
    impacts = spillover.asymmetry(fit).sel(source="a", target="b", statistic="mean")
    half_life = spillover.half_lives(fit)["half_life"].sel(source="a", target="a", statistic="mean")
    return [float(impacts["rise"]), float(impacts["fall"]), float(half_life)]


def replicate(design: str, seed: int, fresh: dict[str, spillover.Family]) -> dict[str, Any]:
    """Both fits to one sample. `loss` is the log score that a fit loses to the truth in 1,000 fresh days."""
    returns = spillover.simulate(family(FORMS[0]), truth(design), DAYS, seed=seed)
    starts = truth(design), SHARED | {"delta": [OWN_DELTA] * 2}
    fits = [
        spillover.optimize(family(form, returns), starts=0, initial=[start])
        for form, start in zip(FORMS, starts, strict=True)
    ]
    best = spillover.loglik(fresh[FORMS[0]], truth(design))
    losses = [best - spillover.loglik(fresh[form], fit.params) for form, fit in zip(FORMS, fits, strict=True)]
    return {
        "p": spillover.likelihood_ratio(fits[1], fits[0]).p_value,
        "converged": all(fit.converged for fit in fits),
        "indices": [indices(spillover.open_fit(fit)) for fit in fits],
        "loss": np.array(losses) * 1000 / FRESH_DAYS,
    }


def simulation(study: Study) -> None:
    rows = []
    for design in CROSS_DELTAS:
        path = spillover.simulate(family(FORMS[0]), truth(design), FRESH_DAYS, seed=0)
        fresh = {form: family(form, path) for form in FORMS}
        records = [
            study.kept(
                f"{design}-{seed}", lambda design=design, seed=seed, fresh=fresh: replicate(design, seed, fresh)
            )
            for seed in range(1, SAMPLES + 1)
        ]
        found = {key: np.array([record[key] for record in records]) for key in records[0]}
        exact = indices(spillover.Fit.at(family(FORMS[0]), truth(design)))
        rows.append(
            [design, "truth", *(f"{value:.3f}" for value in exact), "", f"{(found['p'] < 0.05).mean():.0%}"]
        )
        for i, form in enumerate(FORMS):
            values, loss = found["indices"][:, i], found["loss"][:, i]
            errors = np.sqrt(((values - exact) ** 2).mean(axis=0))
            cells = [f"{mean:.3f} ({error:.3f})" for mean, error in zip(values.mean(axis=0), errors, strict=True)]
            rows.append(["", form, *cells, f"{loss.mean():.1f} ± {loss.std(ddof=1) / SAMPLES**0.5:.1f}", ""])
        print(f"{design}: both searches converged on {found['converged'].sum()} of {SAMPLES} samples", flush=True)
    header = ["design", "form", "rise, a->b", "fall, a->b", "half-life", "loss", "LR rejects at 5%"]
    print_table(f"Means (root mean squared errors) over {SAMPLES} samples of {DAYS} days", header, rows)


def portfolios(study: Study) -> None:
    """The test of the restriction on weekly large and small firms."""
    table = study.read("french_size_weekly.csv", columns=["large", "small"])
    general, restricted = (
        study.maximum(f"portfolios-{form}", spillover.make_family("egarch", table, mean="var", form=form), starts=3)
        for form in FORMS
    )
    print(spillover.likelihood_ratio(restricted, general))
    print("Theta / A:", (general.params["Theta"] / general.params["A"]).round(2).tolist())
    print("delta:", restricted.params["delta"].round(2).tolist())


if __name__ == "__main__":
    main("jane_ding", __doc__, [simulation, portfolios])
