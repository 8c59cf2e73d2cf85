"""The value of a locked stock to a holder with power utility, whose liquid wealth cannot go below zero."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._base.display import Tabular, by_asset_columns
from lambertprice._base.memory import make_room
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import NON_NEGATIVE, POSITIVE, Array, Numbers, Raw, Values, checked, refuse
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run, spans, worker_count
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._engines import power
from lambertprice._model.coefficients import Coefficients, asset_count, averages, knots_of, last_axis
from lambertprice._model.dividends import earns_dividends, share_growth
from lambertprice._model.position import Position, counted, picked, position
from lambertprice.claims import Claim, Stock
from lambertprice.market import AnyMarket
from lambertprice.schedules import American, Average

__all__ = ["PowerValue", "power_utility"]

_ROWS = 64  # in a task
_LEAST_RELATIVE, _MOST_RELATIVE, _MOST_VARIANCE, _MOST_SQUARED_SHARPE = 0.25, 20.0, 9.0, 5.0


@dataclass(frozen=True)
class PowerValue(Tabular):
    """What a locked stock is worth to a holder with power utility, and how she invests beside it."""

    price: Values
    """The sure sum today that is as good as the stock."""
    total: Values
    """Her cash in the traded asset today, hedge and speculation together. A basket's assets are on the last axis."""

    def _table(self) -> dict[str, Any]:
        is_basket = np.ndim(self.total) > np.ndim(self.price)
        return {"price": self.price} | (by_asset_columns("total", self.total) if is_basket else {"total": self.total})


def _check(claim: Claim, held: Position) -> None:
    """``claim`` is as it was given, where an average of a stock is still an average."""
    for leg in claim.legs:
        if not isinstance(leg, Stock):
            kind = ("an " if isinstance(leg, Average | American) else "a ") + type(leg).__name__
            raise ValueError(
                f"power_utility is for a long Stock, in tranches too, got a claim with {kind}: use "
                "price, with risk_aversion_from_relative"
            )
        message = "power_utility is for a long Stock, got a " + Argument("quantity") + " of {}{where}"
        refuse(leg._quantity < 0, message, leg._quantity, index=held.labels)
    for name in ("reversion", "drift_sd"):
        given: Any = held.market._raw[name]
        message = "power_utility takes no " + Argument(name) + ", got {}{where}: set it to 0, or use price"
        refuse(given > 0, message, given, index=held.labels)


def _tranches(held: Position, rows: int) -> tuple[Array, Array]:
    """Dates and today's values, as (legs, rows). A share without its dividends is fewer shares with them."""
    dates, values = np.empty((2, len(held.claim.legs), rows))
    for number, leg in enumerate(held.claim.legs):
        dates[number], values[number] = leg._maturity, leg._quantity * np.asarray(held.market._raw["spot"])
        if not earns_dividends(leg):
            values[number] /= share_growth(held.market, leg._maturity)
    return dates, values + 0 * dates


def _loadings(now: Coefficients) -> tuple[Any, ...]:
    """e, a, b, q1 and q3 of csrc/power/power.h."""
    traded = np.sqrt(np.maximum(1 - now.unhedged_share, 0))
    sharpe = np.where(traded > 0, now.premium / np.where(traded > 0, traded, 1), 0)
    other_sharpe = np.sqrt(np.maximum(now.squared_sharpe - sharpe**2, 0))
    return now.drift - now.rate, now.vol * traded, now.vol * np.sqrt(now.unhedged_share), sharpe, other_sharpe


def _periods(market: AnyMarket, relative: Raw, dates: Array, values: Array) -> power.Periods:
    """They end at each release, and at each knot of a curve."""
    last = dates.max(axis=0)
    knots_ahead = np.minimum(np.array(knots_of(market))[:, None], last)
    ends, sold = np.concatenate([knots_ahead, dates]), np.concatenate([np.zeros_like(knots_ahead), values])
    order = np.argsort(ends, axis=0, kind="stable")
    ends, sold = np.take_along_axis(ends, order, axis=0), np.take_along_axis(sold, order, axis=0)
    starts, locked = np.concatenate([0 * ends[:1], ends[:-1]]), np.cumsum(sold[::-1], axis=0)[::-1]
    middles = np.minimum((starts + ends) / 2, last * (1 - 1e-9))
    loadings = (mean[..., 0] for mean in averages(market, middles, middles, _loadings))
    terms = np.stack(np.broadcast_arrays(relative, ends - starts, *loadings), axis=-1)
    return power.Periods(terms, np.where(locked == 0, 1, sold / locked))


