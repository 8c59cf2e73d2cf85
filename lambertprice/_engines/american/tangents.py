"""The Greeks beyond delta and gamma: how each input shifts the solver's coefficients, and what comes back.

Each shift gets a linear equation of its own, solved beside the price's on the same grids. Nothing is bumped. The traded
assets' inputs act through the adjusted drift, so without curves they share the drift's equation.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array
from lambertprice._engines.american import grants as columns
from lambertprice._engines.american.grants import Grants, on_stretches
from lambertprice._engines.american.refining import aversion
from lambertprice._engines.chain_rule import drift_slopes, market_greeks
from lambertprice._model.coefficients import Coefficients, asset_count, knots_of
from lambertprice._model.position import Position

_DRIFT, _VARIANCE, _RATE, _EXIT_RATE, _KAPPA, _GAMMA = range(6)
"""The columns of a shift: `lp_shift` in csrc/american/american.h."""
BY_DRIFT, BY_VOL, BY_RATE, BY_MATURITY, BY_KAPPA, BY_GAMMA, _OWN = range(7)
"""The equations. With curves, one for each of `drift_weights` follows."""
_AT_A_KINK = 30  # where a date lies on a knot, the derivative in maturity is one-sided, and converges at first order


def _terms(now: Coefficients) -> tuple[Any, ...]:
    """Three coefficients; then the adjusted drift's derivatives in vol, and in corr, hedge_drift and hedge_vol."""
    return now.vol, now.beta, now.unhedged_share, *drift_slopes(now)


class Tangents(NamedTuple):
    shifts: Array
    """(elements, equations, stretches, columns)"""
    drift_weights: Array
    """(elements, stretches, 1 + 3 × assets): the adjusted drift's derivatives, in the order of `_terms`."""
    beta: Array
    """(elements, assets)"""
    unhedged_share: Array

    def units(self, grants: Grants) -> Array:
        """Each equation's natural unit, by which its error is judged."""
        life, notional = grants.life, grants.notional
        variance = np.maximum(grants.total(columns.VARIANCE), 1e-4)
        units = np.empty(self.shifts.shape[:2])
        units[...] = (notional * life)[:, None]
        units[:, BY_VOL] = notional * np.sqrt(life)
        units[:, BY_MATURITY] = notional * np.sqrt(variance) / np.where(life > 0, life, 1)
        units[grants.slivers.any(axis=1), BY_MATURITY] *= _AT_A_KINK
        units[:, BY_KAPPA] = units[:, BY_GAMMA] = notional / (1 / (notional * variance) + aversion(grants))
        return units


def tangents_of(held: Position, grants: Grants) -> Tangents:
    stretches, assets = grants.stretches, asset_count(held.market)
    vol, beta, share, *by_input = on_stretches(held, stretches, _terms)
    weights = np.concatenate(by_input, axis=-1)
    elements, count, _ = stretches.shape
    equations = _OWN + (1 + 3 * assets if knots_of(held.market) else 0)
    make_room(elements * equations * count * 6, f"the Greeks of {elements:,} grants", "find them in parts")
    shifts = np.zeros((elements, equations, count, _GAMMA + 1))
    shifts[:, BY_DRIFT, :, _DRIFT] = shifts[:, BY_RATE, :, _RATE] = 1
    shifts[:, BY_KAPPA, :, _KAPPA] = shifts[:, BY_GAMMA, :, _GAMMA] = 1
    shifts[:, BY_VOL, :, _VARIANCE] = 2 * vol[..., 0]
    # To lengthen a stretch is to speed up all that happens in it. A parted knot goes along with its date, and is put
    # back by giving its sliver the coefficients that follow. So the derivative is the one from below.
    lengths, rates = stretches[..., [columns.LENGTH]], stretches[..., columns.DRIFT : columns.EXIT_RATE + 1]
    added = grants.lengthening[..., None] * rates + grants.slivers[..., None] * (np.roll(rates, -1, axis=1) - rates)
    shifts[:, BY_MATURITY, :, :_KAPPA] = added / np.where(lengths > 0, lengths, np.inf)
    shifts[:, _OWN:, :, _DRIFT] = weights.swapaxes(1, 2)[:, : equations - _OWN]
    return Tangents(shifts, weights, beta[:, 0], share[:, 0, 0])


def greeks_from(grants: Grants, tangents: Tangents, price: Array, found: Array) -> dict[str, Array]:
    """``found`` has each equation's solution, and ``price`` the price, both in today's money."""
    discounting = (tangents.shifts[..., _RATE] * grants.stretches[:, None, :, columns.LENGTH]).sum(axis=-1)
    found = found - discounting * price[:, None]
    own = found[:, _OWN:] if found.shape[1] > _OWN else found[:, [BY_DRIFT]] * tangents.drift_weights[:, 0]
    through_drift = own[:, :1], *np.split(own[:, 1:], 3, axis=1)
    by_aversion = tangents.unhedged_share * found[:, BY_KAPPA] + found[:, BY_GAMMA]
    gamma = grants.terms[:, columns.GAMMA]
    by_corr = -2 * tangents.beta * (gamma * found[:, BY_KAPPA])[:, None]
    return market_greeks(found[:, BY_DRIFT], through_drift, found[:, BY_VOL], by_corr, found[:, BY_RATE]) | {
        "d_maturity": found[:, BY_MATURITY],
        "d_risk_aversion": by_aversion * grants.size,
        "d_scale": price + gamma * by_aversion,
    }
