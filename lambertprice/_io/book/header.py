"""Which row of a book is its header, and what each column means."""

from __future__ import annotations

import difflib
import re
from dataclasses import dataclass

from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import amount, is_amount
from lambertprice._io.book import words
from lambertprice._io.book.words import FURTHER_NAMES, NAMES, VAGUE_NAMES, answer_of, kind_of
from lambertprice._io.dates import stamp
from lambertprice._io.sheet import Cell, Formula, Sheet, filled_width, key_of, shown, text_of, words_of

ASSUMPTIONS = "Assumptions and warnings"
"""The first cell of the sheet that stands beside the results in a workbook."""
_DATE_IN_TITLE = re.compile(r"(?i)\b(?:(?:valuation|measurement) date|valued (?:on|at)|as of|as at)\W+(.+?)\W*$")
_OWN_RESULTS = ("price_per_unit", "value_at_zero_risk_aversion", "risk_charge", "min_variance_hedge")
_RESULT = re.compile(
    rf"({'|'.join(_OWN_RESULTS)}|price|ask|hedge|speculation|total|d2?_[a-z_]+|marketable_value|discount(?:_[a-z_]+)?|"
    r"issuer_cost|expected_life|years_left|(?:relative_)?risk_aversion_used|priced_with_line|price_alone|priced_as_of)"
    r"(?:_\d+)?"
)


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    row: int
    first: int
    """The first row below the header and its units."""
    columns: dict[str, int]
    units: dict[str, str]
    old_results: list[int]
    """The columns that an earlier pricing added."""
    doubted: list[int]
    """The columns that are not read, and have been warned of."""


def _words(cell: Cell) -> list[str]:
    return words_of(re.sub("[$€£¥]", " usd ", re.sub("[%％]", " percent ", text_of(cell))))


def _unit(label: list[str]) -> str | None:
    key = "".join(label[1:] if label[:1] == ["in"] else label)
    return next((unit for unit, spellings in words.UNITS.items() if key in spellings), None)


def meaning_of(cell: Cell, names: dict[str, str] = NAMES | FURTHER_NAMES) -> tuple[str, str] | None:
    """The name and the unit that a header cell stands for: ``"Volatility (%)"`` gives vol and %."""
    label = _words(cell)
    if label[1:2] in (["with"], ["to"], ["vs"]) and NAMES.get(label[0]) == "corr":
        label = ["correlation", "index", *["percent"] * (label[-1] == "percent")]  # "Correlation with S&P 500"
    for cut in range(min(len(label), 6), 0, -1):
        name = names.get("".join(label[:cut]))
        unit = _unit(label[cut:]) if label[cut:] else ""
        if name and unit is not None and (not unit or name in words.UNITS_FIT[unit]):
            return name, unit
    return None


def find_header(sheet: Sheet) -> tuple[Sheet, int] | None:
    """The first of the top rows that has the most known names."""
    if sheet.rows[0][0] == ASSUMPTIONS:
        return None

    def count(cells: tuple[Cell, ...]) -> float:
        names = {meaning[0] for cell in cells if isinstance(cell, str) and (meaning := meaning_of(cell))}
        return len(names - {"valuation_date"}) - 0.5 * any(map(is_amount, cells))

    counts = list(map(count, sheet.rows[:100]))
    return (sheet, counts.index(max(counts))) if max(counts) > 0 else None


