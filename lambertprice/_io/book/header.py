"""Which row of a book is its header, and which input each column gives."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass, field

from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import amount, is_amount, is_missing
from lambertprice._io.book import words
from lambertprice._io.book.choices import Choices
from lambertprice._io.book.faults import Faults, columns_flag
from lambertprice._io.book.payoffs import kind_of
from lambertprice._io.book.words import FURTHER_NAMES, NAMES, meaning_of, possible_meanings
from lambertprice._io.dates import stamp
from lambertprice._io.sheet import Cell, Formula, Sheet, filled_width, key_of, shown, text_of

ASSUMPTIONS = "Assumptions and warnings"
"""The first cell of the sheet that stands beside the results in a workbook."""
LEADING_RESULTS = (
    "price",
    "price_per_unit",
    "discount",
    "risk_charge",
    "hedge",
    "issuer_cost",
    "priced_with_line",
    "price_alone",
    "price_added",
)
"""In a workbook these stand in front of most of the book's own columns, and the other results behind them."""
_DATE_IN_TITLE = re.compile(r"(?i)\b(?:(?:valuation|measurement) date|valued (?:on|at)|as of|as at)\W+(.+?)\W*$")
_CLOCK_FIRST = re.compile(r"^\d\d?:\d\d(?::\d\d)? ?(?:[AP]M)? ?(?:[A-Z]{2,4})?,? ")
_OWN_RESULTS = ("price_per_unit", "value_at_zero_risk_aversion", "risk_charge", "min_variance_hedge")
_RESULT = re.compile(
    rf"({'|'.join(_OWN_RESULTS)}|price|ask|hedge|speculation|total|d2?_[a-z_]+|marketable_value|discount(?:_[a-z_]+)?|"
    r"issuer_cost|expected_life|years_left|(?:relative_)?risk_aversion_used|priced_with_line|price_alone|price_added|"
    r"mean_variance_price|sale_share|sale_gain|priced_as_of)(?:_\d+)?"
)
_FIGURES = re.compile(r"[-+.,%e\d/ ]*")
_LENGTH = re.compile(r"\d ?(?:y|yrs?|years?|m|mos?|months?|d|days?)\b", re.IGNORECASE)
_SAMPLE = 2000  # rows that tell whether cells fit a header


@dataclass
class Header:
    sheet: Sheet
    row: int
    first: int
    """The first row below the header and its units."""
    old_results: list[int]
    """The columns that an earlier pricing added."""
    columns: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    further: dict[int, str] = field(default_factory=dict)
    """Columns that ``--columns`` gives an input which another gives too. They fill that one's blanks."""

    @property
    def titles(self) -> tuple[Cell, ...]:
        return self.sheet.rows[self.row]

    def below(self, at: int) -> list[Cell]:
        """The first cells of a column that hold anything."""
        cells = self.sheet.column(at, range(self.first, len(self.sheet.rows))[:_SAMPLE])
        return [cell for cell in cells if not is_missing(cell) and cell != self.titles[at]]


def name_in_flag(titles: Collection[Cell], at: int) -> str:
    """What ``--columns`` calls a column."""
    texts = list(map(text_of, titles))
    return texts[at] if texts[at] and texts.count(texts[at]) == 1 and texts[at][0] != "-" else f"column {at + 1}"


def find_header(sheet: Sheet, named: Collection[str] = ()) -> tuple[Sheet, int] | None:
    """The first of the top rows that has the most known names. ``named`` has the keys of those in ``--columns``."""
    if sheet.rows[0][0] == ASSUMPTIONS:
        return None

    def score(cells: tuple[Cell, ...]) -> float:
        texts = [cell for cell in cells if isinstance(cell, str) and not _FIGURES.fullmatch(cell)]
        names = {meaning[0] for cell in texts if (meaning := meaning_of(cell))} - {"valuation_date"}
        # Vague headers are also words that cells hold, such as "Option" and "Vested".
        vague = {cell for cell in texts if possible_meanings(cell) or key_of(cell) in words.PLAIN_LABELS}
        has_figures = any(map(is_amount, cells))
        beside = 0.4 * len(vague) if sum(map(bool, texts)) > 1 and not has_figures else 0
        return (
            len(names)
            + beside
            + 2 * len({key_of(cell) for cell in cells if named}.intersection(named))
            - 0.5 * has_figures
        )

    scores = list(map(score, sheet.rows[:100]))
    return (sheet, scores.index(max(scores))) if max(scores) > 0 else None


