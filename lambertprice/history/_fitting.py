"""From joined prices to the model's coefficients, for one window of dates or for many at once.

Arrays end in an axis that counts the instruments, the asset first; where there are dates, they come after it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array, Numbers
from lambertprice._io.sheet import shown
from lambertprice._model.coefficients import last_axis
from lambertprice.history._clock import Clock
from lambertprice.history._joining import Dates, History
from lambertprice.history._moments import (
    Moments,
    Places,
    Returns,
    effective_count,
    moments,
    trailing_moments,
    weights_of,
)
from lambertprice.history._reversion import fit_reversion, instantaneous, regression_rows
from lambertprice.history._settings import Settings
from lambertprice.market import AnyMarket, BasketMarket, Market

_STILL = 1e-10  # a yearly vol below this is rounding
_REPEATS = 1e-9  # a hedge with less of its variance unexplained by the others repeats them


class Fit(NamedTuple):
    drift: Array
    """The mean log return plus half the variance, a year. Beside a `Futures`, the asset's has the roll yield too."""
    vol: Array
    corr: Array
    """The matrix."""
    reversion: Array | float = 0.0
    gap: Array | float = 0.0
    level_vol: Array | float = 0.0

    def part(self, run: slice) -> Fit:
        """Some of the windows or pairs."""
        return Fit._make(each[run] if isinstance(each, np.ndarray) else each for each in self)

    def of(self, groups: list[list[int]]) -> Fit:
        """From one window's fit with a constant basis, that of each group of instruments."""
        rows = np.array(groups)
        return Fit(self.drift[rows], self.vol[rows], self.corr[rows[:, :, None], rows[:, None, :]])


class Sampled(NamedTuple):
    """Returns over ``every`` steps of a history."""

    returns: Returns
    basis: Array
    """ln(asset/last instrument) on the date on which each return opens."""
    closing_basis: Array
    """The same where each closes."""
    step: float
    """The usual length of a return, in years."""
    roll_yield: Array | None = None
    """For a `Futures`: each rolled return, less that of the front's own price. The basis is against the latter."""

    def regression_rows(self) -> Returns:
        return regression_rows(self.returns, self.basis, self.step, self.roll_yield)


def _sampled(prices: Array, fronts: Array | None, clock: Clock, every: int, opens: slice, closes: slice) -> Sampled:
    logs, elapsed = np.log(prices), clock.elapsed
    returns = Returns(logs[..., closes] - logs[..., opens], (elapsed[closes] - elapsed[opens]) / clock.per_year)
    hedge, roll_yield = logs[..., -1, :], None
    if fronts is not None:
        hedge = np.log(fronts)
        roll_yield = returns.values[..., -1, :] - (hedge[..., closes] - hedge[..., opens])
    basis = logs[..., 0, :] - hedge
    return Sampled(returns, basis[..., opens], basis[..., closes], every / clock.per_year, roll_yield)


def fronts_of(history: History) -> Array | None:
    """The unadjusted prices of the last hedge, if it is a `Futures`."""
    return None if history.instruments[-1].chain is None else history.traded(-1)


def successive(prices: Array, fronts: Array | None, clock: Clock, every: int) -> Sampled:
    """Between every ``every``-th date, counted back from the last."""
    first = (prices.shape[-1] - 1) % every
    return _sampled(prices, fronts, clock, every, slice(first, -every, every), slice(first + every, None, every))


def _fit(sampled: Sampled, reverting: bool, today: Array, count: float, average: Callable[[Returns], Moments]) -> Fit:
    """``average`` takes moments over the window or windows, whose latest basis is ``today``."""
    noise = average(sampled.returns)
    basis: tuple[Array, ...] = ()
    if reverting and np.all(noise.covariance[..., 1, 1] > _STILL**2):  # a still hedge is refused, with its dates
        reversion = fit_reversion(average(sampled.regression_rows()), today, sampled.step, count)
        noise, basis = instantaneous(noise, reversion.step_share), reversion[:3]
    vol = np.sqrt(np.diagonal(noise.covariance, axis1=-2, axis2=-1))
    scale = np.maximum(vol, _STILL)
    corr = np.clip(noise.covariance / (scale[..., None] * scale[..., None, :]), -1, 1)
    drift = noise.mean + vol**2 / 2
    if sampled.roll_yield is not None:  # The curve holds that part of the asset's growth.
        drift[..., 0] += average(Returns(sampled.roll_yield[..., None, :], sampled.returns.years)).mean[..., 0]
    return Fit(drift, vol, np.where(np.eye(vol.shape[-1], dtype=bool), 1.0, corr), *basis)


