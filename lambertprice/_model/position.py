"""The three arguments that every function starts with, checked against each other."""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.numbers import (
    NON_NEGATIVE,
    Index,
    Numbers,
    Raw,
    Values,
    checked,
    common_index,
    common_shape,
    index_of,
    labelled,
    one_of,
    refuse,
)
from lambertprice._model.coefficients import Flat, flatten
from lambertprice.claims import Claim, Portfolio, Stock
from lambertprice.market import AnyMarket, BasketMarket, Curve, Market

METHODS = ("exact", "lambert")


class Position(NamedTuple):
    claim: Claim
    market: AnyMarket
    risk_aversion: Raw
    shape: Shape
    labels: Index

    @property
    def flat(self) -> Flat:
        return flatten(self.market, self.claim._maturity)

    def result(self, values: Any) -> Values:
        """``values``, over the whole shape, as the caller expects them."""
        if np.shape(values) != self.shape:
            values = np.broadcast_to(values, self.shape).copy()
        return labelled(values, self.labels)

    def result_by_asset(self, values: Any) -> Values:
        """The same for values whose last axis counts the traded assets. Only a basket keeps that axis."""
        if not isinstance(self.market, BasketMarket):
            return self.result(values[..., 0])
        return np.broadcast_to(values, (*self.shape, self.market.hedge_corr.shape[-1])).copy()

    def pick(self, values: Any, at: Shape) -> float:
        """One element of anything that broadcasts to the shape."""
        return values if type(values) is float else float(np.broadcast_to(values, self.shape)[at])

    def claim_at(self, at: Shape) -> Claim:
        """The claim of one element."""
        if not self.claim._shape:
            return self.claim
        numbers = ("strike", "maturity", "quantity")
        legs = tuple(
            leg.replace(**{name: self.pick(value, at) for name, value in leg._arguments().items() if name in numbers})
            for leg in self.claim.legs
        )
        return legs[0] if len(legs) == 1 else Portfolio(parts=legs)

    def market_at(self, market: AnyMarket, at: Shape) -> AnyMarket:
        """One element of a market that broadcasts to the shape."""
        if not market._shape:
            return market
        own: dict[str, Shape] = {}
        if isinstance(market, BasketMarket):
            vector = market.hedge_corr.shape[-1:]
            own = {"hedge_drift": vector, "hedge_vol": vector, "corr": vector, "hedge_corr": 2 * vector}

        def element(value: Any, tail: Shape) -> Any:
            if isinstance(value, Curve):
                return value.replace(values=[element(row, tail) for row in value.values])
            return np.broadcast_to(value, self.shape + tail)[at]

        return market.replace(
            **{name: element(value, own.get(name, ())) for name, value in market._arguments().items()}
        )


def check_market(name: str, market: object) -> None:
    if not isinstance(market, Market | BasketMarket):
        cure = ": pass its .market" if hasattr(market, "market") else ""
        raise TypeError(f"{name} must be a Market or a BasketMarket, got {type(market).__name__}{cure}")


def position(claim: Claim, market: AnyMarket, risk_aversion: Numbers, **others: Any) -> Position:
    """Check a call's inputs. ``others`` are its further numbers or markets, as given, that broadcast with them."""
    if not isinstance(claim, Claim):
        raise TypeError(f"claim must be a claim, such as Stock or Put, got {type(claim).__name__}")
    check_market("market", market)
    aversion = checked("risk_aversion", risk_aversion, NON_NEGATIVE, copy=False)
    named = [("the claim", claim._shape, claim._index), ("the market", market._shape, market._index)]
    for name, value in ({"risk_aversion": risk_aversion} | others).items():
        if isinstance(value, Market | BasketMarket):
            named.append((name, value._shape, value._index))
        elif type(value) is not float:
            named.append((name, np.shape(cast(Any, value)), index_of(value)))
    labels = common_index((name, index) for name, _, index in named)
    return Position(claim, market, aversion, common_shape((name, shape) for name, shape, _ in named), labels)


def is_exact(method: str) -> bool:
    return one_of("method", method, METHODS) == "exact"


def require_plain(held: Position, what: str) -> None:
    if not held.market._columns:
        got = "one with a Curve" if isinstance(held.market, Market) else "a BasketMarket"
        raise TypeError(f"{what} is for a Market with constant coefficients, got {got}")


def long_stock(held: Position, what: str) -> Raw:
    """The quantity of a claim that is a long stock; any other is refused in the name of ``what``."""
    if others := [leg for leg in held.claim.legs if not isinstance(leg, Stock)]:
        raise ValueError(f"{what} is for a long Stock only, got a claim with a {type(others[0]).__name__}")
    quantity: Raw = sum(held.claim._columns[::2], 0.0)
    message = f"{what} is for a long Stock only, got a quantity of {{}}{{where}}"
    refuse(quantity < 0, message, quantity, index=held.labels)
    return quantity


def counted(count: int, total: int, noun: str = "positions") -> str:
    """Words such as "(3 of 10 positions)", for a warning that comes once a call; nothing if there is only one."""
    return f" ({count:,} of {total:,} {noun})" if total > 1 else ""
