"""The report of ``lambertprice price --book``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._html.page import Page, Row
from lambertprice._io.sheet import Percent, text_of
from lambertprice._terms.ageing import date_of
from lambertprice._terms.contract import Tranche
from lambertprice._valuing.exhibits import Pricer
from lambertprice.cli.formats import figure, money
from lambertprice.cli.output.answer import Block, Table
from lambertprice.cli.output.book import PricedBook, shortened
from lambertprice.cli.output.book_roll import BookRoll
from lambertprice.cli.output.charts import bar_chart, bridge_chart
from lambertprice.cli.output.reports import words
from lambertprice.cli.output.reports.formulas import Topic, add_formulas, add_usual_models, topics_of
from lambertprice.cli.output.reports.outline import Outline
from lambertprice.cli.output.reports.parts import add_blocks, add_grid, chart, doubts_noted
from lambertprice.cli.output.reports.sensitivity import BUDGET
from lambertprice.cli.output.reports.words import amounts

MOST_ROWS = 500
_MOST_BARS, _MOST_LABELS, _MOST_COLUMNS, _LONGEST_CELL = 20, 2, 7, 60
_TITLES = {"discount": "this holder", "power utility": "with power utility", "hedge": "hedge (negative is short)"}
_CAVEAT = (
    "Each figure is a value to that position's holder, and not a fair value. It depends on the holder's risk aversion "
    "and on the size of the position. It is no estimate of what a buyer would pay, nor a measurement under an "
    "accounting or tax standard."
)


@dataclass(frozen=True)
class BookReport:
    valued: PricedBook
    roll: BookRoll | None

    def outline(self) -> Outline:
        valued, positions = self.valued, self.valued.positions
        book, total = positions.book, valued.totals["all"]
        jumps = any(np.any(positions.market.get(name, 0)) for name in ("jump_rate", "default_rate"))
        limits = [valued.limits(), *[words.CONTINUOUS] * (not jumps)]
        limits += [words.FREE_HEDGE] * bool(positions.switches["hedging"].any())
        return Outline(
            f"Values to the holders: {book.source}",
            f"As of {words.long_date(book.valuation_date)}" if book.valuation_date else "",
            " ".join([valued.sentence(), *([self.roll.sentence()] if self.roll else ())]),
            _CAVEAT,
            [
                ("Positions", f"{total['positions']:,}"),
                ("Sum of the values", valued.amount(total["price"])),
                ("Sum of the charges for risk", valued.amount(total["risk_charge"])),
            ],
            self._add_findings,
            self._add_method,
            [*limits, words.FIXED_AVERSION, words.NO_TAXES],
            self._add_cells,
            is_signed=True,
        )

    def _span(self, schedule: list[Tranche]) -> str:
        """Its one date, or its first and its last. Without a valuation date, lengths of time stand for them."""
        today = self.valued.positions.book.valuation_date
        ahead = sorted((each for each in schedule if each.years), key=lambda each: each.years)
        days = (date_of(each, today) if today else None for each in ahead)
        texts = [f"{day.day} {day:%b %Y}" if day else words.term(x.years) for day, x in zip(days, ahead, strict=True)]
        return " to ".join(dict.fromkeys(texts[:1] + texts[-1:])) or "now"

    def _add_findings(self, page: Page) -> None:
        valued, results, positions = self.valued, self.valued.results, self.valued.positions
        rows, book = valued.rows[:MOST_ROWS], positions.book
        each = results["price_per_unit"][rows]
        page.heading("The positions")
        if len(valued.rows) > MOST_ROWS:
            page.paragraph(f"These are the first {MOST_ROWS} of {len(valued.rows):,}. The sums are of them all.")
        dates = (
            [x for row in valued.members.get(first, [first]) for x in book.schedule("maturity", row)] for first in rows
        )
        columns = {"held": valued.names(rows), "until": list(map(self._span, dates))}
        columns["units"] = [figure(x, 9) for x in positions.quantities[rows]]
        columns |= valued.amounts(rows, risk_charge="charge for risk", price="value to the holder")
        columns["per unit"] = list(map(money(*each, digits=4), np.where(np.isfinite(each), each, np.nan)))
        columns |= valued.amounts(rows, hedge="hedge") if positions.switches["hedging"].any() else {}
        add_blocks(page, [valued.table("Line", rows, columns, texts=2, labels=_MOST_LABELS)], _TITLES)
        header, (*sums, total), _ = valued.sums_table(MOST_ROWS)
        page.table(header, [*sums, Row(total, "strong")], align="lrrrr")
        page.paragraph(valued.how_priced())
        if self.roll:
            self._add_roll(page, self.roll)
        sections: dict[str, Sequence[Block]] = {
            "What each row adds": valued.added_blocks(rows, "Line", _MOST_LABELS),
            "Discounts for lack of marketability": valued.discounts_table(rows, "Line", _MOST_LABELS),
            "Options": self._options_table(rows),
            "Offers": valued.sales_table(rows, "Line", _MOST_LABELS),
        }
        for title, blocks in sections.items():
            if blocks:
                page.heading(title)
                add_blocks(page, blocks, _TITLES)
        if (finite := np.isfinite(results["price"])).any():
            self._add_sensitivity(page, finite)
            largest = np.flatnonzero(finite)[np.argsort(-results["risk_charge"][finite], kind="stable")[:_MOST_BARS]]
            labels = valued.table("", largest, {"": valued.names(largest)}, texts=1).rows
            names = [f"{', '.join(filter(None, rest))} ({line})" for line, *rest in labels]
            charges = results["risk_charge"][largest]
            bar_chart(page, names, charges, "Charge for risk that is not hedged", "The largest charges for risk.")

    def _options_table(self, rows: Any) -> list[Table]:
        valued, book = self.valued, self.valued.positions.book
        if not (rows := valued.having("issuer_cost", rows)).size:
            return []
        blocks = (
            [x for row in valued.members.get(first, [first]) for x in book.schedule("vesting", row)] for first in rows
        )
        columns = {"vesting": [self._span(each).replace("now", "vested") for each in blocks]}
        columns |= valued.amounts(rows, issuer_cost="cost to the issuer")
        columns["expected life, years"] = [f"{x:.1f}" for x in valued.results["expected_life"][rows]]
        return [valued.table("Line", rows, columns, texts=1, labels=_MOST_LABELS)]

    def _add_roll(self, page: Page, roll: BookRoll) -> None:
        page.heading(f"Since {words.long_date(roll.since)}" if roll.since else "What has gone")
        add_blocks(page, roll.blocks(MOST_ROWS, for_clients=True) or [roll.sentence()])
        if roll.last is not None and roll.steps:
            with chart(page, "From the last value to this one.", height=1.2 + 0.3 * len(roll.steps)) as ax:
                bridge_chart(ax, roll.last, {step.capitalize(): change for step, change in roll.steps.items()}, 1)

    def _add_sensitivity(self, page: Page, finite: Any) -> None:
        valued = self.valued
        parts = (Pricer(valued.method), finite & ~valued.stand_ins), (Pricer("mean_variance"), valued.stand_ins)
        batches = [(pricer, batch) for pricer, rows in parts for batch in valued.positions.batches(rows)]
        effort = sum(len(batch.rows) * pricer.effort(*batch.arguments[:2]) for pricer, batch in batches)
        page.heading("Sensitivity")
        if effort > BUDGET:
            page.paragraph("The book is slow to price, so it was not priced again at other risk aversions.")
            return
        multiples = words.AVERSIONS if 4 * effort <= BUDGET else (0.5, 1, 2)
        arguments = [(pricer, *batch.arguments) for pricer, batch in batches]
        with doubts_noted(page):
            sums = [
                valued.totals["all"]["price"]
                if k == 1
                else sum(
                    pricer.bids(claim, market, k * aversion).sum() for pricer, claim, market, aversion in arguments
                )
                for k in multiples
            ]
            header = ["Every risk aversion times", *(f"{k:g}" for k in multiples)]
            add_grid(page, "", header, [("Sum of the values", map(amounts(*sums), sums))], (0, multiples.index(1)))

    def _add_cells(self, page: Page) -> None:
        """The columns that were read, a few to a table so that each fits across a page."""
        book = self.valued.positions.book
        roles = {at: " and ".join(names) for at, names in book.sources.items()}
        roles |= {at: book.role(name) for name, at in book.columns.items()}
        places, rows = sorted(roles), range(min(len(book), MOST_ROWS))

        def cell(row: int, at: int) -> str:
            value = book.typed[row][at]
            text = f"{100 * value:.12g}%" if isinstance(value, Percent) else text_of(value).removesuffix(" 00:00:00")
            return shortened(text, _LONGEST_CELL)

        page.heading("The book, as typed" + f": its first {MOST_ROWS} rows" * (len(book) > MOST_ROWS), 3)
        for part in np.array_split(places, -(-len(places) // _MOST_COLUMNS)) if places else ():
            body: list[Row | list[str]] = [Row(["read as", *(roles[at].replace("_", " ") for at in part)], "muted")]
            body += [[str(book.lines[row]), *(cell(row, at) for at in part)] for row in rows]
            page.table(["Line", *(shortened(book.title(at)) for at in part)], body, align="l" * (1 + len(part)))

    def _add_method(self, page: Page) -> None:
        valued, positions = self.valued, self.valued.positions
        topics: set[Topic] = {"power_utility"} if "discount_power_utility" in valued.results else set()
        for _, rows, (claim, market, _), _ in positions.batches():
            for may_hedge in np.unique(positions.switches["hedging"][rows]):
                topics |= topics_of(claim, market, valued.method, may_hedge)
        add_formulas(page, topics | {"mean_variance"} if valued.stand_ins.any() else topics)
        if "discount_chaffe" in valued.results:
            add_usual_models(page)
