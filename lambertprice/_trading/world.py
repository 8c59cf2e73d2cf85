"""How simulated prices move."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, Raw, nan_where_missing
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._core.euler import BLOCK, PathGenerator
from lambertprice._core.ziggurat import stream_normals
from lambertprice._model.coefficients import Coefficients, asset_count, growth, last_axis
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import NotBuilt
from lambertprice._sampling.seeds import Key
from lambertprice.market import AnyMarket, BasketMarket

_ONCE_A_PATH = 2**63  # added to a block's number, it names the stream of what a path draws only once
_RUN = 2**22  # path-steps between two checkpoints


class PathDrift(NamedTuple):
    """What makes the spot's drift differ between the paths of one position."""

    drift_sd: float
    lengths: Array
    """(steps,): what a unit of drift adds to a step's return."""
    gap: float
    pulls: Array
    """(steps,): what a unit of gap takes from it."""


class World(NamedTuple):
    """The law of each step, for one position or for several that share their normals.

    Rows are the traded assets and then the spot, and so are the noises that they load on.
    """

    spot: Array
    """(positions,)"""
    drifts: Array
    """(steps, positions, rows): the mean return of a step, or with ``lognormal`` its mean log return."""
    deviations: Array
    """(steps, positions, assets)"""
    mixing: Array
    """A lower-triangular root of the traded assets' correlations, which all the positions share."""
    spot_loadings: Array
    """(steps, positions, rows)"""
    growth: Array
    """(steps + 1, positions): what money grows to by maturity, from each date."""
    lognormal: bool
    spot_variances: Array
    """(steps, positions)"""
    path_drift: PathDrift | None = None


class PricePaths(NamedTuple):
    """Whole paths."""

    spots: Array
    """(dates, paths)"""
    hedge_prices: Array
    """(dates, paths, assets), from 1."""
    floored: int


def require_simulable(market: AnyMarket) -> None:
    if market._has.basket and not market._lognormal:
        fields = Argument("drift_sd") + ", " + Argument("reversion") + " or a Curve for " + Argument("corr")
        raise NotBuilt(Argument("world") + " may have " + fields + " with one traded asset only: use a Market")


def missing_in(market: AnyMarket, maturity: Raw) -> Any:
    """NaN where a market lacks a number that it needs before ``maturity``, and zero elsewhere."""
    if market._columns:
        return nan_where_missing(*market._columns)
    drift = TimeGrid(market, 0.0, maturity).yearly[0]
    return nan_where_missing(drift, market._values.spot)  # which is missing where any constant field is


def _roots(market: AnyMarket, steps: TimeGrid) -> tuple[Array, Array]:
    """The traded assets' rows of a root of all the correlations, and the spot's. Its last entry is its own noise."""
    corr = market._values.corr
    if isinstance(market, BasketMarket):
        mixing = np.linalg.cholesky(market.hedge_corr)
        shared = np.linalg.solve(mixing, np.broadcast_to(np.asarray(corr), len(mixing)))
        return mixing, np.append(shared, np.sqrt(max(1 - shared @ shared, 0)))
    if market._has.corr_curve:  # each step has the covariance that the coefficients give over it

        def moments(now: Coefficients) -> tuple[Array, ...]:
            return now.corr * now.vol * now.hedge_vol, now.vol**2, now.hedge_vol**2

        covariance, own, traded = steps.means(moments)
        corr = np.clip(covariance / np.sqrt(np.where(own > 0, own, 1) * traded), -1, 1)
    corr = last_axis(corr)
    return np.ones((1, 1)), np.concatenate([corr, np.sqrt(1 - corr * corr)], axis=-1)


