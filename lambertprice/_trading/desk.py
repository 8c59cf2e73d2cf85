"""A desk's rules for turning targets into trades: costs, bands and lots, and reading them from a user's arguments."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from lambertprice._base.labels import axis_labels
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import NON_NEGATIVE, Array, Domain, Numbers, Raw, checked, common_shape, one_of, scalar
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._model.coefficients import asset_count, last_axis
from lambertprice.market import AnyMarket

Rebalance: TypeAlias = Literal["target", "edge"]
Cost: TypeAlias = "Numbers | Mapping[Any, Numbers]"
Band: TypeAlias = "Numbers | Literal['auto']"
Lot: TypeAlias = "float | Mapping[Any, float]"

REBALANCES: tuple[Rebalance, ...] = get_args(Rebalance)
COST = Domain(0.0, 1.0, "a fraction between 0 and 1")
BAND = NON_NEGATIVE


class Desk(NamedTuple):
    """An axis of length 1 is shared."""

    costs: Array
    """(paths, assets)"""
    bands: Array
    """(bands, paths): half-widths in money, under each of which the books are kept."""
    auto: Array
    """(bands,): 1 where the band is automatic, and ``bands`` holds the cost that it is made for; else 0."""
    edge: bool
    """Whether a fixed band is traded to its edge. An automatic one always is."""
    lots: Array
    """(assets,): the units in a lot, or 0."""
    futures: bool


def costless_desk(
    bands: Sequence[float], auto_costs: Sequence[float], *, edge: bool, lots: Array, futures: bool
) -> Desk:
    """The fixed ``bands``, and then an automatic one for each of ``auto_costs``. No cost is charged: see `cost_of`."""
    auto = np.repeat([0.0, 1.0], [len(bands), len(auto_costs)])
    return Desk(np.zeros((1, 1)), np.array([*bands, *auto_costs], dtype=np.float64)[:, None], auto, edge, lots, futures)


def for_each_asset(name: str, given: Any, names: Sequence[Hashable] | None, count: int) -> list[Any] | None:
    """The values of a dict whose keys are the assets' names or positions, in the assets' order. None for no dict.

    A Series whose labels are just the assets' names counts as one.
    """
    labels = [] if names is None else list(names)
    if not isinstance(given, Mapping):
        index = given.index if getattr(given, "ndim", 0) == 1 and hasattr(given, "index") else None
        if index is None or index.dtype.kind == "i" or not labels or set(index) != set(labels):
            return None
    known = (f"{', '.join(map(repr, labels))}, or " if labels else "") + f"positions from 0 to {count - 1}"
    by_place: dict[int, Any] = {}
    for key, value in given.items():
        place = labels.index(key) if key in labels else key
        if not isinstance(place, int | np.integer) or not 0 <= place < count:
            raise ValueError(Argument(name) + f" names {key!r}, which is no traded asset: they are {known}")
        if place in by_place:
            raise ValueError(Argument(name) + f" names the asset {key!r} twice, by name and by position")
        by_place[int(place)] = value
    if lacking := [labels[place] if labels else place for place in range(count) if place not in by_place]:
        raise ValueError(Argument(name) + f" must have a value for each traded asset, and lacks {lacking[0]!r}")
    return [by_place[place] for place in range(count)]


def read_cost(cost: Cost, market: AnyMarket) -> tuple[Array, dict[str, Any]]:
    """The costs, with a last axis for the assets; and by their names in messages, the numbers as they were given."""
    each = for_each_asset("cost", cost, axis_labels(market._assets, -1), asset_count(market))
    if each is None:
        return last_axis(checked("cost", cost, COST)), {"cost": cost}
    given = {f"the cost of asset {place}": value for place, value in enumerate(each)}
    costs = [checked("cost", value, COST) for value in each]
    shape = common_shape(zip(given, map(np.shape, costs), strict=True))
    return np.stack([np.broadcast_to(values, shape) for values in costs], axis=-1), given


def is_auto(band: object) -> bool:
    """It refuses any other word."""
    if isinstance(band, str) and band != "auto":
        raise ValueError(Argument("band") + f" must be an amount of money or 'auto', got {band!r}")
    return isinstance(band, str)


def read_band(band: Band, costs: Array) -> tuple[Raw, bool]:
    """`Desk.bands`, and whether it is automatic."""
    return (costs[..., 0], True) if is_auto(band) else (checked("band", band, BAND), False)


def read_lots(lot: Lot, names: Sequence[Hashable] | None, count: int) -> Array:
    return np.array(
        [scalar("lot", each, NON_NEGATIVE) for each in for_each_asset("lot", lot, names, count) or [lot] * count]
    )


def rounding_of(targets: Array, prices: Array, lots: Array) -> Array:
    """How much of some targets whole lots miss, and their size. Both are sums, so those of several batches add."""
    lot = prices * np.where(lots > 0, lots, np.nan)
    return np.array([np.nansum(abs(targets - np.round(targets / lot) * lot)), np.nansum(abs(targets) + 0 * prices)])


def warn_of_rounding(rounding: Array, lots: Array) -> None:
    missed, wanted = rounding
    if missed > wanted / 2:
        warn(
            f"{missed / wanted:.0%} of the hedge is rounded away by a " + Argument("lot") + f" of {lots.max():,.10g} "
            "units: check that the lot is in the units of the hedge's price, or use a smaller contract",
            DataWarning,
        )


def is_edge(rebalance: Rebalance) -> bool:
    return one_of("rebalance", rebalance, REBALANCES) == "edge"


def cost_of(costs: Array, traded: Array) -> Array:
    """Both have a last axis for the assets. One cost may serve them all."""
    if costs.shape[-1] == 1:
        return costs[..., 0] * _total(traded)
    return _total(costs * traded)


def _total(amounts: Array) -> Array:
    """The sum over the assets, in their order whatever the array's layout."""
    total = amounts[..., 0]
    for asset in range(1, amounts.shape[-1]):
        total = total + amounts[..., asset]
    return total


def closed(gains: Array, turnover: Array, held: Array, costs: Array) -> tuple[Array, Array]:
    """The gains and the turnover once every holding is sold at maturity, whatever the band."""
    sold = abs(held)
    return gains - cost_of(costs, sold), turnover + _total(sold)
