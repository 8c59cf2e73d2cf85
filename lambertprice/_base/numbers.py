"""Numbers in and out: conversion to doubles, and checks of domains and shapes."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from lambertprice._base.labels import Index, aligned, axis_labels, common_index, index_of
from lambertprice._base.messages import named

Array: TypeAlias = "np.ndarray[Any, np.dtype[np.float64]]"
Raw: TypeAlias = "float | Array"
"""A checked number: what the kernels take."""


class HasArray(Protocol):
    """An array, a NumPy scalar, or a container of pandas, xarray or polars."""

    def __array__(self) -> np.ndarray[Any, Any]: ...


_Row: TypeAlias = Sequence[float | HasArray | None]
Numbers: TypeAlias = float | HasArray | _Row | Sequence[_Row] | Sequence[Sequence[_Row]]
"""What a user may pass for a number that broadcasts."""
Values: TypeAlias = Any
"""What comes back: a float, an array, or the kind of labelled container that went in."""
if TYPE_CHECKING:
    from typing_extensions import TypeVar as TypeVarWithDefault

    Kind = TypeVarWithDefault("Kind", bound=Numbers, default=Any, covariant=True)
    """What an input or a result is made of: ``float`` if all its numbers are single ones."""
else:
    Kind = TypeVar("Kind", covariant=True)

_Word = TypeVar("_Word", bound=str)

_PLAIN = frozenset({float, int, np.float64, np.ndarray})
_NOT_REAL = (str, bytes, complex, np.complexfloating, np.timedelta64, np.datetime64, np.ndarray)
_LARGEST = sys.float_info.max


class Domain(NamedTuple):
    """A closed range of finite doubles, and how an error describes it."""

    low: float
    high: float
    words: str


FINITE = Domain(-_LARGEST, _LARGEST, "finite")
POSITIVE = Domain(math.ulp(0.0), _LARGEST, "positive and finite")
NON_NEGATIVE = Domain(0.0, _LARGEST, "finite and at least 0")
CORRELATION = Domain(-1.0, 1.0, "between -1 and 1")
PROBABILITY = Domain(math.ulp(0.0), math.nextafter(1.0, 0.0), "strictly between 0 and 1")
EXTENDED = Domain(-math.inf, math.inf, "a number")


def _real(name: str, item: Any) -> float:
    """One item of an array of objects."""
    if item is None or item is np.ma.masked or item is getattr(sys.modules.get("pandas"), "NA", None):
        return math.nan
    if isinstance(item, np.ndarray) and item.ndim == 0:
        return float(as_floats(name, item))
    if isinstance(item, _NOT_REAL) or not hasattr(item, "__float__"):
        raise TypeError(named(name) + f" must hold real numbers, got {item!r}")
    return float(item)


def _refuse_polars_times(name: str, columns: Mapping[str, Any]) -> None:
    """Beside numbers, polars would hand over dates and durations as counts of days or nanoseconds."""
    for column, kind in columns.items():
        if kind.is_temporal():
            raise TypeError(named(name) + f" must hold real numbers, got the column {column!r} of {kind}")
        inner = {field.name: field.dtype for field in getattr(kind, "fields", ())}
        _refuse_polars_times(name, {column: kind.inner} if hasattr(kind, "inner") else inner)


def _unmasked(name: str, value: Any) -> Any:
    """A nested list with NaN for whatever is masked in it, since NumPy would read the number under a mask."""
    if (polars := sys.modules.get("polars")) and isinstance(value, polars.DataFrame | polars.Series):
        _refuse_polars_times(name, value.schema if isinstance(value, polars.DataFrame) else {value.name: value.dtype})
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), math.nan, as_floats(name, value.filled(0)))
    if isinstance(value, list | tuple) and not _PLAIN.issuperset(map(type, value)):
        return [_unmasked(name, item) for item in value]
    return value


def as_floats(name: str, value: Any, *, copy: bool = True) -> Array:
    """``value`` as a float64 array. Missing values of any kind become NaN; text, dates and durations are refused."""
    try:
        array = np.asarray(value if type(value) is np.ndarray else _unmasked(name, value))
    except ValueError as error:
        raise ValueError(named(name) + f" must be a number or a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "O" and value is not None:
        if isinstance(value, list | tuple):
            _refuse_times(name, value)
        return np.array([_real(name, item) for item in array.flat], dtype=np.float64).reshape(array.shape)
    if array.dtype.kind not in "fiub":
        got = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise TypeError(named(name) + f" must hold real numbers, got {got}")
    return array.astype(np.float64, copy=copy or not array.flags.aligned)


def _refuse_times(name: str, items: Sequence[Any]) -> None:
    """Beside other objects in a list, an array of dates or durations would be unpacked into counts of nanoseconds."""
    for item in items:
        if isinstance(item, list | tuple):
            _refuse_times(name, item)
        elif getattr(getattr(item, "dtype", None), "kind", "f") in "mM":
            raise TypeError(named(name) + f" must hold real numbers, got {item.dtype}")


def nan_where_missing(*values: Any) -> Any:
    """NaN wherever one of the values is NaN or infinite, and zero elsewhere. Adding it passes that on to a result."""
    return sum((0 * value for value in values), 0.0)


def without_rounding(total: Any, gross: Any, terms: int) -> Any:
    """A sum of so many terms, or zero where it is no more than their rounding. ``gross`` sums their sizes.

    Slopes such as 0.1 + 0.2 − 0.3 are flat, and must not make a loss unbounded. csrc/rounding.h has the same rule.
    """
    return np.where(abs(total) <= gross * max(terms, 4) * 2.0**-52, 0.0, total)


def first_where(bad: Any, index: Index = None) -> tuple[tuple[int, ...], str]:
    """The first true position in ``bad``, and words for it that follow a value in a message."""
    bad = np.asarray(bad)
    at = tuple(int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))
    if not at:
        return at, ""
    words = f" at position {at[0] if len(at) == 1 else at}"
    axes = [axis_labels(index, axis) for axis in range(-bad.ndim, 0)]
    if all(axis is not None and len(axis) == length for axis, length in zip(axes, bad.shape, strict=True)):
        words += f" (label {', '.join(repr(axis[place]) for axis, place in zip(axes, at, strict=True))})"
    return at, words


def refuse(bad: Any, message: str, *values: Any, index: Index = None) -> None:
    """Raise ValueError if any of ``bad`` is true.

    ``message`` is formatted with each of ``values`` at the first bad position, which fills ``{where}``.
    """
    if np.any(bad):
        bad, *arrays = np.broadcast_arrays(bad, *values)
        at, where = first_where(bad, index)
        raise ValueError(message.format(*(float(array[at]) for array in arrays), where=where))


def require_within(name: str, array: Array, domain: Domain, index: Index = None) -> None:
    """Refuse an array with a value outside ``domain``. NaN passes."""
    low, high, words = domain
    if array.size and not (low <= array.min() and array.max() <= high):
        refuse((array < low) | (array > high), named(name) + f" must be {words}, got {{}}{{where}}", array, index=index)


def checked(name: str, value: Any, domain: Domain = FINITE, *, copy: bool = True) -> Raw:
    """``value`` as a float or a float64 array within ``domain``. An array may hold NaN; a copy is read-only."""
    low, high, words = domain
    if type(value) is float or type(value) is int or type(value) is np.float64:
        if low <= value <= high:
            return float(value)
        raise ValueError(named(name) + f" must be {words}, got {value}")
    array = as_floats(name, value, copy=copy)
    if array.ndim == 0:
        return checked(name, float(array), domain)
    require_within(name, array, domain, index_of(value))
    if copy:
        array.flags.writeable = False
    return array


def scalar(name: str, value: Any, domain: Domain = FINITE) -> float:
    """A checked number where an array makes no sense."""
    number = checked(name, value, domain)
    if not isinstance(number, float):
        raise ValueError(named(name) + f" must be a single number, got an array of shape {number.shape}")
    return number


def whole(name: str, value: Any, least: int, most: int = 2**62) -> int:
    """A count. ``1e6`` is accepted; ``1.5`` is not."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value):
        kind = ValueError if isinstance(value, float | np.floating) else TypeError
        raise kind(named(name) + f" must be a whole number, got {value!r}")
    count = operator.index(value)
    if count < least:
        raise ValueError(named(name) + f" must be at least {least:,}, got {count:,}")
    if count > most:
        raise ValueError(named(name) + f" must be at most {most:,}, got {count:,}")
    return count


