"""The three arguments that every function starts with, checked against each other."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict, cast

import numpy as np

from lambertprice._base.inputs import Select, Shape
from lambertprice._base.messages import Argument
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
    refuse,
)
from lambertprice._model.coefficients import Flat, flatten
from lambertprice.claims import Claim, Stock
from lambertprice.market import AnyMarket, BasketMarket, Market

Method: TypeAlias = Literal["exact", "lambert"]
METHODS: tuple[Method, ...] = ("exact", "lambert")


class Options(TypedDict, total=False):
    """The keywords that `price`, `ask`, `greeks` and `hedge` share, for their overloads."""

    method: Method
    workers: int
    progress: bool


class Position(NamedTuple):
    claim: Claim
    market: AnyMarket
    risk_aversion: Raw
    shape: Shape
    labels: Index

    @property
    def flat(self) -> Flat:
        """For closed forms. An engine decides for itself whether a flat market will do."""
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

    def at(self, at: Shape) -> Position:
        """One element."""
        return self._selected(self._element(at), ())

    def market_at(self, market: AnyMarket, at: Shape) -> AnyMarket:
        """One element of another market that broadcasts to the shape."""
        return market._selected(self._element(at))

    def take(self, picks: Any) -> Position:
        """Some elements, by their numbers in C order. It has the shape of ``picks``."""
        return self._selected(lambda values, tail: picked(values, self.shape, picks, tail), picks.shape)

    def _element(self, at: Shape) -> Select:
        return lambda values, tail: np.broadcast_to(values, self.shape + tail)[at] if tail else self.pick(values, at)

    def _selected(self, select: Select, shape: Shape) -> Position:
        claim, market = self.claim._selected(select), self.market._selected(select)
        return Position(claim, market, select(self.risk_aversion, ()), shape, None)


def picked(values: Raw, shape: Shape, picks: Any, tail: Shape = ()) -> Any:
    """Some elements, counted in C order, of a number that broadcasts to ``shape``. What all share stays as it is."""
    if np.ndim(values) <= len(tail):
        return values if np.ndim(values) else float(values)
    return np.broadcast_to(values, shape + tail)[np.unravel_index(picks, shape)]


def check_market(name: str, market: object) -> None:
    if not isinstance(market, Market | BasketMarket):
        cure = ": pass its .market" if hasattr(market, "market") else ""
        raise TypeError(Argument(name) + f" must be a Market or a BasketMarket, got {type(market).__name__}{cure}")


def position(claim: Claim, market: AnyMarket, risk_aversion: Numbers, **others: Any) -> Position:
    """Check a call's inputs. ``others`` are its further numbers or markets, as given, that broadcast with them."""
    if not isinstance(claim, Claim):
        raise TypeError(Argument("claim") + f" must be a claim, such as Stock or Put, got {type(claim).__name__}")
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


def require_plain(held: Position, what: str) -> None:
    if not held.market._columns:
        got = "one with a Curve" if isinstance(held.market, Market) else "a BasketMarket"
        raise TypeError(what + f" is for a Market with constant coefficients, got {got}")


def stock_quantity(claim: Claim) -> Raw:
    """The number of shares in a claim whose legs are all stock."""
    return sum((leg._quantity for leg in claim.legs), 0.0)


def require_long_stock(held: Position, what: str) -> None:
    if others := [leg for leg in held.claim.legs if not isinstance(leg, Stock)]:
        raise ValueError(what + f" is for a long Stock only, got a claim with a {type(others[0]).__name__}")
    quantity = stock_quantity(held.claim)
    refuse(quantity < 0, what + " is for a long Stock only, got a quantity of {}{where}", quantity, index=held.labels)


def counted(count: int, total: int, noun: str = "positions") -> str:
    """Words such as "(3 of 10 positions)", for a warning that comes once a call; nothing if there is only one."""
    return f" ({count:,} of {total:,} {noun})" if total > 1 else ""
