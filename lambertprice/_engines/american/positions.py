"""A position's elements in a flat list, each on a spot of 1 and in units of its own size."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array, Raw
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run
from lambertprice._engines.american.periods import EVENTS, START, VARIANCE, SolverPeriods, flat, periods_of
from lambertprice._engines.dates.functions import fitted_functions
from lambertprice._engines.functions import Fits
from lambertprice._engines.legs import kinds_of
from lambertprice._engines.valuation import GREEKS, Query
from lambertprice._model.averages import plain_legs
from lambertprice._model.coefficients import growth, last_axis
from lambertprice._model.dividends import share_growth
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Claim, Portfolio, notional

KIND, QUANTITY, STRIKE, DATE, FORFEITABLE, REINVESTS = range(6)
"""The columns of a leg: `lp_leg` in csrc/american/american.h. A block has the first four too, and then these:"""
VESTING, GRANT = range(4, 6)
STOCK, CASH, PUT, CALL, DIGITAL_PUT, DIGITAL_CALL, CUSTOM = range(7)
"""The kinds, as in csrc/legs.h."""
_INSTANT = 3 * SAME_DATE  # as a share of the maturity


class Positions(NamedTuple):
    """Each array's first axis counts the elements."""

    spot: Array
    size: Array
    """In money. Where nothing is held it is 0, and each grant is taken as one option."""
    notional: Array
    """At the forward, or at a grant's strike if that is larger."""
    gamma: Array
    jumps: Array
    """(elements, 2): their mean and deviation."""
    periods: SolverPeriods
    blocks: Array
    """(elements, blocks, columns), grant by grant. What is gone has no quantity."""
    exercise_times: list[Array | None]
    """For each grant."""
    legs: Array
    """(elements, legs, columns)"""
    payoffs: list[Claim]
    fits: Fits
    """These two have an entry for each leg."""
    known: Any
    """Where no input is missing."""

    @property
    def aversion(self) -> Array:
        """The larger of the two that count: an event cannot be hedged at all."""
        return np.where(self.periods.totals[EVENTS].any(axis=0), self.gamma, self.gamma * self.periods.unhedged_share)

    def each(self, solve: Callable[[int], None], label: str, query: Query) -> None:
        """Calls ``solve`` with the number of each element that has its inputs and some time left."""
        elements = np.flatnonzero(self.known & (self.periods.life > 0)).tolist()
        with Progress(label, len(elements), query.progress) as bar:
            for _ in run((Task(1, solve, (element,)) for element in elements), query.workers, bar):
                pass

    def paid_now(self, element: int, spots: Array) -> Any:
        """What all of an element's blocks pay if they are exercised at these spots, in money."""
        kind, size, strike = self.blocks[element, :, :DATE].T
        gains = np.where(kind == CALL, 1, -1) * (spots[..., None] - strike)
        return self.size[element] * (size * np.maximum(gains, 0)).sum(axis=-1)


def _blocks(held: Position) -> Array:
    tables = [np.empty((*held.shape, 0, GRANT + 1))]
    for number, grant in enumerate(held.claim._events.exercisable):
        option, expiry, vesting, *_ = grant
        table = np.empty((*held.shape, vesting.shape[-1], GRANT + 1))
        table[..., KIND], table[..., GRANT], table[..., VESTING] = CALL if option._rises else PUT, number, vesting
        table[..., QUANTITY] = last_axis(option._quantity * held.spot) * grant.shares
        table[..., STRIKE], table[..., DATE] = last_axis(option._strike / held.spot), last_axis(expiry)
        tables.append(table)
    blocks = np.concatenate(tables, axis=-2)
    return flat(blocks, held.shape, blocks.shape[-2:])


