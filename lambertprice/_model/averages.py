"""A claim with averages, in its simplest form.

Legs on the same fixings are one claim on that average. If that claim is linear, it is a stock on each fixing date,
paid later, and no average is left.
"""

from __future__ import annotations

import numpy as np

from lambertprice._base.inputs import frozen_input
from lambertprice._base.numbers import NON_NEGATIVE, Raw, Values
from lambertprice.claims import MOST_LEGS, SAME_DATE, Cash, Claim, Portfolio, Stock
from lambertprice.schedules import Average


@frozen_input
class Fixing(Stock):
    """Pays the spot of its ``maturity`` on the later date ``paid_at``, with no interest in between."""

    paid_at: Values

    _one_date = False
    _NUMBERS = ("maturity", "quantity", "paid_at")

    def __post_init__(self) -> None:
        self.__dict__["_paid_at"] = self._number("paid_at", NON_NEGATIVE)
        super().__post_init__()

    @property
    def _paid_at(self) -> Raw:
        paid_at: Raw = self.__dict__["_paid_at"]
        return paid_at


def _same_times(first: Raw, second: Raw) -> bool:
    return np.shape(first) == np.shape(second) and np.allclose(first, second, SAME_DATE, 0, equal_nan=True)


def _same_schedule(first: Average, second: Average) -> bool:
    pairs = (first._maturity, second._maturity), (first._fixings, second._fixings)
    return all(_same_times(*pair) for pair in pairs) and np.array_equal(first._fixed, second._fixed, equal_nan=True)


def _merged(averages: list[Average]) -> list[Average]:
    """One average for each schedule."""
    by_outline: dict[tuple[object, ...], list[Average]] = {}
    for average in averages:
        outline = average._fixings.shape, round(float(np.nansum(average._fixings)), 6)
        alike = by_outline.setdefault(outline, [])
        at = next((at for at, other in enumerate(alike) if _same_schedule(average, other)), None)
        if at is None:
            alike.append(average)
        else:
            alike[at] = alike[at].replace(claim=alike[at].claim + average.claim)
    return [average for alike in by_outline.values() for average in alike]


def _as_plain_legs(average: Average) -> list[Claim] | None:
    """The legs that pay what an average does, if it is linear or all its prices are fixed."""
    claim, date = average.claim, average._maturity
    ahead, count = average._fixings.shape[-1], average._fixings.shape[-1] + average._fixed.shape[-1]
    if ahead and not all(isinstance(leg, Stock | Cash) for leg in claim.legs):
        return None
    known = claim._pays(average._fixed.sum(axis=-1) / count)
    each = sum(leg._quantity for leg in claim.legs if isinstance(leg, Stock)) / count
    fixings = np.moveaxis(average._fixings, -1, 0)
    legs: list[Claim] = [Fixing(maturity=time, quantity=each, dividends=False, paid_at=date) for time in fixings]
    return [*legs, Cash(maturity=date, quantity=known)] if np.any(known) or not legs else legs


def _simplified(claim: Claim) -> Claim:
    averages = [leg for leg in claim.legs if isinstance(leg, Average)]
    if not averages:
        return claim
    legs, options = [leg for leg in claim.legs if not isinstance(leg, Average)], []
    for average in _merged(averages):
        if (plain := _as_plain_legs(average)) is None:
            options.append(average)
        else:
            legs += plain
    if len(options) == 1 and all(
        isinstance(leg, Cash) and _same_times(leg._maturity, options[0]._maturity) for leg in legs
    ):
        return options[0].replace(claim=sum(legs, options[0].claim)) if legs else options[0]
    if len(legs) + len(options) > MOST_LEGS:
        raise ValueError(
            f"a claim may have at most {MOST_LEGS:,} legs, and each fixing of an average of a stock is one: "
            f"got {len(legs) + len(options):,}. Use fewer fixings, such as one a week"
        )
    return Portfolio(parts=(*legs, *options))


def simplest_form(claim: Claim) -> Claim:
    """The answer is remembered with the claim, which is immutable."""
    if not any(isinstance(leg, Average) for leg in claim.legs):
        return claim
    if "_simplest_form" not in claim.__dict__:
        claim.__dict__["_simplest_form"] = _simplified(claim)
    found: Claim = claim.__dict__["_simplest_form"]
    return found
