"""Positions in an `American` as the solver takes them: one option on a spot of 1, over stretches of constant terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array, Raw
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, checkpoint, run
from lambertprice._core.american import Solver
from lambertprice._model.coefficients import Coefficients, Terms, averages, knots_of, last_axis
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, American, Call

_PARTED = 1e-7  # how far a knot is moved off a date, as a share of its time: the price moves by less than that share

START, LENGTH, DRIFT, VARIANCE, RATE, EXIT_RATE, NEUTRAL_DRIFT, REAL_DRIFT, UNVESTED, DATED = range(10)
"""The columns of a stretch: `lp_stretch` in csrc/american/american.h."""
SIGN, STRIKE, KAPPA, GAMMA = range(4)
"""The columns of a grant's terms."""

_Found = TypeVar("_Found")
_room = partial(make_room, what="the grid of an American", cure="use fewer vesting blocks, or fewer dates")


class Grants(NamedTuple):
    """A position's elements in a flat list: each array's first axis counts them. Money is in units of ``size``."""

    shape: Shape
    blocks: int
    any_time: bool
    spot: Array
    size: Array
    """quantity × spot"""
    terms: Array
    stretches: Array
    """(elements, stretches, columns). Those of no length are passed over."""
    lengthening: Array
    """(elements, stretches): the derivative of each one's length, as the claim's dates and parted knots move later."""
    slivers: Any
    """(elements, stretches): those that lie between a date and a knot that was parted from it."""

    def total(self, column: int) -> Array:
        """A coefficient's integral over the life."""
        return np.asarray((self.stretches[..., column] * self.stretches[..., LENGTH]).sum(axis=-1))

    @property
    def life(self) -> Array:
        return np.asarray(self.stretches[..., LENGTH].sum(axis=-1))

    @property
    def notional(self) -> Array:
        """The larger of the forward and the strike."""
        return np.asarray(np.maximum(np.exp(np.minimum(self.total(DRIFT), 200)), self.terms[:, STRIKE]))

    @property
    def known(self) -> Any:
        """Where no input is missing."""
        return np.isfinite(self.terms.sum(axis=-1) + self.stretches.sum(axis=(1, 2)))

    def solver(self, element: int, shifts: Array | None = None, *, tallies: bool = False, wide: bool = False) -> Solver:
        terms, stretches = self.terms[element].tolist(), self.stretches[element]
        return Solver(terms, self.blocks, self.any_time, stretches, shifts, tallies, wide, _room, checkpoint)

    def each(
        self, solve: Callable[[int], _Found], label: str, workers: int, progress: bool
    ) -> Iterator[tuple[int, _Found]]:
        """The number of each element that has its inputs and some time left, with ``solve`` of that number."""
        elements = np.flatnonzero(self.known & (self.life > 0)).tolist()
        with Progress(label, len(elements), progress) as bar:
            found = run((Task(1, solve, (element,)) for element in elements), workers, bar)
            yield from zip(elements, found, strict=True)


def flat(values: Any, shape: Shape, tail: Shape = ()) -> Array:
    """``values`` over the whole of ``shape``, with one axis in its place."""
    whole = np.empty(shape + tail)
    whole[...] = values
    return whole.reshape(math.prod(shape), *tail)


def on_stretches(held: Position, stretches: Array, terms: Terms) -> list[Array]:
    """Each of ``terms`` as ``(elements, stretches, assets or 1)``."""
    elements, count = stretches.shape[:2]
    middles = (stretches[..., START] + stretches[..., LENGTH] / 2).T.reshape(count, *held.shape) * (1 - _PARTED)
    found = averages(held.market, middles, middles, terms)
    return [
        flat(term, (count, *held.shape), term.shape[-1:]).reshape(count, elements, term.shape[-1]).swapaxes(0, 1)
        for term in found
    ]


def _coefficients(now: Coefficients) -> tuple[Any, ...]:
    return now.adjusted_drift, now.vol**2, now.rate, now.rate - now.dividend_yield, now.price_drift, now.unhedged_share


def grants_of(held: Position, time: Raw = 0.0, *, parted: bool = False) -> Grants:
    """What is left at ``time``, with every block still held.

    ``parted`` puts a curve's knot that lies on one of the claim's dates just after it, for the derivative in maturity.
    """
    claim, shape = cast(American, held.claim), held.shape
    listed = np.empty(0) if claim._exercise_times is None else claim._exercise_times
    blocks, own_knots = claim._vesting.shape[-1], knots_of(held.market)
    elements, count = math.prod(shape), 1 + blocks + len(listed) + len(own_knots)
    make_room(elements * count * 30, f"{elements:,} grants of {count:,} dates", "price them in parts")

    now, maturity = last_axis(flat(time, shape)), last_axis(flat(claim._maturity, shape))
    vesting, tolerance = flat(claim._vesting, shape, (blocks,)), SAME_DATE * maturity
    dates = np.concatenate([vesting, flat(listed, shape, listed.shape), maturity], axis=1)
    cuts = np.concatenate([now, dates, flat(own_knots, shape, (len(own_knots),))], axis=1)
    is_date, on_date = np.arange(count + 1) <= dates.shape[1], np.zeros(cuts.shape, dtype=bool)
    for knot in np.flatnonzero(~is_date) if parted else ():
        on_date[:, knot] = (abs(dates - cuts[:, [knot]]) <= tolerance).any(axis=1)
    cuts = np.minimum(np.maximum(cuts * (1 + _PARTED * on_date), now), maturity)
    moves = (cuts > now + tolerance) & (is_date | on_date | (cuts == maturity))
    order = np.arange(elements)[:, None], np.argsort(cuts, axis=1)
    cuts, moves, slivers = cuts[order], moves[order].astype(float), (on_date & (cuts < maturity))[order][:, 1:]

    stretches = np.zeros((elements, count, DATED + 1))
    starts, lengths = cuts[:, :-1], cuts[:, 1:] - cuts[:, :-1]
    stretches[..., START], stretches[..., LENGTH] = starts, np.where(lengths <= tolerance, 0, lengths)
    stretches[..., EXIT_RATE] = last_axis(flat(claim._exit_rate, shape))
    stretches[..., UNVESTED] = (vesting[:, None, :] > (starts + tolerance)[..., None]).sum(axis=-1)
    if len(listed):
        stretches[..., DATED] = listed.searchsorted(starts + tolerance, "right") > listed.searchsorted(
            starts - tolerance
        )
    columns = DRIFT, VARIANCE, RATE, NEUTRAL_DRIFT, REAL_DRIFT
    *coefficients, shares = on_stretches(held, stretches, _coefficients)
    for column, values in zip(columns, coefficients, strict=True):
        stretches[..., column] = values[..., 0]

    spot: Any = held.market._raw["spot"]
    size = claim.option._quantity * spot
    gamma, terms = held.risk_aversion * size, np.empty((*shape, GAMMA + 1))
    terms[..., SIGN], terms[..., STRIKE] = 1 if isinstance(claim.option, Call) else -1, claim.option._strike / spot
    terms[..., KAPPA], terms[..., GAMMA] = gamma * shares[:, 0, 0].reshape(shape), gamma
    return Grants(
        shape,
        blocks,
        claim._exercise_times is None,
        flat(spot, shape),
        flat(size, shape),
        terms.reshape(elements, GAMMA + 1),
        stretches,
        moves[:, 1:] - moves[:, :-1],
        slivers,
    )
