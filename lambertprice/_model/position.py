"""The three arguments that every function starts with, checked against each other."""

from __future__ import annotations

import math
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict, cast

import numpy as np

from lambertprice._base.inputs import Select, Shape, aligned
from lambertprice._base.labels import Index, common_index, index_of, labelled
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import (
    NON_NEGATIVE,
    Numbers,
    Raw,
    Values,
    checked,
    common_shape,
    refuse,
    without_rounding,
)
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._model.averages import simplest_form
from lambertprice._model.coefficients import Flat
from lambertprice._model.dividends import reinvested
from lambertprice._model.grid import flatten
from lambertprice.claims import SAME_DATE, Cash, Claim, Stock, notional
from lambertprice.market import AnyMarket, BasketMarket, Curve, Market

Method: TypeAlias = Literal["exact", "lambert"]
METHODS: tuple[Method, ...] = ("exact", "lambert")
PriceMethod: TypeAlias = Literal["exact", "lambert", "mean_variance"]
PRICE_METHODS: tuple[PriceMethod, ...] = (*METHODS, "mean_variance")


_NEARLY_SINGULAR = (
    " is nearly singular, so rounding alone may move the price and the holdings by more than is promised: "
    "drop an asset that nearly repeats others"
)


class NotBuilt(ValueError):
    """No engine does this job for this kind of claim in this kind of market."""


class RunOptions(TypedDict, total=False):
    """The keywords that `price`, `ask`, `greeks` and `hedge` share, for their overloads."""

    workers: int
    progress: bool


class Position(NamedTuple):
    claim: Claim
    market: AnyMarket
    risk_aversion: Raw
    shape: Shape
    labels: Index

    @property
    def spot(self) -> Any:
        return self.market._values.spot

    @property
    def notional(self) -> Any:
        """At today's spot."""
        return notional(self.claim, self.spot)

    @property
    def flat(self) -> Flat:
        """For closed forms, which `require_one_date`. An engine decides for itself whether a flat market will do."""
        return flatten(self.market, self.claim._maturity)

    def result(self, values: Any) -> Values:
        """``values``, over the whole shape, as the caller expects them, and in no memory of the caller's."""
        if np.shape(values) != self.shape or (self.shape and np.may_share_memory(values, self.risk_aversion)):
            values = np.broadcast_to(values, self.shape).copy()
        return labelled(values, self.labels)

    def result_by_asset(self, values: Any) -> Values:
        """The same for values whose last axis counts the traded assets. Only a basket keeps that axis."""
        if not isinstance(self.market, BasketMarket):
            return self.result(values[..., 0])
        whole = np.broadcast_to(values, (*self.shape, self.market.hedge_corr.shape[-1])).copy()
        return self.market._by_asset(whole, self.labels)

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
    if isinstance(values, np.ndarray) and values.shape == shape + tail and values.flags.c_contiguous:
        return values.reshape(math.prod(shape), *tail).take(picks, axis=0)
    return np.broadcast_to(values, shape + tail)[np.unravel_index(picks, shape)]


def check_market(name: str, market: object) -> None:
    if not isinstance(market, Market | BasketMarket):
        cure = ": pass its .market" if hasattr(market, "market") else ""
        raise TypeError(Argument(name) + f" must be a Market or a BasketMarket, got {type(market).__name__}{cure}")


def position(claim: Claim, market: AnyMarket, risk_aversion: Numbers, **others: Any) -> Position:
    """Check a call's inputs. ``others`` are its further numbers or markets, as given, that broadcast with them.

    The claim and the market come back in their simplest forms, in which an average of a stock is a sum of several
    dates, and a flat curve of correlations a number.
    """
    if not isinstance(claim, Claim):
        raise TypeError(Argument("claim") + f" must be a claim, such as Stock or Put, got {type(claim).__name__}")
    check_market("market", market)
    if market._ill_conditioned:
        warn(Argument("hedge_corr") + _NEARLY_SINGULAR, AccuracyWarning)
    claim, market, risk_aversion = aligned(claim, market, risk_aversion)
    aversion = checked("risk_aversion", risk_aversion, NON_NEGATIVE, copy=False)
    named = [("the claim", claim._shape, claim._index), ("the market", market._shape, market._index)]
    for name, value in ({"risk_aversion": risk_aversion} | others).items():
        if isinstance(value, Market | BasketMarket):
            named.append((name, value._shape, value._index))
        elif type(value) is not float:
            named.append((name, np.shape(cast(Any, value)), index_of(value)))
    labels = common_index((name, index) for name, _, index in named)
    shape = common_shape((name, shape) for name, shape, _ in named)
    if not (claim._one_date and market._lognormal):
        if labels is not None:
            claim._require_own_lists(labels)
        claim, market = simplest_form(claim), _flat_corr_as_number(market)
    return Position(claim, market, aversion, shape, labels)


