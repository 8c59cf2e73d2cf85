"""What a cell says of a payoff: by its name, by an option's symbol, or in passing."""

from __future__ import annotations

import contextlib
import datetime
import re
from typing import NamedTuple

from lambertprice._io.sheet import Cell, keys, text_of, words_of


class Kind(NamedTuple):
    claim: str
    """A name from `STRIKES`."""
    dividends: bool | None = None
    early_exercise: bool | None = None
    forfeitable: bool | None = None
    """Of stock: whether it is lost if the holder leaves. Each of the three is None where the word does not say."""
    short: bool = False
    averaged: bool = False
    vague: bool = False
    """A bare "option", which is a granted call unless another cell says more."""


UNITS = Kind("stock", dividends=False, forfeitable=True)
OPTION = Kind("call", early_exercise=True, vague=True)
_KINDS = {
    key: kind
    for kind, spellings in {
        Kind("stock"): "stock stocks share shares equity equities stk ordinary_shares vested_shares vested_stock "
        "common ordinary etf adr",
        Kind("stock", dividends=True, forfeitable=True): "restricted_stock restricted_share restricted_shares "
        "restricted_stock_award rsa",
        Kind("stock", dividends=True, forfeitable=False): "locked_shares locked_up_shares lock_up_shares "
        "founder_shares founders_shares locked_up_stock founder_stock founders_stock control_stock rule_144_stock "
        "rule_144_shares",
        UNITS: "rsu rsus restricted_stock_unit restricted_stock_units restricted_share_unit restricted_share_units "
        "stock_units share_units unvested_stock unvested_shares unvested_award",
        Kind("stock", dividends=False): "dsu deferred_stock_unit deferred_shares deferred_stock",
        Kind("cash"): "cash",
        Kind("forward"): "forward",
        Kind("put"): "put p puts put_option floor",
        Kind("call"): "call c calls call_option cap",
        Kind("put", early_exercise=False): "european_put",
        Kind("call", early_exercise=False): "european_call",
        Kind("put", early_exercise=True): "american_put",
        OPTION: "option options stock_option stock_options share_option share_options",
        Kind("call", vague=True): "opt equity_option listed_option index_option",
        Kind("call", early_exercise=True): "american_call eso iso nso nq nqo nqs nqso nonqualified sar "
        "stock_appreciation_right share_appreciation_right",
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
    r"\b(employee|executive|incentive|non ?(qualified|statutory)|(un)?vested|common|class [a-z]|grants?|awards?|iso|"
    r"nso|nq|emi|csop)\b"
)
_SIDE = re.compile(r"^(long|bought|short|sold|written) (?=..)| (long|bought|short|sold|written)$")
_AVERAGED = re.compile(r"^(asian|average price|average rate) ")

UNBUILT = {
    "warrant": "option",
    "psu": "RSU",
    "prsu": "RSU",
    "performance": "RSU",
    "phantom": "RSU",
    "espp": "stock",
    "preferred": "stock",
    "physical": "stock",
    "swap": "forward",
    "future": "forward",
}
"""Words for what has no kind of its own, each with the kind that may stand for it."""
PAYOFF_WORDS = re.compile(
    r"(?<![a-z])(?:call spread|put spread|(?:restricted )?(?:stock|share) unit|put|call|option|collar|straddle|"
    r"strangle|butterfly|cap|floor|swap|swaption|future|forward|warrant|bond|convertible|digital|binary|barrier|"
    r"knock|rsu|dsu|p?rsu|psu|performance (?:share|stock|unit)|phantom|iso|nso|nq|nqso|sar)s?(?![a-z])",
    re.IGNORECASE,
)
# Everyday senses of the same words, and the names of companies and funds.
_OTHER_SENSES = re.compile(
    r"\b(?:(?:small|mid|large|micro|mega|market|all)[- ]?cap|cap table|(?:earnings|conference|capital|margin|phone|"
    r"next|last|client|to|per|(?:had|have|book|schedule|on) a) call|"
    r"call (?:client|back|him|her|them|with|to|me|us|in|re|about|before|after|"
    r"on (?:mon|tue|wed|thu|fri)\w*)|put (?:on hold|in|into|off|aside|through|back|up|to|it|the|a)|(?:going|carried|"
    r"brought|look|looking) forward|(?:in|the|for|near) future|future [a-z]+|option to|"
    r"exercised options?|options? exercises?|\d\w* floor|iso ?\d{4,})\b"
    r"|^[^\d]*\b(?:inc|corp|corporation|co|plc|ltd|llc|ag|sa|nv|se|holdings|group|fund|etf|trust)\b\.?(?: com)?$",
    re.IGNORECASE,
)
_ALSO_IN_NAMES = re.compile(r"(?i)\b(?:cap|floor|digital|binary|barrier|forward|knock|butterfly|phantom|future)\b")

_SYMBOL = re.compile(r"(?:O:|[-.+])?([A-Z][A-Z.]{0,5}\d?) *(\d\d)(\d\d)(\d\d) ?([CP]) ?(\d{1,8}(?:\.\d+)?)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH, _YEAR = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?", r"(?P<year>20\d\d|\d\d)(?![\d.])"
_EXPIRIES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"\b(\d{4}-\d\d-\d\d|\d\d?/\d\d?/(?:\d{4}|\d\d))\b",
        rf"\b{_MONTH}[- ]?(?P<day>\d\d?)(?:,? '?|[-']){_YEAR}",
        rf"(?<![\d.$])(?P<day>\d\d?)[- ]?{_MONTH}[- ]?'?{_YEAR}",
    )
]
_RIGHT = re.compile(r"(?<![A-Za-z&/])(?:(?i:put|call)|[CP])(?![A-Za-z&/])")
_STRIKE = re.compile(r"(?<![\w.])[CP]?(\$?)(\d+(?:,\d{3})*(?:\.\d+)?)[CP]?(?![\w%]|\.\d)")
OPTION_SIGNS = re.compile(r"\d{6} ?[CP]|[ _-][CP](?:[ \d-]|$)|\d[CP]E?\b|^[CP] |(?i:put|call)", re.MULTILINE)
"""Every option's symbol or description has one of these, so one search clears a whole column."""
_LIKE_A_SYMBOL = re.compile(
    rf"[-.]?[A-Z]{{1,10}}[ _-]?(?:\d{{6}}|\d{{0,2}}(?i:{'|'.join(_MONTHS)}) ?\d\d)"
    r".{0,12}?(?:\d ?[CP]E?\b|(?<![A-Za-z])[CP] ?\d)"
    r"|[A-Z]{1,6}[ _]\d{6} ?[CP] ?\d"
)
_STRUCK = re.compile(r"(?i)\b(?:put|call)s? (?:at |@ ?)?\$?\d|\d (?:put|call)s?\b")


