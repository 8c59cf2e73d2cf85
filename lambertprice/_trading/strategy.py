"""The strategies of `simulate` and `replay`, and what both settle before the first trade."""

from __future__ import annotations

import math
from collections.abc import Callable
from inspect import CO_VARARGS
from types import FunctionType
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from lambertprice._base.messages import Argument, message_of
from lambertprice._base.numbers import Array, Numbers, checked, nan_where_missing, one_of, refuse, truth, whole
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._engines import neutral_value, policy_for, supports, value
from lambertprice._engines.base import PolicyMethod
from lambertprice._engines.policy import Policy
from lambertprice._engines.valuation import DELTA
from lambertprice._model.coefficients import asset_count
from lambertprice._model.hedge import hedge_loading, require_finite_speculation
from lambertprice._model.position import NotBuilt, Position, counted
from lambertprice._trading.payments import Payments, trading_times
from lambertprice.rules import Rule

StrategyName: TypeAlias = Literal["exact", "lambert", "min_variance", "one_for_one", "none"]
Function: TypeAlias = Callable[[Any, Array], Any]
"""Takes a time and spots, and returns cash."""
AnyStrategy: TypeAlias = StrategyName | Function | Rule

STRATEGIES: tuple[StrategyName, ...] = get_args(StrategyName)

_METHODS: dict[str, PolicyMethod] = {
    "exact": "exact",
    "lambert": "lambert",
    "min_variance": "mean_variance",
    "one_for_one": "mean_variance",
}
_FAR_OFF = 0.2  # of the exact hedge
_NO_HEDGE = 1e-6  # of the notional: an exposure this small is as good as none


class Strategy(NamedTuple):
    name: str
    """One of STRATEGIES, or "rule", or "callable"."""
    function: Function | Rule | None
    speculates: bool
    method: PolicyMethod | None
    """Of the policy whose exposure it hedges, if it hedges one."""


def read_strategy(strategy: str | Function | Rule, speculate: bool) -> Strategy:
    speculate = truth("speculate", speculate)
    if isinstance(strategy, Rule):
        return Strategy("rule", strategy, speculate, "exact")
    if callable(strategy):
        code = strategy.__code__ if isinstance(strategy, FunctionType) else None
        if code and code.co_argcount == 1 and not code.co_flags & CO_VARARGS:
            cure = "for one that takes a State, pass Rule(function)"
            raise TypeError(Argument("strategy") + f" must be a function of two arguments, (time, spots); {cure}")
        return Strategy("callable", strategy, False, None)
    try:
        name = one_of("strategy", strategy, STRATEGIES)
    except ValueError as error:
        raise ValueError(message_of(error) + "; it may also be a function (time, spots) -> cash, or a Rule") from None
    return Strategy(name, None, speculate and name not in ("one_for_one", "none"), _METHODS.get(name))


def require_no_release(held: Position) -> None:
    """For trading along given prices."""
    if held.claim._events.release_rate is not None:
        cure = "trade what it holds, with the date of the sale as its maturity, or use " + Argument("simulate()")
        raise NotBuilt("given prices do not say when a Release happens: " + cure)


def require_tradable(held: Position, strategy: Strategy, auto: bool) -> None:
    """Refuse a strategy, or an ``auto`` band, that has no meaning in this market and at this risk aversion."""
    if strategy.speculates:
        require_finite_speculation(held)
    several = f" is for one traded asset, got {asset_count(held.market)}: "
    if strategy.name == "one_for_one" and asset_count(held.market) > 1:
        cure = "choose one of them, or use " + Argument("strategy", "min_variance")
        raise ValueError(Argument("strategy", "one_for_one") + several + cure)
    if not auto:
        return
    band, cure = Argument("band", "auto"), "give " + Argument("band") + " in money"
    if asset_count(held.market) > 1:
        raise ValueError(band + several + cure)
    if strategy.name == "callable":
        raise ValueError(band + " needs the slope of a hedge, which a function does not give: use a Rule, or " + cure)
    if strategy.method:
        message = band + " weighs costs against risk, so at " + Argument("risk_aversion") + " 0{where} it has no edge: "
        refuse(held.risk_aversion == 0, message + cure, index=held.labels)


