"""Claims of several dates, at zero risk aversion, where their legs simply add."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._base.tasks import IN_CACHE, batch_size, checkpoint, spans
from lambertprice._engines.recursion.one_date import value_rows
from lambertprice._engines.recursion.stocks import Stocks, by_risk_aversion
from lambertprice._engines.valuation import DELTA, GREEKS, PRICE, Valuation, Wanted
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Claim, Stock


def is_stock(leg: Claim) -> bool:
    return leg._linear and leg._rises


def _alike(held: Position) -> Iterator[list[Claim]]:
    """The legs in groups that can be valued as one array: stocks with dividends, those without, and each other leg."""
    legs = held.claim.legs
    size = batch_size(4 * math.prod(held.shape) * (len(held.market._knots) + 1), budget=IN_CACHE)
    for earning in (False, True):
        stocks = [leg for leg in legs if is_stock(leg) and leg._earns_dividends == earning]
        yield from (stocks[low:high] for low, high in spans(len(stocks), size))
    yield from ([leg] for leg in legs if not is_stock(leg))


def _valued(held: Position, legs: list[Claim], wanted: Wanted, time: Raw) -> tuple[Array, Valuation]:
    """The legs' dates, and their figures, as (legs, rows)."""
    checkpoint(0)
    rows = math.prod(held.shape)
    dates, quantities, paid_at = (
        np.array([np.broadcast_to(getattr(leg, name), rows) for leg in legs])
        for name in ("_maturity", "_quantity", "_paid_at")
    )
    claim, market = legs[0], held._replace(claim=legs[0]).take(np.tile(np.arange(rows), len(legs))).market
    if is_stock(claim):
        claim = Stock(maturity=dates.ravel(), quantity=quantities.ravel(), dividends=claim._earns_dividends)
    gamma = np.tile(np.broadcast_to(held.risk_aversion, rows), len(legs))
    stacked = Position(claim, market, gamma, (dates.size,), None)
    valuation = value_rows(stacked, wanted, True, np.minimum(time, dates).ravel(), paid_at.ravel(), stepping=False)
    return dates, valuation._replace(
        figures={name: own.reshape(dates.shape) for name, own in valuation.figures.items()}
    )


def stocks_of(held: Position) -> Stocks | None:
    """The stock legs of a position at zero risk aversion, if it has any."""
    parts = [_valued(held, legs, PRICE, 0.0) for legs in _alike(held) if is_stock(legs[0])]
    if not parts:
        return None
    dates, values = np.concatenate([dates for dates, _ in parts]), np.concatenate([own.price for _, own in parts])
    return Stocks.of(held.market, dates, values)


def neutral_rows(held: Position, wanted: Wanted, time: Raw) -> Valuation:
    """As `value_rows`. A hedge leaves a leg out from its own date on, unless that is the last."""
    figures, doubtful = dict[str, Any](), 0
    for legs in _alike(held):
        dates, own = _valued(held, legs, wanted, time)
        is_last = dates >= held.claim._maturity * (1 - SAME_DATE)
        counts = ~((wanted is DELTA) & (time >= dates * (1 - SAME_DATE)) & ~is_last)
        for name, figure in own.figures.items():
            figures[name] = figures.get(name, 0.0) + (counts * figure).sum(axis=0)
        doubtful = max(doubtful, math.ceil(own.doubtful / len(legs)))
    if wanted is GREEKS and not held.claim._linear:
        figures["d_risk_aversion"] = np.full(math.prod(held.shape), np.nan)
    elif wanted is GREEKS and (stocks := stocks_of(held)) is not None:
        figures["d_risk_aversion"] = by_risk_aversion(held, stocks)
    return Valuation(figures, 0, doubtful)
