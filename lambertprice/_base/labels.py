"""The labels of pandas, xarray and polars containers: read, checked against each other, and put back on results.

Numbers broadcast as in NumPy, so labels are matched from the last axis back. None of those libraries is imported here:
if a user has passed one's container, it is loaded already.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.messages import named

Index: TypeAlias = Any
"""An input's labels: None, the pandas index of a Series, or `Labels` for any other container."""

_UNLABELLED = frozenset({float, int, np.ndarray, np.float64, type(None)})


class Labels(NamedTuple):
    library: Literal["pandas", "xarray", "polars"] | None
    """Whose container a result goes into. None where labels are only checked, as in a list of Series."""
    axes: tuple[Any, ...]
    """Each axis's labels, or None."""
    dims: tuple[Any, ...]
    """Each axis's name in xarray, or None."""


def _is(value: object, library: str, container: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, getattr(module, container))


def _spelt_out(index: Index) -> Labels:
    if index is None:
        return Labels(None, (), ())
    return index if isinstance(index, Labels) else Labels("pandas", (index,), (None,))


def _shortest(labels: Labels) -> Index:
    if not labels.axes:
        return None
    return labels.axes[0] if labels.library == "pandas" and len(labels.axes) == 1 else labels


def index_of(value: Any) -> Index:
    """The labels of a value as the user gave it."""
    if type(value) in _UNLABELLED:
        return None
    if _is(value, "pandas", "Series"):
        return value.index
    if _is(value, "pandas", "DataFrame"):
        return Labels("pandas", (value.index, value.columns), (None, None))
    if _is(value, "xarray", "DataArray"):
        return _shortest(Labels("xarray", tuple(value.indexes.get(dim) for dim in value.dims), value.dims))
    if _is(value, "polars", "DataFrame"):
        return Labels("polars", (None, tuple(value.columns)), (None, None))
    if _is(value, "polars", "Series"):
        return Labels("polars", (None,), (None,))
    if isinstance(value, list | tuple) and not _UNLABELLED.issuperset(map(type, value)):
        inner = _spelt_out(common_index((f"item {at} of a list", index_of(item)) for at, item in enumerate(value)))
        return Labels(None, (None, *inner.axes), (None, *inner.dims)) if inner.axes else None
    return None


def axis_labels(index: Index, axis: int) -> Any:
    """The labels of one axis, counted from the end; None if it has none."""
    axes = _spelt_out(index).axes
    return axes[axis] if -axis <= len(axes) else None


def without_axis(index: Index, axis: int) -> Index:
    """The labels that are left when an axis, counted from the end, is taken away."""
    library, axes, dims = _spelt_out(index)
    kept = [at for at in range(-len(axes), 0) if at != axis]
    if library == "polars" and len(kept) == 1 and axes[kept[0]] is not None:
        library = None  # a polars Series has no place for the names of columns
    return _shortest(Labels(library, tuple(axes[at] for at in kept), tuple(dims[at] for at in kept)))


def last_axis_only(index: Index) -> Index:
    library, axes, dims = _spelt_out(index)
    return _shortest(Labels(library, axes[-1:], dims[-1:]))


def with_last_axis(index: Index, last: Index) -> Index:
    """The labels of a result that has one more axis, with the labels ``last``."""
    own, extra = _spelt_out(index), _spelt_out(last)
    if not extra.axes:
        return None
    return _shortest(Labels(extra.library, own.axes + extra.axes, own.dims + extra.dims))


def _equal(first: Any, second: Any) -> bool:
    if hasattr(first, "equals") and hasattr(second, "equals"):
        return first is second or bool(first.equals(second))
    return list(first) == list(second)


def _is_single_line(labels: Labels, axis: int) -> bool:
    """Whether this is a frame's only row or column, which broadcasts and so pairs with no label."""
    return labels.library != "xarray" and len(labels.axes) == 2 and len(labels.axes[axis]) == 1


def _common_axis(sides: str, first: Labels, second: Labels, axis: int) -> Any:
    one, other = axis_labels(first, axis), axis_labels(second, axis)
    if one is None or other is None or _equal(one, other):
        return other if one is None else one
    for frame, beside in (first, second), (second, first):
        # One column beside a Series of its own rows would pair every row with every other.
        crossed = len(beside.axes) == 1 and frame.axes[0] is not None and _equal(frame.axes[0], beside.axes[0])
        if _is_single_line(frame, axis) and not crossed and (axis == -1 or len(beside.axes[axis]) > 1):
            return beside.axes[axis] if len(beside.axes[axis]) > 1 else one
    if len(first.axes) == len(second.axes) == 1:
        raise ValueError(sides + " have different indexes: align them first")
    if {first.library, second.library} == {"pandas"} and len(first.axes) != len(second.axes):
        cure = "a Series goes with a frame's columns, and a frame of one column with its rows"
        raise ValueError(sides + f" have different indexes on their last axis: {cure}")
    where = {-1: "columns", -2: "rows"}[axis] if max(len(first.axes), len(second.axes)) == 2 else f"axis {axis}"
    raise ValueError(sides + f" have different indexes on their {where}: align them first")


