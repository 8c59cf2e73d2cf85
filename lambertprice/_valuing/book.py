"""The positions of a book, priced a kind at a time."""

from __future__ import annotations

import contextlib
import dataclasses
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.messages import Argument, Message, message_of
from lambertprice._base.numbers import Array
from lambertprice._base.warnings import AccuracyWarning, DataWarning, UnboundedLossWarning, warn
from lambertprice._io.book.table import Book
from lambertprice._io.book.words import ASSETS, HOLDERS
from lambertprice._io.sheet import key_of, listed, matches, shown, text_of
from lambertprice._model.position import PriceMethod
from lambertprice._terms.contract import Contract, Grant, Tranche, total
from lambertprice._terms.kinds import STRIKES
from lambertprice._terms.sums import Term
from lambertprice._terms.values import Level
from lambertprice._valuing import quotes
from lambertprice._valuing.discounts import discount_of, marketable_value, power_discount, scheduled_discounts
from lambertprice.claims import MOST_LEGS, Claim
from lambertprice.market import Market
from lambertprice.pricing import price
from lambertprice.schedules import American
from lambertprice.sensitivities import greeks

_MOST_COMPARED = 50  # groups of rows that are priced jointly, unasked, to show what their sums hide
_MOST_COMPARED_ROWS = 60


class Batch(NamedTuple):
    """Positions of one form, as arrays with an element for each."""

    label: str
    rows: Any
    """The row of each position. Of rows that are priced together, the first."""
    arguments: tuple[Claim, Market, Array]


class _Form(NamedTuple):
    """What rows must share to go into one array."""

    kind: str
    dividends: bool
    dates: int
    blocks: int
    """How many blocks vest, if it is exercised early; else 0."""

    def __str__(self) -> str:
        details = ["no dividends"] * (not self.dividends) + [f"{self.dates} dates"] * (self.dates > 1)
        details += [f"{self.blocks} blocks"] * (self.blocks > 1)
        return "american_" * bool(self.blocks) + self.kind + f" ({', '.join(details)})" * bool(details)


