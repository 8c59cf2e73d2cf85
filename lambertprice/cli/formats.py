"""Numbers and names as the command writes them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

from lambertprice._base.text import MISSING, counted, figure, years_words

__all__ = ["MISSING", "Amounts", "counted", "figure", "money", "percent", "years_words"]

Amounts: TypeAlias = Callable[..., Callable[[float | None], str]]
"""Chooses one format for some amounts, as `money` does."""


def percent(value: float | None) -> str:
    return MISSING if value is None or math.isnan(value) else f"{value:z,.2%}"


def money(*amounts: float, digits: int = 7, cents: bool = True) -> Callable[[float | None], str]:
    """A format with the same decimals for all its amounts, which gives the largest of these so many digits."""
    largest = max((abs(amount) for amount in amounts if math.isfinite(amount)), default=0.0) or 100.0
    decimals = max(digits - 1 - math.floor(math.log10(largest)), 2 if cents else 0)

    def written(amount: float | None) -> str:
        if amount is None or math.isnan(amount):
            return MISSING
        return f"{amount:z,.{decimals}f}" if decimals <= 12 and abs(amount) < 1e15 else figure(amount, digits)

    return written
