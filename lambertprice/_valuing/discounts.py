"""Discounts for lack of marketability, of a long stock on one date or in tranches. They broadcast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lambertprice._base.numbers import Numbers, Values
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket

USUAL_MODELS = ("chaffe", "finnerty", "ghaidarov", "longstaff")


def marketable_value(claim: Claim, spot: Values) -> Values:
    return sum(leg._quantity * spot for leg in claim.legs)


def discount_of(worth: Values, marketable: Values) -> Values:
    """The share of the marketable value that is lost."""
    return 1 - worth / marketable


def forgone_share(claim: Claim, market: AnyMarket, carry: Values = 0.0) -> Values:
    """The part of a discount that is no charge for risk, but a yield that the holder does not get."""
    lost = sum(
        leg._quantity * -np.expm1(-(carry + (0.0 if leg._earns_dividends else market.dividend_yield)) * leg._maturity)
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
    by_date = {name: [discounts[name] for discounts in each] for name in USUAL_MODELS}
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
        bid = worth(market)
    elif np.any(may_hedge) or np.any(market.sharpe):
        hedged = worth(market)
        bid = np.where(may_hedge, hedged, np.minimum(hedged, worth(market.unhedged())))
    else:
        bid = worth(market.unhedged())
    return discount_of(bid, marketable) + np.where(liquid < 0, np.nan, 0.0)[()]
