"""The positions of a book, as claims and markets with an entry for each row of one form."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._io.book.table import Book, Mask
from lambertprice._terms.averages import periods_of
from lambertprice._terms.contract import Contract, Grant, Tranche, total
from lambertprice._terms.kinds import STRIKES
from lambertprice._terms.sums import Term
from lambertprice._terms.values import Level
from lambertprice.claims import Claim
from lambertprice.implied import risk_aversion_from_relative
from lambertprice.market import Market
from lambertprice.schedules import Release

HOLDER = ("aversion", "divisor", "wealth_rate")
"""The terms that give a risk aversion: as typed; the wealth that it is relative to, or 1; and that wealth's growth."""


class RowBatch(NamedTuple):
    """Positions of one form, as arrays with an element for each."""

    label: str
    rows: Any
    """The row of each position. Of rows that are priced together, the first."""
    arguments: tuple[Claim, Market, Array]
    places: Any
    """Where each is among the groups that were asked for."""


class _Form(NamedTuple):
    """What rows must share to go into one array."""

    kind: str
    dividends: bool
    dates: int
    blocks: int
    """How many blocks vest, if it is exercised early; else 0."""
    forfeitable: bool
    releasable: bool
    averaged: int
    """0, or else the row's own number from 1: each average has fixings of its own."""

    def __str__(self) -> str:
        details = ["no dividends"] * (not self.dividends) + [f"{self.dates} dates"] * (self.dates > 1)
        details += [f"{self.blocks} blocks"] * (self.blocks > 1) + ["averaged"] * bool(self.averaged)
        return "american_" * bool(self.blocks) + self.kind + f" ({', '.join(details)})" * bool(details)


