"""One position priced again with an input changed, for the command's reports."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines import engine_for, moments_of, neutral_value
from lambertprice._engines.mean_variance import first_order_bid
from lambertprice._model.position import PriceMethod, position
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket
from lambertprice.pricing import price

_LEG_EFFORT = 2000  # what each leg of a sum costs in Python, in the units of `Engine.effort`
_USUAL_TERMS = (7 / 365, 1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0)
_SAME = 0.04  # a round value this near to the present one, as a share of it, would tell nothing more


class Pricer(NamedTuple):
    """How the cases of a report are priced."""

    method: PriceMethod | None
    """None for the value at zero risk aversion, which every claim has."""
    may_hedge: bool = True

    def bids(self, claim: Claim, market: AnyMarket, risk_aversion: Any) -> Array:
        """``market`` is as it stands before any ban on hedging, since the ban's drift depends on the other fields."""
        market = market if self.may_hedge else market.unhedged()
        if self.method is None:
            held = position(claim, market, 0.0)
            return np.full(np.shape(risk_aversion) or held.shape, neutral_value(held).price)
        if self.method == "mean_variance" and np.ndim(risk_aversion):  # a straight line, so one solve gives it all
            neutral = moments_of(position(claim, market, 0.0))
            return first_order_bid(position(claim, market, risk_aversion), neutral)
        return np.asarray(price(claim, market, risk_aversion, method=self.method))

    def effort(self, claim: Claim, market: AnyMarket) -> int:
        """Roughly how many plain stocks can be priced in the time of one case. It is the same on every machine."""
        held = position(claim, market, 0.0)
        return engine_for(held, self.method or "mean_variance").effort(held) + _LEG_EFFORT * (len(claim.legs) - 1)


def steps_from(market: AnyMarket, one_hedge: bool) -> dict[str, list[float]]:
    """For each field that matters most, a lower and a higher value. One that would pass a limit is left out."""
    spot, vol, drift = (float(getattr(market, name)) for name in ("spot", "vol", "drift"))
    steps = {"vol": [0.75 * vol, 1.25 * vol] if vol else []}
    if one_hedge:
        steps["corr"] = [x for x in (float(market.corr) - 0.1, float(market.corr) + 0.1) if abs(x) <= 1]
    steps |= {"spot": [0.9 * spot, 1.1 * spot], "drift": [drift - 0.02, drift + 0.02]}
    if reversion := getattr(market, "reversion", 0):
        steps["reversion"] = [reversion / 2, reversion * 2]
    return steps


def _around(now: float, ladder: Iterable[float]) -> list[float]:
    below = [x for x in ladder if 0 < x < now * (1 - _SAME)]
    above = [x for x in ladder if x > now * (1 + _SAME)]
    return [*below[-2:], now, *above[:2]]


def vols_around(vol: float) -> list[float]:
    """A vol among the round ones on either side of it.

    >>> vols_around(0.34)
    [0.2, 0.3, 0.34, 0.4, 0.5]
    """
    return _around(vol, [(math.floor(10 * vol) + step) / 10 for step in range(-3, 5)])


def terms_around(years: float) -> list[float]:
    """A term among the usual ones on either side of it.

    >>> terms_around(1.5)
    [0.5, 1.0, 1.5, 2.0, 3.0]
    """
    return _around(years, _USUAL_TERMS)


def payoff_curve(legs: Sequence[Claim], spot: float) -> tuple[Array, Array]:
    """Prices that span the spot and the strikes, and what simple claims pay in all if each meets that price."""
    strikes = np.array([vars(leg)["strike"] for leg in legs if "strike" in vars(leg)])
    even = np.linspace(0.5 * strikes.min(initial=spot), 1.5 * strikes.max(initial=spot), 50)
    # Both sides of each strike, so that a kink is sharp and a digital's step is upright.
    prices = np.unique([*even, spot, *(strikes * (1 - 1e-9)), *(strikes * (1 + 1e-9))])
    return prices, np.sum([leg.payoff(prices) for leg in legs], axis=0)
