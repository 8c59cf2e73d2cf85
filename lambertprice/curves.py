"""A coefficient that changes with time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from lambertprice._base.inputs import Input, Select, Shape, frozen_input
from lambertprice._base.labels import axis_labels, common_index, index_of, labelled, require_same_labels, without_axis
from lambertprice._base.numbers import NON_NEGATIVE, POSITIVE, Numbers, Values, checked, refuse

MOST_KNOTS = 20_000


@frozen_input
class Curve(Input):
    """A coefficient that changes with time: ``values[i]`` holds up to ``times[i]``, and the last one beyond.

    It stands for a drift, a vol, the correlation, the rate or the yield. The first axis of ``values`` is time; further
    axes broadcast like any other input, and in a basket the last of them counts the assets.

    >>> Curve(times=[0.5, 1.0], values=[0.45, 0.30])(0.75)
    0.3
    """

    times: Values
    values: Values

    def __post_init__(self) -> None:
        given_times, given_values = self.times, self.values
        times, values = checked("times", self.times, POSITIVE), checked("values", self.values)
        if isinstance(times, float) or times.ndim != 1 or not times.size:
            raise ValueError(f"times must be a list of at least one time, got shape {np.shape(times)}")
        if isinstance(values, float) or len(values) != len(times):
            raise ValueError(f"values must have one entry for each of {len(times)} times, got shape {np.shape(values)}")
        if len(times) > MOST_KNOTS:
            raise ValueError(f"a Curve may have at most {MOST_KNOTS:,} times, got {len(times):,}")
        labels = index_of(given_values)
        require_same_labels(("times", index_of(given_times)), ("values", axis_labels(labels, -values.ndim)))
        if isinstance(given_values, list | tuple) and labels is not None:
            labels = common_index((f"values[{at}]", index_of(row)) for at, row in enumerate(given_values))
        else:
            labels = without_axis(labels, -values.ndim)
        before = np.append(0.0, times[:-1])
        refuse(~(before < times), "times must rise, got {}{where} after {}", times, before)
        self.__dict__.update(times=times, values=values, _shape=values.shape[1:], _index=labels)

    def replace(self, **changes: Numbers) -> Curve:
        """A copy with new ``times`` or ``values``, checked like a new one."""
        return self._replaced(changes)

    def _arguments(self) -> dict[str, Any]:
        """The labels of further axes go with the values, so that a copy has them too."""
        rows = self.values if self._index is None else [labelled(row, self._index) for row in self.values]
        return {"times": self.times, "values": rows}

    def __eq__(self, other: object) -> bool:
        if type(other) is not Curve:
            return NotImplemented
        return np.array_equal(self.times, other.times) and np.array_equal(self.values, other.values, equal_nan=True)

    __hash__ = Input.__hash__

    def _selected(self, select: Select, tail: Shape = ()) -> Curve:
        return self.replace(values=[select(row, tail) for row in self.values]) if len(self._shape) > len(tail) else self

    def __call__(self, time: Numbers) -> Values:
        """The value that holds at ``time``."""
        when = checked("time", time, NON_NEGATIVE)
        values = self.values[np.searchsorted(self.times[:-1], when)]
        values = np.where(np.isnan(when).reshape(np.shape(when) + (1,) * len(self._shape)), np.nan, values)
        return labelled(values, index_of(time))


def pointwise(function: Callable[..., Any], *fields: Any) -> Any:
    """``function`` of fields, some of which may be curves."""
    curves = [field for field in fields if isinstance(field, Curve)]
    if not curves:
        return function(*fields)
    times = np.unique(np.concatenate([curve.times for curve in curves]))
    values = [function(*(field(time) if isinstance(field, Curve) else field for field in fields)) for time in times]
    return Curve(times=times, values=values)
