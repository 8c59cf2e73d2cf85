"""Errors, warnings and notes: each is one plain line on standard error, in the command's own terms."""

from __future__ import annotations

import shlex
import sys
import warnings
from contextlib import suppress
from typing import Self

from lambertprice._base.messages import Argument, Message
from lambertprice._base.text import inert
from lambertprice._terms.fields import Field
from lambertprice.cli.notes import Note, described, said
from lambertprice.cli.parsing.flags import COMMANDS, dashed

_CALLS = {
    "rank_hedges()": "the rank command",
    "read_futures()": "--hedge and --expiries",
    "hedge()": "the hedge",
    "lmc()": "--lmc",
    "dmc()": "--dmc",
    "price()": "the bid",
    "exercise()": "--early-exercise",
    "multiple": "--exercise-multiple",
}
"""What stands for a call of the library in the command."""
_ANY_FLAGS = {name: flag for command in COMMANDS.values() for name, flag in command.flags.items()}


def _as_flag(argument: Argument, flag: Field) -> str:
    if flag.unit.read is None:
        switches = (dashed(flag.name if on else f"no_{flag.name}") for on in argument.values or [True])
        return " or ".join(switches) if flag.negatable or all(argument.values) else f"no {dashed(flag.name)}"
    values = (shlex.join(map(str, x if isinstance(x, list | tuple) else [x])) for x in argument.values)
    return f"{dashed(flag.name)} {' or '.join(values)}".rstrip()


def worded(message: Message, command: str) -> str:
    """The library speaks of arguments, and the command of flags. An argument that has no flag keeps its name."""
    own = COMMANDS[command].flags.values() if command in COMMANDS else ()
    flags = {name: flag for flag in own for name in (flag.name, flag.alias)}

    def word(argument: Argument) -> str:
        if argument.name == "size":
            return "--contract-size"
        if argument.name in flags:
            return _as_flag(argument, flags[argument.name])
        if argument.values and argument.name in _ANY_FLAGS:  # advice on another command
            return _as_flag(argument, _ANY_FLAGS[argument.name])
        return _CALLS.get(argument.name, argument)

    return inert(message.worded(word))


def _tell(line: str) -> None:
    """If standard error is closed, there is nobody to tell of that either."""
    with suppress(OSError):
        print(line, file=sys.stderr, flush=True)


def complain(error: BaseException, command: str) -> None:
    _tell(f"lambertprice: error: {worded(described(error), command)}")
    for line in getattr(error, "__notes__", ()):  # A book's faults.
        _tell(f"  {worded(Message(line), command)}")


class Messages:
    """Gathers the warnings and notes of a run, each once."""

    def __init__(self, command: str) -> None:
        self._command = command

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
        return list(dict.fromkeys(worded(said(each), self._command) for each in chosen))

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
            _tell(line)
