"""Dates as files spell them. The order of day and month is decided once for a whole column."""

from __future__ import annotations

import calendar
import functools
import itertools
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.sheet import Cell, Sheet, key_of, shown, text_of

Integers: TypeAlias = "np.ndarray[Any, np.dtype[np.int64]]"

# English, French, German, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday lundi mardi mercredi jeudi vendredi samedi dimanche "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag lunes martes miercoles jueves viernes sabado domingo"
)
_CLOCK = re.compile(
    r"(?<![\d:])(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,]\d+)?)? ?(?P<half>[AaPp]\.?[Mm]\.?)?"
    r" ?(?P<zone>[A-Z]{1,5}|[A-Za-z]+/\w+)? ?(?P<offset>[-+]\d\d?(?::?\d\d)?)?(?: ?[\[(][\w/ ]+[\])])?$"
)
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_UNIX = datetime(1970, 1, 1)
_ORDERS = {True: "day first", False: "month first"}


class Stamp(NamedTuple):
    """What one cell says, before the column's order is known."""

    form: str
    """``"ymd"``: settled. ``"ym"``: a month. ``"??y"``: day and month in either order, then the year."""
    parts: tuple[int, int, int]
    seconds: int = -1
    """The time of day on the cell's own clock, if it has one."""
    zoned: bool = False
    """Whether that clock is known to be a local one, rather than UTC or unstated."""


@functools.lru_cache(maxsize=512)
def _word(word: str) -> int | None:
    """A month's number; 0 for a word that adds nothing, such as a weekday; None for any other."""
    key = key_of(word)
    months = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(key) for name in names.split())]
    if len(key) >= 3 and len(months) == 1:
        return months[0]
    filler = key in ("st", "nd", "rd", "th", "er", "de", "of", "at")
    return 0 if filler or (len(key) >= 2 and any(name.startswith(key) for name in _WEEKDAYS.split())) else None


