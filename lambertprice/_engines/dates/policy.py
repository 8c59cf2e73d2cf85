"""The policy of a claim on several dates: one pass back for a position, and then one short integral for each spot."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._engines.base import PolicyMethod
from lambertprice._engines.dates.functions import fitted_functions
from lambertprice._engines.dates.periods import periods_of
from lambertprice._engines.dates.strips import Solutions, count_up_to
from lambertprice._engines.dates.valuing import effort_of, part_size, strips_of, value_part
from lambertprice._engines.functions import any_doubtful
from lambertprice._engines.policy import Followed, Integers, Paths, SpotPolicy, settlement
from lambertprice._engines.valuation import DELTA
from lambertprice._model.coefficients import growth
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE

_WINDOW = 6.0  # on each side, in deviations of the whole walk


class DatesPolicy(SpotPolicy):
    """Its arrays have a row for each position and a column for each date of trading."""

    noise = 1e-11

    def __init__(self, held: Position, times: Array, method: PolicyMethod) -> None:
        self.held = held = held._replace(risk_aversion=0.0) if method == "mean_variance" else held
        self.exact, self.fits = method != "lambert", fitted_functions(held)
        self.effort = 10.0 if self.exact else float(effort_of(held) + 10 * len(held.claim.legs))
        self.periods = periods = periods_of(held)
        self.solutions = Solutions(strips_of(periods, self.fits), _WINDOW)
        rows = np.arange(math.prod(held.shape))[:, None]
        self.times = times = np.broadcast_to(times, (len(rows), np.shape(times)[-1]))

        def by_position(values: Any) -> Any:
            return np.broadcast_to(values, (len(values), len(rows))).T

        dates, variances, kappas = map(by_position, (periods.dates, periods.variances, periods.kappas))
        totals, last = np.cumsum(variances, axis=1), dates.shape[1] - 1

        # A payment is made on the nearest date of trading, which may come a little before its own.
        maturities = dates[rows, by_position(periods.date_of)]
        settled = np.minimum(settlement(times, maturities), times.shape[1] - 1)
        self.paid_until = times.copy()
        np.maximum.at(self.paid_until, (rows, settled), np.nan_to_num(maturities))
        np.maximum.accumulate(self.paid_until, axis=1, out=self.paid_until)
        end = np.reshape(held.claim._maturity, (-1, 1))
        self.is_over = self.paid_until >= end * (1 - SAME_DATE)
        first, pending = (count_up_to(dates * (1 - SAME_DATE), until) for until in (times, self.paid_until))
        self.next_date = np.minimum(pending, last).astype(np.intc)

        with np.errstate(all="ignore"):
            self.log_medians = (np.log(held.spot) + TimeGrid(held.market, 0.0, times.T).log_mean).T
            self.discounts = 1 / growth(held.market, times.T, held.claim._maturity).T
            self.left = TimeGrid(held.market, times.T, dates[rows, self.next_date].T).variance.T

        # The solution serves a date if one step leads from it to the next payment. Other dates are valued afresh.
        changes = np.cumsum(np.diff(kappas, axis=1, prepend=kappas[:, :1]) != 0, axis=1)
        one_kappa = changes[rows, np.minimum(first, last)] == changes[rows, self.next_date]
        moves = (variances[rows, self.next_date] > 1e-100) & (self.left > 1e-12 * totals[:, -1:])
        self.is_read = self.exact & ~self.is_over & (pending <= last) & one_kappa & moves

        bends = np.array([not leg._linear for leg in periods.legs])
        self.bends_on = np.unique(periods.date_of[bends, 0])
        self.totals = totals[0]

    def _read(self, rows: Integers, dates: Integers, y: Array) -> tuple[Array, Array, Any]:
        """The price and the exposure in money of the last date, and where they are in doubt."""
        return self.solutions.read(rows, self.next_date[rows, dates], y, self.left[rows, dates])

    def _value_afresh(self, rows: Integers, dates: Integers, spots: Array) -> tuple[Array, Array, Any]:
        """The same in money of each date, by valuing each spot as a position."""
        figures, doubtful = np.empty((2, len(spots))), np.zeros(len(spots), dtype=bool)
        for start, stop in spans(len(spots), part_size(self.held._replace(shape=spots.shape))):
            at = rows[start:stop], dates[start:stop]
            some = self.held.take(at[0]) if self.held.shape else self.held._replace(shape=(stop - start,))
            some = some._replace(market=some.market.replace(spot=spots[start:stop]))
            part = value_part(some, DELTA, self.exact, self.fits, self.times[at], self.paid_until[at])
            figures[:, start:stop] = part.figures["price"], part.figures["d_spot"] * spots[start:stop]
            doubtful[start:stop] = part.doubtful
            checkpoint(0)
        return figures[0], figures[1], doubtful

    def _at(self, rows: Integers, dates: Integers, spots: Array) -> tuple[Array, Array, Any]:
        """The price, the exposure and the doubt, at places in a line."""
        with np.errstate(all="ignore"):
            y = np.log(spots) - self.log_medians[rows, dates]
        is_read = self.is_read[rows, dates] & (abs(y) < 200)
        if is_read.all() and y.size:
            price, exposure, doubtful = self._read(rows, dates, y)
            discounts = self.discounts[rows, dates]
            return price * discounts, exposure * discounts, doubtful
        known = (spots > 0) & (spots < np.inf)
        price = np.where(known, 0.0, np.nan)
        exposure, doubtful = price.copy(), np.zeros(len(y), dtype=bool)
        for way, at in (self._at, is_read), (self._value_afresh, known & ~is_read & ~self.is_over[rows, dates]):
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
        y, at = np.log([spot]) - self.log_medians[0, date], (0, slice(date, date + 1))
        if not abs(y[0]) < self.solutions.widths[0] / 2:
            return None
        value, slope = np.empty(1), np.empty(1)
        self.solutions.solution(0, 0.0).read(self.next_date[at], y, self.left[at], None, value, slope)
        return float(slope[0] * self.discounts[0, date])

    def exposure(self, dates: Integers, spots: Array) -> Array:
        if dates.size == spots.size == 1 and (exposure := self._one_spot(dates.item(), spots.item())) is not None:
            return np.full(spots.shape, exposure)
        numbers = np.broadcast_to(dates, spots.shape).ravel()
        return self._at(np.zeros_like(numbers), numbers, spots.ravel())[1].reshape(spots.shape)

    def smoothness(self) -> Array:
        next_date = self.next_date[0, :-1]
        place = np.searchsorted(self.bends_on, next_date)
        to_bend = np.append(self.totals[self.bends_on], np.inf)[place] - self.totals[next_date] + self.left[0, :-1]
        deviation = np.sqrt(np.maximum(np.where(self.is_over[0, :-1], np.inf, to_bend), 0))
        # The deterministic part's exposure jumps where its lowest path changes.
        return np.asarray(deviation if self.exact else np.where(deviation < np.inf, 0, deviation))