class ListedOption(NamedTuple):
    claim: str
    strike: float
    expiry: Cell
    """A date, or the text of one in figures, whose order the book's other dates may have to settle."""
    root: str
    """The asset's ticker, as far as can be told."""
    is_symbol: bool
    """Whether it is a symbol, and not words."""


def kind_of(cell: Cell) -> Kind | None:
    """The kind of claim or award that a cell names: ``Incentive stock options (ISO)`` is an option."""
    if not isinstance(cell, str) or re.match(r"\s*[-−(]", cell):
        return None
    if (kind := _kind(words_of(cell))) or not (parts := re.fullmatch(r"(.+?) ?\((.+)\)", text_of(cell)[:100])):
        return kind
    # Brackets may hold the style of exercise, the side, or another name for the same.
    name, aside = words_of(parts[1]), words_of(parts[2])
    first, second = _kind(name), _kind(aside)
    if first and second and first.vague and second.claim in ("put", "call"):
        return second
    return _kind(aside + name) or (first if first == second else None)


def _kind(words: list[str]) -> Kind | None:
    text = " ".join(words)
    side = _SIDE.search(text)
    text, averaged = _AVERAGED.subn("", _SIDE.sub("", text, 1))
    bare = _QUALIFIERS.sub("", text)
    styled = re.sub(r"^((?:american|european) (?:put|call)) options?$", r"\1", text)
    spellings = [each.replace(" ", "") for each in (styled, bare) if each == styled or len(each.strip()) > 2]
    kind = next((_KINDS[x] for key in spellings for x in (key, re.sub(r"(?<=...)s$", "", key)) if x in _KINDS), None)
    if kind is None:
        return None
    if kind.claim == "stock" and "unvested" in words:
        kind = kind._replace(dividends=bool(kind.dividends), forfeitable=True)
    is_short = side is not None and side[0].strip() not in ("long", "bought")
    return kind._replace(short=is_short, averaged=bool(averaged), vague=kind.vague and bare == text)


