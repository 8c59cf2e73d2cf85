"""What the headers of a book may say, and its answers of yes or no."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable

from lambertprice._io.amounts import CURRENCIES, is_amount
from lambertprice._io.sheet import Cell, key_of, keys, text_of, words_of
from lambertprice._terms.fields import COLUMNS, FIELDS, columns

COUNTS = ("quantity", *(field.name for field in columns.COUNTS))
LABELS = tuple(field.name for field in columns.LABELS)
NUMBERS = {
    name: FIELDS[name].unit.domain
    for name in COLUMNS
    if FIELDS[name].unit.kind in ("number", "amount", "fraction", "strike")
}
"""The columns of numbers, with the values that each allows."""
FRACTIONS = tuple(name for name in NUMBERS if FIELDS[name].unit.kind == "fraction")
TIMES = ("maturity", "release", "vesting")
SWITCHES = ("hedging", "no_hedge", "dividends", "early_exercise")
ASIDES = (*COUNTS[1:], "grant_date", "side", "status", "contract_size")
"""These only qualify another input, so of two such columns the second is simply not read."""


def by_key(spellings: dict[str, str]) -> dict[str, str]:
    """From each name's spellings, separated by spaces, to the name of each spelling. The order is kept."""
    return {key: name for name, labels in spellings.items() for label in labels.split() if (key := key_of(label))}


NAMES = by_key({name: f"{name} {x.usual}" for name, x in COLUMNS.items() if x.usual or not (x.others or x.vague)})
FURTHER_NAMES = by_key(
    {name: x.others + f" {name}" * (name not in x.vague.split()) for name, x in COLUMNS.items() if x.others}
)
VAGUE_NAMES = by_key({name: headers.vague for name, headers in COLUMNS.items() if name not in LABELS})
LABEL_NAMES = by_key({name: COLUMNS[name].vague for name in LABELS})
HINTS = by_key({name: headers.hints for name, headers in COLUMNS.items()})
MENTIONS = by_key({name: headers.mentions for name, headers in COLUMNS.items()})
CURRENCY = keys("currency ccy fx")
NOTES = keys("note notes comment comments remark remarks memo")
PLAIN_LABELS = frozenset(LABEL_NAMES) | NOTES | keys("description")
"""Headers that plainly give no input."""

MEASURES = by_key(
    {
        "gallons": "gal gals gallon gallons usg kgal",
        "barrels": "bbl bbls barrel barrels kbbl",
        "tonnes": "mt tonne tonnes ton tons",
        "litres": "litre litres liter liters",
        "MMBtu": "mmbtu",
        "MWh": "mwh",
        "bushels": "bu bushel bushels",
        "ounces": "oz ounces",
        "pounds": "lb lbs",
    }
)
UNITS = {
    "%": keys("pct percent percent_pa percent_per_year annual_percent"),
    "months": keys("months month mo"),
    "days": keys("days day"),
    "millions": keys("m mm mn million millions usd_m usd_mm usd_million usd_millions eur_m gbp_m"),
    "thousands": keys("k 000 000s thousand thousands usd_k usd_000"),
    "": keys("years year yrs yr y pa annual annualised annualized shares units per_share y_n yes_no fraction")
    | keys(CURRENCIES.replace("|", " "))
    | {f"{money}{per}{measure}" for measure in MEASURES for money in ("", "usd", "eur", "gbp") for per in ("", "per")},
}
_SCALED = ("wealth", *COUNTS)
UNITS_FIT = {"%": (*FRACTIONS, "vested"), "months": TIMES, "days": TIMES, "millions": _SCALED, "thousands": _SCALED}

TO_BUY = re.compile(r"(?i)\b(buy|purchases?|consumption|requirements?|demand|burn|uplift|usage)\b")
PER_PERIOD = re.compile(r"(?i)\b(daily|weekly|monthly|quarterly|bpd)\b|(\b(per|a) |/ ?)(day|week|month|quarter)\b")
COUNTED = keys("quantity qty shares units options awards rsus sars") | set(MEASURES)
"""A header of these words alone is a count."""
_BESIDE_COUNTED = keys("share unit option number no num count volume balance of total net current held in to date us")
_STATES = by_key(
    {
        "quantity": "vest vesting",
        "granted": "granted awarded issued original",
        "outstanding": "outstanding remaining unexercised",
        "vested": "vested exercisable",
        "unvested": "unvested nonvested unexercisable",
        "exercised": "exercised released",
        "cancelled": "cancelled canceled forfeited lapsed",
    }
)
_STARTS = keys(
    "grant granted award awarded issue issued listing listed ipo deal trade traded start commencement inception "
    "purchase purchased bought acquired acquisition signed signing"
)
_BESIDE_STARTS = keys("date dt day on of original vest vesting lock up lockup")
_BESIDE_DATES = keys("date dates next first final last full fully or and on end")

