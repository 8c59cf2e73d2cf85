"""A Custom's function as Chebyshev series on pieces of ln(spot), for the kernels, which cannot call it.

Pieces start on a fixed lattice, cut at the declared breaks and at those that a search finds, and are halved until each
series has converged.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from lambertprice._base.numbers import Array
from lambertprice._engines.adaptive.payoff import CORE, NUDGE
from lambertprice._engines.adaptive.profile import EPSILON, LEAST_SPOT, MOST_SPOT, Profile, hidden_breaks, profile
from lambertprice.claims import Claim, Custom

TERMS = 16
"""In a series: LP_TERMS."""

_NODES = -np.cos(np.linspace(0, np.pi, TERMS))  # they include both ends, so that no jump can hide beside one
_TO_SERIES = np.linalg.inv(chebvander(_NODES, TERMS - 1))
_TOLERANCE = 1e-13  # of the largest value within a factor of e of the spot
_MOST_GROWTH = 1e3  # within a piece, since a series keeps the digits of its largest values only
_NARROWEST = 1e-12  # in ln(spot): a break that is this well placed is found
_MOST_HALVED = 4096  # pieces at once, in all the range where the spot may end; a function that needs more is rough
_MOST_HALVED_FAR_OUT = 8  # in each stretch beyond that range
_SURE_REACH = 7.5  # deviations that every kernel covers, and two variances more on the way up
_NEGLIGIBLE = 1e-9


class Fitted(NamedTuple):
    """An lp_function of csrc/function.h."""

    pieces: Array
    bounded: bool
    line: float
    slope: float
    doubtful: bool
    """Whether the function is too rough to fit where the spot may end, or grows too fast."""


Fits: TypeAlias = Sequence[Fitted | None]
"""For each leg: None, unless it is a Custom."""


def any_doubtful(fits: Fits) -> bool:
    return any(fitted and fitted.doubtful for fitted in fits)


def _outgrows(seen: Profile, log_median: Any, variance: Any, aversion: Any, squared: bool) -> bool:
    """Whether a function's mean rests on spots so far out that a kernel may pass them over.

    The worst of all positions is judged. A gain counts for little more than 1/``aversion``, so risk aversion tames a
    fast growth.
    """
    deviation = np.sqrt(np.fmax.reduce(np.abs(variance), axis=None, initial=0.0))
    cap = 1 / max(np.fmin.reduce(np.abs(aversion), axis=None, initial=np.inf), 1e-300)
    z = np.arange(-38, 38, 0.25)
    spots = np.clip(np.exp(sum(likely_range(log_median, 0.0)) / 2 + deviation * z), LEAST_SPOT, MOST_SPOT)
    sizes = np.clip(np.nan_to_num(abs(seen(spots))), 1e-300, max(cap, 1e-300))
    logs = (1 + squared) * np.log(sizes) - z**2 / 2
    far = logs[(z < -_SURE_REACH) | (z > _SURE_REACH + 2 * deviation)]
    return bool(far.max() > logs.max(initial=0) + np.log(_NEGLIGIBLE))


def _series(values: Array) -> Array:
    """From the values at the nodes. A matrix product is avoided, since BLAS may round a row by its batch."""
    series: Array = np.einsum("pn,tn->pt", values - values[:, :1], _TO_SERIES)
    series[:, 0] += values[:, 0]
    return series


def _halved(seen: Profile, edges: Array, likely: tuple[float, float]) -> tuple[Array, Array, bool]:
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
        fails = abs(_series(values)[:, -2:]).sum(axis=1) > allowed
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


def _beside_breaks(seen: Profile, logs: Array) -> Array:
    """Each edge on a declared break moves by a hair, so that a spot right on it gets the function's own value."""
    breaks = np.array([spot for spot in seen.leg.breaks if LEAST_SPOT < spot < np.exp(logs[-1]) * (1 - _NARROWEST)])
    if not breaks.size:
        return logs
    below, on, above = seen(np.outer([1 - NUDGE, 1, 1 + NUDGE], breaks))
    moved, at = logs.copy(), np.searchsorted(logs, np.log(breaks))
    moved[at] += np.where(abs(on - above) < abs(on - below), -1, 1) * NUDGE * np.maximum(abs(logs[at]) / 2, 1)
    return moved if (np.diff(moved) > 0).all() else logs


def likely_range(log_median: Any, variance: Any) -> tuple[float, float]:
    """The range of ln(spot), over all positions, in which a function must have values and its breaks are looked for."""
    reach = CORE * np.sqrt(abs(variance))
    low = np.fmin.reduce(log_median - reach, axis=None, initial=np.inf)
    high = np.fmax.reduce(log_median + reach, axis=None, initial=-np.inf)
    low, high = np.clip((low, high) if low <= high else (0, 0), np.log(LEAST_SPOT), np.log(MOST_SPOT))
    return float(low), float(high)


def _pieces(edges: Array, values: Array) -> Array:
    """Each piece has its ends and its series, then how far the function rises and falls up to it, and from it on."""
    steps = np.diff(values.ravel(), prepend=values[0, 0])  # a jump between two pieces counts for both
    moves = np.maximum([steps, -steps], 0).reshape(2, -1, TERMS).sum(axis=2)
    before, after = np.cumsum(moves, axis=1), np.cumsum(moves[:, ::-1], axis=1)[:, ::-1]
    return np.ascontiguousarray(np.column_stack([edges[:-1], edges[1:], _series(values), before.T, after.T]))


def fit(
    leg: Custom, claim: Claim, likely: tuple[float, float], log_median: Any, variance: Any, kappa: Any, *, squared: bool
) -> Fitted:
    """A leg of ``claim``, whose ln(spot) has this median and variance in each position, and is ``likely`` in a range.

    The slope in risk aversion needs the mean of the function ``squared``.
    """
    # Beside short shares, a function's far slope decides whether the loss has a bound.
    offsets_a_short = any(other._rises and np.any(other._quantity < 0) for other in claim.legs)
    with np.errstate(all="ignore"):
        seen = profile(leg, offsets_a_short)
        top = min(seen.line or seen.top, MOST_SPOT)
        lattice = np.exp(np.arange(np.ceil(np.log(LEAST_SPOT)), np.log(top)))
        edges = np.unique([LEAST_SPOT / 2, *lattice, *leg.breaks, *hidden_breaks(seen, *likely), top])
        ends, values, rough = _halved(seen, edges[edges <= top], likely)
        pieces = _pieces(_beside_breaks(seen, np.append(ends[:, 0], ends[-1, 1])), _filled(values))
        doubtful = rough or _outgrows(seen, log_median, variance, kappa * leg._quantity, squared)
    return Fitted(pieces, leg.bounded, seen.slope if seen.line else 0.0, seen.slope, doubtful)


def fits_of(
    claim: Claim, likely: tuple[float, float], log_median: Any, variance: Any, kappa: Any, *, squared: bool
) -> Fits:
    """For a claim of one date."""
    return [
        fit(leg, claim, likely, log_median, variance, kappa, squared=squared) if isinstance(leg, Custom) else None
        for leg in claim.legs
    ]
