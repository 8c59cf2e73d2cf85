"""The engine for claims on several dates, or under a curve of correlations: the only state is the spot.

`periods` reduces a position to a walk and its payments, `functions` fits its Custom legs, and `strips` hands both
to csrc/dates/. `greeks` takes the derivatives back to the market's terms, and `policy` reads a solution along paths.
"""

from __future__ import annotations

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.base import Engine, PolicyMethod
from lambertprice._engines.dates.functions import fitted_functions
from lambertprice._engines.dates.policy import DatesPolicy
from lambertprice._engines.dates.valuing import bounds_part, effort_of, part_size, value_part
from lambertprice._engines.parts import in_parts
from lambertprice._engines.policy import Policy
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
        fits = fitted_functions(held, query.time, query.wanted is GREEKS)

        def value_some(some: Position, when: Raw) -> Valuation:
            # A price at the start includes what is due then. Whoever hedges has already been paid it.
            paid_until = when if query.wanted is DELTA or np.any(query.time) else None
            return value_part(some, query.wanted, query.exact, fits, when, paid_until).valuation()

        valuation = in_parts(value_some, held, query, part_size(held, query.workers))
        return valuation._replace(tested_for=_TESTED_FOR)

    def bounds(self, held: Position) -> tuple[Array, Array]:
        """D and G, for a long stock."""
        valuation = in_parts(lambda some, _: bounds_part(some).valuation(), held, Query(), part_size(held))
        valuation._replace(tested_for=_TESTED_FOR).warn()
        return valuation.price, valuation.figures["upper"] if valuation.price.size else valuation.price

    def policy(self, held: Position, times: Array, method: PolicyMethod) -> Policy:
        return DatesPolicy(held, times, method)


ENGINE = DatesEngine()
