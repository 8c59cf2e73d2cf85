"""The price of each element and its derivatives, from the solver's figures."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines import value
from lambertprice._engines.american.holding import SolverInput, holding_of
from lambertprice._engines.american.losses import loses_without_bound_on
from lambertprice._engines.american.periods import DEFAULT, JUMP, RATE, flat
from lambertprice._engines.american.positions import FORFEITABLE, QUANTITY, Positions, positions_of
from lambertprice._engines.american.refining import (
    COMPANIONS,
    CURVATURE,
    SLOPE,
    TESTED_FOR,
    VALUE,
    Allowance,
    Refined,
    refine,
    units_of,
    untested,
)
from lambertprice._engines.american.sets import MOST_EXACT
from lambertprice._engines.american.tangents import tangents_of
from lambertprice._engines.mixed import as_lognormal
from lambertprice._engines.valuation import DELTA, GREEKS, PRICE, Query, Valuation
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Portfolio, Stock

_LOWER_BOUND = (
    f"the blocks can be left in more than {MOST_EXACT:,} sets, so none is exercised before one that beats it on both "
    "strike and expiry. The bid is a lower bound: give each grant fewer blocks for an exact one"
)


class Results:
    """What is known of each element so far. ``figures`` are the solver's, but with the slope in ln(spot)."""

    def __init__(self, positions: Positions, width: int) -> None:
        self.positions, self.figures = positions, np.full((len(positions.size), width), np.nan)
        self.doubtful, self.inexact = untested(positions), False
        self.loss_dates: dict[int, float] = {}

    def put(self, element: int, holding: SolverInput, refined: Refined) -> None:
        self.figures[element] = refined.figures
        self.figures[element, SLOPE] *= holding.terms.sign
        if not refined.settled:
            self.doubtful[element] = True
            if holding.terms.rises:  # whatever the grids say, she can exercise now
                growth = np.exp(self.positions.periods.totals[RATE, element])
                self.figures[element, VALUE] = np.maximum(refined.figures[VALUE], growth * holding.paid_now())
        if not holding.sets.exact:
            self.inexact = True

    @property
    def money(self) -> Array:
        """What the solver's unit is worth today."""
        return np.asarray(self.positions.size * np.exp(-self.positions.periods.totals[RATE]))

    def valuation(self, held: Position, figures: dict[str, Any]) -> Valuation:
        """Flat ``figures`` in the position's shape, with the warnings that are due."""
        shaped = {name: figure.reshape(held.shape + figure.shape[1:]) for name, figure in figures.items()}
        self.doubtful &= np.isfinite(figures["price"])  # a loss without bound and an overflow have their own warnings
        loses_at = f" on the date {self.loss_dates[min(self.loss_dates)]:.6g}" if self.loss_dates else ""
        caveat = _LOWER_BOUND if self.inexact else ""
        return Valuation(shaped, len(self.loss_dates), int(self.doubtful.sum()), TESTED_FOR, loses_at, caveat)

    def bid(self, held: Position, query: Query, greeks: Any = None) -> Valuation:
        """``greeks`` gives those beyond gamma, from the price and the companions."""
        spot = self.positions.spot
        money = self.figures * self.money[:, None]
        figures = {"price": money[:, VALUE]}
        if query.wanted is not PRICE:
            figures["d_spot"] = money[:, SLOPE] / spot
        if query.wanted is GREEKS:
            figures["d2_spot"] = (money[:, CURVATURE] - money[:, SLOPE]) / spot / spot
            figures |= greeks(money[:, VALUE], money[:, COMPANIONS:])
        figures["price"][list(self.loss_dates)] = -np.inf
        if (self.positions.periods.life == 0).any():
            _put_expiring(held, self.positions, query, figures)
        return self.valuation(held, figures)


def _put_expiring(held: Position, positions: Positions, query: Query, figures: dict[str, Array]) -> None:
    """With no time left, all that is left is paid now."""
    grants, end = held.claim._events.exercisable, held.claim._maturity
    claims = [*positions.payoffs, *(grant.option for grant in grants)]
    legs = []
    for claim in claims:
        is_due = claim._maturity >= end * (1 - SAME_DATE)
        terms: dict[str, Any] = {"maturity": end, "quantity": claim._quantity * is_due}
        legs.append(claim.replace(**terms) if claim._one_date else Stock(**terms, dividends=False))
    due = as_lognormal(held)._replace(claim=Portfolio(parts=tuple(legs)))
    plain = value(due, query.wanted, time=query.time).figures
    expiring = positions.known & (positions.periods.life == 0)
    for name, figure in figures.items():
        figure[expiring] = flat(plain[name], held.shape, figure.shape[1:])[expiring]
    if query.wanted is GREEKS:
        # More time cannot hurt a holder who may exercise now. What it does to a sum, or with events, is not worked out.
        theta, may_exercise = figures["d_maturity"], any(grant.times is None for grant in grants)
        has_events = positions.periods.table[..., [DEFAULT, JUMP]].any(axis=(1, 2))
        has_events |= (positions.legs[..., FORFEITABLE] * positions.legs[..., QUANTITY]).any(axis=1)
        theta[expiring] = np.maximum(theta[expiring], 0 if may_exercise else -np.inf)
        theta[expiring & (has_events | (may_exercise and len(claims) > 1))] = np.nan


def valuation_of(held: Position, query: Query) -> Valuation:
    # A price at the start includes what is due then. Whoever hedges has already been paid it.
    positions = positions_of(held, query, is_paid=query.wanted is DELTA or bool(np.any(query.time)))
    tangents = tangents_of(held, positions) if query.wanted is GREEKS else None
    units, aversions = units_of(positions, query.wanted), positions.aversion.tolist()
    if tangents:
        units = np.concatenate([units, tangents.units()], axis=1)
    results = Results(positions, units.shape[1])

    def solve(element: int) -> None:
        holding = holding_of(positions, element)
        if (date := loses_without_bound_on(holding)) is not None:
            results.loss_dates[element] = date
            return
        solver = tangents.solver(holding, element) if tangents else holding.solver()
        results.put(
            element, holding, refine(holding, solver, Allowance(units[element], aversions[element], query.slack))
        )

    positions.each(solve, "price", query)
    return results.bid(held, query, tangents and tangents.greeks)
