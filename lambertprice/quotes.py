"""A bid taken apart, and the figures that go beside it: the command's arithmetic. None of it is public.

What takes a claim and a market broadcasts, for one position or a whole column of them, unless it says otherwise.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array, Numbers, Values
from lambertprice._base.roots import roots
from lambertprice._base.tasks import worker_count
from lambertprice._base.warnings import UnboundedLossWarning
from lambertprice._engines import neutral_value, value
from lambertprice._engines.valuation import DELTA, Valuation
from lambertprice._model.coefficients import by_asset, last_axis
from lambertprice._model.dividends import earns_dividends
from lambertprice._model.hedge import merton_term, offsetting_hedge
from lambertprice._model.position import PriceMethod, position
from lambertprice.claims import Cash, Claim, DigitalCall, DigitalPut
from lambertprice.hedging import Holding
from lambertprice.market import AnyMarket, Market
from lambertprice.pricing import ask, price
from lambertprice.schedules import American, Average

__all__: list[str] = []

USUAL_MODELS = ("chaffe", "finnerty", "ghaidarov", "longstaff")
_FURTHEST_STRIKE = 30.0  # in the logarithm, from the spot


class Quote(NamedTuple):
    price: Values
    ask: Values
    """NaN for an `American`, which cannot be held short."""
    value_at_zero_risk_aversion: Values
    risk_charge: Values
    holding: Holding
    """Where the loss has no bound its hedge is NaN, and at zero risk aversion its speculation may be infinite."""
    min_variance_hedge: Values


def _hedge(market: AnyMarket, valuation: Valuation) -> Values:
    exposure = np.asarray(market.spot) * valuation.d_spot
    return by_asset(market, offsetting_hedge(market, 0.0, exposure, valuation.figures.get("d_gap")))


def quote(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    method: PriceMethod = "exact",
    workers: int = 1,
    estimate: float | None = None,
) -> Quote:
    """Unlike `hedge`, it refuses no position, and it leaves it to the caller to speak of unbounded losses.

    An ``estimate`` stands for the bid of a claim that only Monte Carlo can price. Its hedge is that of least variance.
    """
    held, threads = position(claim, market, risk_aversion), worker_count(workers)
    bid: Any = estimate
    offer: Any = math.nan
    if estimate is None:
        with warnings.catch_warnings(action="ignore", category=UnboundedLossWarning):
            bid = price(claim, market, risk_aversion, method=method, workers=workers)
            offer = (
                bid * math.nan
                if isinstance(claim, American)
                else ask(claim, market, risk_aversion, method=method, workers=workers)
            )
    at_zero = neutral_value(held, DELTA, workers=threads)
    neutral, least = held.result(at_zero.price), _hedge(market, at_zero)
    offset = least
    if estimate is None and method != "mean_variance":
        offset = _hedge(market, value(held, DELTA, method=method, workers=threads))
    appetite = merton_term(position(claim, market, 1.0), 0.0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        speculation = by_asset(market, np.where(appetite == 0, 0.0, appetite / last_axis(risk_aversion)))
        return Quote(bid, offer, neutral, neutral - bid, Holding(offset, speculation, offset + speculation), least)


def where_unbounded(claim: Claim, market: AnyMarket, risk_aversion: float) -> str:
    """For a claim of several dates, words that name the one whose loss has no bound."""
    return value(position(claim, market, risk_aversion)).loses_at


def bid_range(
    claim: Claim, markets: AnyMarket, risk_aversion: float, method: PriceMethod, confidence: float, **running: Any
) -> tuple[float, float]:
    """The central interval of one claim's bids over markets that are drawn at random."""
    bids = price(claim, markets, risk_aversion, method=method, **running)
    low, high = np.quantile(bids, [(1 - confidence) / 2, (1 + confidence) / 2])
    return float(low), float(high)


def size_of(claim: Claim, spot: Values) -> Values:
    """The money at stake: at each date that of the largest leg, summed over the dates."""
    units = {Cash: 0, DigitalPut: 1, DigitalCall: 1}
    largest: dict[bytes, Any] = {}
    for leg in claim.legs:
        if isinstance(leg, Average | American):
            size = size_of(leg.claim if isinstance(leg, Average) else leg.option, spot)
        else:
            size = np.abs(leg._quantity) * units.get(type(leg), spot)
        date = np.asarray(leg._maturity).tobytes()
        largest[date] = np.maximum(largest.get(date, 0.0), size)
    return sum(largest.values())


def median_market(markets: Sequence[AnyMarket]) -> AnyMarket:
    """Each field's median over several markets of one kind."""
    fields = [market._arguments() for market in markets]
    return markets[0].replace(**{name: np.median([each[name] for each in fields], axis=0) for name in fields[0]})


def _dealers_market(market: AnyMarket, carry: float = 0.0) -> Market:
    """The market in which the value at zero risk aversion is the Black–Scholes price."""
    own = {name: getattr(market, name) for name in ("spot", "vol", "rate", "dividend_yield")}
    return Market(**own, drift=market.rate - carry, hedge_drift=market.rate, hedge_vol=1.0, corr=0.0)


