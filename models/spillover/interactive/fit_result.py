"""One fit, as `spillover.fit` returns it."""

import json
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from demcmc.arrays import Floats
from demcmc.diagnostics.stopping import worst
from demcmc.diagnostics.table import Diagnoses
from demcmc.errors import InputError, suggest
from demcmc.execution.results import HeldResult
from demcmc.job import keywords
from demcmc.running.progress import working
from demcmc.storage import result as storage
from demcmc.summary import FOR_PROGRAMS, LEVEL, Rows, diagnoses_of
from spillover.analysis.catalogue import find_analysis
from spillover.analysis.declaration import objection
from spillover.analysis.fit import STATISTICS, open_fit, summarise, with_draws
from spillover.analysis.network.links import link_probabilities
from spillover.analysis.network.presence import SelectionEvidence
from spillover.analysis.network.unlinked import crossing_entries
from spillover.interactive import frames
from spillover.interactive.display import Shown, Summary
from spillover.interactive.result import Origin, Result
from spillover.report.content import DRAWS
from spillover.report.flows import flow_figure
from spillover.report.graph import LEAST_PROBABILITY, graphml_path, network_of, write_graphml
from spillover.report.network import Link
from spillover.report.overview import RANKED
from spillover.report.subject import MEAN, Subject
from spillover.report.verdict import Verdict
from spillover.report.words import share_decimals, spoken_share

_MOST_RESPONDING = 20
PLOTS = ("volatility", "correlations", "responses", "network", "total", "to", "from", "net")


def settings_line(model: Mapping[str, Any]) -> str:
    return keywords({key: value for key, value in model.items() if key not in ("name", "presample") and value})


def _differences(models: list[Mapping[str, Any]]) -> list[str]:
    """A name for each [model], from the keys in which they differ."""
    keys = dict.fromkeys(key for model in models for key in model)
    differing = [key for key in keys if len({repr(model.get(key)) for model in models}) > 1]
    names = [
        ", ".join(f"{key}={model[key]}" for key in differing if model.get(key) not in (None, {}, []))
        for model in models
    ]
    return names if len(set(names) - {""}) == len(models) else [f"{i + 1}: {name}" for i, name in enumerate(names)]


def estimates_frame(rows: Rows) -> pd.DataFrame:
    frame = pd.DataFrame(rows.columns, list(rows)).drop(columns=["mcse", "rhat_plain", *FOR_PROGRAMS])
    return frame.round({"ess_bulk": 0, "ess_tail": 0}).rename_axis("parameter")


def _written_shares(answer: Any) -> pd.DataFrame:
    """The spillover table as text, with the digits that the report gives."""
    means = frames.spillover_matrix(answer)
    statistics = np.stack([frames.spillover_matrix(answer, name) for name in STATISTICS], axis=-1)
    cells = [[f"{each[0]:z.{share_decimals(each, answer)}f}" for each in row] for row in statistics]
    return pd.DataFrame(cells, means.index, means.columns).mask(means.isna(), "")


def _largest_links(subject: Subject) -> pd.DataFrame:
    chances, shares = subject.links["probability"].values, subject.table["share"].values[..., MEAN]
    rows = {subject.link_name(link): (chances[link], shares[link]) for link in subject.supported[:RANKED]}
    return pd.DataFrame(rows, ["probability", "share, %"]).T


def _ranked(answer: Any) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for role, name in (("sender", "to_others"), ("receiver", "from_others")):
        top = answer[name].sel(statistic="mean").to_series().nlargest(RANKED)
        columns |= {role: top.index, name.replace("_", " "): top.to_numpy()}
    return pd.DataFrame(columns, range(1, RANKED + 1))


