"""A book on a later date, and the bridge from its last value to that one."""

from __future__ import annotations

import dataclasses
import datetime
import math
import zlib
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._io.book.table import Book
from lambertprice._io.sheet import text_of
from lambertprice._model.position import PriceMethod
from lambertprice._terms.ageing import Gone, aged, date_of, remaining
from lambertprice._terms.contract import Contract, Tranche
from lambertprice._valuing.book.positions import HOLDER, BookPositions
from lambertprice._valuing.book.results import bids
from lambertprice._valuing.bridge import STEPS, markets_between

MOST_KEPT = 2000
"""Rows whose markets a case has room for."""
_DAY = datetime.timedelta(1)


class RolledBook(NamedTuple):
    before: BookPositions
    left: BookPositions
    to: datetime.date
    gone: list[tuple[int, Gone]]
    """What has fallen due, each with its row of ``before``."""
    vested: dict[int, float]
    """By row of ``before``, how many options have vested in between."""


def _dated(positions: BookPositions, row: int, since: datetime.date) -> Contract:
    """A row's terms, with every length as a date."""

    def dated(schedule: list[Tranche]) -> list[Tranche]:
        return [each._replace(date=date_of(each, since)) for each in schedule]

    contract = positions.contract_of(row)
    grant = contract.grant and contract.grant._replace(vesting=dated(contract.grant.vesting))
    return dataclasses.replace(contract, schedules=[dated(contract.schedules[0])], grant=grant)


def _with_terms(positions: BookPositions, terms_of: Callable[[int], Contract | None]) -> BookPositions | None:
    """The rows that still have terms, with those."""
    contracts = list(map(terms_of, range(len(positions))))
    if not any(contracts):
        return None
    left = positions.only(np.array([contract is not None for contract in contracts]))
    for row, contract in enumerate(filter(None, contracts)):
        left.terms["quantity"][row] = contract.quantity * contract.parts[0].weight
        left.book.reschedule("maturity", row, contract.schedules[0])
        if contract.grant and contract.grant.vesting:
            left.book.reschedule("vesting", row, contract.grant.vesting)
    return left


def rolled(positions: BookPositions, to: datetime.date) -> RolledBook:
    """A book that has no date of its own has calendar dates alone, which need none."""
    book = positions.book
    since = book.valuation_date or to
    if to < since:
        raise ValueError(f"--roll-to {to} is before the book's own date, {since}, and a book rolls only forward")
    gone: list[tuple[int, Gone]] = []
    vested: dict[int, float] = {}

    def terms_of(row: int) -> Contract | None:
        contract = _dated(positions, row, since)
        # On the book's own date, only what was past already has gone.
        day = to if to > since or not book.valuation_date else to - _DAY
        later = aged(contract, math.nan, min(since, day - _DAY), day)
        gone.extend((row, each) for each in later.gone)
        if share := sum(each.share for each in later.vested):
            vested[row] = share * contract.quantity
        return later.left and aged(later.left, math.nan, to, to).left

    if (left := _with_terms(positions, terms_of)) is None:
        last = max(each.date for _, each in gone)
        raise ValueError(f"--roll-to {to}: nothing is left of {book.source} by then, as its last date is {last}")
    left.book.valuation_date = to
    for row in np.flatnonzero(left.book.number("release_from") > 0).tolist():
        day = date_of(left.book.schedule("release_from", row)[0], since)
        left.book.reschedule("release_from", row, [Tranche(max((day - to).days, 0) / 365, day)])
    return RolledBook(positions, left, to, gone, vested)


def _row_keys(book: Book) -> list[str]:
    """What tells a row again once its prices have changed and others have been added or deleted."""
    terms = ("claim", "strike", "maturity", "release", "vesting")
    places = [*book.labels.values(), *(at for name, at in book.columns.items() if name in terms)]
    seen, keys = Counter[str](), []
    for cells in book.rows:
        seen[text := "|".join(text_of(cells[at]) for at in sorted(places))] += 1
        keys.append(f"{zlib.crc32(f'{text}|{seen[text]}'.encode(errors='replace')):08x}")
    return keys


