"""A claim as a table of payments, each a line in its price with knots at which it bends or jumps.

Arrays have a row for each position, or one that all share.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.events import Payment
from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.functions import fit, likely_range
from lambertprice._engines.policy import Integers
from lambertprice._model.coefficients import last_axis
from lambertprice.claims import Claim, Custom

CELLS = 512
"""In which a Custom's function is a line. The error of a mean falls as their width to the fourth."""
_REACH = 8.5  # deviations
_LEAST_DEVIATION = 1e-4  # so that cells are wide enough to show a slope
_NARROWEST = 1e-7  # as a share of the price: a narrower cell may hold a jump, and is made flat
_GAUSS = 0.5 / np.sqrt(3)

Spread: TypeAlias = Callable[[Payment[Claim]], tuple[Array, Array]]
"""The forward of what is still to be fixed of a payment's price, and about the deviation of its logarithm."""


class _Line(NamedTuple):
    """It pays cash + slope·price, and kink·(price − strike) + jump for each knot that the price is above."""

    cash: Any
    slope: Any
    knots: tuple[Any, Any, Any] | None = None
    """Strikes, kinks and jumps: of one knot, or as (rows, knots)."""
    doubtful: bool = False


class Payoffs(NamedTuple):
    """A price here is the part of an average that is still to be fixed.

    Each fixing of a linear average is a payment by itself, since it needs no other. The first has the cash.
    """

    fixing_counts: Integers
    knot_counts: Integers
    """Both for each payment."""
    times: Array
    weights: Array
    """Both for each fixing."""
    dates: Array
    cash: Array
    slopes: Array
    earning: Array
    """The part of the slope that earns dividends. These four are for each payment."""
    averaged: Any
    knots: list[Array]
    """Strikes, kinks and jumps."""
    doubtful: bool


def _line_of(leg: Claim) -> _Line:
    quantity, strike = leg._quantity, leg._strike
    if leg._linear:
        return _Line(0.0, quantity) if leg._rises else _Line(quantity, 0.0)
    if leg._jumps:
        below = leg._pays(0.0)
        return _Line(below, 0.0, (strike, 0.0, quantity - 2 * below))
    knot = strike, quantity, 0.0
    return _Line(0.0, 0.0, knot) if leg._rises else _Line(quantity * strike, -quantity, knot)


def _line_of_function(leg: Custom, known: Raw, forward: Array, deviation: Array, squared: bool) -> _Line:
    """On each cell the line meets the function at Gauss's two nodes, so its error has no mean and no slope there.

    Cells also end where the function's fitted pieces do, and so at its breaks.
    """
    log_median, variance = np.log(known + forward * np.exp(-(deviation**2) / 2)), deviation**2
    fitted = fit(leg, leg, likely_range(log_median, variance), log_median, variance, 0.0, squared=squared)
    spread = last_axis(np.maximum(deviation, _LEAST_DEVIATION))
    normals = np.linspace(0, 1, CELLS + 1) * (2 * _REACH + 2 * spread) - _REACH
    edges = last_axis(known) + last_axis(forward) * np.exp(spread * (normals - spread / 2))
    ends = np.exp(fitted.pieces[:, 0])
    ends = ends[(np.fmin.reduce(edges, axis=None) < ends) & (ends < np.fmax.reduce(edges, axis=None))]
    edges = np.sort(np.concatenate([edges, np.clip(ends, edges[:, :1], edges[:, -1:])], axis=-1), axis=-1)
    middles, widths = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges)
    lower, upper = (last_axis(leg._quantity) * leg._unit(middles + side * widths) for side in (-_GAUSS, _GAUSS))
    slopes = np.where(widths > _NARROWEST * middles, (upper - lower) / (2 * _GAUSS * widths), 0)
    at_start, at_end = ((lower + upper + side * slopes * widths) / 2 for side in (-1, 1))
    knots = edges[:, 1:-1], np.diff(slopes), at_start[:, 1:] - at_end[:, :-1]
    return _Line(at_start[:, 0] - slopes[:, 0] * edges[:, 0], slopes[:, 0], knots, fitted.doubtful)


