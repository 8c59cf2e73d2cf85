"""Claims by the names that flags and books give them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from lambertprice._base.numbers import Values
from lambertprice.claims import Call, Cash, Claim, DigitalCall, DigitalPut, Put, Stock

_SIMPLE: dict[str, Any] = {
    "stock": Stock,
    "cash": Cash,
    "put": Put,
    "call": Call,
    "digital_put": DigitalPut,
    "digital_call": DigitalCall,
}
# Each leg is its class, its sign, and which of the claim's strikes it takes, counted from 1.
_LEGS: dict[str, list[tuple[Any, int, int]]] = {
    **{name: [(kind, 1, 0 if kind in (Stock, Cash) else 1)] for name, kind in _SIMPLE.items()},
    "call_spread": [(Call, 1, 1), (Call, -1, 2)],
    "collar": [(Stock, 1, 0), (Put, 1, 1), (Call, -1, 2)],
    "straddle": [(Put, 1, 1), (Call, 1, 1)],
    "forward": [(Stock, 1, 0), (Cash, -1, 1)],
}
STRIKE_NAMES = ("strike", "strike2")
STRIKES = {name: STRIKE_NAMES[: max(strike for _, _, strike in legs)] for name, legs in _LEGS.items()}
"""The strikes that each kind of claim takes."""


def claim_of(kind: str, strikes: Sequence[Values], quantity: Values, maturity: Values, dividends: bool = True) -> Claim:
    """``dividends`` says whether the holder gets those of any stock in it."""
    legs: list[Claim] = []
    for leg, sign, at in _LEGS[kind]:
        if leg is Cash:  # A forward's strike is paid for each unit.
            legs.append(Cash(maturity=maturity, quantity=sign * quantity * (strikes[0] if at else 1)))
            continue
        own = {"strike": strikes[at - 1]} if at else {"dividends": dividends and kind != "forward"}
        legs.append(leg(maturity=maturity, quantity=sign * quantity, **own))
    return sum(legs[1:], legs[0])


def name_of(leg: Claim) -> str:
    return next(name for name, kind in _SIMPLE.items() if type(leg) is kind)
