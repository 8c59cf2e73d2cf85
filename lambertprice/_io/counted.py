"""Dates that are plain numbers. What they count is decided for a whole column, since one number seldom tells."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._io.dates import Stamp, stamp
from lambertprice._io.sheet import Cell, text_of

_UNIX = datetime(1970, 1, 1)
_STATISTICAL = datetime(1960, 1, 1)  # day zero of Stata and SAS
_TICKS = (1, 1e3, 1e6, 1e9)  # Unix time in seconds, milliseconds, microseconds or nanoseconds
_EARLY, _LATE = 1e8, 4e9  # March 1973 and 2096: between them, the size of a Unix time gives its unit
_SPELT_OUT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01]))([01]\d|2[0-3])([0-5]\d)?([0-5]\d)?")


def _number(cell: Cell) -> float | None:
    text = text_of(cell).lstrip("'=").strip('"')
    return float(text.replace(",", ".")) if re.fullmatch(r"-?\d{1,19}([.,]\d+)?", text) else None


def stamps_of(cells: Iterable[Cell], epoch: datetime | None) -> dict[Cell, Stamp | None]:
    """The date in each distinct cell. Given a spreadsheet's day zero as ``epoch``, plain numbers count too."""
    stamps = {cell: stamp(cell) for cell in set(cells)}
    numbers = {cell: number for cell in stamps if (number := _number(cell)) is not None} if epoch else {}
    # 20240115 is a date as it is written, unless it is so by chance.
    if epoch and 2 * sum(stamps[cell] is None for cell in numbers) > len(numbers):
        distinct = np.unique(list(numbers.values()))
        is_padded = any(re.fullmatch(r"0\d{5}", text_of(cell)) for cell in numbers)
        read = _run_together(distinct, is_padded) or _reader(distinct, epoch)
        stamps |= {cell: read(number) for cell, number in numbers.items()}
    return stamps


def are_unix_times(cells: Sequence[Cell]) -> bool:
    """Whether numbers are Unix times beyond doubt: in order, and whole minutes apart."""
    seconds = [_seconds(number) for cell in cells if (number := _number(cell)) is not None]
    if len(seconds) < 3 or None in seconds:
        return False
    steps = np.diff(np.array(seconds, dtype=np.float64))
    return bool(np.all(np.round(steps) % 60 == 0) and abs(np.sign(steps).sum()) == len(steps))


def _seconds(number: float) -> float | None:
    return next((number / ticks for ticks in _TICKS if _EARLY <= number / ticks < _LATE), None)


def _unix(seconds: float | None) -> Stamp | None:
    return None if seconds is None else stamp(_UNIX + timedelta(seconds=seconds))


def _month(year: float, month: float) -> Stamp | None:
    return Stamp("ym", (int(year), round(month), 0)) if 1700 <= year < 2101 else None


def _spelt_out(number: float) -> Stamp | None:
    parts = _SPELT_OUT.fullmatch(f"{number:.0f}")
    return parts and stamp(f"{parts[1]} {parts[2]}:{parts[3] or '00'}:{parts[4] or '00'}")


def _early_ticks(numbers: Array) -> float | None:
    """The unit of Unix times that start before 1973, from their spacing: whole minutes, from an hour to a year."""
    for ticks in _TICKS:
        seconds = numbers / ticks
        steps = np.diff(seconds)[seconds[:-1] < _EARLY]
        spaced = steps.size and np.all(steps % 60 == 0) and 3600 <= np.median(steps) <= 366 * 86_400
        if spaced and np.abs(seconds).max() < _LATE:
            return ticks
    return None


