"""What an engine offers beside prices, if its claims leave their holder a choice."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.base import Engine
from lambertprice._engines.valuation import Query, Valuation
from lambertprice._model.position import Position


class Behaviour(NamedTuple):
    """Each array starts with the position's shape."""

    regions: Array
    """(…, blocks, times, 2, 2): the spots at the two ends of two regions, in the order of their distance into the
    money. Ends that do not exist lie infinitely far in: at inf for a call, and at 0 for a put."""
    expected_life: Array
    issuer_cost: Array
    bid: Valuation
    """From the same solution, with the warnings that are due to all of it. Under a ``multiple`` only those count."""


class ExercisingEngine(Engine):
    @abstractmethod
    def behaviour(self, held: Position, times: Array, query: Query, multiple: Raw | None = None) -> Behaviour:
        """``times`` has a last axis, in any order; its others broadcast to the position's shape. The boundary takes a
        solution of its own, which no times at all will save.

        ``query`` wants the price or the delta, today. With ``multiple``, calls are exercised at that multiple of their
        strike.
        """
