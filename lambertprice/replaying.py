"""Hedging a claim along the user's own paths."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.labels import (
    Index,
    aligned,
    axis_labels,
    common_index,
    index_of,
    last_axis_only,
    require_same_labels,
    without_axis,
)
from lambertprice._base.memory import make_room
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import (
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Numbers,
    checked,
    common_shape,
    nan_where_missing,
    refuse,
    truth,
)
from lambertprice._base.tasks import worker_count
from lambertprice._base.warnings import AccuracyWarning, DataWarning, warn
from lambertprice._engines.policy import settlement
from lambertprice._model.coefficients import asset_count, by_asset, growth, last_axis
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position, check_market, position
from lambertprice._trading.desk import Band, Cost, Desk, Lot, Rebalance, is_edge, read_band, read_cost, read_lots
from lambertprice._trading.given import GivenPaths, hedge_given
from lambertprice._trading.strategy import (
    AnyStrategy,
    kept_count,
    read_strategy,
    require_no_release,
    require_tradable,
    starting_price,
    warn_of_paths,
)
from lambertprice.claims import Claim
from lambertprice.hedging import SAME_TIME
from lambertprice.market import AnyMarket
from lambertprice.outcomes import Simulation

_FEW_DATES = 12  # so few that as many markets along one path are no surprise
_FAR_MOVED = 0.1  # of the maturity
_BY_DATE = "A number in a list is one for each path: for a coefficient that changes with time, use a Curve"


def _paths(spots: Any, hedge_prices: Any, market: AnyMarket) -> tuple[Array, Array]:
    """Spots shaped (paths, dates), and hedge prices with a further axis for the assets."""
    may_fail = market._has.default_rate and np.all(market._values.default_rate != 0)
    own = np.asarray(checked("spots", spots, NON_NEGATIVE if may_fail else POSITIVE, copy=False))
    traded = np.asarray(checked("hedge_prices", hedge_prices, POSITIVE, copy=False))
    if own.ndim not in (1, 2) or own.shape[-1] < 2:
        raise ValueError(
            Argument("spots") + f" must have shape (paths, steps + 1) with at least one step, got shape {own.shape}"
        )
    expected = (*own.shape, asset_count(market)) if market._has.basket else own.shape
    if traded.shape != expected:
        raise ValueError(
            Argument("hedge_prices") + f" must have shape {expected} to go with spots, got shape {traded.shape}"
        )
    if may_fail:
        refuse(own[..., 0] == 0, Argument("spots") + " must start above 0{where}")
        message = Argument("spots") + " may be 0 only from a default on, which is for good, but rise to {}{where}"
        refuse((own[..., :-1] == 0) & (own[..., 1:] > 0), message, own[..., 1:])
    own = np.atleast_2d(own)
    return own, traded.reshape(*own.shape, asset_count(market))


def _holds_dates(labels: Any) -> bool:
    return getattr(getattr(labels, "dtype", None), "kind", None) == "M"


def _path_labels(spots: Any, hedge_prices: Any, times: Any, held: Position) -> Index:
    """Refuse labelled inputs whose paths, dates or assets are not in one order, or that take dates for paths."""
    traded = index_of(hedge_prices)
    if held.market._has.basket:
        require_same_labels(
            ("the assets of hedge_prices", last_axis_only(traded)), ("the market's", held.market._assets)
        )
        traded = without_axis(traded, -1)
    both = common_index([("spots", index_of(spots)), ("hedge_prices", traded), ("times", index_of(times))])
    rows, dates, own = axis_labels(both, -2), axis_labels(both, -1), axis_labels(held.labels, -1)
    if _holds_dates(dates) and not dates.is_monotonic_increasing:
        raise ValueError("the dates of " + Argument("spots") + " must not fall: sort the prices, oldest first")
    if _holds_dates(rows) and dates is not None and all(isinstance(label, str) for label in dates):
        message = " has dates on its rows and names on its columns, but each row is taken as a path: transpose it"
        warn(Argument("spots") + message, DataWarning)
    if rows is None and _holds_dates(own) and (dates is None or _holds_dates(dates)) and np.ndim(spots) == 1:
        raise ValueError(f"the position is labelled by date, but is held along one path. {_BY_DATE}")
    return common_index([("the paths of spots", without_axis(both, -1)), ("the position", held.labels)])


def _warn_of_misreading(held: Position, spots: Array, futures: bool) -> None:
    """Of a market that was probably meant otherwise."""
    paths, dates = spots.shape
    if paths == 1 and dates > _FEW_DATES and held.market._shape[-1:] in ((dates,), (dates - 1,)):
        count = held.market._shape[-1]
        warn(f"the path of {dates:,} dates is replayed in {count:,} different markets. {_BY_DATE}", DataWarning)
    if futures:
        life = TimeGrid(held.market, 0.0, held.claim._maturity)
        drift, rate = life.means_by_asset(lambda now: (now.hedge_drift, now.rate))
        near = abs(drift) < abs(rate) / 2  # among many estimated drifts, a few are by chance
        if near.any() and (near.all() or np.any(near & (drift == 0))):
            warn(
                "with " + Argument("futures") + ", " + Argument("hedge_drift") + " is still a total return: the "
                "future's own drift plus " + Argument("rate") + ". One near 0 says that the future will fall at that "
                "rate, which moves the price and the hedge, and is bet on under " + Argument("speculate") + ". For a "
                "future with no drift, set " + Argument("hedge_drift") + " to " + Argument("rate"),
                DataWarning,
            )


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


def _warn_of_moved_events(held: Position, times: Array) -> None:
    """Where the dates are so few that one of the claim's own is replayed far from its time."""
    maturity, by_path = last_axis(held.claim._maturity), np.moveaxis(times, 0, -1)
    if held.claim._one_date or not np.any(np.diff(by_path) > _FAR_MOVED * maturity):
        return
    for schedule in held.claim._events.schedules():
        events = np.minimum(schedule, maturity)
        shape = np.broadcast_shapes(by_path.shape[:-1], events.shape[:-1])
        dates, events = (np.broadcast_to(each, (*shape, each.shape[-1])) for each in (by_path, events))
        replayed = np.take_along_axis(dates, settlement(dates, events), axis=-1)
        if (far := abs(replayed - events) > _FAR_MOVED * maturity).any():
            warn(
                f"the claim has an event at the time {events[far][0]:g}, which the paths' dates move to "
                f"{replayed[far][0]:g}, so another claim is replayed. Give prices nearer to it, with their "
                + Argument("times"),
                AccuracyWarning,
            )
            return


