"""``lambertprice price --book``: a table of positions, priced a kind of claim at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lambertprice._base.extras import require
from lambertprice._base.numbers import Array
from lambertprice._base.warnings import AccuracyWarning, UnboundedLossWarning, warn
from lambertprice.claims import Claim
from lambertprice.cli._answer import Answer, Block, Table, counted, figure, money
from lambertprice.cli._claims import STRIKE_NAMES, STRIKES, claim_of
from lambertprice.cli._flags import dashed
from lambertprice.cli._histories import check_sheet
from lambertprice.cli._messages import blaming, held_back, note
from lambertprice.cli._options import Options
from lambertprice.cli._quote import quote
from lambertprice.cli._terms import HEDGE_FIELDS, check_drifts, looks_relative, note_percentages
from lambertprice.market import Market
from lambertprice.sensitivities import greeks

if TYPE_CHECKING:
    from lambertprice._html.page import Page
    from lambertprice._io.book import Book

_SHOWN = 20
_TOTALS = {"value_at_zero_risk_aversion": "at zero risk aversion", "risk_charge": "risk charge", "price": "bid"}
_LIMITS = (
    "Each position is priced as if it were the holder's only one. Risks that offset or add to each other are not "
    "counted, so a sum of bids is not the bid for the whole book; it also assumes one currency."
)


def _lines(book: Book, rows: Any) -> str:
    from lambertprice._io.sheet import listed

    return f"{book.source}, line {listed(book.lines[rows].tolist(), 5)}"


class _Filler:
    """Each input for every row: its cell, else the flag, else a default if the book has no such column."""

    def __init__(self, book: Book, options: Options) -> None:
        self.book, self.options = book, options
        self.filled: list[list[str]] = []

    def has(self, name: str) -> bool:
        return name in self.book.numbers or name in self.options

    def cells(self, name: str) -> Array:
        return self.book.numbers.get(name, np.full(len(self.book), np.nan))

    def column(self, name: str, default: Any = None, *, needed: Any = True, spot: Any = None, words: str = "") -> Array:
        values = self.cells(name)
        blank = np.isnan(values) & needed
        if not blank.any():
            return values
        if name in self.options:
            given, words = self.options.get(name), " ".join(self.options.typed[name])
            if name in STRIKE_NAMES:
                given = given.value * spot if given.relative else given.value
            elif name in HEDGE_FIELDS and len(given) > 1:
                raise ValueError(f"{dashed(name)} has {len(given)} values, but each position of a book has one hedge")
        elif name in self.book.numbers:
            self.book.refuse(blank, name, f"cannot be priced: fill it in, or give {dashed(name)} for all such blanks")
        elif default is None:
            self.book.refuse(blank, name, f"is missing: add a column {name!r}, or give {dashed(name)}")
        else:
            given, words = default, f"{words or format(default, 'g')} (default)"
        self.filled.append([name, f"{np.count_nonzero(blank):,}", words])
        return np.where(blank, given, values)

    def market(self) -> dict[str, Array]:
        self.options.exclude("no_hedge", *HEDGE_FIELDS)
        fields = {"spot": self.column("spot"), "vol": self.column("vol"), "rate": self.column("rate", 0.0)}
        carried = self.has("carry") and not self.has("drift")
        if not carried:
            self.book.refuse(
                abs(self.cells("carry")) > 0, "carry", "stands beside a drift, which includes it: keep one"
            )
        carry = self.column("carry") if carried else 0.0
        fields["drift"] = self.column("drift", fields["rate"] - carry, words="the rate" + " less the carry" * carried)
        if self.options.get("no_hedge"):
            self.filled.append(["corr", f"{len(self.book):,}", "0, as hedging is forbidden"])
            ones = np.ones(len(self.book))
            return fields | {"hedge_drift": fields["rate"], "hedge_vol": ones, "corr": 0 * ones}
        fields["corr"] = corr = self.column("corr")
        check_drifts(self.has("drift"), self.has("hedge_drift"))
        # A row that is uncorrelated, and says nothing of a hedge's drift or vol, has no hedge.
        given = ~np.isnan(self.cells("hedge_vol")) | ~np.isnan(self.cells("hedge_drift"))
        hedged = (corr != 0) | given | ("hedge_vol" in self.options)
        drift = self.column("hedge_drift", fields["rate"], needed=hedged, words="the rate")
        vol = self.column("hedge_vol", needed=hedged)
        return fields | {
            "hedge_drift": np.where(hedged, drift, fields["rate"]),
            "hedge_vol": np.where(hedged, vol, 1.0),
        }

    def strikes(self, spot: Array) -> dict[str, Array]:
        found = {}
        for name in STRIKE_NAMES:
            needed = np.isin(self.book.claims, [kind for kind, names in STRIKES.items() if name in names])
            found[name] = values = self.column(name, needed=needed, spot=spot)
            self.book.refuse(
                ~needed & (values > 0), name, "would be ignored by this row's claim: clear it, or correct the claim"
            )
        if (turned := found["strike"] > found["strike2"]).any():
            note(f"{_lines(self.book, turned)}: strike is above strike2, where it is usually the lower one")
        return found

    def risk_aversion(self) -> tuple[Array, Any]:
        """It, and the rows in which it was given as absolute. A row's own cell, of either kind, comes before a flag."""
        absolute, relative = "risk_aversion", "relative_risk_aversion"
        self.options.exclude(absolute, relative)
        has_absolute, has_relative = ~np.isnan(self.cells(absolute)), ~np.isnan(self.cells(relative))
        self.book.refuse(has_absolute & has_relative, relative, "stands beside an absolute risk aversion: keep one")
        by_default = relative in self.options or (self.has(relative) and not self.has(absolute))
        is_relative = has_relative | (~has_absolute & by_default)
        values = self.column(absolute, needed=~is_relative)
        with np.errstate(over="ignore"):
            ratios = self.column(relative, needed=is_relative) / self.column("wealth", needed=is_relative)
        self.book.refuse(is_relative & np.isinf(ratios), "wealth", "is too small to divide by")
        return np.where(is_relative, ratios, values), ~is_relative


