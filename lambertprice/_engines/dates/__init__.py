"""The engine for claims on several dates, in any market whose only state is the spot.

`periods` reduces a position to a walk and its payments, `functions` lays out a Custom's fit, csrc/dates/ values the
result, `greeks` takes its derivatives back to the market's terms, and `policy` reads one solution along many paths.
"""

from __future__ import annotations

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.base import Engine, PolicyMethod
from lambertprice._engines.dates.functions import fitted_functions
from lambertprice._engines.dates.linear_policy import LinearPolicy
from lambertprice._engines.dates.policy import DatesPolicy
from lambertprice._engines.dates.valuing import bounds_part, effort_of, part_size, value_part
from lambertprice._engines.parts import in_parts
from lambertprice._engines.policy import Policy
from lambertprice._engines.support import LINEAR_DATES, kind_of_claim
from lambertprice._engines.valuation import DELTA, GREEKS, Query, Valuation
from lambertprice._model.position import Position

_TESTED_FOR = (
    "risk_aversion × size up to 1e8, vol·√maturity up to 5, sizes from 1e-100 to 1e100, Custom functions that are "
    "smooth between their breaks and grow like a low power, and, in the Greeks, a vol that is not all but zero from "
    "one date to the next"
)


class DatesEngine(Engine):
    def effort(self, held: Position) -> int:
        return effort_of(held)

    def value(self, held: Position, query: Query) -> Valuation:
        functions = fitted_functions(held, query.time, query.wanted is GREEKS)

        def value_some(some: Position, when: Raw) -> Valuation:
            # A price at the start includes what is due then. Whoever hedges has already been paid it.
            paid_until = when if query.wanted is DELTA or np.any(query.time) else None
            return value_part(some, query.wanted, query.exact, functions, when, paid_until).valuation()

        found = in_parts(value_some, held, query, part_size(held, query.workers))
        return found._replace(tested_for=_TESTED_FOR)

    def bounds(self, held: Position) -> tuple[Array, Array]:
        """D and G, for a long stock."""
        found = in_parts(lambda some, _: bounds_part(some).valuation(), held, Query(), part_size(held))
        found._replace(tested_for=_TESTED_FOR).warn()
        return found.price, found.figures["upper"] if found.price.size else found.price

    def policy(self, held: Position, times: Array, method: PolicyMethod) -> Policy:
        if method == "mean_variance" and kind_of_claim(held.claim) == LINEAR_DATES:
            return LinearPolicy(held, times)
        return DatesPolicy(held, times, method)


ENGINE = DatesEngine()
