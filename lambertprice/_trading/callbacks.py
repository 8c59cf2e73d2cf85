"""Calling a user's strategy, and checking what it returns. It shares no array with us."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.labels import axis_labels, index_of, require_same_labels
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, as_floats
from lambertprice._model.coefficients import asset_count, by_asset
from lambertprice._trading.strategy import Function
from lambertprice.market import AnyMarket
from lambertprice.rules import Rule, State

_STRATEGY = Argument("strategy")


class Caller:
    """Calls one strategy for one batch of paths, a date at a time."""

    def __init__(self, strategy: Function | Rule, market: AnyMarket) -> None:
        self.strategy, self.market = strategy, market
        self.basket, self.assets = market._has.basket, asset_count(market)
        self.last_shared: Array | None = None

    def cash(self, times: Array, spots: Array, *by_assets: Array) -> Array:
        """Shaped ``(paths, assets)``. A `Rule` needs the hedge prices, holdings and target too, in that shape."""
        seen = [spots, *(by_asset(self.market, values) for values in by_assets)]
        answer = self._call(times, seen)
        cash = as_floats("what strategy returns", answer)
        shape = (len(spots), self.assets) if self.basket else spots.shape
        try:
            each = np.broadcast_to(cash, shape).reshape(len(spots), self.assets)
        except ValueError:
            raise ValueError(_STRATEGY + f" must return cash of shape {shape}, got shape {cash.shape}") from None
        if not np.isfinite(each.sum()):
            self._refuse_missing(each, times, seen)
        if self.basket:
            self._check_assets(answer, shape)
        if len(spots) > 1 and (cash.ndim < len(shape) or len(cash) == 1):
            self._refuse_reduction(answer, cash, times, seen)
        return each

    def _call(self, times: Array, seen: list[Array]) -> Any:
        time, copies = times.item() if times.size == 1 else times.copy(), [values.copy() for values in seen]
        if isinstance(self.strategy, Rule):
            return self.strategy.function(State(time, *copies))
        return self.strategy(time, copies[0])

    def _refuse_missing(self, cash: Array, times: Array, seen: list[Array]) -> None:
        """Except on the paths where the strategy was shown a missing number."""
        bad = ~np.isfinite(cash).all(axis=-1) & ~np.isnan(times) & np.isfinite(np.column_stack(seen)).all(axis=-1)
        if bad.any():
            got, when, spot = cash[bad][0].squeeze(), np.broadcast_to(times, bad.shape)[bad][0], seen[0][bad][0]
            raise ValueError(_STRATEGY + f" must return finite cash, got {got} at time {when:g} and spot {spot:g}")

    def _check_assets(self, answer: Any, shape: tuple[int, ...]) -> None:
        if np.shape(answer) == shape[:1] == shape[1:] != (1,):
            raise ValueError(
                _STRATEGY + f" returned {self.assets} numbers for as many paths and as many assets, which could be "
                f"either: return cash of shape {shape}"
            )
        if (labels := axis_labels(index_of(answer), -1)) is not None and all(isinstance(name, str) for name in labels):
            known = axis_labels(self.market._assets, -1)
            require_same_labels(("the assets that strategy returns", labels), ("the market's", known))

    def _refuse_reduction(self, answer: Any, cash: Array, times: Array, seen: list[Array]) -> None:
        """One answer for all the paths may be a schedule, but not their mean or the first of them.

        It is tried on other prices, unless it is a Python number or list that has not changed since the last date.
        """
        last, self.last_shared = self.last_shared, cash
        if not hasattr(answer, "dtype") if last is None else np.array_equal(cash, last):
            return
        other = as_floats("what strategy returns", self._call(times, [1.01 * values for values in seen]))
        if not np.array_equal(other, cash):
            raise ValueError(
                _STRATEGY
                + f" returned one answer, {cash}, for {len(seen[0]):,} paths, and it depends on their prices. "
                "Return cash for each path: use np.maximum, np.where and the like, not max, mean or an index"
            )
