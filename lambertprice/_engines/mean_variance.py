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
from lambertprice.claims import Claim

_MOST_CHARGE = 0.2  # of the notional


def _never_loses(claim: Claim) -> Any:
    """Where every leg is long, and so pays at least nothing."""
    payoffs = [payment.payoff for payment in claim._events.payments]
    long: Any = (leg._quantity >= 0 for payoff in payoffs for leg in payoff.legs)
    return functools.reduce(np.logical_and, long, not any(payoff._functions for payoff in payoffs))


def first_order_bid(held: Position, neutral: Valuation) -> Array:
    """From the Greeks at zero risk aversion. It warns where the charge for risk is too large for a first order."""
    charge = -held.risk_aversion * neutral.figures["d_risk_aversion"]
    size = np.maximum(held.notional, abs(neutral.price))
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
