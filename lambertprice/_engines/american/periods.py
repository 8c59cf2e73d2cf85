"""Each element's life, cut into periods of constant terms at the claim's dates and at the knots of curves."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array, Raw
from lambertprice._model.coefficients import Coefficients, Terms, last_axis
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE

_PARTED = 1e-7  # how far a knot is moved off a date, as a share of its time: the price moves by less than that share

START, LENGTH, DRIFT, VARIANCE, RATE, YIELD, EXIT, RELEASE, DEFAULT, JUMP, NEUTRAL_DRIFT, REAL_DRIFT = range(12)
"""The columns of a period: `lp_period` in csrc/american/american.h."""
EVENTS = slice(EXIT, JUMP + 1)


def flat(values: Any, shape: Shape, tail: Shape = ()) -> Array:
    """``values`` over the whole of ``shape``, with one axis in its place."""
    whole = np.empty(shape + tail)
    whole[...] = values
    return whole.reshape(math.prod(shape), *tail)


class SolverPeriods(NamedTuple):
    """Each array's first axis counts the elements, and its second their periods. Some of those may have no length."""

    table: Array
    lengthening: Array
    """The derivative of each one's length, as the claim's dates and the parted knots move later."""
    slivers: Any
    """Those that lie between a date and a knot that was parted from it."""
    unhedged_share: Array
    """(elements,)"""
    forward: Array
    """(elements,): at the last date, for a spot of 1."""
    totals: Array
    """(columns, elements): each coefficient's integral over the life."""
    life: Array
    """(elements,)"""


def on_periods(held: Position, table: Array, terms: Terms) -> list[Array]:
    """Each of ``terms`` as ``(elements, periods, assets or 1)``."""
    elements, count = table.shape[:2]
    middles = (table[..., START] + table[..., LENGTH] / 2).T.reshape(count, *held.shape) * (1 - _PARTED)
    return [
        flat(term, (count, *held.shape), term.shape[-1:]).reshape(count, elements, term.shape[-1]).swapaxes(0, 1)
        for term in TimeGrid.after(held.market, middles).means_by_asset(terms)
    ]


_OF_THE_MARKET = DRIFT, VARIANCE, RATE, YIELD, DEFAULT, JUMP, NEUTRAL_DRIFT, REAL_DRIFT


def _coefficients(now: Coefficients) -> tuple[Any, ...]:
    """The columns `_OF_THE_MARKET`, the unhedged share, and the forward's growth."""
    neutral = now.rate - now.dividend_yield + now.forward_slope
    drift, neutral, real = (each + now.compensation for each in (now.adjusted_drift, neutral, now.price_drift))
    jump_rate = now.jump_rate * ((now.jump_mean != 0) | (now.jump_sd != 0))
    columns = drift, now.vol**2, now.rate, now.dividend_yield, now.default_rate, jump_rate, neutral, real
    return *columns, now.unhedged_share, now.adjusted_drift


def _cuts(now: Array, dates: Array, knots: Array, parted: bool) -> tuple[Array, Array, Any]:
    """Today, the dates and the knots, in order; and `Periods.lengthening` and `Periods.slivers`.

    Each argument has a row for each element, and the last of ``dates`` is the maturity.
    """
    maturity = dates[:, -1:]
    tolerance, times = SAME_DATE * maturity, np.concatenate([now, dates, knots], axis=1)
    is_knot, is_parted = np.arange(times.shape[1]) > dates.shape[1], np.zeros(times.shape, dtype=bool)
    if parted:
        for knot in np.flatnonzero(is_knot):
            is_parted[:, knot] = (abs(dates - times[:, [knot]]) <= tolerance).any(axis=1)
    times = np.minimum(np.maximum(times * (1 + _PARTED * is_parted), now), maturity)
    # With the maturity move the future dates, the knots that were parted from them, and the knots that lie beyond it.
    moves = (times > now + tolerance) & (~is_knot | is_parted | (times == maturity))
    order = np.arange(len(times))[:, None], np.argsort(times, axis=1)
    return times[order], np.diff(moves[order].astype(float)), (is_parted & (times < maturity))[order][:, 1:]


def periods_of(held: Position, time: Raw, parted: bool, further: Array) -> SolverPeriods:
    """From ``time`` on, and cut at a ``further`` date of each element too.

    ``parted`` puts a knot that lies on a date just after it, for the derivative in maturity.
    """
    events, shape, knots = held.claim._events, held.shape, held.market._knots
    lists = [*events.schedules(), further.reshape(*shape, 1), last_axis(held.claim._maturity)]
    elements, count = math.prod(shape), sum(times.shape[-1] for times in lists) + len(knots)
    make_room(elements * count * 40, f"{elements:,} positions of {count:,} dates", "price them in parts")
    dates = np.concatenate([flat(times, shape, times.shape[-1:]) for times in lists], axis=1)
    cuts, lengthening, slivers = _cuts(last_axis(flat(time, shape)), dates, flat(knots, shape, (len(knots),)), parted)

    starts, lengths, tolerance = cuts[:, :-1], np.diff(cuts), SAME_DATE * dates[:, -1:]
    table = np.zeros((*starts.shape, REAL_DRIFT + 1))
    table[..., START], table[..., LENGTH] = starts, np.where(lengths <= tolerance, 0, lengths)
    *coefficients, shares, growth = (term[..., 0] for term in on_periods(held, table, _coefficients))
    for column, values in zip(_OF_THE_MARKET, coefficients, strict=True):
        table[..., column] = values
    if events.exit_rate is not None:
        table[..., EXIT] = last_axis(flat(events.exit_rate, shape))
    if events.release_rate is not None:
        has_begun = starts + tolerance >= last_axis(flat(events.release_from, shape))
        table[..., RELEASE] = last_axis(flat(events.release_rate, shape)) * has_begun
    forward = np.exp(np.minimum((growth * table[..., LENGTH]).sum(axis=1), 200))
    totals = (table * table[..., LENGTH, None]).sum(axis=1).T
    return SolverPeriods(table, lengthening, slivers, shares[:, 0], forward, totals, table[..., LENGTH].sum(axis=1))
