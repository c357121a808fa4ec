"""What a fit and a study have in common: every analysis as a method, the report and the job file."""

import copy
import inspect
import math
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from demcmc.errors import InputError, suggest, warn_user
from demcmc.running.progress import Style, working
from spillover.analysis.catalogue import ANALYSES
from spillover.analysis.comparison.bridge_fit import evidence
from spillover.analysis.risk.forecast import forecast
from spillover.analysis.risk.portfolio import hedging
from spillover.data.load import read_table
from spillover.data.table import Table
from spillover.interactive import jobs
from spillover.interactive.defaults import Choice
from spillover.interactive.display import Summary
from spillover.interactive.frames import as_frame
from spillover.interactive.labels import Labels
from spillover.report import latex
from spillover.studies.backtest import backtest
from spillover.studies.comparison import compare
from spillover.studies.stacking import over_study

Method = Callable[..., pd.DataFrame]
_OTHERS: tuple[Callable[..., xr.Dataset], ...] = (forecast, hedging, evidence)
FUNCTIONS = {function.__name__: function for function in (*ANALYSES.values(), *_OTHERS)}
_REMEMBERED = 8  # answers
_GIVEN = "_given_parameters"
_DECIMALS: dict[Any, int] = {"rhat": 3, "ess": 0, "ess_bulk": 0, "ess_tail": 0}  # whatever the other columns have
_ABOUT_TABLES = """

Returns a DataFrame with days and receivers in rows. `quantity` names one of those in its `attrs["quantities"]`.
`statistic` is "mean", "median", "lower", "upper" or "all"."""


@dataclass(frozen=True)
class Origin:
    """What `spillover.fit` knows beyond the result file."""

    labels: Labels | None = None
    files: Sequence[Path] = ()
    choices: Sequence[Choice] = ()
    warnings: Sequence[str] | None = None  # of the data and of the run
    style: Style = "auto"
    name: str = ""  # of the model, as the user wrote it


