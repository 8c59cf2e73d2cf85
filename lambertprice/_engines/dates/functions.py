"""A Custom's function as the kernels read it: Chebyshev series on stretches of ln(spot), fitted once for a call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._core.dates import NODES, RULE
from lambertprice._engines.adaptive.payoff import CORE, NUDGE
from lambertprice._engines.adaptive.profile import EPSILON, LEAST_SPOT, MOST_SPOT, Profile, hidden_breaks, profile
from lambertprice._engines.dates.periods import spot_of, step_between
from lambertprice._model.position import Position
from lambertprice.claims import Call, Custom, Stock

_NODES, _FIT = RULE[0], RULE[2:]
_TOLERANCE = 1e-13  # of the largest value within a factor of e of the spot
_MOST_GROWTH = 1e3  # within a piece, since a series keeps the digits of its largest values only
_NARROWEST = 1e-12  # in ln(spot): a break that is this well placed is found
_MOST_HALVED = 4096  # pieces at once, in all the range where the spot may end; a function that needs more is rough
_MOST_HALVED_FAR_OUT = 8  # in each stretch beyond that range


class Fitted(NamedTuple):
    """An lp_function, and whether it is too rough to fit somewhere that the spot may end."""

    pieces: Array
    bounded: bool
    line: float
    slope: float
    rough: bool


Functions: TypeAlias = Sequence[Fitted | None]
"""For each leg: None, unless it is a Custom."""


def _series(seen: Profile, edges: Array, likely: tuple[float, float]) -> tuple[Array, Array, bool]:
    """Halves the stretches between ``edges``, which are spots, until each is fitted.

    Returns the pieces' ends in ln(spot), their values at the nodes, and whether a likely one is rough.
    """
    floors, ceilings, logs = edges[:-1] * (1 + NUDGE), edges[1:] * (1 - NUDGE), np.log(edges)
    (stretch,) = np.nonzero(logs[1:] > logs[:-1])
    low, high = logs[stretch], logs[stretch + 1]
    is_likely = (logs[1:] >= likely[0]) & (logs[:-1] <= likely[1])
    sizes, ends, kept, rough = np.zeros(len(floors)), [], [], False
    usual = float(abs(seen(np.exp([sum(likely) / 2])))[0]) or np.inf
    while stretch.size:
        spots = np.exp((high + low)[:, None] / 2 + (high - low)[:, None] / 2 * _NODES)
        spots = np.clip(spots, floors[stretch, None], ceilings[stretch, None])
        values = seen(spots)
        if (missing := np.isnan(values) & (likely[0] <= np.log(spots)) & (np.log(spots) <= likely[1])).any():
            seen.leg._unit(spots[missing][:1])  # raises, naming the spot
        least, most = np.min(abs(values), axis=1), np.max(abs(values), axis=1)
        np.fmax.at(sizes, stretch, most)
        # The function rounds its own terms, and exp rounds the spot.
        slope = seen.gross * spots[:, -1] + abs(values[:, -1] - values[:, 0]) / (high - low) * (1 + abs(low))
        allowed = _TOLERANCE * np.minimum(sizes[stretch], most + usual) + 8 * EPSILON * slope + 1e-290
        fails = abs((values - values[:, :1]) @ _FIT[:, -2:]).sum(axis=1) > allowed
        fails |= most > _MOST_GROWTH * (least + usual)
        halved = fails & (high - low > _NARROWEST)
        counts = np.bincount(stretch[halved], minlength=len(floors))
        rough |= bool(counts[is_likely].sum() > _MOST_HALVED)
        halved &= np.where(is_likely, not rough, counts <= _MOST_HALVED_FAR_OUT)[stretch]
        # A series that has failed may swing far below the function, where a chord cannot.
        values = np.where(fails[:, None], (values[:, :1] * (1 - _NODES) + values[:, -1:] * (1 + _NODES)) / 2, values)
        ends.append(np.column_stack([low, high])[~halved])
        kept.append(values[~halved])
        middle = (low + high)[halved] / 2
        low, high, stretch = (
            np.append(low[halved], middle),
            np.append(middle, high[halved]),
            np.tile(stretch[halved], 2),
        )
    order = np.argsort(np.concatenate(ends)[:, 0])
    return np.concatenate(ends)[order], np.concatenate(kept)[order], rough


def _filled(values: Array) -> Array:
    """A piece with a missing value is made flat, at the nearest end of a whole one."""
    (whole,) = np.nonzero(~np.isnan(values).any(axis=1))
    if whole.size in (0, len(values)):
        return values
    numbers = np.arange(len(values))
    nearest = whole[np.maximum(np.searchsorted(whole, numbers, side="right") - 1, 0)]
    return np.where((nearest == numbers)[:, None], values, values[nearest, np.where(nearest < numbers, -1, 0), None])


def _fit(leg: Custom, likely: tuple[float, float], offsets_a_short: bool) -> Fitted:
    seen = profile(leg, offsets_a_short)
    top = min(seen.line or seen.top, MOST_SPOT)
    lattice = np.exp(np.arange(np.ceil(np.log(LEAST_SPOT)), np.log(top)))
    edges = np.unique([LEAST_SPOT / 2, *lattice, *leg.breaks, *hidden_breaks(seen, *likely), top])
    ends, values, rough = _series(seen, edges[edges <= top], likely)
    values = _filled(values)
    series = (values - values[:, :1]) @ _FIT
    series[:, 0] += values[:, 0]
    # A jump between two pieces counts for both.
    steps = np.diff(values.ravel(), prepend=values[0, 0])
    moves = np.maximum([steps, -steps], 0).reshape(2, -1, NODES).sum(axis=2)
    before, after = np.cumsum(moves, axis=1), np.cumsum(moves[:, ::-1], axis=1)[:, ::-1]
    pieces = np.ascontiguousarray(np.column_stack([ends, series, before.T, after.T]))
    return Fitted(pieces, leg.bounded, seen.slope if seen.line else 0.0, seen.slope, rough)


def _likely_range(held: Position, time: Raw, date: Raw) -> tuple[float, float]:
    """The range of ln(spot), over all positions, in which a function must have values and its breaks are looked for."""
    step, variance = step_between(held.market, time, np.maximum(date, time))
    middle, reach = np.log(spot_of(held.market)) + step, CORE * np.sqrt(variance)
    ends: Any = np.fmin.reduce(np.ravel(middle - reach)), np.fmax.reduce(np.ravel(middle + reach))
    low, high = np.clip(np.nan_to_num(ends), np.log(LEAST_SPOT), np.log(MOST_SPOT))
    return float(low), float(high)


def fitted_functions(held: Position, time: Raw = 0.0) -> Functions:
    """Legs with one function share its fit."""
    legs = held.claim.legs
    keys = [(id(leg.function), leg.breaks, leg.bounded) if isinstance(leg, Custom) else None for leg in legs]
    if not any(keys):
        return [None] * len(legs)
    any_short = any(isinstance(leg, Stock | Call) and np.any(leg._quantity < 0) for leg in legs)
    sharers: dict[Any, list[Custom]] = {}
    for key, leg in zip(keys, legs, strict=True):
        if isinstance(leg, Custom):
            sharers.setdefault(key, []).append(leg)
    fits = {}
    with np.errstate(all="ignore"):
        for key, group in sharers.items():
            lows, highs = zip(*(_likely_range(held, time, leg._maturity) for leg in group), strict=True)
            fits[key] = _fit(group[0], (min(lows), max(highs)), any_short)
    return [fits.get(key) for key in keys]
