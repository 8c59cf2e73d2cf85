"""The market: the asset that cannot be traded, and the one or several that can."""

from __future__ import annotations

import operator
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypedDict, TypeVar, Unpack, overload

import numpy as np

from lambertprice._base import correlations
from lambertprice._base.inputs import Shape, frozen_input
from lambertprice._base.labels import (
    Index,
    axis_labels,
    common_index,
    index_of,
    labelled,
    last_axis_only,
    with_last_axis,
    without_axis,
)
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import (
    Numbers,
    Values,
    refuse,
)
from lambertprice.curves import Curve as Curve
from lambertprice.curves import pointwise
from lambertprice.market._shared import DOMAINS as DOMAINS
from lambertprice.market._shared import FIELDS as FIELDS
from lambertprice.market._shared import SWITCHES, Features, Field, MarketBase
from lambertprice.market._shared import adjusted_drift as adjusted_drift
from lambertprice.market._shared import sharpe_ratio as sharpe_ratio

_RANGES = {name: (rule.domain.low, rule.domain.high) for name, rule in FIELDS.items()}
_PER_ASSET = tuple(name for name, rule in FIELDS.items() if rule.per_asset)
_SWITCH_VALUES = operator.itemgetter(*SWITCHES)
_SIDES = {"rows": -2, "columns": -1}
_SINGLE = frozenset({float, int})
_PAPERS_FIELDS = operator.itemgetter(*DOMAINS)
_NEARLY_SINGULAR = 1e-6  # an eigenvalue this small leaves holdings fewer than ten digits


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
    dividend_yield: _Value
    drift_sd: _Value
    reversion: _Value
    gap: _Value
    forward_slope: _Value
    level_vol: _Value
    jump_rate: _Value
    jump_mean: _Value
    jump_sd: _Value
    default_rate: _Value


class _BasketChanges(_Changes[Numbers | Curve], total=False):
    hedge_corr: Numbers


def _shape_of(field: Field) -> Shape:
    return field._shape if isinstance(field, Curve) else np.shape(field)


