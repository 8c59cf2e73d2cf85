"""What the table of fields says of one input."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from lambertprice._terms.values import Unit

POSITIONS = "price simulate backtest rank"
"""The commands that take a position."""
ON_A_DATE = "price simulate rank"
"""Those of them that value it on one date."""


class Headers(NamedTuple):
    """What a book may call a field's column, beside the field's own name. Each is a list separated by spaces."""

    usual: str = ""
    """A header that nearly matches one of these is taken for a slip."""
    others: str = ""
    """These count where no usual header gives the field."""
    vague: str = ""
    """These count only if the cells below them fit."""
    hints: str = ""
    """These mean different things to different people, so they are pointed out but not read."""
    mentions: str = ""
    """A header with one of these words speaks of the field: no default passes in silence, and a refusal names it."""


class Field(NamedTuple):
    """One input: as a flag, as an entry of a saved case, and as a column of a book."""

    name: str
    """The argument's name in the library, where it has one."""
    unit: Unit
    """How its text is read, and the range that is allowed."""
    help: str
    commands: str = ""
    """Those that take it as a flag, separated by spaces. By default, those of its section."""
    many: bool = False
    swept: bool = False
    """Whether a backtest takes several values, and tries each."""
    negatable: bool = False
    alias: str = ""
    needs: str = ""
    """Completes "it applies only ..." when the flag is given in vain."""
    usual: float = math.inf
    """A bare number beyond this is more likely a percentage without its sign, or days in place of years."""
    label: str = ""
    """What a report calls it, if not by its name."""
    headers: Headers | None = None
    """None if books have no such column."""
    of_market: bool = False
    """Whether it goes as it is to the `Market` field of its name, which is 0 without it."""
    is_input: bool = True
    """False if it changes no figure, and so is not saved with a case."""
    daily: bool = False
    """Whether it is a fact of the valuation date, which a later date outdates."""
    sets_aside: tuple[str, ...] = ()
    """The entries of a saved case that the flag replaces, beside its own."""
    but: Mapping[str, Mapping[str, Any]] = {}
    """By command, the attributes that differ there."""
    section: str = ""

    def taken_by(self, command: str) -> Field:
        field = self._replace(**self.but.get(command, {}))
        if field.swept and command == "backtest":
            return field._replace(many=True, help=f"{field.help}; several make a sweep")
        return field


def section(title: str, commands: str, *fields: Field, **shared: Any) -> list[Field]:
    """Fields that stand under one title in the help. ``commands`` and ``shared`` are for those that do not say."""
    shared |= {"commands": commands, "section": title}
    defaults = Field._field_defaults
    return [
        field._replace(**{name: value for name, value in shared.items() if getattr(field, name) == defaults[name]})
        for field in fields
    ]


def dashed(name: str) -> str:
    return "--" + name.replace("_", "-")
