"""Forward prices: what a unit delivered later is worth then, at zero risk aversion; and a slope that gives others."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.inputs import aligned
from lambertprice._base.labels import common_index, labelled
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import NON_NEGATIVE, POSITIVE, Numbers, Raw, checked, common_shape, refuse
from lambertprice._model.coefficients import last_axis
from lambertprice._model.forecast import Forecast
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import require_one_hedge
from lambertprice.market import AnyMarket, Curve


class LogSpotLaw(NamedTuple):
    """Of the spot at a later time, under the minimal martingale measure."""

    growth: Any
    """The logarithm of its mean over today's spot."""
    variance: Any
    """Of its logarithm, without jumps."""
    covariance_slope: Any
    """See `Forecast.covariance_slope`."""
    by_gap: Any
    """The derivative of ``growth``."""


def log_spot_law(market: AnyMarket, start: Raw, times: Raw) -> LogSpotLaw:
    """``times`` broadcast with the market, whose spot, gap and prior are those of ``start``."""
    if not market._has.reversion:
        grid = TimeGrid(market, start, times)
        by_prior = np.square(market._values.drift_sd) * grid.lengths if market._has.drift_sd else 0.0
        from_prior = by_prior * grid.lengths
        return LogSpotLaw(grid.growth + from_prior / 2, grid.variance + from_prior, by_prior, 0.0)
    require_one_hedge(market)
    forecast = Forecast.of(market, times, start)
    variance = forecast.variances(forecast.start).total
    growth = forecast.log_spot(forecast.start, 0.0, last_axis(market._values.gap)) + variance / 2
    terms = growth, variance, forecast.covariance_slope(), forecast.by_gap(forecast.start)
    return LogSpotLaw(*(term[..., 0] for term in terms))


def _checked_curve(times: Numbers, prices: Any) -> Curve:
    when, quoted = checked("times", times, NON_NEGATIVE), checked("prices", prices, POSITIVE)
    if isinstance(when, float):
        return _checked_curve([when], [prices])
    message = Argument("times") + " must lie after today, got 0{where}: today's price is the market's "
    refuse(when == 0, message + Argument("spot"))
    if np.shape(quoted)[:1] != when.shape[:1]:
        count = f" must have one entry for each of {len(when)} times, got shape {np.shape(quoted)}"
        raise ValueError(Argument("prices") + count)
    if np.ndim(quoted) == 1:
        refuse(np.isnan(quoted), Argument("prices") + " must hold no missing value{where}: leave that time out")
    return Curve(times=times, values=prices)


@np.errstate(all="ignore")
def slope_for(market: AnyMarket, times: Numbers, prices: Numbers) -> Curve:
    """The ``forward_slope`` that gives these forwards to a market that has none."""
    market, forwards = aligned(market, _checked_curve(times, prices))
    shape = common_shape([("the market", market._shape), ("prices, but for its first axis,", forwards._shape)])
    labels = common_index([("the market", market._index), ("prices", forwards._index)])
    dates = forwards.times.reshape(-1, *(1,) * len(shape))
    quoted = forwards.values.reshape(-1, *(1,) * (len(shape) - len(forwards._shape)), *forwards._shape)
    log_factors = np.log(quoted / market._values.spot) - log_spot_law(market, 0.0, dates).growth
    slopes = np.diff(log_factors, axis=0, prepend=0) / np.diff(dates, axis=0, prepend=0)
    if np.isinf(slopes).any():
        raise ValueError(
            "the market's own forward prices overflow, so no slope leads to these: check that rates, drifts and vols "
            "are fractions (0.3 for 30%), and that " + Argument("times") + " are in years"
        )
    slopes = np.broadcast_to(np.concatenate([slopes, np.zeros_like(slopes[:1])]), (len(dates) + 1, *shape))
    rows = slopes if labels is None else [labelled(row, labels) for row in slopes]
    return Curve(times=np.append(forwards.times, 2 * forwards.times[-1]), values=rows)
