"""The engine for markets in which the share that can be hedged changes with time.

Those have a ``reversion``, a ``drift_sd``, or a curve for ``corr``. `lambertprice._model.forecast` reduces each to one
state z, and csrc/recursion/ steps back in it. `clock` chooses the steps, `refining` extrapolates over their number, and
`one_date` turns the result into a price and Greeks. `following` reads hedges off along paths. Several dates are
valued at zero risk aversion only, by `several_dates` and `stocks`.
"""

from __future__ import annotations

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.base import Engine, PolicyMethod
from lambertprice._engines.parts import in_parts
from lambertprice._engines.policy import Policy
from lambertprice._engines.recursion.following import CurvePolicy, ForecastPolicy
from lambertprice._engines.recursion.one_date import MOST_DECAY, MOST_DEVIATION, MOST_RISK, value_rows
from lambertprice._engines.recursion.several_dates import neutral_rows
from lambertprice._engines.valuation import GREEKS, Query, Valuation
from lambertprice._model.coefficients import knots_of
from lambertprice._model.position import Position
from lambertprice.market import is_used

MOST_KNOTS = 2000
"""Each is at least one step, and the work grows as the steps to the power 1.5."""
_TASK = 128  # positions in a task, where the curves have few pieces
_TESTED_FOR = (
    f"risk_aversion × size up to {MOST_RISK:,.0f}, a deviation of ln(spot) up to {MOST_DEVIATION}, reversion × "
    f"maturity up to {MOST_DECAY:.0f}, and Custom functions that are smooth between their breaks and grow like a low "
    "power; within that range, it warns where more steps still moved a result"
)


def _require_few_knots(held: Position) -> None:
    last = np.fmax.reduce(held.claim._maturity, axis=None, initial=0.0)
    if (count := sum(knot < last for knot in knots_of(held.market))) > MOST_KNOTS:
        raise ValueError(
            "with "
            + Argument("reversion")
            + ", "
            + Argument("drift_sd")
            + " or a Curve for "
            + Argument("corr")
            + f", curves may change at most {MOST_KNOTS:,} times in a claim's life, got {count:,}: use longer pieces"
        )


class RecursionEngine(Engine):
    def effort(self, held: Position) -> int:
        return 4000

    def value(self, held: Position, query: Query) -> Valuation:
        assert held.claim._one_date or not np.any(held.risk_aversion > 0), "the support table refuses the rest"
        _require_few_knots(held)
        is_quick = query.method == "lambert" or not (query.wanted is GREEKS or np.any(held.risk_aversion))
        step = (64 * _TASK if is_quick else _TASK) // (1 + len(knots_of(held.market)) // 16) + 1

        def value_some(some: Position, when: Raw) -> Valuation:
            with np.errstate(all="ignore"):
                if held.claim._one_date:
                    return value_rows(some, query.wanted, query.exact, when, some.claim._maturity)
                return neutral_rows(some, query.wanted, when)

        return in_parts(value_some, held, query, step)._replace(tested_for=_TESTED_FOR)

    def policy(self, held: Position, times: Array, method: PolicyMethod) -> Policy:
        _require_few_knots(held)
        has_state = is_used(held.market._raw["reversion"]) or is_used(held.market._raw["drift_sd"])
        kind = ForecastPolicy if has_state or not held.claim._one_date else CurvePolicy
        return kind(held, times, method)


ENGINE = RecursionEngine()
