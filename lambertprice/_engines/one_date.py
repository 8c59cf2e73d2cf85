"""What the engines for claims of one date share: only the final spot matters, so a flat market will do."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.base import Engine, PolicyMethod
from lambertprice._engines.chain_rule import ROWS, dividend_exposure, from_flat_market, greek_rows, with_dividends
from lambertprice._engines.one_date_policy import OneDatePolicy
from lambertprice._engines.policy import Policy
from lambertprice._engines.valuation import DELTA, GREEKS, PRICE, Query, Valuation
from lambertprice._model.coefficients import Flat
from lambertprice._model.dividends import reinvested
from lambertprice._model.grid import flatten
from lambertprice._model.position import Position
from lambertprice.claims import Claim
from lambertprice.market import Market

_TESTED_FOR = (
    "vol·√maturity up to 8, sizes from 1e-100 to 1e100, options with risk_aversion × size up to 1e15, jumps that are "
    "not a hair apart, and Custom functions that are smooth between their breaks"
)


class Rows(NamedTuple):
    """A valuation in a flat market."""

    rows: Array
    """The first so many of ROWS, on the first axis. After them all comes the value of one more share."""
    unbounded: int
    doubtful: int


class OneDateEngine(Engine):
    @abstractmethod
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
        """``count`` rows, which is 1, 2 or `greek_rows`. The claim's own maturity is ignored for ``flat``'s."""

    def value(self, held: Position, query: Query) -> Valuation:
        count, size = {PRICE: 1, DELTA: 2}.get(query.wanted) or greek_rows(held.claim), math.prod(held.shape)
        make_room(count * size, f"{size:,} positions", "price them in parts")
        flat, claim = flatten(held.market, held.claim._maturity, query.time), reinvested(held.claim, held.market)
        gamma, exact = held.risk_aversion, query.exact
        valued = self.rows(claim, flat, gamma, held.shape, count, exact, query.workers, query.progress)
        figures = dict(zip(ROWS, valued.rows, strict=False))
        if query.wanted is GREEKS:
            with np.errstate(all="ignore"):
                shares = dividend_exposure(claim, flat.spot, valued.rows)
            figures = with_dividends(held.market, flat, from_flat_market(held.market, flat, figures), shares)
        return Valuation(figures, valued.unbounded, valued.doubtful, _TESTED_FOR)

    def policy(self, held: Position, times: Array, method: PolicyMethod) -> Policy:
        return OneDatePolicy(self.rows, self.effort(held), held, times, method)

    def simplified(self, held: Position) -> Position:
        if held.market._columns:
            return held
        fields = held.flat._asdict()
        del fields["maturity"]
        if any(np.ndim(field) == 0 and not np.isfinite(field) for field in fields.values()):
            return held  # only an array may hold a missing value
        return held._replace(claim=reinvested(held.claim, held.market), market=Market(**fields))
