"""Dividends. Engines see only the price, so a stock whose dividends are reinvested is more shares on its date."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Raw, refuse
from lambertprice._model.grid import TimeGrid
from lambertprice.claims import Claim, Portfolio
from lambertprice.market import AnyMarket

_MOST_GROWTH = 700.0  # in logarithm


def share_growth(market: AnyMarket, date: Raw) -> Any:
    """The shares that one has become by ``date``: exp ∫ dividend_yield."""
    (mean,) = TimeGrid(market, 0.0, date).means(lambda now: (now.dividend_yield,))
    message = Argument("dividend_yield") + " must be a fraction (0.03 for 3%), got {} for {} years{where}"
    refuse(abs(mean * date) > _MOST_GROWTH, message + ": the shares that it buys overflow", mean, date)
    return np.exp(mean * date)


def reinvested(claim: Claim, market: AnyMarket) -> Claim:
    """The same legs in the same order, with each stock's quantity grown by the dividends that it earns."""
    if not market._has.dividend_yield or not any(leg._earns_dividends for leg in claim.legs):
        return claim
    legs = tuple(
        leg.replace(quantity=leg._quantity * share_growth(market, leg._maturity)) if leg._earns_dividends else leg
        for leg in claim.legs
    )
    return Portfolio(parts=legs) if len(legs) > 1 else legs[0]