def _seconds(clock: re.Match[str]) -> int:
    hour = int(clock["h"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"][0] in "Pp")
    return 3600 * hour + 60 * int(clock["m"]) + int(clock["s"] or 0)


def time_of_day(cell: Cell) -> int:
    """Seconds since midnight in a cell that holds only a time; else -1."""
    if isinstance(cell, time):
        return 3600 * cell.hour + 60 * cell.minute + cell.second
    text = text_of(cell)
    if text.isascii() and text.isdigit() and len(text) in (5, 6):
        text = f"{text[:-4]}:{text[-4:-2]}:{text[-2:]}"
    return _seconds(clock) if (clock := _CLOCK.fullmatch(text)) else -1


def stamp(cell: Cell, epoch: datetime | None = None) -> Stamp | None:
    """The date in a cell. Given an ``epoch``, plain numbers count too: years, spreadsheet days and Unix times."""
    if isinstance(cell, datetime):
        return Stamp("ymd", (cell.year, cell.month, cell.day), time_of_day(cell.time()))
    if isinstance(cell, date):
        return Stamp("ymd", (cell.year, cell.month, cell.day))
    text = text_of(cell)
    if not 4 <= len(text) <= 100:
        return None
    if not text.isascii():
        text = re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", text))
        text = re.sub("[年년月월] ?", "-", text).replace("日", "").replace("일", "").rstrip("-")
    text = text.lstrip("'=").strip('"')
    if ":" in text and (clock := _CLOCK.search(text)):
        day = _day(text[: clock.start()].rstrip("T ,-_"))
        offset = (clock["offset"] or "").strip("+-0:")
        zoned = bool(offset) or clock["zone"] not in (None, "Z", "UTC", "GMT")
        return day and day._replace(seconds=_seconds(clock), zoned=zoned)
    return _day(text) or (_counted(text, epoch) if epoch else None)


def _day(text: str) -> Stamp | None:
    if parts := _THREE_NUMBERS.fullmatch(text):
        numbers = int(parts[1]), int(parts[3]), int(parts[4])
        if len(parts[1]) == 4 and len(parts[4]) <= 2:
            return Stamp("ymd", numbers)
        return Stamp("??y", numbers) if len(parts[1]) <= 2 and len(parts[4]) in (2, 4) else None
    if parts := re.fullmatch(r"(1[89]\d\d|20\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(?:\.0+)?", text):
        return Stamp("ymd", (int(parts[1]), int(parts[2]), int(parts[3])))
    if parts := re.fullmatch(r"(?P<y>\d{4})[-/M](?P<m>\d\d?)", text) or re.fullmatch(
        r"(?P<m>\d\d?)[-/](?P<y>\d{4})", text
    ):
        return Stamp("ym", (int(parts["y"]), int(parts["m"]), 0))
    if parts := re.fullmatch(r"(?P<y>\d{4})[- ]?Q(?P<q>[1-4])", text) or re.fullmatch(
        r"Q(?P<q>[1-4])[- ](?P<y>\d{4})", text
    ):
        return Stamp("ym", (int(parts["y"]), 3 * int(parts["q"]), 0))

    words = [_word(word) for word in re.findall(r"[^\W\d_]+", text)]
    months, digits = [word for word in words if word], re.findall(r"\d+", text)
    if len(months) == 2 and months[0] == 3 and words[0] == 3:
        del months[0]  # "mar." is also Tuesday.
    if None in words or ":" in text:
        return None
    if words and not months:
        inner = re.fullmatch(r"\D*(\d[-/.\d]+\d)\D*", text)
        return _day(inner[1]) if inner else None
    if len(months) != 1 or not digits:
        return None
    if len(digits) == 1 and len(digits[0]) in (2, 4):
        return Stamp("ym", (int(digits[0]), months[0], 0))
    day, year = digits[::-1][-2:] if len(digits[0]) == 4 and len(digits) == 2 else (digits[0], digits[-1])
    if len(digits) == 2 and len(day) <= 2 and len(year) in (2, 4):
        return Stamp("ymd", (int(year), months[0], int(day)))
    return None


def _counted(text: str, epoch: datetime) -> Stamp | None:
    if not re.fullmatch(r"\d{4,19}([.,]\d+)?", text):
        return None
    number = float(text.replace(",", "."))
    if number.is_integer() and 1700 <= number <= 2100:
        return Stamp("ym", (int(number), 12, 0))
    if number.is_integer() and 170_001 <= number <= 210_012:
        return Stamp("ym", (int(number) // 100, int(number) % 100, 0))
    if 10_000 <= number < 73_000:
        return stamp(epoch + timedelta(seconds=round(number * 86_400)))
    scale = next((scale for scale in (1, 1e3, 1e6, 1e9) if 1e8 <= number / scale < 4e9), None)
    return stamp(_UNIX + timedelta(seconds=number / scale)) if scale else None


def _ordinal(year: int, month: int, day: int | None, latest: int) -> int:
    """Days since year 1, or 0 if there is no such date. Without a day, the month's last."""
    if year < 100:
        year = latest - (latest - year) % 100
    try:
        found = date(year, month, calendar.monthrange(year, month)[1] if day is None else day)
    except ValueError:
        return 0
    return found.toordinal() if 1700 <= year <= 2200 else 0


def _reading(stamps: Sequence[Stamp], order: tuple[int, int, int]) -> Integers:
    """The ordinals, with year, month and day of the unsettled stamps at the places in ``order``."""
    latest = date.today().year + 1
    days = dict.fromkeys(stamps, 0)
    for each in days:
        year, month, day = (each.parts[at] for at in order) if each.form == "??y" else each.parts
        days[each] = _ordinal(year, month, None if each.form == "ym" else day, latest)
    return np.array([days[each] for each in stamps], dtype=np.int64)


def _unevenness(days: Integers) -> float:
    """The longest gap over the shortest: up to about 5 for trading days, near 1 for weeks or months."""
    gaps = np.diff(np.unique(days))
    return float(gaps.max() / gaps.min()) if gaps.size >= 5 else 10.0


def _is_calendar(days: Integers) -> bool:
    """Whether the dates are evenly spaced, and closer than yearly."""
    return _unevenness(days) <= 6 and int(np.ptp(days)) < 100 * len(np.unique(days))


def _travel(days: Integers) -> int:
    return int(np.abs(np.diff(days)).sum())


def read_dates(
    sheet: Sheet, column: int, rows: Sequence[int], stamps: Sequence[Stamp], dayfirst: bool | None
) -> Integers:
    """The local date of each row, in days since 1970."""

    def cell(at: Any) -> str:
        return f"{shown(sheet.cell(rows[at], column))} ({sheet.unit} {sheet.lines[rows[at]]})"

    unsettled = np.array([each.form == "??y" for each in stamps])
    readings = {False: _reading(stamps, (2, 0, 1))}
    readings[True] = _reading(stamps, (2, 1, 0)) if unsettled.any() else readings[False]
    short_years = unsettled.any() and all(each.parts[2] < 100 for each in stamps if each.form == "??y")
    year_first = _reading(stamps, (0, 1, 2)) if short_years and dayfirst is None else np.zeros(1, dtype=np.int64)
    possible = [order for order, days in readings.items() if days.all() and dayfirst in (None, order)]

    if not possible:
        nowhere = (readings[True] == 0) & (readings[False] == 0)
        if year_first.all() and nowhere.sum() > len(rows) / 10:
            return year_first - _UNIX.toordinal()
        if nowhere.any():
            raise ValueError(f"{sheet.source}: {cell(nowhere.argmax())} is not a date")
        if dayfirst is not None:
            raise ValueError(
                f"{sheet.source}: {cell(readings[dayfirst].argmin())} is not a date with the {_ORDERS[dayfirst]}: "
                "leave out " + Argument("dayfirst", dayfirst) + ", or turn it round"
            )
        raise ValueError(
            f"{sheet.source} mixes two orders: {cell(readings[False].argmin())} has the day first and "
            f"{cell(readings[True].argmin())} the month. Write all dates one way"
        )
    if len(possible) == 2 and not np.array_equal(readings[True], readings[False]):
        # Twelve first-of-months are evenly spaced; read the other way they are twelve days and a year's gap.
        possible = [
            order for order in possible if _unevenness(readings[order]) <= 6 and _unevenness(readings[not order]) > 20
        ]
        if not possible:
            raise ValueError(
                f"{sheet.source}: {cell((readings[True] != readings[False]).argmax())} may have the day or the month "
                "first, and no other date tells: set " + Argument("dayfirst", True, False)
            )
    days = readings[possible[0]]
    if year_first.all() and (3 * _travel(year_first) < _travel(days) or _is_calendar(year_first)):
        raise ValueError(
            f"{sheet.source}: {cell(unsettled.argmax())} may have the year first or last. If first, write the years "
            "with four digits; if last, set " + Argument("dayfirst", True, False)
        )
    _refuse_mangled(sheet, stamps, days, unsettled)
    return _local(sheet, stamps, days) - _UNIX.toordinal()


def _refuse_mangled(sheet: Sheet, stamps: Sequence[Stamp], days: Integers, unsettled: Any) -> None:
    settled = [each.parts for each in stamps if each.form == "ymd"]
    if settled and unsettled.any() and all(day <= 12 for _, _, day in settled):
        swapped = _reading([each._replace(form="??y") if each.form == "ymd" else each for each in stamps], (0, 2, 1))
        if _travel(np.where(unsettled, days, swapped)) < _travel(days):
            raise ValueError(
                f"{sheet.source}: a spreadsheet seems to have swapped day and month in the dates it recognised, and "
                "left the others as text. Use the file as it was downloaded"
            )
    months = [each.parts for each in stamps if each.form == "ym" and each.parts[0] < 100]
    if len(months) > 1 and all(1 <= year <= 31 for year, _, _ in months):
        same_month = sum(a[1] == b[1] and a != b for a, b in itertools.pairwise(months))
        if same_month > len(months) / 2:
            raise ValueError(f"{sheet.source}: the dates have a month and a day but no year. Write them in full")


def _local(sheet: Sheet, stamps: Sequence[Stamp], days: Integers) -> Integers:
    """Midnight east of Greenwich is the evening before in UTC, which shows as weeks from Sunday to Thursday."""
    late = np.array([each.seconds >= 36_000 and each.seconds % 900 == 0 for each in stamps])
    moved: Integers = days + late
    if not np.any(days % 7 == 0) or np.any(np.isin(moved % 7, (0, 6))):
        return days
    doubt = f"{sheet.source}: the times run from Sunday to Thursday, as midnights in a zone further east do"
    if any(each.zoned for each in stamps):
        warn(f"{doubt}. The dates were kept, and are a day early if this is not the exchange's own zone", DataWarning)
        return days
    warn(f"{doubt}, so each was moved to the next day. If the dates are right, delete the times", DataWarning)
    return moved
