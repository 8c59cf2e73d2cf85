"""What markets, curves and claims share: they are immutable, compare by value, and can be remade with changes."""

from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeAlias, TypeVar, dataclass_transform

import numpy as np

from lambertprice._base.labels import Index, common_index, index_of, labelled
from lambertprice._base.labels import aligned as aligned
from lambertprice._base.numbers import Domain, Raw, checked, common_shape

Shape: TypeAlias = tuple[int, ...]
Select: TypeAlias = Callable[[Any, Shape], Any]
"""Takes some elements of a field. The shape is that of the field's own last axes, which do not broadcast."""

_Class = TypeVar("_Class", bound="Input")


def _remade(kind: type[Input], arguments: dict[str, Any]) -> Input:
    return kind(**arguments)


def _same(first: Any, second: Any) -> bool:
    if type(first) is not type(second):
        return False
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second, equal_nan=True)
    return bool(first.equals(second) if hasattr(first, "equals") else first == second)


class _LabelledField:
    """Gives a field that came with labels in a new container each time, since pandas can change one in place.

    Any other field lies in the instance's own dictionary, which Python looks at first.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, instance: Input | None, owner: type) -> Any:
        if instance is None:
            return self
        values, index = instance._labelled[self.name]
        return labelled(np.array(values), index)


def _quick_init(cls: type[Input]) -> Callable[..., None]:
    """A frozen dataclass sets its fields one by one, which takes longer than a price. This sets them at once."""
    declared, fields = cls.__init__, cls.__dataclass_fields__
    defaults = {name: field.default for name, field in fields.items()}
    required = {name for name, default in defaults.items() if default is dataclasses.MISSING}

    @functools.wraps(declared)
    def init(self: Input, /, *positional: Any, **given: Any) -> None:
        own = self.__dict__
        own |= defaults
        own |= given
        if positional or len(own) != len(defaults) or not given.keys() >= required:
            declared(self, *positional, **given)  # it words the error
        else:
            self._check(given)

    return init


@dataclass_transform(kw_only_default=True, frozen_default=True, eq_default=False)
def frozen_input(cls: type[_Class]) -> type[_Class]:
    """Make an `Input` a frozen, keyword-only dataclass."""
    frozen_class = dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr="__repr__" not in vars(cls))(cls)
    for name in frozen_class.__dataclass_fields__:
        setattr(frozen_class, name, _LabelledField(name))
    frozen_class.__init__ = _quick_init(frozen_class)  # type: ignore[method-assign]
    return frozen_class


class Input:
    """The base of the frozen dataclasses that describe a problem."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    _shape: Shape = ()
    _index: Index = None
    _labelled: Mapping[str, tuple[Raw, Index]] = {}

    def __post_init__(self) -> None:
        """Check every field."""

    def _check(self, given: Iterable[str]) -> None:
        """The same, where all but these have their defaults."""
        self.__post_init__()

    def _replaced(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some fields changed, checked like a new one."""
        return type(self)(**{**self._arguments(), **changes})

    def _selected(self, select: Select) -> Self:
        """The input made of some of its elements."""
        raise NotImplementedError

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _number(self, name: str, domain: Domain) -> Raw:
        """Check one field, and keep a read-only copy of it with its labels."""
        value = self.__dict__[name]
        if type(value) is float and domain.low <= value <= domain.high:
            return value
        raw = self.__dict__[name] = checked(name, value, domain)
        if type(raw) is not float and (index := index_of(value)) is not None:
            del self.__dict__[name]
            self.__dict__["_labelled"] = {**self._labelled, name: (raw, index)}
        return raw

    def _index_of(self, name: str) -> Index:
        """The labels of a checked field."""
        if name in self._labelled:
            return self._labelled[name][1]
        return field._index if isinstance(field := self.__dict__[name], Input) else None

    def _align(self, names: Sequence[str]) -> None:
        """Before some fields are checked, lay out those that are xarrays along the same dimensions."""
        if "xarray" in sys.modules:
            self.__dict__.update(zip(names, aligned(*(self.__dict__[name] for name in names)), strict=True))

    def _broadcast(self, shapes: dict[str, Shape], indexes: dict[str, Index] | None = None) -> None:
        """Record the shape and the labels that some fields have together."""
        if indexes is None:
            indexes = {name: self._index_of(name) for name in shapes} if self._labelled else {}
        self.__dict__.update(_index=common_index(indexes.items()), _shape=common_shape(shapes.items()))

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(map(_same, self._arguments().values(), other._arguments().values()))

    def __hash__(self) -> int:
        return hash((type(self), self._shape, *(value for value in self._arguments().values() if type(value) is float)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _remade, (type(self), self._arguments())
