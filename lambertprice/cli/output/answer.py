"""What a command found, and its two printed forms: tables and JSON."""

from __future__ import annotations

import dataclasses
import datetime
import json
import math
import textwrap
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.text import inert
from lambertprice._io.cases import Result
from lambertprice.cli.output.messages import Messages

if TYPE_CHECKING:
    from lambertprice.cli.output.reports.outline import Outline

_WIDTH = 100


class Table(NamedTuple):
    header: Sequence[str]
    """Its first cell is the table's title."""
    rows: Sequence[Sequence[str]]
    align: str = ""
    """An "l" or an "r" for each column. By default the first goes left and the others right."""

    @property
    def sides(self) -> str:
        return self.align or "l" + "r" * (len(self.header) - 1)


Block: TypeAlias = "Table | str"


@dataclass
class Answer:
    title: str
    data: dict[str, Any]
    """What --json prints."""
    results: list[Block]
    inputs: list[Block] = field(default_factory=list)
    outline: Callable[[], Outline] | None = None
    """Makes what --report shows. It is called only then, since it loads matplotlib and prices other cases."""
    valuation_date: datetime.date | None = None
    lead: str = ""
    """Sentences that give the result and what to do. They are printed first, and the inputs then come last."""
    brief: list[Block] | None = None
    """What follows the lead unless details are asked for, in place of all the results and inputs."""
    result: Result = field(default_factory=Result)
    """What a saved case keeps of it."""


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _drawn(block: Block) -> str:
    if isinstance(block, str):
        return textwrap.fill(inert(block), _WIDTH, break_long_words=False, break_on_hyphens=False)
    rows = [list(map(inert, row)) for row in (block.header, *(["  " + row[0], *row[1:]] for row in block.rows))]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(text: str, width: int, side: str) -> str:
        gap = " " * (width - _width(text))
        return text + gap if side == "l" else gap + text

    return "\n".join("  ".join(map(padded, row, widths, block.sides)).rstrip() for row in rows)


def as_text(answer: Answer, written: Sequence[str], details: bool) -> str:
    inputs = [answer.title, *answer.inputs]
    blocks = [answer.lead, *answer.results, *inputs] if answer.lead else [*inputs, *answer.results]
    if answer.brief is not None and not details:
        blocks = [answer.lead, *answer.brief]
    blocks.append(f"Wrote {' and '.join(written)}" if written else "")
    return "\n\n".join(_drawn(block) for block in blocks if block)


def _strict(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None if math.isnan(value) else str(float(value))
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return _strict(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return {each.name: _strict(getattr(value, each.name)) for each in dataclasses.fields(value)}


def as_json(answer: Answer, messages: Messages) -> str:
    data = answer.data | {"warnings": messages.warnings, "notes": messages.notes}
    return json.dumps(_strict(data), indent=2, allow_nan=False)
