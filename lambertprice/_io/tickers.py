"""A table with several instruments below one another: the column that names them, and the rows of each."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.contracts import MOST_CONTRACTS, contract_names
from lambertprice._io.dates import stamp, time_of_day
from lambertprice._io.fields import CLOSES, NAMES_A_CONTRACT, TICKERS
from lambertprice._io.layout import Column, PriceTable, sample
from lambertprice._io.sheet import key_of, keys, listed, matches, shown, text_of, words_of

_LEAP, _LEAST_LEAP = 8, 0.1  # in usual moves, and in log price: a step that is no day's move of one instrument
OF_CONTRACTS = re.compile(r"(?i)contract|nearby|deliver|month|maturity|tenor|position|generic")
"""In the header of numbers that may stand for contracts."""
_STATUS = keys("status statut flag conf note comment")
"""Words in the header of a label that never names an instrument."""
_CODES = TICKERS[0].union(TICKERS[1], keys("kod kode codice código код コード 銘柄コード 代码 股票代码 代號 종목코드"))
_FACTS = keys(
    "source quelle currency ccy devise währung unit exchange venue market series type contract expiry quarter"
)
"""Words in the header of a label that may change within one instrument's history."""


def ticker_column(table: PriceTable, rows: list[int], wanted: Sequence[str]) -> Column | None:
    """The column that names each row's instrument: by its header, or because it tells dates or price levels apart."""
    labels = [
        column
        for column in table.columns
        if not (column.empty or column.decimals or (column.numeric and column.field == "volume"))
    ]
    if len(table.columns) == 1 or not labels:
        return None
    sheet, stamps = table.sheet, [table.moments[row] for row in rows]
    named, likely = ([column for column in labels if key_of(column.title) in titles] for titles in TICKERS)
    others = [column for column in labels if _holds_names(table, column, rows)]
    if repeats := len(rows) - len(set(stamps)):
        for column in named + likely + others:
            names = _filled_down(table, column, rows)
            left = len(rows) - len(set(zip(stamps, names, strict=True)))
            if left <= repeats / 2 and (column in named or len(set(names)) <= len(rows) / 2):
                return column
    else:
        # A "Stock" or "Asset" column of numbers that all differ holds prices.
        named = [c for c in named if not c.numeric or len(set(sheet.column(c.at, rows))) <= max(len(rows) / 20, 1)]
    if named:
        return named[0]
    if stacked := _stacked(table, others, rows, wanted):
        return stacked
    unnamed = [column for column in others if not column.titled and column.at < table.date]
    constant = (c for c in likely + unnamed if not c.numeric and len(set(_filled_down(table, c, rows))) == 1)
    return next(constant, None)


def labels_of(table: PriceTable, column: Column) -> list[str]:
    """Each once, in order."""
    return [label for label in map(text_of, dict.fromkeys(table.sheet.column(column.at, table.rows))) if label]


def contract_column(table: PriceTable) -> Column | None:
    """The column that names each row's contract. Delivery months are preferred to places among the nearest."""
    ranked = []
    for column in table.columns:
        may_count = OF_CONTRACTS.search(column.title) and not column.decimals and not re.search(r"\d", column.title)
        if column.empty or column.field in CLOSES or (column.numeric and not may_count):
            continue
        labels = labels_of(table, column)
        if labels and len(labels) <= 20 * MOST_CONTRACTS and any(contract_names(labels[:20])):
            names = [name for name in contract_names(labels) if name]
            if len(names) >= 0.8 * len(labels):
                ranked.append((not names[0].nearby, len(names), -column.at, column))
    return max(ranked)[-1] if ranked else None


def contract_labels(table: PriceTable, rows: list[int]) -> list[str]:
    """What the file says of each row's contract, by its name or its expiry; nothing if it has no such column."""
    titled = (each for each in table.columns if not (each.empty or each.numeric) and NAMES_A_CONTRACT.match(each.title))
    column = contract_column(table) or next(titled, None)
    return [] if column is None else _filled_down(table, column, rows)


def _holds_names(table: PriceTable, column: Column, rows: list[int]) -> bool:
    """Whether a column has text that is no date or time; or codes of four digits or more, as in Tokyo or Seoul."""
    if _STATUS.intersection(words_of(column.title)):
        return False
    if not column.numeric:
        return time_of_day(cell := table.sheet.cell(rows[0], column.at)) < 0 and not stamp(cell)
    if column.field is not None or not any(each.field in CLOSES for each in table.columns):
        return False
    codes = list(map(text_of, set(table.sheet.column(column.at, rows))))
    if len(codes) > len(rows) / 2 or not all(len(code) > 3 and code.isdigit() for code in codes):
        return False
    return not all(re.fullmatch(r"[012]?\d[0-5][05](00)?|(19|20)\d\d", code) for code in codes)  # times, years


