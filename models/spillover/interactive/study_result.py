"""A study, as `spillover.fit` returns it."""

import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from demcmc.errors import InputError
from demcmc.execution.results import HeldResult
from demcmc.studies import findings
from demcmc.summary import study_estimates
from spillover.analysis.studies.reading import Study
from spillover.data.log import count
from spillover.interactive.display import Shown, Summary
from spillover.interactive.fit_result import PLOTS, FitResult, estimates_frame, settings_line
from spillover.interactive.result import Origin, Result


class StudyResult(Result):
    """Fits to windows, periods or variants. Each analysis is a method, whose rows start with those labels."""

    def __init__(self, path: str | Path | HeldResult, origin: Origin | None = None) -> None:
        held = path if isinstance(path, HeldResult) else HeldResult(path)
        self._study = study = Study(held.path)
        weakref.finalize(self, study.close)
        table = study.table(next(iter(study.variants)))
        super().__init__(held, study, table, study.job, origin or Origin())
        if table.dates is None and "window" in study.dims:  # warnings then name the windows as the tables do
            own = self._labels.days(pd.Index([entry.labels["window"] for entry in study.entries]))
            study.entries = [
                replace(e, shown={"window": label}) for e, label in zip(study.entries, own, strict=True)
            ]

    @property
    def converged(self) -> bool:
        """Whether every fit has."""
        return self._study.status == "converged"

    @property
    def warnings(self) -> list[str]:
        """What looks wrong with the data, the models or the runs."""
        own = [*(self._origin.warnings or ()), *findings.model_warnings(self._study), *self._study.cautions]
        return list(dict.fromkeys(own))

    @property
    def fits(self) -> pd.DataFrame:
        """A row for each fit: its status, draws a chain, worst R-hat and least ESS."""
        rows = [
            e.labels | {"status": e.status} | {key: e.facts.get(key) for key in ("draws", "rhat", "ess")}
            for e in self._study.entries
        ]
        return self._labels.relabel(pd.DataFrame(rows).set_index(list(self._study.dims)))

    def summary(self) -> pd.DataFrame:
        """A row for each parameter of each fit that has draws."""
        study = self._study
        parts = {
            tuple(e.labels.values()): estimates_frame(study_estimates(study, e))
            for e in study.entries
            if e.has_draws
        }
        if not parts:
            raise InputError(f"{self.path} holds no fit with draws yet.")
        return self._labels.relabel(pd.concat(parts, names=list(study.dims)))

    def fit(self, **labels: Any) -> FitResult:
        """One of the fits, named by its `window` (the last day), `period` and `variant`."""
        if "window" in labels and not isinstance(labels["window"], str):
            windows = self._study.coords.get("window", [])
            own = dict(zip(self._labels.days(pd.Index(windows)), windows, strict=True))
            labels["window"] = own.get(labels["window"], labels["window"])
        entry = self._study.entry(**labels)
        self._study.save(entry, (file := HeldResult()).path)
        is_whole = self._study.table(entry).names == self._table.names and len(self._study.variants) == 1
        own_labels = self._labels.rows(entry.rows or slice(None)) if is_whole else None
        return FitResult(file, replace(self._origin, labels=own_labels, files=(), warnings=None, name=""))

    def total(self, horizon: int = 10, *, statistic: str | None = None, **options: Any) -> pd.DataFrame:
        """The spillover index of each fit, in percent, with its band: the total of `spillovers`."""
        return self.spillovers(horizon, quantity="total", statistic=statistic, **options)

    def compare(self, *, held_out: Any = None, quantity: str | None = None, **options: Any) -> pd.DataFrame:
        """The variants, the best first. The other keywords are those of `spillover.compare`."""
        return self._compared(self._study, held_out, quantity, options)

    def plot(self, quantity: str = "total", *, ax: Any = None, least_squares: bool = False, **options: Any) -> Any:
        """Draw the spillover index along the study, and return matplotlib's axes.

        `quantity` may also be "net", "to_others" or "from_others". For a `var`, `least_squares` adds that curve.
        The other keywords go to `spillovers`.
        """
        from spillover.interactive import plots

        quantity = {"index": "total", "to": "to_others", "from": "from_others"}.get(quantity, quantity)
        if quantity in PLOTS[:-4]:
            raise InputError(
                f'"{quantity}" is a plot of one fit: study.fit(...).plot("{quantity}"). '
                'A study draws "total", "net", "to_others" or "from_others".'
            )
        frame = self.spillovers(quantity=quantity, statistic="beside" if least_squares else "all", **options)
        if "lower" not in frame.columns.get_level_values(0):
            raise InputError(f'{quantity} has no band to draw. Try "total", "net", "to_others" or "from_others".')
        if frame.index.nlevels > 1:
            frame = frame.unstack(list(range(1, frame.index.nlevels)), sort=False)
        names = [
            (key, quantity) if isinstance(key, str) else (key[0], ", ".join(map(str, key[1:]))) for key in frame
        ]
        title = "Spillover index" if quantity == "total" else f"Spillovers: {quantity.replace('_', ' ')}"
        return plots.bands(frame.set_axis(pd.MultiIndex.from_tuples(names), axis=1), title, "Percent", ax)

    def _describe(self) -> Summary:
        study, model = self._study, self.job["model"]
        sizes = " × ".join(count(len(labels), dim) for dim, labels in study.coords.items())
        title = f"Study of {sizes}: {model.get('name', 'models')} of {self._table.description}"
        fits = self.fits.dropna(axis=1, how="all")
        shown = Shown("The fits" if len(fits) <= 10 else "The last fits", fits.tail(10), "{:,.4g}")
        methods = ["plot", "total", "spillovers"] if len(self._table.names) > 1 else []
        methods += ["summary", *["compare"] * ("variant" in study.dims), "report"]
        hint = f"Next: {', '.join(f'.{method}()' for method in methods)}."
        facts = [line for line in (settings_line(model), findings.verdict(study)) if line]
        return Summary(title, facts, self.warnings, [shown], hint)
