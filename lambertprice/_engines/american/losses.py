"""Whether a holding can lose without bound, so that no finite sum makes up for it.

The spot may be as high as one likes on one date and back down on the next, so each date is judged by itself. Only a
vested call can be saved up for another date than its own, and only by a holder who stays.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._engines.american.holding import SolverInput
from lambertprice._engines.american.periods import EXIT, JUMP, LENGTH, RELEASE, START, VARIANCE, YIELD
from lambertprice._engines.american.positions import CALL, STOCK

_ROUNDING = 1e-12


class _Cover:
    """The blocks of calls that have not been saved up for a date yet. Those that expire first are used first."""

    def __init__(self, holding: SolverInput) -> None:
        self._holding, self._middles = holding, [*holding.middles, math.inf]
        calls = [(own.expiry, place, own) for place, own in enumerate(holding.series) if own.sign > 0]
        self._blocks = [(place, own, vests) for _, place, own in sorted(calls) for vests in holding.vesting[own.places]]

    def at_release(self, period: int) -> float:
        return sum(own.size for _, own, _ in self._blocks if own.expiry > self._middles[period])

    def use(self, period: int, short: float) -> float:
        """Covers so many shares on the date that ends a period, and returns how many are left uncovered."""
        before, after = self._middles[period : period + 2]
        for place, own, vests in list(self._blocks):
            is_open = own.expiry < after or (vests < after and (own.any_time or self._holding.dated[period + 1, place]))
            if short > 0 and own.expiry > before and is_open:
                self._blocks.remove((place, own, vests))
                short -= own.size
        return short


def loses_without_bound_on(holding: SolverInput) -> float | None:
    """The first date on which it does, if there is one."""
    terms, periods = holding.terms, holding.periods
    if terms.rises or terms.gamma == 0:
        return None
    rising = [
        fit.slope if fit else leg.kind in (STOCK, CALL) for leg, fit in zip(holding.legs, holding.fits, strict=True)
    ]
    slopes = np.multiply([leg.quantity for leg in holding.legs], rising)
    if not (slopes < 0).any():
        return None
    *_, dates, forfeitable, reinvests = np.array(holding.legs).T
    due_after, rounding = holding.middles.searchsorted(dates) - 1, _ROUNDING * abs(slopes).sum()
    jumps_up = (periods[:, JUMP] > 0) & (max(terms.jump_mean, terms.jump_sd) > 0)
    can_soar = np.logical_or.accumulate((terms.kappa * periods[:, VARIANCE] > 0) | jumps_up)
    dividends, cover = np.append(0, np.cumsum(periods[:, YIELD] * periods[:, LENGTH])), _Cover(holding)

    def is_short_after_exit(shares: Any) -> bool:
        return bool(periods[:, EXIT].any() and shares[forfeitable == 0].sum() < -rounding)

    for period in np.flatnonzero(can_soar).tolist():
        at_start, at_end = (slopes * np.exp(reinvests * earned) for earned in dividends[period : period + 2])
        if periods[period, RELEASE] > 0:
            for left in at_start * (due_after >= period), at_end * (due_after >= period):
                if left.sum() + cover.at_release(period) < -rounding or is_short_after_exit(left):
                    return float(periods[period, START])
        due = at_end * (due_after == period)
        if cover.use(period, -due.sum() - rounding) > 0 or is_short_after_exit(due):
            return float(periods[period, START] + periods[period, LENGTH])
    return None
