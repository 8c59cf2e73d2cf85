"""Solves each position again with more steps and closer nodes, until its price and its slope stand still."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.extrapolation import richardson_weights
from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._core.recursion import BY_DIRECTION, solve
from lambertprice._engines.recursion.clock import levels
from lambertprice._engines.recursion.payoffs import Payoffs
from lambertprice._model.forecast import Forecast

# Rounds, as (steps to a piece, fineness of the nodes). Where k is constant on each piece, one step is exact.
_CHANGING = tuple((steps, max(1.0, (steps / 12) ** 0.25)) for steps in (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128))
_CONSTANT = tuple((1, fineness) for fineness in (1.25, 1.75, 2.5, 4.0, 6.0, 10.0, 16.0, 28.0, 48.0))
_ORDERS = 5  # rounds that enter an extrapolation
_FIRST_JUDGED = 3

# Shares of the notional. The last change is the error of the round before, so what is left is smaller.
_SETTLED = {_CHANGING: 3e-8, _CONSTANT: 1e-10}
_PROMISED = {_CHANGING: 1e-6, _CONSTANT: 1e-8}
_SLOPE_SLACK = 10.0
_GREEK_SLACK = 1e3
_NO_DIGIT = 0.1  # a Greek that still moves by this is NaN. With a drift_sd, the slope at corr = ±1 is infinite.
_WORK = 2e4  # rows × levels^1.5 × fineness² in a call of the kernels: some tens of milliseconds


def _solved(payoffs: Payoffs, clock: Array, steps: int, fineness: float, z: Array) -> Array:
    tiles, parts = np.hstack([z, np.zeros_like(z)]), []
    for start, stop in spans(len(z), int(_WORK / (clock.shape[-1] ** 1.5 * fineness**2)) + 1):
        checkpoint(0)
        rows = slice(start, stop)
        own = clock[rows]
        parts.append(solve(payoffs.take(rows), own, steps, own[..., -1:], tiles[rows], [0], z[rows], fineness)[..., 0])
    return np.concatenate(parts)


def refined(
    payoffs: Payoffs, forecast: Forecast, risk_aversion: Array, z: Array, size: Array, graded: bool, greeks: bool
) -> tuple[Array, Any]:
    """The kernels' figures, as (rows, figures), and which rows are doubtful. ``size`` is each row's notional.

    In all rows k changes within the pieces, or in none. The Greeks have no say in when to stop, so that the price has
    the same bits with them as without; but at zero risk aversion all that is wanted is the slope in it.
    """
    rounds = _CHANGING if forecast.is_changing.any() else _CONSTANT
    waiting, history = np.arange(len(z)), list[Array]()
    for number, (steps, fineness) in enumerate(rounds):
        clock = levels(forecast.take(waiting), risk_aversion[waiting], steps, graded, greeks)
        history = [*history[1 - _ORDERS :], _solved(payoffs.take(waiting), clock, steps, fineness, z[waiting])]
        found: Any = history[-1]
        if rounds is _CHANGING:
            weights = richardson_weights(tuple(steps for steps, _ in rounds[number + 1 - len(history) : number + 1]))
            found = found + sum(weight * (past - found) for weight, past in zip(weights, history, strict=True))
        if number == 0:
            figures, changes = found.copy(), np.full(found.shape, np.inf)
            deviation = np.minimum(np.sqrt(clock[:, 0, 0, -1]), 1)
            continue
        fitted = np.isfinite(found[:, 0])  # else the nodes were too many, and the round before stands
        rows = waiting[fitted]
        changes[rows], figures[rows] = abs(found[fitted] - figures[rows]) / size[rows, None], found[fitted]
        change = np.maximum(changes[:, 0], changes[:, 1] * deviation / _SLOPE_SLACK)
        change = np.where(risk_aversion[:, 0] == 0, changes[:, -1] / (size + abs(figures[:, -1]) / size), change)
        if rounds is _CONSTANT or number >= _FIRST_JUDGED:
            left = fitted & (change[waiting] > _SETTLED[rounds])
            waiting, history = waiting[left], [past[left] for past in history]
        if not waiting.size:
            break
    doubtful = ~(change <= _PROMISED[rounds])
    if greeks:  # the last direction, risk aversion, is in other units
        moved = changes[:, BY_DIRECTION:-1] * np.where(risk_aversion > 0, deviation[:, None] ** 2, 0)
        doubtful |= ~(moved.max(axis=1) <= _GREEK_SLACK * _PROMISED[rounds])
        figures[:, BY_DIRECTION:-1][moved > _NO_DIGIT] = np.nan
    return figures, doubtful
