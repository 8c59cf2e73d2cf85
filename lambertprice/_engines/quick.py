"""The short way to the `lambert` engine, for the calls whose cost would be all in Python: one position, or a few.

These take a call's arguments unchecked. They give None for anything unusual, and wherever there is something to refuse
or to warn of. The caller then goes through `engine_for`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._core.quadrature import price_few, value_one
from lambertprice._engines.chain_rule import ROWS
from lambertprice._engines.legs import KernelLegs, kernel_legs
from lambertprice._engines.share_value import dividend_exposure
from lambertprice._model.coefficients import Flat
from lambertprice._model.dividends import reinvested
from lambertprice._model.hedge import plain_holding, single_holding
from lambertprice._model.single_market import as_single
from lambertprice.claims import Claim
from lambertprice.market import BasketMarket, Market

_D_DRIFT = ROWS.index("d_drift")


def _legs(claim: Any, market: Any) -> KernelLegs | None:
    if not (type(market) is Market or type(market) is BasketMarket) or not isinstance(claim, Claim):
        return None
    if not claim._one_date:
        return None
    if market._has.dividend_yield:
        return None if claim._shape or market._shape else kernel_legs(reinvested(claim, market))
    return claim.__dict__.get("_kernel_legs") or kernel_legs(claim)


def quick_price(claim: Any, market: Any, risk_aversion: Any, exact: bool) -> Any:
    if (legs := _legs(claim, market)) is None:
        return None
    columns, maturity = market._columns, claim._maturity
    if not columns:
        if claim._shape or (single := as_single(market)) is None:
            return None
        columns = single.columns(single.means(0.0, maturity))
    bid = None if market._shape else value_one(legs[0], columns, maturity, risk_aversion, legs[1], exact, 1)
    if bid is None and claim._index is None and market._index is None:
        return price_few(legs[0], (*columns, maturity, risk_aversion, *legs[1]), market._shape or claim._shape, exact)
    return bid


def quick_holding(claim: Any, market: Any, risk_aversion: Any, exact: bool, time: float) -> tuple[Any, Any] | None:
    """The hedge and the speculation."""
    if (legs := _legs(claim, market)) is None or claim._shape or market._shape or time > claim._maturity:
        return None
    left = claim._maturity - time
    if market._columns:
        figures = value_one(legs[0], market._columns, left, risk_aversion, legs[1], exact, 2)
        return plain_holding(market, risk_aversion, left, figures[1]) if figures and risk_aversion else None
    if (single := as_single(market)) is None:
        return None
    means = single.means(time, claim._maturity)
    figures = value_one(legs[0], single.columns(means), left, risk_aversion, legs[1], exact, 2)
    if not (figures and risk_aversion):
        return None
    return single_holding(single, time, risk_aversion, float(np.exp(means[2] * left)), figures[1])


def quick_greeks(claim: Any, market: Any, risk_aversion: Any, exact: bool) -> list[float] | None:
    """Every field of `Greeks`."""
    if (legs := _legs(claim, market)) is None or market._has.dividend_yield or market._shape:
        return None
    (kinds, terms), columns, maturity = legs, market._columns, claim._maturity
    figures = value_one(kinds, columns, maturity, risk_aversion, terms, exact, len(ROWS))
    if figures is None:
        return None
    if len(kinds) == 1:
        return [*figures, 0.0 if claim.legs[0]._earns_dividends else 0.0 - figures[_D_DRIFT]]

    def reprice(spot: float, cash: float | None) -> float:
        moved = (
            value_one(kinds, (spot, *columns[1:]), maturity, risk_aversion, terms, True, 1) if cash is None else None
        )
        return math.nan if moved is None else float(moved)

    price, d_spot = figures[:2]
    shares = dividend_exposure(claim, Flat._make((*columns, maturity)), risk_aversion, price, d_spot, exact, reprice)
    by_yield = 0.0 - figures[_D_DRIFT] if shares is None else float(maturity * (shares - columns[0] * d_spot))
    return None if math.isnan(by_yield) else [*figures, by_yield]
