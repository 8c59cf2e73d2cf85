"""Which of several traded assets hedges a claim best, alone or together."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np
import pandas as pd

from lambertprice._base.clusters import k_means
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import NON_NEGATIVE, POSITIVE, Array, one_of, scalar, whole
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._engines import deltas, mean_variance_bid, supports
from lambertprice._engines.valuation import Valuation
from lambertprice._io.sheet import listed
from lambertprice._model.coefficients import multiple_correlation
from lambertprice._model.forecast import Forecast
from lambertprice._model.hedge import hedge_loading, offsetting_hedge
from lambertprice._model.position import PRICE_METHODS, Position, PriceMethod, position
from lambertprice.claims import Claim
from lambertprice.history._diagnostics import reversion_p_values, warn_of_strong_reversion
from lambertprice.history._fitting import Fit, fit, market_of, refuse_still, successive, unexplained_shares
from lambertprice.history._forwards import FuturesCurve
from lambertprice.history._joining import Day, Hedges, History, Prices
from lambertprice.history._sample import Sample, take_sample
from lambertprice.history._settings import Basis, DriftModel, Settings, check_settings, one_claim
from lambertprice.implied import cheapest_correlation, risk_aversion_from_correlation
from lambertprice.market import AnyMarket

__all__ = ["rank_hedges"]

_BASKET = "basket"
_MANY_TIMES = 3.0


def _series_first(sample: Sample) -> Sample:
    """With each `Futures` after the candidates that can join a basket."""
    history = sample.history
    rows = sorted(range(len(history.instruments)), key=lambda row: history.instruments[row].chain is not None)
    return sample._replace(
        history=History([history.instruments[row] for row in rows], history.dates, history.prices[rows])
    )


def _market(estimates: Fit, spot: float, settings: Settings, history: History, curve: FuturesCurve | None) -> AnyMarket:
    market = market_of(estimates, spot, settings, history.adjusted)
    return market if curve is None else market.replace(forward_slope=curve.slope(settings.rate))


def _warn_of_leverage(basket: Position, names: list[str]) -> None:
    """Where the members' positions are far larger than the exposure, and than any one alone would need to be."""
    market = basket.market._values
    holdings = abs(hedge_loading(basket.market, 0.0)).ravel()
    alone = abs(market.corr * market.vol[..., None] / market.hedge_vol).max()
    if holdings.sum() > max(_MANY_TIMES, _MANY_TIMES / 2 * alone):
        largest = listed([names[at] for at in np.argsort(-holdings)[:2]])
        warn(
            f"the basket holds {holdings.sum():.1f} times the exposure, long and short together, most of it in "
            f"{largest}. Such positions cost much to trade, and rest on small differences that may not last: leave "
            "out candidates that are alike, and backtest the rest",
            DataWarning,
        )


def _fit_in_pairs(sample: Sample, every: int, reverting: bool) -> Fit:
    """The asset with each candidate, without the candidates' correlations with each other."""
    history = sample.history
    pairs = np.stack(np.broadcast_arrays(history.prices[0], history.prices[1:]), axis=1)
    fronts = np.array([history.traded(row + 1) for row in range(len(pairs))]) if history.has_contracts else None
    estimates = fit(successive(pairs, fronts, sample.clock, every), sample.weights, reverting)
    vols = np.append(estimates.vol[0, 0], estimates.vol[:, 1])
    refuse_still(estimates._replace(vol=vols), history.names, history.dates[:1], history.dates[-1:])
    return estimates


def _basket_members(sample: Sample, together: Fit) -> list[int]:
    """The rows of the candidates that add something to those before them; none if there are too few returns."""
    names, returns = sample.history.names[: len(together.vol)], len(sample.weights)
    if returns <= len(names):
        warn(f"{returns} returns are too few to fit a basket of {len(names) - 1}, so its row is empty", DataWarning)
        return []
    repeated = unexplained_shares(together) == 0
    if repeated.any():
        left_out = listed([names[row + 1] for row in np.flatnonzero(repeated)])
        warn(f"the basket leaves out {left_out}, whose returns are a mix of the other candidates'", DataWarning)
    return [int(row) + 1 for row in np.flatnonzero(~repeated)]


