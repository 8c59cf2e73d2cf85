"""What the headers and the cells of a book may say."""

from __future__ import annotations

import re
from typing import NamedTuple

from lambertprice._io.amounts import CURRENCIES
from lambertprice._io.sheet import Cell, key_of, keys, text_of, words_of
from lambertprice._terms.fields import COLUMNS, FIELDS
from lambertprice._terms.kinds import STRIKES

CLAIMS = tuple(STRIKES)
NUMBERS = {
    name: FIELDS[name].unit.domain
    for name in COLUMNS
    if FIELDS[name].unit.kind in ("number", "amount", "fraction", "strike")
}
"""The columns of numbers, with the values that each allows."""
TIMES = ("maturity", "release", "vesting")
SWITCHES = ("hedging", "no_hedge", "dividends", "early_exercise")
FRACTIONS = tuple(name for name in NUMBERS if FIELDS[name].unit.kind == "fraction")


def _by_key(spellings: dict[str, str]) -> dict[str, str]:
    return {key: name for name, labels in spellings.items() for key in keys(labels)}


NAMES = _by_key({name: f"{name} {x.usual}" for name, x in COLUMNS.items() if x.usual or not (x.others or x.vague)})
"""The usual headers. One that nearly matches is taken for a slip."""
FURTHER_NAMES = _by_key(
    {name: x.others + f" {name}" * (name not in x.vague.split()) for name, x in COLUMNS.items() if x.others}
)
VAGUE_NAMES = _by_key({name: headers.vague for name, headers in COLUMNS.items()})
HINTS = _by_key({name: headers.hints for name, headers in COLUMNS.items()})
UNUSED = _by_key(
    {
        "for a yield that the claim does not get, name the column 'carry'": "convenience_yield",
        "quantity counts units of the asset, not contracts": "multiplier contract_multiplier contract_size lot_size",
    }
)
"""These would change the price elsewhere, so a user may take it that they do here."""
HOLDERS = keys("client client_name client_id holder owner employee employee_id participant grantee investor account")
ASSETS = keys("ticker symbol underlying company issuer security stock asset isin")
CURRENCY = keys("currency ccy fx")
LABELS = HOLDERS | ASSETS | keys("id name label ref reference note notes comment comments description")
"""Headers that plainly give no input."""

UNITS = {
    "%": keys("pct percent percent_pa percent_per_year annual_percent"),
    "months": keys("months month mo"),
    "millions": keys("m mm mn million millions usd_m usd_mm usd_million usd_millions eur_m gbp_m"),
    "thousands": keys("k 000 000s thousands usd_k usd_000"),
    "": keys("years year yrs yr y pa annual annualised annualized shares units per_share y_n yes_no ")
    | keys(CURRENCIES.replace("|", " ")),
}
UNITS_FIT = {"%": FRACTIONS, "months": TIMES, "millions": ("wealth",), "thousands": ("wealth",)}


class Kind(NamedTuple):
    claim: str
    """One of `CLAIMS`."""
    dividends: bool | None = None
    early_exercise: bool | None = None
    """None where the word does not say."""


_KINDS = {
    key: kind
    for kind, spellings in {
        Kind("stock"): "stock stocks share shares equity ordinary_shares vested_shares vested_stock",
        Kind("stock", dividends=True): "restricted_stock restricted_share restricted_shares restricted_stock_award rsa "
        "locked_shares locked_up_shares lock_up_shares founder_shares founders_shares locked_up_stock founder_stock "
        "founders_stock control_stock rule_144_stock rule_144_shares",
        Kind("stock", dividends=False): "rsu rsus restricted_stock_unit restricted_stock_units restricted_share_unit "
        "restricted_share_units dsu deferred_stock_unit deferred_shares deferred_stock "
        "unvested_stock unvested_shares unvested_award",
        Kind("cash"): "cash",
        Kind("put"): "put p puts put_option",
        Kind("call"): "call c calls call_option",
        Kind("put", early_exercise=False): "european_put",
        Kind("call", early_exercise=False): "european_call",
        Kind("put", early_exercise=True): "american_put",
        Kind("call", early_exercise=True): "american_call option options stock_option stock_options share_option "
        "share_options eso iso nso nqo nqso sar stock_appreciation_right share_appreciation_right",
        Kind("digital_put"): "digital_put binary_put",
        Kind("digital_call"): "digital_call binary_call",
        Kind("call_spread"): "call_spread",
        Kind("collar"): "collar",
        Kind("straddle"): "straddle",
    }.items()
    for key in keys(spellings)
}
# Words that say whose award it is, or how it is taxed, and nothing of what it pays.
_QUALIFIERS = re.compile(
    r"\b(employee|executive|incentive|non ?qualified|(un)?vested|common|class [a-z]|grants?|awards?|iso|nso|emi|csop)\b"
)
_YES_OR_NO = dict.fromkeys(keys("yes y true 1 ok oui vrai ja wahr si sim"), True) | dict.fromkeys(
    keys("no n false 0 non faux nein falsch nee não"), False
)
_PERMISSION = dict.fromkeys(keys("allowed permitted"), True) | dict.fromkeys(
    keys("not_allowed not_permitted forbidden prohibited banned"), False
)
_ANSWERS = {
    "hedging": _PERMISSION,
    "no_hedge": {key: not answer for key, answer in _PERMISSION.items()},
    "early_exercise": {"american": True, "european": False},
}


def kind_of(cell: Cell) -> Kind | None:
    """The kind of claim or award that a cell names: ``Incentive stock options (ISO)`` is an option."""
    if re.match(r"\s*[-−(]", str(cell)):
        return None
    if (kind := _kind(words_of(cell))) or not (parts := re.fullmatch(r"(.+?) ?\((.+)\)", text_of(cell)[:100])):
        return kind
    # Brackets may hold the style of exercise, or another name for the same.
    name, aside = words_of(parts[1]), words_of(parts[2])
    return _kind(aside + name) or (_kind(name) if _kind(name) == _kind(aside) else None)


def _kind(words: list[str]) -> Kind | None:
    text = " ".join(words)
    bare = _QUALIFIERS.sub("", text)
    styled = re.sub(r"^((?:american|european) (?:put|call)) options?$", r"\1", text)
    spellings = [each.replace(" ", "") for each in (styled, bare) if each == styled or len(each.strip()) > 2]
    kind = next((_KINDS[x] for key in spellings for x in (key, re.sub(r"(?<=...)s$", "", key)) if x in _KINDS), None)
    if kind and kind.claim == "stock" and "unvested" in words and kind.dividends is None:
        return kind._replace(dividends=False)
    return kind


def answer_of(cell: Cell, name: str) -> bool | None:
    """The yes or no in a cell of one of `SWITCHES`."""
    key = "" if re.search(r"[-.,]\d|\d[.,]", str(cell).removesuffix(".0")) else key_of(str(cell).removesuffix(".0"))
    return _YES_OR_NO.get(key, _ANSWERS.get(name, {}).get(key))
