"""The positions of a book: its cells, with flags and defaults for what they leave out."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.messages import message_of
from lambertprice._base.numbers import Array
from lambertprice._io.book.faults import columns_flag
from lambertprice._io.book.table import Book, Mask
from lambertprice._io.book.unread import may_hold
from lambertprice._io.book.vesting import doubt_single_dates, split_by_counts
from lambertprice._io.sheet import key_of, shown
from lambertprice._terms.averages import fixing_times
from lambertprice._terms.fields import COLUMNS, FIELDS, dashed
from lambertprice._terms.kinds import STRIKE_NAMES, STRIKES
from lambertprice._terms.values import COSTLESS, read_number
from lambertprice._valuing.book.groups import joined, places_of
from lambertprice._valuing.book.positions import BookPositions
from lambertprice.cli.inputs.contract import read_dates, read_tranches, weighted
from lambertprice.cli.inputs.holder import wealth_rate
from lambertprice.cli.inputs.market import HEDGE_FIELDS, check_drifts, note_drift_as_it_is
from lambertprice.cli.notes import note
from lambertprice.cli.parsing.options import Options
from lambertprice.schedules import MOST_BLOCKS

INPUT_FLAGS = (*COLUMNS, "no_dividends", "wealth_at")
"""The flags that fill in cells."""
# A "risk aversion" in this range is a relative one, if as an absolute one it would be a relative one beyond the range.
_USUAL_RELATIVE = (0.1, 100)


class Filler:
    """Each input for every row: its cell, else the flag, else a default if the book has no such column."""

    def __init__(self, book: Book, options: Options) -> None:
        self.book, self.options = book, options
        self.filled: list[list[str]] = []
        """For each input that was filled in: its name, in how many rows, and with what."""

    def has(self, name: str) -> bool:
        return name in self.book.numbers or name in self.options

    def _record(self, name: str, rows: Any, words: str = "") -> None:
        self.filled.append(
            [
                (FIELDS[name].label or name.replace("_", " ")).lower(),
                f"{np.count_nonzero(rows):,}",
                words or " ".join(self.options.typed[name]),
            ]
        )

    def _lacks(self, rows: Mask, name: str, column: str = "") -> None:
        """``column`` is the one that should have had the input, if it is not the input's own."""
        book, column = self.book, column or name
        rows = rows & ~book.faulty(name, column, "row")
        sentence, advice = may_hold(book, name, rows) if rows.any() else ("", [])
        if column in book.columns:
            problem = f"cannot be priced: fill it in, or give {dashed(name)} for all such blanks"
        else:
            problem = f"is missing: add a column {name!r}, or give {dashed(name)}"
        book.fault(rows, column, problem + sentence, advice)

    def column(self, name: str, default: Any = None, *, needed: Any = True, spot: Any = None, words: str = "") -> Array:
        values = self.book.number(name)
        blank = np.isnan(values) & needed
        if not blank.any():
            return values
        if name in self.options:
            given, words = self.options.get(name), ""
            if name in STRIKE_NAMES:
                if given == COSTLESS:
                    raise ValueError(f"{dashed(name)} costless is for one position: give the book the strike it finds")
                given = given.value * spot if given.relative else given.value
            elif name in HEDGE_FIELDS and len(given) > 1:
                raise ValueError(f"{dashed(name)} has {len(given)} values, but each position of a book has one hedge")
        elif default is None or name in self.book.numbers:
            self._lacks(blank, name)
            return values
        else:
            given, words = default, f"{words or format(default, 'g')} (default)"
        self._record(name, blank, words)
        return np.where(blank, given, values)

    def optional(self, name: str, default: float, *, needed: Any = True) -> Array:
        """An input that a row may do without, so that a blank stands for the default."""
        values = self.column(name, needed=needed) if name in self.options else self.book.number(name)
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
            either = (columns_flag(book.cell_word(book.columns[name], "", x)) for x in ("yes", "no"))
            book.fault(np.isnan(said), name, f"does not say whether hedging is allowed: add {', or '.join(either)}")
        return said != 0

    def market(self, hedging: Any) -> tuple[dict[str, Array], Any]:
        """The fields of the market before any ban on hedging, and the carry that is in its drift."""
        book = self.book
        fields = {"spot": self.column("spot"), "vol": self.column("vol"), "rate": self.column("rate", 0.0)}
        fields |= {name: self.optional(name, 0.0) for name in COLUMNS if FIELDS[name].of_market and self.has(name)}
        carried = self.has("carry") and not self.has("drift")
        if not carried:
            book.fault(abs(book.number("carry")) > 0, "carry", "stands beside a drift, which includes it: keep one")
        carry = self.column("carry") if carried else np.zeros(len(book))
        fields["drift"] = self.column("drift", fields["rate"] - carry, words="the rate" + " less the carry" * carried)

        # Where hedging is forbidden, the traded asset only tells what premium the drift holds. It may be left out.
        described = hedging | np.all([~np.isnan(book.number(x)) | (x in self.options) for x in HEDGE_FIELDS], axis=0)
        if not self.has("corr") and described.any():
            sentence, advice = may_hold(book, "corr", described, only_hinted=True)
            book.fault(
                described, "corr", "is missing: add a column 'corr', or give --corr or --no-hedge" + sentence, advice
            )
        corr = np.nan_to_num(np.where(described, self.column("corr", needed=described), 0.0))
        try:
            check_drifts(*(self.has(name) and bool(described.any()) for name in ("drift", "hedge_drift")))
        except ValueError as error:
            book.faults.add(0, message_of(error))
        if (~described & (fields["drift"] > fields["rate"])).any():
            note_drift_as_it_is()
        # A row that is uncorrelated, and says nothing of a hedge's drift or vol, has no hedge.
        given = ~np.isnan(book.number("hedge_vol")) | ~np.isnan(book.number("hedge_drift"))
        traded = described & ((corr != 0) | given | ("hedge_vol" in self.options) | (not self.has("corr")))
        drift = self.column("hedge_drift", fields["rate"], needed=traded, words="the rate")
        vol = self.column("hedge_vol", needed=traded)
        hedge = {"hedge_drift": np.where(traded, drift, fields["rate"]), "hedge_vol": np.where(traded, vol, 1.0)}
        return fields | {"corr": corr} | hedge, carry

    def strikes(self, spot: Array) -> dict[str, Array]:
        book, strikes = self.book, {}
        for name in STRIKE_NAMES:
            self._keep_struck(name)
            needed = np.isin(book.claims, [kind for kind, names in STRIKES.items() if name in names])
            strikes[name] = values = self.column(name, needed=needed, spot=spot)
            problem = "would be ignored by this row's claim: clear it, or correct the claim"
            book.fault(~needed & (values > 0) & ~book.faulty("claim"), name, problem)
        if (turned := strikes["strike"] > strikes["strike2"]).any():
            note(f"{book.where(turned)}: strike is above strike2, where it is usually the lower one")
        return strikes

    def _keep_struck(self, name: str) -> None:
        """In a roll, a flag's strike that is a share of the spot stays where it was struck."""
        options, saved = self.options, self.options.saved
        if "roll_to" not in options or name not in options or not options.peek(name).relative:
            return
        if "spot" in options and "spot" not in self.book.numbers:
            then = saved.inputs.get("spot") if saved and name in options.inherited else None
            spot = read_number(then) if isinstance(then, str) else options.peek("spot")
            options.put(name, f"{options.peek(name).value * spot:.15g}")
        else:
            note(f"{options.quoted(name)} is struck at the book's spots, which must then be those of its own date")

    def holder(self, rate: Array) -> tuple[dict[str, Array], Mask]:
        """The holder's terms, and the rows whose risk aversion is relative. A row's own comes before any flag."""
        absolute, relative, book = "risk_aversion", "relative_risk_aversion", self.book
        self.options.exclude(absolute, relative)
        own = book.number(absolute)
        has_absolute, has_relative = ~np.isnan(own), ~np.isnan(book.number(relative))
        book.fault(has_absolute & has_relative, relative, "stands beside an absolute risk aversion: keep one")
        by_default = relative in self.options or (self.has(relative) and not self.has(absolute))
        is_relative = has_relative | (~has_absolute & by_default)
        if not self.has(absolute) and not self.has(relative):
            sentence, advice = may_hold(book, absolute, ~is_relative, only_hinted=True)
            cure = "add such a column, or give --risk-aversion, or --relative-risk-aversion with --wealth"
            book.fault(True, absolute, f"is missing: {cure}{sentence}", advice)
        values, ratios = self.column(absolute, needed=~is_relative), self.column(relative, needed=is_relative)

        low, high = _USUAL_RELATIVE
        at = book.columns.get(absolute)
        is_open = at is not None and at not in book.chosen and "absolute" not in key_of(book.header[at])
        usual = (low <= own) & (own <= high) & self.has("wealth") & is_open
        wealth = self.column("wealth", needed=is_relative | usual)
        with np.errstate(over="ignore"):
            if (meant := usual & (own * wealth > high)).any() and at is not None:
                note(
                    f"{book.where(meant)}: {shown(book.title(at))} stands beside a wealth, so it is read as a relative "
                    f"risk aversion. If it is per unit of money, add {columns_flag(book.word(at, absolute))}"
                )
            aversion, is_relative = np.where(is_relative, ratios, values), is_relative | meant
            divisor = np.where(is_relative, wealth, 1.0)
            book.fault(np.isinf(aversion / divisor), "wealth", "is too small to divide by")
        growth = wealth_rate(self.options, rate) if np.any(wealth > 0) else 0.0 * rate
        terms = {"aversion": aversion, "divisor": divisor, "wealth": wealth, "wealth_growth": growth}
        return terms | {"wealth_rate": np.where(is_relative, growth, 0.0)}, is_relative

    def times(self, early: Any) -> None:
        """Give the book the flags' dates, in the rows that have none."""
        book, options = self.book, self.options
        today = book.valuation_date or options.peek("roll_to")
        for name, needed in (("maturity", True), ("vesting", early)):
            years = book.numbers.setdefault(name, book.number(name))
            blank = np.isnan(years) & needed
            if blank.any() and name in options:
                schedule = (
                    read_tranches(options, today)
                    if name == "maturity"
                    else weighted(options, read_dates(options, name, options.get(name), today))
                )
                if not book.valuation_date and today and any(x.years and not x.date for x in schedule):
                    raise ValueError(f"--roll-to needs the day from which {dashed(name)} counts: give --valuation-date")
                book.schedules[name] |= dict.fromkeys(np.flatnonzero(blank).tolist(), schedule)
                years[blank] = max(each.years for each in schedule)
                self._record(name, blank)
            elif blank.any() and name == "vesting":
                self._record(name, blank, "vested (default)")
            elif blank.any():
                known = ~book.faulty("maturity", "release", "vesting")
                column = next((x for x in ("maturity", "release") if x in book.columns), "")
                self._lacks(blank & known & ~early, name, column or "vesting" * ("vesting" in book.columns))
                self._lacks(blank & known & early, name, column)

    def exit_rates(self, early: Mask) -> tuple[Array, Mask]:
        """Each row's, and the rows that state one. It counts for options, and for awards of stock."""
        book, stated = self.book, self.book.number("exit_rate")
        said, is_stock = book.switches["forfeitable"], book.claims == "stock"
        can_be_lost = early | (said == 1) | (is_stock & book.traits["vests"] & (said != 0))
        # A plain stock is meant too, unless the book has awards beside it and the rate is just the holder's.
        is_meant = not can_be_lost.any() or ((stated > 0) & (not np.all(stated > 0)))
        can_be_lost |= is_stock & (said != 0) & is_meant
        if (idle := ~can_be_lost & (stated > 0)).any():
            note(
                f"{book.where(idle)}: the exit rate is not used, since it applies to options with early exercise, "
                "stock units and restricted stock"
            )
        rates = self.optional("exit_rate", 0.0, needed=can_be_lost)
        return np.where(can_be_lost, rates, 0.0), can_be_lost & (~np.isnan(stated) | (rates > 0))

    def dividends(self) -> Any:
        said = self.book.switches["dividends"]
        holds_stock = np.isin(self.book.claims, ("stock", "collar"))
        if (blank := np.isnan(said) & holds_stock).any() and self.options.get("no_dividends"):
            self._record("dividends", blank, "forgone")
            said = np.where(blank, 0, said)
        return (said != 0) | ~holds_stock

    def averages(self, early: Mask) -> dict[str, Array]:
        book, average = self.book, self.optional("average", 0.0, needed=~early)
        problem = "is an average, of no stated length: add a column 'average', or give --average 1m"
        book.fault(book.traits["averaged"] & (average == 0), "claim", problem)
        book.fault(early & (average > 0), "average", "is for an option with early exercise, which is not averaged")
        return {"average": average, "fixed": self.optional("fixed", np.nan, needed=average > 0)}

    def company(self, early: Mask, can_be_lost: Mask) -> dict[str, Array]:
        """A sale of the company, an offer for its shares, and how its plan's options are exercised."""
        book = self.book
        calls, shares = early & (book.claims == "call"), (book.claims == "stock") & ~can_be_lost
        shares &= (book.switches["dividends"] != 0) & (book.numbers["quantity"] > 0)
        terms = {
            "release_rate": self.optional("release_rate", 0.0),
            "offer": self.optional("offer", np.nan, needed=shares),
        }
        multiple = self.optional("exercise_multiple", np.nan, needed=calls)
        terms["exercise_multiple"] = np.where(calls, multiple, np.nan)
        book.fault((terms["offer"] > 0) & (book.numbers["quantity"] < 0), "offer", "is for a row that is short")
        released = terms["release_rate"] > 0
        if "release_from" in self.options and (blank := released & np.isnan(book.number("release_from"))).any():
            today = book.valuation_date or self.options.peek("roll_to")
            earliest = read_dates(self.options, "release_from", self.options.get("release_from")[:1], today)
            for row in np.flatnonzero(blank).tolist():
                book.reschedule("release_from", row, earliest)
            self._record("release_from", blank)
        return terms

    def positions(self) -> BookPositions:
        """It refuses a book with any fault."""
        book, early = self.book, self.book.switches["early_exercise"] == 1
        hedging = self.hedging()
        market, carry = self.market(hedging)
        terms, is_relative = self.holder(market["rate"])
        quantity = self.column("quantity", 1.0)
        book.numbers["quantity"] = np.where(book.traits["short"], -np.abs(quantity), quantity)
        self.times(early)
        split_by_counts(book)
        doubt_single_dates(book)
        terms["exit_rate"], states_exit_rate = self.exit_rates(early)
        terms |= {"quantity": book.numbers["quantity"], "carry": carry} | self.strikes(market["spot"])
        terms |= self.averages(early) | self.company(early, terms["exit_rate"] > 0)
        switches = {"hedging": hedging, "early_exercise": early, "dividends": self.dividends()}
        switches |= {"relative": is_relative, "states exit rate": states_exit_rate}
        positions = BookPositions(book, market, terms, switches)
        book.fault((terms["release_rate"] > 0) & (terms["average"] > 0), "release_rate", "is not built for an average")
        _check_grants(positions)
        if "roll_to" not in self.options:
            check_fixings(positions)
        if "together" in self.options:
            places = places_of(book, self.options.get("together"))
            if places[0] not in (*book.labels.values(), *book.columns.values()):
                book.labels.setdefault("holder", places[0])
            book.check()
            positions = joined(positions, places)
        book.check()
        return positions


