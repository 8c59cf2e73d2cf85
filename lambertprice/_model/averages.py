"""A claim with averages, in its simplest form.

Legs on the same fixings are one claim on that average. If that claim is linear, it is a stock on each fixing date,
paid later. Its events still list one payment, and its many legs are made only for an engine that reads them.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from lambertprice._base.events import Payment
from lambertprice._base.inputs import frozen_input
from lambertprice._base.labels import Index
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import NON_NEGATIVE, Raw, Values, refuse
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


def plain_legs(payment: Payment[Claim]) -> list[Claim]:
    """The legs on single spots that pay the same. An average must be linear, or have all its prices fixed."""
    if not payment.averaged:
        return list(payment.payoff.legs)
    known = payment.payoff._pays(payment.known)
    each, date = payment.payoff._shares / payment.prices, payment.date
    fixings = np.moveaxis(payment.fixings, -1, 0)
    legs: list[Claim] = [Fixing(maturity=time, quantity=each, dividends=False, paid_at=date) for time in fixings]
    return [*legs, Cash(maturity=date, quantity=known)] if np.any(known) or not legs else legs


class _Simplified(Portfolio):
    """A sum in its simplest form. Among its legs, a linear average stands as its fixings."""

    @cached_property
    def legs(self) -> tuple[Claim, ...]:
        each = (
            plain_legs(*part._events.payments) if isinstance(part, Average) and part._linear else [part]
            for part in self.parts
        )
        return tuple(leg for legs in each for leg in legs)


def _simplified(claim: Claim) -> Claim:
    legs = [leg for leg in claim.legs if not isinstance(leg, Average)]
    options, fixings = [], 0
    for average in _merged([leg for leg in claim.legs if isinstance(leg, Average)]):
        if not average._fixings.shape[-1]:
            legs += plain_legs(*average._events.payments)
        elif average._linear:
            legs.append(average)
            fixings += average._fixings.shape[-1] - 1
        else:
            options.append(average)
    if len(options) == 1 and all(
        isinstance(leg, Cash) and _same_times(leg._maturity, options[0]._maturity) for leg in legs
    ):
        return options[0].replace(claim=sum(legs, options[0].claim)) if legs else options[0]
    if (count := len(legs) + len(options) + fixings) > MOST_LEGS:
        raise ValueError(
            f"a claim may have at most {MOST_LEGS:,} legs, and each fixing of an average of a stock is one: "
            f"got {count:,}. Use fewer fixings, such as one a week"
        )
    return _Simplified(parts=(*legs, *options))


def require_no_fixing_passed(claim: Claim, time: Raw, labels: Index) -> None:
    """Refuse a time at which an option on an average depends on prices that no one has given."""
    message = Argument("time") + " must not lie beyond an Average's first fixing, got {} with a first fixing at {}"
    message += "{where}. Later, the hedge depends on the prices so far: make the Average as it then stands, with "
    message += "those in " + Argument("fixed") + " and all times counted from that day"
    for payment in claim._events.payments if np.any(time) else ():
        if payment.averaged and not payment.payoff._linear:
            first = payment.fixings[..., 0]
            is_left = (time < payment.date * (1 - SAME_DATE)) | (payment.date >= claim._maturity * (1 - SAME_DATE))
            refuse((time > first * (1 + SAME_DATE)) & is_left, message, time, first, index=labels)


def simplest_form(claim: Claim) -> Claim:
    """The answer is remembered with the claim, which is immutable."""
    if isinstance(claim, _Simplified) or not any(isinstance(leg, Average) for leg in claim.legs):
        return claim
    if "_simplest_form" not in claim.__dict__:
        claim.__dict__["_simplest_form"] = _simplified(claim)
    simplest: Claim = claim.__dict__["_simplest_form"]
    return simplest
