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
from lambertprice._engines.overflow import lost_elements, warn_of_overflow
from lambertprice._engines.support import supports
from lambertprice._engines.valuation import Valuation
from lambertprice._model.coefficients import growth
from lambertprice._model.position import Position, counted
from lambertprice.claims import Claim

_MOST_RISK = 0.3
"""Of risk aversion times the hedged deviation. On monthly programmes the bid erred by up to a third of that product
times its charge for risk: tests/engines/test_moments.py holds it."""
_MOST_CHARGE = 0.2  # of the notional. A long tail can pass it at a small product


def _never_loses(claim: Claim) -> Any:
    """Where every leg is long, and so pays at least nothing."""
    payoffs = [payment.payoff for payment in claim._events.payments]
    long: Any = (leg._quantity >= 0 for payoff in payoffs for leg in payoff.legs)
    return functools.reduce(np.logical_and, long, not any(payoff._functions for payoff in payoffs))


@np.errstate(all="ignore")
def deviation_from(held: Position, neutral: Valuation) -> Array:
    """Of the P&L at maturity under the hedge of least variance, from the Greeks at zero risk aversion."""
    discounted = np.sqrt(np.maximum(-2 * neutral.figures["d_risk_aversion"], 0))
    with np.errstate(all="ignore"):
        deviation = np.asarray(discounted * np.sqrt(growth(held.market, 0.0, held.claim._maturity)))
    if not (neutral.overflowed or neutral.doubtful):
        warn_of_overflow(lost_elements(held, [deviation]), deviation.size)
    return deviation


def _doubt(held: Position, neutral: Valuation, charge: Array) -> str | None:
    """Why a first order is not enough, if it is not."""
    risk = held.risk_aversion * deviation_from(held, neutral)
    if count := np.count_nonzero(risk > _MOST_RISK):
        return (
            f" is a first order, which is good while risk aversion × the hedged deviation is below {_MOST_RISK}. Here "
            f"that reaches {np.nanmax(risk):.2g}{counted(int(count), charge.size)}, and the charge for risk may be off "
            f"by about {min(np.nanmax(risk) / 3, 1):.0%}"
        )
    if not (charge > _MOST_CHARGE * abs(neutral.price)).any():  # then neither of the other two can hold
        return None
    size = np.maximum(held.notional, abs(neutral.price))
    if count := np.count_nonzero(charge > _MOST_CHARGE * size):
        return f" charges over {_MOST_CHARGE:.0%} of the notional for risk{counted(int(count), charge.size)}"
    if count := np.count_nonzero((charge > np.maximum(neutral.price, 1e-12 * size)) & _never_loses(held.claim)):
        return f" charges more for risk than a claim that cannot lose is worth{counted(int(count), charge.size)}"
    return None


def _cure(held: Position) -> str:
    payments = held.claim._events.payments
    if not supports(held, "exact"):
        return ". No exact price is built for it: see its tails in a simulation"
    if len(payments) > 1 and any(payment.averaged for payment in payments):  # with caps, it has no exact price
        return ": use the exact price, or if the loss has no bound, see its tails in a simulation"
    return ": use the exact price, with the loss capped if it has no bound"


@np.errstate(all="ignore")
def first_order_bid(held: Position, neutral: Valuation) -> Array:
    """From the Greeks at zero risk aversion. It warns where a first order is not enough."""
    charge = np.asarray(-held.risk_aversion * neutral.figures["d_risk_aversion"])
    if doubt := _doubt(held, neutral, charge):
        warn(Argument("method", "mean_variance") + doubt + _cure(held), AccuracyWarning)
    return np.asarray(neutral.price - charge)
