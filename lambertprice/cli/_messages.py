"""Errors, warnings and notes: each is one plain line on standard error, in the command's own terms."""

from __future__ import annotations

import re
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from lambertprice._base.warnings import LambertPriceWarning
from lambertprice.cli._flags import COMMANDS, dashed

_NAMES = "|".join(sorted({name for command in COMMANDS.values() for name in command.flags}))
_REWORDINGS = (
    (r"\(\w+=, (--[\w-]+)\)", lambda found: f"({found[1]})"),
    (r"drop that row, as prices\[prices > 0\] does", lambda found: "delete that row from the file"),
    (r"\w+=(?:True or False|'\.' or decimal=',')? \((--[^)]*)\)", lambda found: found[1].replace(", ", " or ")),
    (rf"\b({_NAMES})=(True|False)\b", lambda found: dashed(found[1] if found[2] == "True" else f"no_{found[1]}")),
    (rf"""(?<![-\w])({_NAMES})=["']?([\w.-]*\w)["']?""", lambda found: f"{dashed(found[1])} {found[2]}"),
    (rf"(?<![-\w])({_NAMES})=(?=[\s,.]|$)", lambda found: dashed(found[1])),
    (rf"^({_NAMES})(?= must )", lambda found: dashed(found[1])),
    (r"\blmc\(\), or ", lambda found: "--lmc, or "),
    (r"\bprice\(\)", lambda found: "the bid"),
)
_DIRECTION_MARKS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


class Note(LambertPriceWarning):
    """A remark on the flags: nothing is known to be wrong."""


def note(text: str) -> None:
    warnings.warn(text, Note, stacklevel=2)


def plain(text: str) -> str:
    """Text on one line, with nothing in it that a terminal would obey."""
    if text.isprintable():
        return text
    text = re.sub(r"[\t\n\r\u2028\u2029]+", " ", text)
    return "".join("\ufffd" if c in _DIRECTION_MARKS or unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def _reworded(message: str) -> str:
    """The library speaks of arguments, and the command of flags."""
    for pattern, replacement in _REWORDINGS:
        message = re.sub(pattern, replacement, message)
    return plain(message)


def _described(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, OverflowError):
        return "a number overflowed: see that rates are fractions or carry a % sign, and that --maturity is in years"
    return str(error) or "out of memory"


def complain(error: BaseException) -> None:
    print(f"lambertprice: error: {_reworded(_described(error))}", file=sys.stderr)


@contextmanager
def blaming(flag: str) -> Iterator[None]:
    """Put a flag's name before whatever goes wrong."""
    try:
        yield
    except BrokenPipeError:
        raise
    except (ValueError, OSError, MemoryError, ModuleNotFoundError) as error:
        raise ValueError(f"{flag}: {_described(error)}") from error


@contextmanager
def held_back(category: type[Warning]) -> Iterator[list[str]]:
    """Keep warnings of one kind from the user. Once the block has ended, the list holds their texts."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield texts
    for each in caught:
        if issubclass(each.category, category):
            texts.append(str(each.message))
        else:
            warnings.warn(each.message, stacklevel=1)


class Messages:
    """Gathers the warnings and notes of a run, each once."""

    def __enter__(self) -> Self:
        self._catcher = warnings.catch_warnings(record=True, action="always")
        self._caught = self._catcher.__enter__()
        for for_programmers in (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning):
            warnings.simplefilter("ignore", for_programmers)
        return self

    def __exit__(self, *_: object) -> None:
        self._catcher.__exit__(None, None, None)

    def _texts(self, notes: bool) -> list[str]:
        chosen = (each for each in self._caught if (each.category is Note) == notes)
        return list(dict.fromkeys(_reworded(str(each.message)) for each in chosen))

    @property
    def warnings(self) -> list[str]:
        return self._texts(notes=False)

    @property
    def notes(self) -> list[str]:
        return self._texts(notes=True)

    def lines(self) -> list[str]:
        return [f"warning: {text}" for text in self.warnings] + [f"note: {text}" for text in self.notes]

    def show(self) -> None:
        for line in self.lines():
            print(line, file=sys.stderr)
