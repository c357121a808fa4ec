"""Seeded files in mixed layouts, date spellings and gaps, each with the table that it truly holds."""

import csv
import io
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

NAMES = ["DAX", "S&P 500", "10 year", "Gold", "Lo 30", "Hi 30", "EUR/USD", "rv_a", "Total Return", "7203", "9984"]
DAYS = [
    "%Y-%m-%d",
    "%Y%m%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%-m/%-d/%Y",
    "%d/%m/%y",
    "%-m/%-d/%y",
    "%y-%m-%d",
]
DAYS += [
    "%d-%b-%y",
    "%b %d, %Y",
    "%d%b%Y",
    "%Y-%m-%d 00:00:00",
    "%Y,%m,%d",
    "1899-12-30",
    "1960-01-01",
    "1970-01-01",
]
MONTHS = ["%Y-%m", "%Y%m", "%YM%m", "%b-%y", "%B %Y", "%m/%Y", "%Y,%m"]
BESIDE_BARS = ["Open", "High", "Low", "Last", "Prev Close", "Close_Ret", "Close Change %", "Close (t-1)", "Volume"]


class Case(NamedTuple):
    text: str
    keys: dict[str, Any]
    truth: pd.DataFrame  # with a RangeIndex if the file has no dates


class _Writer:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.layout = self.pick(
            "wide", "wide", "wide", "long", "undated", "undated", "long", "bars", "calendars", "across"
        )
        self.kind = "prices" if self.layout == "bars" else self.pick("returns", "prices", "levels", "variances")
        self.separator = self.pick(",", ",", ";", "\t")
        self.decimal = "." if self.separator == "," else self.pick(".", ",")
        self.marker = self.pick("", "", "NA", "…", ".", "#N/A", ":")
        self.step = self.pick("B", "B", "D", "W-FRI", "MS", "MS", "ME", "QS")
        self.spelling = self.pick(*DAYS, *MONTHS * 2 * (self.step in ("MS", "QS")))
        self.digits = self.pick(2, 3, 5)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def sometimes(self, chance=0.25):
        return self.rng.random() < chance

    def frame(self):
        rng, width = self.rng, 1 if self.layout == "bars" else self.rng.integers(1, 6)
        rows = self.pick(12, 25, 40, 70, 130, *[450] * (self.step in ("B", "D")))
        index = pd.date_range(
            end=pd.Timestamp("2005") + pd.Timedelta(days=rng.integers(7000)), periods=rows, freq=self.step
        )
        index = index[rng.random(rows) >= self.pick(0, 0, 0.05)]
        shocks = rng.standard_normal((len(index), width))
        values = {
            "returns": shocks,
            "prices": self.pick(30, 100, 2000, 40_000) * np.exp(0.01 * shocks.cumsum(axis=0)),
            "levels": self.pick(0, 3) + 0.2 * shocks.cumsum(axis=0),
            "variances": 0.1 + np.exp(shocks),
        }[self.kind].round(self.digits)
        values[1:-1][rng.random(values[1:-1].shape) < self.pick(0, 0, 0.05)] = np.nan
        if self.sometimes(0.4):  # most series start late or end early
            values[self.pick(slice(len(index) // 3), slice(-len(index) // 3, None)), 1:] = np.nan
        return pd.DataFrame(values, index, rng.permutation(NAMES)[:width].tolist())

    def cells(self, values):
        return [self.marker if np.isnan(x) else f"{x:.{self.digits}f}".replace(".", self.decimal) for x in values]

    def date(self, day):
        return (
            day.strftime(self.spelling).split(",")
            if self.spelling.startswith("%Y,")
            else [
                day.strftime(self.spelling)
                if "%" in self.spelling
                else str((day - pd.Timestamp(self.spelling)).days)
            ]
        )

    @property
    def heading(self):
        return {"%Y,%m": ["Year", "Month"], "%Y,%m,%d": ["Year", "Month", "Day"]}.get(self.spelling, ["Date"])

    def wide(self, frame):
        rows = [[*self.date(day), *self.cells(row)] for day, row in zip(frame.index, frame.to_numpy(), strict=True)]
        rows = [[*self.heading, *frame], *rows[:: self.pick(1, 1, -1)]]
        if self.sometimes():
            return [["", *rows[0]], *([str(i), *row] for i, row in enumerate(rows[1:]))]
        return self.with_summary(rows, frame, len(self.heading))

    def undated(self, frame):
        rows = [list(frame), *map(self.cells, frame.to_numpy())]
        if label := self.pick("", "", "{}", "slot {}"):
            rows = [[label.format(i) if i else "obs", *row] for i, row in enumerate(rows)]
            return self.with_summary(rows, frame, 1)
        return rows[self.sometimes(0.4) :]

    def with_summary(self, rows, frame, labels):
        for label in self.pick(*[[]] * 12, ["Summary"], ["Total"], ["Mean", "Max"], ["Average 2020"]):
            rows.insert(self.pick(1, len(rows)), [label, *[""] * (labels - 1), *self.cells(frame.mean())])
        return rows

    def long(self, frame):
        rows = [
            [*self.date(day), name, *self.cells([x])] for name in frame for day, x in frame[name].dropna().items()
        ]
        return [[*self.heading, "Ticker", "Value"], *self.pick(rows, self.rng.permutation(rows).tolist())]

    def bars(self, frame):
        close = frame.iloc[:, 0]
        others = {name: close * (1 + self.rng.random(len(close)) / 100) for name in BESIDE_BARS}
        others |= {name: close.diff() for name in others if "Ret" in name or "%" in name}
        others |= {name: close.shift() for name in others if "Prev" in name or "t-1" in name}
        bars = pd.DataFrame({name: others[name] for name in others if name == "Open" or self.sometimes()})
        bars["Close"] = close
        return self.wide(bars[self.rng.permutation(bars.columns)])

    def calendars(self, frame):
        own = [
            [
                ["Date", name],
                *([" ".join(self.date(day)), *self.cells([x])] for day, x in frame[name].dropna().items()),
            ]
            for name in frame
        ]
        own = [rows + [["", ""]] * (len(frame) + 1 - len(rows)) for rows in own]
        return [[cell for pair in row for cell in pair] for row in zip(*own, strict=True)]

    def across(self, frame):
        years = [str(2021 - len(frame) + i) for i in range(len(frame))]
        periods = years if len(frame) < 100 and self.sometimes() else [" ".join(self.date(d)) for d in frame.index]
        return [["Series", *periods], *([name, *self.cells(frame[name])] for name in frame)]

    def text(self, rows):
        if self.layout in ("wide", "undated") and rows[0][-1] in NAMES and self.sometimes(0.15):
            rows = [[*row, "checked" if i else "Status"] for i, row in enumerate(rows)]
        width = len(rows[0])
        count = self.pick([str(len(rows) - 1)], [str(len(rows)), str(width)])
        above = self.pick(
            [],
            [],
            [],
            [count],
            [["Rows:", "9"], []],
            [["Closing values"], []],
            [["Source: a vendor"], ["Updated daily"], []],
        )
        rows = above + rows + self.pick([], [], [[], ["Copyright 2024"]])
        if self.sometimes():  # as a spreadsheet saves it
            rows = [row + [""] * (width - len(row)) for row in rows]
        csv.writer(stream := io.StringIO(), delimiter=self.separator, lineterminator="\n").writerows(rows)
        lines = stream.getvalue().splitlines()
        if self.sometimes(0.15):  # without the empty cells at the ends of lines
            lines = [line.rstrip(self.separator) for line in lines]
        return "\n".join(lines) + "\n"


def case(seed):
    writer = _Writer(seed)
    frame = writer.frame()
    text = writer.text(getattr(writer, writer.layout)(frame))
    if writer.kind == "variances":
        truth = np.log(frame)
    elif writer.kind == "returns":
        truth = frame
    else:
        levels = 100 * np.log(frame) if writer.kind == "prices" else frame
        truth = levels - levels.ffill().shift()
    truth = truth.dropna(how="all")
    truth = truth.reset_index(drop=True) if writer.layout == "undated" else truth
    return Case(text, {"kind": writer.kind, "missing": "closed"}, truth)
