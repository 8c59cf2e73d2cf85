"""Every kind of market as one: coefficients that are constant on stretches of time, and their means over any period.

Letters: C is the traded assets' correlation matrix, c their correlations with the spot, q their Sharpe ratios.
A plain market is a basket of one. Each array here has a last axis that counts assets, of length 1 if it is shared.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._base.tasks import IN_CACHE, IN_MEMORY
from lambertprice.market import FIELDS, AnyMarket, BasketMarket, Curve, adjusted_drift, sharpe_ratio

ON_A_KNOT = 1e-12  # a time this close to a curve's knot, as a share of it, is on it: 0.3/3 falls short of 0.1
_COMPLETE = 1e-14  # a multiple correlation this close to 1 is 1, up to rounding


def hedge_ratio(vol: Any, beta: Any, hedge_vol: Any) -> Any:
    """The slope of the spot's return on a traded asset's."""
    return vol * beta / hedge_vol


class Flat(NamedTuple):
    """The kernels' first eight columns: a market with one traded asset and constant coefficients, and a maturity.

    Its drift is the price's, so it has no yield.
    """

    spot: Raw
    drift: Raw
    vol: Raw
    hedge_drift: Raw
    hedge_vol: Raw
    corr: Raw
    rate: Raw
    maturity: Raw

    @property
    def sharpe(self) -> Any:
        return sharpe_ratio(self.hedge_drift, self.rate, self.hedge_vol)

    @property
    def adjusted_drift(self) -> Any:
        return adjusted_drift(self.drift, self.vol * self.corr, self.sharpe)

    @property
    def unhedged_share(self) -> Any:
        """1 − corr², with its digits kept near ±1."""
        return (1 - self.corr) * (1 + self.corr)


class Coefficients(NamedTuple):
    """A market on one stretch of time."""

    drift: Array
    """The expected total return, with ``forward_slope`` in it."""
    forward_slope: Array
    jump_rate: Array
    jump_mean: Array
    jump_sd: Array
    default_rate: Array
    dividend_yield: Array
    vol: Array
    rate: Array
    hedge_drift: Array
    hedge_vol: Array
    corr: Array
    beta: Array
    """C⁻¹c"""
    solve: Callable[[Any], Any]
    """Multiplies by C⁻¹."""

    @property
    def sharpe(self) -> Any:
        return sharpe_ratio(self.hedge_drift, self.rate, self.hedge_vol)

    @property
    def merton(self) -> Any:
        """C⁻¹q"""
        return self.solve(self.sharpe)

    @property
    def merton_holding(self) -> Any:
        """The speculation in each asset, at a risk aversion of 1 and in money at maturity."""
        return self.merton / self.hedge_vol

    @property
    def premium(self) -> Any:
        """c'C⁻¹q: the Sharpe ratio that the spot owes to the traded assets. No term has both rates and assets."""
        weights = self.beta / self.hedge_vol
        return (weights * self.hedge_drift).sum(axis=-1, keepdims=True) - self.rate * weights.sum(
            axis=-1, keepdims=True
        )

    @property
    def adjusted_drift(self) -> Any:
        """The price's drift under the minimal martingale measure."""
        return adjusted_drift(self.price_drift, self.vol, self.premium)

    @property
    def compensation(self) -> Any:
        """What the drift gains between jumps, so that it stays the expected return."""
        return self.default_rate - self.jump_rate * np.expm1(self.jump_mean + self.jump_sd**2 / 2)

    @property
    def price_drift(self) -> Any:
        return self.drift - self.dividend_yield

    @property
    def unhedged_share(self) -> Any:
        """1 − c'C⁻¹c: the share of the spot's variance that no hedge removes."""
        if self.corr.shape[-1] == 1:
            return (1 - self.corr) * (1 + self.corr)
        share = 1 - (self.corr * self.beta).sum(axis=-1, keepdims=True)
        return np.where(share < _COMPLETE, 0, np.minimum(share, 1))

    @property
    def hedge_ratio(self) -> Any:
        return hedge_ratio(self.vol, self.beta, self.hedge_vol)

    @property
    def squared_sharpe(self) -> Any:
        """q'C⁻¹q"""
        return (self.merton * self.sharpe).sum(axis=-1, keepdims=True)


_SHARED = [name for name in Coefficients._fields if name in FIELDS and not FIELDS[name].per_asset]
_PER_ASSET = [name for name in FIELDS if FIELDS[name].per_asset]
Terms: TypeAlias = Callable[[Coefficients], Sequence[Any]]


def last_axis(value: Any) -> Array:
    return np.asarray(value, dtype=np.float64)[..., None]


def asset_count(market: AnyMarket) -> int:
    return int(market.hedge_corr.shape[-1]) if isinstance(market, BasketMarket) else 1


def by_asset(market: AnyMarket, values: Array) -> Array:
    """Drop the asset axis, unless the market is a basket."""
    return values if isinstance(market, BasketMarket) else values[..., 0]


