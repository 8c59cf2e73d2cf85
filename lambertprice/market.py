"""The market: the asset that cannot be traded, and the one or several that can."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias, TypedDict, TypeVar, Unpack, overload

import numpy as np

from lambertprice._base.inputs import Input, Select, Shape
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import (
    CORRELATION,
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Domain,
    Index,
    Numbers,
    Raw,
    Values,
    checked,
    common_index,
    first_where,
    index_of,
    labelled,
    refuse,
    require_within,
)

DOMAINS = {
    "spot": POSITIVE,
    "drift": FINITE,
    "vol": NON_NEGATIVE,
    "hedge_drift": FINITE,
    "hedge_vol": POSITIVE,
    "corr": CORRELATION,
    "rate": FINITE,
}
_PER_ASSET = ("hedge_drift", "hedge_vol", "corr")
_ROUNDING = 1e-12  # what a computed correlation matrix may be off by


@dataclass(frozen=True, kw_only=True, eq=False)
class Curve(Input):
    """A coefficient that changes with time: ``values[i]`` holds up to ``times[i]``, and the last one beyond.

    It stands for any market field but ``spot`` and ``corr``. The first axis of ``values`` is time; further axes
    broadcast like any other input, and in a basket the last of them counts the assets.

    >>> Curve(times=[0.5, 1.0], values=[0.45, 0.30])(0.75)
    0.3
    """

    times: Values
    values: Values

    def __post_init__(self) -> None:
        times, values = checked("times", self.times, POSITIVE), checked("values", self.values)
        if isinstance(times, float) or times.ndim != 1 or not times.size:
            raise ValueError(f"times must be a list of at least one time, got shape {np.shape(times)}")
        if isinstance(values, float) or len(values) != len(times):
            raise ValueError(f"values must have one entry for each of {len(times)} times, got shape {np.shape(values)}")
        before = np.append(0.0, times[:-1])
        refuse(~(before < times), "times must rise, got {}{where} after {}", times, before)
        self.__dict__.update(times=times, values=values, _shape=values.shape[1:])

    def replace(self, **changes: Numbers) -> Curve:
        """A copy with new ``times`` or ``values``, checked like a new one."""
        return self._replaced(changes)

    def __call__(self, time: Numbers) -> Values:
        """The value that holds at ``time``."""
        when = checked("time", time, NON_NEGATIVE)
        values = self.values[np.searchsorted(self.times[:-1], when)]
        values = np.where(np.isnan(when).reshape(np.shape(when) + (1,) * len(self._shape)), np.nan, values)
        return labelled(values, index_of(time))


Field: TypeAlias = "Raw | Curve"

if TYPE_CHECKING:
    from typing_extensions import TypeVar as TypeVarWithDefault

    _Kind = TypeVarWithDefault("_Kind", bound=Numbers | Curve, default=Any, covariant=True)
else:
    _Kind = TypeVar("_Kind", covariant=True)
_Value = TypeVar("_Value")


class _Changes(TypedDict, Generic[_Value], total=False):
    spot: _Value
    drift: _Value
    vol: _Value
    hedge_drift: _Value
    hedge_vol: _Value
    corr: _Value
    rate: _Value


class _BasketChanges(_Changes[Numbers | Curve], total=False):
    hedge_corr: Numbers


def _pointwise(function: Callable[..., Any], *fields: Any) -> Any:
    """``function`` of fields, some of which may be curves."""
    curves = [field for field in fields if isinstance(field, Curve)]
    if not curves:
        return function(*fields)
    times = np.unique(np.concatenate([curve.times for curve in curves]))
    values = [function(*(field(time) if isinstance(field, Curve) else field for field in fields)) for time in times]
    return Curve(times=times, values=values)


class _AnyMarket(Input):
    _raw: dict[str, Field]
    _assets: Index = None
    """A basket's labels for its traded assets, if it was given any."""
    _columns: tuple[Raw, ...] = ()
    """The seven fields as the kernels take them. Empty if the market must first be reduced to a flat one."""

    def _field(self, name: str, domain: Domain) -> Field:
        value = self.__dict__[name]
        if type(value) is not Curve:
            return self._number(name, domain)
        if name in ("spot", "corr"):
            raise TypeError(Argument(name) + " cannot be a Curve: the model needs it to be constant")
        require_within(name, value.values, domain)
        return value

    def _own_axes(self, name: str) -> Shape:
        """The last axes of a field that count assets."""
        return ()

    def _selected(self, select: Select) -> Self:
        def part(value: Any, tail: Shape) -> Any:
            if isinstance(value, Curve):
                return value.replace(values=[select(row, tail) for row in value.values])
            return select(value, tail)

        if not self._shape:
            return self
        fields = self._arguments() | self._raw
        return self._replaced({name: part(value, self._own_axes(name)) for name, value in fields.items()})


