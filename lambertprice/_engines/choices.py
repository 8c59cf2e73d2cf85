"""What an engine offers beside prices, if its claims leave their holder a choice."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

from lambertprice._base.numbers import Array
from lambertprice._engines.base import Engine
from lambertprice._engines.valuation import Valuation
from lambertprice._model.position import Position


class Behaviour(NamedTuple):
    """Each array starts with the position's shape."""

    regions: Array
    """(…, blocks, times, 2, 2): the spots at the two ends of two regions, in the order of their distance into the
    money. Ends that do not exist lie infinitely far in: at inf for a call, and at 0 for a put."""
    expected_life: Array
    cost: Valuation
    """The issuer's, with the warnings that are due."""


class ExercisingEngine(Engine):
    @abstractmethod
    def behaviour(self, held: Position, times: Array, *, workers: int = 1, progress: bool = False) -> Behaviour:
        """``times`` has a last axis, in any order; its others broadcast to the position's shape."""
