"""All that is wrong with a book, gathered so that one run reports it, with the words that would settle it."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lambertprice._base.messages import Message
from lambertprice._io.sheet import listed

MOST_LISTED = 100
"""Faults in a refusal, and lines in a fault."""


def columns_flag(*words: str) -> str:
    """The flag as it is typed in a shell."""
    return shlex.join(["--columns", *words])


class Fault(NamedTuple):
    line: int
    """The first that it is about; 0 if it is about the whole book."""
    text: str
    """It follows the file's name and the line."""
    advice: Sequence[str]
    """The words for ``--columns`` that the text suggests first."""


@dataclass
class Faults:
    source: str
    faults: list[Fault] = field(default_factory=list)

    def add(self, line: int, text: str, advice: Sequence[str] = ()) -> None:
        if (fault := Fault(line, text, advice)) not in self.faults:
            self.faults.append(fault)

    def refuse(self, unread: Sequence[str] = ()) -> None:
        """Raise a ValueError if there are any. With several, each is a note of the error."""
        if not self.faults:
            return
        faults = sorted(self.faults, key=lambda fault: fault.line)
        texts = [Message(f"line {x.line}", x.text) if x.line else Message(x.text) for x in faults]
        if len(faults) == 1:
            raise ValueError(f"{self.source}{', ' if faults[0].line else ': '}" + texts[0])
        error = ValueError(f"{self.source} has {len(faults):,} faults, and nothing was priced:")
        for text in texts[:MOST_LISTED]:
            error.add_note(text)
        if closing := " ".join(_closing(faults, unread)):
            error.add_note(closing)
        raise error


def _closing(faults: Sequence[Fault], unread: Sequence[str]) -> Iterable[str]:
    if len(faults) > MOST_LISTED:
        yield f"These are the first {MOST_LISTED}."
    if unread:
        yield f"Not read: {listed(unread, 40)}."
    if advice := dict.fromkeys(word for fault in faults for word in fault.advice):
        yield f"If each first suggestion is right, add {columns_flag(*advice)}"