@dataclass(frozen=True)
class Positions:
    """A book with every input filled in. Each array has an entry for each row."""

    book: Book
    market: dict[str, Array]
    """The fields of a `Market`, before any ban on hedging."""
    terms: dict[str, Array]
    """quantity, maturity, strike, strike2, vesting, exit_rate, carry, and the absolute risk_aversion; and
    relative_risk_aversion and wealth, which are NaN where they are not known."""
    switches: dict[str, Any]
    """hedging, dividends and early_exercise, as booleans."""
    schedules: dict[str, dict[int, tuple[float, ...]]]
    """As `Book.schedules`."""
    groups: Sequence[list[int]] = ()
    """The rows that are priced as one claim. All others are priced alone."""

    @property
    def kinds(self) -> Any:
        """Each row's claim by name. Rows that are priced together and differ are "mixed"."""
        kinds = np.where(self.switches["early_exercise"], np.char.add("american_", self.book.claims), self.book.claims)
        for group in self.groups:
            if len(set(kinds[group])) > 1:
                kinds[group] = "mixed"
        return kinds

    @property
    def leaders(self) -> Any:
        """For each row, the one that carries its figures: itself, or the first of its group."""
        leaders = np.arange(len(self.book))
        for group in self.groups:
            leaders[group] = group[0]
        return leaders

    @property
    def quantities(self) -> Array:
        """Each row's quantity. The first of a group has that of them all, or NaN if they are not all one claim."""
        quantities, kinds = self.terms["quantity"].copy(), self.kinds
        for group in self.groups:
            quantities[group[0]] = np.nan if kinds[group[0]] == "mixed" else quantities[group].sum()
        return quantities

    def _forms(self) -> tuple[list[_Form], Any]:
        """The forms that occur, and which of them each row has."""
        counts = {name: np.ones(len(self.book), dtype=np.int64) for name in ("maturity", "vesting")}
        for name, count in counts.items():
            for row, times in self.schedules.get(name, {}).items():
                count[row] = len(times)
        names = list(STRIKES)
        kinds = sum(code * (self.book.claims == name) for code, name in enumerate(names))
        traits = (
            kinds,
            self.switches["dividends"],
            counts["maturity"],
            counts["vesting"] * self.switches["early_exercise"],
        )
        sizes = [int(np.max(trait)) + 1 for trait in traits]
        codes, which = np.unique(np.ravel_multi_index(traits, sizes), return_inverse=True)
        found = np.transpose(np.unravel_index(codes, sizes)).tolist()
        return [_Form(names[kind], bool(paid), dates, blocks) for kind, paid, dates, blocks in found], which

    def _listed(self, name: str, rows: Any, count: int) -> Array:
        """A schedule of ``count`` entries for each of ``rows``."""
        if name == "weights":
            return np.array([self.schedules.get(name, {}).get(row, (1 / count,) * count) for row in rows])
        return np.array([self.schedules[name][row] for row in rows]) if count > 1 else self.terms[name][rows, None]

    def _contract(self, form: _Form, rows: Any) -> Contract:
        """The terms of these rows, as arrays."""
        terms: dict[str, Any] = {name: values[rows] for name, values in self.terms.items()}
        part = Term(1.0, form.kind, tuple(Level(terms[name], False) for name in STRIKES[form.kind]))
        shares = self._listed("weights", rows, form.dates).T if form.dates > 1 else [1.0]
        dates = zip(self._listed("maturity", rows, form.dates).T, shares, strict=True)
        schedule = [Tranche(years, None, share) for years, share in dates]
        blocks = self._listed("vesting", rows, form.blocks).T
        grant = Grant([Tranche(years, None) for years in blocks], []) if form.blocks else None
        quantity, exit_rate = terms["quantity"], terms["exit_rate"]
        return Contract([part], [schedule], quantity, form.dividends, grant=grant, exit_rate=exit_rate)

    def open_market(self, rows: Any) -> Market:
        """Before any ban on hedging."""
        return Market(**{name: values[rows] for name, values in self.market.items()})

    def market_of(self, rows: Any) -> Market:
        """As the holders of these rows may trade in it."""
        market = self.open_market(rows)
        if (allowed := self.switches["hedging"][rows]).all():
            return market
        unhedged = market.unhedged()
        changed = ("drift", "corr", "hedge_drift")
        return market.replace(**{x: np.where(allowed, getattr(market, x), getattr(unhedged, x)) for x in changed})

    def by_kind(self, only: Any = None) -> Iterator[Batch]:
        """All positions, or those whose rows are in the mask ``only``, in as few batches as their forms allow."""
        forms, which = self._forms()
        alone = np.ones(len(self.book), dtype=bool) if only is None else only.copy()
        alike: dict[tuple[int, ...], list[list[int]]] = defaultdict(list)
        for group in self.groups:
            if alone[group[0]]:
                alike[tuple(which[group].tolist())].append(group)
            alone[group] = False
        singles = {(code,): np.flatnonzero(alone & (which == code))[:, None] for code in range(len(forms))}
        for codes, members in (singles | {codes: np.array(groups) for codes, groups in alike.items()}).items():
            if members.size:
                contracts = (self._contract(forms[code], rows) for code, rows in zip(codes, members.T, strict=True))
                claim, rows = total([each.at(None) for each in contracts]), members[:, 0]
                label = " + ".join(str(forms[code]) for code in codes)
                yield Batch(label, rows, (claim, self.market_of(rows), self.terms["risk_aversion"][rows]))

    def differences(self, group: list[int]) -> list[str]:
        """The inputs that one claim has once, and in which these rows differ."""
        shared = self.market | {"hedging": self.switches["hedging"], "risk_aversion": self.terms["risk_aversion"]}
        return [name for name, values in shared.items() if (values[group] != values[group[0]]).any()]


