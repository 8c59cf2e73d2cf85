"""What is held: legs that pay on a date, their sums, averages, and options that may be exercised early."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np

from lambertprice._base.inputs import Input, Select, Shape, aligned, frozen_input
from lambertprice._base.labels import Index, axis_labels, common_index, index_of, labelled, without_axis
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Kind,
    Numbers,
    Raw,
    Values,
    checked,
    common_shape,
    nan_where_missing,
    refuse,
    require_broadcast,
    truth,
    whole,
)
from lambertprice._base.payoffs import checked_payoff, require_elementwise, require_floor, scalar_code_explained

MOST_LEGS = 2000
"""In a sum. It also bounds an average's fixings, and an option's exercise times."""
MOST_BREAKS = 10_000
MOST_BLOCKS = 200

SAME_DATE = 1e-11
"""Two dates this close, as a share of the later, are one. That covers the rounding in a sum of 100,000 steps."""

_Single = TypeVar("_Single", bound="Claim[float]")
_Other = TypeVar("_Other", bound=Numbers)


class Claim(Input, Generic[Kind]):
    """The base of all claims. Claims add, subtract, negate and scale, by arrays and Series too."""

    maturity: Kind
    """The last date on which it pays, in years."""
    _maturity: Raw
    _one_date: bool = True
    """Whether all that it pays is fixed by the spot at maturity."""
    _quantity: Raw
    """Of a simple claim."""
    _strike: Raw = 0.0
    """Of a simple claim; 0 if it has none."""

    # So that an array or a Series on the left leaves the product to the claim.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    @property
    def legs(self) -> tuple[Claim, ...]:
        """The simple claims of which this is the sum."""
        return (self,)

    @property
    def _paid_at(self) -> Raw:
        """When a leg pays. Only a part of an average pays later than the date whose spot it reads."""
        return self._maturity

    @overload
    def replace(self: _Single, **changes: float) -> _Single: ...
    @overload
    def replace(self, **changes: Numbers | Claim | Callable[[Array], Any] | None) -> Any: ...
    def replace(self, **changes: Any) -> Any:
        """A copy with some fields changed, checked like a new one. In a sum, only its one maturity can be."""
        return self._replaced(changes)

    @overload
    def payoff(self: Claim[float], spot: float) -> float: ...
    @overload
    def payoff(self, spot: Numbers) -> Values: ...
    def payoff(self, spot: Numbers) -> Values:
        """What the whole position pays when the asset ends at ``spot``, dividends aside. It needs one date."""
        claim, spot = aligned(self, spot)
        final = checked("spot", spot, NON_NEGATIVE, copy=False)
        shape = common_shape([("spot", np.shape(final)), ("the claim", claim._shape)])
        index = common_index([("spot", index_of(spot)), ("the claim", claim._index)])
        return labelled(np.add(claim._pays(final), np.zeros(shape)), index)

    def sum(self, axis: int | None = -1) -> Claim:
        """The positions along an axis, held together as one claim.

        Parameters
        ----------
        axis : int or None
            None takes every axis. The others still broadcast.

        Returns
        -------
        Claim

        Examples
        --------
        >>> tranches = Stock(quantity=250, maturity=[0.5, 1, 1.5, 2]).sum()
        >>> len(tranches.legs), tranches.maturity
        (4, 2.0)
        """
        axes = len(self._shape)
        if not axes:
            return self
        if axis is None:
            return self.sum().sum(None)
        from_end = whole("axis", axis, -axes, axes - 1) % axes - axes
        count, labels = self._shape[from_end], without_axis(self._index, from_end)
        if not count:
            raise ValueError(f"there are no positions to sum along that axis: the claim has shape {self._shape}")
        _require_few(count * len(self.legs))

        def part(at: int, values: Any, tail: Shape) -> Any:
            own_axis = from_end - len(tail)
            if np.ndim(values) >= -own_axis:
                values = values.take(min(at, values.shape[own_axis] - 1), own_axis)
            return values if tail else labelled(values, labels)

        parts = tuple(self._selected(functools.partial(part, at)) for at in range(count))
        return Portfolio(parts=parts) if count > 1 else parts[0]

    def _require_own_lists(self, positions: Index) -> None:
        """Only an average and an American hold lists."""

    def _pays(self, spot: Raw) -> Raw:
        raise NotImplementedError

    def _scaled(self, factor: Raw, given: object) -> Claim:
        raise NotImplementedError

    def __add__(self, other: Claim[_Other]) -> Claim[Kind | _Other]:
        return Portfolio(parts=(self, other)) if isinstance(other, Claim) else NotImplemented

    def __radd__(self, other: int) -> Claim[Kind]:
        """Lets ``sum`` start from 0."""
        return self if type(other) is int and other == 0 else NotImplemented

    def __sub__(self, other: Claim[_Other]) -> Claim[Kind | _Other]:
        return self + -other if isinstance(other, Claim) else NotImplemented

    def __neg__(self) -> Claim[Kind]:
        return self._scaled(-1.0, None)

    def __mul__(self, factor: _Other) -> Claim[Kind | _Other]:
        if isinstance(factor, Claim):
            return NotImplemented
        claim, given = aligned(self, factor)
        scaled: Claim = claim._scaled(checked("a claim's factor", given, copy=False), given)
        return scaled

    __rmul__ = __mul__

    def __truediv__(self, divisor: _Other) -> Claim[Kind | _Other]:
        claim, given = aligned(self, divisor)
        number = checked("a claim's divisor", given, copy=False)
        refuse(number == 0, "a claim's divisor must not be zero{where}", index=index_of(given))
        scaled: Claim = claim._scaled(1 / number, given)
        return scaled


def _require_few(legs: int) -> None:
    if legs > MOST_LEGS:
        raise ValueError(f"a claim may have at most {MOST_LEGS:,} legs, got {legs:,}: use Custom, or fewer dates")


class _Leg(Claim[Kind]):
    quantity: Kind | float
    _NUMBERS: tuple[str, ...] = ("maturity", "quantity")

    def __post_init__(self) -> None:
        fields, plain = self.__dict__, True
        for name in self._NUMBERS:
            plain = plain and type(fields[name]) in (float, int)
        if not plain:
            self._align(self._NUMBERS)
        if "strike" in fields:
            fields["_strike"] = self._number("strike", POSITIVE)
        fields["_maturity"] = self._number("maturity", NON_NEGATIVE)
        fields["_quantity"] = self._number("quantity", FINITE)
        if not plain:
            self._broadcast({name: np.shape(fields[f"_{name}"]) for name in self._NUMBERS})

    def _selected(self, select: Select) -> Self:
        if not self._shape:
            return self
        return self._replaced({name: select(getattr(self, f"_{name}"), ()) for name in self._NUMBERS})

    def _unit(self, spot: Raw) -> Any:
        """What one unit pays."""
        raise NotImplementedError

    def _pays(self, spot: Raw) -> Any:
        return self._quantity * self._unit(spot)

    def _scaled(self, factor: Raw, given: object) -> Claim:
        require_broadcast(("the claim", self._shape), ("its factor", np.shape(factor)))
        index = common_index([("the claim", self._index), ("its factor", index_of(given))])
        return self._replaced({"quantity": labelled(self._quantity * factor, index)})


@frozen_input
class _Option(_Leg[Kind]):
    strike: Kind
    maturity: Kind
    quantity: Kind | float = 1.0

    _NUMBERS = ("strike", "maturity", "quantity")


@frozen_input
class Stock(_Leg[Kind]):
    """``quantity`` units of the asset, which cannot be sold before ``maturity`` (in years). Negative is short.

    Its dividends are reinvested under the same lock. With ``dividends=False`` the holder forgoes them, as on an
    unvested award or a forward purchase.
    """

    maturity: Kind
    quantity: Kind | float = 1.0
    dividends: bool = True

    def __post_init__(self) -> None:
        if self.dividends is not True:
            self.__dict__["dividends"] = truth("dividends", self.dividends)
        super().__post_init__()

    def _unit(self, spot: Raw) -> Any:
        return spot


@frozen_input
class Cash(_Leg[Kind]):
    """``quantity`` in money, paid at ``maturity``."""

    maturity: Kind
    quantity: Kind | float = 1.0

    def _unit(self, spot: Raw) -> Any:
        return 1 + nan_where_missing(spot)


class Put(_Option[Kind]):
    """Pays max(strike − S, 0) a unit."""

    def _unit(self, spot: Raw) -> Any:
        return np.maximum(self._strike - spot, 0)


class Call(_Option[Kind]):
    """Pays max(S − strike, 0) a unit."""

    def _unit(self, spot: Raw) -> Any:
        return np.maximum(spot - self._strike, 0)


class DigitalPut(_Option[Kind]):
    """Pays 1 a unit if S ≤ strike."""

    def _unit(self, spot: Raw) -> Any:
        return np.heaviside(self._strike - spot, 1)


class DigitalCall(_Option[Kind]):
    """Pays 1 a unit if S > strike."""

    def _unit(self, spot: Raw) -> Any:
        return np.heaviside(spot - self._strike, 0)


@frozen_input
class Custom(_Leg[Kind]):
    """Pays ``function(S)`` a unit, for any vectorised function of the final spot that is bounded below.

    ``breaks`` are the spots at which it has a kink or a jump. To be held short it must be bounded above too, and be
    declared ``bounded``. For an executor with processes, ``function`` must pickle.
    """

    function: Callable[[Any], Any]
    maturity: Kind
    quantity: Kind | float = 1.0
    breaks: Sequence[float] = ()
    bounded: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(Argument("function") + f" must be callable, got {self.function!r}")
        breaks = np.ravel(checked("breaks", self.breaks, POSITIVE))
        refuse(np.isnan(breaks), Argument("breaks") + " must be positive and finite, got nan{where}")
        if breaks.size > MOST_BREAKS:
            raise ValueError(Argument("breaks") + f" may hold at most {MOST_BREAKS:,} spots, got {breaks.size:,}")
        self.__dict__.update(breaks=tuple(np.unique(breaks).tolist()), bounded=bool(self.bounded))
        super().__post_init__()

    def _called(self, spots: Array) -> Array:
        """The function at a row of spots, which it may overwrite. NaN and -inf are left in."""
        if "_elementwise" not in self.__dict__:
            require_elementwise(self.function)
            self.__dict__["_elementwise"] = True
        return checked_payoff(self.function, spots)

    def _unit(self, spot: Raw) -> Any:
        spots = np.ravel(spot)
        known = ~np.isnan(spots)
        with scalar_code_explained():
            values = self._called(spots[known])
        require_floor(values, spots[known])
        paid = np.full(spots.shape, np.nan)
        paid[known] = values
        return paid.reshape(np.shape(spot))


class _Composite(Claim):
    """A claim made of others, whose maturity follows from theirs."""

    @property
    def maturity(self) -> Values:
        return labelled(self._maturity, self._index)


@frozen_input
class Portfolio(_Composite):
    """A sum of claims, made by adding them. Its utility is of wealth on its last date."""

    parts: tuple[Claim, ...]

    def __post_init__(self) -> None:
        parts = aligned(*self.parts) if any(part._index is not None for part in self.parts) else self.parts
        if any(isinstance(part, American) for part in parts):
            raise TypeError(
                "an American joins no sum, since its best exercise would depend on the rest: price it alone"
            )
        legs = tuple(leg for part in parts for leg in part.legs)
        _require_few(len(legs))
        if any(part._shape for part in parts):
            named = [(f"claim {number} of the sum", part) for number, part in enumerate(parts, 1)]
            self._broadcast({name: part._shape for name, part in named}, {name: part._index for name, part in named})
        dates: list[Any] = [part._paid_at for part in parts]
        if all(type(date) is float for date in dates):
            last, apart = max(dates), min(dates) < max(dates) * (1 - SAME_DATE)
        else:
            last = checked("maturity", functools.reduce(np.maximum, dates))
            apart = np.any(functools.reduce(np.minimum, dates) < last * (1 - SAME_DATE))
        self.__dict__.update(parts=legs, _maturity=last, _one_date=not apart and all(part._one_date for part in parts))

    @property
    def legs(self) -> tuple[Claim, ...]:
        return self.parts

    def _require_one_date(self, what: str) -> None:
        if not self._one_date:
            raise ValueError(f"{what} needs one date, and this claim has several: use its .legs")

    def _replaced(self, changes: Mapping[str, Any]) -> Portfolio:
        if others := sorted(changes.keys() - {"maturity"}):
            raise TypeError(f"a sum of claims has no one {others[0]}: scale it, or replace that in its .legs")
        if changes:
            self._require_one_date("replacing the maturity")
        return Portfolio(parts=tuple(leg._replaced(changes) for leg in self.parts))

    def _selected(self, select: Select) -> Portfolio:
        return Portfolio(parts=tuple(leg._selected(select) for leg in self.parts)) if self._shape else self

    def _pays(self, spot: Raw) -> Any:
        self._require_one_date("a payoff")
        return sum(leg._pays(spot) for leg in self.parts)

    def _scaled(self, factor: Raw, given: object) -> Claim:
        return Portfolio(parts=tuple(leg._scaled(factor, given) for leg in self.parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


class _Wrapper(_Composite):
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
        self.__dict__.update(_fixings=fixings, _fixed=fixed)
        self._settle_shape()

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

    def _selections(self, select: Select) -> dict[str, Any]:
        chosen = super()._selections(select) | {"exit_rate": select(self._exit_rate, ())}
        if self._exercise_times is not None:
            latest = np.fmax.reduce(np.ravel(chosen["option"]._maturity), initial=0.0)
            chosen["exercise_times"] = self._exercise_times[self._exercise_times <= latest * (1 + SAME_DATE)]
        return chosen

    def _pays(self, spot: Raw) -> Any:
        return self.option._pays(spot)