def fit(sampled: Sampled, weights: Array, reverting: bool) -> Fit:
    """To all of some `successive` returns."""
    today, count = sampled.closing_basis[..., -1], effective_count(weights)
    return _fit(sampled, reverting, today, count, lambda returns: moments(returns, weights))


def trailing_fits(history: History, clock: Clock, places: Places, window: int, settings: Settings) -> Fit:
    """For each of ``places``, the `fit` to the ``window`` steps that end on it."""
    every = settings.every
    sampled = _sampled(history.prices, fronts_of(history), clock, every, slice(None, -every), slice(every, None))
    weights, lasts = weights_of(window // every, settings.halflife, every), places - every
    today, count = sampled.closing_basis[lasts], effective_count(weights)
    fits = _fit(sampled, settings.reverting, today, count, lambda rows: trailing_moments(rows, weights, every, lasts))
    for refuse in (refuse_still, refuse_repeats):
        refuse(fits, history.names, history.dates[places - window], history.dates[places])
    return fits


def refuse_still(estimates: Fit, names: list[str], first: Dates, last: Dates) -> None:
    """``first`` and ``last`` are each window's dates."""
    if (still := np.atleast_2d(estimates.vol <= _STILL)).any():
        window, row = np.argwhere(still)[0]
        raise ValueError(
            f"{shown(names[row])} has the same return at every step from {first[window]} to {last[window]}, so it has "
            "no vol and no correlation: check that the column holds prices, or choose other dates"
        )


def unexplained_shares(estimates: Fit) -> Array:
    """For each hedge, the share of its variance that the hedges before it leave unexplained: 0 if it repeats them."""
    left = estimates.corr[..., 1:, 1:].copy()
    shares = np.zeros(left.shape[:-1])
    for at in range(left.shape[-1]):
        shares[..., at] = share = np.where(left[..., at, at] < _REPEATS, 0, left[..., at, at])
        column = left[..., at:, at] / np.sqrt(np.where(share > 0, share, np.inf))[..., None]
        left[..., at:, at:] -= column[..., None] * column[..., None, :]
    return shares


def refuse_repeats(estimates: Fit, names: list[str], first: Dates, last: Dates) -> None:
    if (repeated := np.atleast_2d(unexplained_shares(estimates) == 0)).any():
        window, row = np.argwhere(repeated)[0]
        raise ValueError(
            f"the returns of {shown(names[row + 1])} from {first[window]} to {last[window]} are a mix of the other "
            "hedges' returns, so no one basket is best: leave it out"
        )


def market_of(estimates: Fit, spot: Numbers, settings: Settings, adjusted: bool) -> AnyMarket:
    """A `Market` for one hedge or none, and a `BasketMarket` for several. Drifts are total returns.

    ``adjusted`` says that the asset's prices have its dividends in them. Beside a `Futures`, this is the market in
    which every contract costs the front's price grown at the rate: `FuturesCurve.slope` has what the true curve adds.
    """
    rate, hedges = settings.rate, estimates.vol.shape[-1] - 1
    paid_out = 0.0 if adjusted else settings.dividend_yield
    drift = estimates.drift[..., 0] + paid_out if settings.historical else rate - settings.carry
    if settings.historical and settings.contracts:
        drift = drift + rate
    own: dict[str, Any] = {"spot": spot, "drift": drift, "vol": estimates.vol[..., 0], "rate": rate}
    own["dividend_yield"] = settings.dividend_yield
    if not hedges:
        return Market(**own, hedge_drift=rate, hedge_vol=own["vol"], corr=0.0)
    # A future's price leaves out the interest on its notional, which a total return has.
    excess = estimates.drift[..., 1:] if settings.historical else np.zeros(hedges)
    financed = settings.futures or not settings.historical
    if hedges == 1:
        hedge_drift = excess[..., 0] + rate if financed else excess[..., 0]
        own |= {"reversion": estimates.reversion, "gap": estimates.gap, "level_vol": estimates.level_vol}
        return Market(**own, hedge_drift=hedge_drift, hedge_vol=estimates.vol[..., 1], corr=estimates.corr[..., 0, 1])
    return BasketMarket(
        **own,
        hedge_drift=excess + last_axis(rate) if financed else excess,
        hedge_vol=estimates.vol[..., 1:],
        corr=attainable(estimates.corr[..., 0, 1:], estimates.corr[..., 1:, 1:]),
        hedge_corr=estimates.corr[..., 1:, 1:],
    )


def attainable(corr: Array, among: Array) -> Any:
    """Where the hedges span the asset, rounding can take the multiple correlation past 1. This takes it back."""
    explained = (corr * np.linalg.solve(among, corr[..., None])[..., 0]).sum(axis=-1, keepdims=True)
    return corr / np.sqrt(np.maximum(explained, 1))
