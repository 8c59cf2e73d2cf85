"""The bid to first order in risk aversion: the mean, less a charge for the variance that no hedge removes.

That is the exact bid at zero risk aversion plus its slope there, so every engine has it. It is finite for any claim.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._engines.valuation import Valuation
from lambertprice._model.position import Position, counted
from lambertprice.claims import Call, Cash, Claim, Custom, Put, Stock
from lambertprice.schedules import American, Average

_MOST_CHARGE = 0.2  # of the notional


def _notional(claim: Claim, spot: Any) -> Any:
    """A position's size in today's money: what its legs are written on, whether long or short."""
    if len(claim.legs) > 1:
        return sum(_notional(leg, spot) for leg in claim.legs)
    (leg,) = claim.legs
    if isinstance(leg, Average | American):
        return _notional(leg.claim if isinstance(leg, Average) else leg.option, spot)
    if isinstance(leg, Custom):
        return np.abs(leg._pays(spot))
    return (
        0.0 if isinstance(leg, Cash) else np.abs(leg._quantity) * (spot if isinstance(leg, Stock | Put | Call) else 1.0)
    )


def _never_loses(claim: Claim) -> Any:
    """Where every leg is long, and so pays at least nothing."""
    if len(claim.legs) > 1:
        return functools.reduce(np.logical_and, map(_never_loses, claim.legs))
    (leg,) = claim.legs
    if isinstance(leg, Average):
        return _never_loses(leg.claim)
    return isinstance(leg, American) or (not isinstance(leg, Custom) and leg._quantity >= 0)


def first_order_bid(held: Position, neutral: Valuation) -> Array:
    """From the Greeks at zero risk aversion. It warns where the charge for risk is too large for a first order."""
    charge = -held.risk_aversion * neutral.figures["d_risk_aversion"]
    size = np.maximum(_notional(held.claim, held.market._raw["spot"]), abs(neutral.price))
    if large := np.count_nonzero(charge > _MOST_CHARGE * size):
        share = np.nanmax(charge / np.where(size > 0, size, np.inf))
        warn(
            Argument("method", "mean_variance") + f" charges up to {share:.0%} of the notional for risk"
            f"{counted(int(large), charge.size)}. A first order is good up to {_MOST_CHARGE:.0%}: use the exact price, "
            "with the loss capped if it has no bound",
            AccuracyWarning,
        )
    elif absurd := np.count_nonzero((charge > np.maximum(neutral.price, 1e-12 * size)) & _never_loses(held.claim)):
        warn(
            Argument("method", "mean_variance") + " charges more for risk than a claim that cannot lose is worth"
            f"{counted(int(absurd), charge.size)}: use the exact price",
            AccuracyWarning,
        )
    return np.asarray(neutral.price - charge)
