"""Stock on any number of dates, at zero risk aversion, as a dozen stocks that stand in for all that is still to come.

What happens before a date moves the forecast for a later maturity by a smooth function of that maturity's G. A sum over
maturities of such functions is therefore a sum over Chebyshev's nodes in G, with weights that interpolation gives. So
the work grows with the number of dates, and not with its cube.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from lambertprice._base.extrapolation import richardson_weights
from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._engines.policy import settlement
from lambertprice._engines.recursion.clock import step_times
from lambertprice._model.coefficients import growth, last_axis
from lambertprice._model.forecast import Forecast
from lambertprice._model.position import Position
from lambertprice.market import AnyMarket

_NODES = chebpts1(12)  # they interpolate e^(a·x) on [0, 1] to 2(a/4)^12/12!: 1e-12 for a = 2, and 5e-7 for 6
_BASIS = chebvander(_NODES, _NODES.size - 1) * np.append(1, np.full(_NODES.size - 1, 2)) / _NODES.size
_SHARES = (1 + _NODES[:, None]) / 2


class Stocks(NamedTuple):
    dates: Array
    """(legs, rows), rising."""
    maturities: Array
    values: Array
    """(legs, nodes, rows): the stocks that stand in for each leg and all later ones, and their values today."""

    @classmethod
    def of(cls, market: AnyMarket, dates: Array, values: Array) -> Stocks:
        """From the legs' dates and today's values, as (legs, rows)."""
        order = np.argsort(dates, axis=0)
        dates, values = np.take_along_axis(dates, order, axis=0), np.take_along_axis(values, order, axis=0)
        life = Forecast.of(market, dates[-1])
        reversion, widths = life.reversion[..., 0], life.memory(dates[..., None])[..., 0]
        maturities = dates[:, None] - np.log1p(-reversion * widths[:, None] * _SHARES) / reversion

        # Each date's nodes take over the next date's, and its own leg.
        weights = np.zeros(maturities.shape)
        for leg in reversed(range(len(dates))):
            checkpoint(0)
            later = min(leg + 1, len(dates) - 1)
            kept = np.exp(reversion * (dates[leg] - dates[later])) * widths[later]
            kept = np.where(widths[leg] > 0, kept / widths[leg], 0)  # the share of this date's range that is the next's
            places = np.vstack([1 - 2 * kept * (1 - _SHARES), np.full_like(kept, -1)])
            held = np.vstack([weights[later], values[leg]])
            moments = (chebvander(places, _NODES.size - 1) * held[..., None]).sum(axis=0)
            weights[leg] = (_BASIS[:, None] * moments).sum(axis=-1)
        return cls(dates, maturities, weights)

    def along(self, market: AnyMarket, times: Array, dates: slice, states: list[Array]) -> tuple[Array, Array]:
        """What is still to be fixed on some ``dates`` of ``times``: its value, and its derivative by the gap.

        ``states`` are ln S, the gap and the estimate of the drift. They and the results are (paths, dates).
        """
        fixed_on, rows = settlement(times, self.dates.T), np.arange(self.dates.shape[1])
        numbers = np.arange(dates.start, dates.stop)
        passed = np.array([np.searchsorted(row, numbers, side="right") for row in fixed_on]).T
        first, now = np.minimum(passed, len(self.dates) - 1), times[:, dates].T[..., None]
        today = np.log(last_axis(market._values.spot)), last_axis(market._values.gap)
        then = [state.T[..., None] for state in states]
        value: Any = 0.0
        by_gap: Any = 0.0
        for node in range(_NODES.size):
            checkpoint(0)
            stock = Forecast.of(market, self.maturities[:, node])
            start = stock.log_spot(0.0, *today) + stock.variances(0.0).total / 2
            stock = Forecast.of(market, self.maturities[first, node, rows])
            moved = stock.log_spot(now, *then) + (stock.variances(now).total / 2 - start[first, rows])
            part = self.values[first, node, rows][..., None] * np.exp(moved)
            value, by_gap = value + part, by_gap + part * stock.by_gap(now)
        scale = np.where(passed < len(self.dates), growth(market, 0.0, now[..., 0]), 0)
        return (scale * value[..., 0]).T, (scale * by_gap[..., 0]).T


def _variance_in(period: Forecast, stocks: Forecast, values: Array) -> Array:
    """Σᵢⱼ MᵢMⱼ ∫ e^Cᵢⱼ dBᵢⱼ over a period that ends before any of ``stocks``, by Romberg's method."""
    initial = stocks.covariances(stocks.start).total
    allowed = 1e-10 * abs(values).sum(axis=0) ** 2 * initial.max(axis=(0, 1, 3))
    variance, is_settled = np.zeros(values.shape[1]), np.zeros(values.shape[1], dtype=bool)
    for steps in (4, 16, 64, 256):
        times = step_times(period, steps, False)
        counts = tuple(steps // 2**halvings for halvings in range(3 if steps == 4 else 5))
        sums = np.zeros((len(counts), values.shape[1]))
        for piece, (low, high) in enumerate(spans(times.shape[-1] - 1, steps)):
            if not np.any(np.diff(period.edges)[..., -1 - piece]):
                continue
            checkpoint(0)
            total, unhedgeable = stocks.covariances(times[..., low : high + 1])
            weights = values[:, None, :, None] * values[:, :, None] * np.exp(initial - total)
            for number, count in enumerate(counts):
                ends, left = weights[..., :: steps // count], unhedgeable[..., :: steps // count]
                sums[number] += ((ends[..., 1:] + ends[..., :-1]) * np.diff(left)).sum(axis=(0, 1, 3)) / 2
        best, before = (np.dot(richardson_weights(counts[:n]), sums[:n]) for n in (len(counts), len(counts) - 1))
        variance = np.where(is_settled, variance, best)
        is_settled |= ~(abs(best - before) > allowed)
        if is_settled.all():
            break
    return variance


def by_risk_aversion(held: Position, stocks: Stocks) -> Array:
    """The price's slope in risk aversion, at zero. It is the one figure in which the legs do not simply add.

    Let Mᵢ be the forecast of payment i, grown to the last date T, and Cᵢⱼ and Bᵢⱼ the covariance of zᵢ and zⱼ so far
    and its part that cannot be hedged. E MᵢMⱼ grows as e^Cᵢⱼ, so the slope is −e^(−rT)·Σᵢⱼ Mᵢ(0)·Mⱼ(0)·∫ e^Cᵢⱼ dBᵢⱼ/2.
    """
    (legs, rows), ends = stocks.dates.shape, stocks.dates.ravel()
    starts = np.concatenate([np.zeros(rows), ends[:-rows]])
    variances = np.zeros(legs * rows)
    pieces = Forecast.of(held.market, 0.0).knots.size + 1
    for low, high in spans(legs * rows, math.ceil(128 / math.sqrt(pieces))):  # each period of each row, as a row
        leg, row = np.divmod(np.arange(low, high), rows)
        market, start = held.take(row).market, starts[low:high, None]
        whole = Forecast.of(market, ends[low:high])
        period = replace(whole, start=start, drift_sd=np.sqrt(whole.drift_variance(start)))
        ahead = Forecast.of(market, stocks.maturities[leg, :, row].T)
        variances[low:high] = _variance_in(period, ahead, stocks.values[leg, :, row].T)
    total = variances.reshape(legs, rows).sum(axis=0)
    return np.asarray(-growth(held.market, 0.0, held.claim._maturity) * total / 2)