def _merged(sides: str, first: Labels, second: Labels) -> Labels:
    count = max(len(first.axes), len(second.axes))
    dims = []
    for axis in range(-count, 0):
        names = {labels.dims[axis] for labels in (first, second) if -axis <= len(labels.dims)} - {None}
        if len(names) > 1:
            listed = " and ".join(sorted(map(repr, names)))
            raise ValueError(sides + f" have the dimensions {listed} on one axis: pass them through xarray.broadcast")
        dims.append(names.pop() if names else None)
    axes = tuple(_common_axis(sides, first, second, axis) for axis in range(-count, 0))
    leading = max((first, second), key=lambda labels: (labels.library is not None, len(labels.axes)))
    return Labels(leading.library, axes, tuple(dims))


def common_index(indexes: Iterable[tuple[str, Index]]) -> Index:
    """The labels that some inputs, each with its name, have together. Labels that disagree are refused."""
    seen: list[tuple[str, Labels]] = []
    common = None
    for name, index in indexes:
        if index is None or index is common:
            continue
        labels = _spelt_out(index)
        try:
            common = index if common is None else _shortest(_merged("", _spelt_out(common), labels))
        except ValueError:
            for earlier, own in seen:  # say which two disagree
                _merged(named(earlier) + " and " + named(name), own, labels)
            raise
        seen.append((name, labels))
    return common


def require_same_labels(*indexes: tuple[str, Index]) -> None:
    """Refuse inputs, each with its name, whose labels disagree."""
    common_index(indexes)


def labelled(values: Any, index: Index) -> Any:
    """A result as the caller expects it: a Python scalar, the kind of container that came in, or an array."""
    if np.ndim(values) == 0:
        return np.asarray(values).item()
    if index is None:
        return values
    library, axes, dims = _spelt_out(index)
    if values.ndim != len(axes):
        return values
    fits = [axis is None or len(axis) == length for axis, length in zip(axes, values.shape, strict=True)]
    if library == "xarray" and None not in dims:
        coords = {dim: axis for dim, axis, fit in zip(dims, axes, fits, strict=True) if fit and axis is not None}
        return sys.modules["xarray"].DataArray(values, coords=coords, dims=dims)
    if library == "pandas" and all(fits) and values.ndim <= 2:
        container = sys.modules["pandas"].Series if values.ndim == 1 else sys.modules["pandas"].DataFrame
        return container(values, *axes, copy=False)
    if library == "polars" and values.ndim == 1:
        return sys.modules["polars"].Series(values)
    if library == "polars" and all(fits) and values.ndim == 2 and axes[1] is not None:
        return sys.modules["polars"].DataFrame(values, schema=list(axes[1]), orient="row")
    return values


def dims_of(index: Index) -> tuple[Any, ...]:
    """The names of an xarray's dimensions; none for any other input."""
    library, _, dims = _spelt_out(index)
    return dims if library == "xarray" and None not in dims else ()


def on_dims(index: Index, dims: Sequence[Any]) -> Labels:
    """An xarray's labels, laid out along ``dims``, which hold its own."""
    own = dict(zip(index.dims, index.axes, strict=True))
    return Labels("xarray", tuple(own.get(dim) for dim in dims), tuple(dims))


def _is_input(value: object) -> bool:
    return hasattr(type(value), "_selected")


def _moved(value: Any, index: Index, dims: tuple[Any, ...]) -> Any:
    """An xarray, or an input made of them, with its axes in the order of ``dims`` and length 1 on those it lacks."""
    own, labels = dims_of(index), on_dims(index, dims)
    places = [dims.index(dim) for dim in own]

    def move(values: Any, tail: tuple[int, ...]) -> Any:
        if np.ndim(values) <= len(tail):
            return values
        padded = values.reshape((1,) * (len(dims) + len(tail) - values.ndim) + values.shape)
        moved = np.moveaxis(padded, range(len(dims) - len(own), len(dims)), places)
        return moved if tail else labelled(moved, labels)

    if _is_input(value):
        return value._selected(move) if len(value._shape) == len(own) else value
    return move(np.asarray(value), ())


def aligned(*values: Any) -> tuple[Any, ...]:
    """The values, with any xarrays among them laid out so that they broadcast by the names of their dimensions.

    A value may be a market, a curve or a claim. Every public function begins with this, on all that it broadcasts.
    """
    if "xarray" not in sys.modules:
        return values
    indexes = [value._index if _is_input(value) else index_of(value) for value in values]
    each = [dims_of(index) for index in indexes]
    longest = max(each, key=len)
    if all(own == longest[len(longest) - len(own) :] for own in each):
        return values
    dims = tuple(dict.fromkeys(dim for own in each for dim in own))
    triples = zip(values, indexes, each, strict=True)
    return tuple(_moved(value, index, dims) if own else value for value, index, own in triples)
