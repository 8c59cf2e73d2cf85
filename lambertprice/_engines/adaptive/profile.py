"""What a Custom's function shows by itself, in no market: its bounds, its far tail, and breaks that were not declared.

All grids are fixed in the spot, so that what is found near one position does not depend on the others in a call.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.payoffs import require_floor
from lambertprice.claims import Custom

EPSILON = 2.0**-52
LEAST_SPOT, MOST_SPOT = 1e-100, 1e100
MOST_VALUE = 1e150
"""Larger values, infinite ones too, are cut to this."""
LATTICE = 2.0**-11
"""The step in ln(spot) of the search for breaks."""

_GRID = np.geomspace(LEAST_SPOT, MOST_SPOT, 1601)
_APPROACH = np.array([1e-4, 1e-7, 1e-10, 1e-13])
_ZOOM = np.arange(-18.0, 19.0)
_MOST_FOUND = 1024


class Profile(NamedTuple):
    leg: Custom
    least: float
    most: float
    """The range of the values seen."""
    top: float
    """Beyond this spot the function is held constant, since only its rounding errors move there."""
    slope: float
    """Its slope at the largest spot, where that was asked for and is positive; else 0."""
    line: float | None
    """The spot beyond which it keeps that slope, if there is one."""
    gross: float
    """The slope of terms that cancel within the function, whose rounding errors remain."""

    def __call__(self, spots: Array) -> Array:
        """The values up to ``top``; they may be NaN."""
        held = np.minimum(spots, self.top)
        values = _call(self.leg, held.ravel()).reshape(held.shape)
        if (bottomless := values == -np.inf).any():
            require_floor(values[bottomless], np.minimum(spots, self.top)[bottomless])
        return np.asarray(np.minimum(values, MOST_VALUE))


def _call(leg: Custom, spots: Array) -> Array:
    """The function's values, with NaN and -inf left in. It may write to ``spots``."""
    try:
        return leg._called(spots)
    except Exception as error:
        error.add_note(f"A Custom's function must take an array of spots, from {LEAST_SPOT:g} to {MOST_SPOT:g}.")
        raise


def _settles(spots: Array, rest: Array, gross: Array, after: float) -> tuple[float, float] | None:
    """A spot beyond which ``rest`` is constant but for rounding errors, and the slope of the terms that make them.

    max(S − 90, 0) − max(S − 110, 0) is 20 in truth and anything in doubles once S is huge, where a large risk aversion
    would find it. Such a tail is known by a slope that falls at once by ten orders of magnitude, and then wavers.
    """
    steps = np.diff(rest)
    steps[abs(steps) <= 8 * EPSILON * gross[1:]] = 0
    slopes = abs(steps) / np.diff(spots)
    later = np.maximum.accumulate(slopes[::-1])[::-1]
    if np.isnan(later[0]) or abs(np.sign(steps[-50:]).sum()) == 50:
        return None
    moves = abs(steps) > 1e-9 * np.fmax.accumulate(abs(rest))[1:]
    for first in np.flatnonzero(moves[:-1] & ~moves[1:])[::-1] + 1:
        recent = slice(max(first - 4, 0), first)
        before = slopes[recent].max()
        if 0 < later[first] <= 1e-10 * before < np.inf:
            turns = np.count_nonzero(np.diff(np.sign(steps[first:][steps[first:] != 0])))
            if turns > 2 or later[first] <= 1e-12 * abs(steps[recent]).max() / spots[first]:
                return max(after, spots[first]), min(later[first] / EPSILON, 1e4 * before)
    # With no noise, it must come to rest outright and not merely sink below the rounding of ``gross``.
    end = np.count_nonzero(later)
    fades = end and abs(steps[max(end - 4, 0) : end]).max() < 1e-11 * gross[end]
    return None if later[-1] or fades else (max(after, spots[end]), 0.0)


def _refuse_runaway(leg: Custom, spots: Array, values: Array) -> None:
    """Each row nears a limit in four great strides. Values that keep their pace on that way have no bound."""
    for sign in (-1, 1) if leg.bounded else (-1,):
        farthest = np.fmax.accumulate(sign * values, axis=1)
        gains = np.diff(farthest, axis=1)
        steady = (gains[:, 0] > 1e-6 * abs(farthest[:, 0])) & (gains[:, 1:] > 0.5 * gains[:, :-1]).all(axis=1)
        for row in np.flatnonzero(steady | (farthest[:, -1] == np.inf)):
            seen = ", ".join(f"{values[row, at]:.3g} at {spots[row, at]:.15g}" for at in (0, -1))
            if sign > 0:
                raise ValueError(f"function is declared bounded, but it rises without bound ({seen}): cap it")
            raise ValueError(
                f"function must be bounded below, but it falls without bound ({seen}): give it a floor, or for a "
                "short position give quantity the minus sign"
            )


