"""Claims of several dates, at zero risk aversion, where their legs simply add.

Only the derivative by risk aversion joins them. Let Mᵢ be the forecast of payment i, grown to the last date T, and Cᵢⱼ
and Bᵢⱼ the covariance of zᵢ and zⱼ so far, and its part that cannot be hedged. For stocks, E MᵢMⱼ grows as e^Cᵢⱼ, so

    ∂price/∂risk_aversion = −e^(−rT)·Σᵢⱼ Mᵢ(0)·Mⱼ(0)·∫ e^Cᵢⱼ dBᵢⱼ / 2
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, Raw
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._engines.recursion.clock import step_times
from lambertprice._engines.recursion.one_date import value_rows
from lambertprice._engines.recursion.payoffs import is_linear
from lambertprice._engines.recursion.refining import extrapolation
from lambertprice._engines.valuation import DELTA, GREEKS, Valuation, Wanted
from lambertprice._model.coefficients import growth
from lambertprice._model.forecast import Forecast
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Claim, Stock

MOST_DATES = 500
"""The work grows with the cube of their number."""
_AT_ONCE = 2**20


def _period(stocks: Forecast, amounts: Array, period: Forecast) -> Array:
    """Σᵢⱼ MᵢMⱼ ∫ e^Cᵢⱼ dBᵢⱼ over a period in which none of ``stocks`` is paid, by Romberg's method."""
    initial = stocks.covariances(stocks.start).total
    found = before = np.zeros(amounts.shape[1])
    for steps in (4, 16, 64, 256):
        times = step_times(period, steps, False)
        counts = tuple(steps // 2**halvings for halvings in range(3 if steps == 4 else 5))
        sums = np.zeros((len(counts), amounts.shape[1]))
        for low, high in spans(times.shape[-1] - 1, steps):  # a piece of the curves at a time
            checkpoint(0)
            total, unhedgeable = stocks.covariances(times[..., low : high + 1])
            weights = amounts[:, None, :, None] * amounts[:, :, None] * np.exp(initial - total)
            for number, count in enumerate(counts):
                ends, left = weights[..., :: steps // count], unhedgeable[..., :: steps // count]
                sums[number] += ((ends[..., 1:] + ends[..., :-1]) * np.diff(left)).sum(axis=(0, 1, 3)) / 2
        found, before = np.dot(extrapolation(counts), sums), np.dot(extrapolation(counts[:-1]), sums[:-1])
        if not np.any(abs(found - before) > 1e-9 * (abs(amounts).sum(axis=0) ** 2 * initial.max(axis=(0, 1, 3)))):
            break
    return np.asarray(found)


def _by_risk_aversion(held: Position, dates: Array, values: Array) -> Array:
    """``dates`` and today's ``values`` of the stock legs are (legs, rows)."""
    order = np.argsort(dates, axis=0)
    dates, values = np.take_along_axis(dates, order, axis=0), np.take_along_axis(values, order, axis=0)
    firsts = np.flatnonzero(np.diff(dates, axis=0, prepend=-1).any(axis=1))
    dates, values = dates[firsts], np.add.reduceat(values, firsts, axis=0)
    total = np.zeros(dates.shape[1])
    for low, high in spans(total.size, _AT_ONCE // (16 * len(dates) ** 2) + 1):
        market = held.take(np.arange(low, high)).market
        for number, end in enumerate(dates[:, low:high]):
            whole = Forecast.of(market, end)
            start = dates[number - 1, low:high, None] if number else whole.start
            period = replace(whole, start=start, drift_sd=np.sqrt(whole.drift_variance(start)))
            stocks = Forecast.of(market, dates[number:, low:high])
            total[low:high] += _period(stocks, values[number:, low:high], period)
    return np.asarray(-growth(held.market, 0.0, held.claim._maturity) * total / 2)


def _require_few_dates(claim: Claim) -> None:
    count = len({np.asarray(leg._maturity).tobytes() for leg in claim.legs if isinstance(leg, Stock)})
    if count > MOST_DATES:
        raise ValueError(
            "with "
            + Argument("reversion")
            + " or "
            + Argument("drift_sd")
            + ", "
            + Argument("method", "mean_variance")
            + f" takes at most {MOST_DATES} dates, got {count:,}: pay or fix less often"
        )


def neutral_rows(held: Position, wanted: Wanted, time: Raw) -> Valuation:
    """As `value_rows`. A hedge leaves a leg out from its own date on, unless that is the last."""
    rows, figures, doubtful = math.prod(held.shape), dict[str, Any](), 0
    if wanted is GREEKS:
        _require_few_dates(held.claim)
    dates, values = [], []
    for leg in held.claim.legs:
        checkpoint(0)
        own = value_rows(held._replace(claim=leg), wanted, True, np.minimum(time, leg._maturity), leg._paid_at)
        is_last = leg._maturity >= held.claim._maturity * (1 - SAME_DATE)
        is_past = (wanted is DELTA) & (time >= leg._maturity * (1 - SAME_DATE)) & np.logical_not(is_last)
        for name, figure in own.figures.items():
            figures[name] = figures.get(name, 0.0) + np.where(is_past, 0 * figure, figure)
        doubtful = max(doubtful, own.doubtful)
        if isinstance(leg, Stock):
            dates.append(np.broadcast_to(leg._maturity, rows))
            values.append(own.price)
    if wanted is GREEKS and not is_linear(held.claim):
        figures["d_risk_aversion"] = np.full(rows, np.nan)
    elif wanted is GREEKS and dates:
        figures["d_risk_aversion"] = _by_risk_aversion(held, np.array(dates), np.array(values))
    return Valuation(figures, 0, doubtful)