def read_header(sheet: Sheet, row: int) -> Header:
    """Give each known column its place and unit, and point out what was nearly understood."""
    old_results = _old_results(sheet.rows[row])
    titles = {at: cell for at, cell in enumerate(sheet.rows[row]) if at not in old_results}
    columns: dict[str, int] = {}
    units: dict[str, str] = {}
    for names in (NAMES, FURTHER_NAMES, VAGUE_NAMES):
        found: dict[str, dict[int, str]] = {}
        for at, cell in titles.items():
            meaning = at not in columns.values() and meaning_of(cell, names)
            if meaning and (names is not VAGUE_NAMES or _fits(sheet, row, at, meaning[0])):
                # Beside "Put/Call", a "Type" speaks for the rows that are no options.
                name = "award" if meaning[0] == "claim" and "claim" in columns else meaning[0]
                found.setdefault(name, {})[at] = meaning[1]
        for name in found.keys() - columns.keys():
            exact = [at for at in found[name] if key_of(titles[at]) == key_of(name)]
            if len(found[name]) > 1 and len(exact) != 1 and name != "award":
                both = " and ".join(shown(titles[at]) for at in list(found[name])[:2])
                raise ValueError(f"{sheet.where(row)}: the columns {both} both give {name}: rename one of them")
            columns[name] = (exact or list(found[name]))[0]
            units[name] = found[name][columns[name]]
    if "carry" in columns:
        columns.pop("dividend_yield", None)  # It would count twice.
    if "award" in columns and all(map(text_of, _below(sheet, row, columns["claim"]))):
        del columns["award"]
    columns = dict(sorted(columns.items(), key=lambda item: item[1]))
    unread = {at: cell for at, cell in titles.items() if at not in columns.values()}
    _refuse_hidden_claims(sheet, row, columns, unread)
    doubted = _point_out(sheet, row, columns, unread)

    first = row + 1
    if first < len(sheet.rows):
        labels = {name: text for name, at in columns.items() if (text := text_of(sheet.cell(first, at)).strip("-()[]"))}
        labels = {
            name: text for name, text in labels.items() if sheet.cell(first, columns[name]) != titles[columns[name]]
        }
        dashes = all(set(text_of(cell)) <= set("-=: ") for cell in sheet.rows[first])
        stated = {
            name: _unit(_words(label)) is not None and meaning_of(f"{name} {label}") for name, label in labels.items()
        }
        if dashes or (stated.keys() - {"claim", *words.SWITCHES} and all(stated.values())):
            units |= {name: meaning[1] for name, meaning in stated.items() if meaning and meaning[1]}
            first += 1
    return Header(sheet, row, first, columns, units, old_results, doubted)


def _old_results(titles: tuple[Cell, ...]) -> list[int]:
    """In an earlier output, the results. A column of the user's own that one of them had to yield to is none."""
    names = {at: found[1] for at, cell in enumerate(titles) if (found := _RESULT.fullmatch(text_of(cell)))}
    own = [at for at, name in names.items() if name in _OWN_RESULTS]
    if len(own) < 2:
        return []
    start = own[0] - 1  # The price comes first.
    added = {name for at, name in names.items() if at >= start}
    return [at for at, name in names.items() if at >= start or (name == "price" and name not in added)]


def _below(sheet: Sheet, row: int, at: int, most: int | None = None) -> set[Cell]:
    return set(sheet.column(at, range(row + 1, len(sheet.rows))[:most]))


def _fits(sheet: Sheet, row: int, at: int, name: str) -> bool:
    """Whether the cells under a vague header such as "Type" are what it may stand for."""
    cells = {cell for cell in _below(sheet, row, at) if text_of(cell)}
    if any(isinstance(cell, Formula) for cell in cells):
        return True  # It is refused when it is read.
    if name == "claim":
        claims = [cell for cell in cells if kind_of(cell)]
        # A lone C or P may be a ticker, unless nothing else is in the column.
        return any(len(key_of(cell)) > 1 for cell in claims) or 2 * len(claims) > len(cells)
    if name == "quantity":
        numbers = [amount(cell, ".") or amount(cell, ",") for cell in cells]
        return bool(cells) and all(number and not number.unit for number in numbers)
    if name == "weights":
        return any(re.search(r"[\d%] ?[;/ ] ?\d", str(cell)) for cell in cells)
    return bool(cells) and all(answer_of(cell, name) is not None and not is_amount(cell) for cell in cells)


