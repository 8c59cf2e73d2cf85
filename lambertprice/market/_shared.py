"""What markets share: the table of their fields, the features that those switch on, and their common methods."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple, Self, TypeAlias, cast

import numpy as np

from lambertprice._base.inputs import Input, Select, Shape
from lambertprice._base.labels import (
    Index,
    labelled,
)
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import (
    CORRELATION,
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Domain,
    Numbers,
    Raw,
    checked,
    nan_where_missing,
    require_within,
)
from lambertprice.curves import Curve, pointwise


class FieldRule(NamedTuple):
    """What a field of a market may hold."""

    domain: Domain
    constant: bool = False
    """Whether a `Curve` is refused."""
    per_asset: bool = False
    """Whether a basket has one for each traded asset."""


FIELDS = {
    "spot": FieldRule(POSITIVE, constant=True),
    "drift": FieldRule(FINITE),
    "vol": FieldRule(NON_NEGATIVE),
    "hedge_drift": FieldRule(FINITE, per_asset=True),
    "hedge_vol": FieldRule(POSITIVE, per_asset=True),
    "corr": FieldRule(CORRELATION, per_asset=True),
    "rate": FieldRule(FINITE),
    "dividend_yield": FieldRule(FINITE),
    "drift_sd": FieldRule(NON_NEGATIVE, constant=True),
    "reversion": FieldRule(NON_NEGATIVE, constant=True),
    "gap": FieldRule(FINITE, constant=True),
    "forward_slope": FieldRule(FINITE),
    "level_vol": FieldRule(NON_NEGATIVE, constant=True),
    "jump_rate": FieldRule(NON_NEGATIVE, constant=True),
    "jump_mean": FieldRule(FINITE, constant=True),
    "jump_sd": FieldRule(NON_NEGATIVE, constant=True),
    "default_rate": FieldRule(NON_NEGATIVE, constant=True),
}
"""The paper's market has the first seven. The others are zero in it."""
DOMAINS = {name: FIELDS[name].domain for name in list(FIELDS)[:7]}
"""Of the paper's fields."""


class Features(NamedTuple):
    """What some element of a market has, beyond the paper's. One named for a field says that it is not all zero."""

    basket: bool = False
    curves: bool = False
    corr_curve: bool = False
    dividend_yield: bool = False
    drift_sd: bool = False
    reversion: bool = False
    forward_slope: bool = False
    level_vol: bool = False
    jump_rate: bool = False
    default_rate: bool = False

    @property
    def discontinuous(self) -> bool:
        """Whether the spot may jump, or fall to 0."""
        return self.jump_rate or self.default_rate


SWITCHES = tuple(name for name in Features._fields if name in FIELDS)
_SHOWN_IF_USED = list(FIELDS)[list(FIELDS).index("forward_slope") :]


def sharpe_ratio(drift: Any, rate: Any, vol: Any) -> Any:
    return (drift - rate) / vol


def adjusted_drift(drift: Any, loading: Any, sharpe: Any) -> Any:
    """A drift under the minimal martingale measure: less the premium on the noise that can be traded."""
    return drift - loading * sharpe


Field: TypeAlias = "Raw | Curve"


def _is_on(field: Any, rule: FieldRule) -> bool:
    """A missing value switches nothing on in a constant field, since it is passed on to the spot."""
    if type(field) is float:
        return field != 0
    return bool(np.any(field > 0 if rule.constant else field.values if isinstance(field, Curve) else field))


