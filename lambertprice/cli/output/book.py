"""A priced book: its opening sentence, its tables and its JSON."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._io.book.payoffs import kind_of
from lambertprice._io.book.table import Book
from lambertprice._io.sheet import listed, text_of
from lambertprice._model.position import PriceMethod
from lambertprice._terms.kinds import STRIKES
from lambertprice._valuing.book.groups import labels_in
from lambertprice._valuing.book.positions import BookPositions
from lambertprice._valuing.book.results import relative_risk_aversions
from lambertprice._valuing.discounts import USUAL_MODELS
from lambertprice.cli.formats import counted, figure, percent
from lambertprice.cli.output.answer import Block, Table
from lambertprice.cli.output.reports import words

TOTALS = {"value_at_zero_risk_aversion": "before any charge", "risk_charge": "charge for risk", "price": "value"}
DISCOUNTS = {"discount": "discount", "discount_power_utility": "power utility"}
DISCOUNTS |= {f"discount_{name}": name.capitalize() for name in USUAL_MODELS}
ADDED = (
    "What a row adds is what the joint value would lose without it. Risks add up, so that is mostly less than its "
    "value alone, and these figures do not sum to the joint value."
)
_KINDS = (*STRIKES, "american_put", "american_call", "mixed")
_SHOWN = 20
_LONGEST_LABEL = 40


def shortened(text: str, most: int = _LONGEST_LABEL) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def name_of(positions: BookPositions, row: int) -> str:
    """What the book calls a row's claim, such as "RSU"; or else its kind in words."""
    book = positions.book
    claim = str(book.claims[row])
    cells = (text_of(book.rows[row][book.columns[name]]) for name in ("award", "claim") if name in book.columns)
    own = [
        cell for cell in cells if len(cell) > 1 and (kind := kind_of(cell)) and kind.claim == claim and not kind.vague
    ]
    typed = text_of(book.typed[row][book.columns["claim"]]) if "claim" in book.columns else ""
    if own:  # What --columns has replaced, as "PSU", is still the award's name.
        return shortened(words.sentence((typed if typed and not kind_of(typed) else own[0]).replace("_", " ")))
    if positions.switches["early_exercise"][row]:
        return "Option" if claim == "call" else "American put"
    return "Stock units" if claim == "stock" and not positions.switches["dividends"][row] else words.claim_name(claim)


def label_columns(book: Book, most: int) -> list[int]:
    """The columns that tell rows apart: the holder and a name, or else the first that give no input."""
    named = [book.labels[name] for name in ("holder", "name", "ticker") if name in book.labels]
    return (named or [at for at in book.unread if not book.holds_numbers(at)][:1])[:most]


