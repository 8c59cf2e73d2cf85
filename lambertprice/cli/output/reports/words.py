"""The command's terms in a client's words, and sentences that several reports share."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from lambertprice._terms.ageing import date_after
from lambertprice._terms.contract import Contract, Tranche
from lambertprice._terms.sums import Term
from lambertprice._terms.tenors import Days
from lambertprice.cli.formats import figure, money, years_words
from lambertprice.cli.output.holdings import holding_words

AVERSIONS = (1 / 4, 1 / 2, 1, 2, 4)
"""The multiples of the holder's risk aversion that are tried."""

NOT_A_FAIR_VALUE = (
    "This is a value to this holder, and not a fair value. It depends on the holder's risk aversion and on the size of "
    "the position. It is no estimate of what a buyer would pay, nor a measurement under an accounting or tax standard."
)
NOT_A_QUOTE = (
    "This is a cost to this {}, and not a fair value. It depends on their risk aversion and on the size of the "
    "position. It is no quote for a swap, nor a measurement under an accounting or tax standard."
)
CONTINUOUS = (
    "Prices move continuously, with known volatilities and correlations. Jumps, default, and correlations that break "
    "down in a crisis are left out, and each would leave more risk unhedged."
)
DISCONTINUOUS = (
    "Jumps and default come at the rates given, which no prices were fitted to, and leave the hedge unmoved. "
    "Volatilities and correlations are taken as known."
)
EVENTS = "Leaving and a sale of the company come at the rates given, whatever the price does."
FREE_HEDGE = (
    "The value assumes that the hedge can be traded at any time, long or short, free of costs, and that one can borrow "
    "and lend at the rate. Contracts or law may forbid a hedge of restricted shares."
)
FIXED_AVERSION = (
    "Risk aversion does not change with wealth, and the holder has no other risk that is tied to the asset."
)
NO_TAXES = "Each payment becomes cash on its date, with no costs, taxes or effect on the price."
PAST_PRICES = "Figures estimated from past prices need not hold in future. A drift is the least certain of them."

STRATEGIES = {
    "exact": "Optimal hedge",
    "lambert": "Closed-form hedge",
    "min_variance": "Least-variance hedge",
    "one_for_one": "One-for-one hedge",
    "none": "No hedge",
}
_MOST_TERMS = 3  # beside the first, that a sentence spells out
_NOUNS = {"stock": "units", "cash": "units of cash", "collar": "collared units"}


def long_date(date: datetime.date) -> str:
    return f"{date.day} {date:%B %Y}"


def when(tranche: Tranche, today: datetime.date | None = None) -> str:
    """With ``today``, a length of time is followed by its date."""
    if tranche.date:
        return long_date(tranche.date)
    return term(tranche.years) + (f" ({long_date(date_after(today, tranche.years))})" if today else "")


def term(years: float) -> str:
    """A time in the largest unit of which it is a whole number, or else in years to three digits."""
    is_whole = any(round(count * years, 9).is_integer() for count in (12, 365))
    return years_words(years) if is_whole else f"{years:.3g} year" + "s" * (f"{years:.3g}" != "1")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def claim_name(kind: str) -> str:
    return sentence(kind.replace("_", " ").replace("american", "American"))


def amounts(*sizes: float) -> Callable[[float | None], str]:
    """Money in whole units where it is large, and to five digits where it is not."""
    written = money(*sizes, digits=5, cents=False)
    return lambda x: written(x).replace("inf", "∞")


def amount(value: float) -> str:
    return amounts(value)(value)


def unit_price(value: float) -> str:
    return money(value, digits=4)(value)


def strategy_words(name: str) -> str:
    return "no hedge" if name == "none" else f"the {STRATEGIES[name].lower()}"


def deviations_compared(summary: Mapping[str, Mapping[str, Any]], first: str) -> str:
    """Such as "a standard deviation of 5 with the optimal hedge, against 9 with no hedge"."""
    written = amounts(*(row["deviation"] for row in summary.values()))
    own, *others = (
        f"{written(summary[name]['deviation'])} with {strategy_words(name)}"
        for name in dict.fromkeys([first, "one_for_one", "none"])
        if name in summary
    )
    return f"a standard deviation of {own}" + f", against {' and '.join(others)}" * bool(others)


def in_currency(text: str, currency: str) -> str:
    """An amount with its currency before it: a code stands apart, and a symbol does not."""
    if currency[-1:].isalpha():
        return f"{currency} {text}"
    return f"-{currency}{text[1:]}" if text.startswith("-") else currency + text


def time_words(years: float, today: datetime.date | None, is_dated: bool) -> str:
    """A time as a date, if there is a day to count from. In a position that ``is_dated``, years have 365 days."""
    if today:
        return str(date_after(today, Days(years) if is_dated else float(years)))
    return f"in {term(float(f'{years:.3g}'))}" if years else "today"


def noun_of(kind: str, count: float, strikes: Sequence[float | str] = ()) -> str:
    """Such as "puts at 35"."""
    noun = _NOUNS.get(kind, kind.replace("_", " ") + "s")
    noun = noun.replace("units", "unit").removesuffix("s") if abs(count) == 1 else noun
    levels = " and ".join(x if isinstance(x, str) else figure(x, 5) for x in strikes)
    return noun + f" {'between' if kind == 'collar' else 'at'} {levels}" * bool(strikes)


def is_purchase(contract: Contract) -> bool:
    """Whether the asset itself must be bought, as a firm's fuel must."""
    units = [part.weight * contract.quantity for part in contract.parts if part.kind in ("stock", "collar")]
    return bool(units) and max(units) < 0


def holding(contract: Contract, asset: str | None, spot: float | None = None) -> str:
    """Such as "a holding of 1,000 units of AXA, due in 2 years". With a ``spot``, strikes are in money."""
    if contract.is_holding:
        end = contract.dates[-1]
        return f"{holding_words(contract)}, {'until' if end.date else 'over'} {when(end)}"

    def counted_term(part: Term, of_what: str | None = None) -> str:
        size = abs(contract.quantity * part.weight)
        strikes = [(k.value * spot if spot else str(k)) if k.relative else k.value for k in part.strikes]
        noun = noun_of(part.kind, size)
        link = f" {'of' if part.kind in _NOUNS else 'on'} {of_what}" * bool(of_what)
        return f"{figure(size, 9)} {noun}{link}{noun_of(part.kind, size, strikes).removeprefix(noun)}"

    first, *others = sorted(contract.parts, key=lambda part: part.kind not in ("stock", "collar"))
    what = "a grant" if contract.grant else "a holding"
    if contract.quantity * first.weight < 0:
        what = "a purchase" if first.kind in ("stock", "collar") else "a sale"
    what += f" of {counted_term(first, asset)}"
    if len(others) > _MOST_TERMS:
        what += f" with {len(others):,} other terms"
    elif others:
        sides = (f"{counted_term(x)} {'sold' if x.weight * contract.quantity < 0 else 'held'}" for x in others)
        what += f" with {' and '.join(sides)}"
    start, end = contract.dates[0], contract.dates[-1]
    dates = f"{'on' if end.date else 'in'} {when(end)}"
    if start != end:
        dates = f"on {len(contract.dates):,} dates from {when(start)} to {when(end)}" + " ahead" * (not end.date)
    return f"{what}, {'expiring' if contract.grant else 'due'} {dates}{' at average prices' * bool(contract.periods)}"
