"""The positions of a book: its cells, with flags and defaults for what they leave out."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._io.book.read import read_book
from lambertprice._io.book.table import Book
from lambertprice._io.book.words import LABELS
from lambertprice._io.sheet import key_of, listed, shown
from lambertprice._terms.fields import COLUMNS, FIELDS
from lambertprice._terms.kinds import STRIKE_NAMES, STRIKES
from lambertprice._terms.values import COSTLESS
from lambertprice._valuing.book import Positions, joined
from lambertprice.cli.inputs.contract import read_dates, read_tranches
from lambertprice.cli.inputs.histories import check_sheet
from lambertprice.cli.inputs.market import HEDGE_FIELDS, check_drifts, note_drift_as_it_is
from lambertprice.cli.notes import blaming, note
from lambertprice.cli.parsing.flags import dashed
from lambertprice.cli.parsing.options import Options
from lambertprice.schedules import MOST_BLOCKS

INPUT_FLAGS = (*COLUMNS, "no_dividends")
"""The flags that fill in cells."""
# A "risk aversion" in this range is a relative one, if as an absolute one it would be a relative one beyond the range.
_USUAL_RELATIVE = (0.1, 100)
_GRANT_FLAGS = ("early_exercise", "vesting", "exit_rate")


class Filler:
    """Each input for every row: its cell, else the flag, else a default if the book has no such column."""

    def __init__(self, book: Book, options: Options) -> None:
        self.book, self.options = book, options
        self.filled: list[list[str]] = []
        """For each input that was filled in: its name, in how many rows, and with what."""
        self.absolute: Any = None
        """The rows whose risk aversion was given as an absolute one."""

    def has(self, name: str) -> bool:
        return name in self.book.numbers or name in self.options

    def cells(self, name: str) -> Array:
        return self.book.numbers.get(name, np.full(len(self.book), np.nan))

    def _record(self, name: str, rows: Any, words: str = "") -> None:
        self.filled.append([name, f"{np.count_nonzero(rows):,}", words or " ".join(self.options.typed[name])])

    def column(self, name: str, default: Any = None, *, needed: Any = True, spot: Any = None, words: str = "") -> Array:
        values = self.cells(name)
        blank = np.isnan(values) & needed
        if not blank.any():
            return values
        if name in self.options:
            given, words = self.options.get(name), ""
            if name in STRIKE_NAMES:
                if given == COSTLESS:
                    raise ValueError(
                        f"{dashed(name)} costless is for one position: give the book the strike that it finds"
                    )
                given = given.value * spot if given.relative else given.value
            elif name in HEDGE_FIELDS and len(given) > 1:
                raise ValueError(f"{dashed(name)} has {len(given)} values, but each position of a book has one hedge")
        elif name in self.book.numbers:
            self.book.refuse(blank, name, f"cannot be priced: fill it in, or give {dashed(name)} for all such blanks")
        elif default is None:
            self.book.refuse(blank, name, f"is missing: add a column {name!r}, or give {dashed(name)}")
        else:
            given, words = default, f"{words or format(default, 'g')} (default)"
        self._record(name, blank, words)
        return np.where(blank, given, values)

    def optional(self, name: str, default: float, *, needed: Any = True) -> Array:
        """An input that a row may do without, so that a blank stands for the default."""
        values = self.column(name, needed=needed) if name in self.options else self.cells(name)
        if name in self.book.columns and not np.isnan(default) and (blank := np.isnan(values) & needed).any():
            self._record(name, blank, f"{default:g} (default)")
        return np.where(np.isnan(values), default, values)

    def hedging(self) -> Any:
        """Which rows may be hedged."""
        book, said = self.book, self.book.switches["hedging"]
        if self.options.get("no_hedge"):
            if (said == 1).any():
                note("--no-hedge forbids hedging in every row, also where the book allows it")
            self._record("hedging", np.ones(len(book)), "forbidden")
            return np.zeros(len(book), dtype=bool)
        for name in book.columns.keys() & {"hedging", "no_hedge"}:
            book.refuse(np.isnan(said), name, "does not say whether hedging is allowed: write yes or no")
        return said != 0

    def market(self, hedging: Any) -> tuple[dict[str, Array], Any]:
        """The fields of the market before any ban on hedging, and the carry that is in its drift."""
        fields = {"spot": self.column("spot"), "vol": self.column("vol"), "rate": self.column("rate", 0.0)}
        fields |= {name: self.optional(name, 0.0) for name in COLUMNS if FIELDS[name].of_market}
        carried = self.has("carry") and not self.has("drift")
        if not carried:
            problem = "stands beside a drift, which includes it: keep one"
            self.book.refuse(abs(self.cells("carry")) > 0, "carry", problem)
        carry = self.column("carry") if carried else np.zeros(len(self.book))
        fields["drift"] = self.column("drift", fields["rate"] - carry, words="the rate" + " less the carry" * carried)

        # Where hedging is forbidden, the traded asset only tells what premium the drift holds. It may be left out.
        described = hedging | np.all([~np.isnan(self.cells(x)) | (x in self.options) for x in HEDGE_FIELDS], axis=0)
        corr = np.where(described, self.column("corr", needed=described), 0.0)
        if described.any():
            check_drifts(self.has("drift"), self.has("hedge_drift"))
        if (~described & (fields["drift"] > fields["rate"])).any():
            note_drift_as_it_is()
        # A row that is uncorrelated, and says nothing of a hedge's drift or vol, has no hedge.
        given = ~np.isnan(self.cells("hedge_vol")) | ~np.isnan(self.cells("hedge_drift"))
        traded = described & ((corr != 0) | given | ("hedge_vol" in self.options))
        drift = self.column("hedge_drift", fields["rate"], needed=traded, words="the rate")
        vol = self.column("hedge_vol", needed=traded)
        hedge = {"hedge_drift": np.where(traded, drift, fields["rate"]), "hedge_vol": np.where(traded, vol, 1.0)}
        return fields | {"corr": corr} | hedge, carry

    def strikes(self, spot: Array) -> dict[str, Array]:
        found = {}
        for name in STRIKE_NAMES:
            needed = np.isin(self.book.claims, [kind for kind, names in STRIKES.items() if name in names])
            found[name] = values = self.column(name, needed=needed, spot=spot)
            self.book.refuse(
                ~needed & (values > 0), name, "would be ignored by this row's claim: clear it, or correct the claim"
            )
        if (turned := found["strike"] > found["strike2"]).any():
            note(f"{self.book.where(turned)}: strike is above strike2, where it is usually the lower one")
        return found

    def holder(self) -> dict[str, Array]:
        """Both risk aversions and the wealth. A row's own risk aversion, of either kind, comes before a flag."""
        absolute, relative, book = "risk_aversion", "relative_risk_aversion", self.book
        self.options.exclude(absolute, relative)
        own = self.cells(absolute)
        has_absolute, has_relative = ~np.isnan(own), ~np.isnan(self.cells(relative))
        book.refuse(has_absolute & has_relative, relative, "stands beside an absolute risk aversion: keep one")
        by_default = relative in self.options or (self.has(relative) and not self.has(absolute))
        is_relative = has_relative | (~has_absolute & by_default)
        values, ratios = self.column(absolute, needed=~is_relative), self.column(relative, needed=is_relative)

        low, high = _USUAL_RELATIVE
        title = book.header[book.columns[absolute]] if absolute in book.columns else ""
        usual = (low <= own) & (own <= high) & self.has("wealth") & ("absolute" not in key_of(title))
        wealth = self.column("wealth", needed=is_relative | usual)
        with np.errstate(over="ignore"):
            if (meant := usual & (own * wealth > high)).any():
                note(
                    f"{book.where(meant)}: {shown(title)} stands beside a wealth, so it is read as a relative risk "
                    "aversion and divided by that wealth. If it is per unit of money, name it 'absolute risk aversion'"
                )
            is_relative = is_relative | meant
            ratios = np.where(meant, own, np.where(is_relative, ratios, values * wealth))
            values = np.where(is_relative, ratios / wealth, values)
        book.refuse(np.isinf(values), "wealth", "is too small to divide by")
        self.absolute = ~is_relative
        return {absolute: values, relative: ratios, "wealth": wealth}

    def times(self, early: Any) -> tuple[dict[str, Array], dict[str, dict[int, tuple[float, ...]]]]:
        """The last maturity and the last vesting of each row, and the schedules of those that have several."""
        book, options = self.book, self.options
        schedules = {name: dict(book.schedules.get(name, {})) for name in ("maturity", "vesting", "weights")}
        found = {}
        for name, needed in (("maturity", True), ("vesting", early)):
            values = self.cells(name)
            blank = np.isnan(values) & needed
            if blank.any() and name in options:
                if name == "maturity":
                    flagged = read_tranches(options, book.valuation_date)
                else:
                    flagged = read_dates(options, name, options.get(name), book.valuation_date)
                rows = np.flatnonzero(blank).tolist() if len(flagged) > 1 else []
                schedules[name] |= dict.fromkeys(rows, tuple(each.years for each in flagged))
                if name == "maturity":
                    schedules["weights"] |= dict.fromkeys(rows, tuple(each.share for each in flagged))
                self._record(name, blank)
                values = np.where(blank, max(each.years for each in flagged), values)
            elif blank.any() and name == "vesting":
                self._record(name, blank, "vested (default)")
            elif blank.any():
                given = [column for column in ("maturity", "release") if column in book.columns]
                cure = "cannot be priced: fill it in, or give --maturity for all such blanks"
                book.refuse(
                    blank,
                    [*given, name][0],
                    cure if given else "is missing: add a column 'maturity', or give --maturity",
                )
            found[name] = np.nan_to_num(values)
        return found, schedules

    def dividends(self) -> Any:
        said = self.book.switches["dividends"]
        holds_stock = np.isin(self.book.claims, ("stock", "collar"))
        if (blank := np.isnan(said) & holds_stock).any() and self.options.get("no_dividends"):
            self._record("dividends", blank, "forgone")
            said = np.where(blank, 0, said)
        return (said != 0) | ~holds_stock

    def positions(self) -> Positions:
        hedging, early = self.hedging(), self.book.switches["early_exercise"] == 1
        market, carry = self.market(hedging)
        terms = self.holder() | {"quantity": self.column("quantity", 1.0), "carry": carry}
        times, schedules = self.times(early)
        terms |= times | self.strikes(market["spot"]) | {"exit_rate": self.optional("exit_rate", 0.0, needed=early)}
        switches = {"hedging": hedging, "early_exercise": early, "dividends": self.dividends()}
        positions = Positions(self.book, market, terms, switches, schedules)
        _check_grants(positions)
        return joined(positions, self.options.get("together")) if "together" in self.options else positions