class Result(ABC):
    """A result file with its analyses. Any function that takes a result's path takes this too."""

    # Each analysis in the catalogue becomes a method below. These lines are for editors, which do not run that.
    admissible_region: Method
    arch_weights: Method
    asymmetry: Method
    conditional_correlations: Method
    conditional_covariances: Method
    connectedness: Method
    constant_correlation_test: Method
    correlations: Method
    covariance_responses: Method
    evidence: Method
    forecast: Method
    fourth_moments: Method
    half_lives: Method
    heat_wave: Method
    hedging: Method
    identification: Method
    impulse_responses: Method
    koutmos_booth_test: Method
    links: Method
    moment_tests: Method
    news_impact: Method
    outlasting: Method
    persistence: Method
    predictive_checks: Method
    prior_sensitivity: Method
    residual_checks: Method
    spillover_table: Method
    spillover_test: Method
    squared_correlations: Method
    tail_dependence: Method
    value_at_risk: Method
    volatilities: Method

    def __init__(self, path: Path, subject: Any, table: Table, job: Mapping[str, Any], origin: Origin) -> None:
        self.path, self.job = path, job
        self._subject, self._table, self._origin = subject, table, origin
        self._labels = origin.labels or Labels(table)
        self._answers: dict[str, xr.Dataset] = {}
        self._said: set[str] = set(origin.warnings or ())

    @abstractmethod
    def _describe(self) -> Summary: ...

    @property
    @abstractmethod
    def _has_variances(self) -> bool:
        """Whether the model has a variance equation."""

    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    @cached_property
    def _summary(self) -> Summary:
        with working("summarising", self._origin.style):
            return self._describe()

    def __repr__(self) -> str:
        return self._summary.text()

    def _repr_html_(self) -> str:
        return self._summary.html()

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def chosen(self) -> dict[str, Any]:
        """The keys of [model] that `spillover.fit` chose. `job["model"]` has all that were used."""
        return {key: value for choice in self._origin.choices for key, value in choice.keys.items()}

    @property
    def returns(self) -> pd.DataFrame | pd.Series:
        """The data as they were fitted. Those made from prices are log returns in percent."""
        return self._labels.by_day(self._table.values.copy())

    def _answer(self, name: str, *args: Any, **options: Any) -> xr.Dataset:
        """The last few are kept, so that each quantity of one analysis does not cost the whole again."""
        if name not in FUNCTIONS:
            raise InputError(f'There is no analysis "{name}". {suggest(name, FUNCTIONS)}')
        known = list(inspect.signature(FUNCTIONS[name]).parameters)[1:]
        for key in options.keys() & known[: len(args)]:
            raise InputError(f"{name} was given {key} twice.")
        options = dict(zip(known, args, strict=False)) | options
        for key in options.keys() - known:
            raise InputError(f"{name} has no use for {key}. It takes {', '.join(known) or 'no option'}.")
        if len(args) > len(known):
            raise InputError(f"{name} takes {', '.join(known) or 'no option'}, and was given {len(args)}.")
        if hasattr(options.get("day"), "isoformat"):
            options["day"] = options["day"].isoformat()[:10]
        is_plain = all(
            isinstance(value, str | int | float | list | tuple | dict | None) for value in options.values()
        )
        if not is_plain or (key := repr((name, options))) not in self._answers:
            with working(name.replace("_", " "), self._origin.style):
                answer = over_study(FUNCTIONS[name])(self._subject, **options)
            if not is_plain:
                return answer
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
        frame = as_frame(name, answer, quantity, statistic)
        frame = self._labels.relabel(
            frame, own_rows=name == "backtest" or not {"window", "period"} & set(answer.dims)
        )
        frame.attrs = copy.deepcopy(answer.attrs) | {"quantities": list(answer.data_vars)}
        if not isinstance(frame.attrs.get("last_day", {}), dict):
            frame.attrs["last_day"] = self._labels.days(pd.Index([frame.attrs["last_day"]]))[0]
        self._warn(answer, quantity)
        return frame

    def analyze(self, name: str, *args: Any, **options: Any) -> xr.Dataset:
        """All that an analysis gives, as an xarray Dataset whose days and windows are real dates."""
        answer = self._answer(name.replace("-", "_"), *args, **options).copy(deep=True)
        self._warn(answer)
        dates = {answer[key].dims[0]: answer[key].values for key in ("date", "window_date") if key in answer.coords}
        return answer.drop_vars(["date", "window_date"], errors="ignore").assign_coords(dates)

    def spillovers(
        self, horizon: int = 10, *, quantity: str | None = None, statistic: str | None = None, **options: Any
    ) -> pd.DataFrame:
        """The spillover table in percent: receivers in rows, senders in columns, and the total in the corner.

        It shows posterior means, which add up. This is `spillover_table`; or `connectedness` for a model without
        a variance equation, such as `var`.
        """
        name = "spillover_table" if self._has_variances else "connectedness"
        return self._frame(name, self._answer(name, horizon=horizon, **options), quantity, statistic)

    def _later(self, data: Any) -> Table | None:
        """Held-out days, read as the fitted ones were."""
        if data is None or isinstance(data, Table):
            return data
        keys = {k: v for k, v in (self.job.get("data") or {}).items() if k not in ("path", "files", "end")}
        return read_table(data, regressors=self._table.regressor_names, **keys)

    def backtest(self, data: Any = None, *, quantity: str | None = None, **options: Any) -> pd.DataFrame:
        """Tests of value at risk and shortfall on later days: those in `data`, or those after a study's windows.

        `data` is read as the fitted data were. `quantity="value_at_risk"` gives the forecasts by day.
        """
        with working("backtesting", self._origin.style):
            return self._frame("backtest", backtest(self._subject, self._later(data), **options), quantity, None)

    def _compared(self, subjects: Any, held_out: Any, quantity: str | None, options: Any) -> pd.DataFrame:
        with working("comparing", self._origin.style):
            return self._frame(
                "compare", compare(subjects, held_out=self._later(held_out), **options), quantity, None
            )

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
        frame = self.summary() if table is None else pd.DataFrame(table)
        places = [_DECIMALS.get(column, decimals) for column in frame.columns]
        frame = frame.astype(object)
        for i, own in enumerate(places):
            if own is not None:
                frame.isetitem(i, [_fixed(value, own) for value in frame.iloc[:, i]])
        return latex.frame_table(frame, caption or "Posterior estimates." * (table is None), digits)

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Copy the result file, which `spillover.load`, the commands and ArviZ open."""
        path = Path(path).expanduser()
        if path.exists() and path.samefile(self.path):
            return path
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Pass overwrite=True to replace it.")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            return Path(shutil.copyfile(self.path, path))
        except OSError as failure:
            raise InputError(f"Cannot write {path}: {failure.strerror}.") from None

    def write_job(self, path: str | Path = "job.toml", *, overwrite: bool = False) -> Path:
        """Write the job file that repeats this with `demcmc run` or `demcmc submit`, with all that was chosen.

        It names the data's files. Data from memory are written beside it, as NAME-returns.csv.
        """
        return jobs.write_job(Path(path).expanduser(), self.job, self._table, self._origin.files, overwrite)


def _fixed(value: Any, decimals: int) -> Any:
    """A finite float as text, and anything else as it is."""
    if not isinstance(value, float) or not math.isfinite(value):
        return value
    return f"{value:z,.{decimals}f}".replace("-", "−")


def _as_method(name: str, function: Callable[..., xr.Dataset]) -> Method:
    def method(
        self: Result, *args: Any, quantity: str | None = None, statistic: str | None = None, **options: Any
    ) -> pd.DataFrame:
        return self._frame(name, self._answer(name, *args, **options), quantity, statistic)

    own = inspect.signature(method).parameters
    theirs = list(inspect.signature(function).parameters.values())[1:]
    arguments = [
        own["self"],
        *(each.replace(kind=own["self"].kind) for each in theirs),
        own["quantity"],
        own["statistic"],
    ]
    vars(method)["__signature__"] = inspect.Signature(arguments, return_annotation=pd.DataFrame)
    method.__name__, method.__qualname__ = name, f"Result.{name}"
    method.__doc__ = (inspect.getdoc(function) or "") + _ABOUT_TABLES
    return method


for _name, _function in FUNCTIONS.items():
    setattr(Result, _name, _as_method(_name, _function))
