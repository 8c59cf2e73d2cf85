"""The rows of a priced book, as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from lambertprice._base.numbers import Array
from lambertprice.cli.formats import figure, money
from lambertprice.cli.inputs.book import Positions
from lambertprice.cli.output.answer import Table

if TYPE_CHECKING:
    pass


def rows_table(title: str, positions: Positions, results: dict[str, Array], rows: Any) -> Table:
    """Some positions, each under the first cell of its row that is no input."""
    book = positions.book
    labels = [at for at in range(len(book.header)) if at not in book.columns.values()][:1]
    written = money(*results["price"][rows])
    body = [
        [
            f"line {book.lines[row]}",
            *(str(book.rows[row][at])[:40] for at in labels),
            str(book.claims[row]),
            figure(positions.terms["quantity"][row], 12),
            *(written(results[name][row]) for name in ("risk_charge", "price", "hedge")),
        ]
        for row in rows
    ]
    header = [title, *(book.header[at][:40] for at in labels), "claim", "quantity", "risk charge", "bid", "hedge"]
    return Table(header, body, "l" * (2 + len(labels)) + "rrrr")
