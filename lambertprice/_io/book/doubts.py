"""What a book allows but probably does not mean: odd values, and guessed headers that something speaks against."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import CURRENCIES, is_amount
from lambertprice._io.book.header import hinted_names, meaning_of
from lambertprice._io.book.table import Book
from lambertprice._io.book.words import ASSETS, CURRENCY
from lambertprice._io.sheet import key_of, keys, shown, text_of
from lambertprice._terms.fields import FIELDS

_SIDES = keys("side direction long_short buy_sell ls bs position pos")
_SHORT = keys("short sell sold s write written")
_GREEKS = keys("delta gamma vega theta")
_LOOSE = keys("current_price k k1 r t rho years horizon units shares holding holdings")
_FAR_FROM_STRIKE = 4  # times: a spot so far below a strike is more likely the option's own price. Half if _LOOSE
_HIGHEST_RATE = 0.25
_LONGEST = 20  # years: a whole number above it, under a header that names no unit, is more likely months or days
_MONEY = re.compile(rf"[$€£¥]|\b(?:GBp|{CURRENCIES})\b")
_SIGNS = {"EUR": "€", "GBP": "£", "GBX": "GBp", "JPY": "¥", "CNY": "¥", "RMB": "¥"}


def refuse_unsigned_shorts(book: Book) -> None:
    for at, title in enumerate(book.header):
        if key_of(title) in _SIDES:
            short = {cell for cell in {row[at] for row in book.rows} if key_of(cell) in _SHORT}
            quantities = book.numbers.get("quantity", np.ones(len(book)))
            problem = f"is not negative although {shown(title)} says short: a short position has a negative quantity"
            book.refuse(np.array([row[at] in short for row in book.rows]) & ~(quantities <= 0), "quantity", problem)


def warn_of_doubts(book: Book) -> None:
    if doubts := [*_large_values(book), *_mixed_currencies(book)]:
        warn(f"{book.source}, {'; '.join(doubts)}", DataWarning)
    reasons: dict[str, list[str]] = {}
    for name, reason in _against_headers(book):
        reasons.setdefault(name, []).append(reason)
    for name, found in reasons.items():
        reason = ", and ".join(found)
        title = shown(book.header[book.columns[name]])
        warn(
            f"{book.source}: the column {title} is read as {name}, but {reason}. If it is something else, rename it",
            DataWarning,
        )


def _large_values(book: Book) -> Iterator[str]:
    for name, values in book.numbers.items():
        is_time = name in ("maturity", "vesting")
        limit = 100 if is_time else FIELDS[name].usual
        large = np.flatnonzero(np.abs(values) > limit).tolist()
        if large := large if is_time else [row for row in large if "%" not in str(book.rows[row][book.columns[name]])]:
            meaning = "years" if is_time else "as a fraction, where 1 is 100%"
            yield f"line {book.lines[large[0]]}: {name} is {values[large[0]]:g} {meaning} ({len(large):,} such)"


def _mixed_currencies(book: Book) -> Iterator[str]:
    """Amounts of one row that are marked, in their cells or their headers, as being in different money."""
    places = {name: at for name, at in book.columns.items() if name in ("spot", "strike", "strike2", "wealth")}
    for row, line in zip(book.rows[:1000], book.lines.tolist(), strict=False):
        marks = {name: _MONEY.search(f"{row[at]} {book.header[at]}") for name, at in places.items()}
        codes = {name: found[0] for name, found in marks.items() if found}
        signs = {_SIGNS.get(code, code) for code in codes.values()}
        if len(signs - {"$"}) > 1 or ("$" in signs and signs & {"€", "£", "¥", "GBp", "CHF"}):
            said = ", ".join(f"{name} is in {code}" for name, code in codes.items())
            yield f"line {line}: {said}, and nothing is converted: give them in one currency"
            return


def _against_headers(book: Book) -> Iterator[tuple[str, str]]:
    """Inputs whose column may be something else, each with the reason."""
    guessed, numbers = book.guessed, book.numbers
    others = {at: key_of(book.header[at]) for at in book.unread if book.header[at] not in book.doubted}
    if "spot" in guessed:
        with np.errstate(invalid="ignore"):
            times = _FAR_FROM_STRIKE / (2 if key_of(guessed["spot"]) in _LOOSE else 1)
            far = np.flatnonzero(times * numbers["spot"] < numbers.get("strike", np.nan))
        if far.size:
            spot, strike = (numbers[name][far[0]] for name in ("spot", "strike"))
            yield "spot", f"in line {book.lines[far[0]]} it is {spot:g} beside a strike of {strike:g}, like a premium"
        for at in (at for at, key in others.items() if key in ASSETS and "strike" in numbers):
            spots: dict[str, float] = {}
            for row, spot in zip(book.rows, numbers["spot"].tolist(), strict=True):
                if (asset := text_of(row[at])) and abs(math.log(spot / spots.setdefault(asset, spot))) > 0.1:
                    yield "spot", f"it gives {shown(asset)} the prices {spots[asset]:g} and {spot:g}"
                    break
    if key_of(guessed.get("maturity", "")) in ("t", "tenor", "horizon", "expiry", "ttm") and not book.dates:
        years = numbers["maturity"]
        if (long := np.flatnonzero((years > _LONGEST) & (years <= 100) & (years % 1 == 0))).size:
            yield "maturity", f"in line {book.lines[long[0]]} it is {years[long[0]]:g} years, like months or days"
    if key_of(guessed.get("corr", "")) == "rho" and _GREEKS.intersection(others.values()):
        yield "corr", "it stands among Greeks"
    if "rate" in numbers and ("rate" in guessed or CURRENCY.intersection(others.values())):
        high = [row for row in np.flatnonzero(numbers["rate"] > _HIGHEST_RATE) if numbers["rate"][row] <= 1]
        if high and "%" not in str(book.rows[high[0]][book.columns["rate"]]):
            yield "rate", f"in line {book.lines[high[0]]} it is {numbers['rate'][high[0]]:.0%} a year"
    for at, key in others.items():
        meaning = meaning_of(book.header[at])
        is_numeric = any(is_amount(row[at]) for row in book.rows[:20])
        names = [meaning[0]] if meaning else hinted_names(book.header[at]) * is_numeric
        names += ["spot"] * (key == "underlying" and is_numeric)
        # "Share price" leaves no doubt beside "Price", but "Current price" does beside "Underlying".
        for name in (name for name in names if name in guessed and (meaning or key_of(guessed[name]) in _LOOSE)):
            book.doubted.append(book.header[at])
            yield name, f"{shown(book.header[at])}, which is not read, may be that instead"
