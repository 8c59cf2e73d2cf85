"""How far the estimates may be from the truth: their standard errors, and markets drawn from those."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array, Values
from lambertprice.history._fitting import Fit, Sampled, attainable
from lambertprice.history._moments import effective_count, shocks
from lambertprice.history._reversion import gap_error, level_vol_error, rate_error
from lambertprice.history._settings import Settings
from lambertprice.market import AnyMarket, BasketMarket


def standard_errors(sampled: Sampled, weights: Array, estimates: Fit, settings: Settings) -> dict[str, Values]:
    """From each return's influence on an estimate, which allows for fat tails.

    A small sample has thin tails by chance, so no error is put below the one that normal returns would give.
    """
    count = effective_count(weights)
    years = float((sampled.returns.years * weights).sum() * (count / weights.sum()))
    z = shocks(sampled.returns, weights)[1] / estimates.vol[:, None]
    shares = weights / math.sqrt(weights @ weights / len(weights))

    def error(influence: Array, if_normal: Values) -> Values:
        centred = influence - np.average(influence, axis=-1, weights=weights, keepdims=True)
        spread = (influence if settings.halflife is None else centred * shares).std(axis=-1, ddof=1)
        return np.maximum(spread, if_normal) / math.sqrt(count - 1)

    def corr_error(row: int) -> Values:
        corr = estimates.corr[row, 1:]
        return error(z[row] * z[1:] - corr[:, None] * (z[row] ** 2 + z[1:] ** 2) / 2, 1 - corr**2)

    vol = estimates.vol * error(z**2 / 2, math.sqrt(0.5))
    drift = estimates.vol * np.hypot(1 / math.sqrt(years), vol)
    errors: dict[str, Values] = {"vol": float(vol[0])}
    by_hedge = {"hedge_vol": vol[1:], "corr": corr_error(0)}
    if settings.historical:
        errors["drift"], by_hedge["hedge_drift"] = float(drift[0]), drift[1:]
    if len(z) == 2:
        errors |= {name: float(values[0]) for name, values in by_hedge.items()}
    elif len(z) > 2:
        errors |= by_hedge | {"hedge_corr": np.array([corr_error(row) for row in range(1, len(z))])}
    if settings.reverting:
        spread, rate = estimates.vol * [1, -1], float(estimates.reversion)
        errors["reversion"] = rate_error(sampled.regression_rows(), weights, rate, sampled.step)
        errors["gap"] = gap_error(max(float(spread @ estimates.corr @ spread), 0.0), rate, years)
        errors["level_vol"] = level_vol_error(float(estimates.level_vol), rate, years)
    return errors


def _bordered(corr: Any, among: Any, corner: float) -> Array:
    """One matrix for the asset and its hedges."""
    row = np.atleast_1d(corr)
    return np.block([[np.array([[corner]]), row[None]], [row[:, None], np.atleast_2d(among)]])


def draw_markets(market: AnyMarket, errors: dict[str, Values], count: int, rng: np.random.Generator) -> AnyMarket:
    """``count`` markets on a new first axis, whose fields scatter by their standard errors.

    To first order the error of a covariance L·Lᵀ is L·E·Lᵀ, with E a symmetric normal matrix. Drawing E gives vols and
    correlations that err together as their estimates do, and L(1 + E/2) is always the root of a valid matrix.
    """
    basket, hedged = isinstance(market, BasketMarket), "corr" in errors
    corr = _bordered(market.corr, getattr(market, "hedge_corr", 1.0), 1.0) if hedged else np.ones((1, 1))
    values, vectors = np.linalg.eigh(corr)
    root = vectors * np.sqrt(np.maximum(values, 0))
    normals = rng.standard_normal((count, *corr.shape))
    moved = root @ (normals + normals.swapaxes(1, 2)) / math.sqrt(2)  # L·E
    drawn: dict[str, Any] = {}

    def lead(draws: Array) -> Array:
        """The draws' axis goes before those that the market has from its spot or rate."""
        return draws.reshape(count, *(1,) * len(market._shape), *draws.shape[1:])

    def fields(name: str, noise: Array) -> list[tuple[str, Array]]:
        """The asset's field and the hedges', each with its part of some standard normals times its error."""
        parts = ((name, noise[:, 0]), (f"hedge_{name}", noise[:, 1:] if basket else noise[:, -1]))
        return [(field, lead(part) * errors[field]) for field, part in parts if field in errors]

    for field, error in fields("vol", (moved * root).sum(axis=-1) / math.sqrt(2)):
        vol = np.asarray(getattr(market, field))
        drawn[field] = vol * np.exp(error / vol)
    for field, error in fields("drift", rng.standard_normal((count, len(corr))) @ root.T):
        drawn[field] = np.asarray(getattr(market, field)) + error
    if hedged:
        # With E of unit size, each correlation would scatter by 1 − corr².
        reported = np.linalg.norm(_bordered(errors["corr"], errors.get("hedge_corr", 0.0), 0.0))
        roots = root + moved / 2 * reported / (np.linalg.norm(1 - corr**2) or 1)
        roots /= np.linalg.norm(roots, axis=-1, keepdims=True)
        matrix = np.clip(roots @ roots.swapaxes(1, 2), -1, 1)
        drawn["corr"] = lead(attainable(matrix[:, 0, 1:], matrix[:, 1:, 1:]) if basket else matrix[:, 0, 1])
        if basket:
            drawn["hedge_corr"] = lead(matrix[:, 1:, 1:])
    if "reversion" in errors:
        rate, gap = (getattr(market, name) + errors[name] * rng.standard_normal(count) for name in ("reversion", "gap"))
        drawn |= {"reversion": lead(np.maximum(rate, 0)), "gap": lead(gap)}
    if "level_vol" in errors and market._has.level_vol:
        level_vol = market.level_vol * np.exp(errors["level_vol"] / market.level_vol * rng.standard_normal(count))
        drawn["level_vol"] = lead(level_vol) * (np.asarray(drawn.get("reversion", market.reversion)) > 0)
    return market.replace(**drawn)
