"""A Custom's function as csrc/dates/ reads it, fitted once for a call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.functions import TERMS, Fit, fit, has_short_shares, likely_range
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position
from lambertprice.claims import Custom


class Fitted(NamedTuple):
    """An lp_function, and whether it is too rough to fit where the spot may end, or grows too fast."""

    pieces: Array
    bounded: bool
    line: float
    slope: float
    wild: bool


Functions: TypeAlias = Sequence[Fitted | None]
"""For each leg: None, unless it is a Custom."""


def _laid_out(found: Fit, wild: bool) -> Fitted:
    """Each piece has its ends and its series, then how far the function rises and falls up to it, and from it on."""
    edges, values, seen = found.edges, found.values, found.seen
    steps = np.diff(values.ravel(), prepend=values[0, 0])  # a jump between two pieces counts for both
    moves = np.maximum([steps, -steps], 0).reshape(2, -1, TERMS).sum(axis=2)
    before, after = np.cumsum(moves, axis=1), np.cumsum(moves[:, ::-1], axis=1)[:, ::-1]
    pieces = np.ascontiguousarray(np.column_stack([edges[:-1], edges[1:], found.series, before.T, after.T]))
    return Fitted(pieces, seen.leg.bounded, seen.slope if seen.line else 0.0, seen.slope, wild)


def _shared_fit(held: Position, legs: list[Custom], time: Raw, greeks: bool) -> Fitted:
    lives = [TimeGrid(held.market, time, np.maximum(leg._maturity, time)) for leg in legs]
    walks = [(np.log(held.spot) + life.log_mean, life.variance) for life in lives]
    lows, highs = zip(*(likely_range(*walk) for walk in walks), strict=True)
    found = fit(legs[0], (min(lows), max(highs)), has_short_shares(held.claim))
    widest = int(np.argmax(np.subtract(highs, lows)))
    (share,) = TimeGrid(held.market, time, np.maximum(held.claim._maturity, time)).means(
        lambda now: (now.unhedged_share,)
    )
    aversion = held.risk_aversion * share * legs[widest]._quantity
    return _laid_out(found, found.rough or found.outgrows(*walks[widest], aversion, squared=greeks))


def fitted_functions(held: Position, time: Raw = 0.0, greeks: bool = False) -> Functions:
    """Legs with one function share its fit."""
    legs = held.claim.legs
    keys = [(id(leg.function), leg.breaks, leg.bounded) if isinstance(leg, Custom) else None for leg in legs]
    if not any(keys):
        return [None] * len(legs)
    sharers: dict[Any, list[Custom]] = {}
    for key, leg in zip(keys, legs, strict=True):
        if isinstance(leg, Custom):
            sharers.setdefault(key, []).append(leg)
    with np.errstate(all="ignore"):
        fits = {key: _shared_fit(held, group, time, greeks) for key, group in sharers.items()}
    return [fits.get(key) for key in keys]
