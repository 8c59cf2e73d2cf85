"""What is held: legs that pay at one maturity, and their sums."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np

from lambertprice._base.inputs import Input, Select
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
    as_floats,
    checked,
    common_index,
    common_shape,
    index_of,
    labelled,
    nan_where_missing,
    refuse,
    require_broadcast,
)

MOST_LEGS = 500

_Single = TypeVar("_Single", bound="Claim[float]")
_Other = TypeVar("_Other", bound=Numbers)


class Claim(Input, Generic[Kind]):
    """The base of all claims. Claims of one maturity add, subtract, negate and scale, by arrays and Series too."""

    maturity: Kind
    _maturity: Raw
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

    @overload
    def replace(self: _Single, **changes: float) -> _Single: ...
    @overload
    def replace(self, **changes: Numbers | Claim | Callable[[Array], Any] | None) -> Any: ...
    def replace(self, **changes: Any) -> Any:
        """A copy with some fields changed, checked like a new one. In a sum, only the maturity can be."""
        return self._replaced(changes)

    @overload
    def payoff(self: Claim[float], spot: float) -> float: ...
    @overload
    def payoff(self, spot: Numbers) -> Values: ...
    def payoff(self, spot: Numbers) -> Values:
        """What the whole position pays when the asset ends at ``spot``."""
        final = checked("spot", spot, NON_NEGATIVE, copy=False)
        shape = common_shape([("spot", np.shape(final)), ("the claim", self._shape)])
        index = common_index([("spot", index_of(spot)), ("the claim", self._index)])
        return labelled(np.add(self._pays(final), np.zeros(shape)), index)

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
        return self._scaled(checked("a claim's factor", factor, copy=False), factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: _Other) -> Claim[Kind | _Other]:
        number = checked("a claim's divisor", divisor, copy=False)
        refuse(number == 0, "a claim's divisor must not be zero{where}", index=index_of(divisor))
        return self._scaled(1 / number, divisor)


class _Leg(Claim[Kind]):
    quantity: Kind | float

    def _check(self, strike: Raw = 0.0) -> None:
        fields = self.__dict__
        fields["_maturity"] = maturity = self._number("maturity", NON_NEGATIVE)
        fields["_quantity"] = quantity = self._number("quantity", FINITE)
        if not type(maturity) is type(quantity) is type(strike) is float:
            names = [name for name in ("strike", "maturity", "quantity") if name in fields]
            self._broadcast({name: np.shape(fields[name]) for name in names})

    def _selected(self, select: Select) -> Self:
        if not self._shape:
            return self
        names = self._arguments().keys() & {"strike", "maturity", "quantity"}
        return self._replaced({name: select(getattr(self, f"_{name}"), ()) for name in names})

    def _unit(self, spot: Raw) -> Any:
        """What one unit pays."""
        raise NotImplementedError

    def _pays(self, spot: Raw) -> Any:
        return self._quantity * self._unit(spot)

    def _scaled(self, factor: Raw, given: object) -> Claim:
        require_broadcast(("the claim", self._shape), ("its factor", np.shape(factor)))
        index = common_index([("the claim", self._index), ("its factor", index_of(given))])
        return self._replaced({"quantity": labelled(self._quantity * factor, index)})


@dataclass(frozen=True, kw_only=True, eq=False)
class _Linear(_Leg[Kind]):
    maturity: Kind
    quantity: Kind | float = 1.0

    def __post_init__(self) -> None:
        self._check()


@dataclass(frozen=True, kw_only=True, eq=False)
class _Option(_Leg[Kind]):
    strike: Kind
    maturity: Kind
    quantity: Kind | float = 1.0

    def __post_init__(self) -> None:
        self.__dict__["_strike"] = self._number("strike", POSITIVE)
        self._check(self._strike)


class Stock(_Linear[Kind]):
    """``quantity`` units of the asset, which cannot be sold before ``maturity`` (in years). Negative is short."""

    def _unit(self, spot: Raw) -> Any:
        return spot


class Cash(_Linear[Kind]):
    """``quantity`` in money, paid at ``maturity``."""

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


def require_floor(values: Any, spots: Any) -> None:
    """Refuse what a Custom's function gave at some spots, if it is NaN or -inf."""
    message = Argument("function") + " must return numbers that are bounded below, got {} at a spot of {}"
    refuse(~(values > -np.inf), message, values, spots)


@dataclass(frozen=True, kw_only=True, eq=False)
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
            raise TypeError(f"function must be callable, got {self.function!r}")
        breaks = np.ravel(checked("breaks", self.breaks, POSITIVE))
        refuse(np.isnan(breaks), "breaks must be positive and finite, got nan{where}")
        self.__dict__.update(breaks=tuple(np.unique(breaks).tolist()), bounded=bool(self.bounded))
        self._check()

    def _called(self, spots: Any) -> Any:
        try:
            return self.function(spots)
        except (TypeError, ValueError) as error:
            if not any(sign in str(error) for sign in ("truth value of an array", "converted to Python scalars")):
                raise
            raise TypeError(
                "function must take an array of spots: use np.maximum, np.where and NumPy's other functions"
            ) from error

    def _unit(self, spot: Raw) -> Any:
        spots = np.ravel(spot)
        known = ~np.isnan(spots)
        values = as_floats("what function returns", self._called(spots[known]), copy=False)
        if values.shape not in ((), (known.sum(),)):
            raise ValueError(f"function must return one value a spot: {known.sum()} spots gave shape {values.shape}")
        require_floor(values, spots[known])
        paid = np.full(spots.shape, np.nan)
        paid[known] = values
        return paid.reshape(np.shape(spot))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Portfolio(Claim):
    """A sum of claims, made by adding them. Only its ``maturity`` can be replaced."""

    parts: tuple[Claim, ...]

    def __post_init__(self) -> None:
        legs = tuple(leg for part in self.parts for leg in part.legs)
        if len(legs) > MOST_LEGS:
            raise ValueError(f"a claim may have at most {MOST_LEGS} legs, got {len(legs)}: use Custom for more")
        if any(part._shape for part in self.parts):
            named = [(f"claim {number} of the sum", part) for number, part in enumerate(self.parts, 1)]
            self._broadcast({name: part._shape for name, part in named}, {name: part._index for name, part in named})
        maturity = self.parts[0]._maturity
        for other in (part._maturity for part in self.parts[1:]):
            if type(other) is not float or type(maturity) is not float or other != maturity:
                message = "claims must have one maturity to be added, got {} and {}{where}"
                refuse(np.abs(maturity - other) > 0, message, maturity, other, index=self._index)
                maturity = checked("maturity", np.maximum(maturity, other))
        self.__dict__.update(
            parts=legs,
            maturity=maturity if type(maturity) is float else labelled(maturity, self._index),
            _maturity=maturity,
        )

    @property
    def legs(self) -> tuple[Claim, ...]:
        return self.parts

    def _replaced(self, changes: Mapping[str, Any]) -> Portfolio:
        if others := sorted(changes.keys() - {"maturity"}):
            raise TypeError(f"a sum of claims has no one {others[0]}: scale it, or replace that in its .legs")
        return Portfolio(parts=tuple(leg._replaced(changes) for leg in self.parts))

    def _selected(self, select: Select) -> Portfolio:
        return Portfolio(parts=tuple(leg._selected(select) for leg in self.parts)) if self._shape else self

    def _pays(self, spot: Raw) -> Any:
        return sum(leg._pays(spot) for leg in self.parts)

    def _scaled(self, factor: Raw, given: object) -> Claim:
        return Portfolio(parts=tuple(leg._scaled(factor, given) for leg in self.parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))
