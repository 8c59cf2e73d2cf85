"""The engine for the mean-variance bid of stock and cash on several dates, which has a closed form.

Let Rᵢ be the mean of the stock that is paid from date i on, and Vᵢ the variance of ln(spot) up to that date. The period
that ends there adds Rᵢ²·(e^(Vᵢ) − e^(Vᵢ₋₁)) to the variance of all that is paid, and the bid falls by half the risk
aversion times the share of it that cannot be hedged.
"""

from __future__ import annotations

import math

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array, Raw, nan_where_missing
from lambertprice._base.tasks import spans
from lambertprice._engines.base import Engine
from lambertprice._engines.dates.periods import periods_of
from lambertprice._engines.valuation import DELTA, Query, Valuation
from lambertprice._model.position import Position, picked
from lambertprice.claims import Stock

_AT_ONCE = 2**18  # legs of all the positions in a part


def _moments(held: Position, time: Raw, paid_until: Raw | None) -> list[Array]:
    """The price, d_spot and d_risk_aversion at zero risk aversion, of positions that lie in a line."""
    periods = periods_of(held._replace(risk_aversion=1.0), time, paid_until)
    shape, is_stock = periods.medians.shape, np.array([isinstance(leg, Stock) for leg in periods.legs])[:, None]
    shares = np.zeros(shape)
    np.add.at(shares, (periods.date_of, np.arange(shape[1])), periods.quantities * is_stock)
    cash = (periods.quantities * ~is_stock).sum(axis=0)
    totals = np.cumsum(periods.variances, axis=0)
    remaining = np.cumsum((shares * periods.medians * np.exp(totals / 2))[::-1], axis=0)[::-1]
    added = remaining**2 * np.exp(totals - periods.variances) * np.expm1(periods.variances)
    unhedged = np.cumsum(periods.kappas * added, axis=0)[-1]
    figures = remaining[0] + cash, remaining[0] / held.spot, -unhedged / 2
    return [periods.discount * figure + nan_where_missing(cash) for figure in figures]


class LinearEngine(Engine):
    """It serves zero risk aversion only, and of the Greeks gives those that the mean-variance bid needs."""

    def effort(self, held: Position) -> int:
        return 2 * len(held.claim.legs)

    def value(self, held: Position, query: Query) -> Valuation:
        size = math.prod(held.shape)
        make_room(3 * size, f"{size:,} positions", "price them in parts")
        rows = np.empty((3, size))
        for start, stop in spans(size, max(_AT_ONCE // len(held.claim.legs), 1)):
            is_line, picks = len(held.shape) < 2 and stop - start == size, np.arange(start, stop)
            some, when = (held, query.time) if is_line else (held.take(picks), picked(query.time, held.shape, picks))
            with np.errstate(over="ignore", invalid="ignore"):
                rows[:, start:stop] = _moments(some, when, when if query.wanted is DELTA else None)
        figures = dict(zip(("price", "d_spot", "d_risk_aversion"), rows.reshape(3, *held.shape), strict=True))
        return Valuation(figures, 0, int(np.isinf(rows).any(axis=0).sum()), "a variance that a double can hold")


ENGINE = LinearEngine()
