"""Positions that lie in a line, as the tables that csrc/moments/moments.h describes."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.events import Payment
from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.moments.payoffs import Payoffs, payoffs_of
from lambertprice._engines.policy import Integers
from lambertprice._engines.valuation import DELTA, GREEKS, Wanted
from lambertprice._model.coefficients import Coefficients, last_axis, on_stretch
from lambertprice._model.dividends import share_growth
from lambertprice._model.forecast import filter_noise, knots_among
from lambertprice._model.forwards import log_spot_law
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Claim


class Programme(NamedTuple):
    """Amounts are grown to the claim's last date. Arrays but ``starts`` have a row for each position."""

    fixing_counts: Integers
    knot_counts: Integers
    fixings: Array
    knots: Array
    slopes: Array
    starts: Array
    by_piece: Array
    market: Array
    steady: bool
    cash: Array
    """What is paid whatever the prices. The kernels read neither this nor what follows."""
    discount: Array
    largest_variance: Array
    missing: Any
    doubtful: bool


def _table(terms: Sequence[Any], rows: int, columns: int) -> Array:
    """(rows, terms, columns)"""
    table = np.empty((rows, len(terms), columns))
    for number, term in enumerate(terms):
        table[:, number] = term
    return table


def _loadings(now: Coefficients) -> tuple[Any, ...]:
    """The spot's loading on the traded noise; the vol of the asset that it may revert to; and its own variance."""
    shared = now.corr if now.corr.shape[-1] == 1 else np.sqrt(1 - now.unhedged_share)
    return now.vol * shared, now.hedge_vol[..., :1], now.vol**2 * now.unhedged_share


def _pieces(held: Position, rows: int, wanted: Wanted) -> tuple[Array, Array]:
    """When each piece starts, and their table. Only a variance without a closed form needs them."""
    if wanted is not GREEKS or (held.claim._linear and held.market._lognormal):
        return np.zeros(1), np.zeros((rows, 3, 1))
    values, end = held.market._values, held.claim._maturity
    starts = np.append(0.0, knots_among(values.vol, values.hedge_vol, values.corr))
    shared, hedge_vol, own = (
        term[..., 0] for term in _loadings(on_stretch(held.market, np.append(starts[1:], np.inf)[:, None]))
    )
    terms = shared, hedge_vol, filter_noise(own, values.drift_sd, end)
    return starts, _table([np.where(starts[:, None] > end, 1, term).T for term in terms], rows, len(starts))


def _still_due(payoffs: Payoffs, time: Array, end: Array) -> tuple[Any, Any, Any]:
    """For one who hedges at ``time``: which payments' cash is to come, whose prices count, and which fixings move.

    She has been paid what is due then, unless the claim ends with it. A linear average's fixings leave one by one.
    """

    def is_left(when: Array) -> Any:
        return (when * (1 - SAME_DATE) > time) | (when >= end * (1 - SAME_DATE))

    is_option, unpaid = payoffs.knot_counts > 0, is_left(payoffs.dates)
    last_fixings = payoffs.times[:, np.cumsum(payoffs.fixing_counts) - 1]
    is_known = np.repeat(is_option & payoffs.averaged, payoffs.fixing_counts) & (
        payoffs.times <= time * (1 + SAME_DATE)
    )
    return unpaid, np.where(is_option, unpaid, is_left(last_fixings)), ~is_known


def programme_of(held: Position, wanted: Wanted, time: Raw) -> Programme:
    """What is left at ``time``."""
    market, end, rows = held.market, held.claim._maturity, math.prod(held.shape)

    def spread(payment: Payment[Claim]) -> tuple[Array, Array]:
        law = log_spot_law(market, time, np.maximum(np.atleast_2d(payment.fixings).T, time))
        forwards = np.exp(law.growth) * held.spot / payment.prices + np.zeros(rows)
        return forwards.sum(axis=0), (forwards * np.sqrt(abs(law.variance))).sum(axis=0) / forwards.sum(axis=0)

    payoffs = payoffs_of(held.claim, spread, squared=wanted is GREEKS)
    times = np.maximum(payoffs.times, last_axis(time))
    growth, variances, covariance_slopes, by_gap = map(np.transpose, log_spot_law(market, time, times.T))
    forwards, variances = np.exp(growth) * payoffs.weights * last_axis(held.spot), np.maximum(variances, 0)
    slopes, (strikes, kinks, jumps) = payoffs.slopes, payoffs.knots
    if market._has.dividend_yield:
        slopes = slopes + payoffs.earning * (share_growth(market, payoffs.dates.T).T - 1)
    unpaid, counts, moves = _still_due(payoffs, last_axis(time), last_axis(end)) if wanted is DELTA else (1, 1, 1)
    to_end = np.exp(TimeGrid(market, np.maximum(payoffs.dates.T, time), end).interest).T
    by_knot = np.repeat(to_end * counts, payoffs.knot_counts, axis=1)

    life, values = TimeGrid(market, time, end), market._values
    constants = values.reversion, values.drift_sd, values.level_vol, life.unhedged_share
    interest, (starts, by_piece) = life.interest, _pieces(held, rows, wanted)
    given = times, growth, variances, last_axis(held.spot + interest), payoffs.cash, slopes, strikes, kinks, jumps
    return Programme(
        fixing_counts=payoffs.fixing_counts,
        knot_counts=payoffs.knot_counts,
        fixings=_table((times, forwards, variances, covariance_slopes, moves, by_gap), rows, times.shape[1]),
        knots=_table((strikes, kinks * by_knot, jumps * by_knot), rows, strikes.shape[1]),
        slopes=_table([slopes * to_end * counts], rows, slopes.shape[1]),
        starts=starts,
        by_piece=by_piece,
        market=_table([last_axis(constant) for constant in constants], rows, 1),
        steady=market._lognormal,
        cash=np.cumsum(payoffs.cash * to_end * unpaid, axis=1)[:, -1],
        discount=np.exp(-interest),
        largest_variance=variances.max(axis=1),
        missing=functools.reduce(np.logical_or, (np.isnan(numbers).any(axis=-1) for numbers in given)),
        doubtful=payoffs.doubtful,
    )