def _agreeing(keys: Sequence[Sequence[object]]) -> list[list[int]]:
    """The groups of two or more rows that have the same key in each of these columns. A blank agrees with nothing."""
    groups: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for row, key in enumerate(zip(*keys, strict=True)):
        if "" not in key:
            groups[key].append(row)
    return [group for group in groups.values() if len(group) > 1]


def _labels(book: Book, at: int) -> list[str]:
    known = {cell: text_of(cell).casefold() for cell in {row[at] for row in book.rows}}
    return [known[row[at]] for row in book.rows]


def joined(positions: Positions, titles: Sequence[str]) -> Positions:
    """The same, with the rows that agree in the columns of these headers as one claim."""
    book, early, places = positions.book, positions.switches["early_exercise"], []
    for title in titles:
        found = matches(title, book.header) or [at for name, at in book.columns.items() if name == title]
        if not found:
            choices = listed([text_of(each) for each in book.header], 30)
            raise ValueError(Argument("together") + f": {book.source} has no column {title!r}. It has {choices}")
        places += found
    agreeing = _agreeing([_labels(book, at) for at in places])
    if apart := [row for group in agreeing for row in group if early[row]]:
        warn(
            f"{book.where(apart)}: an option with early exercise joins no sum, since its best exercise would depend on "
            "the rest. It is priced alone, so the risk that it shares with the other rows is not counted",
            DataWarning,
        )
    groups = [kept for group in agreeing if len(kept := [row for row in group if not early[row]]) > 1]
    assets = [at for at in book.unread if key_of(book.header[at]) in ASSETS and at not in places]
    names = {book.title(at): _labels(book, at) for at in assets}
    for group in groups:
        differing = [shown(title) for title, labels in names.items() if len({labels[row] for row in group}) > 1]
        if differing := differing or positions.differences(group):
            raise ValueError(
                f"{book.where(group)}: these rows differ in {', '.join(differing)}, but one claim has one asset, one "
                "market and one holder. Make them agree, or add a column that tells them apart to "
                + Argument("together")
            )
        if len(group) > MOST_LEGS:
            raise ValueError(
                f"{book.where(group)}: {len(group):,} rows pass the limit of {MOST_LEGS:,} legs in a claim"
            )
    return dataclasses.replace(positions, groups=groups)


