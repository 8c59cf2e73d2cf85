"""The short way to one price on several dates in a plain market, whose cost would be nearly all in Python.

It does the arithmetic of `periods_of` in the same order, and so gives the same bits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines.dates.periods import in_order, stacked
from lambertprice._engines.dates.strips import StripTerms
from lambertprice._engines.legs import kernel_legs
from lambertprice._engines.policy import Integers
from lambertprice._engines.valuation import PRICE
from lambertprice._model.coefficients import Flat
from lambertprice.claims import Claim


class _DatedLegs(NamedTuple):
    """Each array is one column."""

    kinds: bytes
    date_of: Integers
    quantities: Array
    strikes: Array
    lengths: Array
    """Of the periods."""
    waits: Array
    """From each leg's payment to the claim's maturity, and then from today."""


def _dated_legs(claim: Claim) -> _DatedLegs | None:
    if claim._shape or (described := kernel_legs(claim)) is None:
        return None
    dates, date_of = in_order(stacked([leg._maturity for leg in claim.legs]))
    kinds, terms = described
    if not np.abs(stacked(terms)).max() < 1e100:
        return None
    waits = claim._maturity - stacked([*(leg._paid_at for leg in claim.legs), 0.0])
    lengths = np.diff(dates, axis=0, prepend=0)
    return _DatedLegs(kinds, date_of, stacked(terms[::2]), stacked(terms[1::2]), lengths, waits)


def dated_price(claim: Claim, flat: Flat, risk_aversion: float, exact: bool) -> float | None:
    """None for anything unusual, and wherever there is something to warn of."""
    memo = claim.__dict__
    if "_dated_legs" not in memo:
        memo["_dated_legs"] = _dated_legs(claim)
    dated: _DatedLegs | None = memo["_dated_legs"]
    variance, kappa = flat.vol * flat.vol, risk_aversion * flat.unhedged_share
    log_drift = flat.adjusted_drift - variance / 2
    if dated is None or not ((abs(log_drift) + abs(flat.rate)) * flat.maturity < 200 and flat.spot < 1e100):
        return None
    kinds, date_of, quantities, strikes, lengths, waits = dated
    medians, growths = np.exp(np.add.accumulate(log_drift * lengths)) * flat.spot, np.exp(flat.rate * waits)
    walk = variance * lengths, 0.0 * lengths + kappa, medians
    solved = StripTerms(*walk, kinds, date_of, quantities * growths[:-1], strikes, [None] * len(kinds)).value(
        PRICE, exact
    )
    return None if solved.status.item() else 1 / growths.item(-1) * solved.value.item()
