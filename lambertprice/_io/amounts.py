"""Numbers as people write them: either decimal mark, grouped digits, currency signs, brackets, percentages."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, one_of
from lambertprice._io.sheet import UNCALCULATED, Cell, Percent, Sheet, shown

DecimalMark: TypeAlias = Literal[".", ","]

CURRENCIES = (
    "USD|EUR|GBP|GBX|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|BRL|MXN|ZAR|ILS|TWD"
)
_FILLERS = ".…‥·•-‐‑‒–—―−－ー_:?*/ \u200b"
_MISSING = frozenset(
    {"na", "n/a", "n.a.", "n.a", "n. a.", "nan", "nat", "null", "(null)", "none", "nil", "missing", "<na>", "\\n"}
    | {"nd", "n.d.", "n/d", "k.a.", "k. a.", "n.v.", "s/d", "b.d.", "н/д", "#na", "#n/a", "#n/a n/a", "#nv", "#n/d"}
    | {"nc", "n.c.", "n/c", "n.b.", "(na)", "#n/b", "#н/д", "not available", "no data"}
)

_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "−–\xa0\u202f\u2009\u3000’￥", "--    '¥"
)
_MONEY = rf"[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪¢円元]|(?i:{CURRENCIES}|kr\.?|zł|Kč|Rs\.?|Fr\.)"
_AMOUNT = re.compile(
    rf"(?P<lead>[-+(]?) ?(?P<before>{_MONEY})? ?(?P<sign>[-+(]?)(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.,])?)"
    rf"(?P<exponent>[eE][-+]?\d+)?(?P<inner>[-)]?) ?(?P<after>{_MONEY}|p|%)?(?P<outer>[-)]?)",
    re.ASCII,
)
# Digits come in groups of three, or of two and then three as in India.
_DIGITS = {
    point: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\2\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,))(?:[{point}](\d*))?"
    )
    for point, group in (".,", ",.")
}
_USUAL = {point: re.compile(rf"[0-9]{{1,20}}(?:[{point}][0-9]{{1,20}})?") for point in ".,"}
_AS_NAN = dict.fromkeys(["", ".", "-", "null", "NA", "N/A", "#N/A", "NaN"], "nan")
_BARE = b"0123456789eE+- "


class Amount(NamedTuple):
    value: float
    unit: str
    """A currency, ``"%"`` (``value`` is then the fraction), or nothing."""


def is_missing(cell: Cell) -> bool:
    """Whether a cell is blank, or holds a usual mark for no value: any run of dots, dashes or the like, or a word."""
    return isinstance(cell, str) and ((text := cell.strip().lower()) in _MISSING or not text.strip(_FILLERS))


def amount(cell: Cell, decimal: str) -> Amount | None:
    """The finite number in a cell, if it holds one under this decimal mark."""
    if not isinstance(cell, str):
        if isinstance(cell, bool) or not isinstance(cell, int | float) or not abs(cell) < 1e308:
            return None
        return Amount(float(cell), "%" if isinstance(cell, Percent) else "")
    if _USUAL[decimal].fullmatch(cell):  # for speed
        return Amount(float(cell.replace(",", ".")), "")
    text = (cell if cell.isascii() else cell.translate(_PLAIN)).strip().lstrip("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    parts = _AMOUNT.fullmatch(text) if len(text) <= 80 else None
    digits = parts and _DIGITS[decimal].fullmatch(parts["digits"])
    if not parts or not digits:
        return None
    lead, before, sign, _, exponent, inner, after, outer = parts.groups("")
    signs = lead + sign + inner + outer
    if signs not in ("", "+", "-", "()") or (before and after == "%"):
        return None
    whole = digits[1] if digits[1].isdigit() else re.sub(r"\D", "", digits[1])
    # Moving the exponent, rather than dividing, makes 7.1% the very double that 0.071 is.
    value = float(f"{whole}.{digits[3] or 0}e{int(exponent[1:] or 0) - 2 * (after == '%')}")
    return Amount(-value if signs in ("-", "()") else value, before or after) if math.isfinite(value) else None


def is_amount(cell: Cell) -> bool:
    return amount(cell, ".") is not None or amount(cell, ",") is not None


def bare_numbers(cells: Sequence[Cell], decimal: str, *, marks: bool = True) -> Array | None:
    """The fast path: a column of plain numbers and blanks, which become NaN. With ``marks`` so does "N/A"."""
    try:
        strays = "".join(cells).encode(errors="replace").translate(None, _BARE + decimal.encode())
    except TypeError:  # a workbook's
        if not set(map(type, cells)) <= {float, int, str} or any(cell for cell in cells if type(cell) is str):
            return None
        return _finite([math.nan if cell == "" else cell for cell in cells])
    if not strays and decimal == "." and (values := _finite([cell or "nan" for cell in cells])) is not None:
        return values
    if strays and not marks:
        return None
    cells = list(map((_AS_NAN if marks else {"": "nan"}).get, cells, cells))
    if "".join(cells).replace("nan", "").encode(errors="replace").translate(None, _BARE + decimal.encode()):
        return None
    return _finite(cells if decimal == "." else [cell.replace(",", ".") for cell in cells])


def _finite(cells: Sequence[Cell]) -> Array | None:
    with suppress(ValueError, OverflowError):
        values = np.fromiter(map(float, cells), np.float64, len(cells))
        return None if np.isinf(values).any() else values
    return None


def check_decimal(decimal: str | None) -> None:
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))


def decimal_mark(sheet: Sheet, rows: Sequence[int], used: Iterable[int], others: Iterable[int] = ()) -> str:
    """The decimal mark of the ``used`` columns, from cells that can be read one way only, theirs or the others'."""
    unclear: dict[str, tuple[int, str]] = {}
    for columns in (used, others):
        votes: Counter[str] = Counter()
        for column in columns:
            cells = ((row, sheet.rows[row][column]) for row in rows if column < len(sheet.rows[row]))
            marked = ((row, cell) for row, cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))
            votes.update(islice(_votes(marked, unclear if columns is used else {}), 25))
            if len(votes) == 1 and votes.total() >= 50:
                break
        if votes:
            return max(".,", key=votes.__getitem__)
        if not unclear:
            return "."
    # Where commas separate the cells, a point is a decimal point unless something says otherwise.
    if sheet.separator == "," and "," not in unclear:
        return "."
    row, cell = unclear.get(",") or unclear["."]
    raise ValueError(
        f"{sheet.where(row)}: in {shown(cell)} the mark may set off decimals or thousands, and no other number tells: "
        "give the decimal mark with " + Argument("decimal", ".", ",")
    )


def _votes(cells: Iterable[tuple[int, str]], unclear: dict[str, tuple[int, str]]) -> Iterable[str]:
    for row, cell in cells:
        point, comma = amount(cell, "."), amount(cell, ",")
        if (point is None) != (comma is None):
            yield "." if comma is None else ","
        elif point != comma:
            unclear.setdefault("," if "," in cell else ".", (row, cell))


def why_not(cell: Cell, decimal: str) -> str:
    """The end of a sentence that starts with a cell that is not a number."""
    if is_amount(cell):
        other = "," if decimal == "." else "."
        return f"is not a number with the decimal mark {decimal!r}: correct it, or set " + Argument("decimal", other)
    if isinstance(cell, str) and cell.startswith("="):
        return UNCALCULATED
    return "is not a number"
