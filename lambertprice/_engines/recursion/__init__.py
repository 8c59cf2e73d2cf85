"""The engine for one date with a ``reversion`` or a ``drift_sd``, where the share that can be hedged keeps changing.

`lambertprice._model.forecast` reduces each to one state z. `clock` chooses steps in time, `stepping` hands them to the
kernels for several dates, `refining` extrapolates over their number, and `one_date` turns the result into a price and
Greeks. `following` reads hedges off along paths.
"""

from __future__ import annotations

import math

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, Raw
from lambertprice._base.tasks import batch_size
from lambertprice._engines.base import Engine, PolicyMethod
from lambertprice._engines.parts import in_parts
from lambertprice._engines.policy import Policy
from lambertprice._engines.recursion.following import ForecastPolicy
from lambertprice._engines.recursion.one_date import MOST_DECAY, MOST_DEVIATION, MOST_RISK, value_rows
from lambertprice._engines.recursion.one_state import OneDateForecastPolicy
from lambertprice._engines.valuation import GREEKS, Query, Valuation
from lambertprice._model.position import Position

MOST_KNOTS = 2000
"""Each is at least 15 steps, and may be 400."""
_TESTED_FOR = (
    f"risk_aversion × size up to {MOST_RISK:,.0f}, a deviation of ln(spot) up to {MOST_DEVIATION}, reversion × "
    f"maturity up to {MOST_DECAY:.0f}, and Custom functions that are smooth between their breaks and grow like a low "
    "power; within that range, it warns where more steps still moved a result"
)


def _require_few_knots(held: Position) -> None:
    last = np.fmax.reduce(held.claim._maturity, axis=None, initial=0.0)
    if (count := sum(knot < last for knot in held.market._knots)) > MOST_KNOTS:
        limit = f"curves may change at most {MOST_KNOTS:,} times in a claim's life, got {count:,}: use longer pieces"
        raise ValueError("with " + Argument("reversion") + " or " + Argument("drift_sd") + f", {limit}")


class RecursionEngine(Engine):
    def effort(self, held: Position) -> int:
        return 4000 * (1 + len(held.market._knots) // 4)

    def value(self, held: Position, query: Query) -> Valuation:
        _require_few_knots(held)
        is_quick = query.method == "lambert" or not (query.wanted is GREEKS or np.any(held.risk_aversion))
        step = batch_size(self.effort(held) / (64 if is_quick else 1), math.prod(held.shape), query.workers)

        def value_some(some: Position, when: Raw) -> Valuation:
            return value_rows(some, query.wanted, query.exact, when)

        return in_parts(value_some, held, query, step)._replace(tested_for=_TESTED_FOR)

    def policy(self, held: Position, times: Array, method: PolicyMethod) -> Policy:
        _require_few_knots(held)
        kind = ForecastPolicy if held.shape else OneDateForecastPolicy
        return kind(held, times, method)


ENGINE = RecursionEngine()