@dataclass(frozen=True)
class PricedBook:
    positions: BookPositions
    results: dict[str, Array]
    method: PriceMethod
    currency: str = ""
    exact: dict[str, Array] | None = None
    """If mean-variance stands in for bids of -inf, the results before it did. Files and the JSON keep those."""

    def with_stand_ins(self) -> PricedBook:
        """As one position is answered when no method is asked for."""
        if "mean_variance_price" not in self.results:
            return self
        own, bids = self.results, self.results["mean_variance_price"]
        quantities = np.where(self.positions.quantities == 0, np.nan, self.positions.quantities)
        figures = {"price": bids, "price_per_unit": bids / quantities, "hedge": own["min_variance_hedge"]}
        figures["risk_charge"] = own["value_at_zero_risk_aversion"] - bids
        results = own | {name: np.where(np.isfinite(bids), values, own[name]) for name, values in figures.items()}
        return dataclasses.replace(self, results=results, exact=own)

    @property
    def stand_ins(self) -> Any:
        """For each row, whether its figures are by mean-variance for want of a finite bid."""
        return np.isfinite(self.results["price"]) & ~np.isfinite((self.exact or self.results)["price"])

    @functools.cached_property
    def rows(self) -> Any:
        """Those that carry figures: all but the later rows of groups."""
        return np.flatnonzero(self.positions.leaders == np.arange(len(self.positions)))

    @functools.cached_property
    def members(self) -> dict[int, list[int]]:
        """The rows of each group, by its first."""
        return {group[0]: group for group in self.positions.groups}

    def _sums(self, rows: Any) -> dict[str, Any]:
        finite = rows[np.isfinite(self.results["price"][rows])]
        counts = {"positions": len(rows), "unbounded": len(rows) - len(finite)}
        return counts | {name: self.results[name][finite].sum() for name in TOTALS}

    @functools.cached_property
    def totals(self) -> dict[str, dict[str, Any]]:
        """By kind of claim, and of "all"."""
        kinds = self.positions.kinds[self.rows]
        by_kind = {kind: self.rows[kinds == kind] for kind in _KINDS} | {"all": self.rows}
        return {kind: self._sums(rows) for kind, rows in by_kind.items() if rows.size}

    @functools.cached_property
    def clients(self) -> list[dict[str, Any]] | None:
        """The totals of each holder, in the book's order. None if it names none, or a position has several."""
        book = self.positions.book
        if (at := book.labels.get("holder")) is None:
            return None
        _, firsts, which = np.unique(labels_in(book, at), return_index=True, return_inverse=True)
        if np.any(which != which[self.positions.leaders]):
            return None
        own, finite = which[self.rows], np.isfinite(self.results["price"][self.rows])
        sums = {"positions": np.bincount(own), "unbounded": np.bincount(own, ~finite).astype(int)}
        sums |= {name: np.bincount(own, np.where(finite, self.results[name][self.rows], 0)) for name in TOTALS}
        order = np.argsort(firsts)
        columns = {"client": [text_of(book.rows[row][at]) for row in firsts[order]]}
        columns |= {name: values[order].tolist() for name, values in sums.items()}
        return [dict(zip(columns, each, strict=True)) for each in zip(*columns.values(), strict=True)]

    def amount(self, value: float) -> str:
        return words.in_currency(words.amounts(value, self.totals["all"]["price"])(value), self.currency)

    def sentence(self) -> str:
        total, clients = self.totals["all"], len(self.clients or ())
        finite, value = total["positions"] - total["unbounded"], total["price"]
        text = "No position has a finite value, since no loss has a bound."
        if finite:
            one, whose = finite == 1, "holder" if finite == 1 or clients == 1 else "holders"
            subject = "The position" if one else f"The {finite:,} positions"
            subject += f" of {clients:,} clients" * (clients > 1 and not total["unbounded"])
            their = "its" if one else "their"
            verdict = f"{'is' if one else 'are'} worth {self.amount(value)} to {their} {whose}, after"
            if value < 0:
                verdict = f"cost{'s' * one} {their} {whose} {self.amount(-value)}, with"
            text = f"{subject} {verdict} a charge of {self.amount(total['risk_charge'])} for risk that is not hedged."
            text += f" That leaves out {counted(total['unbounded'], 'position')} whose loss has no bound." * bool(
                total["unbounded"]
            )
        if count := int(self.stand_ins.sum()):
            text += f" For {counted(count, 'position')} whose loss has no bound, that is by mean-variance."
        return text

    def limits(self) -> str:
        alone = "Each position, or group of rows," if self.positions.groups else "Each position"
        return (
            f"{alone} is priced as if it were the holder's only one. Risks that offset or add to each other are not "
            "counted, so a sum of bids is not the bid for the whole book; it also assumes one currency."
        )

    def table(
        self, title: str, rows: Any, columns: dict[str, list[str]], texts: int = 0, labels: int = 1, alone: bool = False
    ) -> Table:
        """Some positions by their lines and labels. The first ``texts`` columns are words, and the others numbers.

        With ``alone``, a row that is in a group stands for itself.
        """
        book = self.positions.book
        places, body = label_columns(book, labels), []
        for row, *cells in zip(rows, *columns.values(), strict=True):
            members = [row] if alone else self.members.get(row, [row])
            names = (dict.fromkeys(text_of(book.rows[each][at]) for each in members) for at in places)
            lines = listed(book.lines[members].tolist(), 4)
            body.append(
                [
                    "line " * (title != "Line") + lines,
                    *(shortened(", ".join(filter(None, name))) for name in names),
                    *cells,
                ]
            )
        header = [title, *(shortened(book.title(at)) for at in places), *columns]
        return Table(header, body, "l" * (1 + len(places) + texts) + "r" * (len(columns) - texts))

    def names(self, rows: Any) -> list[str]:
        names = (dict.fromkeys(name_of(self.positions, x) for x in self.members.get(row, [row])) for row in rows)
        return [shortened(", ".join(each)) for each in names]

    def amounts(self, rows: Any, **titles: str) -> dict[str, list[str]]:
        """Results in money, under their titles and in one format."""
        written = words.amounts(*(x for name in titles if name in self.results for x in self.results[name][rows]))
        return {
            title: list(map(written, self.results[name][rows]))
            for name, title in titles.items()
            if name in self.results
        }

    def having(self, name: str, rows: Any) -> Any:
        return rows[~np.isnan(self.results[name][rows])] if name in self.results else rows[:0]

    def discounts_table(self, rows: Any, title: str = "Discounts", labels: int = 1) -> list[Table]:
        rows = self.having("discount", rows)
        columns = {
            name: list(map(percent, self.results[x][rows])) for x, name in DISCOUNTS.items() if x in self.results
        }
        return [self.table(title, rows, columns, labels=labels)] * bool(rows.size)

    def added_blocks(self, rows: Any, title: str = "Rows together", labels: int = 1) -> list[Block]:
        """What each row of the groups among ``rows`` is worth alone, and what it adds."""
        members = np.array([member for row in rows for member in self.members.get(row, ())], dtype=np.int64)
        if not members.size:
            return []
        columns = {"claim": [name_of(self.positions, row) for row in members]}
        columns["quantity"] = [figure(x, 12) for x in self.positions.terms["quantity"][members]]
        columns |= self.amounts(members, price_alone="value alone", price_added="adds")
        return [self.table(title, members, columns, 1, labels, alone=True), ADDED]

    def sums_table(self, most: int = _SHOWN) -> Table:
        """By client if the book names several, and else by kind."""
        sums = [(words.claim_name(kind), total) for kind, total in self.totals.items()]
        title = "Sums"
        if self.clients and len(self.clients) > 1:
            title = "Sums by client" + f", the first {most}" * (len(self.clients) > most)
            sums[:-1] = [(shortened(each["client"]) or "(not named)", each) for each in self.clients[:most]]
        written = words.amounts(*(self.totals["all"][name] for name in TOTALS))
        rows = [[name, f"{x['positions']:,}", *(written(x[name]) for name in TOTALS)] for name, x in sums]
        return Table([title, "positions", *TOTALS.values()], rows[-1:] if len(rows) == 2 else rows)

    def how_priced(self) -> str:
        if not (groups := self.positions.groups):
            return "Each position is priced on its own."
        return f"{sum(map(len, groups)):,} rows are priced as {counted(len(groups), 'position')}, and any others alone."

    def blocks(self, *, with_rows: bool) -> list[Block]:
        sums: list[Block] = [self.sums_table(), self.how_priced()]
        if not with_rows:
            return sums
        rows = self.rows[:_SHOWN]
        columns = {"claim": self.names(rows), "quantity": [figure(x, 12) for x in self.positions.quantities[rows]]}
        columns |= self.amounts(rows, risk_charge="charge for risk", price="value", hedge="hedge")
        more = [f"These are the first {_SHOWN} of {len(self.rows):,}: --out writes them all."] * (
            len(self.rows) > _SHOWN
        )
        tables = [
            self.table("Positions", rows, columns, texts=1),
            *self.added_blocks(rows),
            *self.discounts_table(rows),
        ]
        return [*tables, *self.sales_table(rows), *more, *sums]

    def sales_table(self, rows: Any, title: str = "Offers", labels: int = 1) -> list[Table]:
        members = self.having("sale_share", np.array([x for row in rows for x in self.members.get(row, [row])]))
        if not members.size:
            return []
        columns = {"offer for a unit": [figure(x) for x in self.positions.terms["offer"][members]]}
        columns["best sold"] = [f"{x:.0%}" for x in self.results["sale_share"][members]]
        return [self.table(title, members, columns | self.amounts(members, sale_gain="gain"), 0, labels, alone=True)]

    def columns(self) -> dict[str, Any]:
        """The results, and after them the inputs that were worked out rather than typed."""
        positions, book, columns = self.positions, self.positions.book, dict[str, Any](self.exact or self.results)
        if positions.groups:
            columns["priced_with_line"] = np.where(
                positions.grouped, book.lines[positions.leaders].astype(object), None
            )
        if book.valuation_date:
            columns |= {"priced_as_of": np.full(len(book), book.valuation_date), "years_left": book.numbers["maturity"]}
        if not np.isnan(positions.terms["wealth"]).all():
            columns["relative_risk_aversion_used"] = relative_risk_aversions(positions)
            columns["risk_aversion_used"] = positions.risk_aversions
        return columns

    def listing(self) -> list[dict[str, Any]]:
        """Each position for the JSON. One of several rows has all their lines, and what is told of each."""
        book, rows = self.positions.book, self.rows
        columns = {"line": book.lines, "claim": self.positions.kinds} | self.columns()
        values = zip(*(x[rows].tolist() for x in columns.values()), strict=True)
        entries = [dict(zip(columns, x, strict=True)) for x in values]
        for row, entry in zip(rows.tolist(), entries, strict=True) if self.members else ():
            group = self.members.get(row, [row])
            del entry["priced_with_line"]
            entry["lines"] = book.lines[group]
            for name in ("price_alone", "price_added", "sale_share", "sale_gain") if row in self.members else ():
                entry |= {name: columns[name][group]} if name in columns else {}
        return entries
