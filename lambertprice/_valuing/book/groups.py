"""Rows that are one holder's stake in one asset, and so one claim."""

from __future__ import annotations

import dataclasses
import shlex
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._io.book.table import Book
from lambertprice._io.sheet import key_of, listed, matches, shown, text_of
from lambertprice._model.position import PriceMethod
from lambertprice._valuing.book.positions import HOLDER, BookPositions
from lambertprice._valuing.book.results import bids_of
from lambertprice.claims import MOST_LEGS

_MOST_COMPARED = 50  # groups of rows that are priced jointly, unasked, to show what their sums hide
_MOST_COMPARED_ROWS = 60


def _agreeing(keys: Sequence[Sequence[object]]) -> list[list[int]]:
    """The groups of two or more rows that have the same key in each of these columns. A blank agrees with nothing."""
    groups: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for row, key in enumerate(zip(*keys, strict=True)):
        if "" not in key:
            groups[key].append(row)
    return [group for group in groups.values() if len(group) > 1]


def labels_in(book: Book, at: int) -> list[str]:
    """Each row's cell without its case. An option's symbol stands for its ticker."""
    known = {cell: text_of(cell).casefold() for cell in ("", *book.distinct(at))}
    labels = list(map(known.__getitem__, book.column(at)))
    for row, (place, ticker) in book.symbols.items():
        labels[row] = ticker.casefold() if place == at and ticker else labels[row]
    return labels


def differences(positions: BookPositions, groups: list[list[int]]) -> list[list[str]]:
    """For each group, the inputs that one claim has once, and in which its rows differ."""
    if not groups:
        return []
    terms, rows = positions.terms, np.concatenate(groups)
    starts = np.cumsum([0, *map(len, groups[:-1])])
    aversion, divisor, rate = (terms[name] for name in HOLDER)
    shared = positions.market | {
        "hedging": positions.switches["hedging"].astype(float),
        "risk_aversion": aversion / divisor,
        "the wealth's growth": rate,
        "release_rate": terms["release_rate"],
        "release_from": np.nan_to_num(positions.book.number("release_from")),
        "exit_rate": np.where(positions.switches["states exit rate"], terms["exit_rate"], np.nan),
    }
    differing: list[list[str]] = [[] for _ in groups]
    for name, values in shared.items():
        for place in np.flatnonzero(np.fmax.reduceat(values[rows], starts) > np.fmin.reduceat(values[rows], starts)):
            differing[place].append(name)
    return differing


def together_flag(book: Book, places: Sequence[int]) -> str:
    return shlex.join(["--together", *(book.title(at) for at in places)])


def places_of(book: Book, titles: Sequence[str]) -> list[int]:
    """The columns that ``--together`` names, by their headers or by what they give."""
    places = []
    for title in titles:
        own = matches(title, list(map(book.title, range(len(book.header)))))
        if not (own := own or [at for name, at in (book.columns | book.labels).items() if name == title]):
            choices = listed([text_of(each) for each in book.header], 30)
            raise ValueError(f"--together: {book.source} has no column {title!r}. It has {choices}")
        places += own
    return places


def joined(positions: BookPositions, places: list[int]) -> BookPositions:
    """The same, with the rows that agree in these columns as one claim. Rows that cannot be are the book's faults."""
    book = positions.book
    groups, ticker = _agreeing([labels_in(book, at) for at in places]), book.labels.get("ticker")
    tickers = labels_in(book, ticker) if ticker is not None else []
    for group, differing in zip(groups, differences(positions, groups), strict=True):
        line, lines = int(book.lines[group[0]]), f", {listed(book.lines[group[1:]].tolist(), 20)}"
        if ticker is not None and len({tickers[row] for row in group}) > 1:
            cure = f"give {together_flag(book, [*places, ticker])}"
            book.faults.add(
                line, f"{lines}: these rows differ in {shown(book.title(ticker))}, but one claim has one asset: {cure}"
            )
        elif differing:
            book.faults.add(
                line,
                f"{lines}: these rows differ in {', '.join(differing)}, but one claim has one market and one holder. "
                "Make them agree, or add a column that tells them apart to --together",
            )
        elif len(group) > MOST_LEGS:
            book.faults.add(line, f"{lines}: {len(group):,} rows pass the limit of {MOST_LEGS:,} legs in a claim")
    return dataclasses.replace(
        positions, groups=groups, terms=positions.terms | {"exit_rate": _one_exit(positions, groups)}
    )


def _one_exit(positions: BookPositions, groups: list[list[int]]) -> Array:
    """A holder leaves once, so a row that can be lost by it, and gives no rate, has that of the others."""
    rates, book = positions.terms["exit_rate"].copy(), positions.book
    can_be_lost = positions.switches["early_exercise"] | (book.switches["forfeitable"] == 1)
    for group in groups:
        rates[[row for row in group if can_be_lost[row]]] = rates[group].max()
    if (shared := rates != positions.terms["exit_rate"]).any():
        lines = listed(book.lines[shared].tolist())
        book.remarks.append(f"line {lines} takes the exit rate of its holder's other rows, since one leaves only once")
    return rates


class Kinship(NamedTuple):
    """Rows that look like one holder's stake in one asset, and were each priced alone."""

    places: list[int]
    """The columns in which they agree."""
    groups: list[list[int]]
    alone: Array
    together: Array
    """The sum of the bids and the joint bid, for the first groups. The second is NaN where it was not computed."""
    obstacles: list[list[str]]
    """For every group, the inputs that keep it from being one claim."""


def kinship(positions: BookPositions, bids: Array, method: PriceMethod, workers: int) -> Kinship | None:
    """The rows that agree in their holder and their asset. Without such columns, a wealth and a spot stand for them."""
    book, name = positions.book, positions.book.labels.get("name")
    holder, ticker = book.labels.get("holder"), book.labels.get("ticker")
    if holder is None and name is not None and key_of(book.header[name]) == "name" and "wealth" in book.columns:
        holder = name
    whose = book.columns.get("wealth") if holder is None else holder
    if whose is None and ticker is None:
        return None
    places = [at for at in (whose, book.columns.get("spot") if ticker is None else ticker) if at is not None]
    keys: list[Sequence[object]] = [labels_in(book, at) for at in places]
    if not (groups := _agreeing(keys)):
        return None
    obstacles = differences(positions, groups)
    if holder is None:  # Other risk aversions are other holders.
        aversions = (positions.terms["aversion"] / positions.terms["divisor"]).tolist()
        if not (groups := _agreeing([*keys, aversions])):
            return None
    first = groups[:_MOST_COMPARED]
    joinable = [not differing for differing in differences(positions, first)]
    # A joint price with early exercise or forfeiture takes too long to give unasked.
    slow = positions.switches["early_exercise"] | (positions.terms["exit_rate"] > 0) | (positions.terms["average"] > 0)
    quick = [
        len(x) <= _MOST_COMPARED_ROWS and not slow[x].any() and can for x, can in zip(first, joinable, strict=True)
    ]
    together = np.full(len(first), np.nan)
    together[quick] = bids_of(
        positions, [x for x, is_quick in zip(first, quick, strict=True) if is_quick], method, workers
    )
    return Kinship(places, groups, np.array([bids[group].sum() for group in first]), together, obstacles)
