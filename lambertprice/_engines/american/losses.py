"""Whether a holding can lose without bound, so that no finite sum makes up for it.

The spot may be as high as one likes on one date and back down on the next, so each date is judged by itself. Only a
vested call can be saved up for another date than its own, and only by a holder who stays.
"""

from __future__ import annotations

import numpy as np

from lambertprice._engines.american.holding import Holding, Series
from lambertprice._engines.american.periods import EXIT, JUMP, LENGTH, RELEASE, START, VARIANCE, YIELD
from lambertprice._engines.american.positions import CALL, DATE, FORFEITABLE, KIND, QUANTITY, REINVESTS, STOCK

_ROUNDING = 1e-12


def loses_without_bound_on(holding: Holding) -> float | None:
    """The first date on which it does, if there is one."""
    legs, periods = holding.legs, holding.periods
    _, _, kappa, gamma, jump_mean, jump_sd, *_ = holding.terms
    if holding.rises or not len(legs) or gamma == 0:
        return None
    slopes = legs[:, QUANTITY] * [
        fit.slope if fit else kind in (STOCK, CALL) for kind, fit in zip(legs[:, KIND], holding.fits, strict=True)
    ]
    if not (slopes < 0).any():
        return None
    ends = periods[:, START] + periods[:, LENGTH]
    ending = (
        np.searchsorted(ends - periods[:, LENGTH] / 2, legs[:, DATE]) - 1
    )  # the period that ends on each leg's date
    can_soar = (
        np.cumsum((kappa * periods[:, VARIANCE] > 0) | (periods[:, JUMP] > 0) & (max(jump_mean, jump_sd) > 0)) > 0
    )
    dividends = np.exp(np.cumsum(periods[:, YIELD] * periods[:, LENGTH]))
    calls = [own for own in (Series(*row) for row in holding.series) if own.sign > 0]
    unused = sorted(
        [own.expiry, holding.vesting[int(own.first) + block], own.size, place]
        for place, own in enumerate(Series(*row) for row in holding.series)
        if own in calls
        for block in range(int(own.blocks))
    )
    is_kept, may_leave = legs[:, FORFEITABLE] == 0, periods[:, EXIT].any()
    tolerance = _ROUNDING * abs(slopes).sum()

    for number in np.flatnonzero(can_soar):
        middle, grown = ends[number] - periods[number, LENGTH] / 2, np.where(legs[:, REINVESTS], dividends[number], 1)
        if periods[number, RELEASE] > 0:
            before = np.where(legs[:, REINVESTS], dividends[number - 1] if number else 1, 1)
            left = np.minimum(slopes * grown, slopes * before) * (ending >= number)
            with_calls = left.sum() + sum(size for expiry, _, size, _ in unused if expiry > middle)
            if with_calls < -tolerance or (may_leave and left[is_kept].sum() < -tolerance):
                return float(periods[number, START])
        due = slopes * grown * (ending == number)
        short = -due.sum()
        for block in unused:  # those that expire first are used first
            expiry, vesting, size, place = block
            is_last = number + 1 == len(ends) or expiry < ends[number] + periods[number + 1, LENGTH] / 2
            is_open = is_last or (
                vesting < ends[number] + periods[number + 1, LENGTH] / 2
                and (holding.series[int(place), 4] or holding.dated[number + 1, int(place)])
            )
            if short > tolerance and expiry > middle and is_open:
                short, block[2] = short - size, 0.0
        if short > tolerance or (may_leave and due[is_kept].sum() < -tolerance):
            return float(ends[number])
    return None
