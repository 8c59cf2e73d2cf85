"""The names of futures contracts: by delivery month, as ``2022-06``, ``Jun 22`` or ``HOM22``, or as the nth nearest."""

from __future__ import annotations

import datetime
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambertprice._io.dates import stamp
from lambertprice._io.sheet import Cell, key_of, text_of

MOST_CONTRACTS = 2400
"""Two centuries of months."""
MOST_LISTED = 240
"""On one date."""
SPELLINGS = "such as 2022-06, Jun 22 or HOM22"

_MONTH_CODES = "FGHJKMNQUVXZ"
_VENDORS_MARKS = re.compile(r"(?i)^(?:[a-z]{3,6}[:/]|[/@^])|(?: ?(?:comdty|index)|\.[a-z]{2,4}|\^\d|!)$")
_CODE = re.compile(rf"(?i)(?P<root>[a-z0-9]{{0,5}}?)[ _.-]?(?P<month>[{_MONTH_CODES}]) ?(?P<year>\d{{4}}|\d\d?)")
_YEAR_THEN_CODE = re.compile(rf"(?i)(?P<root>[a-z]{{0,5}})[ _.-]?(?P<year>(?:19|20)\d\d)(?P<month>[{_MONTH_CODES}])")
_DIGITS = re.compile(r"(?P<root>[^\d]*?)[ _.-]*(?P<year>(?:19|2[01])\d\d)[-/._ ]?(?P<month>0[1-9]|1[0-2])")
_NAMED_MONTH = re.compile(r"(?P<root>.*?)[ _(-]*(?P<month>[^\W\d_]{3,}\.?[ '’/-]*\d{2,4})\)?")
_NEARBY = re.compile(r"(?P<before>.*?)(?<![\d.,])(?P<number>\d{1,3})(?:st|nd|rd|th)?(?P<after>\D*)")
_ENDS_LIKE_A_CODE = re.compile(r"(?i)(month|mth|term|rank)[ _]?\d+")  # "Month 1" is not MONT's March contract.
_SAYS_NEARBY = re.compile(r"(?i)contract|nearby|future|comdty|!|^(CL|HO|RB|NG|CO|XB|QS|R?CLC|\w{2,3}(?-i:c))$")


class ContractName(NamedTuple):
    """What a label says. It has a month and a year, or else a place among the nearest."""

    family: str
    """The rest of the label, which all contracts of one commodity share: ``HO`` in ``HOM22``."""
    month: int = 0
    year: int = 0
    """As written, so perhaps with one or two digits."""
    cycle: int = 0
    """The years after which that spelling comes round again; 0 if it is in full."""
    nearby: int = 0

    def delivery(self, priced: np.datetime64) -> np.datetime64:
        """The delivery month of a contract that first has a price on a day. A short year is the next that fits."""
        months = 12 * (self.year - 1970) + self.month - 1
        if self.cycle:
            earliest = int(priced.astype("datetime64[M]").astype(np.int64)) - 12
            months = earliest + (months - earliest) % (12 * self.cycle)
        return np.datetime64(months, "M")

    @property
    def is_plain(self) -> bool:
        """Whether it can hardly name anything but a contract, as ``Asset 1`` can."""
        return bool(_SAYS_NEARBY.search(self.family)) if self.nearby else self.cycle != 10 or len(self.family) == 2


def is_rule(name: str) -> bool:
    """Whether it names a commodity whose exchange's rule for the last trading day is known."""
    return name.strip().upper() in ("CL", "HO", "RB", "NG")


def _dated(family: str, month: int, year: str) -> ContractName:
    return ContractName(family.strip(" _.-").upper(), month, int(year), 10 ** len(year) if len(year) < 4 else 0)


def by_month(label: Cell) -> ContractName | None:
    """The delivery month in a label. A whole date is one only if it is the first, as spreadsheets store months."""
    text = _VENDORS_MARKS.sub("", text_of(label))[:80]
    if re.search(r"(?i)\b(q[1-4]\W*\d{4}|\d{4}\W*q[1-4])\b", text):
        return None  # a quarter
    if _ENDS_LIKE_A_CODE.fullmatch(text) and not _DIGITS.fullmatch(text):
        return None
    if written := stamp(label if isinstance(label, datetime.date) else text):
        year, month, day = written.parts
        if written.form == "??y":
            year, month, day = day, year * month, min(year, month)  # 01/06/2022 and 06/01/2022 are both June.
        is_month = written.form == "ym" or (written.form != "dmy" and day == 1)
        return _dated("", month, f"{year:02}") if is_month and 1 <= month <= 12 else None
    if parts := _DIGITS.fullmatch(text):
        return _dated(parts["root"], int(parts["month"]), parts["year"])
    if (parts := _NAMED_MONTH.fullmatch(text)) and (written := stamp(parts["month"])) and written.form == "ym":
        year, month, _ = written.parts
        family = "" if parts["root"] == _MONTH_CODES[month - 1] else parts["root"]  # "J (Apr 24)"
        return _dated(family, month, f"{year:02}")
    if parts := _CODE.fullmatch(text) or _YEAR_THEN_CODE.fullmatch(text):
        is_year = len(parts["year"]) < 4 or 1900 < int(parts["year"]) < 2200
        return _dated(parts["root"], _MONTH_CODES.index(parts["month"].upper()) + 1, parts["year"]) if is_year else None
    return None


def contract_names(labels: Sequence[Cell]) -> list[ContractName | None]:
    """What each of a table's labels says. One alone may not tell: ``NG1`` is the nearest only beside ``NG2``."""
    names = [by_month(label) for label in labels]
    numbered: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for at, (label, name) in enumerate(zip(labels, names, strict=True)):
        text = re.sub(r"(?i)^front\b", "1st", text_of(label)[:200])
        if name is not None and (len(name.family) > 1 or not _CODE.fullmatch(_VENDORS_MARKS.sub("", text))):
            continue
        if (parts := _NEARBY.fullmatch(text)) and 0 < int(parts["number"]) <= MOST_LISTED and not stamp(label):
            family = f"{parts['before']} {parts['after']}".strip(" _.-#+")
            numbered[" ".join(family.split())].append((at, int(parts["number"])))
    for family, members in numbered.items():
        numbers = {number for _, number in members}
        if numbers >= {1, 2} or all(names[at] is None for at, _ in members):
            for at, number in members:
                names[at] = ContractName(family, nearby=number)
    return names


def families_of(names: Sequence[ContractName | None]) -> dict[str, list[int]]:
    """The places of each commodity's contracts."""
    spellings: dict[str, str] = {}
    places = defaultdict(list)
    for at, name in enumerate(names):
        if name is not None:
            places[spellings.setdefault(key_of(name.family), name.family)].append(at)
    return dict(places)
