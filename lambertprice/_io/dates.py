"""Dates as files spell them. The order of day and month is decided once for a whole column."""

from __future__ import annotations

import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.sheet import Cell, Sheet, key_of, shown, text_of

Integers: TypeAlias = "np.ndarray[Any, np.dtype[np.int64]]"

# English, French, German, Spanish, Italian, Portuguese, Dutch, Scandinavian, Polish, Turkish, Indonesian and Russian.
_MONTHS = (
    "january janvier januar janner enero gennaio janeiro januari styczen stycznia ocak январь января",
    "february fevrier februar febrero febbraio fevereiro februari luty lutego subat февраль февраля",
    "march mars marz mrz marzo marco maart mrt marts marzec marca maret марта",
    "april avril abril aprile kwiecien kwietnia nisan апрель апреля",
    "may mai mayo maggio maio mei maja mayıs маи мая",
    "june juin juni junio giugno junho czerwiec czerwca haziran июнь июня",
    "july jly juillet juli julio luglio julho lipiec lipca temmuz июль июля",
    "august aout agosto augustus augusti sierpien sierpnia agustos agt августа",
    "september septembre septiembre settembre setembro wrzesien wrzesnia eylul сентябрь сентября",
    "october octobre oktober octubre ottobre outubro pazdziernika ekim октябрь октября",
    "november novembre noviembre novembro listopada kasım ноябрь ноября",
    "december decembre dezember diciembre dicembre dezembro desember grudzien grudnia aralık декабрь декабря",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday lundi mardi mercredi jeudi vendredi samedi dimanche "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag lunes martes miercoles jueves viernes sabado domingo"
)
_CLOCK = re.compile(
    r"(?<![\d:])(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<fraction>\d+))?)? ?(?P<half>[AaPp]\.?[Mm]\.?)?"
    r" ?(?P<zone>[A-Z]{1,5}|[A-Za-z]+/\w+)? ?(?P<offset>[-+]\d\d?(?::?\d\d)?)?(?: ?[\[(][\w/ ]+[\])])?$"
)
WRITTEN_DATE = (
    r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}|\d\d? [^\W\d_]{3,9}\.? \d{4}|[^\W\d_]{3,9}\.? \d\d?, \d{4}|(?:19|20)\d{6}"
)
WRITTEN_TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?:Z|[-+]\d\d:?\d\d)?"
"""Patterns that find a date and a time in a line that has not been split into cells."""
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})")
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_QUARTER = re.compile(r"(\d{4})?[-/ ]?([QqTK][1-4]|[1-4][QqT])(?(1)|[-/ ]?(\d{4}))")
_UNIX = datetime(1970, 1, 1)
_FIRSTS = np.arange("1700-01", "2201-02", dtype="datetime64[M]").astype("datetime64[D]").astype(int) + _UNIX.toordinal()
_YEAR_FIRST, _DAY_FIRST, _MONTH_FIRST = (0, 1, 2), (2, 1, 0), (2, 0, 1)  # where year, month and day stand
_SATURDAY, _SUNDAY = 2, 3  # days since 1970, modulo 7
_ORDERS = {True: "day first", False: "month first"}


class Stamp(NamedTuple):
    """What one cell says, before the column's order is known."""

    form: str
    """``"ymd"``: settled. ``"ym"``: a month. ``"??y"``: day and month in either order, then the year.
    ``"dmy"``: a month by name, between two numbers of two digits."""
    parts: tuple[int, int, int]
    seconds: int = -1
    """The time of day on the cell's own clock, if it has one."""
    zoned: bool = False
    """Whether that clock is known to be a local one, rather than UTC or unstated."""
    shift: float = 0.0
    """Added to ``seconds``, it orders a day's moments across a change of the clocks: a fraction, less the offset."""


Stamps: TypeAlias = "np.ndarray[Any, np.dtype[np.void]]"
"""A column of them, with the fields of `Stamp`."""
_STAMP = np.dtype([("form", "U3"), ("parts", np.int64, 3), ("seconds", np.int64), ("zoned", bool), ("shift", float)])


