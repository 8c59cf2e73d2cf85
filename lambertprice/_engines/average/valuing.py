"""The price and Greeks of a claim on one average."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, Raw, nan_where_missing, refuse
from lambertprice._core.average import Averages
from lambertprice._engines import value as value_through_seam
from lambertprice._engines.average.terms import MOST_DEVIATION, by_fixing, count_of, terms_of
from lambertprice._engines.dates.greeks import through_steps
from lambertprice._engines.dates.periods import means
from lambertprice._engines.parts import in_parts
from lambertprice._engines.valuation import DELTA, GREEKS, Valuation, Wanted
from lambertprice._engines.walk import totals, unhedged_share
from lambertprice._model.coefficients import last_axis
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Cash, Custom, DigitalCall, DigitalPut
from lambertprice.schedules import Average

_TESTED_FOR = (
    "vol·√(last fixing) up to 8, risk_aversion × size up to 1e9, sizes from 1e-50 to 1e50, and Custom functions that "
    "are smooth between their breaks and grow like a low power. Many fixings that are minutes apart, or a large risk "
    "with little variance, can need a finer grid than fits in memory"
)
_MOST_RISK = 1e9
_MOST_SIZE = 1e50
_TASK = 2**20  # stocks, or their like in effort: some tens of milliseconds


def effort(claim: Average) -> int:
    """The grid of a step has about √(fixings left) times as many nodes as the last one's."""
    has_function = any(isinstance(leg, Custom) for leg in claim.claim.legs)
    return int(200 + 12 * claim._fixings.shape[-1] ** 1.5 + 100 * len(claim.claim.legs) + 10_000 * has_function)


def _require_before_fixings(claim: Average, held: Position, time: Raw) -> None:
    first = claim._fixings[..., 0]
    message = Argument("time") + " must not lie beyond an Average's first fixing, got {} with a first fixing at {}"
    message += "{where}. Later, the hedge depends on the prices so far: make the Average as it then stands, with "
    message += "those in " + Argument("fixed") + " and all times counted from that day"
    refuse(time > first * (1 + SAME_DATE), message, time, first, index=held.labels)


def _greeks(held: Position, fixings: Array, price: Array, by_kappa: Array, by_step: Array) -> dict[str, Any]:
    """The chain rule, from the price's derivatives by κ, by each fixing's ln(forward) and by each step's variance."""
    market, maturity = held.market, held.claim._maturity
    by_forward, by_variance = by_step.swapaxes(1, 2)
    # A step's mean moves every later forward, and at a fixed mean so does half its variance.
    by_mean, starts = np.cumsum(by_forward[::-1], axis=0)[::-1], np.r_[0 * fixings[:1], fixings[:-1]]
    in_first_step = by_kappa * (np.arange(len(fixings)) == 0)[:, None]
    greeks = through_steps(
        market, held.risk_aversion, starts, fixings, by_mean, by_variance + by_mean / 2, in_first_step
    )

    # As all dates move together, each step gains an instant at its end and loses one at its start.
    before, end = fixings * (1 - 2 * SAME_DATE), maturity * (1 - 2 * SAME_DATE)
    drift, variance = means(market, before, before, lambda now: (now.adjusted_drift, now.vol**2))
    (rate,) = means(market, end, end, lambda now: (now.rate,))
    gained = np.diff(variance + np.zeros_like(fixings), axis=0, prepend=0)
    greeks["d_maturity"] = np.cumsum(by_forward * drift + by_variance * gained, axis=0)[-1] - rate * price
    greeks["d_rate"] -= maturity * price
    return greeks


def _size(claim: Average, price: Array) -> Any:
    """In money, as cash and digitals already are."""
    return sum(
        np.abs(leg._quantity)
        * (1 if isinstance(leg, Cash | DigitalPut | DigitalCall) else np.maximum(price, leg._strike))
        for leg in claim.claim.legs
    )


def _value_rows(held: Position, wanted: Wanted, time: Raw) -> Valuation:
    """For a position of shape (rows,), or of shape () as one row."""
    claim, market, rows = held.claim, held.market, math.prod(held.shape)
    assert isinstance(claim, Average)
    fixings = np.maximum(by_fixing(claim._fixings), time)
    share, spot = unhedged_share(market), market._raw["spot"] + np.zeros(rows)  # type: ignore[operator]
    kappa, known = held.risk_aversion * share, claim._fixed.sum(axis=-1) / count_of(claim) + np.zeros(rows)
    discount = np.exp(-totals(market, time, claim._maturity).interest)
    missing = nan_where_missing(spot + known + discount)
    # A price includes the move of a spot that is fixed at this moment. Whoever hedges is no longer exposed to it.
    fixed_now = (fixings <= time * (1 + SAME_DATE)).sum(axis=0) * (wanted is DELTA)
    known += spot * fixed_now / count_of(claim)
    terms = terms_of(claim, rows, kappa + missing, totals(market, time, fixings), [fixed_now], [0.0])
    valid, deviation = ~np.isnan(terms.kappa), np.sqrt(terms.variances[:, -1])

    # The loss has a bound if it has one on the final spot. That engine also refuses functions that have no floor.
    no_dividends = market.replace(dividend_yield=0.0) if market._pays_dividends else market
    on_one_date = value_through_seam(held._replace(claim=claim.claim, market=no_dividends), method="lambert", time=time)
    unbounded = (on_one_date.price == -np.inf) & (deviation > 0) & valid
    terms.kappa[unbounded] = np.nan
    size = _size(claim, spot + known)
    terms, too_wild = terms.with_functions(claim, spot, np.r_[spot, known], wanted is GREEKS)
    found, by_step, short_of_room = Averages(terms).value(known, spot, wanted is GREEKS)

    price, delta, curvature, by_kappa = discount * found.T
    figures = {"price": np.where(unbounded, -np.inf, price)}
    if wanted in (DELTA, GREEKS):
        figures["d_spot"] = delta / spot
    if wanted is GREEKS:
        figures |= _greeks(held, fixings, price, by_kappa, by_step * last_axis(discount))
        figures |= {"d2_spot": curvature / spot / spot, "d_scale": price + kappa * by_kappa}
    untested = (deviation > MOST_DEVIATION) | (kappa * size > _MOST_RISK) | (size > _MOST_SIZE) | too_wild
    untested |= (size > 0) & (size < 1 / _MOST_SIZE)
    doubtful = max(int(np.count_nonzero(untested & valid & ~unbounded)), short_of_room)
    return Valuation(figures, int(np.count_nonzero(unbounded)), doubtful)


def value(held: Position, wanted: Wanted, time: Raw, workers: int, progress: bool) -> Valuation:
    """`Engine.value`, for a claim that is one Average."""
    claim = held.claim
    assert isinstance(claim, Average)
    _require_before_fixings(claim, held, time)
    step = max(_TASK // effort(claim), 1)
    found = in_parts(lambda some, when: _value_rows(some, wanted, when), held, wanted, time, step, workers, progress)
    return found._replace(tested_for=_TESTED_FOR)
