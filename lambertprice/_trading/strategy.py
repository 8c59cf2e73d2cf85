"""The strategies of `simulate` and `replay`, and what both settle before the first trade."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from lambertprice._base.messages import Argument, message_of
from lambertprice._base.numbers import NON_NEGATIVE, Array, Domain, Numbers, checked, nan_where_missing, one_of, whole
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._engines import engine_for, neutral_value, value
from lambertprice._engines.base import PolicyMethod
from lambertprice._engines.policy import Policy
from lambertprice._engines.valuation import DELTA
from lambertprice._model.coefficients import multiple_correlation
from lambertprice._model.position import Position, counted
from lambertprice.claims import Call, Put, Stock

StrategyName: TypeAlias = Literal["exact", "lambert", "min_variance", "none"]
Function: TypeAlias = Callable[[Any, Array], Any]
"""Takes a time and spots, and returns cash."""
Rule: TypeAlias = Function
AnyStrategy: TypeAlias = StrategyName | Function

STRATEGIES: tuple[StrategyName, ...] = get_args(StrategyName)
COST = Domain(0.0, 1.0, "a fraction between 0 and 1")
BAND = NON_NEGATIVE

_METHODS: dict[str, PolicyMethod] = {"exact": "exact", "lambert": "lambert", "min_variance": "mean_variance"}
_FAR_OFF = 0.2  # of the exact hedge
_NO_HEDGE = 1e-6  # a delta this small, for each unit held, is as good as none


class Strategy(NamedTuple):
    name: str
    """One of STRATEGIES, or "callable"."""
    function: Function | None
    speculates: bool
    method: PolicyMethod | None
    """Of the policy whose exposure it hedges, if it hedges one."""


def read_strategy(strategy: str | Function, speculate: bool) -> Strategy:
    if callable(strategy):
        return Strategy("callable", strategy, False, None)
    try:
        name = one_of("strategy", strategy, STRATEGIES)
    except ValueError as error:
        raise ValueError(message_of(error) + "; it may also be a function (time, spots) -> cash") from None
    return Strategy(name, None, bool(speculate) and name != "none", _METHODS.get(name))


def kept_count(keep_paths: int, paths: int) -> int:
    """True keeps them all."""
    if isinstance(keep_paths, bool):
        return paths * keep_paths
    return min(whole("keep_paths", keep_paths, 0), paths)


def policy_for(held: Position, times: Array, method: PolicyMethod) -> Policy:
    """``times`` is ``(dates, 1)`` or ``(dates, paths)``."""
    engine = engine_for(held, "neutral" if method == "mean_variance" else method)
    return engine.policy(
        held, np.broadcast_to(times.T, (*held.shape, len(times))) if held.shape else times[:, 0], method
    )


def starting_price(held: Position, strategy: Strategy, price: Numbers | None, first_spot: Any) -> tuple[Any, Any]:
    """What is paid for the claim (NaN where any input is missing), and where its loss has no bound.

    Refuses an optimal hedge of an unbounded loss, and warns where the "lambert" hedge starts far from the exact one.
    """
    lambert, as_held = strategy.name == "lambert", first_spot is held.market._raw["spot"]
    exact = value(held, DELTA) if lambert and as_held else value(held)
    if strategy.name in ("exact", "lambert"):
        exact.refuse_unbounded(f'the "{strategy.name}" strategy', held.labels)
    bid = exact._replace(unbounded=0).warn().price
    unbounded = bid == -np.inf
    if exact.unbounded:
        bid = np.where(unbounded, neutral_value(held).price, bid)
    if lambert:
        start = held if as_held else held._replace(market=held.market.replace(spot=first_spot))
        _check_lambert(start, (exact if as_held else value(start, DELTA)).d_spot)
    return bid if price is None else checked("price", price, copy=False) + nan_where_missing(bid), unbounded


def _check_lambert(held: Position, true: Array) -> None:
    rough, spot = value(held, DELTA, method="lambert").d_spot, np.asarray(held.market._raw["spot"])
    by_the_unit = (Stock, Put, Call)
    units: Any = sum(abs(leg._quantity) / (1 if isinstance(leg, by_the_unit) else spot) for leg in held.claim.legs)
    far = (abs(rough - true) > _FAR_OFF * abs(true) + _NO_HEDGE * units) & (multiple_correlation(held.market) != 0)
    if count := int(np.count_nonzero(far)):
        warn(
            f'the "lambert" hedge starts more than {_FAR_OFF:.0%} from the exact one{counted(count, true.size)}: '
            "the deterministic part misses much of this claim. Use " + Argument("strategy", "exact"),
            AccuracyWarning,
        )


def check_finite(pnl: Array, known: Any) -> None:
    """Warn of any path that overflowed, among those whose inputs are all ``known``."""
    if not np.isfinite(pnl.sum()) and (lost := np.count_nonzero(~np.isfinite(pnl) & known)):
        warn(
            f"the P&L overflowed{counted(int(lost), pnl.size, 'paths')}: check the size of the drifts and vols",
            AccuracyWarning,
        )
