"""``--columns``: the user's own word on what a book's columns and cells are, which beats every guess.

'Award Price=strike'    the column gives that input; a unit may follow, as in 'Term=maturity months'
'Tax rate='             the column is not read
'Type:PSU=RSU'          such cells of the column are read as the other text; 'Type:=above' fills blanks down
'Type:Bond='            the rows with such a cell are left out
"""

from __future__ import annotations

import dataclasses
import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from lambertprice._io.book.words import by_key, meaning_of
from lambertprice._io.sheet import Cell, Sheet, key_of, listed, matches, shown, text_of
from lambertprice._terms.fields import COLUMNS

_OWN_NAMES = by_key({name: name for name in COLUMNS})


@dataclass
class Choices:
    meanings: dict[int, tuple[str, str]] = field(default_factory=dict)
    """By column, its input and its unit. The input is "" for a column that is left out."""
    typed_units: set[str] = field(default_factory=set)
    """The inputs whose unit the user has stated."""
    cells: dict[int, dict[str, str]] = field(default_factory=dict)
    """By column, what is read for each cell. Case does not count."""


def named_titles(words: Sequence[str]) -> set[str]:
    """The keys of all that the words may mean as headers."""
    subjects = (word.rpartition("=")[0] for word in words)
    return {key_of(part) for subject in subjects for part in (subject, subject.partition(":")[0])} - {""}


def read_choices(words: Sequence[str], source: str, titles: Sequence[Cell]) -> Choices:
    """Of two words on the same column or cell, the later counts."""
    choices, header = Choices(), [text_of(title) for title in titles]
    for word in words:
        subject, sign, value = word.rpartition("=")
        if not sign:
            raise ValueError(f"--columns needs a header, = and an input, as in 'Award Price=strike', got {word!r}")
        # A header may hold a colon too.
        cuts = [(subject[: x.start()], subject[x.end() :]) for x in re.finditer(":", subject)]
        cell_rules = [(places, cell) for title, cell in cuts if (places := _places(title, header))]
        if cell_rules and subject.strip() not in header:
            for at in cell_rules[0][0]:
                choices.cells.setdefault(at, {})[text_of(cell_rules[0][1]).casefold()] = value.strip()
        elif places := _places(subject, header):
            if len(places) > 1 and value.strip():
                either = " or ".join(f"'column {at + 1}={value}'" for at in places)
                raise ValueError(f"--columns: {source} has several columns {shown(subject)}: write {either}")
            name, unit = _meaning(word, value)
            choices.typed_units |= {name} if unit else set()
            if key_of(value) in _OWN_NAMES and not unit:
                unit = _unit_in(header[places[0]], name)
            choices.meanings |= dict.fromkeys(places, (name, unit))
        else:
            raise ValueError(f"--columns: {source} has no column {shown(subject)}. It has {listed(header, 60)}")
    return choices


def _places(title: str, header: list[str]) -> list[int]:
    number = re.fullmatch(r"column (\d+)", title.strip().lower())
    return matches(title, header) or ([int(number[1]) - 1] if number and 0 < int(number[1]) <= len(header) else [])


def _meaning(word: str, value: str) -> tuple[str, str]:
    if not value.strip():
        return "", ""
    if not (meaning := meaning_of(value, _OWN_NAMES) or meaning_of(value)):
        close = difflib.get_close_matches(value.strip().lower(), COLUMNS, 1)
        hint = f"did you mean {close[0]}?" if close else f"the inputs are {', '.join(COLUMNS)}"
        raise ValueError(f"--columns {word!r} names no input of a book: {hint}")
    return meaning


def _unit_in(title: str, name: str) -> str:
    """A header's own unit holds, as in "IV (%)" or "Volume (000 gal)"."""
    marks = re.findall(
        r"%|\b(?:000s?|thousands?|millions?|months|days)\b|\$[km]\b", title.lower().replace("kgal", "000")
    )
    return next((meaning[1] for mark in marks if (meaning := meaning_of(f"{name} {mark}", _OWN_NAMES))), "")


def with_cells_replaced(sheet: Sheet, first: int, choices: Choices) -> tuple[Sheet, set[int]]:
    """The sheet as it is to be read from row ``first`` on, and the rows that are to be left out."""
    if not choices.cells:
        return sheet, set()
    rows, left_out = list(sheet.rows), set()
    for row in range(first, len(rows)):
        for at, rules in choices.cells.items():
            if (text := rules.get(text_of(sheet.cell(row, at)).casefold())) == "":
                left_out.add(row)
            elif text is not None:
                cells = [*rows[row], *[""] * (at + 1 - len(rows[row]))]
                above = rows[row - 1][at] if row > first and at < len(rows[row - 1]) else ""
                cells[at] = above if text.lower() == "above" else text
                rows[row] = tuple(cells)
    return dataclasses.replace(sheet, rows=rows), left_out