def rows_to_keep(positions: BookPositions) -> dict[str, list[Any]] | None:
    """Each row's market and holder, for a case. A figure that all rows share stands once."""
    if len(positions) > MOST_KEPT:
        return None
    figures = positions.market | {name: positions.terms[name] for name in HOLDER}
    return {"keys": _row_keys(positions.book)} | {
        name: values[: 1 if np.all(values == values[0]) else None].tolist() for name, values in figures.items()
    }


def with_kept_rows(positions: BookPositions, kept: dict[str, list[Any]]) -> BookPositions:
    """With the markets and holders that `rows_to_keep` gave. A row that is new since then keeps its own."""
    places = {key: at for at, key in enumerate(kept.get("keys", []))}
    then = np.array([places.get(key, -1) for key in _row_keys(positions.book)])

    def as_kept(figures: dict[str, Array]) -> dict[str, Array]:
        return {
            name: np.where(then >= 0, np.take(kept[name], then, mode="clip"), values) if kept.get(name) else values
            for name, values in figures.items()
        }

    return dataclasses.replace(positions, market=as_kept(positions.market), terms=as_kept(positions.terms))


def total_of(positions: BookPositions | None, method: PriceMethod | None, workers: int) -> float:
    """The sum of the bids that are finite. With no ``method``, mean-variance stands in for an exact -inf."""
    if not positions:
        return 0.0
    values = bids(positions, method or "exact", workers)
    if method is None and (endless := values == -np.inf).any():
        values = np.where(endless, bids(positions, "mean_variance", workers, endless), values)
    return float(values[np.isfinite(values)].sum())


def bridge(
    old: BookPositions, new: BookPositions, value: float, last: float | None, method: PriceMethod | None, workers: int
) -> tuple[float, dict[str, float]]:
    """The last value of the book, and each step from it to ``value``. ``last`` is the one that was kept, if any.

    ``old`` is the book with the flags of its last date, and ``new`` the rolled one with those of this run.
    """
    since, to = old.book.valuation_date, new.book.valuation_date
    assert since and to
    reached = total_of(old, method, workers)
    last = reached if last is None else last
    changes = dict.fromkeys(STEPS, 0.0) | {"revised data": reached - last}
    later = rolled(old, to).left
    stages = {"paid out": _with_terms(old, lambda row: remaining(_dated(old, row, since), since, to)), "time": later}
    if np.array_equal(later.book.lines, new.book.lines):
        every = slice(None)
        markets = [*markets_between(later.open_market(every), new.open_market(every)), new.open_market(every)]
        for step, market in zip(("spot and curve", "vol and correlation", "rates"), markets, strict=True):
            fields = {name: getattr(market, name) + np.zeros(len(new)) for name in new.market}
            terms = {"wealth_rate": new.terms["wealth_rate"]} if step == "rates" else {}
            terms |= {"fixed": new.terms["fixed"]}
            if _differ(fields, later.market) or _differ(terms, later.terms):
                stages[step] = later = dataclasses.replace(later, market=fields, terms=later.terms | terms)
        holder, hedging = {name: new.terms[name] for name in HOLDER}, {"hedging": new.switches["hedging"]}
        if _differ(holder, later.terms) or _differ(hedging, later.switches):
            stages["holder"] = dataclasses.replace(later, terms=later.terms | holder, switches=later.switches | hedging)
    for step, stage in stages.items():
        changes[step], reached = (total := total_of(stage, method, workers)) - reached, total
    return last, changes | {"terms": value - reached}


def _differ(new: dict[str, np.ndarray], old: dict[str, np.ndarray]) -> bool:
    return any(not np.array_equal(values, old.get(name, 0 * values), equal_nan=True) for name, values in new.items())
