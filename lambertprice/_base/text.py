"""Text for the user: their own words made safe to show, and numbers in words."""

import math
import re

MISSING = "-"

# Control characters, direction marks, and what XML forbids: halves of surrogate pairs and the last two of the plane.
_ACTIVE = re.compile("[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def inert(text: str) -> str:
    """Text on one line, with nothing in it that a terminal or a page would obey, or that would break an SVG file.

    >>> inert("Jet\\nfuel\\x1b[2J") == "Jet fuel\\ufffd[2J"
    True
    """
    return _ACTIVE.sub("\ufffd", re.sub("[\t\n\r\u2028\u2029]+", " ", text))


def figure(value: float | None, digits: int = 6) -> str:
    """A number to so many significant digits; a large one in full."""
    if value is None or math.isnan(value):
        return MISSING
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e15 else f"{value + 0.0:,.{digits}g}"


def years_words(years: float) -> str:
    """A time in the largest unit of which it is a whole number, or else in years."""
    months, days = round(12 * years), round(365 * years)
    if months % 12 and math.isclose(months, 12 * years):
        return counted(months, "month")
    if days % 365 and math.isclose(days, 365 * years) and round(years, 2) != years:
        return counted(days, "day")
    return f"{figure(years)} year{'s' * (years != 1)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
