"""What else a file calls an instrument: above its column, beside its rows, or in a legend."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

from lambertprice._io.choice import Pick
from lambertprice._io.fields import TICKERS
from lambertprice._io.sheet import Cell, key_of, text_of

# "Symbol: MC", "NYSE:ACME", "Acme Corp (ACME)" and "ACME US Equity" each hold a shorter name.
_BETWEEN_NAMES = re.compile(r"[:()\[\]]| - | (?:[A-Z]{2} )?(?:Equity|Index|Comdty|Curncy)$")
_FOOTER = 200  # rows below the prices in which a legend is sought


def other_names(picks: list[Pick]) -> list[list[str]]:
    """The other names of each. An instrument that is alone goes by anything that is said around it."""
    tables = defaultdict(list)
    for pick in picks:
        tables[id(pick.table)].append(pick)
    names: dict[int, list[str]] = {}
    for own in tables.values():
        legend, rest = _legend(own)
        for pick in own:
            texts = list(map(text_of, [*legend[pick.name], *_labels(pick, rest, alone=len(picks) == 1)]))
            parts = [part.strip() for text in texts for part in _BETWEEN_NAMES.split(text)]
            names[id(pick)] = texts + [part for part in parts if part]
    return [names[id(pick)] for pick in picks]


def _legend(own: list[Pick]) -> tuple[dict[str, list[Cell]], list[tuple[Cell, ...]]]:
    """What is said in rows that start with an instrument's name, by that name; and the other rows above the prices."""
    table = own[0].table
    first, last = table.rows[0], table.rows[-1]
    names = {pick.name for pick in own if pick.column.at}  # In its own column, a name is a header.
    legend: dict[str, list[Cell]] = defaultdict(list)
    rest = []
    for row in (*range(first), *range(last + 1, len(table.sheet.rows))[:_FOOTER]):
        if not (cells := table.sheet.rows[row]):
            continue
        name, *said = re.split(r": | = | - ", text_of(cells[0]), maxsplit=1)
        if name in names and names.isdisjoint(cells[1:]) and (said or not table.beside):
            legend[name] += [*said, *cells[1:]]
        elif row < first:
            rest.append(cells)
    return legend, rest


def _labels(pick: Pick, above: list[tuple[Cell, ...]], alone: bool) -> Iterator[Cell]:
    table, instrument = pick.table, pick.column.instrument
    places = [column.at for column in table.columns if column.instrument == instrument] if instrument else []
    places += [pick.column.at, *[table.date] * table.beside]
    for cells in above:
        yield from cells if alone else (cells[at] for at in places if at < len(cells))
    for column in table.columns if alone or pick.ticker is not None else ():
        if column.field is None or key_of(column.title) in TICKERS[1]:
            labels = {cell for cell in table.sheet.column(column.at, pick.rows) if cell != ""}
            yield from labels if len(labels) <= (1 if column.numeric else 3) else ()
