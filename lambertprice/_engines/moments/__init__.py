"""The engine for the mean of a claim and the variance that no hedge removes: all that a mean-variance bid needs.

It takes any claim without early exercise, in any market without jumps. `programme` lays a position out for
csrc/moments/, and `payoffs` turns what each payment pays into a line with knots.
"""

from __future__ import annotations

import math

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._base.tasks import batch_size
from lambertprice._core.moments import moments
from lambertprice._engines.base import Engine, PolicyMethod
from lambertprice._engines.moments.payoffs import CELLS
from lambertprice._engines.moments.programme import programme_of
from lambertprice._engines.parts import in_parts
from lambertprice._engines.policy import Policy
from lambertprice._engines.valuation import GREEKS, Query, Valuation
from lambertprice._model.averages import require_no_fixing_passed
from lambertprice._model.position import NotBuilt, Position

_MOST_SERIES_ERROR = 1e-5
_MOST_UNEXPLAINED = 0.005  # the variance of an option on that average may then be 1% off
_MOST_DEVIATION = 4.0
_TESTED_FOR = (
    f"options with a deviation of ln(spot) up to {_MOST_DEVIATION:.0f}, averages with vol² × window up to 0.5, "
    "digitals that are days apart, and Custom functions that are smooth between "
    "their breaks and grow like a low power"
)


@np.errstate(all="ignore")  # on each worker's thread
def _value_rows(held: Position, query: Query, time: Raw) -> Valuation:
    programme = programme_of(held, query.wanted, time)
    mean, by_log_spot, by_gap, variance, series_error, unexplained = moments(programme, query.wanted is GREEKS).T
    figures = {"price": mean + programme.cash, "d_spot": by_log_spot / held.spot}
    if held.market._has.reversion:
        figures["d_gap"] = by_gap
    if query.wanted is GREEKS:
        figures["d_risk_aversion"] = -np.maximum(variance, 0) / 2
    figures = {name: np.where(programme.missing, np.nan, programme.discount * own) for name, own in figures.items()}
    doubtful = (series_error > _MOST_SERIES_ERROR) | (unexplained > _MOST_UNEXPLAINED) | programme.doubtful
    if query.wanted is GREEKS and not held.claim._linear:
        doubtful |= programme.largest_variance > _MOST_DEVIATION**2
    return Valuation(figures, doubtful=int(np.count_nonzero(doubtful & np.isfinite(figures["price"]))))


class MomentsEngine(Engine):
    """It serves zero risk aversion only. Of the Greeks it gives ``d_spot``, ``d_gap`` and ``d_risk_aversion``."""

    def effort(self, held: Position) -> int:
        payments = held.claim._events.payments
        fixings = sum(payment.fixings.shape[-1] for payment in payments)
        if held.claim._linear and held.market._lognormal:
            return 4 * fixings
        functions = sum(CELLS * payment.fixings.shape[-1] for payment in payments if payment.payoff._functions)
        return 20 * (fixings * (10 + len(payments) + len(held.market._knots) // 4) + functions)

    def value(self, held: Position, query: Query) -> Valuation:
        require_no_fixing_passed(held.claim, query.time, held.labels)
        effort = self.effort(held)
        effort = effort if query.wanted is GREEKS or held.claim._linear else effort // 32
        step = batch_size(effort, math.prod(held.shape), query.workers)
        valuation = in_parts(lambda some, when: _value_rows(some, query, when), held, query, step)
        return valuation._replace(tested_for=_TESTED_FOR)

    def policy(self, held: Position, times: Array, method: PolicyMethod) -> Policy:
        """`neutral` has the policy of all else that this engine values."""
        raise NotBuilt(
            "no engine is built for trading a Custom on an average, unless the correlation is constant, the drift "
            "known and the basis without reversion: write it as a sum of calls and puts"
        )


ENGINE = MomentsEngine()
