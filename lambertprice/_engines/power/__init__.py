"""The engine behind `power_utility`: a long stock in tranches, as periods of the problem that `solving` solves."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, Raw, refuse
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run, spans
from lambertprice._engines.overflow import lost_elements
from lambertprice._engines.power.solving import PowerPeriods, solve
from lambertprice._engines.valuation import Valuation
from lambertprice._model.coefficients import Coefficients, asset_count, last_axis
from lambertprice._model.dividends import share_growth
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import NotBuilt, Position, picked
from lambertprice.claims import Stock
from lambertprice.market import AnyMarket

_ROWS = 64  # in a task
_LEAST_RELATIVE, _MOST_RELATIVE, _MOST_VARIANCE, _MOST_SQUARED_SHARPE = 0.25, 20.0, 9.0, 5.0
_MOST_HAZARD, _LEAST_LIQUID = 3.0, 1e-4
_TESTED_FOR = (
    "a " + Argument("relative_risk_aversion") + f" from {_LEAST_RELATIVE} to {_MOST_RELATIVE:g}, vol²·maturity up to "
    f"{_MOST_VARIANCE:g} and sharpe²·maturity up to {_MOST_SQUARED_SHARPE:g}, and with a default for "
    f"default_rate·maturity up to {_MOST_HAZARD:g} and a liquid share of wealth that is 0 or at least "
    f"{_LEAST_LIQUID:g}; within that range, it warns where finer grids still moved the price"
)


def _require_built(held: Position) -> None:
    is_averaged = any(payment.averaged for payment in held.claim._events.payments)
    others = ["Average"] if is_averaged else [type(leg).__name__ for leg in held.claim.legs if type(leg) is not Stock]
    if others:
        kind = ("an " if others[0].startswith("A") else "a ") + others[0]
        raise NotBuilt(
            f"power_utility is for a long Stock, in tranches too, got a claim with {kind}: use price, with "
            "risk_aversion_from_relative"
        )
    for leg in held.claim.legs:
        message = "power_utility is for a long Stock, got a " + Argument("quantity") + " of {}{where}"
        refuse(leg._quantity < 0, message, leg._quantity, index=held.labels)
    for name in ("reversion", "drift_sd", "jump_rate"):
        given = getattr(held.market._values, name)
        message = "power_utility takes no " + Argument(name) + ", got {}{where}: set it to 0, or use price"
        refuse(given > 0, message, given, index=held.labels)


def _tranches(held: Position, rows: int) -> tuple[Array, Array]:
    """Dates and today's values, as (legs, rows). A share without its dividends is fewer shares with them."""
    dates, values = np.empty((2, len(held.claim.legs), rows))
    for number, leg in enumerate(held.claim.legs):
        dates[number], values[number] = leg._maturity, leg._quantity * held.spot
        if not leg._earns_dividends:
            values[number] /= share_growth(held.market, leg._maturity)
    return dates, values + 0 * dates


def _loadings(now: Coefficients) -> tuple[Any, ...]:
    """e, a, b, q1, q3 and d of csrc/power/power.h."""
    traded = np.sqrt(np.maximum(1 - now.unhedged_share, 0))
    sharpe = np.where(traded > 0, now.premium / np.where(traded > 0, traded, 1), 0)
    other_sharpe = np.sqrt(np.maximum(now.squared_sharpe - sharpe**2, 0))
    excess, own = now.drift - now.rate + now.default_rate, now.vol * np.sqrt(now.unhedged_share)
    return excess, now.vol * traded, own, sharpe, other_sharpe, now.default_rate


