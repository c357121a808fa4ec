"""Print, as JSON, what each kind of vector code gives on this CPU at the points on standard input."""

import json
import sys

import numpy as np

import spillover
from demcmc.mixture.em import first_mixture, log_densities, refit
from demcmc.parallel.team import Team
from spillover.data.table import Table

MODELS = {
    "normal zones": ("zones", {}),
    "vine": ("zones", {"margins": "t", "copula": ["student", "clayton", "gumbel"]}),
    "adc": ("adc", {"errors": "t"}),
    "eccc": ("eccc", {"correlation": "dcc"}),
    "egarch": ("egarch", {}),
    "closed bekk": ("bekk", {"asymmetric": True}),
}


def model_of(label):
    name, options = MODELS[label]
    values = np.random.default_rng(0).standard_normal((301, 3))
    values[::9, 1] = np.nan if "closed" in label else 0.5
    return spillover.make_model(name, Table(values, tuple("abc")), **options)


def densities(model, xs):
    """By each row alone, with one gradient; and in a full batch, whose bits must equal a batch of one's."""
    alone, slopes = [model.log_density(x, *model.args) for x in xs], np.zeros(xs.shape[1])
    model.gradient(xs[0], slopes, *model.args)
    alone += list(slopes / np.abs(slopes).max())
    if model.batch_density is None:
        return alone
    full, single = np.zeros((2, len(xs)))
    model.batch_density(xs, full, *model.args)
    for i in range(len(xs)):
        model.batch_density(xs[i : i + 1], single[i : i + 1], *model.args)
    np.testing.assert_array_equal(single, full)
    return [*alone, *full]


def fitted_mixture():
    rng, d = np.random.default_rng(0), 19
    states = rng.standard_normal((4, 500, d))
    q = refit(
        first_mixture(np.zeros(d), np.ones(d)),
        states,
        np.ones((4, 500)),
        lambda rows: Team().ordered_sum(rows, 4),
        4000,
        rng,
    )
    return log_densities(q, states[0, :20]).tolist()


def measure(points):
    return {label: densities(model_of(label), np.array(xs)) for label, xs in points.items()} | {
        "mixture": fitted_mixture()
    }


if __name__ == "__main__":
    print(json.dumps(measure(json.load(sys.stdin))))
