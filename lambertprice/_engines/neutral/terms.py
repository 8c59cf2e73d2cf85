"""A claim and a market as the arrays of csrc/neutral/neutral.h. Their first axis counts paths, or has a length of 1."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.events import Payment
from lambertprice._base.numbers import Array
from lambertprice._engines.legs import kind_of
from lambertprice._engines.policy import Integers, settlement
from lambertprice._model.coefficients import Coefficients, growth, last_axis
from lambertprice._model.dividends import reinvested
from lambertprice._model.grid import TimeGrid
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket


def _side_by_side(lists: Iterable[Any]) -> Array:
    """Lists, each with or without a first axis for the paths, as one of (paths, entries)."""
    rows = [np.atleast_2d(each) for each in lists]
    paths = max((len(each) for each in rows), default=1)
    wide = [each if len(each) == paths else np.broadcast_to(each, (paths, each.shape[1])) for each in rows]
    return np.concatenate([np.empty((paths, 0)), *wide], axis=1)


def _columns(numbers: Iterable[Any]) -> Array:
    """Numbers, each one for all paths or one for each, as (paths, numbers)."""
    listed = list(numbers)
    if all(isinstance(number, float | int) for number in listed):
        return np.array([listed], dtype=np.float64)
    return _side_by_side(np.reshape(number, (-1, 1)) for number in listed)


def _by_schedule(payments: Iterable[Payment[Claim]]) -> list[list[Payment[Claim]]]:
    """Options of one date are on one price. A claim in its simplest form has one average for each schedule already."""
    groups: dict[Any, list[Payment[Claim]]] = {}
    for number, payment in enumerate(payments):
        groups.setdefault(number if payment.averaged else np.asarray(payment.date).tobytes(), []).append(payment)
    return list(groups.values())


class ClaimTerms(NamedTuple):
    options: Integers
    kinds: Integers
    fixing_times: Array
    fixed_on: Array
    payment_of: Array
    weights: Array
    option_terms: Array
    leg_terms: Array


class ClaimLayout:
    """All of `ClaimTerms` that no market and no dates of trading affect. It leaves out what `Custom` legs pay."""

    def __init__(self, claim: Claim, marks: bool) -> None:
        """With ``marks``, the cash in linear payments is listed too, as options with no fixings."""
        payments = [each for each in claim._events.payments if not each.payoff._functions]
        self.linear = [each for each in payments if each.payoff._linear]
        groups = _by_schedule(each for each in payments if not each.payoff._linear)
        schedules = [group[0].fixings for group in groups]
        for each in self.linear if marks else ():
            if np.any(each.payoff._pays(each.fixed.sum(axis=-1))):
                groups.append([each])
                schedules.append(np.empty(0))
        legs = [[leg for payment in group for leg in payment.payoff.legs] for group in groups]

        times = _side_by_side(each.fixings for each in self.linear)
        order = np.argsort(times, axis=1, kind="stable")
        owners = np.repeat(
            np.arange(len(self.linear), dtype=np.float64), [each.fixings.shape[-1] for each in self.linear]
        )
        self.payment_of = owners[order]
        self.fixing_times = _side_by_side([np.take_along_axis(times, order, axis=1), *schedules])
        self.units = _columns(each.payoff._shares / each.prices for each in self.linear)
        self.dates = _columns(each.date for each in (*self.linear, *(group[0] for group in groups)))

        fixings = np.cumsum([len(owners), *(each.shape[-1] for each in schedules)])
        edges = np.cumsum([0, *map(len, legs)])
        self.options = np.column_stack([fixings[:-1], fixings[1:], edges[:-1], edges[1:]])
        self.kinds = np.array([kind_of(leg) for own in legs for leg in own], dtype=np.intp)
        numbers = _columns(number for own in legs for leg in own for number in (leg._quantity, leg._strike))
        self.leg_terms = numbers.reshape(len(numbers), -1, 2)
        self.known = _columns(group[0].fixed.sum(axis=-1) / group[0].prices for group in groups)
        self.shares = _columns(1 / group[0].prices for group in groups)

    @classmethod
    def of(cls, claim: Claim, marks: bool = False) -> ClaimLayout:
        """It is remembered with the claim, which is immutable."""
        memo: dict[bool, ClaimLayout] = claim.__dict__.setdefault("_neutral_layouts", {})
        if marks not in memo:
            memo[marks] = cls(claim, marks)
        return memo[marks]

    def terms(self, market: AnyMarket, times: Array) -> ClaimTerms:
        """``times`` is (paths, dates), or has one row."""

        def numbers_of(events: Array) -> Array:
            return settlement(times[0] if len(times) == 1 else times, events).astype(np.float64)

        units, count = self.units, len(self.linear)
        if market._has.dividend_yield:
            paid = ((each.payoff if each.averaged else reinvested(each.payoff, market), each) for each in self.linear)
            units = _columns(payoff._shares / each.prices for payoff, each in paid)
        discounts = 1 / growth(market, 0.0, self.dates.T).T
        by_option = discounts[:, count:], numbers_of(self.dates[:, count:]), self.known, self.shares
        return ClaimTerms(
            self.options,
            self.kinds,
            self.fixing_times,
            numbers_of(self.fixing_times),
            self.payment_of,
            units * discounts[:, :count],
            np.stack(np.broadcast_arrays(*by_option), axis=-1),
            self.leg_terms,
        )


class MarketTerms(NamedTuple):
    edges: Array
    pieces: Array
    reversion: Array

    @classmethod
    def of(cls, market: AnyMarket, in_futures: bool) -> MarketTerms:
        """A future's price has the interest up to its date in it, so ``in_futures`` takes that out of the drift."""

        def coefficients(now: Coefficients) -> Sequence[Any]:
            drift = now.adjusted_drift - now.vol**2 / 2
            own = now.rate, drift - now.rate if in_futures else drift
            if not market._has.reversion:
                return *own, 0 * now.rate, now.vol**2, 0 * now.rate, 0 * now.rate
            gap_drift = drift - now.forward_slope - (now.rate - now.hedge_vol**2 / 2)
            with_gap = now.vol * (now.vol - now.corr * now.hedge_vol)
            return *own, gap_drift, now.vol**2, with_gap, gap_variance(now) + level_variance(market)

        edges = np.array([0.0, *market._knots, np.inf])
        means = TimeGrid.after(market, edges[:-1, None]).means(coefficients)
        pieces = np.stack(np.broadcast_arrays(*means, np.empty((1, 1)))[:-1], axis=-1).swapaxes(0, 1)
        return cls(edges, pieces, np.reshape(market._values.reversion, (-1, 1)))

    def without_noise(self, market: AnyMarket) -> MarketTerms:
        """With the same forwards, where there is no reversion. It has one row if all paths have the same."""
        grid = TimeGrid.after(market, self.edges[:-1, None])
        rates, drifts = np.broadcast_arrays(self.pieces[..., 0], np.atleast_2d(grid.yearly[0]).T)
        rows = 1 if (rates == rates[0]).all() and (drifts == drifts[0]).all() else len(rates)
        pieces = np.zeros((rows, *self.pieces.shape[1:]))
        pieces[..., 0], pieces[..., 1] = rates[:rows], drifts[:rows]
        return MarketTerms(self.edges, pieces, np.zeros((1, 1)))


def gap_variance(now: Coefficients) -> Any:
    """Of ln(spot/hedge), by the year."""
    return (now.corr * now.vol - now.hedge_vol) ** 2 + now.vol**2 * now.unhedged_share


def level_variance(market: AnyMarket) -> Array:
    return last_axis(market._values.level_vol) ** 2