class MarketBase(Input):
    """What a `Market` and a `BasketMarket` share."""

    _raw: dict[str, Field]
    _assets: Index = None
    """A basket's labels for its traded assets, if it was given any."""
    _shows_assets: bool = False
    _ill_conditioned: bool = False
    _columns: tuple[Raw, ...] = ()
    """The fields of DOMAINS, with the price's drift. Empty unless it is a plain market: one that is `_lognormal`,
    with one traded asset and constant coefficients."""
    _has: Features = Features()
    _lognormal: bool = True
    """Whether the correlation is constant, the drift known, the basis without reversion and the spot continuous."""

    @cached_property
    def _values(self) -> SimpleNamespace:
        """The fields, checked and without their labels: floats, read-only arrays and curves."""
        return SimpleNamespace(**self._raw)

    @cached_property
    def _knots(self) -> list[float]:
        """The times at which some coefficient changes, in order."""
        curves = [field for field in self._raw.values() if isinstance(field, Curve)]
        return sorted({time for curve in curves for time in curve.times[:-1].tolist()})

    def _field(self, name: str) -> Field:
        value, rule = self.__dict__[name], FIELDS[name]
        if type(value) is not Curve:
            return self._number(name, rule.domain)
        if rule.constant:
            raise TypeError(Argument(name) + " cannot be a Curve: the model needs it to be constant")
        require_within(name, value.values, rule.domain)
        return value

    def _note_features(self) -> None:
        raw: dict[str, Any] = self._raw
        for name, rule in FIELDS.items():
            # An engine that has no use for the field must still see that it is missing.
            if rule.constant and name != "spot" and type(raw[name]) is not float and np.isnan(raw[name]).any():
                raw["spot"] = raw["spot"] + nan_where_missing(raw[name])
        has = Features(
            basket=self._has.basket,
            curves=Curve in map(type, raw.values()),
            corr_curve=type(raw["corr"]) is Curve,
            **{name: _is_on(raw[name], FIELDS[name]) for name in SWITCHES},
        )
        if has.level_vol and not np.any(raw["reversion"]):
            raise ValueError(
                Argument("level_vol")
                + " needs "
                + Argument("reversion")
                + ": it moves the level to which the asset is "
                "pulled. Without a pull, all of the asset's risk is in " + Argument("vol")
            )
        lognormal = not (has.drift_sd or has.reversion or has.corr_curve or has.discontinuous)
        self.__dict__.update(_has=has, _lognormal=lognormal)

    def _replaced(self, changes: Mapping[str, Any]) -> Self:
        """``level_vol`` goes when ``reversion`` does, unless it is given too."""
        if self._has.level_vol and "reversion" in changes and not np.any(checked("reversion", changes["reversion"])):
            changes = {"level_vol": 0.0, **changes}
        return super()._replaced(changes)

    def _shown(self) -> str:
        arguments = self._arguments()
        for name in _SHOWN_IF_USED:
            if type(arguments[name]) is float and not arguments[name]:
                del arguments[name]
        return type(self).__qualname__ + f"({', '.join(f'{name}={value!r}' for name, value in arguments.items())})"

    def with_forwards(self, times: Numbers, prices: Numbers) -> Self:
        """The market in which a unit delivered at each time is worth that price, discounted, at zero risk aversion.

        The asset's price is multiplied by a known function of time, which starts at 1, is log-linear between
        ``times``, and stays as it is beyond the last. Nothing else moves: vols, correlations and the pull on the gap
        are as before. ``forward_slope`` holds the slope of that function's logarithm, in place of any that it held.

        Parameters
        ----------
        times : array
            In years, rising. Today's price is the ``spot``.
        prices : array
            The forward prices. The first axis is time, and further axes broadcast.

        Returns
        -------
        Market or BasketMarket

        Examples
        --------
        >>> from lambertprice import Market, Stock, price
        >>> market = Market(spot=4.0, drift=0.05, vol=0.4, hedge_drift=0.0, hedge_vol=0.35, corr=0.9)
        >>> backwardated = market.with_forwards([0.5, 1.0], [3.2, 2.9])
        >>> round(price(Stock(maturity=1.0), backwardated, 0.0), 6)
        2.9
        """
        from lambertprice._model.forwards import slope_for

        flat = self._replaced({"forward_slope": 0.0})
        return flat._replaced({"forward_slope": slope_for(cast(Any, flat), times, prices)})

    def _own_axes(self, name: str) -> Shape:
        """The last axes of a field that count assets."""
        return ()

    def _selected(self, select: Select) -> Self:
        def part(value: Any, tail: Shape) -> Any:
            return value._selected(select, tail) if isinstance(value, Curve) else select(value, tail)

        if not self._shape:
            return self
        fields = {name: self._raw.get(name, self.__dict__.get(name)) for name in self.__dataclass_fields__}
        chosen = {name: part(value, self._own_axes(name)) for name, value in fields.items()}
        if self._has.level_vol and not np.any(chosen["reversion"]):
            del chosen["level_vol"]
        return self._replaced(chosen)

    def _unhedged_drift(self, premium: Callable[..., Any]) -> Any:
        """The adjusted drift. ``premium`` takes corr, hedge_drift, rate and hedge_vol to the spot's share of Sharpe."""
        if self._has.reversion:
            raise ValueError(
                "a market with " + Argument("reversion") + " has no unhedged form, since the traded asset would still "
                "steer the spot: set it to 0 first"
            )

        def drift(drift: Any, vol: Any, *terms: Any) -> Any:
            return adjusted_drift(drift, vol, premium(*terms))

        names = ("drift", "vol", "corr", "hedge_drift", "rate", "hedge_vol")
        return self._with_labels(pointwise(drift, *(self._raw[name] for name in names)))

    def _with_labels(self, field: Any) -> Any:
        return field if isinstance(field, Curve) else labelled(field, self._index)