def payoffs_in(cell: Cell) -> list[Kind | None]:
    """The kinds that a free text mentions, each once. None stands for what is not built, such as a warrant."""
    text = _OTHER_SENSES.sub("", text_of(cell)[:500].replace("_", " "))
    kinds = list(dict.fromkeys(kind_of(words) for words in PAYOFF_WORDS.findall(text)))
    # In "put option", the second word adds nothing.
    return [kind for kind in kinds if kind != OPTION] or kinds


def is_emphatic(cell: Cell) -> bool:
    """Whether a text has a word of a payoff that would not pass for a company's name, as "Digital" or "Floor" would."""
    text = text_of(cell)
    return bool(re.search(r"\d", text) or kind_of(text) or PAYOFF_WORDS.search(_ALSO_IN_NAMES.sub("", text)))


def nearest_kind(cell: Cell) -> str:
    """The name of the kind that may stand for a cell which is none, if there is one."""
    if text_of(cell).lower() in ('"', "''", "〃", "ditto", "same", "as above"):
        return "above"
    words = [word.removesuffix("s") for word in words_of(cell)]
    if nearest := next((UNBUILT[word] for word in words if word in UNBUILT), ""):
        return nearest
    kinds = payoffs_in(cell)
    if len(kinds) != 1 or not (kind := kinds[0]):
        return ""
    return "RSU" if kind == UNITS else "option" if kind.early_exercise else kind.claim


def is_like_an_option(cell: str) -> bool:
    """Whether a text that `listed_option` cannot read still has the looks of a symbol, or a right beside a number."""
    return bool(_LIKE_A_SYMBOL.match(cell.strip()) or _STRUCK.search(_OTHER_SENSES.sub("", cell[:500])))


def listed_option(cell: Cell) -> ListedOption | None:
    """The option in ``QUIL  270618P00045000``, ``QUIL 18JUN27 45 P`` or ``PUT QUILL CORP $45 EXP 06/18/27``."""
    text = text_of(cell)[:200]
    if " " not in text and not _SYMBOL.fullmatch(text):  # QUIL-18JUN27-45-P, or QUIL_061827P45 with the month first
        text = re.sub(r"_(\d\d)(\d\d)(\d\d)([CP])", r" \1/\2/\3 \4", text)
        text = text.replace("_", " ") if re.search(r"\d{4}-\d\d-", text) else re.sub("[-_]", " ", text)
    with contextlib.suppress(ValueError):  # The day is not in the calendar.
        if parts := _SYMBOL.fullmatch(text):
            root, year, month, day, right, strike = parts.groups()
            thousandths = len(strike) == 8 and "." not in strike
            expiry = datetime.date(2000 + int(year), int(month), int(day))
            return ListedOption(_named(right), float(strike) / 1000**thousandths, expiry, root, True)
        if date := next((match for pattern in _EXPIRIES if (match := pattern.search(text))), None):
            return _described_option(f"{text[: date.start()]} {text[date.end() :]}", date)
    return None


def _named(right: str) -> str:
    return "put" if right[0] in "Pp" else "call"


def _described_option(rest: str, date: re.Match[str]) -> ListedOption | None:
    rest = re.sub(r"(?i)\(?\d+ (?:shs|shares)\)?", "", rest).strip()
    rights = _RIGHT.findall(rest)
    right = next((each for each in rights if len(each) > 1), rights[-1] if rights else "")
    numbers = _STRIKE.findall(rest)
    strikes = [number for sign, number in numbers if sign] or [number for _, number in numbers]
    mentioned = payoffs_in(rest)
    if not right or len(strikes) != 1 or any(not x or x.claim != _named(right) for x in mentioned):
        return None
    if len(right) > 1 and not mentioned:  # "Call client"
        return None
    expiry: Cell = date[0]
    if "month" in date.groupdict():
        expiry = datetime.date(
            2000 + int(date["year"]) % 100, _MONTHS.index(date["month"].lower()) + 1, int(date["day"])
        )
    roots = re.findall(r"\(([A-Z.]{1,6})\)", rest) + re.findall(r"\b(?!PUT\b|CALL\b)[A-Z][A-Z.]{0,5}\b", rest)
    is_symbol = len(right) == 1 or rest.isupper()
    return ListedOption(_named(right), float(strikes[0].replace(",", "")), expiry, next(iter(roots), ""), is_symbol)
