"""What markets, curves and claims share: they are immutable, compare by value, and can be remade with changes."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from lambertprice._base.numbers import Domain, Index, Raw, checked, common_index, common_shape, index_of, labelled

Shape: TypeAlias = tuple[int, ...]
Select: TypeAlias = Callable[[Any, Shape], Any]
"""Takes some elements of a field. The shape is that of the field's own last axes, which do not broadcast."""


def _remade(kind: type[Input], arguments: dict[str, Any]) -> Input:
    return kind(**arguments)


def _same(first: Any, second: Any) -> bool:
    if not isinstance(first, np.ndarray) and index_of(first) is None:
        return type(first) is type(second) and bool(first == second)
    if type(first) is not type(second):
        return False
    return np.array_equal(first, second, equal_nan=True) if index_of(first) is None else bool(first.equals(second))


class Input:
    """The base of the frozen dataclasses that describe a problem."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    _shape: Shape = ()
    _index: Index = None

    def _replaced(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some fields changed, checked like a new one."""
        return type(self)(**{**self._arguments(), **changes})

    def _selected(self, select: Select) -> Self:
        """The input made of some of its elements."""
        raise NotImplementedError

    def _arguments(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self.__dataclass_fields__}

    def _number(self, name: str, domain: Domain) -> Raw:
        """Check one field. It keeps a read-only copy, as a Series if it came as one."""
        value = self.__dict__[name]
        if type(value) is float and domain.low <= value <= domain.high:
            return value
        raw = checked(name, value, domain)
        self.__dict__[name] = raw if type(raw) is float else labelled(raw, index_of(value))
        return raw

    def _broadcast(self, shapes: dict[str, Shape], indexes: dict[str, Index] | None = None) -> None:
        """Record the shape and the index that some fields have together."""
        if indexes is None:
            indexes = {name: index_of(self.__dict__[name]) for name in shapes}
        self.__dict__.update(_index=common_index(indexes.items()), _shape=common_shape(shapes.items()))

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(map(_same, self._arguments().values(), other._arguments().values()))

    def __hash__(self) -> int:
        return hash((type(self), self._shape, *(value for value in self._arguments().values() if type(value) is float)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _remade, (type(self), self._arguments())