def as_column(stamps: Sequence[Stamp]) -> Stamps:
    column = np.zeros(len(stamps), _STAMP)
    for name, values in zip(Stamp._fields, zip(*stamps, strict=True), strict=False):
        is_parts = name == "parts"
        column[name] = np.fromiter(itertools.chain(*values), np.int64).reshape(-1, 3) if is_parts else values
    return column


def iso_column(cells: Sequence[Cell]) -> Stamps | None:
    """The fast path: nothing but dates written as 2024-01-15."""
    try:
        text = ("\n".join(cells) + "\n").encode()
    except (TypeError, UnicodeError):
        return None
    if len(text) != 11 * len(cells):
        return None
    characters = np.frombuffer(text, np.uint8).reshape(-1, 11).T
    digits = characters[[0, 1, 2, 3, 5, 6, 8, 9]].astype(np.int64) - ord("0")
    if characters[[4, 7, 10]].T.tobytes() != b"--\n" * len(cells) or digits.min() < 0 or digits.max() > 9:
        return None
    century, year, month, day = 10 * digits[::2] + digits[1::2]
    column = np.zeros(len(cells), _STAMP)
    column["form"], column["parts"], column["seconds"] = "ymd", np.transpose([100 * century + year, month, day]), -1
    return column


@functools.lru_cache(maxsize=512)
def _word(word: str) -> int | None:
    """A month's number; 0 for a word that adds nothing, such as a weekday; None for any other."""
    key = key_of(word)
    months = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(key) for name in names.split())]
    if len(key) >= 3 and len(months) == 1:
        return months[0]
    filler = key in ("st", "nd", "rd", "th", "er", "de", "of", "at", "г", "r")
    return 0 if filler or (len(key) >= 2 and any(name.startswith(key) for name in _WEEKDAYS.split())) else None