def _flat_corr_as_number(market: AnyMarket) -> AnyMarket:
    corr = market._values.corr
    if isinstance(corr, Curve) and not np.any(np.ptp(corr.values, axis=0)):
        return market.replace(corr=corr.values[0])
    return market


def require_one_hedge(market: AnyMarket) -> None:
    """Refuse a basket in which the share that can be hedged changes with time."""
    has = market._has
    if has.basket and (has.drift_sd or has.reversion or has.corr_curve):
        fields = Argument("drift_sd") + ", " + Argument("reversion") + " and a Curve for " + Argument("corr")
        raise NotBuilt(fields + " are built for one traded asset only: use a Market, with the best of the basket's")


def require_lognormal(held: Position, what: str) -> None:
    if held.market._has.discontinuous:
        raise NotBuilt(what + " is for a market without jumps or default: use " + Argument("price()"))
    if not held.market._lognormal:
        cause = " is for a constant correlation, a known drift and no reversion: use "
        raise NotBuilt(what + cause + Argument("price()"))


def require_one_date(held: Position, what: str) -> None:
    """Refuse a position that has no flat market, in the name of a closed form."""
    require_lognormal(held, what)
    if not held.claim._one_date:
        cause = " is for a claim of one date, with no average and no early exercise: use "
        raise NotBuilt(what + cause + Argument("price()"))


def require_constant(held: Position, what: str) -> None:
    """Refuse curves and baskets."""
    if held.market._has.basket or held.market._has.curves:
        got = "a BasketMarket" if held.market._has.basket else "one with a Curve"
        raise TypeError(what + f" is for a Market with constant coefficients, got {got}")


def require_plain(held: Position, what: str) -> None:
    """Refuse all but the paper's kind of position."""
    require_constant(held, what)
    require_one_date(held, what)


def stock_quantity(held: Position) -> Any:
    """The shares at maturity in a claim whose legs are all stock, with those that dividends have bought."""
    quantities = [leg._quantity for leg in reinvested(held.claim, held.market).legs]
    if len(quantities) == 1:
        return quantities[0] + 0.0
    return without_rounding(sum(quantities, 0.0), sum(map(np.abs, quantities), 0.0), len(quantities))[()]


def require_long_stock(held: Position, what: str) -> None:
    """Refuse any other leg, and a date on which the stock is short."""
    legs = held.claim.legs
    if any(
        payment.averaged for payment in held.claim._events.payments
    ):  # the prices that an average has fixed are cash
        legs = tuple(leg for leg in legs if not isinstance(leg, Cash) or np.any(leg._quantity < 0))
    if others := [leg for leg in legs if not isinstance(leg, Stock)]:
        raise ValueError(what + f" is for a long Stock only, got a claim with a {type(others[0]).__name__}")
    message = what + " is for a long Stock only, got a quantity of {}{where}"
    if held.claim._one_date:
        refuse(stock_quantity(held) < 0, message, stock_quantity(held), index=held.labels)
        return
    for short in (leg for leg in legs if np.any(leg._quantity < 0)):
        same = [
            leg._quantity * (np.abs(leg._maturity - short._maturity) <= SAME_DATE * short._maturity) for leg in legs
        ]
        net = without_rounding(sum(same), sum(map(np.abs, same)), len(same))
        refuse(net < 0, message, net, index=held.labels)


def counted(count: int, total: int, noun: str = "positions") -> str:
    """Words such as "(3 of 10 positions)", for a warning that comes once a call; nothing if there is only one."""
    return f" ({count:,} of {total:,} {noun})" if total > 1 else ""
