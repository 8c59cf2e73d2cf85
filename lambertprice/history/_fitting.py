"""From joined prices to the model's coefficients, for one window of dates or for many at once.

Arrays end in an axis that counts the instruments, the asset first; where there are dates, they come after it.
"""

from __future__ import annotations

from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, Numbers, Values, checked, index_of, labelled, one_of, whole
from lambertprice._io.sheet import shown
from lambertprice._model.coefficients import last_axis
from lambertprice.claims import Claim
from lambertprice.history._joining import Dates
from lambertprice.market import AnyMarket, BasketMarket, Market

DriftModel: TypeAlias = Literal["neutral", "historical"]

_STILL = 1e-10  # a yearly vol below this is rounding
_REPEATS = 1e-9  # a hedge with less of its variance unexplained by the others repeats them


class Settings(NamedTuple):
    """The arguments of `calibrate` that `rank_hedges` and `backtest` share with it."""

    rate: Values
    historical: bool
    carry: Values
    every: int
    futures: bool


def check_settings(*, rate: Numbers, drift_model: DriftModel, carry: Numbers, every: int, futures: bool) -> Settings:
    historical = one_of("drift_model", drift_model, get_args(DriftModel)) == "historical"
    rate, carry = (labelled(checked(name, x), index_of(x)) for name, x in (("rate", rate), ("carry", carry)))
    if historical and np.any(carry):
        raise ValueError(
            Argument("carry")
            + " is for "
            + Argument("drift_model", "neutral")
            + ": a historical drift has the carry in it already"
        )
    if not isinstance(futures, bool | np.bool_):
        raise TypeError(Argument("futures") + f" must be True or False, got {futures!r}")
    return Settings(rate, historical, carry, whole("every", every, 1), bool(futures))


def one_claim(claim: object, cure: str = "") -> Claim:
    """``claim``, if it is one position: a table has no room for arrays."""
    if not isinstance(claim, Claim):
        raise TypeError(Argument("claim") + f" must be a claim, such as Stock or Put, got {type(claim).__name__}")
    if claim._shape:
        raise ValueError(Argument("claim") + f" must be one position, got an array of shape {claim._shape}{cure}")
    return claim


class Fit(NamedTuple):
    drift: Array
    """The mean log return plus half the variance, a year."""
    vol: Array
    corr: Array
    """The matrix."""

    def of(self, groups: list[list[int]]) -> Fit:
        """From one window's fit, that of each group of instruments."""
        rows = np.array(groups)
        return Fit(self.drift[rows], self.vol[rows], self.corr[rows[:, :, None], rows[:, None, :]])


def sampled(prices: Array, elapsed: Array, every: int) -> tuple[Array, Array]:
    """Log returns between every ``every``-th date, counted back from the last, and their lengths."""
    kept = slice((prices.shape[-1] - 1) % every, None, every)
    return np.diff(np.log(prices[..., kept])), np.diff(elapsed[..., kept])[..., None, :]


def shocks(returns: Array, years: Array) -> tuple[Array, Array]:
    """The mean log return a year, and what is left of each return, scaled to a year's length."""
    mean = returns.sum(axis=-1) / years.sum(axis=-1)
    return mean, (returns - mean[..., None] * years) / np.sqrt(years)


def fit(returns: Array, years: Array) -> Fit:
    """Sample moments. Weighting a return by its length is what makes them unbiased across gaps."""
    mean, noise = shocks(returns, years)
    covariance = noise @ noise.swapaxes(-1, -2) / (returns.shape[-1] - 1)
    vol = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    scale = np.maximum(vol, _STILL)
    corr = np.clip(covariance / (scale[..., None] * scale[..., None, :]), -1, 1)
    return Fit(mean + vol**2 / 2, vol, np.where(np.eye(vol.shape[-1], dtype=bool), 1.0, corr))


def refuse_still(found: Fit, names: list[str], first: Dates, last: Dates) -> None:
    """``first`` and ``last`` are each window's dates."""
    if (still := np.atleast_2d(found.vol <= _STILL)).any():
        window, row = np.argwhere(still)[0]
        raise ValueError(
            f"{shown(names[row])} has the same return at every step from {first[window]} to {last[window]}, so it has "
            "no vol and no correlation: check that the column holds prices, or choose other dates"
        )


def unexplained_shares(found: Fit) -> Array:
    """For each hedge, the share of its variance that the hedges before it leave unexplained: 0 if it repeats them."""
    left = found.corr[..., 1:, 1:].copy()
    shares = np.zeros(left.shape[:-1])
    for at in range(left.shape[-1]):
        shares[..., at] = share = np.where(left[..., at, at] < _REPEATS, 0, left[..., at, at])
        column = left[..., at:, at] / np.sqrt(np.where(share > 0, share, np.inf))[..., None]
        left[..., at:, at:] -= column[..., None] * column[..., None, :]
    return shares


def refuse_repeats(found: Fit, names: list[str], first: Dates, last: Dates) -> None:
    if (repeated := np.atleast_2d(unexplained_shares(found) == 0)).any():
        window, row = np.argwhere(repeated)[0]
        raise ValueError(
            f"the returns of {shown(names[row + 1])} from {first[window]} to {last[window]} are a mix of the other "
            "hedges' returns, so no one basket is best: leave it out"
        )


def market_of(found: Fit, spot: Numbers, settings: Settings) -> AnyMarket:
    """A `Market` for one hedge or none, and a `BasketMarket` for several."""
    rate, hedges = settings.rate, found.vol.shape[-1] - 1
    drift = found.drift[..., 0] if settings.historical else rate - settings.carry
    own = {"spot": spot, "drift": drift, "vol": found.vol[..., 0], "rate": rate}
    if not hedges:
        return Market(**own, hedge_drift=rate, hedge_vol=own["vol"], corr=0.0)
    # A future's price leaves out the interest on its notional, which a total return has.
    excess = found.drift[..., 1:] if settings.historical else np.zeros(hedges)
    financed = settings.futures or not settings.historical
    if hedges == 1:
        hedge_drift = excess[..., 0] + rate if financed else excess[..., 0]
        return Market(**own, hedge_drift=hedge_drift, hedge_vol=found.vol[..., 1], corr=found.corr[..., 0, 1])
    return BasketMarket(
        **own,
        hedge_drift=excess + last_axis(rate) if financed else excess,
        hedge_vol=found.vol[..., 1:],
        corr=_attainable(found.corr[..., 0, 1:], found.corr[..., 1:, 1:]),
        hedge_corr=found.corr[..., 1:, 1:],
    )


def _attainable(corr: Array, among: Array) -> Any:
    """Where the hedges span the asset, rounding can take the multiple correlation past 1. This takes it back."""
    explained = (corr * np.linalg.solve(among, corr[..., None])[..., 0]).sum(axis=-1, keepdims=True)
    return corr / np.sqrt(np.maximum(explained, 1))
