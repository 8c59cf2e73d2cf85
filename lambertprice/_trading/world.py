"""How simulated prices move."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array, Raw, nan_where_missing
from lambertprice._model.coefficients import asset_count, averages, growth, last_axis
from lambertprice.market import AnyMarket, BasketMarket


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


def missing_in(market: AnyMarket, maturity: Raw) -> Any:
    """NaN where a market lacks a number that it needs before ``maturity``, and zero elsewhere."""
    means = averages(market, 0.0, maturity, lambda now: (now.adjusted_drift,))
    return nan_where_missing(market._raw["spot"], means[0][..., 0])


def _roots(market: AnyMarket) -> tuple[Array, Array]:
    """The traded assets' rows of a root of all the correlations, and the spot's. Its last entry is its own noise."""
    if not isinstance(market, BasketMarket):
        corr = last_axis(market._raw["corr"])
        return np.ones((1, 1)), np.concatenate([corr, np.sqrt(1 - corr * corr)], axis=-1)
    mixing = np.linalg.cholesky(market.hedge_corr)
    shared = np.linalg.solve(mixing, np.broadcast_to(np.asarray(market._raw["corr"]), len(mixing)))
    return mixing, np.append(shared, np.sqrt(max(1 - shared @ shared, 0)))


def world_of(market: AnyMarket, times: Array, lognormal: bool) -> World:
    """A step has the mean and the variance that the coefficients give over it, so a curve's knots need no dates.

    ``times`` is ``(dates, positions)``, and only a plain market may serve more than one position.
    """
    length, assets = last_axis(np.diff(times, axis=0)), asset_count(market)
    means = averages(
        market, times[:-1], times[1:], lambda now: (now.hedge_drift, now.drift, now.hedge_vol**2, now.vol**2)
    )
    drifts, variances = (np.concatenate([mean * length for mean in pair], axis=-1) for pair in (means[:2], means[2:]))
    deviations, (mixing, spot_mixing) = np.sqrt(variances), _roots(market)
    return World(
        spot=np.full(times.shape[1], market._raw["spot"]),
        drifts=drifts - variances / 2 if lognormal else drifts,
        deviations=deviations[..., :assets],
        mixing=mixing,
        spot_loadings=deviations[..., assets:] * spot_mixing,
        growth=growth(market, times, times[-1]),
        lognormal=lognormal,
        spot_variances=variances[..., -1],
    )
