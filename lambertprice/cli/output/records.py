"""A data frame's rows, for JSON and for ``--out``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from lambertprice.cli.notes import blaming

if TYPE_CHECKING:
    import pandas as pd


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows in plain values. A missing whole number is None."""
    return [{str(name): value for name, value in row.items()} for row in table.to_dict("records")]


def write_records(path: str, rows: list[dict[str, Any]]) -> None:
    from lambertprice._io.write import write_table

    with blaming("--out"):
        write_table(path, list(rows[0]), [list(row.values()) for row in rows])