def _check_grants(positions: Positions) -> None:
    book, terms, early = positions.book, positions.terms, positions.switches["early_exercise"]
    rows = np.arange(len(book))
    cure = "is short, but only a holder chooses when to exercise: write european_call or european_put as the claim"
    book.refuse(early & (terms["quantity"] < 0), "quantity", cure)
    expiry = "maturity" if "maturity" in book.columns or "release" not in book.columns else "release"
    cure = "has several dates, but an option with early exercise expires on one. Blocks that vest go under 'vesting'"
    book.refuse(early & np.isin(rows, list(positions.schedules["maturity"])), expiry, cure)
    book.refuse(early & (terms["vesting"] > terms["maturity"]), expiry, "comes before the row's last vesting")
    crowded = [row for row, times in positions.schedules["vesting"].items() if len(times) > MOST_BLOCKS]
    book.refuse(np.isin(rows, crowded), "vesting", f"has more than the limit of {MOST_BLOCKS} blocks")
    if (idle := ~early & (book.numbers.get("exit_rate", 0.0) > 0)).any():
        note(f"{book.where(idle)}: the exit rate is not used, since it applies only to an option with early exercise")
    if np.any(lone := book.expiring_at_release):
        note(
            f"{book.where(lone)}: {shown(book.header[book.columns['release']])} is taken as the day on which the "
            "options expire, and they may be exercised before it. If that is the day on which they vest, give their "
            "last day in a column 'expiry'"
        )


