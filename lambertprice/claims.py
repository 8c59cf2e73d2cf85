"""What is held: legs that pay on a date, and their sums. Averages and early exercise are in `schedules`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np

from lambertprice._base.events import Events, Payment
from lambertprice._base.inputs import Input, Select, Shape, aligned, frozen_input
from lambertprice._base.labels import Index, common_index, index_of, labelled, without_axis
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

SAME_DATE = 1e-11
"""Two dates this close, as a share of the later, are one. That covers the rounding in a sum of 100,000 steps."""

_TERMS = frozenset({"maturity", "quantity", "strike"})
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
    _exit_rate: Raw | None = None
    """Of an award or an American."""
    _linear: bool = False
    """Whether it is stock and cash alone, on any dates or averages."""
    _rises: bool = False
    """Of a simple claim: whether a unit pays the spot, less a constant, once that is high enough."""
    _jumps: bool = False
    """Of a simple claim: whether its payoff may jump."""
    _earns_dividends: bool = False
    """Of a simple claim."""

    # So that an array or a Series on the left leaves the product to the claim.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    @property
    def legs(self) -> tuple[Claim, ...]:
        """The simple claims of which this is the sum."""
        return (self,)

    @functools.cached_property
    def _events(self) -> Events[Claim]:
        """What it does. The claim is immutable, so the list is made once."""
        return self._list_events()

    def _list_events(self) -> Events[Claim]:
        return Events((Payment(self, self._paid_at, np.asarray(self._maturity)[..., None]),))

    @property
    def _functions(self) -> list[Custom]:
        """Its legs that the kernels cannot evaluate. Those within an average belong to that payment's payoff."""
        return [leg for leg in self.legs if isinstance(leg, Custom)]

    @property
    def _shares(self) -> Any:
        """The quantity of its stock legs together."""
        return sum((leg._quantity for leg in self.legs if isinstance(leg, Stock)), 0.0)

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

    def _unit_size(self, price: Raw, deviation: Raw) -> Any:
        """Of a simple claim: what a unit counts in `notional`."""
        return price

    def _require_summable(self) -> None:
        """Only a Release is not."""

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


def _require_one_exit(rates: list[Raw]) -> None:
    for rate in rates[1:]:
        message = "a holder leaves once, so all the awards and Americans of a sum need the same " + Argument(
            "exit_rate"
        )
        differ = ~np.isclose(rates[0], rate, rtol=1e-12, atol=0, equal_nan=True)
        refuse(differ, message + ", got {} and {}{where}", rates[0], rate)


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

    def _check(self, given: Iterable[str]) -> None:
        """A short way for plain floats, since making one leg would take as long as its price."""
        fields = self.__dict__
        maturity, quantity, strike = fields["maturity"], fields["quantity"], fields.get("strike", 1.0)
        if not (
            type(maturity) is type(quantity) is type(strike) is float
            and 0 <= maturity < math.inf
            and abs(quantity) < math.inf
            and 0 < strike < math.inf
            and _TERMS.issuperset(given)
        ):
            self.__post_init__()
            return
        fields["_maturity"], fields["_quantity"] = maturity, quantity
        if "strike" in fields:
            fields["_strike"] = strike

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

    _linear = _rises = True

    def __post_init__(self) -> None:
        if self.dividends is not True:
            self.__dict__["dividends"] = truth("dividends", self.dividends)
        super().__post_init__()

    @property
    def _earns_dividends(self) -> bool:  # type: ignore[override]
        return self.dividends

    def _unit(self, spot: Raw) -> Any:
        return spot


@frozen_input
class Cash(_Leg[Kind]):
    """``quantity`` in money, paid at ``maturity``."""

    maturity: Kind
    quantity: Kind | float = 1.0

    _linear = True

    def _unit(self, spot: Raw) -> Any:
        return 1 + nan_where_missing(spot)

    def _unit_size(self, price: Raw, deviation: Raw) -> Any:
        return 0.0


class Put(_Option[Kind]):
    """Pays max(strike − S, 0) a unit."""

    def _unit(self, spot: Raw) -> Any:
        return np.maximum(self._strike - spot, 0)


class Call(_Option[Kind]):
    """Pays max(S − strike, 0) a unit."""

    _rises = True

    def _unit(self, spot: Raw) -> Any:
        return np.maximum(spot - self._strike, 0)


class _Digital(_Option[Kind]):
    _jumps = True

    def _unit_size(self, price: Raw, deviation: Raw) -> Any:
        return 1.0


class DigitalPut(_Digital[Kind]):
    """Pays 1 a unit if S ≤ strike."""

    def _unit(self, spot: Raw) -> Any:
        return np.heaviside(self._strike - spot, 1)


class DigitalCall(_Digital[Kind]):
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

    _jumps = True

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

    def _unit_size(self, price: Raw, deviation: Raw) -> Any:
        nearby = np.asarray(price)[..., None] * np.exp(np.asarray(deviation)[..., None] * np.arange(-2.0, 3.0))
        return abs(self._unit(nearby)).max(axis=-1)


class Composite(Claim):
    """A claim made of others, whose maturity follows from theirs."""

    @property
    def maturity(self) -> Values:
        return labelled(self._maturity, self._index)


@frozen_input
class Portfolio(Composite):
    """A sum of claims, made by adding them. Its utility is of wealth on its last date."""

    parts: tuple[Claim, ...]

    def __post_init__(self) -> None:
        parts = aligned(*self.parts) if any(part._index is not None for part in self.parts) else self.parts
        for part in parts:
            part._require_summable()
        legs = tuple(leg for part in parts for leg in part.legs)
        _require_few(len(legs))
        if any(part._shape for part in parts):
            named = [(f"claim {number} of the sum", part) for number, part in enumerate(parts, 1)]
            self._broadcast({name: part._shape for name, part in named}, {name: part._index for name, part in named})
        _require_one_exit([leg._exit_rate for leg in legs if leg._exit_rate is not None])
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

    @functools.cached_property
    def _linear(self) -> bool:  # type: ignore[override]
        return all(part._linear for part in self.parts)

    def _list_events(self) -> Events[Claim]:
        return Events.joined([part._list_events() if part._one_date else part._events for part in self.parts])

    def _require_own_lists(self, positions: Index) -> None:
        for part in self.parts:
            part._require_own_lists(positions)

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
        return type(self)(parts=tuple(leg._selected(select) for leg in self.parts)) if self._shape else self

    def _pays(self, spot: Raw) -> Any:
        self._require_one_date("a payoff")
        return sum(leg._pays(spot) for leg in self.parts)

    def _scaled(self, factor: Raw, given: object) -> Claim:
        return type(self)(parts=tuple(leg._scaled(factor, given) for leg in self.parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


def notional(claim: Claim, price: Raw, deviation: Raw = 0.0) -> Any:
    """The money at stake where the asset stands at ``price``: on each date the largest leg, summed over the dates.

    A unit of stock or of an option counts ``price``, one of a digital 1, and cash nothing. So a collar has the notional
    of its shares. A Custom counts its largest payoff within two of ``deviation`` around ln(price). Each option that can
    be exercised early is a date by itself.
    """
    events, largest = claim._events, dict[bytes, Any]()
    for payment in events.payments:
        date = np.asarray(payment.date).tobytes()
        for leg in payment.payoff.legs:
            largest[date] = np.maximum(largest.get(date, 0.0), np.abs(leg._quantity) * leg._unit_size(price, deviation))
    return sum(largest.values()) + sum(grant.option._quantity * price for grant in events.exercisable)
