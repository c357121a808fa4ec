"""What a fit and a study have in common: every analysis as a method, the report and the job file."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from demcmc.errors import InputError, warn_user
from demcmc.execution.results import HeldResult
from demcmc.running.progress import Style, working
from spillover.analysis.answers import require_count
from spillover.analysis.catalogue import ANALYSES, find_analysis
from spillover.analysis.comparison.compare import compare
from spillover.analysis.risk.backtest import backtest
from spillover.analysis.risk.held_out import read_later
from spillover.analysis.studies.reading import one_of_each
from spillover.data.log import DataWarning
from spillover.data.table import Table
from spillover.interactive import jobs
from spillover.interactive.display import Summary
from spillover.interactive.frames import as_frame
from spillover.interactive.labels import Labels
from spillover.report import latex

Method = Callable[..., pd.DataFrame]
_REMEMBERED = 8  # answers
_MOST_DIGITS = 30
_GIVEN = "_given_parameters"
_ABOUT_TABLES = """

Returns a DataFrame with days and receivers in rows. `quantity` names one of those in its `attrs["quantities"]`.
`statistic` is "mean", "median", "lower", "upper" or "all". For a `var`, "least_squares" gives that figure, and
"beside" all of them with it."""


@dataclass(frozen=True)
class Origin:
    """What `spillover.fit` knows beyond the result file."""

    labels: Labels | None = None
    files: Sequence[Path] = ()
    warnings: Sequence[str] | None = None  # of the data and of the run
    style: Style = "auto"
    name: str = ""  # of the model, as the user wrote it
    said: Sequence[str] = ()  # further warnings that the call has given


class Result(ABC):
    """A result file with its analyses. Any function that takes a result's path takes this too."""

    if TYPE_CHECKING:  # each analysis becomes a method below

        def __getattr__(self, name: str) -> Method: ...

    def __init__(
        self, file: HeldResult, subject: Any, table: Table, job: Mapping[str, Any], origin: Origin
    ) -> None:
        self._file, self.job = file, job
        self._subject, self._table, self._origin = subject, table, origin
        self._labels = origin.labels or Labels(table)
        self._answers: dict[str, xr.Dataset] = {}
        self._said: set[str] = {*(origin.warnings or ()), *origin.said}

    @abstractmethod
    def _describe(self) -> Summary: ...

    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    @cached_property
    def _summary(self) -> Summary:
        with working("summarising", self._origin.style):
            return self._describe()

    @cached_property
    def _spillovers(self) -> str:
        """The analysis that gives the model's spillover table."""
        return "spillover_table" if next(one_of_each(self._subject)).dynamics else "connectedness"

    def __repr__(self) -> str:
        return self._summary.text()

    def _repr_html_(self) -> str:
        return self._summary.html()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._file, self._origin)

    @property
    def path(self) -> Path:
        """The result file; or a temporary copy of it, once another has taken its place."""
        return self._file.path

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def chosen(self) -> dict[str, Any]:
        """The keys that were left out and chosen; in a study, for all variants. `job` has all that were used."""
        choices = self.job.get("defaults", {}).get("choices", ())
        return {key: value for choice in choices for key, value in choice["keys"].items()}

    @property
    def returns(self) -> pd.DataFrame | pd.Series:
        """The data as they were fitted. Those made from prices are log returns in percent."""
        return self._labels.by_day(self._table.values.copy())

    def _answer(self, name: str, *args: Any, **options: Any) -> xr.Dataset:
        """The last few are kept, so that each quantity of one analysis does not cost the whole again."""
        plain = str | int | float | list | tuple | dict | None
        key = repr((name, args, options)) if all(isinstance(v, plain) for v in (*args, *options.values())) else ""
        if not key or key not in self._answers:
            with working(name.replace("_", " "), self._origin.style):
                answer = find_analysis(name)(self._subject, *args, **options)
            self._answers = dict(list(self._answers.items())[1 - _REMEMBERED :]) | {key: answer}
        return self._answers[key]

    def _warn(self, answer: xr.Dataset, quantity: str | None = _GIVEN) -> None:
        """Each warning once. One about a forecast's bands for known parameters waits until they are asked for."""
        for text in (*answer.attrs.get("warnings", ()), *answer.attrs.get("cautions", ())):
            is_aside = _GIVEN in text and "covariance" not in text and _GIVEN not in (quantity or "")
            if text not in self._said and not is_aside:
                self._said.add(text)
                warn_user(text)

    def _frame(self, name: str, answer: xr.Dataset, quantity: str | None, statistic: str | None) -> pd.DataFrame:
        own_rows = name == "backtest" or not {"window", "period"} & set(answer.dims)
        frame = self._labels.relabel(as_frame(name, answer, quantity, statistic), own_rows=own_rows)
        frame.attrs = copy.deepcopy(answer.attrs) | {"quantities": list(answer.data_vars)}
        if not isinstance(frame.attrs.get("last_day", {}), dict):
            frame.attrs["last_day"] = self._labels.days(pd.Index([frame.attrs["last_day"]]))[0]
        self._warn(answer, quantity)
        return frame

    def analyze(self, name: str, *args: Any, **options: Any) -> xr.Dataset:
        """All that an analysis gives, as an xarray Dataset."""
        answer = self._answer(name, *args, **options).copy(deep=True)
        self._warn(answer)
        return answer

    def spillovers(
        self, horizon: int = 10, *, quantity: str | None = None, statistic: str | None = None, **options: Any
    ) -> pd.DataFrame:
        """The spillover table in percent: receivers in rows, senders in columns, and the total in the corner.

        It shows posterior means, which add up. This is `spillover_table`; or `connectedness` for a model without
        a variance equation, such as `var`.
        """
        return getattr(self, self._spillovers)(horizon=horizon, quantity=quantity, statistic=statistic, **options)

    def _later(self, data: Any) -> Table | None:
        """Held-out days, read as the fitted ones were."""
        if data is None or isinstance(data, Table):
            return data
        table = read_later(data, list(one_of_each(self._subject)))
        for text in table.warnings:
            warn_user(text, DataWarning)
        return table

    def backtest(self, data: Any = None, *, quantity: str | None = None, **options: Any) -> pd.DataFrame:
        """Tests of value at risk and shortfall on later days: those in `data`, or those after a study's windows.

        `data` is read as the fitted data were. `quantity="value_at_risk"` gives the forecasts by day.
        """
        with working("backtesting", self._origin.style):
            return self._frame("backtest", backtest(self._subject, self._later(data), **options), quantity, None)

    def _compared(self, subjects: Any, held_out: Any, quantity: str | None, options: Any) -> pd.DataFrame:
        with working("comparing", self._origin.style):
            scores = compare(subjects, held_out=self._later(held_out), **options)
            return self._frame("compare", scores, quantity, None)

    def report(self, out: str | Path | None = None, **options: Any) -> Path:
        """Write the HTML report, by default as report.html. The keywords are those of `spillover.write_report`."""
        from spillover.report.writing import write_report

        with working("writing the report", self._origin.style):
            return write_report(self.path, out or "report.html", **options)

    def to_latex(
        self,
        table: pd.DataFrame | pd.Series | None = None,
        *,
        caption: str = "",
        digits: int = 3,
        decimals: int | None = None,
    ) -> str:
        """A table of this result, by default `summary()`, as LaTeX for booktabs, with the parameters' symbols.

        Numbers have so many significant `digits`; or so many `decimals`, which suits shares and probabilities.
        """
        if not isinstance(table, pd.DataFrame | pd.Series | None):
            raise InputError("to_latex takes a pandas table, as in fit.to_latex(fit.spillovers()).")
        require_count("digits", digits, most=_MOST_DIGITS)
        require_count("decimals", decimals or 0, 0, _MOST_DIGITS)
        frame = self.summary() if table is None else pd.DataFrame(table)
        return latex.frame_table(frame, caption or "Posterior estimates." * (table is None), digits, decimals)

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Copy the result file, which `spillover.load`, the commands and ArviZ open."""
        self._file.save(path := Path(path).expanduser(), overwrite=overwrite)
        return path

    def write_job(self, path: str | Path = "job.toml", *, overwrite: bool = False) -> Path:
        """Write the job file that repeats this with `demcmc run` or `demcmc submit`, with all that was chosen.

        It names the data's files. Data from memory are written beside it, as NAME-returns.csv.
        """
        used = [fit.family.options for fit in one_of_each(self._subject)]
        job = {**self.job, "model": jobs.spelt_out(self.job["model"], used)}
        return jobs.write_job(Path(path).expanduser(), job, self._table, self._origin.files, overwrite)


def _as_method(name: str, function: Callable[..., xr.Dataset]) -> Method:
    def method(
        self: Result, *args: Any, quantity: str | None = None, statistic: str | None = None, **options: Any
    ) -> pd.DataFrame:
        return self._frame(name, self._answer(name, *args, **options), quantity, statistic)

    own = inspect.signature(method).parameters
    _, *theirs = (each.replace(kind=own["self"].kind) for each in inspect.signature(function).parameters.values())
    arguments = [own["self"], *theirs, own["quantity"], own["statistic"]]
    vars(method)["__signature__"] = inspect.Signature(arguments, return_annotation=pd.DataFrame)
    method.__name__, method.__qualname__ = name, f"Result.{name}"
    method.__doc__ = (inspect.getdoc(function) or "") + _ABOUT_TABLES
    return method


for _name, _function in ANALYSES.items():
    setattr(Result, _name, _as_method(_name, _function))