def black_scholes(claim: Claim, market: AnyMarket, carry: float = 0.0) -> Values:
    """What one who can trade the asset would pay."""
    held = position(claim, _dealers_market(market, carry), 0.0)
    return held.result(neutral_value(held).price)


def issuers_figures(grant: American, market: AnyMarket, expected_life: Values, carry: float = 0.0) -> dict[str, Values]:
    """Black–Scholes as accounts use it for a grant: at the expected life, for the options that are expected to vest."""
    vests = np.exp(-last_axis(grant._exit_rate) * grant._vesting).mean(axis=-1)
    at_life = black_scholes(grant.option.replace(maturity=expected_life), market, carry)
    return {
        "share_that_vests": vests,
        "black_scholes_at_expected_life": vests * at_life,
        "black_scholes_at_maturity": black_scholes(grant.option, market, carry),
    }


def costless_strike(options_at: Callable[[float], Claim], market: AnyMarket, carry: float = 0.0) -> float:
    """For one position, the strike of the short calls at which ``options_at(strike)`` has no Black–Scholes price."""

    def premium(_: object, logs: Array) -> Array:
        return np.array([black_scholes(options_at(market.spot * math.exp(x)), market, carry) for x in logs])

    ends = np.array([-_FURTHEST_STRIKE, _FURTHEST_STRIKE])
    at_ends = premium(None, ends)
    if not at_ends[0] * at_ends[1] < 0:
        raise ValueError("no call is worth just what the put costs: give the put a strike nearer to the spot")
    return float(market.spot * math.exp(roots(premium, ends[:1], ends[1:], at_ends[:1], at_ends[1:], 1e-13)[0]))


# The rest is for a long stock, on one date or in tranches.


def marketable_value(claim: Claim, spot: Values) -> Values:
    return sum(leg._quantity * spot for leg in claim.legs)


def discount(worth: Values, marketable: Values) -> Values:
    """The share of the marketable value that is lost."""
    return 1 - worth / marketable


def forgone_share(claim: Claim, market: AnyMarket, carry: Values = 0.0) -> Values:
    """The part of a discount that is no charge for risk, but a yield that the holder does not get."""
    lost = sum(
        leg._quantity * -np.expm1(-(carry + (0.0 if earns_dividends(leg) else market.dividend_yield)) * leg._maturity)
        for leg in claim.legs
    )
    return lost / marketable_value(claim, 1.0)


def usual_discounts(vol: Numbers, maturity: Numbers, rate: Numbers, dividend_yield: Numbers) -> dict[str, Any]:
    from lambertprice import dlom  # It loads scipy, which a quote alone does without.

    return {
        "chaffe": dlom.chaffe(vol, maturity, rate, dividend_yield),
        "finnerty": dlom.finnerty(vol, maturity, dividend_yield),
        "ghaidarov": dlom.ghaidarov(vol, maturity, dividend_yield),
        "longstaff": dlom.longstaff(vol, maturity),
    }


def weighted_discounts(by_date: dict[str, Any], shares: Sequence[Values]) -> dict[str, Any]:
    """The discounts of a whole block, from those of its dates along a first axis."""
    return {name: sum(share * x for share, x in zip(shares, each, strict=True)) for name, each in by_date.items()}


def scheduled_discounts(claim: Claim, market: AnyMarket, carry: Values = 0.0) -> dict[str, Any]:
    """The usual discounts of each tranche by itself, weighted by its quantity. A carry counts as a dividend yield."""
    each = [
        usual_discounts(market.vol, leg._maturity, market.rate, market.dividend_yield + carry) for leg in claim.legs
    ]
    total = marketable_value(claim, 1.0)
    by_date = {name: [found[name] for found in each] for name in USUAL_MODELS}
    return weighted_discounts(by_date, [leg._quantity / total for leg in claim.legs])


def power_discount(claim: Claim, market: AnyMarket, relative: Values, wealth: Values, may_hedge: Any = True) -> Values:
    """The discount to a holder with power utility. ``wealth`` includes the position: where it is less, this is NaN.

    ``market`` is the one before any ban on hedging. Its `unhedged` form leaves out the holder's own investing, and so
    what the lock keeps her from earning. A ban cannot raise the value, so under one this takes the lesser of the two.
    """
    from lambertprice.wealth import power_utility

    marketable = marketable_value(claim, market.spot)
    liquid = np.asarray(wealth - marketable)

    def worth(market: AnyMarket) -> Any:
        return power_utility(claim, market, relative, liquid_wealth=np.maximum(liquid, 0.0)).price

    if np.all(may_hedge):
        found = worth(market)
    elif np.any(may_hedge) or np.any(market.sharpe):
        hedged = worth(market)
        found = np.where(may_hedge, hedged, np.minimum(hedged, worth(market.unhedged())))
    else:
        found = worth(market.unhedged())
    return discount(found, marketable) + np.where(liquid < 0, np.nan, 0.0)[()]