def _side_by_side(blocks: Sequence[Any]) -> Array:
    """From numbers, which are one column each, and arrays of (rows, columns)."""
    if all(isinstance(block, float | int) for block in blocks):
        return np.array([blocks], dtype=np.float64)
    shaped = [block if np.ndim(block) == 2 else np.reshape(block, (-1, 1)) for block in blocks]
    ends = np.cumsum([block.shape[1] for block in shaped]).tolist()
    table = np.empty((max(map(len, shaped)), ends[-1]))
    for block, end in zip(shaped, ends, strict=True):
        table[:, end - block.shape[1] : end] = block
    return table


def _by_price(claim: Claim) -> list[tuple[Payment[Claim], list[Claim]]]:
    """The legs that read one price and are paid together, each list with one of its payments."""
    groups: dict[Any, tuple[Payment[Claim], list[Claim]]] = {}
    for payment in claim._events.payments:
        key = id(payment) if payment.averaged else (payment.fixings.tobytes(), np.asarray(payment.date).tobytes())
        groups.setdefault(key, (payment, []))[1].extend(payment.payoff.legs)
    return list(groups.values())


def _laid_out(claim: Claim, spread: Spread, squared: bool) -> Payoffs:
    groups = _by_price(claim)
    columns, knots, knot_counts, doubtful = [], [], [], False
    for payment, legs in groups:
        known = payment.known
        lines = [
            _line_of_function(leg, known, *spread(payment), squared) if isinstance(leg, Custom) else _line_of(leg)
            for leg in legs
        ]
        slope, earning = sum(line.slope for line in lines), sum(leg._quantity for leg in legs if leg._earns_dividends)
        cash = sum(line.cash for line in lines) + slope * known
        columns.append((payment.date, cash, slope, 0 if payment.averaged else earning))
        bends = [line.knots for line in lines if line.knots is not None]
        knots += [(strike - (last_axis(known) if np.ndim(strike) == 2 else known), *rest) for strike, *rest in bends]
        knot_counts.append(sum(strike.shape[1] if np.ndim(strike) == 2 else 1 for strike, *_ in bends))
        doubtful |= any(line.doubtful for line in lines)

    counts = np.array([payment.fixings.shape[-1] for payment, _ in groups])
    splits = np.where(knot_counts, 1, counts)
    owners = np.repeat(np.arange(len(groups)), splits)
    dates, cash, slopes, earning = (_side_by_side(column)[:, owners] for column in zip(*columns, strict=True))
    return Payoffs(
        fixing_counts=(counts // splits)[owners],
        knot_counts=np.array(knot_counts)[owners],
        times=_side_by_side([np.atleast_2d(payment.fixings) for payment, _ in groups]),
        weights=np.repeat([1 / payment.prices for payment, _ in groups], counts),
        dates=dates,
        cash=np.where(np.diff(owners, prepend=-1) > 0, cash, 0),
        slopes=slopes,
        earning=earning,
        averaged=np.array([payment.averaged for payment, _ in groups])[owners],
        knots=[_side_by_side([knot[term] for knot in knots]) for term in range(3)],
        doubtful=doubtful,
    )


def payoffs_of(claim: Claim, spread: Spread, *, squared: bool) -> Payoffs:
    """For a claim of at most one axis. Without a Custom the market does not matter, and the answer is remembered.

    ``squared`` says that a variance is wanted.
    """
    if "_payoffs" in claim.__dict__:
        payoffs: Payoffs = claim.__dict__["_payoffs"]
        return payoffs
    payoffs = _laid_out(claim, spread, squared)
    if not (claim._shape or any(payment.payoff._functions for payment in claim._events.payments)):
        claim.__dict__["_payoffs"] = payoffs
    return payoffs
