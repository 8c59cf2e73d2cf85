"""The one seam between the jobs and the engines: `engine_for` chooses, from the position as the user gave it."""

from __future__ import annotations

import functools
import importlib
from typing import TYPE_CHECKING, TypedDict, Unpack, cast

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.base import Engine, PolicyMethod
from lambertprice._engines.choices import Behaviour, ExercisingEngine
from lambertprice._engines.mean_variance import first_order_bid
from lambertprice._engines.mixed import MixedEngine, as_lognormal, lognormal_elements
from lambertprice._engines.overflow import lost_elements
from lambertprice._engines.policy import Policy
from lambertprice._engines.quick import quick_greeks as quick_greeks
from lambertprice._engines.quick import quick_holding as quick_holding
from lambertprice._engines.quick import quick_price as quick_price
from lambertprice._engines.support import Job as Job
from lambertprice._engines.support import engine_name, kind_of_market
from lambertprice._engines.support import supports as supports
from lambertprice._engines.valuation import DELTA, GREEKS, PRICE, EngineMethod, Query, Valuation, Wanted
from lambertprice._model.position import Position

if TYPE_CHECKING:
    from lambertprice._engines.neutral.following import NeutralPolicy


class _Options(TypedDict, total=False):
    """The rest of a `Query`."""

    time: Raw
    workers: int
    progress: bool
    slack: float


def _loaded(name: str) -> Engine:
    engine: Engine = importlib.import_module(f"{__name__}.{name}").ENGINE
    return engine


def engine_for(held: Position, job: Job = "exact") -> Engine:
    """The engine that does ``job`` for a position, by the table of `support`. Each is imported on first use."""
    engine = _loaded(engine_name(held, job))
    if held.market._lognormal or not held.market._shape or not np.any(lognormal_elements(held.market)):
        return engine
    lognormal = _loaded(engine_name(as_lognormal(held), job))
    return engine if lognormal is engine else MixedEngine(lognormal, engine)


def value(
    held: Position, wanted: Wanted = PRICE, *, method: EngineMethod = "exact", **options: Unpack[_Options]
) -> Valuation:
    """`Engine.value`, of the engine for this position and method."""
    return engine_for(held, method).answer(held, Query(wanted, method, **options))


def neutral_value(held: Position, wanted: Wanted = PRICE, **options: Unpack[_Options]) -> Valuation:
    """The same at zero risk aversion, where every claim has a finite value and legs simply add. It has no GREEKS."""
    neutral = held._replace(risk_aversion=0.0)
    job: Job = "neutral" if supports(neutral, "neutral") else "mean_variance"
    return engine_for(neutral, job).answer(neutral, Query(wanted, **options))


def deltas(held: Position, method: PolicyMethod, **options: Unpack[_Options]) -> Valuation:
    """What a method's hedge needs. That of least variance is the one at zero risk aversion."""
    if method != "mean_variance":
        return value(held, DELTA, method=method, **options)
    neutral = held._replace(risk_aversion=0.0)
    return engine_for(neutral, method).answer(neutral, Query(DELTA, **options))


def moments_of(held: Position, **options: Unpack[_Options]) -> Valuation:
    """The mean and the variance: the price and its slope in risk aversion, at zero. It warns of what is due."""
    neutral = held._replace(risk_aversion=0.0)
    return engine_for(neutral, "mean_variance").answer(neutral, Query(GREEKS, **options)).warn()


def mean_variance_bid(held: Position, **options: Unpack[_Options]) -> Array:
    """The bid to first order in risk aversion. It warns where that is not enough."""
    return first_order_bid(held, moments_of(held, **options))


def power_value(held: Position, relative: Raw, liquid: Raw, *, workers: int = 1, progress: bool = False) -> Valuation:
    """``price`` and ``total`` under power utility, for a ``relative`` risk aversion and a ``liquid`` wealth."""
    valuation: Valuation = importlib.import_module(f"{__name__}.power").value(held, relative, liquid, workers, progress)
    return valuation


def behaviour(held: Position, times: Array, query: Query, multiple: Raw | None = None) -> Behaviour:
    """`ExercisingEngine.behaviour`, for a claim that holds an American."""
    with np.errstate(all="ignore"):
        holder = cast(ExercisingEngine, engine_for(held)).behaviour(held, times, query, multiple)
    lost = lost_elements(held, [holder.issuer_cost, holder.bid.price], 1.0 if multiple is None else multiple)
    return holder._replace(bid=holder.bid._replace(overflowed=max(lost - holder.bid.unbounded, 0)))


def _own_policy(held: Position, times: Array, method: PolicyMethod = "mean_variance") -> Policy:
    job: Job = method if method != "mean_variance" else "exact" if supports(held, "exact") else "neutral"
    return engine_for(held, job).policy(held, times, method)


def _has_closed_forms(held: Position) -> bool:
    """Whether legs add at zero risk aversion, and every forecast is lognormal."""
    kind_of_market(held.market)  # it refuses those that nothing is built for
    return not (held.claim._events.contingent or held.market._has.discontinuous)


def closed_forms(held: Position, times: Array, in_futures: bool = False) -> NeutralPolicy | None:
    """The policy at zero risk aversion, if all of it has a closed form. It also gives first values and variances."""
    from lambertprice._engines.neutral.following import NeutralPolicy

    is_whole = _has_closed_forms(held) and not any(each.payoff._functions for each in held.claim._events.payments)
    return NeutralPolicy(held, times, in_futures) if is_whole else None


def policy_for(
    held: Position, times: Array, method: PolicyMethod, *, in_futures: bool = False, for_marks: bool = False
) -> Policy:
    """The policy of a position by a method. With ``in_futures``, it follows paths that have dated futures.

    ``for_marks`` gives options on averages their exact values, where an engine has them, and not the quick ones.
    """
    from lambertprice._engines import neutral

    if method != "mean_variance":
        solve = functools.partial(_own_policy, method=method)
        return neutral.ForwardsPolicy(held, times, solve, risk_averse=True) if in_futures else solve(held, times)
    # The engine for one date has the quickest tables for `simulate`, and `Policy.quicker` leads from it to the rest.
    # That for one average is exact, and quick too where all paths share its law.
    is_lone = held.claim._one_date or (len(held.claim._events.payments) == 1 and not (held.shape or held.claim._linear))
    # That for several dates reads a `Custom` as a series, solved once. Alone, each spot takes a quadrature.
    has_custom = any(each.payoff._functions for each in held.claim._events.payments)
    is_plain = (is_lone or (has_custom and supports(held, "exact"))) and held.market._lognormal and not in_futures
    if is_plain or not _has_closed_forms(held):
        return _own_policy(held, times)
    exact = for_marks and held.market._lognormal and not in_futures
    return neutral.neutral_policy(held._replace(risk_aversion=0.0), times, _own_policy, in_futures, exact)
