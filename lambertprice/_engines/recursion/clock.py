"""The times at which the recursion steps, and the two numbers that the kernels need at each: V and K."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._model.forecast import Forecast

TINY = 1e-30
"""f′(x) is the imaginary part of f(x + i·TINY), over TINY. No difference is taken, so no digit is lost."""

DIRECTIONS = ("vol", "corr", "hedge_vol", "maturity")
"""The inputs that move V and K. Risk aversion, which moves K alone, is one more direction after them."""

_ROOT = 0.25


def step_times(forecast: Forecast, steps: int, graded: bool) -> Any:
    """From maturity back to the start, ``steps`` to each piece of the curves.

    They are the image of even steps under a smooth map, which Richardson's extrapolation needs. It is even in a root of
    e^(−λτ), or in ln Σ, since k changes as those do. A ``graded`` one starts with short steps, in the square of their
    number: just before maturity, the price of a kink is smooth in √τ.
    """
    edges = forecast.edges
    begin, length = edges[..., :-1, None], np.diff(edges)[..., None]
    back = (np.arange(1, steps) / steps) ** (2 if graded else 1)
    decay = np.maximum(_ROOT * forecast.reversion[..., None] * length.real, 1e-30)
    share = 1 + np.log1p(back * np.expm1(-decay)) / decay
    if np.any(forecast.drift_sd):
        rate = (forecast.drift_variance(edges[..., :-1]) / forecast.noise).real[..., None]
        learnt = np.maximum(rate * length.real, 1e-30)  # Σ falls over the piece by a factor of 1 + this
        learning = np.expm1(share * np.log1p(learnt)) / learnt
        share = np.where(forecast.drift_sd[..., None] > 0, learning, share)
    times = begin + length * np.concatenate([share, np.zeros((*share.shape[:-1], 1))], axis=-1)
    times = times[..., ::-1, :].reshape(*times.shape[:-2], -1)
    return np.concatenate([np.broadcast_to(edges[..., -1:], (*times.shape[:-1], 1)), times], axis=-1)


def clock_at(forecast: Forecast, times: Any, risk_aversion: Array) -> Array:
    """(rows, 2, 1, times): V and K. ``risk_aversion`` is (rows, 1)."""
    total, unhedgeable = forecast.variances(times)
    clock = np.empty((len(risk_aversion), 2, 1, total.shape[-1]))
    clock[:, 0, 0] = total
    np.multiply(risk_aversion, unhedgeable, out=clock[:, 1, 0])
    return clock


def _hold_variances(slopes: Array, forecast: Forecast, times: Any, risk_aversion: Array, steps: int) -> None:
    """Let the levels inside each piece slide along the clock, so that V moves only as at the piece's ends.

    ``slopes`` are (rows, 2, levels): the derivatives of V and K by corr. Near ±1 the drift is learnt in an instant, and
    at fixed times both are as large as 1/(1 − corr²). They nearly cancel, which would magnify the kernels' errors.
    """
    ends, shares = slopes[:, 0, ::steps, None], np.arange(steps) / steps
    slide = slopes[:, 0, :-1] - (ends[:, :-1] + np.diff(ends, axis=1) * shares).reshape(len(slopes), -1)
    total, unhedgeable = (each.imag for each in forecast.variances(times[..., :-1] + TINY * 1j))
    slide = np.where((total != 0) & (forecast.drift_sd > 0), slide, 0)
    slopes[:, 0, :-1] -= slide
    slopes[:, 1, :-1] -= slide * risk_aversion * unhedgeable / np.where(total != 0, total, 1)


def levels(forecast: Forecast, risk_aversion: Array, steps: int, graded: bool, greeks: bool = False) -> Array:
    """(rows, 2, layers, levels): V and K at the steps' ends. With ``greeks``, a layer follows for each direction."""
    times = step_times(forecast, steps, graded)
    clock = clock_at(forecast, times, risk_aversion)
    if not greeks:
        return clock
    layers = np.zeros((len(clock), 2, len(DIRECTIONS) + 1, clock.shape[-1]))
    for layer, name in enumerate(DIRECTIONS):
        moved = forecast.shifted(name, TINY * 1j)
        total, unhedgeable = moved.variances(step_times(moved, steps, graded) if name == "maturity" else times)
        layers[:, 0, layer], layers[:, 1, layer] = total.imag / TINY, risk_aversion * (unhedgeable.imag / TINY)
    if steps > 1 and np.any(forecast.drift_sd):
        _hold_variances(layers[:, :, DIRECTIONS.index("corr")], forecast, times, risk_aversion, steps)
    layers[:, 1, -1] = forecast.variances(times).unhedgeable
    return np.concatenate([clock, layers], axis=2)