def world_of(market: AnyMarket, times: Array, lognormal: bool) -> World:
    """A step has the mean and the variance that the coefficients give over it, so a curve's knots need no dates.

    ``times`` is ``(dates, positions)``. A basket, a drawn drift and a reverting basis serve one position only.
    """
    steps = TimeGrid(market, times[:-1], times[1:])
    length, assets = last_axis(steps.lengths), asset_count(market)
    means = steps.means_by_asset(lambda now: (now.hedge_drift, now.price_drift, now.hedge_vol**2, now.vol**2))
    drifts, variances = (np.concatenate([mean * length for mean in pair], axis=-1) for pair in (means[:2], means[2:]))
    deviations, (mixing, spot_mixing) = np.sqrt(variances), _roots(market, steps)
    world = World(
        spot=np.full(times.shape[1], market._values.spot),
        drifts=drifts - variances / 2 if lognormal else drifts,
        deviations=deviations[..., :assets],
        mixing=mixing,
        spot_loadings=deviations[..., assets:] * spot_mixing,
        growth=growth(market, times, times[-1]),
        lognormal=lognormal,
        spot_variances=variances[..., -1],
    )
    if not (market._has.drift_sd or market._has.reversion):
        return world
    fields = market._values
    path_drift = PathDrift(fields.drift_sd, length.ravel(), fields.gap, fields.reversion * length.ravel())
    if lognormal and fields.reversion:
        return _reverting_exactly(world, path_drift)
    return world._replace(path_drift=path_drift)


def _mean_decay(decay: Array) -> Array:
    """(1 − e^(−x))/x: the mean over a step of what is left at its end of each moment's push."""
    return np.where(decay > 0, -np.expm1(-decay) / np.where(decay > 0, decay, 1), 1)


def _reverting_exactly(world: World, path_drift: PathDrift) -> World:
    """The gap is an Ornstein-Uhlenbeck process, and the spot's log return is the traded asset's plus the gap's change.

    With f = `_mean_decay` of λ·length and g that of twice as much, the gap keeps f of its drift and of its covariance
    with the traded asset, and g of its variance.
    """
    once, twice = _mean_decay(path_drift.pulls), _mean_decay(2 * path_drift.pulls)
    traded_drift, own_drift = world.drifts[:, 0].T
    traded, (shared, own) = world.deviations[:, 0, 0], world.spot_loadings[:, 0].T
    drifts = traded_drift, traded_drift + once * (own_drift - traded_drift)
    apart = np.sqrt(twice * own**2 + np.maximum(twice - once**2, 0) * (shared - traded) ** 2)
    return world._replace(
        drifts=np.column_stack(drifts)[:, None],
        spot_loadings=np.column_stack([traded + once * (shared - traded), apart])[:, None],
        path_drift=path_drift._replace(lengths=once * path_drift.lengths, pulls=once * path_drift.pulls),
    )


def _own_normals(key: Key, first_block: int, blocks: int) -> Array:
    """Three for each path, apart from those that move it: for its drift, and two for its holder's exit."""
    return np.hstack([stream_normals(key, _ONCE_A_PATH + first_block + block, 3) for block in range(blocks)])


def draw_exits(rate: float, key: Key, start: int, count: int) -> Array:
    """Half the sum of two squared normals is a standard exponential."""
    normals = _own_normals(key, start // BLOCK, -(-count // BLOCK))[1:, :count]
    return np.asarray(np.square(normals).sum(axis=0) / (2 * rate))


def draw_paths(world: World, key: Key, start: int, count: int) -> PricePaths:
    """The paths from number ``start``, the first of a block: those that the fused loop would take."""
    generator, (steps, _, assets) = PathGenerator(world, key, start // BLOCK, count), world.deviations.shape
    spots, prices = np.empty((steps + 1, generator.width)), np.empty((steps + 1, assets, generator.width))
    spots[0], prices[0] = world.spot, 1
    if (path_drift := world.path_drift) is None:
        for first, last in spans(steps, max(_RUN // (count * assets), 1)):
            generator.move(first, last - first, spots, prices)
            checkpoint(0)
    else:
        surprise = path_drift.drift_sd * _own_normals(key, start // BLOCK, -(-count // BLOCK))[0, : generator.width]
        for date in range(steps):
            extra = surprise * path_drift.lengths[date]
            if path_drift.pulls[date]:
                extra -= path_drift.pulls[date] * (
                    path_drift.gap + np.log(spots[date] / (world.spot * prices[date, 0]))
                )
            extra[count:] = 0  # so that padding never counts as a floored step
            generator.move(date, 1, spots, prices, extra)
            checkpoint(0)
    return PricePaths(spots[:, :count], prices[..., :count].swapaxes(1, 2), generator.floored)
