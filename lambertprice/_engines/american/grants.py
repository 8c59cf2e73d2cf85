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
from lambertprice._base.tasks import Task, run
from lambertprice._core.american import Solver
from lambertprice._model.coefficients import Coefficients, Terms, averages, knots_of, last_axis
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Call
from lambertprice.schedules import American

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
        return Solver(terms, self.blocks, self.any_time, stretches, shifts, tallies, wide, _room)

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


class _Cuts(NamedTuple):
    """Where each element's life is cut into stretches: today, its dates and the curves' knots, in order."""

    times: Array
    lengthening: Array
    slivers: Any
    """Both as in `Grants`."""


def _cuts(now: Array, dates: Array, knots: Array, parted: bool) -> _Cuts:
    """Each argument has a row for each element, and the last of ``dates`` is the maturity."""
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
    return _Cuts(times[order], np.diff(moves[order].astype(float)), (is_parted & (times < maturity))[order][:, 1:])


def _stretches(held: Position, cuts: Array, vesting: Array, listed: Array, tolerance: Array) -> tuple[Array, Array]:
    """`Grants.stretches`, and each element's share of the variance that cannot be hedged."""
    starts, lengths = cuts[:, :-1], np.diff(cuts)
    stretches = np.zeros((*starts.shape, DATED + 1))
    stretches[..., START], stretches[..., LENGTH] = starts, np.where(lengths <= tolerance, 0, lengths)
    stretches[..., EXIT_RATE] = last_axis(flat(cast(American, held.claim)._exit_rate, held.shape))
    stretches[..., UNVESTED] = (vesting[:, None, :] > (starts + tolerance)[..., None]).sum(axis=-1)
    if len(listed):
        listed_before = listed.searchsorted(starts - tolerance)
        stretches[..., DATED] = listed.searchsorted(starts + tolerance, "right") > listed_before
    *coefficients, shares = on_stretches(held, stretches, _coefficients)
    for column, values in zip((DRIFT, VARIANCE, RATE, NEUTRAL_DRIFT, REAL_DRIFT), coefficients, strict=True):
        stretches[..., column] = values[..., 0]
    return stretches, shares[:, 0, 0]


def grants_of(held: Position, time: Raw = 0.0, *, parted: bool = False) -> Grants:
    """What is left at ``time``, with every block still held.

    ``parted`` puts a curve's knot that lies on one of the claim's dates just after it, for the derivative in maturity.
    """
    claim, shape = cast(American, held.claim), held.shape
    listed = np.empty(0) if claim._exercise_times is None else claim._exercise_times
    blocks, knots = claim._vesting.shape[-1], knots_of(held.market)
    elements, count = math.prod(shape), 1 + blocks + len(listed) + len(knots)
    make_room(elements * count * 30, f"{elements:,} grants of {count:,} dates", "price them in parts")

    vesting, maturity = flat(claim._vesting, shape, (blocks,)), last_axis(flat(claim._maturity, shape))
    dates = np.concatenate([vesting, flat(listed, shape, listed.shape), maturity], axis=1)
    cuts = _cuts(last_axis(flat(time, shape)), dates, flat(knots, shape, (len(knots),)), parted)
    stretches, unhedged_share = _stretches(held, cuts.times, vesting, listed, SAME_DATE * maturity)

    spot = flat(held.market._raw["spot"], shape)
    size = flat(claim.option._quantity, shape) * spot
    terms = np.empty((elements, GAMMA + 1))
    terms[:, SIGN] = 1 if isinstance(claim.option, Call) else -1
    terms[:, STRIKE] = flat(claim.option._strike, shape) / spot
    terms[:, GAMMA] = flat(held.risk_aversion, shape) * size
    terms[:, KAPPA] = terms[:, GAMMA] * unhedged_share
    any_time = claim._exercise_times is None
    return Grants(shape, blocks, any_time, spot, size, terms, stretches, cuts.lengthening, cuts.slivers)
