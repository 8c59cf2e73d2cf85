"""Hedging along paths at zero risk aversion, where legs add and exposures have closed forms.

`terms` lays a position out for csrc/neutral/, `following` is the policy, and `forwards` lets any other engine's policy
hedge in dated futures.
"""

from __future__ import annotations

import functools

import numpy as np

from lambertprice._base.events import Payment
from lambertprice._base.numbers import Array
from lambertprice._engines.neutral.following import NeutralPolicy, NeutralSpotPolicy, SumPolicy, UntilPaid
from lambertprice._engines.neutral.forwards import ForwardsPolicy as ForwardsPolicy
from lambertprice._engines.neutral.forwards import Solver
from lambertprice._engines.policy import Policy
from lambertprice._model.coefficients import last_axis
from lambertprice._model.position import Position
from lambertprice.claims import Cash, Claim
from lambertprice.schedules import Average


def _alone(payment: Payment[Claim]) -> Claim:
    return (
        Average(claim=payment.payoff, fixings=payment.fixings, fixed=payment.fixed)
        if payment.averaged
        else payment.payoff
    )


def _is_option_on_mean(payment: Payment[Claim]) -> bool:
    return payment.averaged and not payment.payoff._linear


def _until_paid(solve: Solver, held: Position, times: Array) -> Policy:
    date = held.claim._maturity
    return UntilPaid(solve(held, np.minimum(times, last_axis(date)) if held.claim._one_date else times), times, date)


def neutral_policy(held: Position, times: Array, solve: Solver, in_futures: bool, solve_averages: bool) -> Policy:
    """``solve`` is for the payments with a `Custom`, and with ``solve_averages`` for the options on averages."""
    payments = held.claim._events.payments
    is_solved = [each.payoff._functions or (solve_averages and _is_option_on_mean(each)) for each in payments]
    if any(is_solved):
        solver = functools.partial(_until_paid, solve)
        parts: list[Policy] = []
        closed: Claim = Cash(maturity=held.claim._maturity, quantity=0.0)
        for claim, solved in zip(map(_alone, payments), is_solved, strict=True):
            if not solved:
                closed += claim
            elif in_futures:
                parts.append(ForwardsPolicy(held._replace(claim=claim), times, solver, risk_averse=False))
            else:
                parts.append(solver(held._replace(claim=claim), times))
        return SumPolicy([NeutralPolicy(held._replace(claim=closed), times, in_futures), *parts])
    has_state = held.market._has.reversion or held.market._has.drift_sd or in_futures
    by_spot = not has_state and not any(_is_option_on_mean(each) for each in payments)
    return (NeutralSpotPolicy if by_spot else NeutralPolicy)(held, times, in_futures)
