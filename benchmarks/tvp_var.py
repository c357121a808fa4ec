"""The TVP-VAR: what it reports for noise, how it forecasts, and its speed beside the published filter in NumPy.

python -m benchmarks.tvp_var [--data FOLDER] [--samples 10]
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import spillover
from spillover.families.tvp.published import published_path
from tests.spillover.families.tvp.processes import garch_noise, true_total, var_path
from tests.spillover.families.tvp.published_twin import published_twin

FILTERS = ("learnt", "published")
FILES = "connectedness/acg2020 connectedness/gg2018 connectedness/cg2021 returns/dy2012_log_variances"


def connectedness(y: np.ndarray, **keys: Any) -> Any:
    family = spillover.make_family("tvp-var", spillover.Table(y, tuple(f"y{i}" for i in range(y.shape[1]))), **keys)
    return spillover.connectedness(spillover.Fit.at(family, np.zeros(family.layout.size)))


def seconds(work: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def speed(rng: np.random.Generator) -> None:
    narrow, wide = (var_path(rng, (t, 0.2 * np.eye(n), 0.4 + 0.6 * np.eye(n))) for t, n in ((3915, 11), (500, 30)))
    plain = seconds(lambda: published_twin(narrow, 1), 3)
    ours = seconds(lambda: published_path(narrow, 1, (0.99, 0.99), 200, len(narrow)), 3)
    print(f"11 series, 3,915 days: NumPy {plain:.2f} s, published {ours:.2f} s, {plain / ours:.1f} times as fast")
    plain = seconds(lambda: [true_total(*day) for day in zip(*published_twin(wide, 1), strict=True)], 2)
    ours = seconds(lambda: connectedness(wide), 2)
    print(f"30 series, 500 days, with tables: NumPy {plain:.2f} s, learnt with bands {ours:.2f} s")


def noise(rng: np.random.Generator, samples: int) -> None:
    for name, make in (
        ("normal", lambda *shape: rng.standard_normal(shape)),
        ("GARCH-t", lambda *s: garch_noise(rng, *s)),
    ):
        data = [make(1000, 10) for _ in range(samples)]
        learnt = [connectedness(y, every=5) for y in data]
        totals, days = (
            [each["total"][0] for each in learnt],
            np.array([each["daily_total"][:, 1] for each in learnt]),
        )
        published = np.mean([connectedness(y, filter="published")["total"][0] for y in data])
        print(
            f"Ten {name} series, 1,000 days: learnt {np.mean(totals):.1f}, at most {np.max(totals):.1f}, "
            f"with a median above 3 on {(days > 3).mean():.1%} of days; published {published:.1f}"
        )


def halfway(rng: np.random.Generator, samples: int) -> None:
    identity, linked = np.eye(10), 0.2 * np.eye(10)
    linked[[1, 3, 5], [0, 2, 4]] = 0.5
    data = (var_path(rng, (1000, 0.2 * identity, identity), (1000, linked, identity)) for _ in range(samples))
    days = [1000, 1050, 1100, 1250, 1500, 2000]
    found = np.array([connectedness(y, every=10)["daily_total"].sel(day=days, method="nearest") for y in data])
    truth = true_total(linked, identity)
    covered = ((found[..., 2] < truth) & (truth < found[..., 3])).mean(axis=0)
    print(
        f"From 0 to {truth:.1f} after day 1,000: on days {days}, "
        f"{found[..., 1].mean(axis=0).round(1)}, covered {covered}"
    )


def forecasts(path: Path) -> None:
    families = [spillover.make_family("tvp-var", path, filter=kind) for kind in FILTERS]
    later, theta = slice(200 - families[0].table.days, None), np.zeros(0)
    gain = np.subtract(*(family.pointwise(theta)[later].mean() for family in families))
    ratio = np.divide(*((family.filter(theta).residuals[later] ** 2).mean(axis=0) for family in families))
    print(f"{path.stem}: log score {gain:+.2f} a day, squared errors × {ratio.mean():.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of real data")
    parser.add_argument("--samples", type=int, default=10)
    arguments, generator = parser.parse_args(), np.random.default_rng(0)
    with threadpool_limits(1):
        speed(generator)
        noise(generator, arguments.samples)
        halfway(generator, arguments.samples)
        for file in FILES.split() if arguments.data else ():
            forecasts(arguments.data / f"{file}.csv")
