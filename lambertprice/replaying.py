"""Hedging a claim along the user's own paths."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.numbers import (
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Index,
    Numbers,
    checked,
    common_index,
    common_shape,
    refuse,
)
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import spans, worker_count
from lambertprice._core.euler import Books
from lambertprice._engines import value
from lambertprice._engines.valuation import DELTA
from lambertprice._model.coefficients import asset_count, growth, last_axis
from lambertprice._model.hedge import hedge_loading, merton_term, require_finite_speculation
from lambertprice._model.position import Position, check_market, position
from lambertprice._trading.strategy import (
    BAND,
    COST,
    Rule,
    Strategy,
    apply_rule,
    check_finite,
    read_strategy,
    starting_price,
)
from lambertprice.claims import Claim
from lambertprice.hedging import SAME_TIME
from lambertprice.market import AnyMarket, BasketMarket
from lambertprice.outcomes import Simulation

_RUN = 2**17  # path-steps that are priced in one call


def _paths(spots: Any, hedge_prices: Any, market: AnyMarket) -> tuple[Array, Array]:
    """Spots shaped (paths, dates), and hedge prices with a further axis for the assets."""
    own = np.asarray(checked("spots", spots, POSITIVE, copy=False))
    traded = np.asarray(checked("hedge_prices", hedge_prices, POSITIVE, copy=False))
    if own.ndim not in (1, 2) or own.shape[-1] < 2:
        raise ValueError(f"spots must have shape (paths, steps + 1) with at least one step, got shape {own.shape}")
    expected = (*own.shape, asset_count(market)) if isinstance(market, BasketMarket) else own.shape
    if traded.shape != expected:
        raise ValueError(f"hedge_prices must have shape {expected} to go with spots, got shape {traded.shape}")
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
            raise ValueError(f"times must have shape ({dates},) or {(held.shape[-1], dates)}, got shape {given.shape}")
        refuse(given[..., 0] > 0, "times must start at 0, got {}{where}", given[..., 0])
        later, earlier = given[..., 1:], given[..., :-1]
        refuse(later < earlier, "times must not fall, got {} after {}{where}", later, earlier)
        message = "times must end at the claim's maturity, got {} with a maturity of {}{where}"
        refuse(abs(given[..., -1] - maturity) > SAME_TIME * maturity, message, given[..., -1], maturity)
        given = np.where(given >= given[..., -1:], last_axis(maturity), np.minimum(given, last_axis(maturity)))
    by_date = np.moveaxis(given, -1, 0)
    return by_date.reshape(dates, *(1,) * (len(held.shape) + 1 - by_date.ndim), *by_date.shape[1:])


def _targets(held: Position, strategy: Strategy, times: Array, spots: Array, workers: int) -> Any:
    """The cash wanted in each asset, on a run of dates."""
    claim, market = held.claim, held.market
    if strategy.rule is not None:
        cash = []
        for time, row in zip(times, spots, strict=True):
            when, seen = (time.item(), row) if time.size == 1 else np.broadcast_arrays(time, row)
            cash.append(apply_rule(strategy.rule, when if time.size == 1 else np.ravel(when), np.ravel(seen), market))
        return np.reshape(cash, (len(cash), *seen.shape, asset_count(market)))
    if not strategy.follows_price:
        return 0.0
    gamma, shape = strategy.risk_aversion(held.risk_aversion), (len(times), *held.shape)
    along = Position(claim, market.replace(spot=spots), gamma, shape, None)
    d_spot = value(along, DELTA, method="exact" if strategy.exact else "lambert", time=times, workers=workers).d_spot
    offset = hedge_loading(market, times) * last_axis(spots * d_spot)
    return offset + merton_term(held, times) if strategy.speculates else offset


def replay(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    spots: Any,
    hedge_prices: Any,
    times: Any = None,
    strategy: str | Rule = "exact",
    speculate: bool = True,
    cost: Numbers = 0.0,
    band: Numbers = 0.0,
    price: Numbers | None = None,
    futures: bool = False,
    workers: int = 1,
    progress: bool = False,
) -> Simulation:
    """`simulate` on given paths, with the same strategies and the same books.

    ``spots`` and ``hedge_prices`` have shape ``(paths, steps + 1)``; a basket's prices have a further axis for its
    assets. ``times`` run from 0 to the maturity, evenly by default, in one row or in a row for each path. Nothing is
    traded between equal times, so a short path can be padded by repeating its last date. The claim, the market, the
    risk aversion and the other numbers broadcast against ``(paths,)``. Each path's first spot stands in for the
    market's.

    With ``futures``, holdings are notional, gains are not financed, and prices are taken as roll-adjusted by ratio.
    """
    plan, threads = read_strategy(strategy, speculate), worker_count(workers)
    check_market("market", market)
    own, traded = _paths(spots, hedge_prices, market)
    fee, slack = checked("cost", cost, COST), checked("band", band, BAND)
    given = position(claim, market, risk_aversion, price=price, cost=cost, band=band)
    shape = common_shape([("the position", given.shape), ("the number of paths", own.shape[:1])])
    labels = _path_labels(spots, hedge_prices, times, given)
    held = given._replace(market=market.replace(spot=own[:, 0]), shape=shape, labels=labels)
    dates, assets, size = own.shape[1], asset_count(market), math.prod(shape)
    when = _times(times, held, dates)
    make_room(size * (12 + 6 * assets), f"{size:,} paths", "replay them in parts")
    books = Books(
        size, assets, np.broadcast_to(fee, shape).ravel(), np.broadcast_to(slack, shape).ravel(), bool(futures)
    )
    if plan.speculates:
        require_finite_speculation(held)
    paid, unbounded = starting_price(held, plan, price, own[:, 0])

    def by_date(values: Array, run: slice) -> Array:
        part = np.moveaxis(values[:, run], 1, 0)
        return part.reshape(len(part), *(1,) * (len(shape) - 1), *part.shape[1:])

    def rows(values: Any, count: int, across: int) -> Array:
        """(dates, across, padded paths), from anything that broadcasts to (dates, *shape, across)."""
        out = np.ones((count, across, books.width))
        out[..., :size] = np.broadcast_to(values, (count, *shape, across)).reshape(count, size, across).swapaxes(1, 2)
        return out

    with Progress("replay", dates - 1, progress) as bar:
        for start, stop in spans(dates - 1, max(_RUN * threads // max(size, 1), 1)):
            now, through = slice(start, stop), slice(start, stop + 1)
            targets = _targets(held, plan, when[now], by_date(own, now), threads)
            prices, moments = by_date(traded, through), when[through]
            books.follow(
                rows(targets, stop - start, assets),
                rows(prices[1:] / prices[:-1], stop - start, assets),
                rows(last_axis(growth(market, moments, claim._maturity)), stop - start + 1, 1),
                rows(last_axis(moments[1:] == moments[:-1]), stop - start, 1),
            )
            bar.advance(stop - start)
    gains, turnover = (values.reshape(shape) for values in books.close())
    to_maturity = growth(market, 0.0, claim._maturity)
    gaps = 0 * own.sum(axis=1) + 0 * when.sum(axis=0) + 0 * (traded.sum(axis=(1, 2)) + fee + slack)
    pnl = gains + claim._pays(own[:, -1]) - paid * to_maturity + gaps
    check_finite(pnl, ~np.isnan(gaps + paid))
    return Simulation(
        pnl=pnl,
        turnover=turnover + 0 * pnl,
        price=held.result(paid),
        risk_aversion=held.result(held.risk_aversion),
        growth=held.result(to_maturity),
        unbounded=held.result(unbounded),
        strategy=plan.name,
        times=np.moveaxis(when, 0, -1).reshape(dates) if when.size == dates else np.moveaxis(when, 0, -1),
    )
