"""Which of several traded assets hedges a claim best, alone or together."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np
import pandas as pd

from lambertprice._base.clusters import k_means
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import NON_NEGATIVE, POSITIVE, scalar, whole
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._engines import value
from lambertprice._engines.valuation import DELTA, Valuation
from lambertprice._io.sheet import listed
from lambertprice._model.coefficients import multiple_correlation
from lambertprice._model.hedge import offsetting_hedge
from lambertprice._model.position import position
from lambertprice.claims import Claim
from lambertprice.history._fitting import DriftModel, check_settings, market_of, one_claim, unexplained_shares
from lambertprice.history._joining import Day, Hedges, Prices
from lambertprice.history.calibration import Sample, take_sample
from lambertprice.implied import cheapest_correlation, risk_aversion_from_correlation
from lambertprice.market import AnyMarket

__all__ = ["rank_hedges"]

_BASKET = "basket"


def _basket_members(sample: Sample) -> list[int]:
    """The rows of the candidates that add something to those before them; none if there are too few returns."""
    names, returns = sample.history.names, sample.returns.shape[-1]
    if returns <= len(names):
        warn(f"{returns} returns are too few to fit a basket of {len(names) - 1}, so its row is empty", DataWarning)
        return []
    repeated = unexplained_shares(sample.fit) == 0
    if repeated.any():
        left_out = listed([names[row + 1] for row in np.flatnonzero(repeated)])
        warn(f"the basket leaves out {left_out}, whose returns are a mix of the other candidates'", DataWarning)
    return [int(row) + 1 for row in np.flatnonzero(~repeated)]


def _valued(claim: Claim, market: AnyMarket, risk_aversion: float) -> tuple[Valuation, Any]:
    """The valuation, and the cash in each traded asset that offsets the claim."""
    held = position(claim, market, risk_aversion)
    valuation = value(held, DELTA)
    return valuation, offsetting_hedge(market, 0.0, market.spot * valuation.d_spot)


def _historical_columns(claim: Claim, market: Any, risk_aversion: float, clusters: int) -> pd.DataFrame:
    """The columns that rest on historical drifts, from a market with an element for each candidate."""
    held = position(claim, market, risk_aversion)
    cheapest, implied = np.full((2, *held.shape), math.nan)
    # Both are refused, with a reason, exactly where they do not exist.
    with contextlib.suppress(ValueError):
        cheapest[:] = cheapest_correlation(claim, market, risk_aversion)
    for at in range(len(implied)):
        with contextlib.suppress(ValueError):
            implied[at] = risk_aversion_from_correlation(claim, held.market_at(market, (at,)))  # type: ignore[arg-type]
    return pd.DataFrame(
        {
            "sharpe": market.sharpe,
            "cluster": pd.array(k_means(market.sharpe, clusters), dtype="Int64"),
            "cheapest_corr": cheapest,
            "implied_risk_aversion": implied,
        }
    )


def rank_hedges(
    claim: Claim,
    asset: Prices,
    candidates: Hedges,
    risk_aversion: float,
    *,
    basket: bool = True,
    clusters: int | None = None,
    spot: float | None = None,
    start: Day | None = None,
    end: Day | None = None,
    rate: float = 0.0,
    drift_model: DriftModel = "neutral",
    carry: float = 0.0,
    every: int = 1,
    futures: bool = False,
) -> pd.DataFrame:
    """Compare hedges for a claim, on the dates that they all share: each alone, and all as a basket.

    Among assets of one Sharpe ratio, the correlation ρ* gives the lowest bid, and no net cash in the traded asset.
    A holder who wants the least risk wants the strongest correlation instead, and that is the order of the rows.
    The basket is fitted to the same returns on which it is judged, so it never ranks below one of its members:
    `backtest` tells whether its lead lasts.

    Parameters
    ----------
    claim, risk_aversion
        One position, without arrays.
    asset : Series or one-column DataFrame
    candidates : DataFrame, or a list or dict of Series or DataFrames
    basket : bool
        Whether to add the row for all candidates together. Many candidates need a long history for it.
    clusters : int, optional
        How many k-means clusters of Sharpe ratios to form. By default √(candidates/2), rounded up.
    spot, start, end, rate, drift_model, carry, every, futures
        As for `calibrate`.

    Returns
    -------
    DataFrame
        A row for each candidate and one named ``basket``, by rising ``residual_risk``, which is vol·√(1 − corr²).
        ``bid`` and ``hedge`` are those of `price` and `hedge`; a loss without bound gives ``-inf`` and NaN. The
        basket has its multiple correlation and its net cash, and ``attrs["basket"]`` has the cash in each member.
        ``sharpe``, ``cluster``, ``cheapest_corr`` and ``implied_risk_aversion`` always rest on historical drifts.
        They are missing where they do not exist, as for the basket.

    Examples
    --------
    >>> from lambertprice import Stock, examples, read_prices
    >>> jet_fuel, *others = (read_prices(examples.path(name)) for name in ("jet_fuel", "wti", "diesel"))
    >>> rank_hedges(Stock(quantity=5e6, maturity=0.25), jet_fuel, others, 3e-7).index.tolist()
    ['basket', 'diesel', 'wti']
    """
    settings = check_settings(
        rate=scalar("rate", rate), drift_model=drift_model, carry=scalar("carry", carry), every=every, futures=futures
    )
    gamma = scalar("risk_aversion", risk_aversion, NON_NEGATIVE)
    claim = one_claim(claim)
    if candidates is None:
        raise TypeError(Argument("candidates") + " must be a Series or DataFrame of prices by date, got None")
    sample = take_sample(asset, candidates, start, end, settings.every, role="candidates", together=False)
    names = sample.history.names[1:]
    if basket and _BASKET in names:
        raise ValueError(f"no candidate may be named {_BASKET!r}, which is the row for all together: rename it")
    count = math.ceil(math.sqrt(len(names) / 2)) if clusters is None else whole("clusters", clusters, 1)
    today = float(sample.history.prices[0, -1]) if spot is None else scalar("spot", spot, POSITIVE)
    sample.warn(settings.every, spot is not None, basket)
    members = _basket_members(sample) if basket else []
    labels = [*names, _BASKET] if basket else names

    alone = sample.fit.of([[0, row + 1] for row in range(len(names))])
    fits = [alone, sample.fit.of([[0, *members]])] if members else [alone]
    markets = [market_of(each, today, settings) for each in fits]
    valuations, holdings = zip(*(_valued(claim, market, gamma) for market in markets), strict=True)
    bids = np.hstack([each.price for each in valuations])
    unbounded, doubtful = sum(each.unbounded for each in valuations), sum(each.doubtful for each in valuations)
    valuations[0]._replace(figures={"price": bids}, unbounded=unbounded, doubtful=doubtful).warn()
    corr = np.hstack([multiple_correlation(market) for market in markets])
    table = pd.DataFrame(
        {
            "corr": corr,
            "residual_risk": sample.fit.vol[0] * np.sqrt((1 - corr) * (1 + corr)),
            "bid": bids,
            "hedge": np.hstack([cash.sum(axis=-1) for cash in holdings]),
        }
    ).reindex(range(len(labels)))
    table = table.join(
        _historical_columns(claim, market_of(alone, today, settings._replace(historical=True)), gamma, count)
    )
    table.index = pd.Index(labels, name="candidate")
    table = table.sort_values("residual_risk", kind="stable")
    table.attrs = {
        _BASKET: {names[row - 1]: float(holdings[-1][0, at]) for at, row in enumerate(members)},
        "observations": sample.returns.shape[-1],
        "start": str(sample.history.dates[0]),
        "as_of": str(sample.history.dates[-1]),
        "spot": today,
        "vol": float(sample.fit.vol[0]),
    }
    return table
