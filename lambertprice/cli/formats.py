"""Numbers and names as the command writes them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

MISSING = "-"
Amounts: TypeAlias = Callable[..., Callable[[float | None], str]]
"""Chooses one format for some amounts, as `money` does."""


def figure(value: float | None, digits: int = 6) -> str:
    """A number to so many significant digits; a large one in full."""
    if value is None or math.isnan(value):
        return MISSING
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e15 else f"{value + 0.0:,.{digits}g}"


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


def years_words(years: float) -> str:
    """A time in months where it is a whole number of them, and not of years."""
    months = round(12 * years)
    if months % 12 and math.isclose(months, 12 * years):
        return counted(months, "month")
    return f"{figure(years)} year{'s' * (years != 1)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