def _shape_of(field: Field) -> Shape:
    return field._shape if isinstance(field, Curve) else np.shape(field)


@dataclass(frozen=True, kw_only=True, eq=False)
class Market(_AnyMarket, Generic[_Kind]):
    """An asset that cannot be traded (``spot``, ``drift``, ``vol``) and one that can (the ``hedge_`` fields).

    Both follow geometric Brownian motions with correlation ``corr``. Drifts are yearly total returns, and ``rate`` is
    continuously compounded. Every field broadcasts, and all but ``spot`` and ``corr`` may be a `Curve`.

    >>> Market(spot=100, drift=0.2, vol=0.3, hedge_drift=0.1, hedge_vol=0.2, corr=0.8).sharpe
    0.5
    """

    spot: _Kind
    drift: _Kind
    vol: _Kind
    hedge_drift: _Kind
    hedge_vol: _Kind
    corr: _Kind
    rate: _Kind | float = 0.0

    def __post_init__(self) -> None:
        fields = self.__dict__
        raw, kinds = {}, set()
        for name, domain in DOMAINS.items():
            value = fields[name]
            if type(value) is not float or not domain[0] <= value <= domain[1]:
                value = self._field(name, domain)
                kinds.add(type(value))
            raw[name] = value
        fields["_raw"] = raw
        if Curve not in kinds:
            fields["_columns"] = tuple(raw.values())
        if kinds - {float}:
            self._broadcast({name: _shape_of(value) for name, value in raw.items()})

    @overload
    def replace(self: Market[float], **changes: Unpack[_Changes[float]]) -> Market[float]: ...
    @overload
    def replace(self, **changes: Unpack[_Changes[Numbers | Curve]]) -> Market[Any]: ...
    def replace(self, **changes: Any) -> Market[Any]:
        """A copy with some fields changed, checked like a new one."""
        return self._replaced(changes)

    @property
    def sharpe(self) -> Values:
        """The traded asset's Sharpe ratio; a `Curve` if any of its terms is one."""
        return _pointwise(lambda drift, rate, vol: (drift - rate) / vol, self.hedge_drift, self.rate, self.hedge_vol)

    def unhedged(self) -> Market[_Kind]:
        """The market of a holder who may not hedge: ``corr=0`` and ``hedge_drift=rate``."""
        return self._replaced({"corr": 0.0, "hedge_drift": self.rate})


