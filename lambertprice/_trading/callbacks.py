"""Calling a user's strategy, and checking what it returns. It shares no array with us."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, as_floats
from lambertprice._model.coefficients import asset_count
from lambertprice._trading.strategy import Function
from lambertprice.market import AnyMarket, BasketMarket


class Caller:
    """Calls one strategy for one batch of paths, a date at a time."""

    def __init__(self, function: Function, market: AnyMarket) -> None:
        self.function, self.basket, self.assets = function, isinstance(market, BasketMarket), asset_count(market)

    def cash(self, time: Any, spots: Array) -> Array:
        """Shaped ``(paths, assets)``."""
        cash = as_floats("what strategy returns", self.function(time, spots.copy()))
        shape = (len(spots), self.assets) if self.basket else spots.shape
        try:
            cash = np.broadcast_to(cash, shape).reshape(len(spots), self.assets)
        except ValueError:
            message = f" must return cash of shape {shape}, got shape {cash.shape}"
            raise ValueError(Argument("strategy") + message) from None
        if (bad := ~np.isfinite(cash).all(axis=-1) & ~np.isnan(spots)).any():
            when, got = np.broadcast_to(time, spots.shape)[bad][0], cash[bad][0].squeeze()
            message = f" must return finite cash, got {got} at time {when:g} and spot {spots[bad][0]:g}"
            raise ValueError(Argument("strategy") + message)
        return cash
