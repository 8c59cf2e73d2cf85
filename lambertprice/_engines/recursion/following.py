"""The policy: u is solved backwards once a path, and each date is read off by one more step, at that date's z."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._core.recursion import solve
from lambertprice._engines.base import PolicyMethod
from lambertprice._engines.legs import kernel_legs
from lambertprice._engines.policy import Followed, Integers, Paths, Policy, SpotPolicy, settlement
from lambertprice._engines.recursion.clock import clock_at, levels
from lambertprice._engines.recursion.one_date import LEAST_VARIANCE, column, is_untested
from lambertprice._engines.recursion.payoffs import Payoffs, is_linear, notional, tabulated
from lambertprice._engines.recursion.several_dates import stocks_of
from lambertprice._engines.recursion.single import single_step
from lambertprice._model.coefficients import last_axis
from lambertprice._model.dividends import reinvested
from lambertprice._model.forecast import Forecast
from lambertprice._model.position import Position
from lambertprice.claims import Stock
from lambertprice.market import is_used

# Two solutions are extrapolated. What is left is the error of a date's own last step, which a kink makes larger.
_LINEAR_STEPS, _STEPS = (5, 10), (10, 20)
_FINENESS = 0.85  # nodes as sparse as this err by less than so few steps do
_CONSTANT_FINENESS = 2.0
_MARGIN = 3.0  # deviations of z that one solution serves on each side. Paths beyond get another.
_UNSETTLED = 0.02  # a slope that the finer steps move by this share of the notional is doubtful
_POINTS = 2**16  # in a call of the kernels


class _OneDate:
    """What pays on one date, as u and its slope in z. Arrays have a row for each element of the position."""

    def __init__(self, held: Position, times: Array, exact: bool) -> None:
        rows, market = math.prod(held.shape), held.market
        self.held, self.exact = held._replace(claim=reinvested(held.claim, market)), exact
        claim, gamma = self.held.claim, column(held.risk_aversion, rows)
        self.forecast = forecast = Forecast.of(market, claim._maturity)
        self.times = np.minimum(times, forecast.maturity)
        self.dates = clock_at(forecast, self.times, gamma)
        self.centre = forecast.log_spot(0.0, np.log(column(market._raw["spot"], rows)), last_axis(market._raw["gap"]))
        self.rounds: list[tuple[int, Array]] = []
        self.untested = np.zeros(rows, dtype=bool)
        if not exact or (kernel_legs(claim) is not None and not np.any(gamma)):
            return
        variance, aversion = self.dates[:, :, 0, :1].swapaxes(0, 1)
        table = tabulated(claim, self.centre, variance, aversion / variance)
        self.payoffs, self.size = Payoffs.of(claim, rows, table), notional(claim, table, self.centre, variance)
        self.untested = is_untested(forecast, gamma * self.size[:, None], variance) | table.is_wild
        whole = single_step(claim, np.exp(self.centre[:, 0]), variance[:, 0], aversion[:, 0]).figures[0]
        self.margin = np.where(np.isfinite(whole[:, None]), _MARGIN * np.sqrt(np.maximum(variance, 0)), np.nan)
        is_stepped = np.any(forecast.is_changing & (gamma > 0))
        counts = (1,) if not is_stepped else _LINEAR_STEPS if is_linear(claim) else _STEPS
        self.rounds = [(steps, levels(forecast, gamma, steps, not is_linear(claim))) for steps in counts]

    def _stepped(self, dates: Integers, z: Array, centre: Array) -> tuple[Array, Any]:
        """NaN where next to no variance is left."""
        tiles, clock = np.hstack([centre, self.margin]), self.dates.copy()
        clock[:, 0][clock[:, 0] < LEAST_VARIANCE] = 0
        fineness = _FINENESS if len(self.rounds) > 1 else _CONSTANT_FINENESS
        found = np.empty((len(self.rounds), len(z), 2, z.shape[1]))
        for low, high in spans(len(z), _POINTS // (z.shape[1] + 200) + 1):
            rows = slice(low, high)
            for number, (steps, own) in enumerate(self.rounds):
                checkpoint(0)
                problem = self.payoffs.take(rows), own[rows], steps, clock[rows], tiles[rows]
                found[number, rows] = solve(*problem, dates, z[rows], fineness)
        change = found[0] - found[-1]  # half the steps have four times the error
        unsettled = abs(change[:, 1]) > _UNSETTLED * (self.size[:, None] + abs(found[-1, :, 1]))
        return (found[-1] - change / 3).swapaxes(0, 1), unsettled

    def read(self, dates: Integers, z: Array, centre: Array) -> tuple[Array, Any]:
        """u and its slope at ``z``, which is (rows, points), and which points are doubtful. ``dates`` never fall."""
        if not self.rounds:
            variance, aversion = self.dates[:, :, 0, dates].transpose(1, 2, 0)
            found = single_step(self.held.claim, np.exp(z.T), variance, aversion, self.exact).figures
            return found.swapaxes(1, 2), np.zeros(z.shape, dtype=bool)
        found, doubtful = self._stepped(dates, z, centre)
        rows, points = np.nonzero(np.isnan(found[0]))
        if rows.size:
            variance, aversion = self.dates[rows, :, 0, dates[points]].T
            claim, medians = self.held.take(rows).claim, np.exp(z[rows, points])
            found[:, rows, points] = single_step(claim, medians, variance, aversion).figures
            doubtful[rows, points] = variance > np.maximum(1e-5 * self.dates[rows, 0, 0, 0], LEAST_VARIANCE)
        return found, doubtful | self.untested[:, None]

    def along(self, dates: slice, z: Array, first_z: Array) -> tuple[Array, Any]:
        """The same for ``z`` of (paths, dates). Each row's nodes lie around its first z, which no later price moves."""
        numbers = np.arange(dates.start, dates.stop)
        if self.held.shape:
            return self.read(numbers, z, first_z)
        found, doubtful = self.read(np.repeat(numbers, len(z)), z.T.reshape(1, -1), self.centre)
        return found.reshape(2, *z.T.shape).swapaxes(1, 2), doubtful.reshape(z.T.shape).T


