"""A priced book: its tables, its JSON, and the file that ``--out`` writes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lambertprice import __version__
from lambertprice._base.numbers import Array
from lambertprice._io.book.header import ASSUMPTIONS
from lambertprice._io.cases import checksum
from lambertprice._io.sheet import listed
from lambertprice._terms.daycount import DAY_COUNT
from lambertprice._terms.kinds import STRIKES
from lambertprice._valuing.discounts import USUAL_MODELS
from lambertprice.cli.formats import counted, figure, money, percent
from lambertprice.cli.output.answer import Block, Table
from lambertprice.cli.parsing.flags import dashed
from lambertprice.cli.parsing.options import Options

if TYPE_CHECKING:
    from lambertprice._valuing.book import Positions

TOTALS = {"value_at_zero_risk_aversion": "at zero risk aversion", "risk_charge": "risk charge", "price": "bid"}
_KINDS = (*STRIKES, "american_put", "american_call", "mixed")
_DISCOUNTS = {"discount": "discount", "discount_power_utility": "power utility"}
_DISCOUNTS |= {f"discount_{name}": name.capitalize() for name in USUAL_MODELS}
_FORMATS = {"risk_aversion_used": "tiny", "priced_with_line": "", "relative_risk_aversion_used": ""}
_FORMATS |= dict.fromkeys(("price_per_unit", "years_left", "expected_life"), "decimal")
_MEANINGS = {
    "price": "The bid: the sure sum today that is as good as the position to this holder. It is not a fair value.",
    "ask": "What this holder would need to be paid to take the other side: inf if the loss would have no bound.",
    "risk_charge": "The value at zero risk aversion less the bid.",
    "hedge": "Cash to hold in the traded asset against the position; negative is short. 0 where hedging is forbidden.",
    "discount": "One less the bid over the marketable value, which is the quantity times the spot.",
    "discount_power_utility": "The same for a holder whose risk aversion rises as the wealth falls.",
    "discount_chaffe": "With the next three, the usual models of a discount for lack of marketability.",
    "issuer_cost": "The risk-neutral value of what this holder's exercise pays.",
    "years_left": "The years to the row's last date.",
    "risk_aversion_used": "Absolute, per unit of money: where a relative one was given, that over the wealth.",
    "priced_with_line": "Rows with the same number are one claim. Its figures stand in the first of them.",
    "price_alone": "The bid of such a row by itself.",
}


def limits(positions: Positions) -> str:
    alone = "Each position, or group of rows," if positions.groups else "Each position"
    return (
        f"{alone} is priced as if it were the holder's only one. Risks that offset or add to each other are not "
        "counted, so a sum of bids is not the bid for the whole book; it also assumes one currency."
    )


def leading_rows(positions: Positions) -> Any:
    """The rows that carry figures: all but the later rows of groups."""
    return np.flatnonzero(positions.leaders == np.arange(len(positions.book)))


def totals_of(positions: Positions, results: dict[str, Array]) -> dict[str, dict[str, Any]]:
    kinds, bids = positions.kinds, results["price"]
    leading = positions.leaders == np.arange(len(kinds))
    groups = {kind: leading & (kinds == kind) for kind in _KINDS} | {"all": leading}
    return {
        kind: {"positions": int(rows.sum()), "unbounded": int((rows & ~np.isfinite(bids)).sum())}
        | {name: results[name][rows & np.isfinite(bids)].sum() for name in TOTALS}
        for kind, rows in groups.items()
        if rows.any()
    }


def totals_blocks(positions: Positions, totals: dict[str, dict[str, Any]]) -> list[Block]:
    written = money(*(totals["all"][name] for name in TOTALS))
    rows = [[kind, f"{x['positions']:,}", *(written(x[name]) for name in TOTALS)] for kind, x in totals.items()]
    words = "Each position is priced on its own."
    if positions.groups:
        joined = sum(map(len, positions.groups))
        words = f"{joined:,} rows are priced as {counted(len(positions.groups), 'position')}, and any others alone."
    if endless := totals["all"]["unbounded"]:
        words += f" The sums leave out {counted(endless, 'position')} whose loss has no bound."
    return [Table(["Sums", "positions", *TOTALS.values()], rows), words]


def _names(positions: Positions, rows: Any) -> tuple[list[str], list[list[str]]]:
    """What tells some positions apart: their lines, and the first cell of each row that is no input."""
    book, groups = positions.book, {group[0]: group for group in positions.groups}
    labels = [at for at in range(len(book.header)) if at not in book.columns.values()][:1]
    lines = (listed(book.lines[groups.get(row, [row])].tolist(), 3) for row in rows)
    names = [
        [f"line {line}", *(str(book.rows[row][at])[:40] for at in labels)]
        for row, line in zip(rows, lines, strict=True)
    ]
    return [book.header[at][:40] for at in labels], names


def rows_table(title: str, positions: Positions, results: dict[str, Array], rows: Any) -> Table:
    labels, names = _names(positions, rows)
    kinds, quantities, written = positions.kinds, positions.quantities, money(*results["price"][rows])
    body = [
        [
            *name,
            str(kinds[row]),
            figure(quantities[row], 12),
            *(written(results[x][row]) for x in ("risk_charge", "price", "hedge")),
        ]
        for row, name in zip(rows, names, strict=True)
    ]
    header = [title, *labels, "claim", "quantity", "risk charge", "bid", "hedge"]
    return Table(header, body, "l" * (2 + len(labels)) + "rrrr")


def discounts_table(positions: Positions, results: dict[str, Array], rows: Any) -> list[Table]:
    """For those of some positions that are a long stock; none if none is."""
    rows = [row for row in rows if "discount" in results and not np.isnan(results["discount"][row])]
    labels, names = _names(positions, rows)
    shown = {name: title for name, title in _DISCOUNTS.items() if name in results}
    body = [[*name, *(percent(results[x][row]) for x in shown)] for row, name in zip(rows, names, strict=True)]
    return [Table(["Discounts", *labels, *shown.values()], body, "l" * (1 + len(labels)) + "r" * len(shown))] * bool(
        rows
    )


def with_inputs_used(positions: Positions, results: dict[str, Array]) -> dict[str, Any]:
    """The results, and after them the inputs that were worked out rather than typed."""
    book, terms, columns = positions.book, positions.terms, dict[str, Any](results)
    if positions.groups:
        grouped = np.isin(positions.leaders, [group[0] for group in positions.groups])
        columns["priced_with_line"] = np.where(grouped, book.lines[positions.leaders].astype(object), None)
    if book.valuation_date:
        columns |= {"priced_as_of": np.full(len(book), book.valuation_date), "years_left": terms["maturity"]}
    if not np.isnan(terms["wealth"]).all():
        columns |= {f"{name}_used": terms[name] for name in ("relative_risk_aversion", "risk_aversion")}
    return columns


def listing(positions: Positions, columns: dict[str, Any]) -> list[dict[str, Any]]:
    """Each position for the JSON. One of several rows has all their lines."""
    book, rows = positions.book, leading_rows(positions)
    columns = {"line": book.lines, "claim": positions.kinds} | columns
    found = [
        dict(zip(columns, x, strict=True)) for x in zip(*(x[rows].tolist() for x in columns.values()), strict=True)
    ]
    groups = {group[0]: group for group in positions.groups}
    for row, entry in zip(rows.tolist(), found, strict=True) if groups else ():
        group = groups.get(row, [row])
        del entry["priced_with_line"]
        entry |= {"lines": book.lines[group], "price_alone": columns["price_alone"][group] if row in groups else None}
    return found


def assumptions(
    positions: Positions,
    columns: dict[str, Any],
    options: Options,
    filled: list[list[str]],
    said: Sequence[tuple[str, str]],
) -> list[list[str]]:
    """The workbook's second sheet: rows of a label and a text, under headings. ``said`` has the warnings and notes."""
    book = positions.book
    typed = (f"{dashed(name)} {' '.join(texts)}".strip() for name, texts in options.typed.items() if name != "json")
    rows = [
        [ASSUMPTIONS],
        ["Book", f"{book.source}. The lines below are those of that file."],
        ["Checksum", checksum(options.peek("book")) or "not taken"],
        ["Valuation date", f"{book.valuation_date}; years are {DAY_COUNT}" if book.valuation_date else "none is given"],
        ["Priced by", f"lambertprice {__version__}: price {' '.join(typed)}"],
        ["Model", "Lognormal prices, exponential utility, and trading without cost in the traded asset alone."],
        ["Limits", limits(positions)],
    ]
    forgone = book.lines[~positions.switches["dividends"]].tolist()
    forbidden = book.lines[~positions.switches["hedging"]].tolist()
    rows += [
        [label, f"line {listed(lines, 100)}"]
        for label, lines in (("Dividends forgone", forgone), ("Hedging forbidden", forbidden))
        if lines
    ]
    sections = {
        "Warnings and notes": [list(each) for each in said] or [["None", ""]],
        "Columns that were read": [[book.title(at), book.role(name)] for name, at in book.columns.items()],
        "Columns that were not read": [[book.title(at), "copied as it is"] for at in book.unread],
        "Filled in": [[name, f"{words}; rows: {count}"] for name, count, words in filled],
        "Results": [[name, meaning] for name, meaning in _MEANINGS.items() if name in columns],
    }
    return rows + [row for title, body in sections.items() if body for row in ([], [title], *body)]


def write_book(path: str, positions: Positions, columns: dict[str, Any], remarks: list[list[str]]) -> None:
    # Greeks have every size, and so has a book that is priced by the unit.
    large = np.any(np.abs(columns["price"][np.isfinite(columns["price"])]) >= 100)
    usual = {
        name: "percent"
        if name in _DISCOUNTS
        else ""
        if name.startswith(("d_", "d2_"))
        else "money"
        if large
        else "decimal"
        for name in columns
    }
    positions.book.write(path, columns, usual | _FORMATS, remarks)