def on_stretch(market: AnyMarket, end: Raw) -> Coefficients:
    """The coefficients that hold up to ``end``. Several ends lie along a first axis, before all of the market's."""

    def holding(name: str, curve: Curve) -> Any:
        if np.ndim(end) == 0:
            return curve.values[curve.times[:-1].searchsorted(end)]
        rows = curve.values[curve.times[:-1].searchsorted(np.ravel(end))]
        return rows.reshape(len(rows), *(1,) * (np.ndim(end) + len(market._own_axes(name)) - rows.ndim), *curve._shape)

    values = {
        name: holding(name, value) if type(value) is Curve else value for name, value in vars(market._values).items()
    }
    if market._has.forward_slope:
        values["drift"] = values["drift"] + values["forward_slope"]
    shared = {name: last_axis(values[name]) for name in _SHARED}
    if isinstance(market, BasketMarket):
        per_asset = {name: values[name] * np.ones(asset_count(market)) for name in _PER_ASSET}
        return Coefficients(**shared, **per_asset, beta=market._solve(per_asset["corr"]), solve=market._solve)
    per_asset = {name: last_axis(values[name]) for name in _PER_ASSET}
    return Coefficients(**shared, **per_asset, beta=per_asset["corr"], solve=np.asarray)


def _throughout(market: AnyMarket) -> Coefficients:
    """Of a market in which nothing changes. They are remembered with it."""
    if "_coefficients" not in market.__dict__:
        market.__dict__["_coefficients"] = on_stretch(market, np.inf)
    coefficients: Coefficients = market.__dict__["_coefficients"]
    return coefficients


def averages(market: AnyMarket, start: Raw, end: Raw, terms: Terms) -> list[Array]:
    """The mean of each of ``terms`` from ``start`` to ``end``; where those are equal, its value just after them."""
    knots = market._knots
    if not knots:
        return list(terms(_throughout(market)))
    first, last = last_axis(start), last_axis(end)
    shape = np.broadcast_shapes(first.shape, last.shape)[:-1]
    if not shape or shape[0] <= IN_CACHE:
        return _weighted(market, knots, first, last, terms)
    # Many times, a slice of them at once, since the weights take more room than the means.
    shapes = [np.shape(term) for term in terms(on_stretch(market, np.inf))]
    if max(map(len, shapes)) > len(shape):
        return _weighted(market, knots, first, last, terms)
    first, last = np.broadcast_arrays(first, last)
    means = [np.empty(np.broadcast_shapes(first.shape, each)) for each in shapes]
    for low in range(0, shape[0], IN_CACHE):
        rows = slice(low, low + IN_CACHE)
        for mean, part in zip(means, _weighted(market, knots, first[rows], last[rows], terms), strict=True):
            mean[rows] = part
    return means


def _weighted(market: AnyMarket, knots: list[float], first: Array, last: Array, terms: Terms) -> list[Array]:
    length, just_after = last - first, first * (1 + ON_A_KNOT)
    instant = ~(length > 0)
    length[instant] = 1
    shape = np.broadcast_shapes(length.shape[:-1], market._shape)
    if len(knots) > 2 and not market._has.basket and len(knots) * math.prod(shape) <= IN_MEMORY:
        # The sums of the loop below, in its order, with the stretches along a first axis.
        edges = np.reshape([-np.inf, *knots, np.inf], (-1, *(1,) * len(shape), 1))
        lows, highs = edges[:-1], edges[1:]
        within = (np.clip(last, lows, highs) - np.clip(first, lows, highs)) / length
        weights = np.where(instant, (lows <= just_after) & (just_after < highs), within)
        values = terms(on_stretch(market, highs[..., 0]))
        return [np.cumsum(np.where(weights == 0, 0, weights * value), axis=0)[-1] for value in values]
    totals: list[Any] = []
    for low, high in zip([-np.inf, *knots], [*knots, np.inf], strict=True):
        weight = np.clip(last, low, high) - np.clip(first, low, high)
        weight /= length
        np.copyto(weight, (low <= just_after) & (just_after < high), where=instant)
        if totals and not weight.any():
            continue
        for number, value in enumerate(terms(on_stretch(market, high))):
            part = weight * value
            np.copyto(part, 0, where=weight == 0)  # a missing value counts only where its stretch does
            if number < len(totals):
                totals[number] += part
            else:
                totals.append(part)
    return totals


def multiple_correlation(market: AnyMarket) -> Any:
    """√(c'C⁻¹c); for a plain market, its signed correlation."""
    if not isinstance(market, BasketMarket):
        return market._values.corr
    explained = market._explained()
    return np.sqrt(np.where(explained > 1 - _COMPLETE, 1, np.maximum(explained, 0)))


def growth(market: AnyMarket, start: Raw, end: Raw) -> Any:
    """What one unit of money at ``start`` is worth at ``end``."""
    if not market._has.curves:
        return np.exp(market._values.rate * (end - start))
    (rate,) = averages(market, start, end, lambda now: (now.rate,))
    return np.exp(rate[..., 0] * (end - start))
