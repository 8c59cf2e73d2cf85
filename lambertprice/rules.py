"""Strategies that see the whole state of a hedge."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, Numbers, Values

__all__ = ["Rule", "State"]


class State(NamedTuple):
    """What a `Rule` sees on one date, for a batch of paths. The arrays are its own to keep or to change.

    In a basket, ``hedge_prices``, ``holdings`` and ``target`` have a last axis that counts the assets.
    """

    time: Values
    """In years from the start: a float, or an array where each path has its own dates."""
    spots: Array
    hedge_prices: Array
    """In `simulate` they start at 1."""
    holdings: Array
    """The cash in the traded asset before today's trade, at today's prices."""
    target: Array
    """What ``"exact"`` would hold, or ``"min_variance"`` where there is no exact hedge. It follows ``speculate``."""


@dataclass(frozen=True)
class Rule:
    """A strategy that decides from a `State`. It goes wherever a strategy's name goes.

    Parameters
    ----------
    function : callable
        Takes a `State`, and returns the cash to hold, shaped like its ``target``. Each path must be decided by itself.
        Bands, lots and costs then apply, as they do to any other target.

    Examples
    --------
    Close half of the distance to the exact hedge on each date:

    >>> from lambertprice import simulate, situation
    >>> halfway = Rule(lambda state: (state.holdings + state.target) / 2)
    >>> simulate(*situation(2, corr=0.8), 0.1, strategy=halfway, paths=100, rng=0).strategy
    'rule'
    """

    function: Callable[[State], Numbers]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(Argument("function") + f" must be callable, got {self.function!r}")

    @property
    def __name__(self) -> str:
        """The function's, by which a backtest's table calls the strategy."""
        return str(getattr(self.function, "__name__", "rule"))