def refuse_poles(leg: Custom, breaks: Array) -> None:
    if breaks.size:
        spots = (breaks[:, None, None] * (1 + np.array([-_APPROACH, _APPROACH]))).reshape(-1, _APPROACH.size)
        _refuse_runaway(leg, spots, _call(leg, spots.flatten()).reshape(spots.shape))


def profile(leg: Custom, offset: bool) -> Profile:
    """Refuses a function that evidently breaks its promises. With ``offset``, a sloped tail is looked for too."""
    breaks = np.array(leg.breaks)
    refuse_poles(leg, breaks)
    beside = [breaks * (1 - 1e-6), breaks * (1 + 1e-6), (breaks[1:] + breaks[:-1]) / 2]
    spots = np.unique(np.concatenate([_GRID, *beside]))
    values = _call(leg, spots.copy())
    far = values[-1] / spots[-1]
    slope = float(far) if offset and far > 0 else 0.0
    straight = slope if abs(values[-80] / spots[-80] - slope) <= 1e-12 * slope < np.inf else 0.0
    tail = _settles(spots, values - straight * spots, straight * spots, breaks.max(initial=0))
    start, gross = (100 * tail[0], tail[1]) if tail else (None, 0.0)
    top = min(start, MOST_SPOT) if start and gross and not straight else MOST_SPOT
    values = np.where(spots > top, values[np.searchsorted(spots, top) - 1], values)

    # From the middle outwards, the extremes reached by each quarter of the way.
    middle = np.searchsorted(spots, 1.0)
    for way in (np.arange(middle, spots.size), np.arange(middle, -1, -1)):
        stages = np.searchsorted(abs(np.log10(spots[way])), [25, 50, 75, 99.9])
        for extreme in (np.fmin, np.fmax):
            reached = extreme.accumulate(values[way])[stages]
            _refuse_runaway(leg, spots[way[stages]][None], reached[None])
    least, most = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    return Profile(leg, least, most, top, slope if top == MOST_SPOT else 0.0, start if straight else None, gross)


def _roughness(values: Any) -> Any:
    return abs(np.diff(values, 4))


def hidden_breaks(seen: Profile, low: float, high: float) -> Array:
    """Kinks and jumps with ln(spot) from ``low`` to ``high`` that the leg does not declare, to a few ulps."""
    spots = np.exp(np.arange(np.floor(low / LATTICE) - 16, np.ceil(high / LATTICE) + 17) * LATTICE)
    values = seen(spots)
    rough = _roughness(values)
    # A break is a peak of roughness that stands far above rounding, and above a smooth stretch beside it.
    (at,) = np.nonzero(rough[6:-6] > np.maximum(rough[5:-7], 1e3 * EPSILON * abs(values[8:-8])))
    around = rough[at[:, None] + np.arange(13)]
    own, centres = around[:, 6], spots[at + 8]
    quiet = np.maximum(around[:, 1:], around[:, :-1]).min(axis=1)
    rounding = 1e3 * EPSILON * (abs(values[at + 9] - values[at + 7]) / LATTICE + seen.gross * centres)
    kept = (own > around[:, 4]) & (own >= around[:, 7:9].max(axis=1)) & (own > 100 * quiet + rounding)
    declared = np.sort([*seen.leg.breaks, seen.top])
    before, after = (np.searchsorted(declared, centres * (1 + side * 2 * LATTICE)) for side in (-1, 1))
    kept &= before == after
    suspects = centres[kept][np.argsort(-own[kept])[:_MOST_FOUND]]
    step = LATTICE
    while suspects.size and step > EPSILON:
        step /= 8
        tried = suspects[:, None] + suspects[:, None] * step * _ZOOM
        suspects = tried[np.arange(suspects.size), 2 + np.argmax(np.nan_to_num(_roughness(seen(tried))), axis=1)]
    refuse_poles(seen.leg, suspects)
    return np.asarray(suspects)