@frozen_input
class Market(MarketBase, Generic[_Kind]):
    """An asset that cannot be traded, and one that can. Both follow geometric Brownian motions.

    Every field broadcasts. Drifts, vols, ``corr``, ``rate`` and ``dividend_yield`` may each be a `Curve`.

    Parameters
    ----------
    spot, drift, vol
        Of the asset that cannot be traded. A drift is a yearly total return.
    hedge_drift, hedge_vol
        Of the traded asset. For a future, the drift is its expected return plus ``rate``.
    corr
        Between the two.
    rate
        Continuously compounded.
    dividend_yield
        The price grows at ``drift − dividend_yield``. Options are on the price.
    drift_sd
        The drift is normal around ``drift`` with this deviation, and the holder learns it from both prices.
    reversion, gap
        The asset is pulled toward its hedge at this yearly rate. ``gap`` is today's ln(asset/hedge) less its usual
        level.
    forward_slope
        The asset's price is multiplied by a known function of time, whose logarithm has this slope: a `Curve`, or 0.
        `with_forwards` sets it from forward prices. The gap is taken without that function.
    level_vol
        The yearly deviation with which the gap's usual level wanders. It adds risk that cannot be hedged, and needs
        ``reversion``.
    jump_rate, jump_mean, jump_sd
        At this yearly rate ln(spot) jumps by a normal amount, and the traded asset does not. ``drift`` stays the
        expected return, and ``vol`` is that between jumps.
    default_rate
        At this yearly rate the asset falls to 0 for good. ``drift`` stays the expected return, so the price grows
        faster while the company lives, and a call can gain from it. To keep that growth as it was, lower ``drift`` by
        ``default_rate``.

    Examples
    --------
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
    dividend_yield: _Kind | float = 0.0
    drift_sd: _Kind | float = 0.0
    reversion: _Kind | float = 0.0
    gap: _Kind | float = 0.0
    forward_slope: _Kind | float = 0.0
    level_vol: _Kind | float = 0.0
    jump_rate: _Kind | float = 0.0
    jump_mean: _Kind | float = 0.0
    jump_sd: _Kind | float = 0.0
    default_rate: _Kind | float = 0.0

    __repr__ = MarketBase._shown

    def __post_init__(self) -> None:
        self._check(FIELDS)

    def _check(self, given: Iterable[str]) -> None:
        fields = self.__dict__
        if "xarray" in sys.modules and not _SINGLE.issuperset(map(type, fields.values())):
            self._align(list(FIELDS))
        raw, kinds = fields.copy(), set()
        for name in given:
            value = raw[name]
            low, high = _RANGES[name]
            if type(value) is not float or not low <= value <= high:
                value = raw[name] = self._field(name)
                kinds.add(type(value))
        fields["_raw"] = raw
        kinds.discard(float)
        if kinds:
            indexes = {name: self._index_of(name) for name in raw}
            self._broadcast({name: _shape_of(value) for name, value in raw.items()}, indexes)
        if not (kinds or any(_SWITCH_VALUES(raw))):
            fields["_columns"] = _PAPERS_FIELDS(raw)
            return
        self._note_features()
        if Curve not in kinds and self._lognormal:
            spot, drift, *others = _PAPERS_FIELDS(raw)
            drift = drift - raw["dividend_yield"] if self._has.dividend_yield else drift
            fields["_columns"] = (spot, drift + raw["forward_slope"] if self._has.forward_slope else drift, *others)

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
        names = ("hedge_drift", "rate", "hedge_vol")
        sharpe = pointwise(sharpe_ratio, *(self._raw[name] for name in names))
        return self._with_labels(sharpe) if self._labelled.keys() & names else sharpe

    def unhedged(self) -> Market[_Kind]:
        """The market of a holder who invests in the traded asset as she would without the claim, never for its sake.

        What she holds for herself already earns the premium on the risk that the two assets share. So ``drift`` loses
        corr·vol·sharpe, and her bid is never above the hedged one. ``corr`` becomes 0, and ``hedge_drift`` the rate:
        her own investing, which the claim does not change, is left out.
        """
        drift = self._unhedged_drift(lambda corr, *terms: corr * sharpe_ratio(*terms))
        return self._replaced({"drift": drift, "corr": 0.0, "hedge_drift": self.rate})


@frozen_input
class BasketMarket(MarketBase):
    """A market with several traded assets. It goes wherever a `Market` goes.

    The last axis of ``hedge_drift``, ``hedge_vol`` and ``corr`` counts the assets; ``corr`` holds their correlations
    with the asset that cannot be traded, and the matrix ``hedge_corr`` those with each other. Holdings and per-asset
    Greeks come back with the same last axis. Labels on that axis must agree, in a replacement too. ``drift_sd``,
    ``reversion`` and a `Curve` for ``corr`` can be priced with one traded asset only.
    """

    spot: Values
    drift: Values
    vol: Values
    hedge_drift: Values
    hedge_vol: Values
    corr: Values
    hedge_corr: Values
    rate: Values = 0.0
    dividend_yield: Values = 0.0
    drift_sd: Values = 0.0
    reversion: Values = 0.0
    gap: Values = 0.0
    forward_slope: Values = 0.0
    level_vol: Values = 0.0
    jump_rate: Values = 0.0
    jump_mean: Values = 0.0
    jump_sd: Values = 0.0
    default_rate: Values = 0.0

    _has = Features(basket=True)
    __repr__ = MarketBase._shown

    def __post_init__(self) -> None:
        shared = [name for name in self.__dataclass_fields__ if name not in (*_PER_ASSET, "hedge_corr")]
        self._align(shared)
        matrix_labels, matrix = index_of(self.hedge_corr), correlations.correlation_matrix(self.hedge_corr)
        raw = {name: self._field(name) for name in FIELDS}
        shapes = {name: _shape_of(raw[name]) for name in shared} | {"hedge_corr": matrix.shape[:-2]}
        indexes = {name: self._index_of(name) for name in shared}
        labels = [(name, last_axis_only(self._index_of(name))) for name in _PER_ASSET]
        labels += [(f"hedge_corr's {side}", axis_labels(matrix_labels, axis)) for side, axis in _SIDES.items()]
        assets, count = common_index(labels), matrix.shape[-1]
        for name in _PER_ASSET:
            if (shape := _shape_of(raw[name]))[-1:] not in ((), (1,), (count,)):
                raise ValueError(
                    Argument(name) + f" must have one entry for each of hedge_corr's {count} assets, got shape {shape}"
                )
            shapes[name], indexes[name] = shape[:-1], without_axis(self._index_of(name), -1)
        self._broadcast(shapes, indexes)
        self.__dict__.update(_raw=raw, hedge_corr=matrix, _assets=assets, _shows_assets=assets is not None)
        self._note_features()
        self._check_correlations()

    def _check_correlations(self) -> None:
        """Refuse a multiple correlation above 1, and note where rounding in hedge_corr is much magnified."""
        corr = self._raw["corr"]
        shaky: Any = False
        for row in corr.values if isinstance(corr, Curve) else [corr]:
            beta = self._solve(row)
            # Rounding moves c'C⁻¹c by about |C⁻¹c|² times its own size.
            explained, error = (row * beta).sum(axis=-1), sys.float_info.epsilon * (beta**2).sum(axis=-1)
            message = Argument("corr") + " and " + Argument("hedge_corr") + " imply a multiple correlation of "
            message += "{:.6g}{where}, and it cannot exceed 1: estimate both from the same dates"
            refuse(explained > 1 + correlations.ROUNDING + error, message, np.sqrt(np.abs(explained)))
            shaky = shaky | (error > correlations.ROUNDING)
        self.__dict__["_ill_conditioned"] = bool(
            np.any(shaky | (correlations.least_eigenvalue(self.hedge_corr) < _NEARLY_SINGULAR))
        )

    def _with_assets(self, assets: Index, shown: bool = False) -> BasketMarket:
        """Give a new basket's assets names, against which labels are checked. If ``shown``, results carry them."""
        named = common_index([("the market's assets", assets), ("those of the new fields", self._assets)])
        self.__dict__.update(_assets=named, _shows_assets=shown or self._shows_assets)
        return self

    def _replaced(self, changes: Mapping[str, Any]) -> BasketMarket:
        copy = super()._replaced(changes)
        listed = {name for name in _PER_ASSET if _shape_of(self._raw[name])[-1:] not in ((), (1,))}
        other_assets = copy._assets is not None or copy.hedge_corr.shape != self.hedge_corr.shape
        if other_assets and changes.keys() >= {*listed, "hedge_corr"}:
            return copy  # every asset is described anew
        return copy._with_assets(self._assets, self._shows_assets)

    def __reduce__(self) -> tuple[Any, ...]:
        return _remade_basket, (self._arguments(), self._assets, self._shows_assets)

    def replace(self, **changes: Unpack[_BasketChanges]) -> BasketMarket:
        """A copy with some fields changed, checked like a new one."""
        return self._replaced(changes)

    def _own_axes(self, name: str) -> Shape:
        assets = int(self.hedge_corr.shape[-1])
        return (assets, assets) if name == "hedge_corr" else (assets,) if name in _PER_ASSET else ()

    def _solve(self, vector: Any) -> Any:
        """hedge_corr⁻¹ times a vector."""
        return correlations.solve(self.hedge_corr, vector)

    def _explained(self) -> Any:
        """The squared multiple correlation, where it is constant."""
        corr: Any = self._raw["corr"]
        return (corr * self._solve(corr)).sum(axis=-1)

    def _per_asset(self, value: Any) -> Any:
        return np.asarray(value)[..., None] * np.ones(self.hedge_corr.shape[-1])

    def _by_asset(self, values: Any, index: Index) -> Values:
        """Figures whose last axis counts the assets, under their labels if the user gave any."""
        return labelled(values, with_last_axis(index, self._assets) if self._shows_assets else None)

    def _sharpe(self, drift: Any, rate: Any, vol: Any) -> Any:
        return sharpe_ratio(drift, self._per_asset(rate), vol)

    @property
    def sharpe(self) -> Values:
        """The traded assets' Sharpe ratios, on the last axis; a `Curve` if any of their terms is one."""
        sharpe = pointwise(self._sharpe, *(self._raw[name] for name in ("hedge_drift", "rate", "hedge_vol")))
        return sharpe if isinstance(sharpe, Curve) else self._by_asset(sharpe, self._index if sharpe.ndim > 1 else None)

    def unhedged(self) -> BasketMarket:
        """As `Market.unhedged`, for every asset."""
        drift = self._unhedged_drift(lambda corr, *terms: (self._solve(corr) * self._sharpe(*terms)).sum(axis=-1))
        neutral = pointwise(self._per_asset, self._raw["rate"])
        return self.replace(drift=drift, corr=self._per_asset(0.0), hedge_drift=neutral)


def _remade_basket(arguments: dict[str, Any], assets: Index, shown: bool) -> BasketMarket:
    return BasketMarket(**arguments)._with_assets(assets, shown)


AnyMarket: TypeAlias = "Market | BasketMarket"