def read_header(sheet: Sheet, row: int, choices: Choices, faults: Faults) -> Header:
    """Give each known column its place and its unit."""
    header = Header(sheet, row, row + 1, _old_results(sheet.rows[row]))
    for at, (name, unit) in choices.meanings.items():
        if name in header.columns:
            header.further[at] = name
        elif name:
            header.columns[name], header.units[name] = at, unit
    for tier in (NAMES, FURTHER_NAMES, None):
        taken = {*header.columns.values(), *header.old_results, *choices.meanings}
        candidates: dict[str, dict[int, str]] = {}
        for at, title in enumerate(header.titles):
            if at in taken:
                continue
            fitting = (each for each in possible_meanings(title) if _fits(header, at, *each))
            if meaning := meaning_of(title, tier) if tier else next(fitting, None):
                candidates.setdefault(meaning[0], {})[at] = meaning[1]
        for name, units in candidates.items():
            _assign(header, name, units, faults)
    if "carry" in header.columns and header.columns.get("dividend_yield") not in choices.meanings:
        header.columns.pop("dividend_yield", None)  # It would count twice.
    if header.columns.get("offer") not in choices.meanings and "bid" in map(key_of, header.titles):
        header.columns.pop("offer", None)  # Beside a bid, it is a dealer's ask.
    header.columns = dict(sorted(header.columns.items(), key=lambda item: item[1]))
    _read_units(header)
    _doubt_rows_above(header)
    return header


def _assign(header: Header, name: str, units: dict[int, str], faults: Faults) -> None:
    """``units`` has the columns whose headers stand for this input equally well."""
    titles, order = header.titles, list(words.VAGUE_NAMES)
    exact = [at for at in units if key_of(titles[at]) == key_of(name)]
    places = exact + [at for at in units if at not in exact]
    if name == "claim":  # Beside "Put/Call", a "Type" speaks for the rows that are no options.
        for free, at in zip((x for x in ("claim", "award") if x not in header.columns), places, strict=False):
            header.columns[free], header.units[free] = at, ""
    if name in header.columns:
        return
    if name == "grant_date":
        places.sort(key=lambda at: order.index(key) if (key := key_of(titles[at])) in order else len(order))
    if len(places) > 1 and len(exact) != 1 and name not in words.ASIDES:
        first, second = (name_in_flag(titles, at) for at in places[:2])
        both = f"the columns {shown(titles[places[0]])} and {shown(titles[places[1]])} both give {name}"
        cure = f"give {columns_flag(f'{first}={name}')}, or {columns_flag(f'{second}={name}')}"
        faults.add(header.sheet.lines[header.row], f": {both}: {cure}", [f"{first}={name}"])
    header.columns[name], header.units[name] = places[0], units[places[0]]


def _read_units(header: Header) -> None:
    """A row of units, or of dashes, may stand below the header."""
    sheet, row = header.sheet, header.first
    if row >= len(sheet.rows):
        return
    cells = {
        name: sheet.cell(row, at) for name, at in header.columns.items() if sheet.cell(row, at) != header.titles[at]
    }
    labels = {name: text for name, cell in cells.items() if (text := text_of(cell).strip("-()[]"))}
    stated = {
        name: words.unit_of(words.header_words(label)) is not None and meaning_of(f"x {label}", {"x": name})
        for name, label in labels.items()
    }
    texts = [text_of(cell).strip("-=: ()[]") for cell in sheet.rows[row]]
    dashes = not any(text.strip("=: ") for text in labels.values())
    dashes = dashes and all(not text or words.unit_of(words.header_words(text)) is not None for text in texts)
    if dashes or (stated.keys() - {"claim", *words.SWITCHES} and all(stated.values())):
        header.units |= {name: meaning[1] for name, meaning in stated.items() if meaning and meaning[1]}
        header.first += 1