def kept_count(keep_paths: int, paths: int) -> int:
    """True keeps them all."""
    if isinstance(keep_paths, bool):
        return paths * keep_paths
    return min(whole("keep_paths", keep_paths, 0), paths)


def policy_along(held: Position, times: Array, method: PolicyMethod) -> Policy:
    """``times`` has its dates first, as ``(dates, 1)`` or ``(dates, paths)``."""
    return policy_for(held, np.broadcast_to(times.T, (*held.shape, len(times))) if held.shape else times[:, 0], method)


def starting_price(held: Position, strategy: Strategy, price: Numbers | None, first_spot: Any) -> tuple[Any, Any]:
    """What is paid for the claim (NaN where any input is missing), and where its loss has no bound.

    Refuses an optimal hedge that does not exist, and warns where the "lambert" hedge starts far from the exact one.
    Where there is no exact bid, or no finite one, the value at zero risk aversion stands in for it.
    """
    lambert, as_held = strategy.name == "lambert", first_spot is held.spot
    optimal = lambert or strategy.name == "exact"
    if lambert and not supports(held, "lambert") and supports(held, "exact"):
        cure = " is not built for this claim in this market: use " + Argument("strategy", "exact")
        raise NotBuilt(Argument("strategy", "lambert") + cure)
    if not (optimal or supports(held, "exact")):
        return _paid(price, neutral_value(held).warn().price), _loses_without_bound(held)
    exact = value(held, DELTA) if lambert and as_held else value(held)
    if optimal:
        exact.refuse_unbounded(f'the "{strategy.name}" strategy', held.labels)
    bid = exact._replace(unbounded=0).warn().price
    unbounded = bid == -np.inf
    if exact.unbounded:
        bid = np.where(unbounded, neutral_value(held).price, bid)
    if lambert:
        start = held if as_held else held._replace(market=held.market.replace(spot=first_spot))
        check_lambert(start, (exact if as_held else value(start, DELTA)).d_spot)
    return _paid(price, bid), unbounded


def _paid(price: Numbers | None, bid: Array) -> Any:
    return bid if price is None else checked("price", price, copy=False) + nan_where_missing(bid)


def _loses_without_bound(held: Position) -> Any:
    """For a position that has no exact price to tell by."""
    size = math.prod(held.shape)
    flat = held.take(np.arange(size)) if held.shape else held
    times = np.atleast_2d(trading_times(flat.claim, flat.shape, 1)).T
    endless = Payments(flat.claim, flat.market, times).lose_without_bound(len(times), size)
    return endless.reshape(held.shape) & (held.risk_aversion > 0)


def check_lambert(held: Position, true: Array) -> None:
    rough = value(held, DELTA, method="lambert").d_spot
    far = abs(rough - true) > _FAR_OFF * abs(true) + _NO_HEDGE * held.notional / held.spot
    if far.any() and (count := int(np.count_nonzero(far & hedge_loading(held.market, 0.0).any(axis=-1)))):
        warn(
            f'the "lambert" hedge starts more than {_FAR_OFF:.0%} from the exact one{counted(count, true.size)}: '
            "the deterministic part misses much of this claim. Use " + Argument("strategy", "exact"),
            AccuracyWarning,
        )


def warn_of_paths(pnl: Array, known: Any, doubtful: int) -> None:
    """Of any path that overflowed, among those whose inputs are all ``known``, and of ``doubtful`` ones."""
    if not (finite := np.isfinite(pnl)).all() and (lost := np.count_nonzero(~finite & known)):
        warn(
            f"the P&L overflowed{counted(int(lost), pnl.size, 'paths')}: check the size of the drifts and vols",
            AccuracyWarning,
        )
    if doubtful:
        warn(
            f"the hedge may be inaccurate{counted(doubtful, pnl.size, 'paths')}: prices went outside the range in "
            "which it is tested",
            AccuracyWarning,
        )
