"""The engine for all that turns on more than a diffusing price: early exercise, an exit, a release, jumps and default.

It solves one equation by finite differences, refined until they settle. docs/method/engines.md has the method.
"""

from __future__ import annotations

from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.american.behaviour import behaviour_of
from lambertprice._engines.american.following import AmericanPolicy
from lambertprice._engines.american.refining import MOST_RISK_ALONE
from lambertprice._engines.american.valuing import valuation_of
from lambertprice._engines.base import PolicyMethod
from lambertprice._engines.choices import Behaviour, ExercisingEngine
from lambertprice._engines.policy import Policy
from lambertprice._engines.valuation import Query, Valuation
from lambertprice._model.position import Position


class AmericanEngine(ExercisingEngine):
    most_risk = MOST_RISK_ALONE
    overflow_last = frozenset({"d_maturity"})  # with no time left it may be NaN, of which `greeks` speaks

    def value(self, held: Position, query: Query) -> Valuation:
        return valuation_of(held, query)

    def effort(self, held: Position) -> int:
        events, rows = held.claim._events, 1
        for grant in events.exercisable:
            rows *= 1 + grant.vesting.shape[-1]
        dates = sum(times.shape[-1] for times in events.schedules())
        return 5_000 * min(rows, 1000) * (3 + dates)

    def behaviour(self, held: Position, times: Array, query: Query, multiple: Raw | None = None) -> Behaviour:
        return behaviour_of(held, times, query, multiple)

    def policy(self, held: Position, times: Array, method: PolicyMethod) -> Policy:
        return AmericanPolicy(held, times, neutral=method == "mean_variance")


ENGINE = AmericanEngine()
