"""The short way to the `lambert` and `dates` engines, for calls whose cost would be all in Python.

These take a call's arguments unchecked. They give None for anything unusual, and wherever there is something to refuse
or to warn of. The caller then goes through `engine_for`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._core.quadrature import price_few, value_one
from lambertprice._engines.chain_rule import ROWS, dividend_exposure, greek_rows
from lambertprice._engines.legs import KernelLegs, kernel_legs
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


def _dated_price(claim: Any, market: Any, risk_aversion: Any, exact: bool) -> float | None:
    if type(market) is not Market or not market._columns or market._shape or market._has.dividend_yield:
        return None
    if not isinstance(claim, Claim) or claim._one_date or not isinstance(risk_aversion, float):
        return None
    from lambertprice._engines.dates.quick import dated_price  # like its engine, on first use

    flat = Flat._make((*market._columns, claim._maturity))
    return dated_price(claim, flat, risk_aversion, exact) if 0 <= risk_aversion < math.inf else None


def quick_price(claim: Any, market: Any, risk_aversion: Any, exact: bool) -> Any:
    if (legs := _legs(claim, market)) is None:
        return _dated_price(claim, market, risk_aversion, exact)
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
        try:
            parts = figures and plain_holding(market, risk_aversion, left, figures[1])
        except ArithmeticError:  # no risk aversion, or an overflow
            return None
        return parts if parts and math.isfinite(parts[0] + parts[1]) else None
    if (single := as_single(market)) is None:
        return None
    means = single.means(time, claim._maturity)
    figures = value_one(legs[0], single.columns(means), left, risk_aversion, legs[1], exact, 2)
    if not (figures and risk_aversion > 1e-100 and abs(means[2] * left) < 100):
        return None
    return single_holding(single, time, risk_aversion, float(np.exp(means[2] * left)), figures[1])


def quick_greeks(claim: Any, market: Any, risk_aversion: Any, exact: bool) -> list[float] | None:
    """Every field of `Greeks`."""
    if (legs := _legs(claim, market)) is None or market._has.dividend_yield or market._shape:
        return None
    columns, maturity = market._columns, claim._maturity
    count = len(ROWS) if len(legs[0]) == 1 else greek_rows(claim)
    figures: list[float] | None = value_one(legs[0], columns, maturity, risk_aversion, legs[1], exact, count)
    if figures is None or not math.isfinite(sum(figures)):
        return None
    if len(legs[0]) == 1:
        return [*figures, 0.0 if claim.legs[0]._earns_dividends else 0.0 - figures[_D_DRIFT]]
    shares = dividend_exposure(claim, columns[0], figures)
    by_yield = 0.0 - figures[_D_DRIFT] if shares is None else maturity * (shares - columns[0] * figures[1])
    return [*figures[: len(ROWS)], by_yield]