def read_book_file(options: Options) -> Book:
    parts = options.get("claim")
    if parts and (len(parts) > 1 or parts[0].weight != 1 or parts[0].strikes or parts[0].dates):
        raise ValueError(
            "--claim must be one plain name with --book, for the rows that name none; give strikes with --strike"
        )
    check_sheet(options, "sheet", [options.peek("book")])
    settings = options.pick("decimal", "sheet", "dayfirst", "valuation_date") | (
        {"claim": parts[0].kind} if parts else {}
    )
    early = options.get("early_exercise", False) or any(name in options for name in _GRANT_FLAGS)
    with blaming("--book"):
        book = read_book(options.get("book"), early_exercise=early, **settings)
    if parts and "claim" in book.columns and all(str(cell).strip() for cell in book.cells("claim")):
        note("--claim is not used: every row of the book names its claim")
    if "early_exercise" in options and not book.switches["early_exercise"].any():
        note("--early-exercise is not used: the book has no put or call that leaves it open")
    _note_columns(book)
    _note_dates(book, "valuation_date" in options)
    return book


def unread_titles(book: Book) -> list[str]:
    return [book.title(at) for at in book.unread]


def columns_are_noted(book: Book) -> bool:
    """Whether a header was guessed, or a column that may matter was not read."""
    return bool(book.guessed) or any(key_of(title) not in LABELS for title in unread_titles(book))


def _note_columns(book: Book) -> None:
    parts = []
    if guessed := book.guessed:
        parts.append("read " + ", ".join(f"{shown(title)} as {book.role(name)}" for name, title in guessed.items()))
    if unread := [book.title(at) for at in book.unread if book.header[at] not in book.doubted]:
        parts.append(f"did not read {listed(unread, 200)}")
    if parts and columns_are_noted(book):
        note(f"{book.source}: {'; '.join(parts)}")


def _note_dates(book: Book, flagged: bool) -> None:
    if book.repriced:
        dated = book.stated_date and not flagged
        kept = f". The valuation date is still {book.stated_date}: give --valuation-date for a new one" if dated else ""
        note(f"{book.source} holds the results of an earlier pricing, which are left out and computed anew{kept}")
    if book.stated_date and book.stated_date != book.valuation_date:
        years = "" if book.dates else ", and its maturities in years count from the new date"
        note(
            f"--valuation-date {book.valuation_date} replaces the book's {book.stated_date}. Its spots and vols are "
            f"taken as they are{years}"
        )