@dataclass(frozen=True, kw_only=True, eq=False)
class BasketMarket(_AnyMarket):
    """A market with several traded assets. It goes wherever a `Market` goes.

    The last axis of ``hedge_drift``, ``hedge_vol`` and ``corr`` counts the assets; ``corr`` holds their correlations
    with the asset that cannot be traded, and the matrix ``hedge_corr`` those with each other. Holdings and per-asset
    Greeks come back with the same last axis.
    """

    spot: Values
    drift: Values
    vol: Values
    hedge_drift: Values
    hedge_vol: Values
    corr: Values
    hedge_corr: Values
    rate: Values = 0.0

    def __post_init__(self) -> None:
        labels = [(name, index_of(self.__dict__[name])) for name in _PER_ASSET]
        if hasattr(self.hedge_corr, "columns"):
            labels += [("hedge_corr's rows", self.hedge_corr.index), ("hedge_corr's columns", self.hedge_corr.columns)]
        self.__dict__["_assets"] = common_index(labels)
        raw = {name: self._field(name, domain) for name, domain in DOMAINS.items()}
        matrix = _correlation_matrix(self.hedge_corr)
        assets = matrix.shape[-1]
        shapes = {name: _shape_of(value) for name, value in raw.items()}
        for name in _PER_ASSET:
            if shapes[name][-1:] not in ((), (1,), (assets,)):
                raise ValueError(
                    f"{name} must have one entry for each of hedge_corr's {assets} assets, got shape {shapes[name]}"
                )
            shapes[name] = shapes[name][:-1]
        indexes = {name: index_of(self.__dict__[name]) for name in raw if name not in _PER_ASSET}
        self._broadcast(shapes | {"hedge_corr": matrix.shape[:-2]}, indexes)
        self.__dict__.update(_raw=raw, hedge_corr=matrix)
        explained = self._explained()
        refuse(
            explained > 1 + _ROUNDING,
            "corr and hedge_corr imply a multiple correlation of {:.6g}{where}, and it cannot exceed 1: "
            "estimate both from the same dates",
            np.sqrt(np.abs(explained)),
        )

    def replace(self, **changes: Unpack[_BasketChanges]) -> BasketMarket:
        """A copy with some fields changed, checked like a new one."""
        return self._replaced(changes)

    def _own_axes(self, name: str) -> Shape:
        assets = int(self.hedge_corr.shape[-1])
        return (assets, assets) if name == "hedge_corr" else (assets,) if name in _PER_ASSET else ()

    def _solve(self, vector: Any) -> Any:
        """hedge_corr⁻¹ times a vector."""
        known = np.isfinite(self.hedge_corr).all(axis=(-2, -1), keepdims=True)
        matrix = np.where(known, self.hedge_corr, np.eye(self.hedge_corr.shape[-1]))
        vectors = np.where(known[..., 0], vector, np.nan) * np.ones(matrix.shape[-1])
        if matrix.ndim == 2:  # one factorisation serves all
            return np.linalg.solve(matrix, vectors.reshape(-1, len(matrix)).T).T.reshape(vectors.shape)
        return np.linalg.solve(matrix, vectors[..., None])[..., 0]

    def _explained(self) -> Any:
        """The squared multiple correlation."""
        corr: Any = self._raw["corr"]
        return (corr * self._solve(corr)).sum(axis=-1)

    def _per_asset(self, value: Any) -> Any:
        return np.asarray(value)[..., None] * np.ones(self.hedge_corr.shape[-1])

    @property
    def sharpe(self) -> Values:
        """The traded assets' Sharpe ratios, on the last axis; a `Curve` if any of their terms is one."""
        terms = (self._raw[name] for name in ("hedge_drift", "rate", "hedge_vol"))
        return _pointwise(lambda drift, rate, vol: (drift - self._per_asset(rate)) / vol, *terms)

    def unhedged(self) -> BasketMarket:
        """The market of a holder who may not hedge: ``corr=0`` and ``hedge_drift=rate`` for every asset."""
        return self.replace(corr=self._per_asset(0.0), hedge_drift=_pointwise(self._per_asset, self._raw["rate"]))


AnyMarket: TypeAlias = "Market | BasketMarket"


def _correlation_matrix(value: Any) -> Array:
    matrix = checked("hedge_corr", value, Domain(-1 - _ROUNDING, 1 + _ROUNDING, CORRELATION.words))
    if isinstance(matrix, float) or matrix.ndim < 2 or not matrix.shape[-1] == matrix.shape[-2] > 0:
        raise ValueError(f"hedge_corr must be a square matrix, got shape {np.shape(matrix)}")
    identity, mirrored = np.eye(matrix.shape[-1]), np.swapaxes(matrix, -1, -2)
    refuse(identity * abs(matrix - 1) > _ROUNDING, "hedge_corr must have 1 on its diagonal, got {}{where}", matrix)
    message = "hedge_corr must be symmetric, got {}{where} and {} across the diagonal"
    refuse(abs(matrix - mirrored) > _ROUNDING, message, matrix, mirrored)
    known = np.isfinite(matrix).all(axis=(-2, -1), keepdims=True)
    least = np.linalg.eigvalsh(np.where(known, matrix, identity))[..., 0]
    if np.any(least <= _ROUNDING):
        at, where = first_where(least <= _ROUNDING)
        cause = (
            "no assets can have these correlations" if least[at] < -_ROUNDING else "drop an asset that repeats others"
        )
        raise ValueError(
            f"hedge_corr must be positive definite, but its smallest eigenvalue is {least[at]:.3g}{where}: {cause}"
        )
    return matrix
