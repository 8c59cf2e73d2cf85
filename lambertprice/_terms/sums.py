"""Claims by name, and sums of them such as ``stock@2y + put:90@1y - 2*call:120%``."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from lambertprice._terms.kinds import STRIKES
from lambertprice._terms.tenors import When, read_schedule
from lambertprice._terms.values import UNSIGNED, Level, read_level, read_number, read_word

_WHEN = r"(?:\d{4}-\d\d?-\d\d?|\d*\.?\d+(?:e[-+]?\d+)?[a-z]*)"
_TERM = re.compile(
    rf"\s*(?P<sign>[-+]?)\s*(?:(?P<factor>{UNSIGNED})\s*\*?\s*)?(?P<kind>(?:digital-|call-(?=spread))?[a-z_]+)"
    rf"(?P<strikes>(?:\s*:\s*(?:{UNSIGNED}%?|costless))*)\s*(?:@\s*(?P<when>{_WHEN}(?:\.\.{_WHEN}(?::{_WHEN})?)?))?\s*",
    re.IGNORECASE | re.ASCII,
)


class Term(NamedTuple):
    weight: float
    kind: str
    strikes: tuple[Level, ...]
    when: str = ""
    """Its own date or range of dates, as typed."""
    dates: tuple[When, ...] = ()


def read_sum(text: str) -> list[Term]:
    """Read a sum. A term may leave its strikes out."""
    terms: list[Term] = []
    rest = text.replace("−", "-")
    while rest or not terms:
        match = _TERM.match(rest)
        if match is None or (terms and not match["sign"]):
            raise ValueError(f"must be a claim or a sum such as 'stock + put:90 - 2*call:120', but has {rest!r}")
        kind = read_word(match["kind"], *STRIKES)
        strikes = tuple(read_level(strike.strip()) for strike in match["strikes"].split(":")[1:])
        if strikes and len(strikes) != len(STRIKES[kind]):
            takes = ("no strike", "one strike", "two strikes")[len(STRIKES[kind])]
            raise ValueError(f"has {match[0].strip()!r}, but {kind} takes {takes}")
        weight, when = read_number(match["sign"] + (match["factor"] or "1")), match["when"] or ""
        terms.append(Term(weight, kind, strikes, when, tuple(read_schedule(when)) if when else ()))
        rest = rest[match.end() :]
    return terms


def spelled(parts: Sequence[Term]) -> str:
    """The sum as `read_sum` reads it."""
    text = ""
    for weight, kind, strikes, when, _ in parts:
        factor = "" if abs(weight) == 1 else f"{abs(weight):.12g}*"
        text += f" {'-' if weight < 0 else '+'} {factor}{':'.join([kind, *map(str, strikes)])}{when and '@' + when}"
    return text[3:] if text[1] == "+" else "-" + text[3:]
