"""Claims by name, and sums of them such as ``stock@2y + put:90@1y - 2*call:120%``.

An employee's terms are ``units@1y..4y:1y``, which are lost on leaving, and ``grant:55@8y vesting 0,1y..3y:1y``.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from lambertprice._terms.kinds import STRIKES
from lambertprice._terms.tenors import When, read_schedule
from lambertprice._terms.values import UNSIGNED, Level, read_amount, read_level, read_word

_WHEN = r"(?:\d{4}-\d\d?-\d\d?|\d*\.?\d+(?:e[-+]?\d+)?[a-z]*)"
_DATES = rf"{_WHEN}(?:\.\.{_WHEN}(?::{_WHEN})?)?"
_TERM = re.compile(
    rf"\s*(?P<sign>[-+]?)\s*(?:(?P<factor>{UNSIGNED}(?:[km](?=\s*\*))?)\s*\*?\s*)?(?P<kind>(?:digital-|call-(?=spread))?[a-z_]+)"
    rf"(?P<strikes>(?:\s*:\s*(?:{UNSIGNED}%?|costless))*)\s*(?:@\s*(?P<when>{_DATES}))?\s*"
    rf"(?:vesting\s+(?P<vesting>{_DATES}(?:\s*,\s*{_DATES})*)\s*)?",
    re.IGNORECASE | re.ASCII,
)
ROLES = {"units": "stock", "grant": "call"}
"""An employee's terms, and the kind of claim that each is."""


class Term(NamedTuple):
    weight: float
    kind: str
    strikes: tuple[Level, ...]
    when: str = ""
    """Its own date or range of dates, as typed."""
    dates: tuple[When, ...] = ()
    role: str = ""
    """One of ROLES, or nothing."""
    vesting: str = ""
    """A grant's dates and ranges, as typed. Without them it has vested."""

    @property
    def vests(self) -> list[When]:
        return [when for text in self.vesting.split(",") if text for when in read_schedule(text)]


def read_sum(text: str) -> list[Term]:
    """Read a sum. A term may leave its strikes out."""
    terms: list[Term] = []
    rest = text.replace("−", "-")
    while rest or not terms:
        match = _TERM.match(rest)
        if match is None or (terms and not match["sign"]):
            raise ValueError(f"must be a claim or a sum such as 'stock + put:90 - 2*call:120', but has {rest!r}")
        name = read_word("stock" if match["kind"].lower() == "shares" else match["kind"], *STRIKES, *ROLES)
        kind, role, vesting = ROLES.get(name, name), name * (name in ROLES), "".join((match["vesting"] or "").split())
        if vesting and role != "grant":
            raise ValueError(f"has {match[0].strip()!r}, but only a grant vests so: units vest on their own dates")
        strikes = tuple(read_level(strike.strip()) for strike in match["strikes"].split(":")[1:])
        if strikes and len(strikes) != len(STRIKES[kind]):
            takes = ("no strike", "one strike", "two strikes")[len(STRIKES[kind])]
            raise ValueError(f"has {match[0].strip()!r}, but {name} takes {takes}")
        weight, when = read_amount(match["sign"] + (match["factor"] or "1")), match["when"] or ""
        terms.append(Term(weight, kind, strikes, when, tuple(read_schedule(when)) if when else (), role, vesting))
        _ = terms[-1].vests  # a fault in them is one of the sum
        rest = rest[match.end() :]
    return terms


def spelled(parts: Sequence[Term]) -> str:
    """The sum as `read_sum` reads it."""
    text = ""
    for weight, kind, strikes, when, _, role, vesting in parts:
        factor = "" if abs(weight) == 1 else f"{abs(weight):.12g}*"
        text += f" {'-' if weight < 0 else '+'} {factor}{':'.join([role or kind, *map(str, strikes)])}"
        text += f"{when and '@' + when}{vesting and ' vesting ' + vesting}"
    return text[3:] if text[1] == "+" else "-" + text[3:]
