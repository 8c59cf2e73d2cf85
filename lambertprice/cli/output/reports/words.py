"""The command's terms in a client's words, and sentences that several reports share."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from typing import Any

from lambertprice._terms.contract import Contract, Tranche
from lambertprice._terms.sums import spelled
from lambertprice.cli.formats import counted, figure, money, years_words

AVERSIONS = (1 / 4, 1 / 2, 1, 2, 4)
"""The multiples of the holder's risk aversion that are tried."""

NOT_A_FAIR_VALUE = (
    "This is a value to this holder, and not a fair value. It depends on the holder's risk aversion and on the size of "
    "the position. It is no estimate of what a buyer would pay, nor a measurement under an accounting or tax standard."
)
CONTINUOUS = (
    "Prices move continuously, with known volatilities and correlations. Jumps, default, and correlations that break "
    "down in a crisis are left out, and each would leave more risk unhedged."
)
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
_NOUNS = {"stock": "units", "cash": "units of cash", "collar": "collared units"}


def long_date(date: datetime.date) -> str:
    return f"{date.day} {date:%B %Y}"


def when(tranche: Tranche) -> str:
    return long_date(tranche.date) if tranche.date else term(tranche.years)


def term(years: float) -> str:
    """A time in the largest unit of which it is a whole number, or else in years to three digits."""
    if round(12 * years, 9).is_integer():
        return years_words(years)
    if round(365 * years, 9).is_integer():
        return counted(round(365 * years), "day")
    return f"{years:.3g} years"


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


def holding(contract: Contract, asset: str | None) -> str:
    """Such as "a holding of 1,000 units of AXA, due in 2 years"."""
    first, *others = contract.parts
    size = contract.quantity * first.weight
    if others or abs(first.weight) != 1:
        what = f"a position of {figure(contract.quantity, 12)} × ({spelled(contract.parts)})" + f" on {asset}" * bool(
            asset
        )
    else:
        noun = _NOUNS.get(first.kind, first.kind.replace("_", " ") + "s")
        noun = noun.replace("units", "unit").removesuffix("s") if abs(size) == 1 else noun
        what = f"{'a grant' if contract.grant else 'a short position' if size < 0 else 'a holding'} of "
        what += f"{figure(abs(size), 12)} {noun}" + f" {'of' if first.kind in _NOUNS else 'on'} {asset}" * bool(asset)
    start, end = contract.dates[0], contract.dates[-1]
    dates = f"{'on' if end.date else 'in'} {when(end)}"
    if start != end:
        dates = f"on {len(contract.dates):,} dates from {when(start)} to {when(end)}"
    return f"{what}, {'expiring' if contract.grant else 'due'} {dates}{' at average prices' * bool(contract.periods)}"


def aversion_as_typed(absolute: Any, wealth: float | None) -> tuple[str, Any]:
    """The name and the value of a risk aversion, on the scale on which it was given."""
    return ("Relative risk aversion", absolute * wealth) if wealth else ("Risk aversion", absolute)
