"""Every kind of market as one: coefficients that are constant on stretches of time, and the flat market they make.

Letters: C is the traded assets' correlation matrix, c their correlations with the spot, q their Sharpe ratios.
A plain market is a basket of one. Each array here has a last axis that counts assets, of length 1 if it is shared.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice.market import AnyMarket, BasketMarket, Curve, adjusted_drift, sharpe_ratio

ON_A_KNOT = 1e-12  # a time this close to a curve's knot, as a share of it, is on it: 0.3/3 falls short of 0.1
_AT_ONCE = 2**15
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
    """The total return."""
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
    def appetite(self) -> Any:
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


Terms: TypeAlias = Callable[[Coefficients], Sequence[Any]]


def last_axis(value: Any) -> Array:
    return np.asarray(value, dtype=np.float64)[..., None]


def asset_count(market: AnyMarket) -> int:
    return int(market.hedge_corr.shape[-1]) if isinstance(market, BasketMarket) else 1


def by_asset(market: AnyMarket, values: Array) -> Array:
    """Drop the asset axis, unless the market is a basket."""
    return values if isinstance(market, BasketMarket) else values[..., 0]


def on_stretch(market: AnyMarket, end: float) -> Coefficients:
    """The coefficients that hold up to ``end``."""
    raw: dict[str, Any] = {
        name: value.values[np.searchsorted(value.times[:-1], end)] if isinstance(value, Curve) else value
        for name, value in market._raw.items()
    }
    drift, paid_out, vol, rate = (last_axis(raw[name]) for name in ("drift", "dividend_yield", "vol", "rate"))
    per_asset = (raw[name] for name in ("hedge_drift", "hedge_vol", "corr"))
    if isinstance(market, BasketMarket):
        hedge_drift, hedge_vol, corr = (value * np.ones(asset_count(market)) for value in per_asset)
        return Coefficients(
            drift, paid_out, vol, rate, hedge_drift, hedge_vol, corr, market._solve(corr), market._solve
        )
    hedge_drift, hedge_vol, corr = map(last_axis, per_asset)
    return Coefficients(drift, paid_out, vol, rate, hedge_drift, hedge_vol, corr, corr, np.asarray)


def knots_of(market: AnyMarket) -> list[float]:
    """The times at which some coefficient changes, in order."""
    return sorted({time for field in market._raw.values() if isinstance(field, Curve) for time in field.times[:-1]})


def averages(market: AnyMarket, start: Raw, end: Raw, terms: Terms) -> list[Array]:
    """The mean of each of ``terms`` from ``start`` to ``end``; where those are equal, its value just after them."""
    knots = knots_of(market)
    if not knots:
        return list(terms(on_stretch(market, np.inf)))
    first, last = last_axis(start), last_axis(end)
    shape = np.broadcast_shapes(first.shape, last.shape)[:-1]
    if not shape or shape[0] <= _AT_ONCE:
        return _weighted(market, knots, first, last, terms)
    # Many times, a slice of them at once, since the weights take more room than the means.
    shapes = [np.shape(term) for term in terms(on_stretch(market, np.inf))]
    if max(map(len, shapes)) > len(shape):
        return _weighted(market, knots, first, last, terms)
    first, last = np.broadcast_arrays(first, last)
    means = [np.empty(np.broadcast_shapes(first.shape, each)) for each in shapes]
    for low in range(0, shape[0], _AT_ONCE):
        rows = slice(low, low + _AT_ONCE)
        for mean, part in zip(means, _weighted(market, knots, first[rows], last[rows], terms), strict=True):
            mean[rows] = part
    return means


def _weighted(market: AnyMarket, knots: list[float], first: Array, last: Array, terms: Terms) -> list[Array]:
    length, just_after = last - first, first * (1 + ON_A_KNOT)
    instant = ~(length > 0)
    length[instant] = 1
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
        return market._raw["corr"]
    explained = market._explained()
    return np.sqrt(np.where(explained > 1 - _COMPLETE, 1, np.maximum(explained, 0)))


def flatten(market: AnyMarket, maturity: Raw, time: Raw = 0.0) -> Flat:
    """The flat market in which a claim has the same price at ``time``."""
    left = maturity if isinstance(time, float) and not time else maturity - time
    if market._columns:
        return Flat._make((*market._columns, left))
    assert market._lognormal, "no flat market has the prices of a changing correlation, an unknown drift or reversion"
    means = averages(market, time, maturity, lambda now: (now.adjusted_drift, now.vol**2, now.rate))
    drift, variance, mean_rate = (mean[..., 0] for mean in means)
    raw = market._raw
    vol = np.sqrt(variance, out=variance) if isinstance(raw["vol"], Curve) else raw["vol"]
    rate = mean_rate if isinstance(raw["rate"], Curve) else raw["rate"]
    return Flat._make((raw["spot"], drift, vol, rate, 1.0, multiple_correlation(market), rate, left))


def growth(market: AnyMarket, start: Raw, end: Raw) -> Any:
    """What one unit of money at ``start`` is worth at ``end``."""
    (rate,) = averages(market, start, end, lambda now: (now.rate,))
    return np.exp(rate[..., 0] * (end - start))
