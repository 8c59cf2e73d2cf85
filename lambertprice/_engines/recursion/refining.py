"""Solves each position again with more steps, and extrapolates, until its price and its slope stand still."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.extrapolation import richardson_weights
from lambertprice._base.numbers import Array
from lambertprice._engines.recursion.clock import DIRECTIONS, levels
from lambertprice._engines.recursion.stepping import BY_DIRECTION, FinalPayoffs
from lambertprice._model.forecast import Forecast

_ROUNDS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)  # steps to each piece of the curves
_ORDERS = 5  # rounds that enter an extrapolation
_FIRST_JUDGED = 3

# Shares of the notional. The last change is the error of the round before, so what is left is smaller.
_SETTLED = 3e-8
_PROMISED = 1e-6
_SLOPE_SLACK = 10.0

# Shares of a Greek's own size, as `_greek_changes` measures it.
_GREEKS_SETTLED = 1e-4
_GREEKS_PROMISED = 3e-3
_NO_DIGIT = 0.1  # a Greek that still moves by this is NaN
_SMALL_GREEK = 1e-4  # of the notional. Below this, the kernels' own errors would count


def _greek_changes(changes: Array, figures: Array, size: Array, risk: Array, deviation: Array) -> Array:
    """For the market's directions. A Greek may pass through zero, so its size counts a share of the charge for risk."""
    usual = np.maximum(np.minimum(risk * deviation**2, 1) / 10, _SMALL_GREEK)
    shares = changes[:, BY_DIRECTION:-1] / (abs(figures[:, BY_DIRECTION:-1]) / size[:, None] + usual[:, None])
    return np.where(risk[:, None] > 0, shares, 0)


def refined(
    payoffs: FinalPayoffs, forecast: Forecast, risk_aversion: Array, size: Array, graded: bool, greeks: bool
) -> tuple[Array, Any]:
    """`Payoffs.figures` with no error from the steps, and which rows are doubtful. ``size`` is each row's notional.

    A price and its slope are kept once they have settled, so that they have the same bits with Greeks as without. At
    zero risk aversion all that is wanted is the slope in it.
    """
    waiting, history, risk = np.arange(len(size)), list[Array](), risk_aversion[:, 0] * size
    doubtful, has_settled = np.zeros((2, len(size)), dtype=bool)
    own_forecast, own_payoffs = forecast, payoffs  # of the rows that are waiting
    for number, steps in enumerate(_ROUNDS):
        clock = levels(own_forecast, risk_aversion[waiting], steps, graded, greeks)
        latest, doubtful[waiting] = own_payoffs.figures(clock)
        history = [*history[1 - _ORDERS :], latest]
        weights = richardson_weights(_ROUNDS[number + 1 - len(history) : number + 1])
        best = latest + sum(weight * (past - latest) for weight, past in zip(weights, history, strict=True))
        if number == 0:
            figures, changes = best, np.full(best.shape, np.inf)
            deviation = np.minimum(np.sqrt(clock[:, 0, 0, -1]), 1)
            continue
        solved = np.isfinite(best[:, 0])  # else the kernels ran out of room, and the round before stands
        rows = waiting[solved]
        best[has_settled[waiting], :2] = figures[waiting[has_settled[waiting]], :2]
        changes[rows], figures[rows] = abs(best[solved] - figures[rows]) / size[rows, None], best[solved]
        change = np.maximum(changes[:, 0], changes[:, 1] * deviation / _SLOPE_SLACK)
        change = np.where(risk == 0, changes[:, -1] / (size + abs(figures[:, -1]) / size), change)
        moved = _greek_changes(changes, figures, size, risk, deviation)
        if number >= _FIRST_JUDGED:
            has_settled = change <= _SETTLED
            moving = solved & (~has_settled | (moved > _GREEKS_SETTLED).any(axis=1))[waiting]
            if not moving.any():
                break
            waiting, history = waiting[moving], [past[moving] for past in history]
            own_forecast, own_payoffs = forecast.take(waiting), payoffs.take(waiting)
    if greeks:  # where the drift shows at once, the slope in corr is infinite
        at_once = (forecast.noise > 1.01 * forecast.own_variance) & (forecast.drift_sd * forecast.vol > 0)
        moved[(at_once & (np.diff(forecast.edges) > 0)).any(axis=-1) & (risk > 0), DIRECTIONS.index("corr")] = np.inf
        figures[:, BY_DIRECTION:-1][moved > _NO_DIGIT] = np.nan
    return figures, doubtful | ~(change <= _PROMISED) | ~(moved <= _GREEKS_PROMISED).all(axis=1)
