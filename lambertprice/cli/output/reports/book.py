"""The report of ``lambertprice price --book``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._html.page import Page, Row
from lambertprice._io.sheet import listed, text_of
from lambertprice._model.position import PriceMethod
from lambertprice._valuing.book import Positions
from lambertprice._valuing.discounts import USUAL_MODELS
from lambertprice._valuing.exhibits import Pricer
from lambertprice.cli.formats import counted, figure, money, percent
from lambertprice.cli.output import book as tables
from lambertprice.cli.output.charts import bar_chart
from lambertprice.cli.output.reports import words
from lambertprice.cli.output.reports.formulas import Topic, add_formulas, add_usual_models, topics_of
from lambertprice.cli.output.reports.outline import Outline
from lambertprice.cli.output.reports.parts import add_blocks, add_grid, doubts_noted
from lambertprice.cli.output.reports.sensitivity import BUDGET
from lambertprice.cli.output.reports.words import amounts

MOST_ROWS = 500
_MOST_BARS, _MOST_LABELS, _MOST_COLUMNS, _LONGEST_CELL = 20, 2, 8, 60
_CAVEAT = (
    "Each figure is a value to that position's holder, and not a fair value. It depends on the holder's risk aversion "
    "and on the size of the position. It is no estimate of what a buyer would pay, nor a measurement under an "
    "accounting or tax standard."
)


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 1] + "…"


@dataclass(frozen=True)
class PricedBook:
    positions: Positions
    results: dict[str, Array]
    method: PriceMethod
    totals: dict[str, dict[str, Any]]

    def outline(self) -> Outline:
        book, total = self.positions.book, self.totals["all"]
        written = amounts(*(total[name] for name in tables.TOTALS))
        finite = total["positions"] - total["unbounded"]
        subject = f"The values of the {finite:,} positions to their holders add up to"
        conclusion = (
            f"{subject if finite != 1 else 'The value of the position to its holder is'} {written(total['price'])}, "
            f"after a charge of {written(total['risk_charge'])} for risk that is not hedged."
        )
        if total["unbounded"]:
            left_out = f" That leaves out {counted(total['unbounded'], 'position')} whose loss has no bound."
            conclusion = conclusion + left_out if finite else "No position has a finite value: no loss has a bound."
        hedges = [words.FREE_HEDGE] * bool(self.positions.switches["hedging"].any())
        return Outline(
            f"Values to the holders: {book.source}",
            f"As of {words.long_date(book.valuation_date)}" if book.valuation_date else "",
            conclusion,
            _CAVEAT,
            [
                ("Positions", f"{total['positions']:,}"),
                ("Sum of the values", written(total["price"])),
                ("Sum of the charges for risk", written(total["risk_charge"])),
            ],
            self._add_findings,
            self._add_method,
            [tables.limits(self.positions), words.CONTINUOUS, *hedges, words.FIXED_AVERSION, words.NO_TAXES],
            self._add_cells,
            is_signed=True,
        )

    def _names(self, rows: Any) -> tuple[list[str], list[list[str]]]:
        """Headers, and for each position its lines and the first of its cells that give no input."""
        book, groups = self.positions.book, {group[0]: group for group in self.positions.groups}
        labels = book.unread[:_MOST_LABELS]
        names = [
            [
                listed(book.lines[groups.get(row, [row])].tolist(), 3),
                *(_short(text_of(book.rows[row][at])) for at in labels),
            ]
            for row in rows
        ]
        return ["Line", *(_short(book.title(at)) for at in labels)], names

    def _add_table(self, page: Page, rows: Any, columns: dict[str, list[str]], texts: int = 0) -> None:
        """The first ``texts`` columns are words, and the others numbers."""
        header, names = self._names(rows)
        body = [[*name, *cells] for name, *cells in zip(names, *columns.values(), strict=True)]
        page.table([*header, *columns], body, align="l" * (len(header) + texts) + "r" * (len(columns) - texts))

    def _having(self, name: str, rows: Any) -> Any:
        return rows[~np.isnan(self.results[name][rows])] if name in self.results else rows[:0]

    def _add_findings(self, page: Page) -> None:
        results, every = self.results, tables.leading_rows(self.positions)
        rows = every[:MOST_ROWS]
        written, each = amounts(*results["price"][rows]), results["price_per_unit"][rows]
        page.heading("The positions")
        page.paragraph(
            f"Every position is listed. This page lists up to {MOST_ROWS}."
            if len(every) <= MOST_ROWS
            else f"These are the first {MOST_ROWS} of {len(every):,}: --out writes them all. The sums are of them all."
        )
        columns = {
            "claim": [words.claim_name(kind) for kind in self.positions.kinds[rows]],
            "units": [figure(x, 9) for x in self.positions.quantities[rows]],
            "charge for risk": list(map(written, results["risk_charge"][rows])),
            "value to the holder": list(map(written, results["price"][rows])),
            "per unit": list(map(money(*each, digits=4), np.where(np.isfinite(each), each, np.nan))),
            "hedge (negative is short)": list(map(written, results["hedge"][rows])),
        }
        self._add_table(page, rows, columns, texts=1)
        self._add_sums(page)
        if len(stocks := self._having("discount", rows)):
            page.heading("Discounts for lack of marketability")
            titles = {"discount": "this holder", "discount_power_utility": "with power utility"}
            titles |= {f"discount_{name}": name.capitalize() for name in USUAL_MODELS}
            columns = {"at the spot price": list(map(written, results["marketable_value"][stocks]))}
            columns |= {title: list(map(percent, results[x][stocks])) for x, title in titles.items() if x in results}
            self._add_table(page, stocks, columns)
        if len(grants := self._having("issuer_cost", rows)):
            page.heading("Options with early exercise")
            columns = {
                "value to the holder": list(map(written, results["price"][grants])),
                "cost to the issuer": list(map(written, results["issuer_cost"][grants])),
                "expected life, years": [f"{x:.2f}" for x in results["expected_life"][grants]],
            }
            self._add_table(page, grants, columns)
        if (finite := np.isfinite(results["price"])).any():
            self._add_sensitivity(page, finite)
            largest = np.flatnonzero(finite)[np.argsort(-results["risk_charge"][finite], kind="stable")[:_MOST_BARS]]
            names = [", ".join([f"Line {line}", *labels]) for line, *labels in self._names(largest)[1]]
            charges = results["risk_charge"][largest]
            bar_chart(page, names, charges, "Charge for risk that is not hedged", "The largest charges for risk.")

    def _add_sums(self, page: Page) -> None:
        written = amounts(*(self.totals["all"][name] for name in tables.TOTALS))
        rows = [
            Row(
                [words.claim_name(kind), f"{x['positions']:,}", *(written(x[name]) for name in tables.TOTALS)],
                "strong" if kind == "all" else "",
            )
            for kind, x in self.totals.items()
        ]
        header = ["Sums", "positions", "before any charge", "charge for risk", "value to the holders"]
        page.table(header, rows, align="lrrrr")
        add_blocks(page, tables.totals_blocks(self.positions, self.totals)[1:])

    def _add_sensitivity(self, page: Page, finite: Any) -> None:
        pricer, batches = Pricer(self.method), list(self.positions.by_kind(finite))
        effort = sum(len(batch.rows) * pricer.effort(*batch.arguments[:2]) for batch in batches)
        page.heading("Sensitivity")
        if effort > BUDGET:
            page.paragraph("The book is slow to price, so it was not priced again at other risk aversions.")
            return
        multiples = words.AVERSIONS if 4 * effort <= BUDGET else (0.5, 1, 2)
        with doubts_noted(page):
            sums = [
                self.totals["all"]["price"]
                if k == 1
                else sum(pricer.bids(claim, market, k * aversion).sum() for _, _, (claim, market, aversion) in batches)
                for k in multiples
            ]
            header = ["Every risk aversion times", *(f"{k:g}" for k in multiples)]
            add_grid(page, "", header, [("Sum of the values", map(amounts(*sums), sums))], (0, multiples.index(1)))

    def _add_cells(self, page: Page) -> None:
        """The columns that were read, a few to a table so that each fits across a page."""
        book = self.positions.book
        places, rows = sorted(book.columns.values()), range(min(len(book), MOST_ROWS))
        roles = {at: book.role(name) for name, at in book.columns.items()}
        page.heading("The book, as typed" + f": its first {MOST_ROWS} rows" * (len(book) > MOST_ROWS), 3)
        for part in np.array_split(places, -(-len(places) // _MOST_COLUMNS)) if places else ():
            body: list[Row | list[str]] = [Row(["read as", *(roles[at].replace("_", " ") for at in part)], "muted")]
            body += [[str(book.lines[row]), *(_short(text_of(book.rows[row][at])) for at in part)] for row in rows]
            page.table(["Line", *(_short(book.title(at)) for at in part)], body, align="l" * (1 + len(part)))

    def _add_method(self, page: Page) -> None:
        topics: set[Topic] = {"power_utility"} if "discount_power_utility" in self.results else set()
        for _, rows, (claim, market, _) in self.positions.by_kind():
            for may_hedge in np.unique(self.positions.switches["hedging"][rows]):
                topics |= topics_of(claim, market, self.method, may_hedge)
        add_formulas(page, topics)
        if "discount" in self.results:
            add_usual_models(page)