def _legs(held: Position, legs: Sequence[tuple[Claim, bool]], time: Raw) -> Array:
    """Quantities are those of ``time``, with the dividends until then, and less the interest on a later payment."""
    table = np.empty((*held.shape, len(legs), REINVESTS + 1))
    for number, ((leg, forfeitable), kind) in enumerate(zip(legs, kinds_of(leg for leg, _ in legs), strict=True)):
        quantity = leg._quantity * (held.spot if kind in (STOCK, PUT, CALL) else 1.0)
        if leg._earns_dividends and np.any(time):
            quantity = quantity * share_growth(held.market, time)
        if leg._paid_at is not leg._maturity:
            quantity = quantity / growth(held.market, leg._maturity, leg._paid_at)
        columns = kind, quantity, leg._strike / held.spot, leg._maturity, forfeitable, leg._earns_dividends
        for column, values in enumerate(columns):
            table[..., number, column] = values
    return flat(table, held.shape, table.shape[-2:])


def positions_of(held: Position, query: Query, *, is_paid: bool = False) -> Positions:
    """What is left at the query's time, with every block still held. What is due just then may be taken as paid."""
    shape, time, claim, values = held.shape, query.time, held.claim, held.market._values
    listed = [(leg, payment.forfeitable) for payment in claim._events.payments for leg in plain_legs(payment)]
    payoffs, elements = [leg for leg, _ in listed], math.prod(shape)
    make_room(12 * elements * len(listed), f"{elements:,} positions of {len(listed):,} legs", "price them in parts")
    blocks, legs, spot = _blocks(held), _legs(held, listed, time), flat(held.spot, shape)
    maturity, soon = last_axis(flat(claim._maturity, shape)), np.zeros((elements, 1))
    if query.wanted is GREEKS:  # a leg that is due today moves with the maturity too, so it needs a period to lengthen
        soon = _INSTANT * maturity * (legs[..., DATE] < _INSTANT * maturity).any(axis=1, keepdims=True)
        legs[..., DATE] = np.maximum(legs[..., DATE], soon)
    periods = periods_of(held, time, query.wanted is GREEKS, soon)
    if is_paid:
        now, end = periods.table[:, :1, START], maturity * (1 - SAME_DATE)
        for table in blocks, legs:
            table[..., QUANTITY] *= (table[..., DATE] > now + SAME_DATE * end) | (table[..., DATE] >= end)

    fits: Fits = [None] * len(payoffs)
    deviation: Raw = 0.0
    if any(leg._functions for leg in payoffs):
        fits = fitted_functions(held._replace(claim=Portfolio(parts=tuple(payoffs))), time, query.wanted is GREEKS)
        deviation = np.sqrt(periods.totals[VARIANCE]).reshape(shape)
    options, forward = blocks[..., QUANTITY], periods.forward
    at_stake = (options * np.maximum(blocks[..., STRIKE] - forward[:, None], 0)).sum(axis=1)
    at_stake += flat(notional(claim, (spot * forward).reshape(shape), deviation), shape)
    size = options.sum(axis=1)
    if payoffs:  # a unit of a Custom may pay any amount, so its quantity says nothing of the size
        quantities = abs(legs[..., QUANTITY])
        size += (quantities * (legs[..., KIND] != CUSTOM)).sum(axis=1)
        size += np.where(at_stake > 0, at_stake, quantities.sum(axis=1)) if any(fits) else 0
    unit = size + (size == 0)
    options[size == 0] = 1 / max(options.shape[1], 1)
    options /= unit[:, None]
    legs[..., QUANTITY] /= unit[:, None]

    jumps = np.empty((elements, 2))
    jumps[:, 0], jumps[:, 1] = flat(values.jump_mean, shape), flat(values.jump_sd, shape)
    times, gamma = [grant.times for grant in claim._events.exercisable], flat(held.risk_aversion, shape) * size
    known = np.isfinite(gamma + periods.totals.sum(axis=0) + blocks.sum(axis=(1, 2)) + legs.sum(axis=(1, 2)))
    known &= np.isfinite(jumps).all(axis=1)
    share = at_stake / unit + (at_stake == 0)
    return Positions(spot, size, share, gamma, jumps, periods, blocks, times, legs, payoffs, fits, known)
