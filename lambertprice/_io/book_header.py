"""Which row of a book is its header, and what each column means."""

from __future__ import annotations

import difflib
import re
from dataclasses import dataclass

from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import CURRENCIES, is_amount
from lambertprice._io.sheet import Cell, Sheet, filled_width, key_of, keys, shown, text_of, words_of

_SYNONYMS = {
    "claim": "claim_type payoff option_type put_call call_put instrument_type product_type position_type",
    "strike": "strike1 strike_price exercise_price k k1",
    "strike2": "second_strike strike_price2 upper_strike k2",
    "spot": "spot_price share_price stock_price underlying_price current_price s0",
    "drift": "expected_return asset_drift",
    "vol": "volatility asset_vol asset_volatility",
    "hedge_drift": "hedge_expected_return hedge_return",
    "hedge_vol": "hedge_volatility",
    "corr": "correlation correl rho",
    "rate": "interest_rate risk_free_rate risk_free r",
    "carry": "",
    "maturity": "time_to_maturity years_to_maturity time_to_expiry years tenor expiry horizon ttm t",
    "quantity": "qty shares units number_of_shares",
    "risk_aversion": "absolute_risk_aversion",
    "relative_risk_aversion": "rra",
    "wealth": "total_wealth net_worth",
}
_NAMES = {key: name for name, synonyms in _SYNONYMS.items() for key in keys(f"{name} {synonyms}")}
# These name the claim only if the cells below them do.
_MAYBE_CLAIM = keys("type kind instrument product option")
# These mean different things to different people, so they are pointed out but never read.
_HINTS = {
    key: name
    for name, labels in {
        "spot": "price last close market_price",
        "quantity": "position size amount notional",
        "vol": "sigma",
        "drift": "mu",
        "risk_aversion": "gamma",
        "maturity": "term months days expiration",
    }.items()
    for key in keys(labels)
}
# These would change the price elsewhere, so a user may take it that they do here.
_UNUSED = {
    key: cure
    for cure, labels in {
        "dividends count as reinvested. For a yield that the claim does not get, name the column 'carry'": (
            "dividend_yield div_yield dividend dividends yield convenience_yield"
        ),
        "quantity counts units of the asset, not contracts": "multiplier contract_multiplier contract_size lot_size",
    }.items()
    for key in keys(labels)
}
_CLAIMS = {
    key: name
    for name, synonyms in {
        "stock": "stocks share shares equity",
        "cash": "",
        "put": "p puts put_option european_put",
        "call": "c calls call_option european_call",
        "digital_put": "binary_put",
        "digital_call": "binary_call",
        "call_spread": "",
        "collar": "",
        "straddle": "",
    }.items()
    for key in keys(f"{name} {synonyms}")
}
CLAIMS = tuple(dict.fromkeys(_CLAIMS.values()))
FRACTIONS = ("drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate", "carry")
_UNITS = {
    "%": keys("pct percent percent_pa percent_per_year"),
    "months": keys("months month mo"),
    "": keys("years year yrs yr y pa annual annualised annualized shares units " + CURRENCIES.replace("|", " ")),
}


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    row: int
    first: int
    """The first row below the header and its units."""
    columns: dict[str, int]
    units: dict[str, str]


def claim_of(cell: Cell) -> str | None:
    """The kind of claim that a cell names."""
    return _CLAIMS.get(key_of(cell)) if not re.match(r"\s*[-−(]", str(cell)) else None


def _unit(label: str) -> str | None:
    words = words_of(re.sub("[$€£¥]", " usd ", label.replace("%", " percent ")))
    key = "".join(words[1:] if words[:1] == ["in"] else words)
    return next((unit for unit, spellings in _UNITS.items() if key in spellings), None)


def _meaning(cell: Cell) -> tuple[str, str] | None:
    """The name and the unit that a header cell stands for: ``"Volatility (%)"`` gives vol and %."""
    words = words_of(re.sub("[$€£¥]", " usd ", text_of(cell).replace("%", " percent ").replace("％", " percent ")))
    for cut in range(min(len(words), 6), 0, -1):
        name = _NAMES.get("".join(words[:cut]))
        unit = _unit(" ".join(words[cut:])) if words[cut:] else ""
        if name and (unit == "" or (unit == "%" and name in FRACTIONS) or (unit, name) == ("months", "maturity")):
            return name, unit or ""
    return None


def find_header(sheet: Sheet) -> tuple[Sheet, int] | None:
    """The first of the top rows that has the most known names."""
    counts = [
        len({meaning[0] for cell in cells if isinstance(cell, str) and (meaning := _meaning(cell))})
        - 0.5 * any(map(is_amount, cells))
        for cells in sheet.rows[:100]
    ]
    return (sheet, counts.index(max(counts))) if max(counts) > 0 else None


