"""Claims that change what another pays on, or when: averages, early exercise, awards and a release."""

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
    """A claim, with terms that change what it is paid on, or when."""

    _one_date = False
    _INNER = "claim"
    """The field that holds that claim."""
    _NUMBERS: tuple[str, ...] = ()
    """The fields that broadcast with it. Each is kept, checked, under its name with an underscore."""
    _SCHEDULES: tuple[str, ...] = ()
    """The same for those whose last axis is a list of their own."""

    def _check_numbers(self) -> None:
        """And take the maturity of the claim within."""
        if not isinstance(inner := self.__dict__[self._INNER], Claim):
            raise TypeError(Argument(self._INNER) + f" must be a claim, such as Call, got {type(inner).__name__}")
        self._align([self._INNER, *self._NUMBERS])
        self.__dict__.update({f"_{name}": self._number(name, NON_NEGATIVE) for name in self._NUMBERS})
        self.__dict__["_maturity"] = self.__dict__[self._INNER]._maturity

    def _schedule(self, name: str, values: Raw, most: int) -> Array:
        schedule = np.atleast_1d(values)
        if schedule.shape[-1] > most:
            raise ValueError(Argument(name) + f" may hold at most {most:,} entries, got {schedule.shape[-1]:,}")
        if schedule.ndim == 1:
            refuse(np.isnan(schedule), Argument(name) + " must hold no missing value")
        return schedule

    def _times(self, name: str, most: int) -> Array:
        """A field of times within the claim's life."""
        times, maturity = (
            self._schedule(name, self._number(name, NON_NEGATIVE), most),
            np.expand_dims(self._maturity, -1),
        )
        require_broadcast(("the claim", maturity.shape[:-1]), (f"{name}, but for its last axis,", times.shape[:-1]))
        message = Argument(name) + " must not lie beyond maturity, got {} with a maturity of {}{where}"
        refuse(times > maturity * (1 + SAME_DATE), message, times, maturity)
        return np.minimum(times, maturity) if np.any(times > maturity) else times

    def _settle_shape(self) -> None:
        inner, numbers = getattr(self, self._INNER), {name: getattr(self, f"_{name}") for name in self._NUMBERS}
        shapes = {name: getattr(self, f"_{name}").shape[:-1] for name in self._SCHEDULES}
        indexes = {name: without_axis(self._index_of(name), -1) for name in self._SCHEDULES}
        self._broadcast(
            {self._INNER: inner._shape} | shapes | {name: np.shape(number) for name, number in numbers.items()},
            {self._INNER: inner._index} | indexes | {name: self._index_of(name) for name in numbers},
        )
        self._require_own_lists(self._index)

    def _require_own_lists(self, positions: Index) -> None:
        """Refuse a list, such as a book's column of vesting dates, whose labels are those of the positions."""
        getattr(self, self._INNER)._require_own_lists(positions)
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
        chosen |= {name: select(getattr(self, f"_{name}"), ()) for name in self._NUMBERS}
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

    _SCHEDULES = ("fixings", "fixed")

    def __post_init__(self) -> None:
        self._check_numbers()
        if not self.claim._one_date:
            raise ValueError(
                "an Average is of a claim with one date and no average or early exercise of its own: "
                "average each date by itself, and add those"
            )
        fixings = np.sort(self._times("fixings", MOST_LEGS), axis=-1)
        fixed = np.sort(self._schedule("fixed", self._number("fixed", POSITIVE), 50 * MOST_LEGS), axis=-1)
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
    _weights: Array | None
    _exercise_times: Array | None


