"""The flags of a run, which know which of them have been used."""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from lambertprice._io.cases import Case, Spans, Typed
from lambertprice._io.contracts import is_rule
from lambertprice._terms.fields import FIELDS, Field
from lambertprice.cli.notes import note
from lambertprice.cli.parsing.flags import COMMANDS, dashed

if TYPE_CHECKING:
    import pandas as pd

_Prices = TypeVar("_Prices", "pd.Series[float]", "pd.DataFrame")
_PATHS = [field for field in FIELDS.values() if field.unit.kind == "path" and field.commands != "paper"]
FILES = tuple(field.name for field in _PATHS if field.is_input)
"""The flags that name files to read."""
OUTPUTS = tuple(field.name for field in _PATHS if not field.is_input and field.name != "case")


def is_path(name: str, text: str) -> bool:
    return name in FILES and not (name == "expiries" and is_rule(text))


def spellings(flag: Field) -> list[str]:
    return [dashed(name) for name in (flag.name, flag.alias, f"no_{flag.name}" if flag.negatable else "") if name]


class Options:
    """The flags that were given. A command reads all that it will use, and `finish` refuses the rest."""

    def __init__(self, command: str) -> None:
        self.command = command
        self.typed: dict[str, list[str]] = {}
        self.given: dict[str, Typed] = {}
        """The inputs of the command line itself, before any case or roll."""
        self.inherited: set[str] = set()
        """The flags that come from a saved case."""
        self.saved: Case | None = None
        """That case."""
        self.pinned: Spans = {}
        """The dates to which it cuts its price files, so that they may grow."""
        self.spans: Spans = {}
        """The dates of the prices that have been read."""
        self.is_cut = False
        """Whether some were left out for the case's sake."""
        self.remarks: list[str] = []
        """Notes on the case that can wait until the run has made its own."""
        self._values: dict[str, Any] = {}
        self._spelt: dict[str, str] = {}
        self._unused: dict[str, None] = {}

    def add(self, name: str, spelling: str, texts: Sequence[str]) -> None:
        """Take in one use of a flag."""
        flag = COMMANDS[self.command].flags[name]
        if name in self and not flag.many:
            earlier = self._spelt[name]
            raise ValueError(
                f"{spelling} is given twice" if spelling == earlier else f"{spelling} contradicts {earlier}"
            )
        try:
            read = [flag.unit.read(text) for text in texts] if flag.unit.read else [spelling == dashed(name)]
        except ValueError as error:
            raise ValueError(f"{spelling} {error}") from None
        if flag.many:  # A range stands for all its values.
            self._values[name] = self.peek(name, []) + [
                x for each in read for x in (each if type(each) is list else [each])
            ]
        else:
            self._values[name] = read[0]
        self.typed[name] = [*self.typed.get(name, []), *texts]
        self._spelt[name], self._unused[name] = spelling, None

    def drop(self, *names: str) -> None:
        for name in names:
            for table in (self.typed, self._values, self._spelt, self._unused):
                table.pop(name, None)

    def put(self, name: str, *texts: str) -> None:
        """Give a flag other values."""
        self.drop(name)
        self.add(name, dashed(name), texts)

    def copy(self) -> Options:
        """The same flags, to be read or changed without a mark on these."""
        twin = copy.copy(self)
        for name in ("typed", "inherited", "spans", "remarks", "_values", "_spelt", "_unused"):
            setattr(twin, name, copy.copy(getattr(self, name)))
        return twin

    def quoted(self, *names: str) -> str:
        """Flags with their values, as they were typed."""
        return ", ".join(" ".join([self.flag(name), *self.typed[name]]) for name in names)

    @property
    def migrated(self) -> frozenset[str]:
        """The flags that a case did not have, and got from its older format."""
        return self.saved.migrated & self.inherited if self.saved else frozenset()

    @property
    def prints_details(self) -> bool:
        return "details" in self or "situation" in self

    @property
    def details(self) -> bool:
        """Whether the full answer is wanted, in some form. If not, what only it holds need not be computed."""
        return self.prints_details or "json" in self or "report" in self

    def as_saved(self, path: str, name: str, prices: _Prices) -> _Prices:
        """One instrument's prices from a file, without those that have been added since the case was saved."""
        if span := self.pinned.get(path, {}).get(name):
            days = prices.index.to_numpy("datetime64[D]")
            kept = (np.datetime64(span[0]) <= days) & (days <= np.datetime64(span[1]))
            if kept.any() and not kept.all():
                prices, self.is_cut = prices[kept], True
        if len(prices):
            self.spans[path] = self.spans.get(path, {}) | {name: (prices.index[0].date(), prices.index[-1].date())}
        return prices

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def peek(self, name: str, default: Any = None) -> Any:
        """A look at a flag that does not count as its use."""
        return self._values.get(name, default)

    @property
    def files(self) -> list[str]:
        return [path for name in FILES if name in self for path in self.listed(name) if is_path(name, path)]

    @property
    def outputs(self) -> list[str]:
        return [self._values[name] for name in OUTPUTS if name in self]

    def listed(self, name: str) -> list[Any]:
        """A look at a flag's values, whether it takes one or several."""
        value = self.peek(name, [])
        return value if isinstance(value, list) else [value]

    def inputs(self, *, unused_too: bool = False) -> dict[str, Typed]:
        """Every input that the run has used, as it was typed."""
        flags = COMMANDS[self.command].flags
        return {
            name: self._values[name] if not texts else texts if flags[name].many and len(texts) > 1 else texts[0]
            for name, texts in self.typed.items()
            if flags[name].is_input and (unused_too or name not in self._unused)
        }

    def flag(self, name: str) -> str:
        """A flag as it was typed."""
        return self._spelt.get(name, dashed(name))

    def get(self, name: str, default: Any = None) -> Any:
        self._unused.pop(name, None)
        return self._values.get(name, default)

    def pick(self, *names: str) -> dict[str, Any]:
        """Those of ``names`` that were given, as keyword arguments."""
        return {name: self.get(name) for name in names if name in self}

    def insist(self, *names: str, why: str = "") -> None:
        """Refuse to go on without these flags."""
        for name in names:
            if name not in self:
                why = why or COMMANDS[self.command].flags[name].help
                if self.saved and "book" in self.saved.inputs and "book" not in self:
                    why += f". The case is of a book, whose rows {self.command} does not read"
                raise ValueError(f"{dashed(name)} is missing: {why}")

    def need(self, name: str, why: str = "") -> Any:
        self.insist(name, why=why)
        return self.get(name)

    def exclude(self, name: str, *others: str) -> None:
        for other in others:
            if name in self and other in self:
                saved = [self.flag(each) for each in (name, other) if each in self.inherited]
                whence = f" (the case has {' and '.join(saved)})" if saved else ""
                raise ValueError(f"give {self.flag(name)} or {self.flag(other)}, not both{whence}")

    def progress(self, long: bool) -> bool:
        return bool(self.get("progress", long and sys.stderr is not None and sys.stderr.isatty()))

    def spare(self, *names: str) -> list[str]:
        """Those of ``names`` that were given and never read. `finish` then lets them pass."""
        return list(self.pick(*(name for name in self._unused if name in names)))

    def finish(self, reason: Callable[[str], str] | None = None) -> None:
        """Refuse a flag that nothing has read. ``reason`` says why, if the flag's own words do not fit.

        An entry of a case gets a note instead, since the flags that override a case can leave it without a use.
        """
        for name in self._unused:
            needs = COMMANDS[self.command].flags[name].needs
            why = f"it applies only {needs}" if needs else "the other flags leave it nothing to do"
            why = reason(name) if reason else why
            if name not in self.inherited:
                raise ValueError(f"{self.flag(name)} would be ignored: {why}")
            if name not in self.migrated:
                note("the case's " * bool(self.saved) + f"{self.flag(name)} is not used: {why}")