def _is_untested(periods: power.Periods) -> Any:
    relative, length, _, traded, own, sharpe, other_sharpe = np.moveaxis(periods.terms, -1, 0)
    variance, squared_sharpe = (
        (length * (a**2 + b**2)).sum(axis=0) for a, b in ((traded, own), (sharpe, other_sharpe))
    )
    is_extreme = (relative[0] < _LEAST_RELATIVE) | (relative[0] > _MOST_RELATIVE)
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
        found = power.solve(periods, np.where(wealth == 0, 0, locked / wealth), np.where(wealth == 0, 1, free / wealth))
        appetite, ratio = averages(held.market, 0.0, 0.0, lambda now: (now.merton / now.hedge_vol, now.hedge_ratio))
        is_free = locked == 0  # then she holds Merton's portfolio
        speculating = np.where(is_free, 1 / relative + 0 * found.gain, found.speculating)
        total = last_axis(wealth * speculating) * appetite - last_axis(wealth * found.hedging * ~is_free) * ratio
        doubtful = (found.doubtful | _is_untested(periods)) & ~is_free
        return block + wealth * np.expm1(found.gain), total + 0.0, int(np.count_nonzero(doubtful))


def power_utility(
    claim: Claim,
    market: AnyMarket,
    relative_risk_aversion: Numbers,
    *,
    liquid_wealth: Numbers,
    workers: int = 1,
    progress: bool = False,
) -> PowerValue:
    """The sure sum that is as good as a locked stock, to a holder whose liquid wealth cannot go below zero.

    She ranks final wealth x by the mean of x^(1 − R)/(1 − R), or of ln x at R = 1, and trades the traded assets as is
    best. She cannot borrow against the stock, so a hedge that might lose all her liquid wealth is out of reach. `price`
    with a risk aversion of R over wealth ignores that, and is too high where the stock is most of her wealth.

    Parameters
    ----------
    claim : Claim
        A long `Stock`, or a sum of them. Each tranche is sold at its maturity, and joins her liquid wealth.
    market : Market or BasketMarket
        Curves, yields and baskets are exact. A ``reversion`` or a ``drift_sd`` is refused.
    relative_risk_aversion : float or array
        R, which is positive.
    liquid_wealth : float or array
        All that she has beside the claim. It may be zero.
    workers : int
    progress : bool

    Returns
    -------
    PowerValue
        ``price``, to 1e-5 of the stock's market value, and ``total``, her cash in the traded asset. An
        `AccuracyWarning` comes outside the range that is tested, and where finer grids still move the price.

    Examples
    --------
    >>> from lambertprice import Market
    >>> market = Market(spot=100, drift=0.135, vol=0.6, hedge_drift=0.08, hedge_vol=0.2, corr=0.7, rate=0.03)
    >>> round(power_utility(Stock(quantity=50_000, maturity=2), market, 2, liquid_wealth=5e6).price, -2)
    4171500.0
    """
    relative = checked("relative_risk_aversion", relative_risk_aversion, POSITIVE, copy=False)
    liquid, threads = checked("liquid_wealth", liquid_wealth, NON_NEGATIVE, copy=False), worker_count(workers)
    held = position(claim, market, 0.0, relative_risk_aversion=relative_risk_aversion, liquid_wealth=liquid_wealth)
    _check(claim, held)
    size, assets = math.prod(held.shape), asset_count(market)
    make_room(2 * (1 + assets) * size, f"{size:,} positions", "value them in parts")
    tasks = (Task(high - low, _value_range, (held, relative, liquid, low, high)) for low, high in spans(size, _ROWS))
    with Progress("power utility", size, progress) as bar:
        prices, totals, counts = zip((np.zeros(0), np.zeros((0, assets)), 0), *run(tasks, threads, bar), strict=True)
    if doubtful := sum(counts):
        warn(
            f"the value may be inaccurate{counted(doubtful, size)}. It is tested for a "
            + Argument("relative_risk_aversion")
            + f" from {_LEAST_RELATIVE} to {_MOST_RELATIVE:g}, vol²·maturity up to {_MOST_VARIANCE:g} and "
            f"sharpe²·maturity up to {_MOST_SQUARED_SHARPE:g}; within that range, it warns where finer grids still "
            "moved the price",
            AccuracyWarning,
        )
    price, total = np.concatenate(prices).reshape(held.shape), np.concatenate(totals).reshape(*held.shape, assets)
    return PowerValue(held.result(price), held.result_by_asset(total))
