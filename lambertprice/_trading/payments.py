"""What a claim pays along paths, and the dates that matter to it. Exercise is a choice, and is left to the policy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.numbers import Array, without_rounding
from lambertprice._engines.policy import Integers, settlement
from lambertprice._model.averages import Fixing
from lambertprice._model.coefficients import growth, last_axis
from lambertprice._model.dividends import reinvested
from lambertprice.claims import SAME_DATE, Claim
from lambertprice.market import AnyMarket
from lambertprice.schedules import American, Average

Reader: TypeAlias = Callable[[Integers], Array]
"""Gives the spots on dates whose numbers are shaped ``(n, paths)`` or ``(n, 1)``."""

_SPIKE = 1e50  # a spot beyond every strike


def _schedules(claim: Claim) -> Iterator[Array]:
    """The times of a claim's events, in lists that run along a last axis."""
    for leg in claim.legs:
        yield last_axis(leg._maturity)
        yield last_axis(leg._paid_at)
        if isinstance(leg, Average):
            yield leg._fixings
        elif isinstance(leg, American):
            yield from (leg._vesting,) if leg._exercise_times is None else (leg._vesting, leg._exercise_times)


def trading_times(claim: Claim, shape: Shape, steps: int) -> Array:
    """Even dates, joined by the claim's own. Where elements differ in their number, the last date is repeated."""
    maturity = last_axis(np.broadcast_to(claim._maturity, shape))
    even = maturity * np.linspace(0, 1, steps + 1)
    if claim._one_date or not even.size:
        return even
    events = np.concatenate([np.broadcast_to(times, (*shape, times.shape[-1])) for times in _schedules(claim)], axis=-1)
    events = np.sort(events, axis=-1)
    nearest = np.take_along_axis(even, settlement(even, events), axis=-1)
    new = (abs(events - nearest) > SAME_DATE * events) & (events < maturity)
    new &= np.diff(events, axis=-1, prepend=-np.inf) > SAME_DATE * events
    joined = np.sort(np.concatenate([even, np.where(new, events, maturity)], axis=-1), axis=-1)
    return joined[..., : steps + 1 + new.sum(axis=-1).max()]


class _Due(NamedTuple):
    claim: Claim
    """What is paid, as a claim on one price."""
    fixings: Integers
    """(fixings, paths): the dates whose spots go into that price."""
    fixed: Array
    """(..., prices): those that go into it beside them."""
    date: Integers
    """(1, paths): when it is paid."""


class Payments:
    """The payments of a claim whose shape is ``()`` or ``(paths,)``. ``market`` pays the dividends."""

    def __init__(self, claim: Claim, market: AnyMarket, times: Array) -> None:
        """``times`` is ``(dates, paths)`` or ``(dates, 1)``."""
        claim, last, nothing = reinvested(claim, market), np.array([[len(times) - 1]]), np.empty(0)
        self.dues = [_Due(claim, last, nothing, last)] if claim._one_date else []
        if claim._one_date or isinstance(claim, American):
            return
        # One search serves every leg. Each has a list of fixings, and then a date of payment.
        lists = [
            each
            for leg in claim.legs
            for each in (
                leg._fixings if isinstance(leg, Average) else last_axis(leg._maturity),
                last_axis(leg._paid_at),
            )
        ]
        paths = max(len(each) if each.ndim > 1 else 1 for each in lists)
        events = np.concatenate([np.broadcast_to(each, (paths, each.shape[-1])) for each in lists], axis=-1)
        numbers = settlement(times[:, 0] if times.shape[1] == 1 else times.T, events).T
        dates = np.split(numbers, np.cumsum([each.shape[-1] for each in lists[:-1]]))
        for leg, fixings, date in zip(claim.legs, dates[::2], dates[1::2], strict=True):
            paid_on, fixed = (leg.claim, leg._fixed) if isinstance(leg, Average) else (leg, nothing)
            self.dues.append(_Due(paid_on, fixings, fixed, date))

    @property
    def watched(self) -> Integers:
        """The dates whose spots are needed."""
        return np.array(sorted({date for due in self.dues for date in due.fixings.ravel().tolist()}), dtype=np.intp)

    def _amounts(self, read: Reader) -> Iterator[tuple[Integers, Any]]:
        for claim, fixings, fixed, date in self.dues:
            spots, count = read(fixings), len(fixings) + fixed.shape[-1]
            # Summed in order, so that a path's mean does not depend on the layout of its batch.
            price = spots[0] if count == 1 else (np.cumsum(spots, axis=0)[-1] + fixed.sum(axis=-1)) / count
            yield date, claim._pays(price)

    def at_maturity(self, read: Reader, money: Array) -> Any:
        """Their sum, each grown from its date. ``money`` is `Course.growth`."""
        amounts = (amount * on_dates(money, date)[0] for date, amount in self._amounts(read))
        return sum(amounts, next(amounts, 0.0))

    def lose_without_bound(self, dates: int, paths: int) -> Any:
        """Whether a spike of the spot on some one date loses more the higher it goes. No other date can offset it."""
        slopes, sizes = np.zeros((2, dates, paths))
        for claim, fixings, fixed, _ in self.dues:
            with np.errstate(all="ignore"):
                slope = (claim._pays(2 * _SPIKE) - claim._pays(_SPIKE)) / (_SPIKE * (len(fixings) + fixed.shape[-1]))
            np.add.at(slopes, (fixings, np.arange(paths)), slope)
            np.add.at(sizes, (fixings, np.arange(paths)), abs(slope))
        return (without_rounding(slopes, sizes, len(self.dues)) < 0).any(axis=0)

    def awaited(self, spots: Array, times: Array, market: AnyMarket) -> Array:
        """On each date, the value of a stock's fixings that are past and not yet paid. No policy marks those."""
        value, numbers = np.zeros(spots.shape), np.arange(len(spots))[:, None]
        for claim, fixings, _, date in self.dues:
            if isinstance(claim, Fixing):
                amount = claim._pays(on_dates(spots, fixings)[0]) / growth(
                    market, times, np.maximum(times, claim._paid_at)
                )
                value += np.where((fixings <= numbers) & (numbers < date), amount, 0.0)
        return value

    def by_date(self, spots: Array) -> Array:
        """Shaped like ``spots``, which is ``(dates, paths)``."""
        paid, paths = np.zeros(spots.shape), np.arange(spots.shape[1])
        for date, amount in self._amounts(lambda dates: on_dates(spots, dates)):
            paid[date[0], paths] += amount
        return paid


def on_dates(values: Array, dates: Integers) -> Array:
    """Rows of an array with its dates first, which may differ by path."""
    return values[dates[:, 0]] if dates.shape[1] == 1 else np.take_along_axis(values, dates, axis=0)
