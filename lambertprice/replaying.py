"""Hedging a claim along the user's own paths."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import (
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Index,
    Numbers,
    checked,
    common_index,
    common_shape,
    nan_where_missing,
    refuse,
)
from lambertprice._base.tasks import worker_count
from lambertprice._model.coefficients import asset_count, growth, last_axis
from lambertprice._model.hedge import require_finite_speculation
from lambertprice._model.position import Position, check_market, position
from lambertprice._trading.given import GivenPaths, hedge_given
from lambertprice._trading.strategy import BAND, COST, AnyStrategy, check_finite, read_strategy, starting_price
from lambertprice.claims import Claim
from lambertprice.hedging import SAME_TIME
from lambertprice.market import AnyMarket, BasketMarket
from lambertprice.outcomes import Simulation


def _paths(spots: Any, hedge_prices: Any, market: AnyMarket) -> tuple[Array, Array]:
    """Spots shaped (paths, dates), and hedge prices with a further axis for the assets."""
    own = np.asarray(checked("spots", spots, POSITIVE, copy=False))
    traded = np.asarray(checked("hedge_prices", hedge_prices, POSITIVE, copy=False))
    if own.ndim not in (1, 2) or own.shape[-1] < 2:
        raise ValueError(
            Argument("spots") + f" must have shape (paths, steps + 1) with at least one step, got shape {own.shape}"
        )
    expected = (*own.shape, asset_count(market)) if isinstance(market, BasketMarket) else own.shape
    if traded.shape != expected:
        raise ValueError(
            Argument("hedge_prices") + f" must have shape {expected} to go with spots, got shape {traded.shape}"
        )
    own = np.atleast_2d(own)
    return own, traded.reshape(*own.shape, asset_count(market))


def _path_labels(spots: Any, hedge_prices: Any, times: Any, held: Position) -> Index:
    """Refuse pandas inputs whose paths, dates or assets are not in one order."""
    own, traded, when = ([None, *getattr(value, "axes", ())] for value in (spots, hedge_prices, times))
    if np.ndim(spots) == 2:
        own, traded = own[1:], traded[1:]
    own, traded, when = [*own, None, None], [*traded, None, None, None], [None, *when][-2:]
    common_index([("the dates of spots", own[1]), ("of hedge_prices", traded[1]), ("of times", when[1])])
    common_index([("the assets of hedge_prices", traded[2]), ("the market's", held.market._assets)])
    paths = [("the paths of spots", own[0]), ("of hedge_prices", traded[0]), ("of times", when[0])]
    return common_index([*paths, ("the position", held.labels)])


def _times(times: Any, held: Position, dates: int) -> Array:
    """Shaped (dates, ...), so that a date's times broadcast with the position."""
    maturity = held.claim._maturity
    if times is None:
        given = last_axis(maturity) * np.linspace(0, 1, dates)
    else:
        given = np.array(checked("times", times, NON_NEGATIVE, copy=False))
        if given.shape not in ((dates,), (1, dates), (held.shape[-1], dates)):
            raise ValueError(
                Argument("times") + f" must have shape ({dates},) or {(held.shape[-1], dates)}, got shape {given.shape}"
            )
        refuse(given[..., 0] > 0, Argument("times") + " must start at 0, got {}{where}", given[..., 0])
        later, earlier = given[..., 1:], given[..., :-1]
        refuse(later < earlier, Argument("times") + " must not fall, got {} after {}{where}", later, earlier)
        message = Argument("times") + " must end at the claim's maturity, got {} with a maturity of {}{where}"
        refuse(abs(given[..., -1] - maturity) > SAME_TIME * maturity, message, given[..., -1], maturity)
        given = np.where(given >= given[..., -1:], last_axis(maturity), np.minimum(given, last_axis(maturity)))
    by_date = np.moveaxis(given, -1, 0)
    return by_date.reshape(dates, *(1,) * (len(held.shape) + 1 - by_date.ndim), *by_date.shape[1:])


def replay(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    spots: Numbers,
    hedge_prices: Numbers,
    times: Numbers | None = None,
    strategy: AnyStrategy = "exact",
    speculate: bool = True,
    cost: Numbers = 0.0,
    band: Numbers = 0.0,
    price: Numbers | None = None,
    futures: bool = False,
    workers: int = 1,
    progress: bool = False,
) -> Simulation:
    """`simulate` on given paths, with the same strategies and the same books.

    Parameters
    ----------
    claim, market, risk_aversion
        The position. These and the other numbers broadcast against ``(paths,)``, so each path may have its own. Each
        path's first spot stands in for the market's.
    spots, hedge_prices : array
        Shaped ``(paths, steps + 1)``. A basket's prices have a further axis for its assets.
    times : array, optional
        From 0 to the maturity, evenly by default, in one row or in a row for each path. Nothing is traded between
        equal times, so a short path can be padded by repeating its last date.
    strategy, speculate, cost, band, price, workers, progress
        As for `simulate`.
    futures : bool
        Holdings are notional, gains are not financed, and prices are taken as roll-adjusted by ratio.

    Returns
    -------
    Simulation
        Each path's P&L and turnover, with their statistics.

    Examples
    --------
    >>> from lambertprice import situation
    >>> path = {"spots": [100, 90, 95], "hedge_prices": [50, 46, 48]}
    >>> replay(*situation(1, corr=0.8), 0.5, **path, strategy="none", price=0).pnl
    array([190.])
    """
    how, threads = read_strategy(strategy, speculate), worker_count(workers)
    check_market("market", market)
    own, traded = _paths(spots, hedge_prices, market)
    fee, slack = checked("cost", cost, COST), checked("band", band, BAND)
    given = position(claim, market, risk_aversion, price=price, cost=cost, band=band)
    shape = common_shape([("the position", given.shape), ("the number of paths", own.shape[:1])])
    whole = given._replace(shape=shape, labels=_path_labels(spots, hedge_prices, times, given))
    dates, size = own.shape[1], math.prod(shape)
    when = _times(times, whole, dates)
    make_room(size * (12 + 6 * asset_count(market)), f"{size:,} paths", "replay them in parts")

    # The position as it is hedged: without the axes of cost, band and price, and with one spot if all paths share it.
    first = own[:, 0]
    start = market.replace(spot=float(first[0]) if len(first) and np.all(first == first[0]) else first)
    held = whole._replace(
        market=start, shape=np.broadcast_shapes(claim._shape, start._shape, np.shape(whole.risk_aversion))
    )
    if how.speculates:
        require_finite_speculation(held)
    paid, unbounded = starting_price(held, how, price, start._raw["spot"])
    gains, turnover, payments = hedge_given(
        held, how, GivenPaths(own, traded, when), fee, slack, bool(futures), threads, progress
    )
    to_maturity = growth(market, 0.0, claim._maturity)
    gaps = nan_where_missing(own.sum(axis=1), when.sum(axis=0), traded.sum(axis=(1, 2)), fee, slack) + np.zeros(shape)
    pnl = gains + payments - paid * to_maturity + gaps
    check_finite(pnl, ~np.isnan(gaps + paid))
    return Simulation(
        pnl=pnl,
        turnover=turnover + nan_where_missing(pnl),
        price=whole.result(paid),
        risk_aversion=whole.result(np.copy(whole.risk_aversion)),
        growth=whole.result(to_maturity),
        unbounded=whole.result(unbounded),
        strategy=how.name,
        times=np.moveaxis(when, 0, -1).reshape(dates) if when.size == dates else np.moveaxis(when, 0, -1),
    )
