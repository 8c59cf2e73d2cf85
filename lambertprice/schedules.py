"""Claims of one date with a schedule that changes what they pay on, or when: averages, and early exercise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from lambertprice._base.events import Events, Exercisable, Payment
from lambertprice._base.inputs import Select, frozen_input
from lambertprice._base.labels import Index, axis_labels, without_axis
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import (
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Raw,
    Values,
    refuse,
    require_broadcast,
)
from lambertprice.claims import MOST_LEGS, SAME_DATE, Call, Claim, Composite, Put

MOST_BLOCKS = 200


class _Wrapper(Composite):
    """A claim of one date, with a schedule that changes what it is paid on, or when."""

    _one_date = False
    _INNER: str
    """The field that holds that claim."""
    _SCHEDULES: tuple[str, ...]
    """The fields whose last axis is a list of their own. Each is kept, checked, under its name with an underscore."""

    def _schedule(self, name: str, values: Raw, most: int) -> Array:
        schedule = np.sort(np.atleast_1d(values), axis=-1)
        if schedule.shape[-1] > most:
            raise ValueError(Argument(name) + f" may hold at most {most:,} entries, got {schedule.shape[-1]:,}")
        if schedule.ndim == 1:
            refuse(np.isnan(schedule), Argument(name) + " must hold no missing value")
        return schedule

    def _times(self, name: str, most: int) -> Array:
        """A field of times within the claim's life, in order."""
        times, maturity = (
            self._schedule(name, self._number(name, NON_NEGATIVE), most),
            np.expand_dims(self._maturity, -1),
        )
        require_broadcast(("the claim", maturity.shape[:-1]), (f"{name}, but for its last axis,", times.shape[:-1]))
        message = Argument(name) + " must not lie beyond maturity, got {} with a maturity of {}{where}"
        refuse(times > maturity * (1 + SAME_DATE), message, times, maturity)
        return np.minimum(times, maturity) if np.any(times > maturity) else times

    def _settle_shape(self, **numbers: Raw) -> None:
        inner = getattr(self, self._INNER)
        shapes = {name: getattr(self, f"_{name}").shape[:-1] for name in self._SCHEDULES}
        indexes = {name: without_axis(self._index_of(name), -1) for name in self._SCHEDULES}
        self._broadcast(
            {self._INNER: inner._shape} | shapes | {name: np.shape(number) for name, number in numbers.items()},
            {self._INNER: inner._index} | indexes | {name: self._index_of(name) for name in numbers},
        )
        self._require_own_lists(self._index)

    def _require_own_lists(self, positions: Index) -> None:
        """Refuse a list, such as a book's column of vesting dates, whose labels are those of the positions."""
        for name in (*self._SCHEDULES, "exercise_times"):
            labels: Any = self._labelled.get(name, (None, None))[1]
            if hasattr(labels, "equals") and len(labels) > 1 and labels.equals(axis_labels(positions, -1)):
                raise ValueError(
                    Argument(name)
                    + " has the labels of the positions, but is one list that all of them share. For one "
                    "entry a position, pass a frame of one column; for a shared list, pass it without labels"
                )

    def _selections(self, select: Select) -> dict[str, Any]:
        schedules = {name: getattr(self, f"_{name}") for name in self._SCHEDULES}
        chosen = {name: select(schedule, schedule.shape[-1:]) for name, schedule in schedules.items()}
        return chosen | {self._INNER: getattr(self, self._INNER)._selected(select)}

    def _selected(self, select: Select) -> Self:
        return self._replaced(self._selections(select)) if self._shape else self

    def _replaced(self, changes: Mapping[str, Any]) -> Self:
        """Fields of the claim within, such as its strike, can be replaced too."""
        own = {name: value for name, value in changes.items() if name in self.__dataclass_fields__}
        if inner := {name: value for name, value in changes.items() if name not in own}:
            own[self._INNER] = own.get(self._INNER, getattr(self, self._INNER))._replaced(inner)
        return super()._replaced(own)

    def _scaled(self, factor: Raw, given: object) -> Claim:
        return self._replaced({self._INNER: getattr(self, self._INNER)._scaled(factor, given)})


class _Averaging(_Wrapper):
    """What an `Average` keeps beside its fields: both lists, checked and in order."""

    _fixings: Array
    _fixed: Array