def read_header(sheet: Sheet, row: int) -> Header:
    """Give each known column its place and unit, and point out what was nearly understood."""
    cells = sheet.rows[row]
    found: dict[str, list[int]] = {}
    for at, cell in enumerate(cells):
        if meaning := _meaning(cell):
            found.setdefault(meaning[0], []).append(at)
    if "claim" not in found and (places := _claim_columns(sheet, row)):
        found["claim"] = places

    columns, units = {}, {}
    for name, places in found.items():
        exact = [at for at in places if key_of(cells[at]) == key_of(name)]
        if len(places) > 1 and len(exact) != 1:
            both = " and ".join(shown(cells[at]) for at in places[:2])
            raise ValueError(f"{sheet.where(row)}: the columns {both} both give {name}: rename one of them")
        columns[name] = (exact or places)[0]
        units[name] = (_meaning(cells[columns[name]]) or ("", ""))[1]
    _point_out(sheet, row, columns)

    first = row + 1
    if first < len(sheet.rows):
        labels = {name: text for name, at in columns.items() if (text := text_of(sheet.cell(first, at)).strip("-()[]"))}
        dashes = all(set(text_of(cell)) <= set("-=: ") for cell in sheet.rows[first])
        stated = {name: _unit(label) is not None and _meaning(f"{name} {label}") for name, label in labels.items()}
        if dashes or (stated.keys() - {"claim"} and all(stated.values())):
            units |= {name: meaning[1] for name, meaning in stated.items() if meaning and meaning[1]}
            first += 1
    return Header(sheet, row, first, columns, units)


def _claim_columns(sheet: Sheet, row: int) -> list[int]:
    """The columns that hold claims under a vague header such as "Type"."""
    places, suspects = [], []
    for at, cell in enumerate(sheet.rows[row]):
        vague = key_of(cell) in _MAYBE_CLAIM
        labels = set(sheet.column(at, range(row + 1, len(sheet.rows))[: None if vague else 200])) - {""}
        claims = [label for label in labels if claim_of(label)]
        # A lone C or P may be a ticker, unless nothing else is in the column.
        spelled = [label for label in claims if len(key_of(label)) > 1]
        if vague and (spelled or 2 * len(claims) > len(labels)):
            places.append(at)
        elif 2 * len(spelled) > len(labels) and any(claim_of(label) not in ("stock", "cash") for label in spelled):
            suspects.append(cell)
    if suspects and not places:
        raise ValueError(f"{sheet.where(row)}: the column {shown(suspects[0])} seems to hold claims: name it 'claim'")
    return places


def _point_out(sheet: Sheet, row: int, columns: dict[str, int]) -> None:
    spellings = [key for key in _NAMES if len(key) > 2]
    doubts, unused = [], []
    for at, cell in enumerate(sheet.rows[row]):
        key = key_of(cell)
        if at in columns.values() or not key:
            continue
        if cure := _UNUSED.get(key.removesuffix("pct").removesuffix("percent")):
            if "'carry'" not in cure or not columns.keys() & {"carry", "drift"}:
                unused.append(f"the column {shown(cell)} is not read: {cure}")
            continue
        close = difflib.get_close_matches(key, spellings, 3, 0.8)
        close += [spelling for spelling in spellings if len(key) == len(spelling) and sorted(key) == sorted(spelling)]
        names = [_NAMES[spelling] for spelling in close]
        if names and names[0] not in columns and len(words_of(cell)) <= len(names[0].split("_")):
            raise ValueError(
                f"{sheet.where(row)}: the column {shown(cell)} nearly matches {names[0]!r}: correct it, or rename it "
                "if it is something else"
            )
        related = [_HINTS.get(key), *(_NAMES.get(word) for word in words_of(cell) if len(word) > 2)]
        if names := names or [name for name in related if name and name not in columns]:
            doubts.append(f"{shown(cell)} is not read as {names[0]}")
    if doubts:
        warn(f"{sheet.where(row)}: the column {'; '.join(doubts[:8])}. Rename it if it should be", DataWarning)
    if unused:
        warn(f"{sheet.where(row)}: {'; '.join(unused[:8])}", DataWarning)

    for above, cells in enumerate(sheet.rows[:row]):
        numbers = sum(map(is_amount, cells))
        if numbers and (any(map(_meaning, cells)) or filled_width(cells) >= max(3, filled_width(sheet.rows[row]))):
            warn(f"{sheet.where(above)} has figures but stands above the header, so it is not read", DataWarning)
            break
