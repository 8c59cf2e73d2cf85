"""The table of fields: every input of the command, once. Flags, help, saved cases and books' columns are made from it.

To add an input, add its `Field` to a section of `position`, `market`, `running` or `columns`.
"""

from __future__ import annotations

from lambertprice._terms.fields import columns, market, position, running
from lambertprice._terms.fields.entry import Field, dashed

__all__ = ["COLUMNS", "FIELDS", "Field", "dashed", "flags_of"]

FIELDS = {
    field.name: field
    for field in (
        *position.CLAIM,
        *position.EXERCISE,
        *position.COMPANY,
        *position.HOLDER,
        *market.TODAY,
        *market.MOVES,
        *market.HEDGING,
        *market.FILES,
        *running.BOOK,
        *columns.TERMS,
        *columns.COUNTS,
        *columns.LABELS,
        *running.TRADING,
        *running.COMPUTING,
        *running.PATHS,
        *market.WORLD,
        *running.OUTPUT,
        *running.WORDS,
    )
}
"""By name, in the order of the help."""
COLUMNS = {name: field.headers for name, field in FIELDS.items() if field.headers is not None}
"""The fields that a book may have as columns, with their headers."""


def flags_of(command: str) -> dict[str, Field]:
    return {name: field.taken_by(command) for name, field in FIELDS.items() if command in field.commands.split()}
