"""A variance equation, and how it runs from day to day."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from demcmc.trace.days import advance, last, state
from demcmc.trace.functions import sqrt, where
from demcmc.trace.graph import Graph, Value, array
from spillover.filtering.level import Level
from spillover.parameters.coefficients import Coefficients

News = Sequence[Value]  # an (N,) array for each kind of news


class VarianceEquation(ABC):
    """A recursion for a state x_t, from which follow the N variances h_t.

    Write plain arithmetic on the (N,) arrays, with `demcmc.trace.functions` and without `if` on their
    values. `p` holds the parameters by name. Regressors add D r_t to x_t.
    """

    def variance(self, p: Coefficients, x: Value) -> Value:
        """h from x."""
        return x

    def state(self, p: Coefficients, h: Value) -> Value:
        """x from h."""
        return h

    @abstractmethod
    def news(self, p: Coefficients, e: Value, h: Value) -> News:
        """What a day's residuals e pass on."""

    @abstractmethod
    def expected_news(self, p: Coefficients, h: Value) -> News:
        """What stands in for that where a market is closed."""

    def presample_news(self, p: Coefficients, e: Value, h: Value, average: Callable[[Value], Value]) -> News:
        """And before the first day, where h is the mean of e². `average` takes the mean over the sample."""
        return self.expected_news(p, h)

    @abstractmethod
    def step(self, p: Coefficients, news: Value, x: Value) -> Value:
        """x_t from the past: news[kind][l] and x[l] are those of day t − 1 − l."""


def following(equation: VarianceEquation, p: Coefficients, past: Value, shift: Value) -> Value:
    """x_t from a (kinds + 1, lags, N) past, which holds the news and then x; and the level's shift."""
    return equation.step(p, past[:-1], past[-1]) + shift


def steady_past(news: News, x: Value, lags: int) -> Value:
    """A past in which all days are alike."""
    return array([[row] * lags for row in np.broadcast_arrays(*map(array, news), array(x))])


class VarianceRecursion:
    """Its state is x_t, the past without its oldest day, and the level's state, `slow`, which the caller makes."""

    def __init__(
        self, graph: Graph, equation: VarianceEquation, level: Level, p: Coefficients, first: Value, slow: Value
    ) -> None:
        """`first` holds x and that past on the first day."""
        self._equation, self._level, self._p, self._slow = equation, level, p, slow
        self._x, self._earlier = (state(graph, values) for values in first)
        self.factor, self._short_run = level.factor(p, slow), equation.variance(p, self._x)
        self.variances = self.factor * self._short_run

    @property
    def state(self) -> Value:
        """On the day after the last."""
        return last(np.concatenate([self._x, self._earlier.ravel(), self._slow]))

    def observe(self, e: Value, is_open: Value, next_regressors: Value) -> None:
        equation, p, g = self._equation, self._p, self._short_run
        seen, unseen = equation.news(p, e / sqrt(self.factor), g), equation.expected_news(p, g)
        today = steady_past([where(is_open, *pair) for pair in zip(seen, unseen, strict=True)], self._x, 1)
        past = np.concatenate([today, self._earlier], axis=1)
        advance(
            self._slow, slow := self._level.next_state(p, self._slow, e, self.variances, is_open, next_regressors)
        )
        advance(self._x, following(equation, p, past, self._level.shift(p, slow, next_regressors)))
        advance(self._earlier, past[:, :-1])