def _refuse_hidden_claims(sheet: Sheet, row: int, columns: dict[str, int], unread: dict[int, Cell]) -> None:
    """Puts and calls under an unknown header must pass neither for stock nor, as "Option", for granted calls."""
    vague = "claim" in columns and any("option" in key_of(cell)[:6] for cell in _below(sheet, row, columns["claim"]))
    for at, title in unread.items() if vague or "claim" not in columns else ():
        cells = _below(sheet, row, at, 200) - {""}
        if key_of(title) in words.ASSETS | words.CURRENCY:
            cells -= {"ESO", "ISO", "NSO", "SAR"}  # Here they are codes.
        kinds = [kind.claim for cell in cells if (kind := kind_of(cell)) and (vague or len(key_of(cell)) > 1)]
        if 2 * len(kinds) > len(cells) and ("put" in kinds if vague else set(kinds) - {"stock", "cash"}):
            raise ValueError(f"{sheet.where(row)}: the column {shown(title)} seems to hold claims: name it 'claim'")


def hinted_names(title: Cell) -> list[str]:
    """The inputs of which a header that is not read speaks."""
    key = key_of(title).removesuffix("pct").removesuffix("percent")
    names = [words.HINTS.get(key), *(NAMES.get(word) for word in words_of(title) if len(word) > 2)]
    return [name for name in names if name]


def _point_out(sheet: Sheet, row: int, columns: dict[str, int], unread: dict[int, Cell]) -> list[int]:
    spellings = [key for key in NAMES if len(key) > 2]
    given = {*columns, *["dividend_yield"] * bool(columns.keys() & {"carry", "drift"})}
    doubts, unused = {}, {}
    for at, cell in unread.items():
        key = key_of(cell)
        if cure := words.UNUSED.get(key.removesuffix("pct").removesuffix("percent")):
            if "'carry'" not in cure or not columns.keys() & {"carry", "drift"}:
                unused[at] = f"the column {shown(cell)} is not read: {cure}"
            continue
        is_label = key in words.LABELS and not any(map(is_amount, _below(sheet, row, at, 5)))
        if not key or is_label or meaning_of(cell):
            continue
        close = difflib.get_close_matches(key, spellings, 3, 0.8)
        close += [spelling for spelling in spellings if len(key) == len(spelling) and sorted(key) == sorted(spelling)]
        names = [NAMES[spelling] for spelling in close if NAMES[spelling] not in given and key not in words.HINTS]
        if names and len(words_of(cell)) <= len(names[0].split("_")):
            raise ValueError(
                f"{sheet.where(row)}: the column {shown(cell)} nearly matches {names[0]!r}: correct it, or rename it "
                "if it is something else"
            )
        if names := names or [name for name in hinted_names(cell) if name not in given]:
            doubts[at] = f"{shown(cell)} is not read as {names[0]}"
    doubts, unused = (dict(list(each.items())[:8]) for each in (doubts, unused))
    if doubts:
        warn(f"{sheet.where(row)}: the column {'; '.join(doubts.values())}. Rename it if it should be", DataWarning)
    if unused:
        warn(f"{sheet.where(row)}: {'; '.join(unused.values())}", DataWarning)

    for above, cells in enumerate(sheet.rows[:row]):
        numbers = sum(map(is_amount, cells)) and stated_date(cells) is None
        if numbers and (any(map(meaning_of, cells)) or filled_width(cells) >= max(3, filled_width(sheet.rows[row]))):
            warn(f"{sheet.where(above)} has figures but stands above the header, so it is not read", DataWarning)
            break
    return [*doubts, *unused]


def stated_date(cells: tuple[Cell, ...]) -> Cell | None:
    """The valuation date in a row such as ``Valuation date, 2026-12-31`` or ``Positions as of 31 Dec 2026``."""
    filled: list[Cell] = []
    for cell in (cell for cell in cells[:50] if text_of(cell)):
        # An unquoted "December 31, 2026" ends in the next cell.
        if filled and re.fullmatch(r"\d{4}", text_of(cell)) and re.search(r"[a-z]\.? \d\d?\w*$", text_of(filled[-1])):
            filled[-1] = f"{text_of(filled[-1])}, {text_of(cell)}"
        else:
            filled.append(cell)
    for at, cell in enumerate(filled):
        if at + 1 < len(filled) and FURTHER_NAMES.get(key_of(cell)) == "valuation_date":
            return filled[at + 1]
        if (inline := _DATE_IN_TITLE.search(text_of(cell)[:200])) and stamp(inline[1]):
            return inline[1]
    return None