def _valued(held: Position, method: PriceMethod) -> Valuation:
    """Its figures are the bid, and the cash in each traded asset that offsets the claim."""
    valuation = deltas(held, method)
    cash = offsetting_hedge(held.market, 0.0, held.market.spot * valuation.d_spot, valuation.figures.get("d_gap"))
    return valuation._replace(
        figures={"price": mean_variance_bid(held) if method == "mean_variance" else valuation.price, "cash": cash}
    )


def _residual_risk(held: Position) -> Array:
    """The yearly vol of what no hedge removes from ln(spot) by the maturity."""
    corr, maturity = multiple_correlation(held.market), held.claim._maturity
    if held.market._lognormal or not maturity:
        return np.asarray(held.market.vol * np.sqrt((1 - corr) * (1 + corr)))
    return np.asarray(np.sqrt(Forecast.of(held.market, maturity).variances(0.0).unhedgeable[..., 0] / maturity))


def _historical_columns(claim: Claim, market: Any, risk_aversion: float) -> pd.DataFrame:
    """The columns that rest on historical drifts, from a market with an element for each candidate."""
    held = position(claim, market, risk_aversion)
    cheapest, implied = np.full((2, *held.shape), math.nan)
    # Both are refused, with a reason, exactly where they do not exist.
    if not market._has.curves:
        with contextlib.suppress(ValueError):
            cheapest[:] = cheapest_correlation(claim, market, risk_aversion)
    for at in range(len(implied) if supports(held, "implied") and not market._has.curves else 0):
        with contextlib.suppress(ValueError):
            implied[at] = risk_aversion_from_correlation(claim, held.market_at(market, (at,)))  # type: ignore[arg-type]
    return pd.DataFrame({"sharpe": market.sharpe, "cheapest_corr": cheapest, "implied_risk_aversion": implied})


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
    halflife: float | None = None,
    basis: Basis = "constant",
    dividend_yield: float = 0.0,
    method: PriceMethod = "exact",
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
    candidates : DataFrame, or a list or dict of Series, DataFrames or Futures
        Up to 10,000, or 1,000 with a basket. A `Futures` is priced on its own curve, and joins no basket.
    basket : bool
        Whether to add the row for all candidates together. Many candidates need a long history for it.
    clusters : int, optional
        How many k-means clusters of Sharpe ratios to form. By default √(candidates/2), rounded up.
    basis : {"constant", "reverting"}
        ``"reverting"`` fits each candidate's own ``reversion`` and ``gap``, and has no basket.
    spot, start, end, rate, drift_model, carry, every, futures, halflife, dividend_yield
        As for `calibrate`. A future's fitted ``hedge_drift`` is the drift of its price plus ``rate``.
    method
        As for `price`. ``"mean_variance"`` serves a buyer, and several dates under a reverting basis.

    Returns
    -------
    DataFrame
        A row for each candidate and one named ``basket``, by rising ``residual_risk``, which is vol·√(1 − corr²).
        ``bid`` and ``hedge`` are those of `price` and `hedge`; a loss without bound gives ``-inf`` and NaN. The
        basket has its multiple correlation and its net cash, and ``attrs["basket"]`` has the cash in each member.
        ``sharpe``, ``cluster``, ``cheapest_corr`` and ``implied_risk_aversion`` always rest on historical drifts.
        They are missing where they do not exist, as for the basket, and the last two for a `Futures`. Under a
        reverting basis ``residual_risk`` is the yearly rate of what is left at maturity, and there are ``reversion``,
        ``gap`` and ``reversion_p_value`` too.

    Examples
    --------
    >>> from lambertprice import Stock, examples, read_prices
    >>> jet_fuel, *others = (read_prices(examples.path(name)) for name in ("jet_fuel", "wti", "diesel"))
    >>> rank_hedges(Stock(quantity=5e6, maturity=0.25), jet_fuel, others, 3e-7).index.tolist()
    ['basket', 'diesel', 'wti']
    """
    settings = check_settings(
        rate=scalar("rate", rate),
        drift_model=drift_model,
        carry=scalar("carry", carry),
        dividend_yield=scalar("dividend_yield", dividend_yield),
        every=every,
        futures=futures,
        halflife=halflife,
        basis=basis,
    )
    gamma, method = scalar("risk_aversion", risk_aversion, NON_NEGATIVE), one_of("method", method, PRICE_METHODS)
    claim, basket = one_claim(claim), bool(basket) and not settings.reverting
    if candidates is None:
        raise TypeError(Argument("candidates") + " must be a Series or DataFrame of prices by date, got None")
    sample = _series_first(take_sample(asset, candidates, start, end, settings, "candidates", basket))
    history, names = sample.history, sample.history.names[1:]
    for_contracts, series = settings.given(history), sum(own.chain is None for own in history.instruments[1:])
    basket = basket and (series > 1 or not history.has_contracts)
    if basket and _BASKET in names:
        raise ValueError(f"no candidate may be named {_BASKET!r}, which is the row for all together: rename it")
    count = math.ceil(math.sqrt(len(names) / 2)) if clusters is None else whole("clusters", clusters, 1)
    today = sample.spot() if spot is None else scalar("spot", spot, POSITIVE)

    def markets(estimates: Fit, historical: bool) -> list[AnyMarket]:
        """One with an element for each series, and then one for each `Futures`, on its own curve."""
        plain, dated = (each._replace(historical=historical) for each in (settings, for_contracts))
        return ([_market(estimates.part(slice(series)), today, plain, history, None)] if series else []) + [
            _market(estimates.part(slice(at, at + 1)), today, dated, history, sample.curve(at + 1))
            for at in range(series, len(names))
        ]

    alone, together = _fit_in_pairs(sample, settings.every, False), None
    if basket:  # the members' rows then come from the basket's own matrix, so that rounding cannot rank one above it
        together = fit(
            successive(history.prices[: series + 1], None, sample.clock, settings.every), sample.weights, False
        )
        for column, own in zip(alone[:3], together.of([[0, row + 1] for row in range(series)])[:3], strict=True):
            column[:series] = own
    estimates = _fit_in_pairs(sample, settings.every, True) if settings.reverting else alone
    sample.warn(settings, together, has_spot=spot is not None)
    members = [] if together is None else _basket_members(sample, together)
    priced = markets(estimates, settings.historical)
    if together is not None and members:
        priced.append(_market(together.of([[0, *members]]), today, settings, history, None))

    positions = [position(claim, market, gamma) for market in priced]
    valuations = [_valued(held, method) for held in positions]
    bids = np.hstack([each.price for each in valuations])
    unbounded, doubtful = sum(each.unbounded for each in valuations), sum(each.doubtful for each in valuations)
    valuations[0]._replace(figures={"price": bids}, unbounded=unbounded, doubtful=doubtful).warn()
    table = pd.DataFrame(
        {
            "corr": np.hstack([multiple_correlation(held.market) for held in positions]),
            "residual_risk": np.hstack([_residual_risk(held) for held in positions]),
            "bid": bids,
            "hedge": np.hstack([each.figures["cash"].sum(axis=-1) for each in valuations]),
        }
    ).reindex(range(len(names) + basket))
    past = pd.concat([_historical_columns(claim, each, gamma) for each in markets(alone, True)], ignore_index=True)
    past.insert(1, "cluster", pd.Series(k_means(past["sharpe"].to_numpy(), count), dtype="Int64"))
    table = table.join(past)
    if len(members) > 1:
        _warn_of_leverage(positions[-1], [names[row - 1] for row in members])
    if settings.reverting:
        p_values = reversion_p_values(history, settings.every)
        table = table.assign(reversion=estimates.reversion, gap=estimates.gap, reversion_p_value=p_values)
    else:
        warn_of_strong_reversion(history, int(abs(alone.corr[:, 0, 1]).argmax()) + 1, settings.every)
    table.index = pd.Index([*names, _BASKET] if basket else names, name="candidate")
    table = table.sort_values("residual_risk", kind="stable")
    table.attrs = {
        _BASKET: {names[row - 1]: float(valuations[-1].figures["cash"][0, at]) for at, row in enumerate(members)},
        "observations": len(sample.weights),
        "start": str(history.dates[0]),
        "as_of": str(history.dates[-1]),
        "spot": today,
        "vol": float(alone.vol[0, 0]),
    }
    return table