def _run_together(numbers: Array, is_padded: bool) -> Callable[[float], Stamp | None] | None:
    """What reads dates without separators that do not start with a whole year: 01022023, 010223, 230201 or 022023."""
    if np.any(numbers % 1) or not 100 < numbers[len(numbers) // 2] < 32_000_000:
        return None
    front, year = np.divmod(numbers, 10_000)
    if np.mean((year >= 1900) & (year < 2100) & (front >= 1)) > 0.9:
        if np.median(front) > 100:
            return lambda n: Stamp("??y", (*divmod(int(n) // 10_000, 100), int(n) % 10_000)) if n < 1e8 else None
        if front.max() <= 12 and (is_padded or len(set(front)) > 3):
            return lambda number: _month(number % 10_000, number // 10_000)
    are_months = np.mean((numbers > 170_000) & (numbers <= 210_012) & (numbers % 100 <= 12)) > 0.9
    if is_padded or (not are_months and numbers[-1] < 1e6 and np.median(numbers) > 73_000 and year.max() < 3200):
        return lambda n: Stamp("??y", (int(n) // 10_000, *divmod(int(n) % 10_000, 100))) if n < 1e6 else None
    return None


def _epoch(days: Array, spreadsheets: datetime) -> datetime:
    """Day zero: a spreadsheet's, unless another puts the days on weekdays or on the edges of months and it does not."""

    def fit(epoch: datetime) -> float:
        dates = np.datetime64(epoch, "D") + days.astype("timedelta64[D]")
        starts, ends = (
            np.mean(each == each.astype("datetime64[M]")) for each in (dates, dates + np.timedelta64(1, "D"))
        )
        is_past = dates[-1] < np.datetime64("today") + np.timedelta64(366, "D")
        return float(is_past * max(np.is_busday(dates).mean(), starts, ends))

    if len(days) < 10 or days[-1] >= 73_000 or days[0] < 0 or fit(spreadsheets) > 0.9:
        return spreadsheets
    # A file with every day of the week is not from before 1970.
    is_daily = np.mean(np.diff(days) == 1) > 0.95 and 10_000 < days[-1] < (_UNIX - spreadsheets).days
    return next((epoch for epoch in (_UNIX, _STATISTICAL) if fit(epoch) > 0.98), _UNIX if is_daily else spreadsheets)


def _reader(numbers: Array, epoch: datetime) -> Callable[[float], Stamp | None]:
    """What reads a column with these distinct numbers, which ascend."""
    middle = numbers[len(numbers) // 2]
    if ticks := _early_ticks(numbers):
        return lambda number: _unix(number / ticks)
    if 1700 <= middle < 2101 and numbers[-1] < 10_000:
        return _years(numbers)
    if numbers[0] > 1 and numbers[-1] < 13 and np.all((numbers % 1 > 0.19) & (numbers % 1 < 0.21)):
        return lambda number: _month(round(number % 1 * 1e4), number // 1)  # 01.2020
    if 170_001 <= middle <= 210_012:
        return lambda number: _month(*divmod(number, 100)) if number.is_integer() else None
    if numbers[-1] >= 10_000 and middle < 73_000:
        epoch = _epoch(numbers, epoch)
        # Small numbers are days too where the column runs down to them with no leap.
        small = numbers[(numbers > 60) & (numbers < 10_400)]
        first = small[0] if small.size > 2 and np.diff(small).max() <= 366 else 10_000
        return lambda day: stamp(epoch + timedelta(seconds=round(day * 86_400))) if first <= day < 73_000 else None
    if all(map(_spelt_out, numbers[:: 1 + len(numbers) // 200].tolist())):
        return _spelt_out
    return lambda number: _unix(_seconds(number))


def _years(numbers: Array) -> Callable[[float], Stamp | None]:
    """Years; with months, as 2020.01 to 2020.12 (October may show as 2020.1); with quarters; or in twelfths."""
    fractions = numbers % 1
    if not fractions.any():
        return lambda year: _month(year, 12)
    if np.mean((fractions > 0.005) & (fractions < 0.125)) > 0.9:
        return lambda year: _month(year, 100 * (year % 1)) if round(year, 2) == year else None
    if set(np.round(fractions, 6)) == {0.1, 0.2, 0.3, 0.4}:
        return lambda year: _month(year, 30 * (year % 1))
    twelfths = 12 * fractions
    if np.abs(twelfths - np.round(twelfths)).max() < 0.05 and len(numbers) > 1:
        # R's time(): the start of a month or a quarter, which stands for its end.
        months = max(round(12 * np.diff(numbers).min()), 1)
        return lambda year: _month(year, 12 * (year % 1) + months)
    return lambda year: None
