"""The engine for claims on averages.

One average has an exact price at any risk aversion: `terms` lays it out for csrc/average/, `valuing` gives the price
and Greeks, and `following` the policy. A sum that holds options on averages would need a second state, so it is
valued only at zero risk aversion, where its legs add.
"""

from __future__ import annotations

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.progress import Progress
from lambertprice._engines import engine_for
from lambertprice._engines.average import valuing
from lambertprice._engines.average.following import AveragePolicy
from lambertprice._engines.base import Engine, PolicyMethod
from lambertprice._engines.policy import Policy
from lambertprice._engines.valuation import GREEKS, Query, Valuation
from lambertprice._model.position import Position
from lambertprice.claims import Cash, Claim, Portfolio


def _is_average(leg: Claim) -> bool:
    return any(payment.averaged and not payment.payoff._linear for payment in leg._events.payments)


def _parts(held: Position) -> list[Position]:
    """Each average of a sum by itself, and all its other legs together, at zero risk aversion."""
    claim = held.claim
    parts = [leg for leg in claim.legs if _is_average(leg)]
    neutral = [held._replace(claim=part, risk_aversion=0.0) for part in parts]
    if plain := [leg for leg in claim.legs if not _is_average(leg)]:
        # No cash on the last date makes them last as long as the sum, so that a hedge leaves out what it would.
        together = Portfolio(parts=(*plain, Cash(maturity=claim._maturity, quantity=0.0)))
        neutral.append(held._replace(claim=together, risk_aversion=0.0))
    return neutral


class AverageEngine(Engine):
    def effort(self, held: Position) -> int:
        return sum(valuing.effort(*leg._events.payments) if _is_average(leg) else 100 for leg in held.claim.legs)

    def value(self, held: Position, query: Query) -> Valuation:
        if len(held.claim.legs) == 1:
            return valuing.value(held._replace(claim=held.claim.legs[0]), query)
        assert query.wanted is not GREEKS and not np.any(held.risk_aversion), (
            "only a price and a delta add, and only then"
        )
        parts, valuations = _parts(held), []
        with Progress("price", len(parts), query.progress) as bar:
            for part in parts:
                valuations.append(engine_for(part, "neutral").value(part, query._replace(progress=False)))
                bar.advance(1)
        figures = {name: sum(one.figures[name] for one in valuations) for name in valuations[0].figures}
        worst = max(valuations, key=lambda one: one.doubtful)
        return Valuation(figures, doubtful=worst.doubtful, tested_for=worst.tested_for)

    def policy(self, held: Position, times: Array, method: PolicyMethod) -> Policy:
        (average,) = held.claim.legs
        risk_aversion = 0.0 if method == "mean_variance" else held.risk_aversion
        return AveragePolicy(held._replace(claim=average, risk_aversion=risk_aversion), times)


ENGINE = AverageEngine()
