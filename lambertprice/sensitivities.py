"""The price's partial derivatives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Generic, Unpack, overload

import numpy as np

from lambertprice._base.display import Tabular, by_asset_columns
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Kind, Numbers, one_of
from lambertprice._base.tasks import worker_count
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._engines import quick_greeks, value
from lambertprice._engines.valuation import BY_ASSET, GREEKS
from lambertprice._model.position import METHODS, Method, NotBuilt, RunOptions, counted, position
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket, Market


@dataclass(frozen=True)
class Greeks(Tabular, Generic[Kind]):
    """The bid and its plain partial derivatives: per unit of each input, not per point or per day."""

    price: Kind
    d_spot: Kind
    d2_spot: Kind
    d_vol: Kind
    d_corr: Kind
    d_drift: Kind
    d_hedge_drift: Kind
    d_hedge_vol: Kind
    d_rate: Kind
    d_maturity: Kind
    d_risk_aversion: Kind
    d_scale: Kind
    """By a multiplier on the whole claim, at 1: quantity × ∂price/∂quantity."""
    d_dividend_yield: Kind | float = math.nan

    def _table(self) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for name, figure in (figures := super()._table()).items():
            table |= by_asset_columns(name, figure) if np.ndim(figure) > np.ndim(figures["price"]) else {name: figure}
        return table


@overload
def greeks(
    claim: Claim[float],
    market: Market[float],
    risk_aversion: float,
    *,
    method: Method = ...,
    **options: Unpack[RunOptions],
) -> Greeks[float]: ...
@overload
def greeks(
    claim: Claim, market: AnyMarket, risk_aversion: Numbers, *, method: Method = ..., **options: Unpack[RunOptions]
) -> Greeks: ...
def greeks(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    method: Method = "exact",
    workers: int = 1,
    progress: bool = False,
) -> Greeks:
    """The bid and all its derivatives. For a claim of one date they are moments of the price's own integrand.

    Parameters
    ----------
    claim, market, risk_aversion, method, workers, progress
        As for `price`. ``"lambert"`` gives the closed-form derivatives of the deterministic part.

    Returns
    -------
    Greeks
        A curve is shifted in parallel, and ``d_maturity`` moves all of a claim's dates together.
        For a basket, ``d_corr``, ``d_hedge_drift`` and ``d_hedge_vol`` have a last axis
        that counts the assets. Where the loss has no bound the price is ``-inf`` and the rest NaN, with a warning.

    Examples
    --------
    >>> from lambertprice import situation
    >>> round(greeks(*situation(1, corr=0.8), 0.5).d_spot, 4)
    1.2334
    """
    if isinstance(method, str) and str(method) == "mean_variance":
        raise NotBuilt(
            "there are no Greeks for "
            + Argument("method", "mean_variance")
            + ": take differences of that bid. Where there is an exact one, its Greeks at a "
            + Argument("risk_aversion")
            + " of 0 are the leading terms"
        )
    method, threads = one_of("method", method, METHODS), worker_count(workers)
    if not progress and (quick := quick_greeks(claim, market, risk_aversion, method == "exact")):
        return Greeks(*quick)
    held = position(claim, market, risk_aversion)
    figures = value(held, GREEKS, method=method, workers=threads, progress=progress).warn().figures
    is_due = (held.claim._maturity == 0) & np.isfinite(figures["price"])
    if count := int(np.count_nonzero(is_due & np.isnan(figures["d_maturity"]))):
        warn(
            f"d_maturity is NaN{counted(count, math.prod(held.shape))}: with no time left, it is not built for jumps, "
            "default, an Award or a sum with an American. The other Greeks hold",
            AccuracyWarning,
        )
    names = Greeks.__dataclass_fields__
    shaped = {name: (held.result_by_asset if name in BY_ASSET else held.result)(figures[name]) for name in names}
    return Greeks(**shaped)
