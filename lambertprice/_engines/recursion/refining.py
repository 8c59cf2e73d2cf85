"""Solves each position again with more steps, and extrapolates, until its price and its slope stand still."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.extrapolation import richardson_weights
from lambertprice._base.numbers import Array
from lambertprice._engines.recursion.clock import levels
from lambertprice._engines.recursion.stepping import BY_DIRECTION, Payoffs
from lambertprice._model.forecast import Forecast

_ROUNDS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)  # steps to each piece of the curves
_ORDERS = 5  # rounds that enter an extrapolation
_FIRST_JUDGED = 3

# Shares of the notional. The last change is the error of the round before, so what is left is smaller.
_SETTLED = 3e-8
_PROMISED = 1e-6
_SLOPE_SLACK = 10.0
_GREEK_SLACK = 1e3
_NO_DIGIT = 0.1  # a Greek that still moves by this is NaN. With a drift_sd, the slope at corr = ±1 is infinite.


def refined(
    payoffs: Payoffs, forecast: Forecast, risk_aversion: Array, size: Array, graded: bool, greeks: bool
) -> tuple[Array, Any]:
    """`Payoffs.figures` with no error from the steps. ``size`` is each row's notional.

    The Greeks have no say in when to stop, so that the price has the same bits with them as without; but at zero risk
    aversion all that is wanted is the slope in it.
    """
    waiting, history, doubtful = np.arange(len(size)), list[Array](), np.zeros(len(size), dtype=bool)
    for number, steps in enumerate(_ROUNDS):
        clock = levels(forecast.take(waiting), risk_aversion[waiting], steps, graded, greeks)
        latest, doubtful[waiting] = payoffs.take(waiting).figures(clock)
        history = [*history[1 - _ORDERS :], latest]
        weights = richardson_weights(_ROUNDS[number + 1 - len(history) : number + 1])
        best = latest + sum(weight * (past - latest) for weight, past in zip(weights, history, strict=True))
        if number == 0:
            figures, changes = best, np.full(best.shape, np.inf)
            deviation = np.minimum(np.sqrt(clock[:, 0, 0, -1]), 1)
            continue
        solved = np.isfinite(best[:, 0])  # else the kernels ran out of room, and the round before stands
        rows = waiting[solved]
        changes[rows], figures[rows] = abs(best[solved] - figures[rows]) / size[rows, None], best[solved]
        change = np.maximum(changes[:, 0], changes[:, 1] * deviation / _SLOPE_SLACK)
        change = np.where(risk_aversion[:, 0] == 0, changes[:, -1] / (size + abs(figures[:, -1]) / size), change)
        if number >= _FIRST_JUDGED:
            moving = solved & (change[waiting] > _SETTLED)
            waiting, history = waiting[moving], [past[moving] for past in history]
        if not waiting.size:
            break
    doubtful |= ~(change <= _PROMISED)
    if greeks:  # the last direction, risk aversion, is in other units
        moved = changes[:, BY_DIRECTION:-1] * np.where(risk_aversion > 0, deviation[:, None] ** 2, 0)
        doubtful |= ~(moved.max(axis=1) <= _GREEK_SLACK * _PROMISED)
        figures[:, BY_DIRECTION:-1][moved > _NO_DIGIT] = np.nan
    return figures, doubtful
