"""The bridge from a position's last value to this one: the inputs take their new values, a group at a time.

Each step is a full repricing, so the steps add up. What two changes do together falls to the later of them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice.market import AnyMarket

STEPS = {
    "revised data": "Data that has been revised since",
    "paid out": "What has been paid out, at its last value",
    "time": "Time",
    "spot and curve": "The spot price and the curve",
    "vol and correlation": "Volatility and correlation",
    "rates": "Rates, yields and expected returns",
    "holder": "The holder's wealth, risk aversion and freedom to hedge",
    "terms": "Changes to the position's terms",
    "method": "A change of method",
}
"""In their order: each by its name in the JSON, with its words."""

_PRICES = ("spot", "gap", "forward_slope")
_RATES = ("rate", "dividend_yield", "drift")


def markets_between(old: AnyMarket, new: AnyMarket) -> tuple[AnyMarket, AnyMarket]:
    """The market after the step for the spot, and that after the step for vol and correlation. It broadcasts.

    Every field that is no price and no rate counts as a risk: reversion, jumps and default too, and another hedge.
    """
    before, after = old._arguments(), new._arguments()
    prices = {name: after[name] for name in _PRICES if name in after and (name != "gap" or old._has.reversion)}
    rates: dict[str, Any] = {name: before[name] for name in _RATES}
    if np.shape(old.hedge_drift) == np.shape(new.hedge_drift):
        rates["hedge_drift"] = old.hedge_drift
    else:  # Other hedges bring their own premiums.
        rates["hedge_drift"] = new.hedge_drift - new.rate + old.rate
    return old.replace(**prices), new.replace(**rates)
