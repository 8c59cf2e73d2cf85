"""The cash to hold in each traded asset."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lambertprice.cli.formats import money
from lambertprice.cli.inputs.position import Position
from lambertprice.cli.output.answer import Table
from lambertprice.cli.output.reports.parts import add_blocks
from lambertprice.cli.output.reports.words import amount
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

if TYPE_CHECKING:
    from lambertprice._html.page import Page

KEYS = ()


def read(options: Options, position: Position) -> Maker | None:
    return _section if position.hedges else None


def _section(priced: Priced) -> Section:
    table = _table(priced)
    net = float(np.sum(priced.quote.holding.hedge if priced.is_optimal else priced.quote.min_variance_hedge))
    label = f"Hedge{', net' * (len(priced.position.hedges) > 1)}: {'sell short' if net < 0 else 'buy'}"

    def add_to(page: Page) -> None:
        add_blocks(page, [table])
        if priced.is_optimal:
            page.paragraph("The hedge offsets the position. Speculation is what the holder would hold without it.")

    return Section({}, [table], heading="The hedge", page=add_to, highlights=[(label, amount(abs(net)))])


def _table(priced: Priced) -> Table:
    position, quote = priced.position, priced.quote
    columns = vars(quote.holding) if priced.is_optimal else {"hedge of least variance": quote.min_variance_hedge}
    amounts = np.column_stack([np.ravel(values) for values in columns.values()])
    written = money(*amounts.flat, digits=5, cents=False)
    rows = [[name, *map(written, row)] for name, row in zip(position.hedges, amounts, strict=True)]
    if len(rows) == 1 and position.source.histories is None:
        rows[0][0] = "in the traded asset"
    return Table(["Cash to hold (negative is short)", *columns], rows)
