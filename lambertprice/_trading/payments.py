"""What a claim pays along paths, and the dates that matter to it. Exercise is a choice, and is left to the policy."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.events import NOTHING_FIXED
from lambertprice._base.inputs import Shape
from lambertprice._base.numbers import Array, Raw, without_rounding
from lambertprice._engines.policy import Integers, settlement
from lambertprice._model.coefficients import growth, last_axis
from lambertprice._model.dividends import reinvested, share_growth
from lambertprice.claims import SAME_DATE, Claim
from lambertprice.market import AnyMarket

Reader: TypeAlias = Callable[[Integers], Array]
"""Gives the spots on dates whose numbers are shaped ``(n, paths)`` or ``(n, 1)``."""

_WIDE = 256  # paths, from which a loop over the dates is quicker than NumPy's running sum
_SPIKE = 1e50  # a spot beyond every strike


def trading_times(claim: Claim, shape: Shape, steps: int) -> Array:
    """Even dates, joined by the claim's own. Where elements differ in their number, the last date is repeated."""
    maturity = last_axis(np.broadcast_to(claim._maturity, shape))
    even = maturity * np.linspace(0, 1, steps + 1)
    if claim._one_date or not even.size:
        return even
    schedules = [np.broadcast_to(times, (*shape, times.shape[-1])) for times in claim._events.schedules()]
    events = np.sort(np.concatenate(schedules, axis=-1), axis=-1)
    nearest = np.take_along_axis(even, settlement(even, events), axis=-1)
    new = (abs(events - nearest) > SAME_DATE * events) & (events < maturity)
    new &= np.diff(events, axis=-1, prepend=-np.inf) > SAME_DATE * events
    joined = np.sort(np.concatenate([even, np.where(new, events, maturity)], axis=-1), axis=-1)
    return joined[..., : steps + 1 + new.sum(axis=-1).max()]


class _Due(NamedTuple):
    """A `Payment`, placed on the dates of some paths."""

    payoff: Claim
    """With the shares that dividends have bought."""
    fixings: Integers
    """(fixings, paths): the dates whose spots go into its price."""
    fixed: Array
    """(..., prices): those that go into it beside them."""
    date: Integers
    """(1, paths): when it is paid."""
    time: Raw
    """The same, in years."""
    forfeitable: bool = False
    share: Array | None = None
    """(paths,): how much of it each path gets, if not all."""

    @property
    def prices(self) -> int:
        return len(self.fixings) + int(self.fixed.shape[-1])


