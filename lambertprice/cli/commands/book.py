"""``lambertprice price --book``: a table of positions, priced a kind of claim at a time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.warnings import AccuracyWarning, UnboundedLossWarning, warn
from lambertprice.cli.formats import counted, money
from lambertprice.cli.inputs.book import Filler, Positions, lines_of, read_book_file
from lambertprice.cli.inputs.position import looks_relative, note_percentages
from lambertprice.cli.notes import blaming, held_back, note
from lambertprice.cli.output.answer import Answer, Block, Table
from lambertprice.cli.output.book import rows_table
from lambertprice.cli.parsing.claims import STRIKES
from lambertprice.cli.parsing.options import Options
from lambertprice.quotes import quote
from lambertprice.sensitivities import greeks

if TYPE_CHECKING:
    from lambertprice._html.page import Page

_SHOWN = 20
_TOTALS = {"value_at_zero_risk_aversion": "at zero risk aversion", "risk_charge": "risk charge", "price": "bid"}
_LIMITS = (
    "Each position is priced as if it were the holder's only one. Risks that offset or add to each other are not "
    "counted, so a sum of bids is not the bid for the whole book; it also assumes one currency."
)


def _results(positions: Positions, method: str, workers: int, wants_greeks: bool) -> dict[str, Array]:
    results: dict[str, Array] = {}
    for kind, rows, arguments in positions.by_kind():
        with held_back(AccuracyWarning) as doubts, held_back(UnboundedLossWarning):
            found = quote(*arguments, method, workers)
            slopes = vars(greeks(*arguments, method=method, workers=workers)) if wants_greeks else {}
        if doubts:
            warn(f"among the {kind} rows, {doubts[0]}", AccuracyWarning)
        quantity = positions.terms["quantity"][rows]
        columns = {"price": found.price, "price_per_unit": found.price / np.where(quantity == 0, np.nan, quantity)}
        for name, values in (columns | found._asdict() | vars(found.holding) | slopes).items():
            if name != "holding":
                results.setdefault(name, np.empty(len(positions.book)))[rows] = values
    return results


def _remark(positions: Positions, results: dict[str, Array], absolute: Any, method: str) -> None:
    if (endless := results["price"] == -np.inf).any():
        warn(
            f"{lines_of(positions.book, endless)}: the loss has no bound, so the bid is -inf and no hedge is optimal. "
            "See value_at_zero_risk_aversion and min_variance_hedge, or cap the loss, as a call_spread does",
            UnboundedLossWarning,
        )
    suspects = np.zeros(len(positions.book), dtype=bool)
    for _, rows, (claim, market, risk_aversion) in positions.by_kind():
        suspects[rows] = looks_relative(risk_aversion, claim, market.spot) & absolute[rows]
    if suspects.any():
        note(
            f"{lines_of(positions.book, suspects)}: the risk aversion looks like a relative one, but is taken as "
            "absolute, per unit of money. Give relative_risk_aversion and wealth instead, as columns or as flags"
        )
    if method == "lambert" and np.any(positions.book.claims != "stock"):
        note("--method lambert can be far off for a claim that is not a long stock")


def _totals(positions: Positions, results: dict[str, Array]) -> dict[str, dict[str, Any]]:
    groups = {kind: positions.book.claims == kind for kind in STRIKES} | {
        "all": np.ones(len(positions.book), dtype=bool)
    }
    finite = np.isfinite(results["price"])
    return {
        kind: {"positions": int(rows.sum()), "unbounded": int((rows & ~finite).sum())}
        | {name: results[name][rows & finite].sum() for name in _TOTALS}
        for kind, rows in groups.items()
        if rows.any()
    }


def _totals_blocks(totals: dict[str, dict[str, Any]]) -> list[Block]:
    written = money(*(totals["all"][name] for name in _TOTALS))
    rows = [[kind, f"{x['positions']:,}", *(written(x[name]) for name in _TOTALS)] for kind, x in totals.items()]
    words = "Each position is priced on its own."
    if endless := totals["all"]["unbounded"]:
        words += f" The sums leave out {counted(endless, 'position')} whose loss has no bound."
    return [Table(["Sums", "positions", *_TOTALS.values()], rows), words]


def run(options: Options) -> Answer:
    options.exclude("book", "asset", "hedge", "situation")
    method, workers = options.get("method", "exact"), options.get("workers", 1)
    wants_greeks, out = options.get("greeks", False), options.get("out")
    book = read_book_file(options)
    filler = Filler(book, options)
    market = filler.market()
    risk_aversion, absolute = filler.risk_aversion()
    terms = {"quantity": filler.column("quantity", 1.0), "maturity": filler.column("maturity")}
    positions = Positions(book, market, terms | filler.strikes(market["spot"]) | {"risk_aversion": risk_aversion})
    inputs = (*positions.market, *positions.terms, "relative_risk_aversion", "wealth", "carry")
    for name in options.spare(*inputs):
        note(f"{options.flag(name)} is not used: cells come first, and no row of the book leaves it to a flag")
    options.finish(lambda name: "it does not go with --book")
    note_percentages(options)

    results = _results(positions, method, workers, wants_greeks)
    _remark(positions, results, absolute, method)
    totals = _totals(positions, results)
    blocks = _totals_blocks(totals)
    listing = None
    if out:
        with blaming("--out"):
            book.write(out, results)
    else:
        blocks.insert(0, rows_table("Positions", positions, results, range(min(len(book), _SHOWN))))
        if len(book) > _SHOWN:
            blocks.insert(1, f"These are the first {_SHOWN} of {len(book):,}: --out writes them all.")
        if "json" in options:
            columns = {"line": book.lines, "claim": book.claims} | results
            listing = [
                dict(zip(columns, row, strict=True))
                for row in zip(*(x.tolist() for x in columns.values()), strict=True)
            ]

    def explore(page: Page) -> None:
        from lambertprice.cli.output.report_sections import explore_book

        explore_book(page, positions, results, method)

    everything = totals["all"]
    written = money(*(everything[key] for key in _TOTALS))
    return Answer(
        f"{book.source}: {counted(len(book), 'position')}",
        {"source": book.source, "method": method, "out": out, "totals": totals, "positions": listing},
        blocks,
        [Table(["Filled in", "rows", "with"], filler.filled, "lrl")] if filler.filled else [],
        [(f"Sum of {name}s", written(everything[key])) for key, name in list(_TOTALS.items())[:0:-1]],
        explore,
        [_LIMITS],
    )