def truth(name: str, value: object) -> bool:
    """True or False. A word or an array is refused, since Python would take "no" for true."""
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise TypeError(named(name) + f" must be True or False, got {value!r}")
    return bool(value)


def one_of(name: str, value: object, choices: Sequence[_Word]) -> _Word:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(named(name) + f" must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return choices[choices.index(value)]


def common_shape(given: Iterable[tuple[str, tuple[int, ...]]]) -> tuple[int, ...]:
    """The shape to which all the inputs broadcast."""
    shapes = [(name, shape) for name, shape in given if shape]
    if len({shape for _, shape in shapes}) < 2:
        return shapes[0][1] if shapes else ()
    try:
        return np.broadcast_shapes(*(shape for _, shape in shapes))
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes)
        raise ValueError(f"the inputs do not broadcast together: {listed}") from None


def require_broadcast(*given: tuple[str, tuple[int, ...]]) -> None:
    """Refuse inputs whose shapes do not broadcast together."""
    common_shape(given)


def gather(**arguments: tuple[Any, Domain]) -> tuple[list[Raw], Index]:
    """Check a function's numeric arguments, each given as ``(value, domain)``, against each other too."""
    given = dict(zip(arguments, aligned(*(value for value, _ in arguments.values())), strict=True))
    values = [checked(name, given[name], domain, copy=False) for name, (_, domain) in arguments.items()]
    index = common_index((name, index_of(value)) for name, value in given.items())
    require_broadcast(*zip(arguments, map(np.shape, values), strict=True))
    return values, index
