"""What one holder of awards and grants may decide today: to leave, and which blocks to exercise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lambertprice._model.position import PriceMethod
from lambertprice.claims import SAME_DATE, Cash, Claim, Portfolio
from lambertprice.exercising import Exercise
from lambertprice.market import AnyMarket
from lambertprice.pricing import price
from lambertprice.schedules import Release

_OUT_OF_REACH = 100  # times the spot: a boundary so far away is as good as none


class Leaving(NamedTuple):
    cost: float
    """The bid of all that is held, less the two below."""
    proceeds: float
    """Of the vested options, which must be exercised at once."""
    kept: float
    """The bid of what is hers in any case."""


class ToExercise(NamedTuple):
    """Some options of one grant."""

    grant: int
    """Counted from 0, in the order of the claim's legs."""
    strike: float
    quantity: float
    spot: float
    """Today's, or the one at which they are best exercised."""
    years: float = 0.0
    """The first time at which they are, at any spot."""


def leaving_today(claim: Claim, market: AnyMarket, risk_aversion: float, bid: float, method: PriceMethod) -> Leaving:
    """For one position, whose bid by that method is known."""
    events, kept = claim._events, 0.0
    if owned := [payment.payoff for payment in events.payments if not payment.forfeitable]:
        # Risk aversion refers to the last date, so that stays the whole holding's.
        left: Claim = Portfolio(parts=(*owned, Cash(quantity=0.0, maturity=claim._maturity)))
        if events.release_rate is not None:
            left = Release(claim=left, release_rate=events.release_rate, earliest=events.release_from)
        kept = float(price(left, market, risk_aversion, method=method))
    proceeds = math.fsum(x.option.payoff(market.spot) * x.shares[x.vesting == 0].sum() for x in events.exercisable)
    return Leaving(bid - proceeds - kept, proceeds, kept)


def to_exercise_now(claim: Claim, spot: float, behaviour: Exercise) -> list[ToExercise]:
    """For one position, and each grant that has any."""
    return [
        ToExercise(number, float(grant.option._strike), float(behaviour.quantity[chosen].sum()), spot)
        for number, grant in enumerate(claim._events.exercisable)
        if (chosen := behaviour.now & (behaviour.grant == number)).any()
    ]


def to_exercise_next(claim: Claim, spot: float, behaviour: Exercise) -> ToExercise | None:
    """Of the other blocks, the one with the nearest boundary, at the first time when any has one before it expires."""
    grants = [claim._events.exercisable[number] for number in behaviour.grant]
    is_early = behaviour.times < np.array([[grant.expiry] for grant in grants]) * (1 - SAME_DATE)
    exists = (
        (behaviour.boundary > spot / _OUT_OF_REACH)
        & (behaviour.boundary < spot * _OUT_OF_REACH)
        & is_early
        & ~behaviour.now[:, None]
    )
    if not exists.any():
        return None
    date = exists.any(axis=0).argmax()
    distances = np.log(np.where(exists[:, date], behaviour.boundary[:, date], np.nan) / spot)
    block = np.nanargmin(distances * [1 if grant.option._rises else -1 for grant in grants])
    numbers = grants[block].option._strike, behaviour.quantity[block], behaviour.boundary[block, date]
    return ToExercise(int(behaviour.grant[block]), *map(float, (*numbers, behaviour.times[date])))