class ForecastPolicy(Policy):
    """It follows the gap, and filters the drift, from both prices. Several dates are for zero risk aversion."""

    def __init__(self, held: Position, times: Array, method: PolicyMethod) -> None:
        self.held = held._replace(risk_aversion=0.0) if method == "mean_variance" else held
        self.times, self.exact = np.atleast_2d(times), method != "lambert"
        with np.errstate(all="ignore"):
            self.whole = _OneDate(self.held, self.times, self.exact) if held.claim._one_date else None
            self.stocks = None if self.whole else stocks_of(self.held)
        self.parts = [held.claim] if self.whole else [leg for leg in held.claim.legs if not isinstance(leg, Stock)]
        self.effort = 8.0 * (len(self.parts) + (self.stocks is not None))

    def _states(self, paths: Paths, life: Forecast) -> tuple[Array, Any, Any]:
        """ln S, the gap and the estimate of the drift, on every date."""
        log_spots, raw = np.log(paths.spots), self.held.market._raw
        gaps = estimates = np.zeros((1, log_spots.shape[1]))
        if is_used(raw["reversion"]):
            ratios = log_spots - np.log(paths.hedge_prices[..., 0])
            gaps = ratios + (last_axis(raw["gap"]) + (paths.nudge[0] - paths.nudge[1]) - ratios[:, :1])
        if is_used(raw["drift_sd"]):
            estimates = life.drift_estimates(self.times, log_spots, np.log(paths.hedge_prices[..., 0]), paths.nudge)
        return log_spots + paths.nudge[0], gaps, estimates

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        with np.errstate(all="ignore"):
            return self._follow(paths, slice(*dates.indices(self.times.shape[1])), marks)

    def _follow(self, paths: Paths, dates: slice, marks: bool) -> Followed:
        claim, market = self.held.claim, self.held.market
        life, numbers = Forecast.of(market, claim._maturity), np.arange(dates.start, dates.stop)
        states, now = self._states(paths, life), self.times[:, dates]
        interest = life.ahead(life.rate, now)
        exposure = by_gap = value = np.zeros((1, 1))
        doubtful = np.zeros(len(paths.spots), dtype=bool)
        if self.stocks is not None:
            value, by_gap = self.stocks.along(market, self.times, dates, [state[:, dates] for state in states])
            exposure = value
        for part in self.parts:
            checkpoint(0)
            solved = self.whole or _OneDate(self.held._replace(claim=part), self.times, self.exact)
            forecast, times = solved.forecast, solved.times[:, dates]
            z = forecast.log_spot(times, *(state[:, dates] for state in states))
            first_z = forecast.log_spot(0.0, *(state[:, :1] for state in states))
            (u, slope), unsure = solved.along(dates, z, first_z)

            discount = np.exp(life.ahead(life.rate, forecast.maturity) - interest)
            is_pending = numbers < settlement(self.times, np.atleast_2d(forecast.maturity))
            slope = discount * (slope if self.whole else np.where(is_pending, slope, 0))
            exposure, by_gap = exposure + slope, by_gap + slope * forecast.by_gap(times)
            doubtful |= (unsure & ~np.isnan(slope)).any(axis=1)  # NaN comes of a missing input, and says so itself
            if marks:
                value = value + np.where(is_pending, discount * u, 0)
        is_reverting = is_used(market._raw["reversion"])
        found = exposure, by_gap if is_reverting else None, value if marks else None
        return Followed(*found, doubtful=int(np.count_nonzero(doubtful)))


class CurvePolicy(ForecastPolicy, SpotPolicy):
    """With a curve for ``corr`` and nothing else, z is ln(spot) plus a number for each date."""

    whole: _OneDate

    def exposure(self, dates: Integers, spots: Array) -> Array:
        forecast, times = self.whole.forecast, self.whole.times
        numbers = np.broadcast_to(dates, spots.shape).ravel()
        order, exposure = np.argsort(numbers, kind="stable"), np.empty(spots.size)
        numbers = numbers[order]
        with np.errstate(all="ignore"):
            z = forecast.log_spot(times, 0.0)[:, numbers] + np.log(spots.ravel()[order])
            slope = self.whole.read(numbers, z, self.whole.centre)[0][1]
        exposure[order] = slope[0] * np.exp(-forecast.ahead(forecast.rate, times))[0, numbers]
        return exposure.reshape(spots.shape)

    def smoothness(self) -> Array:
        deviation = np.sqrt(np.maximum(self.whole.dates[0, 0, 0, :-1], 1e-300))
        if is_linear(self.held.claim):
            return np.full_like(deviation, np.inf)
        return np.asarray(deviation if self.exact else 0 * deviation)