def _periods(market: AnyMarket, relative: Raw, dates: Array, values: Array) -> PowerPeriods:
    """They end at each release, and at each knot of a curve."""
    last = dates.max(axis=0)
    knots_ahead = np.minimum(np.array(market._knots)[:, None], last)
    ends, sold = np.concatenate([knots_ahead, dates]), np.concatenate([np.zeros_like(knots_ahead), values])
    order = np.argsort(ends, axis=0, kind="stable")
    ends, sold = np.take_along_axis(ends, order, axis=0), np.take_along_axis(sold, order, axis=0)
    starts, locked = np.concatenate([0 * ends[:1], ends[:-1]]), np.cumsum(sold[::-1], axis=0)[::-1]
    middles = np.minimum((starts + ends) / 2, last * (1 - 1e-9))
    loadings = TimeGrid.after(market, middles).means(_loadings)
    terms = np.stack(np.broadcast_arrays(relative, ends - starts, *loadings), axis=-1)
    return PowerPeriods(terms, np.where(locked == 0, 1, sold / locked))


def _is_untested(periods: PowerPeriods, liquid_share: Array) -> Any:
    relative, length, _, traded, own, sharpe, other_sharpe, default_rate = np.moveaxis(periods.terms, -1, 0)
    variance, squared_sharpe = (
        (length * (a**2 + b**2)).sum(axis=0) for a, b in ((traded, own), (sharpe, other_sharpe))
    )
    is_extreme = (relative[0] < _LEAST_RELATIVE) | (relative[0] > _MOST_RELATIVE)
    hazard = (length * default_rate).sum(axis=0)
    is_extreme |= (hazard > _MOST_HAZARD) | ((hazard > 0) & (liquid_share > 0) & (liquid_share < _LEAST_LIQUID))
    return is_extreme | (variance > _MOST_VARIANCE) | (squared_sharpe > _MOST_SQUARED_SHARPE)


def _value_range(held: Position, relative: Raw, liquid: Raw, start: int, stop: int) -> tuple[Array, Array, int]:
    picks = np.arange(start, stop)
    relative, liquid, held = picked(relative, held.shape, picks), picked(liquid, held.shape, picks), held.take(picks)
    with np.errstate(all="ignore"):
        dates, values = _tranches(held, picks.size)
        block = values.sum(axis=0)
        wealth, values = liquid + block, np.where(dates == 0, 0, values)
        locked, free = values.sum(axis=0), liquid + (block - values.sum(axis=0))
        periods = _periods(held.market, relative, dates, values)
        solved = solve(periods, np.where(wealth == 0, 0, locked / wealth), np.where(wealth == 0, 1, free / wealth))
        merton, ratio = TimeGrid.after(held.market, 0.0).means_by_asset(
            lambda now: (now.merton / now.hedge_vol, now.hedge_ratio)
        )
        is_free = locked == 0  # then she holds Merton's portfolio
        speculating = np.where(is_free, 1 / relative + 0 * solved.gain, solved.speculating)
        total = last_axis(wealth * speculating) * merton - last_axis(wealth * solved.hedging * ~is_free) * ratio
        doubtful = (solved.doubtful | _is_untested(periods, free / wealth)) & ~is_free
        price = np.maximum(block + wealth * np.expm1(solved.gain), 0)  # a stock all but sure to fail may round below
        return price, total + 0.0, int(np.count_nonzero(doubtful))


def value(held: Position, relative: Raw, liquid: Raw, workers: int, progress: bool) -> Valuation:
    """Its figures are ``price`` and ``total``, which has a last axis for the traded assets."""
    _require_built(held)
    size, assets = math.prod(held.shape), asset_count(held.market)
    make_room(2 * (1 + assets) * size, f"{size:,} positions", "value them in parts")
    tasks = (Task(high - low, _value_range, (held, relative, liquid, low, high)) for low, high in spans(size, _ROWS))
    with Progress("power utility", size, progress) as bar:
        prices, totals, counts = zip((np.zeros(0), np.zeros((0, assets)), 0), *run(tasks, workers, bar), strict=True)
    price, total = np.concatenate(prices).reshape(held.shape), np.concatenate(totals).reshape(*held.shape, assets)
    lost = lost_elements(held, [price, total], relative, liquid)
    return Valuation({"price": price, "total": total}, doubtful=sum(counts), tested_for=_TESTED_FOR, overflowed=lost)
