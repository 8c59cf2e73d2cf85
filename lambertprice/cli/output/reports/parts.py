"""Tables and charts as a report shows them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from lambertprice._base.warnings import AccuracyWarning
from lambertprice._html.page import Cell, Page
from lambertprice.cli.notes import held_back
from lambertprice.cli.output.answer import Block

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def add_blocks(page: Page, blocks: Iterable[Block], titles: Mapping[str, str] | None = None) -> None:
    """Parts of the printed answer. ``titles`` has other words for some of the tables' headers."""
    for block in filter(None, blocks):
        if isinstance(block, str):
            page.paragraph(block)
        else:
            rows = [[row[0].replace("  ", "\u2003"), *row[1:]] for row in block.rows]
            page.table([(titles or {}).get(x, x) for x in block.header], rows, align=block.sides)


def add_grid(
    page: Page,
    caption: str,
    header: Sequence[str],
    rows: Iterable[tuple[str, Iterable[str]]],
    at: tuple[int, int] | None = None,
) -> None:
    """A table of figures, in which the one ``at`` a row and a column stands out."""
    body = [
        [Cell(label), *(Cell(text, "strong" if (row, column) == at else "") for column, text in enumerate(texts))]
        for row, (label, texts) in enumerate(rows)
    ]
    page.table(header, body, caption=caption, align="l" + "r" * (len(header) - 1))


@contextmanager
def chart(page: Page, caption: str, height: float = 3.3) -> Iterator[Axes]:
    from lambertprice.cli.output.charts import new_canvas  # It loads matplotlib.

    canvas, (ax,) = new_canvas(height=height)
    yield ax
    page.figure(canvas, caption)


@contextmanager
def doubts_noted(page: Page) -> Iterator[None]:
    """Say so beneath an exhibit if the library doubts any of the cases that were tried for it."""
    with held_back(AccuracyWarning) as doubts:
        yield
    if doubts:
        page.paragraph(
            "Some of the cases above lie beyond the range in which the method is known to be accurate. Price such a "
            "case by itself to see the warning.",
            "doubtful",
        )
