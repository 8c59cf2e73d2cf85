"""The positions of a book: its cells, with flags and defaults for what they leave out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lambertprice._base.extras import require
from lambertprice._base.numbers import Array
from lambertprice.claims import Claim
from lambertprice.cli.inputs.histories import check_sheet
from lambertprice.cli.inputs.position import HEDGE_FIELDS, check_drifts
from lambertprice.cli.notes import blaming, note
from lambertprice.cli.parsing.claims import STRIKE_NAMES, STRIKES, claim_of
from lambertprice.cli.parsing.flags import dashed
from lambertprice.cli.parsing.options import Options
from lambertprice.market import Market

if TYPE_CHECKING:
    from lambertprice._io.book import Book


def lines_of(book: Book, rows: Any) -> str:
    from lambertprice._io.sheet import listed

    return f"{book.source}, line {listed(book.lines[rows].tolist(), 5)}"


class Filler:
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
            if name == "maturity":
                if len(given) > 1 or not isinstance(given[0], float):
                    raise ValueError("--maturity must be one length of time with --book")
                given = given[0]
            elif name in STRIKE_NAMES:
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
            note(f"{lines_of(self.book, turned)}: strike is above strike2, where it is usually the lower one")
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


def read_book_file(options: Options) -> Book:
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