@contextlib.contextmanager
def _speaking_of(book: Book, batch: Batch) -> Iterator[None]:
    """Say which rows an error or a doubt is about. Unbounded losses are left to the caller, who knows their lines."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{book.where(batch.rows)} ({batch.label}): " + message_of(error)) from error
    doubts = [each.message for each in caught if issubclass(each.category, AccuracyWarning)]
    if doubts and isinstance(doubts[0], Warning):
        warn(Message(f"among the {batch.label} rows, ", message_of(doubts[0])), AccuracyWarning)
    for each in caught:
        if not issubclass(each.category, AccuracyWarning | UnboundedLossWarning):
            warnings.warn(each.message, stacklevel=1)


def priced(
    positions: Positions, method: PriceMethod, workers: int, *, with_greeks: bool, with_power: bool
) -> dict[str, Array]:
    """The results by name, each with an entry for every row. One that does not apply to a row is NaN there."""
    book, quantities = positions.book, positions.quantities
    results: dict[str, Array] = defaultdict(lambda: np.full(len(book), np.nan))
    for batch in positions.by_kind():
        with _speaking_of(book, batch):
            found = quotes.quote(*batch.arguments, method, workers)
            per_unit = found.price / np.where(quantities[batch.rows] == 0, np.nan, quantities[batch.rows])
            columns = {"price": found.price, "price_per_unit": per_unit} | found._asdict() | vars(found.holding)
            del columns["holding"]
            if with_greeks and method != "mean_variance":
                columns |= vars(greeks(*batch.arguments, method=method, workers=workers))
            if isinstance(batch.arguments[0], American):
                from lambertprice.exercising import exercise

                behaviour = exercise(*batch.arguments, times=0.0, workers=workers)
                columns |= {"issuer_cost": behaviour.issuer_cost, "expected_life": behaviour.expected_life}
        for name, values in columns.items():
            results[name][batch.rows] = values
    _add_discounts(positions, results, with_power)
    if positions.groups:
        alone = dataclasses.replace(positions, groups=())
        results["price_alone"] = _bids(
            alone, np.isin(positions.leaders, [x[0] for x in positions.groups]), method, workers
        )
    return dict(results)


def _bids(positions: Positions, only: Any, method: PriceMethod, workers: int) -> Array:
    """The bids of some rows, for a comparison. What is doubtful in them has been said of the results."""
    bids = np.full(len(positions.book), np.nan)
    with warnings.catch_warnings(action="ignore"):
        for batch in positions.by_kind(only):
            with contextlib.suppress(ValueError):  # The method may not be built for this form, which then has no bid.
                bids[batch.rows] = price(*batch.arguments, method=method, workers=workers)
    return bids


def long_stock(positions: Positions) -> Any:
    """The rows that have a discount: those of a long stock, and the first of a group that holds nothing else."""
    long = (positions.book.claims == "stock") & (positions.terms["quantity"] > 0)
    for group in positions.groups:
        long[group[0]], long[group[1:]] = long[group].all(), False
    return long


def _add_discounts(positions: Positions, results: dict[str, Array], with_power: bool) -> None:
    terms, long = positions.terms, long_stock(positions)
    for batch in positions.by_kind(long):
        (claim, market, _), rows = batch.arguments, batch.rows
        results["marketable_value"][rows] = marketable = marketable_value(claim, market.spot)
        results["discount"][rows] = discount_of(results["price"][rows], marketable)
        for name, values in scheduled_discounts(claim, market, terms["carry"][rows]).items():
            results[f"discount_{name}"][rows] = values
    known = long & (terms["relative_risk_aversion"] > 0) & (terms["wealth"] > 0)
    for batch in positions.by_kind(known & with_power):
        claim, rows = batch.arguments[0], batch.rows
        holder = terms["relative_risk_aversion"][rows], terms["wealth"][rows], positions.switches["hedging"][rows]
        with _speaking_of(positions.book, batch):
            results["discount_power_utility"][rows] = power_discount(claim, positions.open_market(rows), *holder)


class Kinship(NamedTuple):
    """Rows that look like one holder's stake in one asset, and were each priced alone."""

    titles: list[str]
    """The headers of the columns in which they agree."""
    groups: list[list[int]]
    alone: Array
    together: Array
    """The sum of the bids and the joint bid, for the first groups. NaN where the rows cannot be one claim."""


def kinship(positions: Positions, bids: Array, method: PriceMethod, workers: int) -> Kinship | None:
    """The rows that agree in their holder and their asset. Without such columns, a wealth and a spot stand for them."""
    book = positions.book
    holders, assets = ([at for at in book.unread if key_of(book.header[at]) in names] for names in (HOLDERS, ASSETS))
    holders = holders or [at for at in book.unread if key_of(book.header[at]) == "name" and "wealth" in book.columns]
    places = holders[:1] or [at for name, at in book.columns.items() if name == "wealth"]
    if not places and not assets:
        return None
    places += assets[:1] or [at for name, at in book.columns.items() if name == "spot"]
    keys: list[Sequence[object]] = [_labels(book, at) for at in places]
    if not (groups := _agreeing(keys if holders else [*keys, positions.terms["risk_aversion"].tolist()])):
        return None
    early = positions.switches["early_exercise"]
    first = groups[:_MOST_COMPARED]
    joinable = [
        x for x in first if len(x) <= _MOST_COMPARED_ROWS and not early[x].any() and not positions.differences(x)
    ]
    leaders = np.isin(np.arange(len(book)), [group[0] for group in joinable])
    joint = _bids(dataclasses.replace(positions, groups=joinable), leaders, method, workers)
    alone = np.array([bids[group].sum() for group in first])
    return Kinship([book.title(at) for at in places], groups, alone, joint[[group[0] for group in first]])