def _from_first_spots(given: Position, spots: Array) -> Position:
    """The position as it is hedged: without the axes of cost, band and price, and with one spot if all share it."""
    market = given.market.replace(spot=float(spots[0]) if len(spots) and np.all(spots == spots[0]) else spots)
    shape = np.broadcast_shapes(given.claim._shape, market._shape, np.shape(given.risk_aversion))
    return given._replace(market=market, shape=shape, labels=given.labels if shape == given.shape else None)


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
    cost: Cost = 0.0,
    band: Band = 0.0,
    rebalance: Rebalance = "target",
    lot: Lot = 0.0,
    price: Numbers | None = None,
    futures: bool = False,
    keep_paths: int = 0,
    workers: int = 1,
    progress: bool = False,
) -> Simulation:
    """`simulate` on given paths, with the same strategies and the same books.

    Parameters
    ----------
    claim, market, risk_aversion
        The position. These and the other numbers broadcast against ``(paths,)``, so each path may have its own. Each
        path's first spot stands in for the market's. No holder leaves, and a `Release` is refused.
    spots, hedge_prices : array
        Shaped ``(paths, steps + 1)``. A basket's prices have a further axis for its assets. In a market with a
        ``default_rate``, a spot of 0 from some date on is a default.
    times : array, optional
        From 0 to the maturity, evenly by default, in one row or in a row for each path. Nothing is traded between
        equal times, so a short path can be padded by repeating its last date. Each of the claim's own dates falls on
        the nearest of these after the first, with a warning if that moves it by over a tenth of the maturity.
    strategy, speculate, cost, band, rebalance, price, keep_paths, workers, progress
        As for `simulate`. Each hedge is computed once for all the costs and bands.
    lot : float or dict
        Holdings are whole lots of this many units of the traded asset. A dict gives each asset of a basket its own.
    futures : bool
        Holdings are notional, gains are not financed, and prices are taken as roll-adjusted by ratio. ``hedge_drift``
        stays a total return, so a future with no drift of its own has ``hedge_drift=rate``, not 0.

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
    chosen, threads = read_strategy(strategy, speculate), worker_count(workers)
    check_market("market", market)
    own, traded = _paths(spots, hedge_prices, market)
    claim, market, risk_aversion, cost, band, price = aligned(claim, market, risk_aversion, cost, band, price)
    costs, given_costs = read_cost(cost, market)
    half_width, auto = read_band(band, costs)
    lots = read_lots(lot, axis_labels(market._assets, -1), asset_count(market))
    desk = Desk(
        costs, np.asarray(half_width), np.array([float(auto)]), is_edge(rebalance), lots, truth("futures", futures)
    )
    given = position(claim, market, risk_aversion, **given_costs, band=band, price=price)
    require_no_release(given)
    labels = _path_labels(spots, hedge_prices, times, given)
    shape = common_shape([("the position", given.shape), ("the number of paths", own.shape[:1])])
    whole = given._replace(shape=shape, labels=labels)
    dates, size, keep = own.shape[1], math.prod(shape), kept_count(keep_paths, shape[-1])
    path_times = _times(times, whole, dates)
    kept = math.prod(shape[:-1]) * keep * dates * (1 + 3 * len(lots))
    if chosen.name == "rule":  # it sees all the paths at once, so all their targets are laid out together
        kept += shape[-1] * dates * (6 + 2 * len(lots))
    make_room(size * (12 + 6 * len(lots)) + kept, f"{size:,} paths", "replay them in parts, or keep fewer")
    _warn_of_misreading(given, own, desk.futures and chosen.method is not None and chosen.name != "one_for_one")
    _warn_of_moved_events(given, path_times)

    held = _from_first_spots(given, own[:, 0])
    require_tradable(held, chosen, auto)
    paid, unbounded = starting_price(held, chosen, price, held.spot)
    with np.errstate(all="ignore"):  # an overflow shows in the P&L
        replayed = hedge_given(held, chosen, GivenPaths(own, traded, path_times), desk, keep, threads, progress)
        to_maturity = growth(held.market, 0.0, held.claim._maturity)
        missing = nan_where_missing(
            own.sum(axis=1), path_times.sum(axis=0), traded.sum(axis=(1, 2)), costs.sum(axis=-1), half_width
        )
        pnl = np.add(replayed.wealth - paid * to_maturity, missing, out=np.empty(shape))
    warn_of_paths(pnl, ~np.isnan(missing + paid), replayed.doubtful)

    def first_few(values: Array, length: int) -> Array:
        """Of values by path, date and asset."""
        return np.broadcast_to(values[..., :keep, :, :], (*shape[:-1], keep, length, values.shape[-1])).copy()

    return Simulation(
        pnl=pnl,
        turnover=replayed.turnover + nan_where_missing(pnl),
        price=whole.result(paid),
        risk_aversion=whole.result(whole.risk_aversion),
        growth=whole.result(to_maturity),
        unbounded=whole.result(unbounded),
        strategy=chosen.name,
        times=np.moveaxis(path_times, 0, -1).reshape(dates)
        if path_times.size == dates
        else np.moveaxis(path_times, 0, -1),
        spots=first_few(own[..., None], dates)[..., 0] if keep else None,
        hedge_prices=by_asset(market, first_few(traded, dates)) if keep else None,
        holdings=by_asset(market, first_few(replayed.holdings, dates - 1)) if keep else None,
    )
