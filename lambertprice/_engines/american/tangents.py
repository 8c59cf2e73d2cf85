"""The Greeks beyond delta and gamma: how each input shifts the solver's coefficients, and what comes back.

Each shift gets a linear equation of its own, solved beside the price's on the same grids. Nothing is bumped. The traded
assets' inputs act through the adjusted drift, so without curves they share the drift's equation.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array
from lambertprice._core.american import Solver
from lambertprice._engines.american.holding import SolverInput
from lambertprice._engines.american.periods import DRIFT, JUMP, LENGTH, VARIANCE, flat, on_periods
from lambertprice._engines.american.positions import REINVESTS, Positions
from lambertprice._engines.chain_rule import drift_slopes, market_greeks
from lambertprice._model.coefficients import Coefficients, asset_count
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position

_DRIFT, _VARIANCE, _RATE, _YIELD, _KAPPA, _GAMMA = 0, 1, 2, 3, 8, 9
"""Columns of a shift: `lp_shift` in csrc/american/american.h. Up to `_KAPPA` they are a period's, from its drift on."""
BY_DRIFT, BY_VOL, BY_RATE, BY_MATURITY, BY_KAPPA, BY_GAMMA, _FURTHER = range(7)
"""The equations. With curves, one for each of `drift_weights` follows; and for reinvested stock, the yield's."""
_AT_A_KINK = 30  # where a date lies on a knot, the derivative in maturity is one-sided, and converges at first order


def _terms(now: Coefficients) -> tuple[Any, ...]:
    return now.vol, now.beta, *drift_slopes(now)


class Tangents(NamedTuple):
    positions: Positions
    shifts: Array
    """(elements, equations, periods, columns)"""
    leg_shifts: Array
    """(elements, equations, legs + 1). The last, which is 0, is for an option that expires today."""
    drift_weights: Array
    """(elements, periods, 1 + 3 × assets): the adjusted drift's derivatives, in the order of `drift_slopes`."""
    beta: Array
    """(elements, assets)"""
    reinvests: bool

    def solver(self, holding: SolverInput, element: int) -> Solver:
        has_length = self.positions.periods.table[element, :, LENGTH] > 0
        shifts, leg_shifts = self.shifts[element][:, has_length], self.leg_shifts[element][:, holding.leg_numbers]
        return holding.solver(np.ascontiguousarray(shifts), np.ascontiguousarray(leg_shifts))

    def units(self) -> Array:
        """Each equation's natural unit, by which its error is judged."""
        periods, notional = self.positions.periods, self.positions.notional
        life, variance = periods.life, np.maximum(periods.totals[VARIANCE], 1e-4)
        units = np.empty(self.shifts.shape[:2])
        units[...] = (notional * life)[:, None]
        units[:, BY_VOL] = notional * np.sqrt(life)
        units[:, BY_MATURITY] = notional * np.sqrt(variance) / np.where(life > 0, life, 1)
        units[periods.slivers.any(axis=1), BY_MATURITY] *= _AT_A_KINK
        units[:, BY_KAPPA] = units[:, BY_GAMMA] = notional / (1 / (notional * variance) + self.positions.aversion)
        return units

    def greeks(self, price: Array, solutions: Array) -> dict[str, Array]:
        """``solutions`` has each equation's, and ``price`` the price, both in today's money."""
        periods, gamma = self.positions.periods, self.positions.gamma
        discounting = (self.shifts[..., _RATE] * periods.table[:, None, :, LENGTH]).sum(axis=-1)
        by = solutions - discounting * price[:, None]
        own = by[:, _FURTHER : by.shape[1] - self.reinvests]
        own = own if own.shape[1] else by[:, [BY_DRIFT]] * self.drift_weights[:, 0]
        through_drift = own[:, :1], *np.split(own[:, 1:], 3, axis=1)
        by_aversion = periods.unhedged_share * by[:, BY_KAPPA] + by[:, BY_GAMMA]
        by_corr = -2 * self.beta * (gamma * by[:, BY_KAPPA])[:, None]
        greeks = market_greeks(by[:, BY_DRIFT], through_drift, by[:, BY_VOL], by_corr, by[:, BY_RATE])
        return greeks | {
            "d_dividend_yield": by[:, -1] if self.reinvests else greeks["d_dividend_yield"],
            "d_maturity": by[:, BY_MATURITY],
            "d_risk_aversion": by_aversion * self.positions.size,
            "d_scale": price + gamma * by_aversion,
        }


def _leg_shifts(held: Position, positions: Positions, equations: int) -> Array:
    """A fixing that is paid later loses the interest until then, which moves with the rate and with its two dates."""
    shifts = np.zeros((len(positions.size), equations, len(positions.payoffs) + 1))
    for number, leg in enumerate(positions.payoffs):
        if leg._paid_at is not leg._maturity:
            first, last = (TimeGrid.before(held.market, date).yearly[2] for date in (leg._maturity, leg._paid_at))
            shifts[:, BY_RATE, number] = flat(leg._maturity - leg._paid_at, held.shape)
            shifts[:, BY_MATURITY, number] = flat(first - last, held.shape)
    return shifts


def tangents_of(held: Position, positions: Positions) -> Tangents:
    periods, reinvests = positions.periods, bool(positions.legs[..., REINVESTS].any())
    vol, beta, *by_input = on_periods(held, periods.table, _terms)
    weights = np.concatenate(by_input, axis=-1)
    elements, count, _ = periods.table.shape
    own = 1 + 3 * asset_count(held.market) if held.market._knots else 0
    equations = _FURTHER + own + reinvests
    make_room(elements * equations * count * 12, f"the Greeks of {elements:,} positions", "find them in parts")
    shifts = np.zeros((elements, equations, count, _GAMMA + 1))
    shifts[:, BY_DRIFT, :, _DRIFT] = shifts[:, BY_RATE, :, _RATE] = 1
    shifts[:, BY_KAPPA, :, _KAPPA] = shifts[:, BY_GAMMA, :, _GAMMA] = 1
    shifts[:, BY_VOL, :, _VARIANCE] = 2 * vol[..., 0]
    shifts[:, _FURTHER : _FURTHER + own, :, _DRIFT] = weights.swapaxes(1, 2)[:, :own]
    if reinvests:
        shifts[:, -1, :, _DRIFT], shifts[:, -1, :, _YIELD] = -1, 1
    # To lengthen a period is to speed up all that happens in it. A parted knot goes along with its date, and is put
    # back by giving its sliver the coefficients that follow. So the derivative is the one from below.
    lengths, rates = periods.table[..., [LENGTH]], periods.table[..., DRIFT : JUMP + 1]
    added = periods.lengthening[..., None] * rates + periods.slivers[..., None] * (np.roll(rates, -1, axis=1) - rates)
    shifts[:, BY_MATURITY, :, :_KAPPA] = added / np.where(lengths > 0, lengths, np.inf)
    return Tangents(positions, shifts, _leg_shifts(held, positions, equations), weights, beta[:, 0], reinvests)