@dataclass(frozen=True)
class Positions:
    book: Book
    market: dict[str, Array]
    terms: dict[str, Array]

    def by_kind(self) -> Iterator[tuple[str, Any, tuple[Claim, Market, Array]]]:
        """Each kind of claim, its rows, and their three arguments."""
        for kind in STRIKES:
            if (rows := np.flatnonzero(self.book.claims == kind)).size:
                own = {name: values[rows] for name, values in self.terms.items()}
                claim = claim_of(kind, [own[name] for name in STRIKES[kind]], own["quantity"], own["maturity"])
                market = Market(**{name: values[rows] for name, values in self.market.items()})
                yield kind, rows, (claim, market, own["risk_aversion"])


def _read(options: Options) -> Book:
    parts = options.get("claim")
    if parts and (len(parts) > 1 or parts[0].weight != 1 or parts[0].strikes):
        raise ValueError(
            "--claim must be one plain name with --book, for the rows that name none; give strikes with --strike"
        )
    check_sheet(options, "sheet", [options.peek("book")])
    settings = options.pick("decimal", "sheet") | ({"claim": parts[0].kind} if parts else {})
    with blaming("--book"):
        require("pandas", "history")
        from lambertprice._io.book import read_book

        book = read_book(options.get("book"), **settings)
    if parts and (at := book.columns.get("claim")) is not None and all(str(row[at]).strip() for row in book.rows):
        note("--claim is not used: every row of the book names its claim")
    return book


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
            f"{_lines(positions.book, endless)}: the loss has no bound, so the bid is -inf and no hedge is optimal. "
            "See value_at_zero_risk_aversion and min_variance_hedge, or cap the loss, as a call_spread does",
            UnboundedLossWarning,
        )
    suspects = np.zeros(len(positions.book), dtype=bool)
    for _, rows, (claim, market, risk_aversion) in positions.by_kind():
        suspects[rows] = looks_relative(risk_aversion, claim, market.spot) & absolute[rows]
    if suspects.any():
        note(
            f"{_lines(positions.book, suspects)}: the risk aversion looks like a relative one, but is taken as "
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


def run(options: Options) -> Answer:
    options.exclude("book", "asset", "hedge", "situation")
    method, workers = options.get("method", "exact"), options.get("workers", 1)
    wants_greeks, out = options.get("greeks", False), options.get("out")
    book = _read(options)
    filler = _Filler(book, options)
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
        from lambertprice.cli._exhibits import explore_book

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
