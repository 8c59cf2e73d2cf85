"""How simulated prices move."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, Raw, nan_where_missing, refuse
from lambertprice._model.coefficients import Coefficients, asset_count, growth, last_axis
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import NotBuilt
from lambertprice.market import AnyMarket, BasketMarket

MOST_JUMPS = 10_000  # that a path may expect


class Reversion(NamedTuple):
    """How the gap pulls at the spot over each step. Every field is (steps,)."""

    pulls: Array
    """The share of the gap that a step closes, 1 − e^(−λ·length)."""
    offsets: Array
    """The gap at a step's start, less ln(spot/hedge price), while its usual level stays where it is."""
    level_deviations: Array
    """Of that level's move."""
    level_loadings: Array
    """Of ln(spot), on the same noise."""


class Jumps(NamedTuple):
    """Normal jumps of ln(spot)."""

    rate: float
    mean: float
    sd: float
    reversion: float
    """The rate at which the gap's pull undoes one."""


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
    times: Array
    """(steps + 1, positions)"""
    drift_loadings: Array | None = None
    """(steps,): of the spot's return, on a normal that a path draws once for its drift."""
    reversion: Reversion | None = None
    jumps: Jumps | None = None
    default_rate: float = 0.0

    @property
    def is_plain(self) -> bool:
        """Whether each step is its normals and no more. Only such a world may have several positions."""
        return self.drift_loadings is None and self.reversion is None and self.jumps is None and not self.default_rate

    @property
    def log_spots(self) -> tuple[Array, Array]:
        """The mean and the deviation of ln(spot) at the start of each step, from the steps' normals alone."""
        variances = self.spot_variances
        drifts = self.drifts[..., -1] - (0 if self.lognormal else variances / 2)
        return np.log(self.spot) + np.cumsum(drifts, axis=0) - drifts, np.sqrt(np.cumsum(variances, axis=0) - variances)


def require_simulable(market: AnyMarket, maturity: Raw) -> None:
    has, jumps = market._has, market._values.jump_rate * maturity
    message = Argument("jump_rate") + f" times the maturity may be at most {MOST_JUMPS:,} in a simulation, got {{}}"
    refuse(jumps > MOST_JUMPS, message + "{where}: so many are as good as more " + Argument("vol"), jumps)
    if has.basket and (has.drift_sd or has.reversion or has.corr_curve):
        fields = Argument("drift_sd") + ", " + Argument("reversion") + " or a Curve for " + Argument("corr")
        raise NotBuilt(Argument("world") + " may have " + fields + " with one traded asset only: use a Market")


def missing_in(market: AnyMarket, maturity: Raw) -> Any:
    """NaN where a market lacks a number that it needs before ``maturity``, and zero elsewhere."""
    if market._columns:
        return nan_where_missing(*market._columns)
    with np.errstate(all="ignore"):  # an overflow shows in the P&L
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

    ``times`` is ``(dates, positions)``. A basket, or a world that is not plain, serves one position only.
    """
    steps = TimeGrid(market, times[:-1], times[1:])
    length, assets = last_axis(steps.lengths), asset_count(market)
    means = steps.means_by_asset(lambda now: (now.hedge_drift, now.price_drift, now.hedge_vol**2, now.vol**2))
    drifts, variances = (np.concatenate([mean * length for mean in pair], axis=-1) for pair in (means[:2], means[2:]))
    fields, has = market._values, market._has
    if has.forward_slope:  # it is taken exactly, below
        drifts[..., -1] -= steps.log_factor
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
        times=times,
    )
    if has.drift_sd:
        world = world._replace(drift_loadings=fields.drift_sd * length.ravel())
    if has.reversion:
        forward = TimeGrid(market, 0.0, times[:-1, 0]).log_factor
        world = _reverting(world, fields.reversion, fields.gap - forward, fields.level_vol)
    if has.forward_slope:
        world = _grown(world, steps.log_factor)
    if has.discontinuous:
        (compensation,) = steps.means(lambda now: (now.compensation,))
        world = _grown(world, compensation * steps.lengths * _mean_decay(fields.reversion * steps.lengths))
        jumps = Jumps(fields.jump_rate, fields.jump_mean, fields.jump_sd, fields.reversion) if has.jump_rate else None
        world = world._replace(jumps=jumps, default_rate=fields.default_rate)
    return world


def _grown(world: World, exponents: Array) -> World:
    """With each step of the spot multiplied by e to these powers, which are (steps, positions)."""
    drifts = world.drifts.copy()
    if world.lognormal:
        drifts[..., -1] += exponents
        return world._replace(drifts=drifts)
    drifts[..., -1] += (1 + drifts[..., -1]) * np.expm1(exponents)
    factor = np.exp(exponents)
    uncertain = None if world.drift_loadings is None else world.drift_loadings * factor[:, 0]
    return world._replace(
        drifts=drifts, spot_loadings=world.spot_loadings * factor[..., None], drift_loadings=uncertain
    )


def _mean_decay(decay: Array) -> Array:
    """(1 − e^(−x))/x: the mean over a step of what is left at its end of each moment's push."""
    return np.where(decay > 0, -np.expm1(-decay) / np.where(decay > 0, decay, 1), 1)


def _reverting(world: World, reversion: float, gap: Any, level_vol: float) -> World:
    """The gap is an Ornstein-Uhlenbeck process, and the spot's log return is the traded asset's plus the gap's change.

    With f = `_mean_decay` of λ·length and g that of twice as much, the gap keeps f of its drift and of its covariance
    with the traded asset, and g of its variance. Of a move in its usual level the spot follows 1 − f on average, and
    the rest, which has g − f² of the move's variance, joins the spot's own noise. An Euler step has the same loadings,
    and its pull is a factor apart, so it too holds for any λ·length.
    """
    length = np.diff(world.times[:, 0])
    once, twice = _mean_decay(reversion * length), _mean_decay(2 * reversion * length)
    traded, (shared, own) = world.deviations[:, 0, 0], world.spot_loadings[:, 0].T
    convexity, level = 0.0 if world.lognormal else 0.5, level_vol * np.sqrt(length)
    traded_drift, own_drift = world.drifts[:, 0].T
    traded_mean, own_mean = traded_drift - convexity * traded**2, own_drift - convexity * (shared**2 + own**2)
    apart = np.sqrt(twice * own**2 + np.maximum(twice - once**2, 0) * ((shared - traded) ** 2 + level**2))
    shared = traded + once * (shared - traded)
    own_drift = traded_mean + once * (own_mean - traded_mean) + convexity * (shared**2 + apart**2)
    offsets = np.zeros_like(length) + (gap - np.log(world.spot[0]))
    return world._replace(
        drifts=np.column_stack([traded_drift, own_drift])[:, None],
        spot_loadings=np.column_stack([shared, apart])[:, None],
        drift_loadings=None if world.drift_loadings is None else once * world.drift_loadings,
        reversion=Reversion(once * reversion * length, offsets, level, (1 - once) * level),
    )
