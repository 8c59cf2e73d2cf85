"""Errors, warnings and notes: each is one plain line on standard error, in the command's own terms."""

from __future__ import annotations

import re
import sys
import warnings
from typing import Self

from lambertprice.cli.formats import plain
from lambertprice.cli.notes import Note, described
from lambertprice.cli.parsing.flags import COMMANDS, dashed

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


def _reworded(message: str) -> str:
    """The library speaks of arguments, and the command of flags."""
    for pattern, replacement in _REWORDINGS:
        message = re.sub(pattern, replacement, message)
    return plain(message)


def complain(error: BaseException) -> None:
    print(f"lambertprice: error: {_reworded(described(error))}", file=sys.stderr)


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