class FitResult(Result):
    """A fitted model. Each analysis is a method that gives a DataFrame; `analyze` gives the whole Dataset."""

    def __init__(self, path: str | Path | HeldResult, origin: Origin | None = None) -> None:
        held = path if isinstance(path, HeldResult) else HeldResult(path)
        self._fit = fit = open_fit(held.path)
        # A fit that was taken out of a study carries the study's job, which would not repeat it.
        job = {name: table for name, table in fit.job.items() if name != "study"}
        job["model"] = json.loads(fit.attrs["description"])["model"]
        super().__init__(held, fit, fit.family.table, job, origin or Origin())

    @property
    def converged(self) -> bool:
        return self._fit.attrs["status"] == "converged"

    @cached_property
    def _verdict(self) -> Verdict:
        return Verdict(Subject(self._fit, LEVEL, DRAWS))

    @cached_property
    def warnings(self) -> list[str]:
        """What looks wrong with the data or the run, and all that qualifies a finding, as in the report."""
        with working("checking the fit", self._origin.style):
            known = self._origin.warnings
            known = [*self._verdict.data_warnings, *self._fit.cautions] if known is None else known
            return list(dict.fromkeys([*known, *self._verdict.cautions]))

    @cached_property
    def idata(self) -> Any:
        """All the draws, as `arviz.from_netcdf` gives them, with real dates along `day`."""
        with working("loading ArviZ", self._origin.style):
            found = storage.read_arviz(self.path)
        for group in ("observed_data", "log_likelihood") if self._table.dates is not None else ():
            for dim in ("day", "conditioning_day") if hasattr(found, group) else ():
                if dim in (part := found[group]).dims:
                    part.coords[dim] = part[dim].values.astype("datetime64[us]")
        return found

    @cached_property
    def _diagnoses(self) -> Diagnoses:
        with storage.Result(self.path) as file, working("diagnosing", self._origin.style):
            return diagnoses_of(file)

    @cached_property
    def _estimates(self) -> Rows:
        with storage.Result(self.path) as file:
            return Rows(self._diagnoses, file.truth)

    def summary(self) -> pd.DataFrame:
        """A row for each free parameter: mean, sd, median, 90% band, R-hat and ESS. "A[a->b]" acts from a on b.

        Under `select`, `p_nonzero` is the share of draws in which it is not 0.
        """
        fit, free = self._fit, self._fit.family.space.free
        frame = estimates_frame(self._estimates)
        if fit.family.selection:
            frame.insert(frame.columns.get_loc("rhat"), "p_nonzero", (fit.theta[..., free] != 0).mean(axis=(0, 1)))
        return frame

    @property
    def params(self) -> pd.Series:
        """The posterior mean of each free parameter."""
        return self.summary()["mean"]

    def matrix(self, name: str, statistic: str = "mean") -> pd.DataFrame:
        """A matrix of parameters, such as "A", with receivers in rows whatever the model's own convention."""
        layout, series = self._fit.family.layout, self._fit.family.series
        matrices = {key: field for key, field in layout.fields.items() if field.mask.ndim == 2}
        if name not in matrices:
            raise InputError(f'This model has no matrix "{name}". {suggest(name, matrices)}')
        thetas = self._fit.sample(20_000)
        if statistic == "mean":  # that of all draws, as in the summary, and not of those kept in memory
            thetas = thetas.mean(axis=0, keepdims=True)
            thetas[0, self._fit.family.space.free] = self.params
        field, values = matrices[name], layout.unpack(thetas)[name]
        places, sources = list(zip(np.argwhere(field.mask).tolist(), field.labels, strict=True)), series
        if name == "D":
            sources = self._table.regressor_names
        elif name in ("common", "jump_chance"):  # their labels alone name the columns
            own = {
                j: label.removesuffix(f"->{series[i]}").removeprefix(f"{series[i]}, ") for (i, j), label in places
            }
            sources, values = tuple(own[j] for j in sorted(own)), values[..., sorted(own)]
        elif any(i != j and label == f"{series[i]}->{series[j]}" for (i, j), label in places):
            values = values.mT
        return frames.table(summarise(values, {"target": series, "source": sources}, name=name), statistic)

    def draws(
        self,
        of: str | Callable[[dict[str, Floats]], Any] | None = None,
        quantity: str | None = None,
        **options: Any,
    ) -> Any:
        """Posterior draws in rows: of the parameters, of a function of them, or of an analysis' quantity.

            fit.draws()                                        # a column for each parameter
            fit.draws(lambda p: p["A"][0, 0] + p["B"][0, 0])   # p holds whole arrays, as a parameter file does
            fit.draws("spillover_table", "total")

        A single number gives a Series. `draws=` sets how many.
        """
        fit = self._fit
        if isinstance(of, str):
            return self._analysis_draws(of, quantity, options)
        thetas = fit.sample(options.pop("draws", 4000))
        if options or quantity or not (of is None or callable(of)):
            raise InputError("draws takes a function of the parameters, or an analysis' name with its options.")
        index, layout = pd.RangeIndex(len(thetas), name="draw"), fit.family.layout
        if of is None:
            return pd.DataFrame(thetas, index, layout.labels).iloc[:, fit.family.space.free]
        values = [of(layout.unpack(theta)) for theta in thetas]
        if isinstance(values[0], Mapping | pd.Series):
            return pd.DataFrame(values, index).astype(float)
        if not (shape := np.shape(values[0])):
            return pd.Series(values, index, float)
        columns = pd.MultiIndex.from_product(map(range, shape)) if len(shape) > 1 else None
        return pd.DataFrame(np.reshape(values, (len(values), -1)), index, columns, float)

    def _analysis_draws(self, name: str, quantity: str | None, options: Mapping[str, Any]) -> Any:
        name = self._spillovers if name == "spillovers" else name
        with working(name.replace("_", " "), self._origin.style):
            _, found = with_draws(lambda: find_analysis(name)(self._fit, **options))
        if (quantity := quantity or next(iter(found), "")) not in found:
            offer = f"draws of {', '.join(found)}. Name one of those" if found else "no draws to give"
            raise InputError(f"{name} has {offer}.")
        array = found[quantity].transpose("draw", "target", ..., missing_dims="ignore")
        index = pd.RangeIndex(len(array), name="draw")
        if array.ndim == 1:
            return pd.Series(array.values, index, name=quantity)
        entries = frames.index_of(array, list(array.dims[1:]))
        return self._labels.relabel(pd.DataFrame(array.values.reshape(len(array), -1).T, entries, index)).T

    @property
    def volatility(self) -> pd.DataFrame | pd.Series:
        """Each day's conditional standard deviation: the posterior median, on the data's own index.

        The first rows are NaN where the mean's lags use them up. `volatilities(statistic="all")` has the bands.
        """
        medians = self._answer("volatilities")["volatility"].sel(statistic="median").values
        return self._labels.by_day(self._padded(medians))

    @property
    def residuals(self) -> pd.DataFrame | pd.Series:
        """The returns less their conditional mean, at the posterior mean."""
        return self._labels.by_day(self._padded(self._fit.family.margins(self._fit.centre)[0]))

    def _padded(self, values: Floats) -> Floats:
        return np.concatenate([np.full((self._table.days - len(values), *values.shape[1:]), np.nan), values])

    def _daily_matrices(self, name: str, quantity: str, first_diagonal: int) -> pd.DataFrame:
        means, series = self._answer(name)[quantity].sel(statistic="mean").values, self._labels.series
        matrices = np.ones((len(means), len(series), len(series)))
        i, j = np.triu_indices(len(series), first_diagonal)
        matrices[:, i, j] = matrices[:, j, i] = means
        index = pd.MultiIndex.from_product([self._labels.index, series])
        return pd.DataFrame(self._padded(matrices).reshape(len(index), -1), index, series)

    @property
    def covariance(self) -> pd.DataFrame:
        """The posterior mean of each day's covariance matrix, laid out as pandas' `rolling().cov()`."""
        return self._daily_matrices("conditional_covariances", "covariance", 0)

    @property
    def correlation(self) -> pd.DataFrame:
        """Likewise each day's correlation matrix. `conditional_correlations()` has a column for each pair."""
        return self._daily_matrices("conditional_correlations", "correlation", 1)

    def network(self, *, horizon: int = 10, least_probability: float = LEAST_PROBABILITY) -> nx.DiGraph:
        """The network as a directed graph of networkx, as `spillover.network` describes it."""
        with working("weighing the links", self._origin.style):
            return network_of(self._verdict.subject, horizon, least_probability)

    def to_graphml(self, path: str | Path = "network.graphml", **options: Any) -> Path:
        """Write the `network`, which takes the keywords, for Gephi, Cytoscape or igraph."""
        path = graphml_path(path)
        return write_graphml(self.network(**options), path)

    def compare(
        self, *others: Any, held_out: Any = None, quantity: str | None = None, names: Any = None, **options: Any
    ) -> pd.DataFrame:
        """This fit and others of the same data, the best first. `names` labels them, this one first.

        By default each has the name under which its model was asked for, or else the keys that tell them apart.
        The other keywords are those of `spillover.compare`.
        """
        rivals = [each for other in others for each in (other if isinstance(other, list | tuple) else [other])]
        fits = [self._fit, *map(open_fit, rivals)]
        if names is None:
            names = [each._origin.name if isinstance(each, Result) else "" for each in (self, *rivals)]
            if len(set(names) - {""}) < len(fits):
                names = _differences([fit.job.get("model", {}) for fit in fits])
        if len(set(names)) != len(fits) or len(names) != len(fits):
            raise InputError(f"Give {len(fits)} different names, one for each fit.")
        return self._compared(dict(zip(names, fits, strict=True)), held_out, quantity, options)

    def plot(self, kind: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw "volatility", "correlations", "responses" or "network", and return matplotlib's axes.

        "total", "to", "from" and "net" are connectedness by day, with a panel for each of `series`. The default is
        "volatility", and for tvp-var "total".

        Lines are posterior medians, in their credible bands. "responses" takes and returns one axes a series. The
        keywords go to the analysis, as `horizon` and `level` do. For a `var` the network is that of net flows, and
        `least_squares=True` adds those figures to it and to the responses.
        """
        is_time_varying = self._fit.family.is_time_varying
        kind = kind or ("total" if is_time_varying else "volatility")
        kind = {"volatilities": "volatility", "correlation": "correlations", "links": "network"}.get(kind, kind)
        if kind not in PLOTS:
            raise InputError(f'There is no plot "{kind}". {suggest(str(kind), PLOTS)}')
        from spillover.interactive import plots

        if kind in PLOTS[-4:]:
            series, by_day = options.pop("series", None), {} if is_time_varying else {"daily": True}
            self._warn(found := self._answer("connectedness", **by_day | options))
            return plots.through_time(found, kind, series, ax)
        if kind in ("network", "responses") and not self._fit.dynamics:
            return self._plot_of_the_mean(kind, ax, **options)
        if kind == "network":
            return plots.network(self._fit.series, *self._network(options), ax)
        if kind == "responses":
            if self._verdict.subject.is_wide:
                options.setdefault("series", list(self._verdict.subject.drawn.values()))
            return plots.responses(self.impulse_responses(statistic="all", **options), ax)
        if kind == "correlations":
            frame = self.conditional_correlations(statistic="all", **options)
            return plots.bands(frame, "Conditional correlations", "", ax)
        frame = self.volatilities(statistic="all", **options)
        return plots.bands(frame, "Conditional volatility", "Standard deviation", ax)

    def _plot_of_the_mean(
        self,
        kind: str,
        ax: Any,
        *,
        least_squares: bool = False,
        by: str | None = None,
        series: Any = None,
        **options: Any,
    ) -> Any:
        """The network is `by` "series" or "group". The responses are of, and to, the `series`."""
        from spillover.interactive import plots

        if kind == "network":
            return plots.flows(
                flow_figure(self._answer("connectedness", **options), by, least_squares=least_squares), ax
            )
        shown = [str(name) for name in np.ravel(self._fit.series if series is None else series)]
        for name in set(shown) - set(self._fit.series):
            raise InputError(f'There is no series "{name}". {suggest(name, self._fit.series)}')
        if len(shown) > _MOST_RESPONDING:
            raise InputError(f"Name up to {_MOST_RESPONDING} series, as in series={shown[:2]}.")
        found = self._answer("mean_responses", **options).sel(source=shown, target=shown)
        frame = self._frame("mean_responses", found, "response", "beside" if least_squares else "all")
        return plots.responses(frame, ax, of_variances=False)

    def _network(self, options: Mapping[str, Any]) -> tuple[dict[Link, float], list[Link]]:
        """The shares of the links that the report supports, and the other links that are likelier than not."""
        shares = self.spillover_table(quantity="share", statistic="mean", **options).to_numpy()
        with working("weighing the links", self._origin.style):
            found, supported = self._verdict.subject.evidence, self._verdict.subject.supported
        sure = {(j, i): shares[i, j] for j, i in supported}
        has_chances = isinstance(found, SelectionEvidence) and not found.cannot_tell
        likely = (
            np.argwhere(link_probabilities(self._fit.family, self._fit.networks)[0].T > 0.5) if has_chances else ()
        )
        return sure, [(j, i) for j, i in likely if (j, i) not in sure]

    def _describe(self) -> Summary:
        family, (rhat, ess), tables = self._fit.family, worst(self._diagnoses), []
        state = "Converged" if self.converged else "NOT CONVERGED"
        run = f"{state}: {len(self._diagnoses):,} parameters, worst R-hat {rhat:.3f}, least ESS {ess:,.0f}."
        facts = [
            settings_line(self.job["model"]),
            "Exact draws." if self.converged and self._fit.attrs["is_exact"] else run,
            *self._verdict.findings,
        ]
        has_links, name = bool(crossing_entries(family)), self._spillovers
        is_wide = (subject := self._verdict.subject).is_wide
        if has_links and family.selection and is_wide:
            tables += [Shown("The largest supported links", _largest_links(subject), "{:.2f}")] * bool(
                subject.supported
            )
        elif has_links and family.selection:
            links = pd.DataFrame(
                link_probabilities(self._fit.family, self._fit.networks)[0], family.series, family.series
            )
            tables.append(Shown("Probability of a link from column to row", links, "{:.2f}"))
        elif has_links:
            facts.append("Every link is taken to exist, so a share above 0 is no evidence.")
        if (has_links or not self._fit.dynamics) and not objection(find_analysis(name), family):
            found = subject.table if self._fit.dynamics else self._answer(name)
            if np.isfinite(theirs := found.get("total_least_squares", np.nan)):
                ours = spoken_share(found["total"].values, found)
                facts.append(f"The total connectedness is {ours}. Least squares gives {float(theirs):.1f}%.")
            if is_wide:
                tables.append(
                    Shown("The strongest senders and receivers, % over 10 steps", _ranked(found), "{:.1f}")
                )
            else:
                hidden = [frames.NET] * bool(self._fit.dynamics and not subject.shows_balance)
                tables.append(
                    Shown(
                        "Spillovers from column to row, % over 10 steps", _written_shares(found).drop(index=hidden)
                    )
                )
        else:
            tables.append(Shown("Estimates", self.summary()[["mean", "sd", "q5", "q95"]]))
        methods = ["summary", "plot", *["spillovers"] * (tables[-1].caption != "Estimates")]
        methods += [*["links"] * bool(family.selection), "forecast", "report"]
        hint = f"Next: {', '.join(f'.{method}()' for method in methods)}."
        title = family.name if self._origin.name in ("", family.name) else f"{self._origin.name} ({family.name})"
        return Summary(f"{title} of {family.table.description}", facts, self.warnings, tables, hint)