@dataclass(frozen=True)
class BookPositions:
    """A book with every input filled in. Each array has an entry for each row. The times are the book's."""

    book: Book
    market: dict[str, Array]
    """The fields of a `Market`, before any ban on hedging."""
    terms: dict[str, Array]
    """quantity, strike, strike2, exit_rate, release_rate, carry, average and `HOLDER`; and wealth, fixed, offer and
    exercise_multiple, which are NaN where they are not known."""
    switches: dict[str, Any]
    """hedging, dividends and early_exercise, as booleans; and relative, for the risk aversion."""
    groups: Sequence[list[int]] = ()
    """The rows that are priced as one claim. All others are priced alone."""

    def __len__(self) -> int:
        return len(self.book)

    @functools.cached_property
    def kinds(self) -> Any:
        """Each row's claim by name. Rows that are priced together and differ are "mixed"."""
        kinds = np.where(self.switches["early_exercise"], np.char.add("american_", self.book.claims), self.book.claims)
        for group in self.groups:
            if len(set(kinds[group])) > 1:
                kinds[group] = "mixed"
        return kinds

    @functools.cached_property
    def leaders(self) -> Any:
        """For each row, the one that carries its figures: itself, or the first of its group."""
        leaders = np.arange(len(self))
        for group in self.groups:
            leaders[group] = group[0]
        return leaders

    @property
    def grouped(self) -> Mask:
        return np.isin(self.leaders, [group[0] for group in self.groups])

    @property
    def quantities(self) -> Array:
        """Each row's quantity. The first of a group has that of them all, or NaN if they are not all one claim."""
        quantities = self.terms["quantity"].copy()
        for group in self.groups:
            quantities[group[0]] = np.nan if self.kinds[group[0]] == "mixed" else quantities[group].sum()
        return quantities

    @property
    def risk_aversions(self) -> Array:
        """Each row's absolute one, per unit of money on the last date of its position."""
        last = self.book.numbers["maturity"].copy()
        for group in self.groups:
            last[group] = last[group].max()
        return self._risk_aversion(slice(None), last)

    def _risk_aversion(self, rows: Any, last: Array) -> Array:
        aversion, divisor, rate = (self.terms[name][rows] for name in HOLDER)
        return np.asarray(risk_aversion_from_relative(aversion, divisor, rate, last))

    def only(self, kept: Mask) -> BookPositions:
        """These rows alone, in a book of their own."""
        book, places = copy.copy(self.book), np.cumsum(kept) - 1
        book.keep(kept)
        market, terms, switches = (
            {k: x[kept] for k, x in part.items()} for part in (self.market, self.terms, self.switches)
        )
        groups = [[int(places[row]) for row in group if kept[row]] for group in self.groups]
        return BookPositions(book, market, terms, switches, [group for group in groups if len(group) > 1])

    @functools.cached_property
    def _forms(self) -> tuple[list[_Form], Any]:
        """The forms that occur, and which of them each row has."""
        counts = {role: np.ones(len(self), dtype=np.int64) for role in ("maturity", "vesting")}
        for role, count in counts.items():
            count[list(self.book.schedules[role])] = list(map(len, self.book.schedules[role].values()))
        names, early = list(STRIKES), self.switches["early_exercise"]
        traits = (
            sum(code * (self.book.claims == name) for code, name in enumerate(names)),
            self.switches["dividends"],
            counts["maturity"],
            counts["vesting"] * early,
            (self.terms["exit_rate"] > 0) & ~early,
            self.terms["release_rate"] > 0,
            (self.terms["average"] > 0) * np.arange(1, len(self) + 1),
        )
        sizes = [int(np.max(trait)) + 1 for trait in traits]
        codes, which = np.unique(np.ravel_multi_index(traits, sizes), return_inverse=True)
        forms = np.transpose(np.unravel_index(codes, sizes)).tolist()
        return [_Form(names[kind], bool(paid), *rest) for kind, paid, *rest in forms], which

    def _schedule(self, role: str, rows: Any, count: int) -> list[Tranche]:
        """``count`` dates, each with an entry for each of ``rows``."""
        if count == 1:
            return [Tranche(np.nan_to_num(self.book.number(role)[rows]), None)]
        dated = np.array([[(each.years, each.share) for each in self.book.schedules[role][row]] for row in rows])
        return [Tranche(years, None, share) for years, share in dated.transpose(1, 2, 0)]

    def _contract(self, form: _Form, rows: Any, dates: list[Tranche], blocks: list[Tranche]) -> Contract:
        terms: dict[str, Any] = {name: values[rows] for name, values in self.terms.items()}
        part = Term(1.0, form.kind, tuple(Level(terms[name], False) for name in STRIKES[form.kind]))
        grant = Grant(blocks, []) if form.blocks else None
        return Contract([part], [dates], terms["quantity"], form.dividends, grant=grant, exit_rate=terms["exit_rate"])

    def contract_of(self, row: int) -> Contract:
        """The terms of one row, with its calendar dates, and without any averaging."""
        (forms, which), book = self._forms, self.book
        return self._contract(forms[which[row]], row, book.schedule("maturity", row), book.schedule("vesting", row))

    def _averaged(self, row: int) -> Contract:
        """In a bridge, an average may have begun without a mean. The spot then stands for that."""
        contract = dataclasses.replace(self.contract_of(row), average=float(self.terms["average"][row]))
        mean = float(np.nan_to_num(self.terms["fixed"][row], nan=self.market["spot"][row]))
        periods = periods_of(contract, self.book.valuation_date, lambda _, times: [mean] * len(times))
        return dataclasses.replace(contract, periods=periods)

    def _contracts(self, form: _Form, rows: Any) -> Contract:
        if form.averaged:
            return self._averaged(form.averaged - 1)
        blocks = self._schedule("vesting", rows, form.blocks) if form.blocks else []
        return self._contract(form, rows, self._schedule("maturity", rows, form.dates), blocks)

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

    def batches(self, only: Mask | None = None) -> Iterator[RowBatch]:
        """All positions, or those whose first rows are in ``only``, in as few batches as their forms allow."""
        forms, which = self._forms
        wanted = np.ones(len(self), dtype=bool) if only is None else only
        alone = np.flatnonzero(wanted & ~self.grouped)
        by_form = alone[np.argsort(which[alone], kind="stable")]
        for rows in np.split(by_form, np.flatnonzero(np.diff(which[by_form])) + 1) if alone.size else ():
            yield self._batch([forms[which[rows[0]]]], rows[:, None], rows)
        yield from self.batches_of([group for group in self.groups if wanted[group[0]]])

    def batches_of(self, groups: Sequence[list[int]]) -> Iterator[RowBatch]:
        """Each list of rows as one claim."""
        forms, which = self._forms
        alike: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for place, group in enumerate(groups):
            alike[tuple(which[group].tolist())].append(place)
        for codes, places in alike.items():
            yield self._batch([forms[code] for code in codes], np.array([groups[x] for x in places]), np.array(places))

    def _batch(self, forms: list[_Form], members: Any, places: Any) -> RowBatch:
        """``members`` has a row for each position, and a column for each form."""
        claim = total([self._contracts(form, rows).at(None) for form, rows in zip(forms, members.T, strict=True)])
        rows, last = members[:, 0], self.book.numbers["maturity"][members].max(axis=1)
        if forms[0].releasable:  # A sale of the company pays the whole sum.
            earliest = np.nan_to_num(self.book.number("release_from")[rows])
            claim = Release(claim=claim, release_rate=self.terms["release_rate"][rows], earliest=earliest)
        arguments = claim, self.market_of(rows), self._risk_aversion(rows, last)
        return RowBatch(" + ".join(map(str, forms)), rows, arguments, places)