def _doubt_rows_above(header: Header) -> None:
    width = max(3, filled_width(header.titles))
    for row, cells in enumerate(header.sheet.rows[: header.row]):
        has_figures = any(map(is_amount, cells)) and stated_date(cells) is None
        if has_figures and (any(map(meaning_of, cells)) or filled_width(cells) >= width):
            warn(f"{header.sheet.where(row)} has figures but stands above the header, so it is not read", DataWarning)
            return


def _old_results(titles: tuple[Cell, ...]) -> list[int]:
    """In an earlier output, the results. A column of the user's own that one of them had to yield to is none."""
    names = {at: match[1] for at, cell in enumerate(titles) if (match := _RESULT.fullmatch(text_of(cell)))}
    own = {name: at for at, name in names.items() if name in _OWN_RESULTS}
    if len(own) < 2:
        return []
    first = min(own.values()) - 1  # The price comes first.
    leading = list(itertools.takewhile(lambda at: names.get(at) in LEADING_RESULTS, itertools.count(first)))
    # A column of the user's own may follow, under a name that ours had to yield.
    leading = [at for at in leading if not any(other < at and names[other] == names[at] for other in leading)]
    # The ask comes first among the others.
    rest = max(own.get("value_at_zero_risk_aversion", 0) - 1, first)
    added = {name for at, name in names.items() if at in leading or at >= rest}
    return [at for at, name in names.items() if at in leading or at >= rest or (name == "price" and name not in added)]


def _fits(header: Header, at: int, name: str, unit: str) -> bool:
    """Whether the cells under a vague header such as "Type" are what it may stand for."""
    cells = set(header.below(at))
    if not cells or name in ("side", "status"):  # Those two are told by their cells, once the rows are known.
        return False
    if any(isinstance(cell, Formula) for cell in cells):
        return name not in words.ASIDES  # It is refused when it is read.
    if name == "claim":
        claims = [cell for cell in cells if kind_of(cell)]
        # A lone C or P may be a ticker, unless nothing else is in the column.
        return any(len(key_of(cell)) > 1 for cell in claims) or 2 * len(claims) > len(cells)
    if name == "weights":
        return any(re.search(r"[\d%] ?[;/ ] ?\d", str(cell)) for cell in cells)
    if name in words.SWITCHES:
        return words.are_answers(cells, name)
    if name == "vested" and words.are_answers(cells):
        return True
    if name in words.NUMBERS:
        numbers = (amount(cell, ".") or amount(cell, ",") for cell in cells if not stamp(cell) or is_amount(cell))
        allowed = ("", "%") if name == "vested" or name in words.FRACTIONS else ("",)
        fitting = sum(bool(x and (x.unit in allowed or name not in words.COUNTS)) for x in numbers)
    elif name == "average":
        fitting = sum(bool(re.search(r"(?i)month|average", str(cell)) or _LENGTH.search(str(cell))) for cell in cells)
    else:
        has_unit = name != "grant_date" and (unit or {"years", "yrs"} & set(words.header_words(header.titles[at])))
        fitting = sum(bool(is_time(cell) or (has_unit and is_amount(cell))) for cell in cells)
    return 2 * fitting >= len(cells)


def is_time(cell: Cell) -> bool:
    """Whether a cell looks like a date or a length of time, and not like a mere number."""
    if is_amount(cell):
        return bool(stamp(cell)) and str(cell).isdigit() and str(cell).startswith("20")
    return bool(stamp(cell) or _LENGTH.search(str(cell)) or re.match(r"\d{4}-\d\d-\d\d", str(cell)))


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
        if (inline := _DATE_IN_TITLE.search(text_of(cell)[:200])) and stamp(day := _CLOCK_FIRST.sub("", inline[1])):
            return day
    return None
