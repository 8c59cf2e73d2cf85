"""The engine for an `American`: finite differences, refined until they settle. docs/exercise.md has the method."""

from __future__ import annotations

from typing import cast

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._engines import lambert
from lambertprice._engines.american.behaviour import behaviour_of
from lambertprice._engines.american.following import AmericanPolicy
from lambertprice._engines.american.grants import RATE, SIGN, VARIANCE, Grants, flat, grants_of
from lambertprice._engines.american.refining import (
    COMPANIONS,
    CURVATURE,
    SLOPE,
    TESTED_FOR,
    VALUE,
    Refined,
    allowance,
    aversion,
    curvature_levels,
    refine,
    untested,
)
from lambertprice._engines.american.tangents import greeks_from, tangents_of
from lambertprice._engines.base import PolicyMethod
from lambertprice._engines.choices import Behaviour, ExercisingEngine
from lambertprice._engines.policy import Policy
from lambertprice._engines.valuation import GREEKS, PRICE, Query, Valuation, Wanted
from lambertprice._model.position import Position
from lambertprice.schedules import American


class AmericanEngine(ExercisingEngine):
    def value(self, held: Position, query: Query) -> Valuation:
        wanted, _, time, workers, progress = query
        grants = grants_of(held, time, parted=wanted is GREEKS)
        tangents = tangents_of(held, grants) if wanted is GREEKS else None
        units, aversions = _units(grants, wanted), aversion(grants).tolist()
        if tangents is not None:
            units = np.concatenate([units, tangents.units(grants)], axis=1)
        least_levels = curvature_levels(grants) if wanted is GREEKS else np.zeros(len(units))

        def solve(element: int) -> Refined:
            solver = grants.solver(element, None if tangents is None else tangents.shifts[element])
            return refine(solver, allowance(units[element], aversions[element]), least_levels[element])

        found, doubtful = np.full(units.shape, np.nan), untested(grants)
        for element, refined in grants.each(solve, "price", workers, progress):
            found[element] = refined.figures
            doubtful[element] |= not refined.settled
        # Extrapolation can take a value or a slope that is all but zero below it.
        found[:, :CURVATURE] = np.maximum(found[:, :CURVATURE], 0)
        found *= (grants.size * np.exp(-grants.total(RATE)))[:, None]

        price, slope = found[:, VALUE], grants.terms[:, SIGN] * found[:, SLOPE]
        figures = {"price": price}
        if wanted is not PRICE:
            figures["d_spot"] = slope / grants.spot
        if tangents is not None:
            figures["d2_spot"] = (found[:, CURVATURE] - slope) / grants.spot / grants.spot
            figures |= greeks_from(grants, tangents, price, found[:, COMPANIONS:])
        if (grants.life == 0).any():
            _put_expiring(held, grants, wanted, time, figures)
        shaped = {name: figure.reshape(held.shape + figure.shape[1:]) for name, figure in figures.items()}
        return Valuation(shaped, doubtful=int(doubtful.sum()), tested_for=TESTED_FOR)

    def effort(self, held: Position) -> int:
        claim = cast(American, held.claim)
        blocks, dates = claim._vesting.shape[-1], 0 if claim._exercise_times is None else len(claim._exercise_times)
        return int(5_000 * blocks * (5 + blocks + dates))

    def behaviour(self, held: Position, times: Array, *, workers: int = 1, progress: bool = False) -> Behaviour:
        return behaviour_of(held, times, workers, progress)

    def policy(self, held: Position, times: Array, method: PolicyMethod) -> Policy:
        return AmericanPolicy(held, times, neutral=method == "mean_variance")


def _units(grants: Grants, wanted: Wanted) -> Array:
    """The natural units of the value and of its two derivatives in ln(spot); inf for those that are not wanted."""
    units, notional = np.full((len(grants.size), COMPANIONS), np.inf), grants.notional
    units[:, VALUE] = notional
    if wanted is not PRICE:
        units[:, SLOPE] = notional / 10
    if wanted is GREEKS:
        units[:, CURVATURE] = notional / np.sqrt(np.clip(grants.total(VARIANCE), 1e-4, 1))
    return units


def _put_expiring(held: Position, grants: Grants, wanted: Wanted, time: Raw, figures: dict[str, Array]) -> None:
    """With no time left it is the plain option, except that more time cannot hurt a holder who may exercise now."""
    claim = cast(American, held.claim)
    plain = lambert.ENGINE.value(held._replace(claim=claim.option), Query(wanted, time=time)).figures
    expiring = grants.known & (grants.life == 0)
    for name, figure in figures.items():
        values = flat(plain[name], held.shape, figure.shape[1:])[expiring]
        figure[expiring] = np.maximum(values, 0) if name == "d_maturity" and grants.any_time else values


ENGINE = AmericanEngine()
