"""The policy: u is solved backwards once a path, and each date is read off by one more step, at that date's z."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines.base import PolicyMethod
from lambertprice._engines.dates.strips import VALUE_TOLERANCE, LongStock, Solutions, count_up_to
from lambertprice._engines.functions import any_doubtful
from lambertprice._engines.policy import Followed, Integers, Paths, Policy, settlement
from lambertprice._engines.recursion.clock import clock_at, levels
from lambertprice._engines.recursion.one_date import LEAST_VARIANCE, column, is_untested
from lambertprice._engines.recursion.single import single_step
from lambertprice._engines.recursion.stepping import FinalPayoffs, size_of
from lambertprice._model.coefficients import last_axis
from lambertprice._model.dividends import reinvested
from lambertprice._model.forecast import Forecast
from lambertprice._model.position import Position

# Two solutions are extrapolated. What is left is the error of a date's own last step, which a kink makes larger.
_LINEAR_STEPS, _STEPS = (5, 10), (10, 20)
_WINDOW = 3.0  # deviations of z that one solution serves on each side. Paths beyond get another.
_SHORTEST = 1e-4  # of the variance left: a date that is nearer than this to a level is read from the one after
_UNSETTLED = 0.02  # a slope that the finer steps move by this share of the notional is doubtful


class _Round:
    """The recursion with some number of steps. A date is read by one more step, from the next level after it."""

    def __init__(self, payoffs: FinalPayoffs, clock: Array, dates: Array) -> None:
        """``clock`` and ``dates`` have V and K at the levels, and on the dates of trading."""
        self.solutions = Solutions(payoffs.on(clock), _WINDOW, VALUE_TOLERANCE)
        steps = clock.shape[-1] - 1
        level = np.clip(count_up_to(clock[:, 0, 0], dates[:, 0, 0] * (1 - _SHORTEST)) - 1, 0, steps - 1)
        self.left, aversion = (dates[:, :, 0] - np.take_along_axis(clock[:, :, 0], level[:, None], 2)).swapaxes(0, 1)
        self.period, self.kappas = (steps - 1 - level).astype(np.intc), np.maximum(aversion, 0) / self.left

    @cached_property
    def stock(self) -> LongStock:
        return LongStock(self.solutions.terms)

    def read(self, dates: Integers, y: Array, wanted: Any, cash: Array | None) -> tuple[Array, Any]:
        """At the points of (rows, points) that are ``wanted``. Given its ``cash``, stock takes the short way."""
        figures, failed = np.zeros((2, *y.shape)), np.zeros(y.shape, dtype=bool)
        if cash is not None:
            figures = self.stock.read(self.period[:, dates], y, self.left[:, dates], self.kappas[:, dates])
            figures[0] += cash[:, None]
            wanted = wanted & np.isnan(figures[0])
        at = rows, points = np.nonzero(wanted)
        own = rows, dates[points]
        figures[0][at], figures[1][at], failed[at] = self.solutions.read(
            rows, self.period[own], y[at], self.left[own], self.kappas[own]
        )
        return figures, failed


class _OneDate:
    """What pays on one date, as u and its slope in z. Arrays have a row for each element of the position."""

    def __init__(self, held: Position, times: Array, exact: bool) -> None:
        rows, market = math.prod(held.shape), held.market
        self.held, self.exact = held._replace(claim=reinvested(held.claim, market)), exact
        claim, gamma = self.held.claim, column(held.risk_aversion, rows)
        self.forecast = forecast = Forecast.of(market, claim._maturity)
        self.times = np.minimum(times, forecast.maturity)
        self.dates = clock_at(forecast, self.times, gamma)
        self.centre = forecast.log_spot(0.0, np.log(column(held.spot, rows)), last_axis(market._values.gap))
        self.rounds: list[_Round] = []
        if not exact or not (claim._functions or np.any(gamma)):
            return
        z, (variance, aversion) = self.centre[:, 0], self.dates[:, :, 0, 0].T
        payoffs, self.size = FinalPayoffs.of(claim, z, variance, aversion), size_of(claim, z, variance)
        self.untested = is_untested(forecast, gamma * self.size[:, None], variance[:, None])
        self.cash = payoffs.cash
        self.untested |= any_doubtful(payoffs.fits)
        self.is_finite = np.isfinite(single_step(claim, payoffs.medians, variance, aversion).figures[0])
        counts = (1,) if not np.any(gamma) else _LINEAR_STEPS if claim._linear else _STEPS
        self.rounds = [
            _Round(payoffs, levels(forecast, gamma, steps, not claim._linear), self.dates) for steps in counts
        ]

    def read(self, dates: Integers, z: Array, quickly: bool = False) -> tuple[Array, Any]:
        """u and its slope at ``z``, which is (rows, points), and which points are doubtful.

        It is quickest if equal dates, and then like values of z, are together.
        """
        doubtful = np.zeros(z.shape, dtype=bool)
        if not self.rounds:
            variance, aversion = self.dates[:, :, 0, dates].transpose(1, 2, 0)
            figures = single_step(self.held.claim, np.exp(z.T), variance, aversion, self.exact).figures
            return figures.swapaxes(1, 2), doubtful
        y = z - self.centre
        is_read = (self.dates[:, 0, 0, dates] > LEAST_VARIANCE) & (abs(y) < 200) & self.is_finite[:, None]
        answers = [each.read(dates, y, is_read, self.cash if quickly else None) for each in self.rounds]
        (coarse, _), (fine, failed) = answers[0], answers[-1]
        change = coarse - fine  # half the steps have four times the error
        figures = fine - change / 3
        doubtful = failed | (abs(change[1]) > _UNSETTLED * (self.size[:, None] + abs(fine[1])))
        rows, points = np.nonzero(~is_read)
        if rows.size:
            variance, aversion = self.dates[rows, :, 0, dates[points]].T
            claim, medians = self.held.take(rows).claim, np.exp(z[rows, points])
            figures[:, rows, points] = single_step(claim, medians, variance, aversion).figures
            doubtful[rows, points] = variance > LEAST_VARIANCE
        return figures, doubtful | self.untested[:, None]

    def along(self, dates: slice, z: Array, quickly: bool) -> tuple[Array, Any]:
        """The same for ``z`` of (paths, dates)."""
        numbers = np.arange(dates.start, dates.stop)
        if self.held.shape:
            return self.read(numbers, z, quickly)
        at = np.argsort(z.T, axis=1).ravel(), np.repeat(numbers - dates.start, len(z))
        figures, doubtful = np.empty((2, *z.shape)), np.empty(z.shape, dtype=bool)
        in_line, doubtful[at] = self.read(at[1] + dates.start, z[at][None], quickly)
        figures[0][at], figures[1][at] = in_line
        return figures, doubtful


class ForecastPolicy(Policy):
    """It follows the gap, and filters the drift, from both prices."""

    effort = 8.0
    quickly = False

    def __init__(self, held: Position, times: Array, method: PolicyMethod) -> None:
        self.held = held._replace(risk_aversion=0.0) if method == "mean_variance" else held
        self.times = np.atleast_2d(times)
        with np.errstate(all="ignore"):
            self.solved = _OneDate(self.held, self.times, method != "lambert")

    def quicker(self) -> Policy:
        twin = copy.copy(self)
        twin.quickly = True
        return twin

    def _states(self, paths: Paths, life: Forecast) -> tuple[Array, Any, Any]:
        """ln S, the gap and the estimate of the drift, on every date."""
        log_spots, market = np.log(paths.spots), self.held.market
        gaps = estimates = np.zeros((1, log_spots.shape[1]))
        if market._has.reversion:
            gaps = paths.gaps(market, self.times)
        if market._has.drift_sd:
            estimates = life.drift_estimates(self.times, log_spots, np.log(paths.hedge_prices[..., 0]), paths.nudge)
        return log_spots + paths.nudge[0], gaps, estimates

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        with np.errstate(all="ignore"):
            return self._follow(paths, slice(*dates.indices(self.times.shape[1])), marks)

    def _follow(self, paths: Paths, dates: slice, marks: bool) -> Followed:
        forecast, times = self.solved.forecast, self.solved.times[:, dates]
        z = forecast.log_spot(times, *(state[:, dates] for state in self._states(paths, forecast)))
        (u, slope), unsure = self.solved.along(dates, z, self.quickly)
        discount = np.exp(-forecast.ahead(forecast.rate, times))
        exposure = discount * slope
        by_gap = exposure * forecast.by_gap(times) if self.held.market._has.reversion else None
        doubtful = (unsure & ~np.isnan(slope)).any(axis=1)  # NaN comes of a missing input, and says so itself
        is_pending = np.arange(dates.start, dates.stop) < settlement(self.times, np.atleast_2d(forecast.maturity))
        value = np.where(is_pending, discount * u, 0) if marks else None
        return Followed(exposure, by_gap, value, doubtful=int(np.count_nonzero(doubtful)))
