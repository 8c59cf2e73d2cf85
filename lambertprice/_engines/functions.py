"""A Custom's function as Chebyshev series on pieces of ln(spot), for the kernels, which cannot call it.

Pieces start on a fixed lattice, cut at the declared breaks and at those that a search finds, and are halved until each
series has converged. The engine for several dates reads them as they are; the others take a `table` of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from lambertprice._base.numbers import Array
from lambertprice._engines.adaptive.payoff import CORE, NUDGE
from lambertprice._engines.adaptive.profile import EPSILON, LEAST_SPOT, MOST_SPOT, Profile, hidden_breaks, profile
from lambertprice.claims import Call, Claim, Custom, Stock

TERMS = 16
"""In a series, as in each kernel that reads one."""

_NODES = -np.cos(np.linspace(0, np.pi, TERMS))  # they include both ends, so that no jump can hide beside one
_TO_SERIES = np.linalg.inv(chebvander(_NODES, TERMS - 1))
_TOLERANCE = 1e-13  # of the largest value within a factor of e of the spot
_MOST_GROWTH = 1e3  # within a piece, since a series keeps the digits of its largest values only
_NARROWEST = 1e-12  # in ln(spot): a break that is this well placed is found
_MOST_HALVED = 4096  # pieces at once, in all the range where the spot may end; a function that needs more is rough
_MOST_HALVED_FAR_OUT = 8  # in each stretch beyond that range
_SURE_REACH = 7.5  # deviations that every kernel covers, and two variances more on the way up
_NEGLIGIBLE = 1e-9


class Fit(NamedTuple):
    edges: Array
    """In ln(spot). Beyond them the function is constant, but for its `tail`."""
    values: Array
    """(pieces, TERMS), at nodes that rise through each piece."""
    series: Array
    seen: Profile
    rough: bool
    """Whether it could not be fitted somewhere that the spot may end."""

    def tail(self) -> list[Call]:
        """The call that carries on a function which ends in a straight line. It can cancel a short stock exactly."""
        leg, line = self.seen.leg, self.seen.line
        return [Call(strike=line, quantity=leg._quantity * self.seen.slope, maturity=leg._maturity)] if line else []

    def outgrows(self, log_median: Any, variance: Any, aversion: Any, *, squared: bool) -> bool:
        """Whether the function's mean rests on spots so far out that a kernel may pass them over.

        The worst of all positions is judged. A gain counts for little more than 1/``aversion``, which is κ times the
        quantity, so risk aversion tames a fast growth. The slope in risk aversion needs the mean of the square.
        """
        deviation = np.sqrt(np.fmax.reduce(np.abs(variance), axis=None, initial=0.0))
        cap = 1 / max(np.fmin.reduce(np.abs(aversion), axis=None, initial=np.inf), 1e-300)
        z = np.arange(-38, 38, 0.25)
        with np.errstate(all="ignore"):
            spots = np.clip(np.exp(sum(likely_range(log_median, 0.0)) / 2 + deviation * z), LEAST_SPOT, MOST_SPOT)
            sizes = np.clip(np.nan_to_num(abs(self.seen(spots))), 1e-300, max(cap, 1e-300))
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


def has_short_shares(claim: Claim) -> bool:
    """Then a function's far slope decides whether the loss has a bound."""
    return any(isinstance(leg, Stock | Call) and np.any(leg._quantity < 0) for leg in claim.legs)


def fit(leg: Custom, likely: tuple[float, float], offsets_a_short: bool) -> Fit:
    with np.errstate(all="ignore"):
        seen = profile(leg, offsets_a_short)
        top = min(seen.line or seen.top, MOST_SPOT)
        lattice = np.exp(np.arange(np.ceil(np.log(LEAST_SPOT)), np.log(top)))
        edges = np.unique([LEAST_SPOT / 2, *lattice, *leg.breaks, *hidden_breaks(seen, *likely), top])
        ends, values, rough = _halved(seen, edges[edges <= top], likely)
        values = _filled(values)
        logs = np.append(ends[:, 0], ends[-1, 1])
        return Fit(_beside_breaks(seen, logs), values, _series(values), seen, rough)


def fits_of(claim: Claim, likely: tuple[float, float]) -> list[Fit]:
    """For each Custom leg of a claim with one date."""
    return [fit(leg, likely, has_short_shares(claim)) for leg in claim.legs if isinstance(leg, Custom)]


def table(fits: Sequence[Fit], lattice: Array, *, in_logs: bool) -> tuple[Array, Array]:
    """Several functions on the same cells: the edges, and the series as (cells, functions, TERMS).

    The cells are those of ``lattice``, which is in ln(spot), cut wherever a function's own pieces end. The edges and
    the series are in ln(spot), or else in the spot itself.
    """
    logs = np.unique(np.clip(np.concatenate([lattice, *(own.edges for own in fits)]), lattice[0], lattice[-1]))
    low, width, shares = logs[:-1, None], np.diff(logs)[:, None], (1 + _NODES) / 2
    offsets = width * shares if in_logs else np.log1p(np.expm1(width) * shares)
    series = []
    for own in fits:
        piece = np.searchsorted(own.edges[1:-1], logs[:-1], side="right")
        start, length = own.edges[piece, None], np.diff(own.edges)[piece, None]
        within = np.clip(2 * (low - start + offsets) / length - 1, -1, 1)
        series.append(_series(chebval(within, own.series[piece].T[..., None], tensor=False)))
    return logs if in_logs else np.exp(logs), np.stack(series, axis=1)
