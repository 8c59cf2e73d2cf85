"""The policy of a claim on several dates: one pass back for a position, and then one short integral for each spot."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._engines.base import PolicyMethod
from lambertprice._engines.dates.calendar import TradingCalendar
from lambertprice._engines.dates.functions import fitted_functions
from lambertprice._engines.dates.periods import periods_of
from lambertprice._engines.dates.strips import LongStock, Solutions
from lambertprice._engines.dates.valuing import effort_of, part_size, strips_of, value_part
from lambertprice._engines.functions import any_doubtful
from lambertprice._engines.policy import Followed, Integers, Paths, Policy, SpotPolicy
from lambertprice._engines.valuation import DELTA
from lambertprice._model.coefficients import growth
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position

_WINDOW = 6.0  # on each side, in deviations of the whole walk


class _Walk(NamedTuple):
    """The market on some dates of trading, as (positions, dates)."""

    log_medians: Array
    discounts: Array
    """From the claim's maturity."""
    left: Array
    """The variance until the next date that pays."""


class DatesPolicy(SpotPolicy):
    """Its arrays have a row for each position and a column for each date of trading."""

    noise = 1e-11

    def __init__(self, held: Position, times: Array, method: PolicyMethod) -> None:
        self.held = held = held._replace(risk_aversion=0.0) if method == "mean_variance" else held
        self.exact, self.fits = method != "lambert", fitted_functions(held)
        self.effort = 10.0 if self.exact else float(effort_of(held) + 10 * len(held.claim.legs))
        self.periods = periods_of(held)
        self.solutions = Solutions(strips_of(self.periods, self.fits), _WINDOW)
        self.shared_calendar = TradingCalendar.of(held, self.periods, times)
        self.shape = math.prod(held.shape), np.shape(times)[-1]
        self.calendar = TradingCalendar._make(np.broadcast_to(each, self.shape) for each in self.shared_calendar)

    def quicker(self) -> Policy:
        return _LongStockPolicy(self) if self.exact and self.held.claim._linear else self

    def _walk_on(self, dates: slice) -> _Walk:
        """What all positions share has one row."""
        held, calendar = self.held, self.shared_calendar
        times = calendar.times[:, dates].T
        with np.errstate(all="ignore"):
            log_medians = np.log(held.spot) + TimeGrid(held.market, 0.0, times).log_mean
            left = TimeGrid(held.market, times, calendar.next_time[:, dates].T).variance
            return _Walk(log_medians.T, 1 / growth(held.market, times, held.claim._maturity).T, left.T)

    @cached_property
    def walk(self) -> _Walk:
        return _Walk._make(np.broadcast_to(each, self.shape) for each in self._walk_on(slice(None)))

    @cached_property
    def is_read(self) -> Any:
        """The solution serves a date if one step leads from it to the next payment. Others are valued afresh."""
        variances = np.broadcast_to(self.periods.variances, self.periods.medians.shape).T
        moves = np.take_along_axis(variances, self.calendar.next_date, axis=1) > 1e-100
        moves &= self.walk.left > 1e-12 * np.cumsum(variances, axis=1)[:, -1:]
        return self.exact & self.calendar.is_one_step & moves

    def _read(self, rows: Integers, dates: Integers, y: Array) -> tuple[Array, Array, Any]:
        """The price and the exposure in money of the last date, and where they are in doubt."""
        return self.solutions.read(rows, self.calendar.next_date[rows, dates], y, self.walk.left[rows, dates])

    def _value_afresh(self, rows: Integers, dates: Integers, spots: Array) -> tuple[Array, Array, Any]:
        """The same in money of each date, by valuing each spot as a position."""
        figures, doubtful = np.empty((2, len(spots))), np.zeros(len(spots), dtype=bool)
        times, paid_until, *_ = self.calendar
        for start, stop in spans(len(spots), part_size(self.held._replace(shape=spots.shape))):
            at = rows[start:stop], dates[start:stop]
            some = self.held.take(at[0]) if self.held.shape else self.held._replace(shape=(stop - start,))
            some = some._replace(market=some.market.replace(spot=spots[start:stop]))
            part = value_part(some, DELTA, self.exact, self.fits, times[at], paid_until[at])
            figures[:, start:stop] = part.figures["price"], part.figures["d_spot"] * spots[start:stop]
            doubtful[start:stop] = part.doubtful
            checkpoint(0)
        return figures[0], figures[1], doubtful

    def _at(self, rows: Integers, dates: Integers, spots: Array) -> tuple[Array, Array, Any]:
        """The price, the exposure and the doubt, at places in a line."""
        with np.errstate(all="ignore"):
            y = np.log(spots) - self.walk.log_medians[rows, dates]
        is_read = self.is_read[rows, dates] & (abs(y) < 200)
        if is_read.all() and y.size:
            price, exposure, doubtful = self._read(rows, dates, y)
            discounts = self.walk.discounts[rows, dates]
            return price * discounts, exposure * discounts, doubtful
        known = (spots > 0) & (spots < np.inf)
        price = np.where(known, 0.0, np.nan)
        exposure, doubtful = price.copy(), np.zeros(len(y), dtype=bool)
        is_afresh = known & ~is_read & ~self.calendar.is_over[rows, dates]
        for way, at in (self._at, is_read), (self._value_afresh, is_afresh):
            if at.any():
                price[at], exposure[at], doubtful[at] = way(rows[at], dates[at], spots[at])
        return price, exposure, doubtful

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        spots, numbers = paths.spots[:, dates], np.arange(dates.start, dates.stop)
        rows = np.arange(len(spots))[:, None]
        if self.held.shape:
            rows, numbers = (grid.ravel() for grid in np.broadcast_arrays(rows, numbers))
        else:  # a vector of like spots on one date shares its nodes
            rows, numbers = np.argsort(spots.T, axis=1).ravel(), np.repeat(numbers, len(spots))
        at = rows, numbers - dates.start
        figures, doubtful = np.empty((2, *spots.shape)), np.empty(spots.shape, dtype=bool)
        figures[0][at], figures[1][at], doubtful[at] = self._at(
            rows if self.held.shape else 0 * rows, numbers, spots[at]
        )
        in_doubt = len(spots) if any_doubtful(self.fits) else int(np.count_nonzero(doubtful.any(axis=1)))
        return Followed(figures[1], marks=figures[0] if marks else None, doubtful=in_doubt)

    def _one_spot(self, date: int, spot: float) -> float | None:
        """The short way for one spot in the middle window: a simulation asks for hundreds, one at a time."""
        if not (spot > 0 and self.is_read[0, date]):
            return None
        y, at = np.log([spot]) - self.walk.log_medians[0, date], (0, slice(date, date + 1))
        if not abs(y[0]) < self.solutions.widths[0] / 2:
            return None
        value, slope = np.empty(1), np.empty(1)
        self.solutions.solution(0, 0.0).read(self.calendar.next_date[at], y, self.walk.left[at], None, value, slope)
        return float(slope[0] * self.walk.discounts[0, date])

    def exposure(self, dates: Integers, spots: Array) -> Array:
        if dates.size == spots.size == 1 and (exposure := self._one_spot(dates.item(), spots.item())) is not None:
            return np.full(spots.shape, exposure)
        numbers = np.broadcast_to(dates, spots.shape).ravel()
        return self._at(np.zeros_like(numbers), numbers, spots.ravel())[1].reshape(spots.shape)

    def smoothness(self) -> Array:
        next_date = self.calendar.next_date[0, :-1]
        totals = np.cumsum(self.periods.variances[:, 0])
        bends_on = np.unique(self.periods.date_of[[not leg._linear for leg in self.periods.legs], 0])
        place = np.searchsorted(bends_on, next_date)
        to_bend = np.append(totals[bends_on], np.inf)[place] - totals[next_date] + self.walk.left[0, :-1]
        deviation = np.sqrt(np.maximum(np.where(self.calendar.is_over[0, :-1], np.inf, to_bend), 0))
        # The deterministic part's exposure jumps where its lowest path changes.
        return np.asarray(deviation if self.exact else np.where(deviation < np.inf, 0, deviation))


class _LongStockPolicy(DatesPolicy):
    """For stock and cash. It follows paths by `LongStock`, and by the general passes where that declines."""

    def __init__(self, policy: DatesPolicy) -> None:
        self.__dict__.update(policy.__dict__)
        self.stock = LongStock(self.solutions.terms)

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        if marks:
            return super().follow(paths, dates, marks)
        calendar, walk, spots = self.shared_calendar, self._walk_on(dates), paths.spots[:, dates]
        with np.errstate(all="ignore"):
            y = np.log(spots) - walk.log_medians
        exposure = self.stock.read(calendar.next_date[:, dates], y, walk.left)[1]
        exposure *= np.where(calendar.is_one_step[:, dates], walk.discounts, np.nan)
        if not np.isnan(exposure.sum()):
            return Followed(exposure)
        at = paths_of, numbers = np.nonzero(np.isnan(exposure))
        _, exposure[at], doubtful = self._at(paths_of * bool(self.held.shape), numbers + dates.start, spots[at])
        return Followed(exposure, doubtful=np.unique(paths_of[doubtful]).size)