_YES_OR_NO = dict.fromkeys(keys("yes y true 1 ok oui vrai ja wahr si sim"), True) | dict.fromkeys(
    keys("no n false 0 non faux nein falsch nee não"), False
)
_PERMISSION = dict.fromkeys(keys("allowed permitted"), True) | dict.fromkeys(
    keys("not_allowed not_permitted forbidden prohibited banned"), False
)
_ANSWERS = {
    "hedging": _PERMISSION,
    "no_hedge": {key: not answer for key, answer in _PERMISSION.items()},
    "early_exercise": {"american": True, "european": False, "amer": True, "euro": False},
}


def header_words(cell: Cell) -> list[str]:
    return list(_header_words(text_of(cell)[:300]))


@functools.lru_cache(maxsize=4096)
def _header_words(text: str) -> tuple[str, ...]:
    return tuple(words_of(re.sub("[$€£¥]", " usd ", re.sub("[%％]", " percent ", text))))


def unit_of(label: list[str]) -> str | None:
    key = "".join(label[1:] if label[:1] == ["in"] else label)
    return next((unit for unit, spellings in UNITS.items() if key in spellings), None)


def meaning_of(cell: Cell, names: dict[str, str] = NAMES | FURTHER_NAMES) -> tuple[str, str] | None:
    """The name and the unit that a header cell stands for: ``"Volatility (%)"`` gives vol and %."""
    label = header_words(cell)
    if label[1:2] in (["with"], ["to"], ["vs"]) and NAMES.get(label[0]) == "corr":
        label = ["correlation", "index", *["percent"] * (label[-1] == "percent")]  # "Correlation with S&P 500"
    if label[:2] in (["days", "to"], ["months", "to"]):
        label = [*label[2:], label[0]]
    for cut in range(min(len(label), 6), 0, -1):
        name = names.get("".join(label[:cut]))
        unit = unit_of(label[cut:]) if label[cut:] else ""
        # "Vol (gal)" is a volume.
        if name and unit is not None and (name in UNITS_FIT[unit] if unit else not _is_volume(name, label)):
            return name, unit
    return None


def _is_volume(name: str, label: list[str]) -> bool:
    return name in FRACTIONS and label[-1] in MEASURES


def possible_meanings(cell: Cell) -> list[tuple[str, str]]:
    """What a header stands for if the cells below it fit: "Granted" may be over counts, or over dates."""
    label = header_words(cell)
    meanings = [_as_count(label), meaning_of(cell, VAGUE_NAMES)]
    if (rest := set(label) - _BESIDE_DATES) and rest <= {"vest", "vests", "vesting", "vested", "release"}:
        meanings.append(("release" if rest == {"release"} else "vesting", ""))
    if _STARTS.intersection(label) and set(label) <= _STARTS | _BESIDE_STARTS:
        meanings.append(("grant_date", ""))
    return [meaning for meaning in meanings if meaning]


def _as_count(label: list[str]) -> tuple[str, str] | None:
    """Such as "Options outstanding", "Unvested qty" or "Volume (000 gal)"."""
    units = {word: unit for word in label for unit in ("%", "thousands", "millions") if word in UNITS[unit]}
    states = {_STATES[word] for word in label if word in _STATES}
    rest = {word for word in label if word not in _STATES and word not in units}
    if rest & set(MEASURES):
        rest -= {"vol", "notional", "hedged", "metric"}
    if len(states) > 1 or len(units) > 1 or not rest <= COUNTED | _BESIDE_COUNTED:
        return None
    name, unit = next(iter(states), "quantity"), next(iter(units.values()), "")
    unit = "thousands" if rest & {"kgal", "kbbl"} else unit
    # In the oil trade M is a thousand, and MM a million.
    is_plain = "m" not in units and (not unit or name in UNITS_FIT[unit])
    return (name, unit) if is_plain and (name != "quantity" or rest & COUNTED) else None


def hinted_names(title: Cell, *, loosely: bool = False) -> list[str]:
    """The inputs of which a header that is not read speaks; ``loosely``, also by a word that only mentions one."""
    key, label = key_of(title).removesuffix("pct").removesuffix("percent"), words_of(title)
    names = [HINTS.get(key), *(NAMES.get(word) for word in label if len(word) > 2)]
    if loosely:
        names += [*map(MENTIONS.get, label), *("quantity" for word in label if word in COUNTED)]
    if {"price", "value", "cost", "per"} & set(label):  # "Cost of shares" counts nothing.
        names = [name for name in names if name != "quantity"]
    return list(dict.fromkeys(name for name in names if name))


def answer_of(cell: Cell, name: str = "") -> bool | None:
    """The yes or no in a cell of one of `SWITCHES`."""
    key = "" if re.search(r"[-.,]\d|\d[.,]", str(cell).removesuffix(".0")) else key_of(str(cell).removesuffix(".0"))
    return _YES_OR_NO.get(key, _ANSWERS.get(name, {}).get(key))


def are_answers(cells: Iterable[Cell], name: str = "") -> bool:
    """Whether every cell is a yes or a no, in words."""
    return all(answer_of(cell, name) is not None and not is_amount(cell) for cell in cells)
