"""The units in which inputs are typed. Each one's error continues a sentence that starts with the flag."""

from __future__ import annotations

import calendar
import datetime
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from lambertprice._base.numbers import FINITE, NON_NEGATIVE, POSITIVE, Domain
from lambertprice._terms.tenors import TENORS, read_schedule

UNSIGNED = r"(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?"
_NUMBER = re.compile(rf"([-+]?{UNSIGNED}) ?([a-zA-Z]*|%)", re.ASCII)
_SCALES = {"k": 10**3, "m": 10**6, "mn": 10**6, "bn": 10**9}
_SHARES = {"%": 100, "bp": 10_000, "bps": 10_000}
# One comma alone may be a decimal mark; several, or one before a point, cannot be.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:,\d{3}){2,}|(?:,\d{3})+\.\d*)", re.ASCII)


@dataclass(frozen=True)
class Unit:
    """A kind of value, and how its text is read."""

    kind: Literal[
        "switch", "number", "amount", "fraction", "count", "strike", "times", "span", "date", "word", "text", "path"
    ]
    read: Callable[[str], Any] | None
    """None for a switch."""
    placeholder: str = "X"
    """What stands for the value in the help."""
    domain: Domain = FINITE


class Level(NamedTuple):
    """A strike: in money, or as a share of the spot."""

    value: float
    relative: bool

    def __str__(self) -> str:
        if self == COSTLESS:
            return "costless"
        return f"{100 * self.value:.12g}%" if self.relative else f"{self.value:.12g}"


COSTLESS = Level(math.inf, False)
"""A collar's upper strike, until it has been solved for."""


def _split(text: str, units: tuple[str, ...], wanted: str) -> tuple[Decimal, str]:
    plain = text.strip().replace("−", "-")
    parts = _NUMBER.fullmatch(plain.replace(",", "") if _GROUPED.fullmatch(plain) else plain)
    if parts is None or parts[2].lower() not in ("", *units):
        commas = ": write a decimal point, and no commas" if re.search(r"\d,\d", text) else ""
        raise ValueError(f"must be {wanted}, got {text!r}{commas}")
    return Decimal(parts[1]), parts[2].lower()


def _within(value: Decimal, domain: Domain, text: str) -> float:
    if not domain.low <= float(value) <= domain.high:
        raise ValueError(f"must be {domain.words}, got {text}")
    return float(value) + 0.0


def number(domain: Domain = FINITE, placeholder: str = "X") -> Unit:
    return Unit("number", lambda text: read_number(text, domain), placeholder, domain)


def read_number(text: str, domain: Domain = FINITE) -> float:
    return _within(_split(text, (), "a number such as 2.5 or 1e6")[0], domain, text)


def amount(domain: Domain = FINITE) -> Unit:
    """A quantity or a sum of money."""
    return Unit("amount", lambda text: read_amount(text, domain), domain=domain)


def read_amount(text: str, domain: Domain = FINITE) -> float:
    value, unit = _split(text, tuple(_SCALES), "a number such as 2.5, 1e6, 200k or 5m")
    return _within(value * _SCALES.get(unit, 1), domain, text)


def fraction(domain: Domain = FINITE) -> Unit:
    return Unit("fraction", lambda text: _read_fraction(text, domain), domain=domain)


def _read_fraction(text: str, domain: Domain) -> float:
    value, unit = _split(text, tuple(_SHARES), "a number such as 0.3 or 30%")
    return _within(value / _SHARES.get(unit, 1), domain, text)


def _read_weight(text: str) -> float:
    """A count of units, or a percentage."""
    return (_read_fraction if text.rstrip().endswith("%") else read_amount)(text, NON_NEGATIVE)


def span(domain: Domain) -> Unit:
    """A length of time, in years."""

    def read(text: str) -> float:
        value, unit = _split(text, tuple(TENORS), "years, such as 1.5, or months or days, such as 18m or 180d")
        return _within(Decimal(float(value) / TENORS.get(unit, 1)), domain, text)

    return Unit("span", read, "SPAN", domain)


def count(least: int, most: int = 2**62) -> Unit:
    def read(text: str) -> int:
        value = _split(text, (), "a whole number such as 200 or 1e6")[0]
        if not least <= value <= most:
            limit = f"at least {least:,}" if value < least else f"at most {most:,}"
            raise ValueError(f"must be {limit}, got {text}")
        if value != int(value):
            raise ValueError(f"must be a whole number, got {text}")
        return int(value)

    return Unit("count", read, "N", Domain(least, most, f"a whole number, at least {least:,}"))


def read_level(text: str) -> Level:
    if text.lower() == "costless":
        return COSTLESS
    value, unit = _split(text, ("%",), "an amount such as 90, or a share of the spot such as 90%")
    return Level(_within(value / 100 if unit else value, POSITIVE, text), bool(unit))


def word(placeholder: str, *choices: str) -> Unit:
    return Unit("word", lambda text: read_word(text, *choices), placeholder)


def read_word(text: str, *choices: str) -> str:
    if (chosen := text.lower().replace("-", "_")) not in choices:
        raise ValueError(f"must be one of {', '.join(map(repr, choices))}, got {text!r}")
    return chosen


def any_text(placeholder: str) -> Unit:
    return Unit("text", str, placeholder)


def either(name: str, value: Any, otherwise: Unit) -> Unit:
    """A unit that takes one word besides."""

    def read(text: str) -> Any:
        assert otherwise.read
        try:
            return value if text.lower() == name else otherwise.read(text)
        except ValueError as error:
            raise ValueError(f"{error}. It may also be {name!r}") from None

    return replace(otherwise, read=read)


def _read_date(text: str) -> datetime.date:
    try:
        return datetime.datetime.strptime(text.strip(), "%Y-%m-%d").date()
    except ValueError:
        raise ValueError(f"must be a date such as 2024-12-31, got {text!r}") from None


def day(*, last: bool) -> Unit:
    """An ISO date. A year or a month stands for its first day, or for its ``last``."""

    def read(text: str) -> str:
        problem = ValueError(f"must be a date such as 2024-01-31, 2024-01 or 2024, got {text!r}")
        if not (parts := re.fullmatch(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?))?)?", text)):
            raise problem
        try:
            year, month = int(parts[1]), int(parts[2] or (12 if last else 1))
            day_of_month = int(parts[3] or (calendar.monthrange(year, month)[1] if last else 1))
            return datetime.date(year, month, day_of_month).isoformat()
        except ValueError:
            raise problem from None

    return Unit("date", read, "DATE")


def path(*suffixes: str, placeholder: str = "FILE") -> Unit:
    def read(text: str) -> str:
        if not text:
            raise ValueError("must be a path, got ''")
        if suffixes and not text.lower().endswith(suffixes):
            raise ValueError(f"must be a file name that ends in {' or '.join(suffixes)}, got {text!r}")
        return os.path.expanduser(text)

    return Unit("path", read, placeholder)


SWITCH = Unit("switch", None)
STRIKE = Unit("strike", read_level, domain=POSITIVE)
WEIGHT = Unit("text", _read_weight, domain=NON_NEGATIVE)
TIMES = Unit("times", read_schedule, "WHEN", NON_NEGATIVE)
DATE = Unit("date", _read_date, "DATE")