@frozen_input
class Average(_Averaging):
    """``claim``, paid at its maturity on a mean of prices in place of the final spot.

    The mean is of the prices already ``fixed`` and of the spots at the times ``fixings``, all with equal weight. The
    last axis of each counts its entries, and further axes broadcast. Prices carry no dividends.

    >>> cap = Average(claim=Call(strike=2.6, quantity=1e6, maturity=0.33), fixings=np.linspace(0.25, 0.33, 21))
    >>> cap.maturity
    0.33
    """

    claim: Claim
    fixings: Values
    fixed: Values = ()

    _INNER, _SCHEDULES = "claim", ("fixings", "fixed")

    def __post_init__(self) -> None:
        if not isinstance(self.claim, Claim):
            raise TypeError(Argument("claim") + f" must be a claim, such as Call, got {type(self.claim).__name__}")
        if not self.claim._one_date:
            raise ValueError(
                "an Average is of a claim with one date and no average or early exercise of its own: "
                "average each date by itself, and add those"
            )
        self.__dict__["_maturity"] = self.claim._maturity
        fixings = self._times("fixings", MOST_LEGS)
        fixed = self._schedule("fixed", self._number("fixed", POSITIVE), 50 * MOST_LEGS)
        if not fixings.shape[-1] + fixed.shape[-1]:
            raise ValueError("an Average needs at least one of " + Argument("fixings") + " or " + Argument("fixed"))
        self.__dict__.update(_fixings=fixings, _fixed=fixed, _linear=self.claim._linear)
        self._settle_shape()

    def _list_events(self) -> Events[Claim]:
        return Events((Payment(self.claim, self._maturity, self._fixings, self._fixed, averaged=True),))

    def _pays(self, spot: Raw) -> Any:
        raise ValueError("an Average pays on a mean of prices, and not on the final spot: use .claim.payoff(mean)")


class _Exercising(_Wrapper):
    """What an `American` keeps beside its fields: its terms, checked and in order."""

    _vesting: Array
    _exit_rate: Raw
    _exercise_times: Array | None


@frozen_input
class American(_Exercising):
    """A long `Put` or `Call` that is exercised as is best for its holder: at any time, or at ``exercise_times``.

    A list for ``vesting`` splits it into equal blocks, one vesting at each time, each exercised by itself; its further
    axes broadcast. At the yearly rate ``exit_rate`` the holder leaves: vested blocks are then exercised if they are in
    the money, and the rest are lost. An exit may fall between ``exercise_times``, and maturity is always one of
    them. Its `payoff` is that of exercise.

    >>> grant = American(option=Call(strike=50, quantity=4000, maturity=10), vesting=[1, 2, 3, 4], exit_rate=0.05)
    >>> grant.payoff(60)
    40000.0
    """

    option: Put | Call
    exercise_times: Values = None
    vesting: Values = 0.0
    exit_rate: Values = 0.0

    _INNER, _SCHEDULES = "option", ("vesting",)

    def __post_init__(self) -> None:
        if not isinstance(self.option, Put | Call):
            raise TypeError(Argument("option") + f" must be one Put or one Call, got {type(self.option).__name__}")
        message = "an American must be long, got a " + Argument("quantity") + " of {}{where}: when a short one is "
        message += "exercised is someone else's choice. A short Put or Call without early exercise can be priced"
        refuse(self.option._quantity < 0, message, self.option._quantity, index=self.option._index)
        self.__dict__["_maturity"] = self.option._maturity
        vesting, exit_rate = self._times("vesting", MOST_BLOCKS), self._number("exit_rate", NON_NEGATIVE)
        if not vesting.shape[-1]:
            raise ValueError(Argument("vesting") + " must hold at least one time; 0 is vested now")
        times = None
        if self.exercise_times is not None:
            if np.ndim(self.exercise_times) > 1:
                raise ValueError(Argument("exercise_times") + " must be one list of times, which all positions share")
            times = np.unique(self._schedule("exercise_times", self._number("exercise_times", NON_NEGATIVE), MOST_LEGS))
            latest = np.fmax.reduce(np.ravel(self._maturity), initial=0.0)
            message = Argument("exercise_times") + " must not lie beyond maturity, got {} with a maturity of {}{where}"
            refuse(times > latest * (1 + SAME_DATE), message, times, latest)
        self.__dict__.update(_vesting=vesting, _exit_rate=exit_rate, _exercise_times=times)
        self._settle_shape(exit_rate=exit_rate)

    def _list_events(self) -> Events[Claim]:
        grant = Exercisable[Claim](self.option, self._maturity, self._vesting, self._exercise_times)
        return Events(exercisable=(grant,), exit_rate=self._exit_rate)

    def _selections(self, select: Select) -> dict[str, Any]:
        chosen = super()._selections(select) | {"exit_rate": select(self._exit_rate, ())}
        if self._exercise_times is not None:
            latest = np.fmax.reduce(np.ravel(chosen["option"]._maturity), initial=0.0)
            chosen["exercise_times"] = self._exercise_times[self._exercise_times <= latest * (1 + SAME_DATE)]
        return chosen

    def _require_summable(self) -> None:
        raise TypeError("an American joins no sum, since its best exercise would depend on the rest: price it alone")

    def _pays(self, spot: Raw) -> Any:
        return self.option._pays(spot)