class Payments:
    """The payments of a claim whose shape is ``()`` or ``(paths,)``. ``market`` pays the dividends."""

    def __init__(self, claim: Claim, market: AnyMarket, times: Array) -> None:
        """``times`` is ``(dates, paths)`` or ``(dates, 1)``."""
        self.market, self.times = market, times
        if claim._one_date:
            last = np.array([[len(times) - 1]])
            self.dues = [_Due(reinvested(claim, market), last, NOTHING_FIXED, last, claim._maturity)]
            return
        self.dues, payments = [], claim._events.payments
        if not payments:
            return
        # One search serves every payment. Each has a list of fixings, and then its date.
        lists = [each for payment in payments for each in (payment.fixings, last_axis(payment.date))]
        paths = max(len(each) if each.ndim > 1 else 1 for each in lists)
        events = np.concatenate([np.broadcast_to(each, (paths, each.shape[-1])) for each in lists], axis=-1)
        numbers = settlement(times[:, 0] if times.shape[1] == 1 else times.T, events).T
        dates = np.split(numbers, np.cumsum([each.shape[-1] for each in lists[:-1]]))
        for payment, fixings, date in zip(payments, dates[::2], dates[1::2], strict=True):
            payoff = payment.payoff if payment.averaged else reinvested(payment.payoff, market)
            self.dues.append(_Due(payoff, fixings, payment.fixed, date, payment.date, payment.forfeitable))

    def cut_short(self, exits: Array | None, releases: Array | None) -> Payments:
        """Those of one position on paths whose holder leaves, or whose company is sold, at these times.

        An exit loses the awards that are not yet due. A sale pays all that is left, at the spot of its date.
        """
        if exits is None and releases is None:
            return self
        ended, times = copy.copy(self), self.times[:, 0]
        ended.dues = []
        for due in self.dues:
            time = due.time if releases is None else np.minimum(due.time, releases)
            share = np.asarray(exits >= time, np.float64) if due.forfeitable and exits is not None else None
            if releases is None:
                ended.dues.append(due._replace(share=share))
                continue
            date = settlement(times, np.asarray(time))[None]
            fewer = share_growth(self.market, times[date[0]]) / share_growth(self.market, due.time)
            for leg in due.payoff.legs:  # dividends buy no shares after the sale
                own = fewer * (1 if share is None else share) if leg._earns_dividends else share
                ended.dues.append(due._replace(payoff=leg, fixings=date, date=date, share=own))
        return ended

    @property
    def watched(self) -> Integers:
        """The dates whose spots are needed."""
        return np.array(sorted({date for due in self.dues for date in due.fixings.ravel().tolist()}), dtype=np.intp)

    def _amounts(self, read: Reader) -> Iterator[tuple[Integers, Any]]:
        for due in self.dues:
            spots, count = read(due.fixings), due.prices
            price = spots[0] if count == 1 else (_sum_in_order(spots) + due.fixed.sum(axis=-1)) / count
            amount = due.payoff._pays(price)
            yield due.date, amount if due.share is None else amount * due.share

    def at_maturity(self, read: Reader, money: Array) -> Any:
        """Their sum, each grown from its date. ``money`` is what it grows to from each date."""
        amounts = (amount * on_dates(money, date)[0] for date, amount in self._amounts(read))
        return sum(amounts, next(amounts, 0.0))

    def lose_without_bound(self, dates: int, paths: int) -> Any:
        """Whether a spike of the spot on some one date loses more the higher it goes. No other date can offset it."""
        slopes, sizes = np.zeros((2, dates, paths))
        for due in self.dues:
            with np.errstate(all="ignore"):
                slope = (due.payoff._pays(2 * _SPIKE) - due.payoff._pays(_SPIKE)) / (_SPIKE * due.prices)
            np.add.at(slopes, (due.fixings, np.arange(paths)), slope)
            np.add.at(sizes, (due.fixings, np.arange(paths)), np.abs(slope))
        return (without_rounding(slopes, sizes, len(self.dues)) < 0).any(axis=0)

    def awaited(self, spots: Array, times: Array, market: AnyMarket) -> Array:
        """On each date, the value of a stock's fixings that are past and not yet paid. No policy marks those."""
        value, numbers, paths = np.zeros(spots.shape), np.arange(len(spots))[:, None], np.arange(spots.shape[1])
        for due in self.dues:
            if due.payoff._linear and (due.fixings < due.date).any():
                fixed, prices = np.zeros(spots.shape), on_dates(spots, due.fixings)
                np.add.at(fixed, (due.fixings, paths), prices)
                owed = due.payoff._shares / due.prices * fixed.cumsum(axis=0)
                value += np.where(numbers < due.date, owed / growth(market, times, np.maximum(times, due.time)), 0.0)
        return value

    def by_date(self, spots: Array) -> Array:
        """Shaped like ``spots``, which is ``(dates, paths)``."""
        paid, paths = np.zeros(spots.shape), np.arange(spots.shape[1])
        for date, amount in self._amounts(lambda dates: on_dates(spots, dates)):
            paid[date[0], paths] += amount
        return paid


def _sum_in_order(rows: Array) -> Any:
    """So that a path's mean does not depend on its batch. NumPy sums in pairs along the axis that is contiguous."""
    if rows.flags.c_contiguous and rows.size > len(rows):
        return rows.sum(axis=0)
    return sum(rows[1:], rows[0]) if rows.shape[1] >= _WIDE else np.cumsum(rows, axis=0)[-1]


def on_dates(values: Array, dates: Integers) -> Array:
    """Rows of an array with its dates first, which may differ by path. A run of several is not copied."""
    if dates.shape[1] > 1:
        return np.take_along_axis(values, dates, axis=0)
    rows = dates[:, 0].tolist()
    is_run = len(rows) > 1 and rows == list(range(rows[0], rows[-1] + 1))
    return values[rows[0] : rows[-1] + 1] if is_run else values[dates[:, 0]]