def _seconds(clock: re.Match[str]) -> int:
    hour = int(clock["h"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"][0] in "Pp")
    return 3600 * hour + 60 * int(clock["m"]) + int(clock["s"] or 0)


def _shift(clock: re.Match[str]) -> float:
    offset = re.fullmatch(r"([-+]\d\d?):?(\d\d)?", clock["offset"] or "+0")
    assert offset
    east = 3600 * int(offset[1]) + 60 * int(offset[1][0] + (offset[2] or "0"))
    return float(f"0.{clock['fraction'] or 0}") - east


def time_of_day(cell: Cell) -> int:
    """Seconds since midnight in a cell that holds only a time; else -1."""
    if isinstance(cell, time):
        return 3600 * cell.hour + 60 * cell.minute + cell.second
    text = text_of(cell)
    if text.isascii() and text.isdigit() and len(text) in (5, 6):
        text = f"{text[:-4]}:{text[-4:-2]}:{text[-2:]}"
    return _seconds(clock) if (clock := _CLOCK.fullmatch(text)) else -1


def stamp(cell: Cell) -> Stamp | None:
    """The date in a cell."""
    if type(cell) is str and (iso := _ISO.fullmatch(cell)):
        return Stamp("ymd", (int(iso[1]), int(iso[2]), int(iso[3])))  # the usual cases, for speed
    if type(cell) is str and (usual := _YEAR_LAST.fullmatch(cell)):
        return Stamp("??y", (int(usual[1]), int(usual[3]), int(usual[4])))
    if isinstance(cell, datetime):
        east = (cell.utcoffset() or timedelta()).total_seconds()
        parts = cell.year, cell.month, cell.day
        return Stamp("ymd", parts, time_of_day(cell.time()), bool(east), cell.microsecond / 1e6 - east)
    if isinstance(cell, date):
        return Stamp("ymd", (cell.year, cell.month, cell.day))
    text = text_of(cell)
    if not 4 <= len(text) <= 100:
        return None
    if not text.isascii():
        text = re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", text))
        text = re.sub("[年년月월] ?", "-", text).replace("日", "").replace("일", "").rstrip("-")
    text = text.lstrip("'=").strip('"').rstrip("*")
    if ":" in text and (clock := _CLOCK.search(text)):
        day = _day(text[: clock.start()].rstrip("T ,-_"))
        offset = (clock["offset"] or "").strip("+-0:")
        zoned = bool(offset) or clock["zone"] not in (None, "Z", "UTC", "GMT")
        return day and day._replace(seconds=_seconds(clock), zoned=zoned, shift=_shift(clock))
    return _day(text)


def _day(text: str) -> Stamp | None:
    if parts := _THREE_NUMBERS.fullmatch(text):
        numbers = int(parts[1]), int(parts[3]), int(parts[4])
        if len(parts[1]) == 4 and len(parts[4]) <= 2:
            return Stamp("ymd", numbers)
        return Stamp("??y", numbers) if len(parts[1]) <= 2 and len(parts[4]) in (2, 4) else None
    if parts := re.fullmatch(r"(1[89]\d\d|20\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(?:\.0+)?", text):
        return Stamp("ymd", (int(parts[1]), int(parts[2]), int(parts[3])))
    if parts := re.fullmatch(r"(?P<y>\d{4})(?:[-/]|-?[Mm])(?P<m>\d\d?)", text) or re.fullmatch(
        r"(?P<m>\d\d?)[-/](?P<y>\d{4})", text
    ):
        return Stamp("ym", (int(parts["y"]), int(parts["m"]), 0))
    if parts := _QUARTER.fullmatch(text):
        return Stamp("ym", (int(parts[1] or parts[3]), 3 * int(parts[2].strip("QqTK")), 0))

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
        if len(day) == len(year) == 2 and text[0].isdigit():
            return Stamp("dmy", (int(day), months[0], int(year)))
        return Stamp("ymd", (int(year), months[0], int(day)))
    return None


def _readings(stamps: Stamps, ahead: bool = False) -> Callable[[tuple[int, int, int]], Integers]:
    """For an order of the unsettled stamps' parts: the days since year 1, or 0 where there is no such date."""
    parts, forms = stamps["parts"].T, stamps["form"]
    settled = bool(np.all(forms == "ymd"))
    latest = date.today().year + (30 if ahead else 1)

    def reading(order: tuple[int, int, int]) -> Integers:
        named = parts if order == _YEAR_FIRST else parts[::-1]
        year, month, day = (
            parts if settled else np.select([forms == "??y", forms == "dmy"], [parts[list(order)], named], parts)
        )
        year = year if year.min(initial=100) >= 100 else np.where(year < 100, latest - (latest - year) % 100, year)
        months = np.clip(12 * (year - 1700) + month - 1, 0, len(_FIRSTS) - 2)
        start, end = _FIRSTS[months], _FIRSTS[months + 1]
        days = (start + day if settled else np.where(forms == "ym", end, start + day)) - 1
        valid = (year >= 1700) & (year <= 2200) & (month >= 1) & (month <= 12) & (start <= days) & (days < end)
        return np.where(valid, days, 0)

    return reading


def order_of(stamps: Stamps) -> bool | None:
    """Whether the day comes first, if these dates tell: by a number above 12, or by even spacing."""
    if not np.any(stamps["form"] == "??y"):
        return None
    reading = _readings(stamps)
    day_first, month_first = reading(_DAY_FIRST), reading(_MONTH_FIRST)
    if day_first.all() != month_first.all():
        return bool(day_first.all())
    # Twelve first-of-months are evenly spaced; read the other way they are twelve days and a year's gap.
    even, uneven = sorted([(_unevenness(day_first), True), (_unevenness(month_first), False)])
    return even[1] if even[0] <= 6 and uneven[0] > 20 else None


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
    sheet: Sheet,
    column: int,
    rows: Sequence[int],
    stamps: Stamps,
    dayfirst: bool | None,
    yearfirst: bool | None,
    orders: set[bool | None] | None = None,
    ahead: bool = False,
) -> Integers:
    """The local date of each row, in days since 1970.

    ``orders`` has `order_of` all tables that stand side by side, and ``ahead`` says that short years may be to come.
    """

    def cell(at: Any) -> str:
        return f"{shown(sheet.cell(rows[at], column))} ({sheet.unit} {sheet.lines[rows[at]]})"

    unsettled = stamps["form"] == "??y"
    reading = _readings(stamps, ahead)
    readings = {False: reading(_MONTH_FIRST)}
    readings[True] = reading(_DAY_FIRST) if unsettled.any() else readings[False]
    ends = stamps["parts"][unsettled | (stamps["form"] == "dmy"), 2]
    year_first = np.zeros(1, dtype=np.int64)
    if ends.size and ends.max() < 100 and (yearfirst or (dayfirst is None and yearfirst is None)):
        year_first = reading(_YEAR_FIRST)
        if yearfirst:
            if not year_first.all():
                problem = f"{sheet.source}: {cell(year_first.argmin())} is not a date with the year first: leave out "
                raise ValueError(problem + Argument("yearfirst", True))
            return year_first - _UNIX.toordinal()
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
        told = {order_of(stamps)} if orders is None else orders
        possible = [order for order in possible if told == {order}]
        if not possible:
            doubt = "the tables side by side differ in that" if len(told) > 1 else "no other date tells"
            raise ValueError(
                f"{sheet.source}: {cell((readings[True] != readings[False]).argmax())} may have the day or the month "
                f"first, and {doubt}: set " + Argument("dayfirst", True, False)
            )
    days = readings[possible[0]]
    if year_first.all() and _may_be_year_first(year_first, days, bool(unsettled.any())):
        raise ValueError(
            f"{sheet.source}: {cell(unsettled.argmax())} may have the year first or last. If first, set "
            + Argument("yearfirst", True)
            + "; if last, "
            + Argument("dayfirst", True, False)
        )
    _refuse_mangled(sheet, stamps, days, unsettled)
    return local_days(days - _UNIX.toordinal(), stamps["seconds"], bool(stamps["zoned"].any()), sheet.source)


def _may_be_year_first(year_first: Integers, year_last: Integers, numeric: bool) -> bool:
    """Whether dates with short years make as good a history with the year first. A named month seldom follows it."""
    if np.array_equal(year_first, year_last):
        return False
    if 3 * _travel(year_first) < _travel(year_last):
        return True
    yearly = {(day.month, day.day) for day in map(date.fromordinal, year_first.tolist())} in ({(1, 1)}, {(12, 31)})
    return numeric and (yearly or _is_calendar(year_first) or _travel(year_first) < 1.1 * _travel(year_last))


def _refuse_mangled(sheet: Sheet, stamps: Stamps, days: Integers, unsettled: Any) -> None:
    settled = stamps["form"] == "ymd"
    if settled.any() and unsettled.any() and stamps["parts"][settled, 2].max() <= 12:
        reopened = stamps.copy()
        reopened["form"][settled] = "??y"
        swapped = _readings(reopened)((0, 2, 1))
        if _travel(np.where(unsettled, days, swapped)) < _travel(days):
            raise ValueError(
                f"{sheet.source}: a spreadsheet seems to have swapped day and month in the dates it recognised, and "
                "left the others as text. Use the file as it was downloaded"
            )
    months = stamps["parts"][(stamps["form"] == "ym") & (stamps["parts"][:, 0] < 100)].tolist()
    if len(months) > 1 and all(1 <= year <= 31 for year, _, _ in months):
        same_month = sum(a[1] == b[1] and a != b for a, b in itertools.pairwise(months))
        if same_month > len(months) / 2:
            raise ValueError(f"{sheet.source}: the dates have a month and a day but no year. Write them in full")


def local_days(days: Integers, seconds: Integers, zoned: bool, source: str) -> Integers:
    """The exchange's dates, from days since 1970 and times of day on a clock that is ``zoned`` or else may be UTC.

    Midnight east of Greenwich is the evening before in UTC, which shows as weeks from Sunday to Thursday.
    """
    if not np.any(seconds > 0):
        return days
    moved: Integers = days + ((seconds >= 36_000) & (seconds % 900 == 0))
    if not np.any(days % 7 == _SUNDAY) or np.any(np.isin(moved % 7, (_SATURDAY, _SUNDAY))):
        return days
    doubt = f"{source}: the times run from Sunday to Thursday, as midnights in a zone further east do"
    if zoned:
        warn(f"{doubt}. The dates were kept, and are a day early if this is not the exchange's own zone", DataWarning)
        return days
    warn(f"{doubt}, so each was moved to the next day. If the dates are right, delete the times", DataWarning)
    return moved