def check_fixings(positions: BookPositions) -> None:
    """An average that has begun needs its mean so far, and a row has one."""
    book, terms = positions.book, positions.terms
    begun = np.zeros(len(book), dtype=np.int64)
    for row in np.flatnonzero(terms["average"] > 0).tolist():
        span, today = float(terms["average"][row]), book.valuation_date
        begun[row] = sum(fixing_times(x, span, today)[0] <= 0 for x in book.schedule("maturity", row))
    problem = "is needed, since the average has begun: give the mean of its prices so far in a column 'fixed'"
    book.fault((begun > 0) & np.isnan(terms["fixed"]), "fixed", problem + ", or with --fixed")
    book.fault(begun > 1, "fixed", "is the mean of one average, but several have begun: give each date its own row")
    if (idle := (begun == 0) & (book.number("fixed") > 0)).any() and "fixed" in book.columns:
        problem = "is not used, since no average has begun in the row: "
        book.doubt(idle, book.columns["fixed"], problem + book.either_way(book.columns["fixed"], "strike"))


def _check_grants(positions: BookPositions) -> None:
    book, early = positions.book, positions.switches["early_exercise"]
    counts = {role: np.ones(len(book)) for role in ("maturity", "vesting")}
    for role, count in counts.items():
        count[list(book.schedules[role])] = list(map(len, book.schedules[role].values()))
    cure = "is short, but only a holder chooses when to exercise: write european_call or european_put as the claim"
    book.fault(early & (positions.terms["quantity"] < 0), "quantity", cure)
    expiry = "maturity" if "maturity" in book.columns or "release" not in book.columns else "release"
    cure = "has several dates, but an option with early exercise expires on one. Blocks that vest go under 'vesting'"
    book.fault(early & (counts["maturity"] > 1), expiry, cure)
    is_late = book.numbers["vesting"] > book.numbers["maturity"]
    book.fault(early & is_late, expiry, "comes before the row's last vesting")
    book.fault(counts["vesting"] > MOST_BLOCKS, "vesting", f"has more than the limit of {MOST_BLOCKS} blocks")
    if np.any(lone := book.traits["expires at release"]):
        note(
            f"{book.where(lone)}: {shown(book.header[book.columns['release']])} is taken as the day on which the "
            "options expire, and they may be exercised before it. If that is the day on which they vest, give their "
            "last day in a column 'expiry'"
        )
