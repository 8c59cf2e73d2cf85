"""The engine for piecewise-linear claims of one date: Lambert W finds the integrand's peaks, and csrc/ integrates."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.numbers import Raw
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run, spans
from lambertprice._core import saddle
from lambertprice._core.quadrature import value_one, value_range
from lambertprice._core.reduction import Contracts
from lambertprice._engines.chain_rule import ROWS
from lambertprice._engines.integrand import Integrand, from_humps
from lambertprice._engines.legs import kernel_legs
from lambertprice._engines.one_date import OneDateEngine, Rows
from lambertprice._engines.share_value import dividend_exposure
from lambertprice._model.coefficients import Flat
from lambertprice._model.dividends import earns_dividends, reinvested
from lambertprice._model.position import Position
from lambertprice.claims import Claim
from lambertprice.market import Market

_D_DRIFT = ROWS.index("d_drift")
_TASK = 2**18  # stocks, or their like in effort: some tens of milliseconds


def _legs(claim: Claim) -> tuple[bytes, tuple[Raw, ...]]:
    legs = kernel_legs(claim)
    assert legs is not None, "engine_for sends other claims elsewhere"
    return legs


def _effort(legs: int) -> int:
    """There is a piece of the payoff for each leg, and each piece sums every leg."""
    return legs + legs**2 // 100


class LambertEngine(OneDateEngine):
    def effort(self, held: Position) -> int:
        return _effort(len(held.claim.legs))

    def rows(
        self,
        claim: Claim,
        flat: Flat,
        risk_aversion: Raw,
        shape: Shape,
        count: int,
        exact: bool = True,
        workers: int = 1,
        progress: bool = False,
    ) -> Rows:
        kinds, terms = _legs(claim)
        rows, size = np.empty((count, *shape)), math.prod(shape)
        contracts = Contracts(kinds, (*flat, risk_aversion, *terms), shape)
        step = max(min(_TASK // _effort(len(kinds)), max(-(-size // workers), 1024)), 1)
        if size <= step and not progress:
            return Rows(rows, *value_range(contracts, exact, rows, 0, size))
        tasks = (
            Task(stop - start, value_range, (contracts, exact, rows, start, stop)) for start, stop in spans(size, step)
        )
        with Progress("price", size, progress) as bar:
            unbounded, doubtful = np.sum([(0, 0), *run(tasks, workers, bar)], axis=0).tolist()
        return Rows(rows, unbounded, doubtful)

    def integrand(self, held: Position, *, centred: bool) -> Integrand:
        kinds, terms = _legs(reinvested(held.claim, held.market))
        columns = tuple(map(float, (*held.flat, held.risk_aversion, *terms)))
        return from_humps(*saddle.humps(kinds, columns), centred=centred)


ENGINE = LambertEngine()


def quick_value(claim: Claim, market: object, risk_aversion: object, exact: bool, count: int, time: float = 0.0) -> Any:
    """The short way for one ordinary position, from unchecked arguments: a float, or a list of ``count`` of ROWS.

    None for any other position, and wherever there is something to refuse or to warn of.
    """
    if type(market) is not Market or not isinstance(claim, Claim) or not claim._one_date:
        return None
    if market._pays_dividends:
        if claim._shape or market._shape:
            return None
        claim = reinvested(claim, market)
    legs = claim.__dict__.get("_kernel_legs") or kernel_legs(claim)
    if legs is None:
        return None
    left = claim._maturity - time if time else claim._maturity
    return value_one(legs[0], market._columns, left, risk_aversion, legs[1], exact, count)


def quick_greeks(claim: Claim, market: Any, risk_aversion: Any, exact: bool) -> list[float] | None:
    """The same for every field of `Greeks`."""
    found: list[float] | None = quick_value(claim, market, risk_aversion, exact, len(ROWS))
    if found is None or market._pays_dividends:
        return None
    if len(claim.legs) == 1:
        return [*found, 0.0 if earns_dividends(claim.legs[0]) else 0.0 - found[_D_DRIFT]]
    kinds, terms = _legs(claim)
    flat, (price, d_spot) = Flat._make((*market._columns, claim._maturity)), found[:2]

    def reprice(spot: float, cash: float | None) -> float:
        columns = (float(spot), *market._columns[1:])
        moved = value_one(kinds, columns, claim._maturity, risk_aversion, terms, True, 1) if cash is None else None
        return math.nan if moved is None else float(moved)

    shares = dividend_exposure(claim, flat, risk_aversion, price, d_spot, exact, reprice)
    by_yield = 0.0 - found[_D_DRIFT] if shares is None else float(flat.maturity * (shares - flat.spot * d_spot))
    return None if math.isnan(by_yield) else [*found, by_yield]