@frozen_input
class American(_Exercising):
    """A long `Put` or `Call` that is exercised as is best for its holder: at any time, or at ``exercise_times``.

    Any number join a sum, with claims of any dates, and each block is then exercised as is best for the whole. Its
    `payoff` is that of exercise.

    Parameters
    ----------
    option : Put or Call
    exercise_times : list, optional
        The only dates of exercise, which all positions share. Maturity is always one of them.
    vesting : float or list
        When exercise may begin. A list splits the option into blocks, one vesting at each time, each exercised whole
        and by itself. Further axes broadcast.
    exit_rate : float or array
        At this yearly rate the holder leaves. Vested blocks are then exercised if they are in the money, between
        ``exercise_times`` too, and the rest are lost. She leaves once, so all that she holds needs the same rate.
    weights : list, optional
        The blocks' sizes, in proportion, in the order of ``vesting``. By default they are equal.

    Examples
    --------
    >>> grant = American(option=Call(strike=50, quantity=4000, maturity=10), vesting=[1, 2, 3, 4], exit_rate=0.05)
    >>> grant.payoff(60)
    40000.0
    """

    option: Put | Call
    exercise_times: Values = None
    vesting: Values = 0.0
    exit_rate: Values = 0.0
    weights: Values = None

    _INNER, _NUMBERS, _SCHEDULES = "option", ("exit_rate",), ("vesting",)

    def __post_init__(self) -> None:
        if not isinstance(self.option, Put | Call):
            raise TypeError(Argument("option") + f" must be one Put or one Call, got {type(self.option).__name__}")
        message = "an American must be long, got a " + Argument("quantity") + " of {}{where}: when a short one is "
        message += "exercised is someone else's choice. A short Put or Call without early exercise can be priced"
        refuse(self.option._quantity < 0, message, self.option._quantity, index=self.option._index)
        self._check_numbers()
        self._check_blocks()
        times = None
        if self.exercise_times is not None:
            if np.ndim(self.exercise_times) > 1:
                raise ValueError(Argument("exercise_times") + " must be one list of times, which all positions share")
            times = np.unique(self._schedule("exercise_times", self._number("exercise_times", NON_NEGATIVE), MOST_LEGS))
            latest = np.fmax.reduce(np.ravel(self._maturity), initial=0.0)
            message = Argument("exercise_times") + " must not lie beyond maturity, got {} with a maturity of {}{where}"
            refuse(times > latest * (1 + SAME_DATE), message, times, latest)
        self.__dict__["_exercise_times"] = times
        self._settle_shape()

    def _check_blocks(self) -> None:
        """They are kept in the order in which they vest."""
        vesting = self._times("vesting", MOST_BLOCKS)
        if not vesting.shape[-1]:
            raise ValueError(Argument("vesting") + " must hold at least one time; 0 is vested now")
        if self.weights is None:
            self.__dict__.update(_vesting=np.sort(vesting, axis=-1), _weights=None)
            return
        weights = self._schedule("weights", self._number("weights", NON_NEGATIVE), MOST_BLOCKS)
        if vesting.shape[-1] not in (1, weights.shape[-1]):
            counts = f" must have one entry for each of the {vesting.shape[-1]} times of "
            raise ValueError(Argument("weights") + counts + Argument("vesting") + f", got {weights.shape[-1]}")
        require_broadcast(("vesting", vesting.shape), ("weights", weights.shape))
        refuse(weights.sum(axis=-1) == 0, Argument("weights") + " must not all be 0{where}")
        vesting, weights = np.broadcast_arrays(vesting, weights)
        order = np.argsort(vesting, axis=-1, kind="stable")
        vesting, weights = (np.take_along_axis(each, order, axis=-1) for each in (vesting, weights))
        self.__dict__.update(_vesting=vesting, _weights=weights, _SCHEDULES=("vesting", "weights"))

    def _list_events(self) -> Events[Claim]:
        shares = None if self._weights is None else self._weights / self._weights.sum(axis=-1, keepdims=True)
        grant = Exercisable[Claim](self.option, self._maturity, self._vesting, self._exercise_times, shares)
        return Events(exercisable=(grant,), exit_rate=self._exit_rate)

    def _selections(self, select: Select) -> dict[str, Any]:
        chosen = super()._selections(select)
        if self._exercise_times is not None:
            latest = np.fmax.reduce(np.ravel(chosen["option"]._maturity), initial=0.0)
            chosen["exercise_times"] = self._exercise_times[self._exercise_times <= latest * (1 + SAME_DATE)]
        return chosen

    def _pays(self, spot: Raw) -> Any:
        return self.option._pays(spot)


class _Contingent(_Wrapper):
    """Whether or when the claim within is paid turns on an event. Its `payoff` is that claim's."""

    claim: Claim

    def _check_claim(self) -> None:
        self._check_numbers()
        self.claim._require_summable()
        if any(payment.averaged for payment in self.claim._events.payments):
            raise ValueError(
                f"{type(self).__name__} takes no Average, since part of it may be fixed when the event comes: "
                "use a leg on each date's spot"
            )
        self._settle_shape()

    def _pays(self, spot: Raw) -> Any:
        return self.claim._pays(spot)


@frozen_input
class Award(_Contingent):
    """Legs that are lost if the holder leaves before their dates, such as stock units that have not vested.

    Parameters
    ----------
    claim : Claim
        Legs on any dates. Units usually earn no dividends, so give their `Stock` ``dividends=False``.
    exit_rate : float or array
        At this yearly rate the holder leaves, whatever prices do. She leaves once, so all the awards and Americans of a
        sum need the same rate.

    Examples
    --------
    >>> from lambertprice import Stock
    >>> Award(claim=Stock(quantity=2000, maturity=[1, 2, 3], dividends=False).sum(), exit_rate=0.08).maturity
    3.0
    """

    claim: Claim
    exit_rate: Values

    _NUMBERS = ("exit_rate",)

    def __post_init__(self) -> None:
        self._check_claim()
        if self.claim._events.contingent:
            raise ValueError(
                "an Award is of dated legs: an American has its own "
                + Argument("exit_rate")
                + ", so add it beside the "
                "Award, and add one Award to another"
            )

    def _list_events(self) -> Events[Claim]:
        payments = tuple(payment._replace(forfeitable=True) for payment in self.claim._events.payments)
        return Events(payments, exit_rate=self._exit_rate)


class _Releasing(_Contingent):
    """What a `Release` keeps beside its fields."""

    _release_rate: Raw
    _earliest: Raw


@frozen_input
class Release(_Releasing):
    """A holding that a sale of the company may end early. All that is left is then paid at that day's spot.

    Options are paid what they are in the money, and awards in full, vested or not. It joins no sum: wrap the whole.

    Parameters
    ----------
    claim : Claim
        All that is held: dated legs, awards and Americans.
    release_rate : float or array
        The yearly rate of a sale, whatever prices do. At 0.25 the mean wait is four years.
    earliest : float or array
        No sale comes before this time.

    Examples
    --------
    >>> from lambertprice import Stock
    >>> Release(claim=Stock(quantity=100_000, maturity=7), release_rate=0.3, earliest=1).maturity
    7.0
    """

    claim: Claim
    release_rate: Values
    earliest: Values = 0.0

    _NUMBERS = ("release_rate", "earliest")

    def __post_init__(self) -> None:
        self._check_claim()

    def _list_events(self) -> Events[Claim]:
        return self.claim._events._replace(release_rate=self._release_rate, release_from=self._earliest)

    def _require_summable(self) -> None:
        raise TypeError(
            "a Release ends all that is held, so it is part of no other claim: add the claims first, and wrap the sum, "
            "as in Release(claim=shares + grant, ...)"
        )
