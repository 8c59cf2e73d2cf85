"""The price and Greeks of a claim on one average."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from lambertprice._base.events import Payment
from lambertprice._base.numbers import Array, Raw, nan_where_missing
from lambertprice._base.tasks import batch_size
from lambertprice._core.average import Averages
from lambertprice._engines import value as value_through_seam
from lambertprice._engines.average.terms import MOST_DEVIATION, by_fixing, terms_of
from lambertprice._engines.chain_rule import through_periods
from lambertprice._engines.functions import any_doubtful
from lambertprice._engines.parts import in_parts
from lambertprice._engines.valuation import DELTA, GREEKS, Query, Valuation, Wanted
from lambertprice._model.averages import require_no_fixing_passed
from lambertprice._model.coefficients import last_axis
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Claim, notional

_TESTED_FOR = (
    "vol·√(last fixing) up to 8, risk_aversion × size up to 1e9, sizes from 1e-50 to 1e50, and Custom functions that "
    "are smooth between their breaks and grow like a low power. Many fixings that are minutes apart, or a large risk "
    "with little variance, can need a finer grid than fits in memory"
)
_MOST_RISK = 1e9
_MOST_SIZE = 1e50


def effort(payment: Payment[Claim]) -> int:
    """The grid of a step has about √(fixings left) times as many nodes as the last one's."""
    has_function = bool(payment.payoff._functions)
    return int(200 + 12 * payment.fixings.shape[-1] ** 1.5 + 100 * len(payment.payoff.legs) + 10_000 * has_function)


def _greeks(held: Position, fixings: Array, price: Array, by_kappa: Array, by_step: Array) -> dict[str, Any]:
    """The chain rule, from the price's derivatives by κ, by each fixing's ln(forward) and by each step's variance."""
    market, maturity = held.market, held.claim._maturity
    by_forward, by_variance = by_step.swapaxes(1, 2)
    # A step's mean moves every later forward, and at a fixed mean so does half its variance.
    by_mean, grid = np.cumsum(by_forward[::-1], axis=0)[::-1], TimeGrid.through(market, 0.0, fixings)
    in_first_step = by_kappa * (np.arange(len(fixings)) == 0)[:, None]
    greeks = through_periods(grid, held.risk_aversion, by_mean, by_variance + by_mean / 2, in_first_step)

    # As all dates move together, each step gains an instant at its end and loses one at its start.
    (drift, variance, _), (*_, rate) = (TimeGrid.before(market, dates).yearly for dates in (fixings, maturity))
    gained = np.diff(variance + np.zeros_like(fixings), axis=0, prepend=0)
    greeks["d_maturity"] = np.cumsum(by_forward * drift + by_variance * gained, axis=0)[-1] - rate * price
    greeks["d_rate"] -= maturity * price
    return greeks


def _value_rows(held: Position, wanted: Wanted, time: Raw) -> Valuation:
    """For a position of shape (rows,), or of shape () as one row."""
    (payment,), market, rows = held.claim._events.payments, held.market, math.prod(held.shape)
    fixings = np.maximum(by_fixing(payment.fixings), time)
    ahead, spot = TimeGrid(market, time, fixings), held.spot + np.zeros(rows)
    kappa = held.risk_aversion * ahead.unhedged_share
    known = payment.fixed.sum(axis=-1) / payment.prices + np.zeros(rows)
    discount = np.exp(-TimeGrid(market, time, payment.date).interest)
    missing = nan_where_missing(spot + known + discount)
    # A price includes the move of a spot that is fixed at this moment. Whoever hedges is no longer exposed to it.
    fixed_now = (fixings <= time * (1 + SAME_DATE)).sum(axis=0) * (wanted is DELTA)
    known += spot * fixed_now / payment.prices
    terms = terms_of(payment, rows, kappa + missing, ahead, [fixed_now], [0.0])
    valid, deviation = ~np.isnan(terms.kappa), np.sqrt(terms.variances[:, -1])

    # The loss has a bound if it has one on the final spot. That engine also refuses functions that have no floor.
    no_dividends = market.replace(dividend_yield=0.0) if market._has.dividend_yield else market
    on_one_date = value_through_seam(
        held._replace(claim=payment.payoff, market=no_dividends), method="lambert", time=time
    )
    unbounded = (on_one_date.price == -np.inf) & (deviation > 0) & valid
    terms.kappa[unbounded] = np.nan
    size = notional(
        held.claim, functools.reduce(np.maximum, (leg._strike for leg in payment.payoff.legs), spot + known)
    )
    terms = terms.with_functions(payment, spot, wanted is GREEKS)
    moments, by_step, short_of_room = Averages(terms).value(known, spot, wanted is GREEKS)

    price, delta, curvature, by_kappa = discount * moments.T
    figures = {"price": np.where(unbounded, -np.inf, price)}
    if wanted in (DELTA, GREEKS):
        figures["d_spot"] = delta / spot
    if wanted is GREEKS:
        figures |= _greeks(held, fixings, price, by_kappa, by_step * last_axis(discount))
        figures |= {"d2_spot": curvature / spot / spot, "d_scale": price + kappa * by_kappa}
    untested = (deviation > MOST_DEVIATION) | (kappa * size > _MOST_RISK) | (size > _MOST_SIZE)
    untested |= any_doubtful(terms.functions)
    untested |= (size > 0) & (size < 1 / _MOST_SIZE)
    doubtful = max(int(np.count_nonzero(untested & valid & ~unbounded)), short_of_room)
    return Valuation(figures, int(np.count_nonzero(unbounded)), doubtful)


def value(held: Position, query: Query) -> Valuation:
    """`Engine.value`, for a claim that is one Average."""
    require_no_fixing_passed(held.claim, query.time, held.labels)
    step = batch_size(effort(*held.claim._events.payments))
    valuation = in_parts(lambda some, when: _value_rows(some, query.wanted, when), held, query, step)
    return valuation._replace(tested_for=_TESTED_FOR)
