"""The strategies of `simulate` and `replay`, and what both settle before the first trade."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.numbers import NON_NEGATIVE, Array, Domain, Numbers, Raw, as_floats, checked, one_of
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._engines import neutral_value, value
from lambertprice._engines.valuation import DELTA
from lambertprice._model.coefficients import asset_count
from lambertprice._model.position import Position, counted
from lambertprice.claims import Call, Put, Stock
from lambertprice.market import AnyMarket, BasketMarket

STRATEGIES = ("exact", "lambert", "min_variance", "none")
COST = Domain(0.0, 1.0, "a fraction between 0 and 1")
BAND = NON_NEGATIVE

Rule: TypeAlias = Callable[[Any, Array], Any]

_FAR_OFF = 0.2  # of the exact hedge
_NO_HEDGE = 1e-6  # a delta this small, for each unit held, is as good as none


class Strategy(NamedTuple):
    name: str
    """One of STRATEGIES, or "callable"."""
    rule: Rule | None
    speculates: bool

    @property
    def follows_price(self) -> bool:
        """Whether the hedge is a multiple of some price's delta."""
        return self.name in STRATEGIES[:3]

    @property
    def exact(self) -> bool:
        return self.name != "lambert"

    def risk_aversion(self, holders: Raw) -> Raw:
        """The risk aversion of that price."""
        return 0.0 if self.name == "min_variance" else holders


def read_strategy(strategy: str | Rule, speculate: bool) -> Strategy:
    if callable(strategy):
        return Strategy("callable", strategy, False)
    try:
        name = one_of("strategy", strategy, STRATEGIES)
    except ValueError as error:
        raise ValueError(f"{error}; it may also be a function (time, spots) -> cash") from None
    return Strategy(name, None, bool(speculate) and name != "none")


def starting_price(held: Position, strategy: Strategy, price: Numbers | None, first_spot: Any) -> tuple[Any, Any]:
    """What is paid for the claim (NaN where any input is missing), and where its loss has no bound.

    Refuses an optimal hedge of an unbounded loss, and warns where the "lambert" hedge starts far from the exact one.
    """
    exact = value(held)
    if strategy.name in ("exact", "lambert"):
        exact.refuse_unbounded(f'the "{strategy.name}" strategy', held.labels)
    bid = exact._replace(unbounded=0).warn().price
    unbounded = bid == -np.inf
    if exact.unbounded:
        bid = np.where(unbounded, neutral_value(held).price, bid)
    if strategy.name == "lambert":
        _check_lambert(held._replace(market=held.market.replace(spot=first_spot)))
    return bid if price is None else checked("price", price, copy=False) + 0 * bid, unbounded


def _check_lambert(held: Position) -> None:
    claim, flat = held.claim, held.flat
    true, rough = value(held, DELTA).d_spot, value(held, DELTA, method="lambert").d_spot
    by_the_unit = (Stock, Put, Call)
    units: Any = sum(np.abs(leg._quantity) / (1 if isinstance(leg, by_the_unit) else flat.spot) for leg in claim.legs)
    if far := np.count_nonzero((abs(rough - true) > _FAR_OFF * abs(true) + _NO_HEDGE * units) & (flat.corr != 0)):
        warn(
            f'the "lambert" hedge starts more than {_FAR_OFF:.0%} from the exact one{counted(int(far), true.size)}: '
            'the deterministic part misses much of this claim. Use strategy="exact"',
            AccuracyWarning,
        )


def check_finite(pnl: Array, known: Any) -> None:
    """Warn of any path that overflowed, among those whose inputs are all ``known``."""
    if not np.isfinite(pnl.sum()) and (lost := np.count_nonzero(~np.isfinite(pnl) & known)):
        warn(
            f"the P&L overflowed{counted(int(lost), pnl.size, 'paths')}: check the size of the drifts and vols",
            AccuracyWarning,
        )


def apply_rule(rule: Rule, time: Any, spots: Array, market: AnyMarket) -> Array:
    """A callable strategy's cash, with a last axis that counts the assets."""
    seen = spots.view()
    seen.flags.writeable = False
    cash = as_floats("what strategy returns", rule(time, seen), copy=False)
    basket = isinstance(market, BasketMarket)
    shape = (*spots.shape, asset_count(market)) if basket else spots.shape
    try:
        cash = np.broadcast_to(cash, shape)
    except ValueError:
        raise ValueError(f"strategy must return cash of shape {shape}, got shape {cash.shape}") from None
    cash = cash if basket else cash[..., None]
    bad = ~np.isfinite(cash).all(axis=-1) & ~np.isnan(spots)
    if bad.any():
        when = np.broadcast_to(time, spots.shape)[bad][0]
        got = cash[bad][0].squeeze()
        raise ValueError(f"strategy must return finite cash, got {got} at time {when:g} and spot {spots[bad][0]:g}")
    return cash
