"""The cash to hold in each traded asset."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice.cli.formats import money
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.output.answer import Table
from lambertprice.cli.output.reports.parts import add_blocks
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

if TYPE_CHECKING:
    from lambertprice._html.page import Page

KEYS = ()
_MOST_NAMED = 2  # hedges in a sentence


def read(options: Options, position: GivenPosition) -> Maker | None:
    return _section if position.hedges else None


def _section(priced: Priced) -> Section:
    names, quote, table = priced.position.hedges, priced.quote, _table(priced)
    cash = np.ravel(quote.holding.hedge if priced.is_optimal else quote.min_variance_hedge)
    speculates = priced.is_optimal and bool(np.any(quote.holding.speculation))
    label = f"Hedge{', net' * (len(names) > 1)}: {'sell short' if cash.sum() < 0 else 'buy'}"
    plain = table if speculates else Table(table.header[:2], [row[:2] for row in table.rows])

    def add_to(page: Page) -> None:
        add_blocks(page, [plain])
        if speculates:
            page.paragraph("The hedge offsets the position. Speculation is what the holder would hold without it.")

    return Section(
        {},
        [table],
        brief=[plain] if speculates or len(names) > _MOST_NAMED else [],
        sentence=""
        if priced.position.source.curve and not priced.position.claim._events.contingent
        else _advice(priced, cash),
        advises=True,
        heading="The hedge",
        page=add_to,
        highlights=[(label, priced.amount(abs(cash.sum())))],
    )


def _advice(priced: Priced, cash: Array) -> str:
    position = priced.position
    if not np.isfinite(cash).all():
        return ""
    if not cash.any():
        return "It needs no hedge."
    if len(cash) > _MOST_NAMED:
        return f"To hedge it, trade the {len(cash):,} assets as below."
    names = ["the traded asset"] if len(cash) == 1 and not position.source.histories else position.hedges
    trades = (
        f"{'sell short' if each < 0 else 'buy'} {priced.amount(abs(each))} worth of {name}"
        for name, each in zip(names, cash, strict=True)
    )
    return f"To hedge it, {' and '.join(trades)}."


def _table(priced: Priced) -> Table:
    position, quote = priced.position, priced.quote
    columns = vars(quote.holding) if priced.is_optimal else {"hedge of least variance": quote.min_variance_hedge}
    amounts = np.column_stack([np.ravel(values) for values in columns.values()])
    written = money(*amounts.flat, digits=5, cents=False)
    rows = [[name, *map(written, row)] for name, row in zip(position.hedges, amounts, strict=True)]
    if len(rows) == 1 and position.source.histories is None:
        rows[0][0] = "in the traded asset"
    return Table(["Cash to hold (negative is short)", *columns], rows)
