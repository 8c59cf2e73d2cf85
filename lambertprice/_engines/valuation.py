"""What an engine is asked, what it returns, and the warnings that come of it."""

from __future__ import annotations

import enum
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.labels import Index
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, Raw, refuse
from lambertprice._base.warnings import AccuracyWarning, UnboundedLossWarning, warn
from lambertprice._engines.overflow import warn_of_overflow
from lambertprice._model.position import counted


class Wanted(enum.Enum):
    """How much of a valuation to compute."""

    PRICE = enum.auto()
    DELTA = enum.auto()
    """The price, and what the hedge needs: ``d_spot``, and in a reverting market ``d_gap``."""
    GREEKS = enum.auto()
    """Every field of `Greeks`."""


PRICE, DELTA, GREEKS = Wanted

EngineMethod: TypeAlias = Literal["exact", "lambert"]


class Query(NamedTuple):
    """What an engine is asked of a position."""

    wanted: Wanted = PRICE
    method: EngineMethod = "exact"
    time: Raw = 0.0
    """The price is in money of this day, with the market's spot as that day's. It broadcasts to the position's shape,
    lies within the claim's life, and is 0 where GREEKS are wanted."""
    workers: int = 1
    """A checked count."""
    progress: bool = False
    slack: float = 1.0
    """So many times the stated error will do. An engine that refines its grids then stops sooner."""

    @property
    def exact(self) -> bool:
        return self.method == "exact"


BY_ASSET = ("d_corr", "d_hedge_drift", "d_hedge_vol")
"""The figures with a last axis that counts the traded assets. For a plain market its length is 1."""

_CURE = "Cap the loss with a distant option, such as a long Call far above the spot"


class Valuation(NamedTuple):
    figures: dict[str, Any]
    """Arrays of the position's shape, by the names of the fields of `Greeks`."""
    unbounded: int = 0
    """How many elements can lose without bound. Their price is -inf and their other figures NaN."""
    doubtful: int = 0
    """How many lie outside the range in which the engine's accuracy is tested."""
    tested_for: str = ""
    """That range, in words that follow "It is tested for"."""
    loses_at: str = ""
    """Where the first unbounded loss arises, in words such as " on the date 0.5"."""
    caveat: str = ""
    """Any other warning that is due."""
    overflowed: int = 0
    """How many others have a figure that is not finite, though no input is missing. `Engine.answer` counts them."""

    @property
    def price(self) -> Array:
        return np.asarray(self.figures["price"])

    @property
    def d_spot(self) -> Array:
        return np.asarray(self.figures["d_spot"])

    def warn(self) -> Valuation:
        """Issue the warnings that are due."""
        if self.unbounded:
            warn_unbounded(self.unbounded, self.price.size, self.loses_at)
        if self.overflowed > self.doubtful:
            warn_of_overflow(self.overflowed, self.price.size)
        elif self.doubtful:
            count = counted(self.doubtful, self.price.size)
            warn(f"the result may be inaccurate{count}. It is tested for " + self.tested_for, AccuracyWarning)
        if self.caveat:
            warn(self.caveat, AccuracyWarning)
        return self

    def refuse_unbounded(self, what: str, labels: Index = None) -> Valuation:
        if self.unbounded:
            message = what + f" does not exist for a claim whose loss has no bound{self.loses_at}{{where}}. {_CURE}, "
            message += "or hedge at zero risk aversion: " + Argument("method", "mean_variance") + ", or when trading "
            message += Argument("strategy", "min_variance")
            refuse(self.price == -np.inf, message, index=labels)
        return self


def warn_unbounded(count: int, total: int, loses_at: str = "") -> None:
    warn(
        f"the loss has no bound{loses_at}{counted(count, total)}, so no finite sum makes up for it: the bid is -inf, "
        f"and the ask of the opposite claim inf. {_CURE}, or use " + Argument("method", "mean_variance"),
        UnboundedLossWarning,
    )