def _stacked(table: PriceTable, columns: list[Column], rows: list[int], wanted: Sequence[str]) -> Column | None:
    """Where no dates repeat, the column that is asked for by one of its labels, or at whose changes the price leaps."""
    doubt = ""
    for column in columns:
        labels = _filled_down(table, column, rows)
        names = list(dict.fromkeys(labels))
        if "" in names or not 1 < len(names) <= len(rows) / 2:
            continue
        if any(matches(name, names) for name in wanted):
            return column
        changes = sum(one != other for one, other in pairwise(labels))
        is_fact = not _FACTS.isdisjoint(words_of(column.title))
        leaps = not (is_fact and key_of(column.title) not in TICKERS[1]) and _leaps(table, rows, labels)
        # A count of shares changes just where the price leaps, at a split. So numbers need a header that says "code".
        if leaps and not (column.numeric and column.titled and _CODES.isdisjoint(words_of(column.title))):
            return column
        is_name = key_of(column.title) in TICKERS[1] or not (column.numeric or column.field)
        if leaps or (is_name and not is_fact and changes < len(names)):
            doubt = f"the column {shown(column.title)} says {listed(names)} in turn, and these were read as one history"
    if doubt:
        cure = ". If they are different instruments, name that column 'ticker', or ask for one with "
        warn(f"{table.sheet.source}: {doubt}{cure}" + Argument("column"), DataWarning)
    return None


def _leaps(table: PriceTable, rows: list[int], labels: list[str]) -> bool:
    """Whether the price moves far more from one label to the next than it does under one."""
    figures = [column for column in table.columns if column.numeric]
    prices = [c for c in figures if c.field in CLOSES] or [c for c in figures if c.decimals] or figures
    if not prices:
        return False

    def step(pairs: Sequence[tuple[int, int]]) -> float:
        ends = np.array([sample(table, prices[0], side) for side in zip(*pairs, strict=True)])
        ends = np.log(ends[:, (ends > 0).all(axis=0)])
        return float(np.median(np.abs(ends[1] - ends[0]))) if ends.size else np.nan

    order = sorted(range(len(rows)), key=labels.__getitem__)
    within = [(rows[one], rows[other]) for one, other in pairwise(order) if labels[one] == labels[other]]
    across = [(rows[at], rows[at + 1]) for at in range(len(rows) - 1) if labels[at] != labels[at + 1]]
    return step(across) > max(_LEAP * step(within), _LEAST_LEAP)


def _filled_down(table: PriceTable, column: Column, rows: list[int]) -> list[str]:
    """A column's labels. Where each stands only at the top of its block, it holds for the blanks below."""
    cells = table.sheet.column(column.at, rows)
    known = {cell: text_of(cell) for cell in set(cells)}
    labels = [known[cell] for cell in cells]
    written = [label for label in labels if label]
    if len(written) < len(labels) and labels[0] and (len(set(written)) in (1, len(written))):
        for at in range(1, len(labels)):
            labels[at] = labels[at] or labels[at - 1]
    return labels


def holders_of(table: PriceTable, ticker: Column | None, rows: list[int]) -> dict[str, list[int]]:
    """The rows of each instrument."""
    if ticker is None:
        return {"": rows}
    holders: dict[str, list[int]] = defaultdict(list)
    for row, label in zip(rows, _filled_down(table, ticker, rows), strict=True):
        holders[label].append(row)
    if "" in holders:
        raise ValueError(f"{table.sheet.where(holders[''][0])}: the column {shown(ticker.title)} names no instrument")
    # "acme" and "ACME" are one instrument typed two ways, unless they have dates in common.
    spellings: dict[str, list[str]] = defaultdict(list)
    for label in holders:
        spellings[unicodedata.normalize("NFKC", label).casefold().rstrip(".")].append(label)
    for labels in spellings.values():
        merged = sorted(row for label in labels for row in holders[label])
        if len(labels) > 1 and len({table.moments[row] for row in merged}) == len(merged):
            usual = max(labels, key=lambda label: len(holders[label]))
            holders[usual] = merged
            for label in set(labels) - {usual}:
                del holders[label]
    return holders
