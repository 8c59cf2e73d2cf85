"""One day's futures: the forward curve that they give a market, and a claim's hedge in each of them.

With N the front's price and F that of the contract which will be the front at a time t, the asset's price is
multiplied by g = F/N·e^(−rate·t). That is a staircase, which takes a day to climb at each roll.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import NON_NEGATIVE, Array, Numbers, one_of, scalar
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._engines import deltas, neutral_value, supports, value
from lambertprice._io.contracts import by_month
from lambertprice._io.sheet import listed, shown
from lambertprice._model.hedge import hedge_loading, offsetting_hedge
from lambertprice._model.position import PRICE_METHODS, Position, PriceMethod, position
from lambertprice.claims import Claim
from lambertprice.curves import Curve
from lambertprice.history._chain import ContractChain, Dates
from lambertprice.history._moments import Places
from lambertprice.history._settings import one_claim
from lambertprice.history.futures import deliveries
from lambertprice.market import AnyMarket

_DAYS = 365  # a year, as calendar dates are counted everywhere
_BUMP = 1e-3  # of ln g: large against the engines' errors, and small against the spot's deviation


class FuturesCurve(NamedTuple):
    """The contracts that have not expired ``today``, in order."""

    today: np.datetime64
    months: Dates
    roll_dates: Dates
    last_days: Dates
    prices: Array
    size: float
    depth: int | None
    quoted: np.datetime64
    """The day of the prices."""
    move: float
    """The asset's last price over that of the day ``quoted``. The market takes the futures to have moved alike."""

    @classmethod
    def of(cls, chain: ContractChain, quoted: np.datetime64, move: float) -> FuturesCurve:
        row = int(np.searchsorted(chain.dates, quoted))
        nearest, front, count = int(np.searchsorted(chain.last_days, quoted)), chain.front[row], chain.listed[row]
        expiring = chain.quotes.of(np.searchsorted(chain.quotes.dates, quoted), np.arange(front - nearest))
        kept, prices = slice(nearest, front + count), np.append(expiring, chain.prices[row, :count])
        contracts = chain.months[kept], chain.roll_dates[kept], chain.last_days[kept], prices
        return cls(quoted, *contracts, chain.size, chain.depth, quoted, move)

    def on(self, day: np.datetime64) -> FuturesCurve:
        """The same prices, seen from a later day. If all the contracts have expired by then, the last is kept."""
        kept = slice(np.searchsorted(self.last_days[:-1], day), None)
        contracts = self.months[kept], self.roll_dates[kept], self.last_days[kept], self.prices[kept]
        return FuturesCurve(day, *contracts, self.size, self.depth, self.quoted, self.move)

    @property
    def why_too_old(self) -> str | None:
        """If no contract that has a price may still be held."""
        if self.today < self.roll_dates[-1]:
            return None
        return (
            f"the futures' last prices are those of {self.quoted}, and none of those contracts may still be held on "
            f"{self.today}"
        )

    def due(self, times: Any) -> Places:
        """The contract that will be the front at each time, or the furthest."""
        days = self.today + np.round(np.asarray(times) * _DAYS).astype("timedelta64[D]")
        return np.asarray(np.searchsorted(self.roll_dates[:-1], days, side="right"))

    @property
    def furthest_held(self) -> int:
        return min(int(self.due(0.0)) + (self.depth or len(self.prices)), len(self.prices)) - 1

    def slope(self, rate: Numbers) -> Curve:
        """Of ln g."""
        front = int(self.due(0.0))
        days = (self.roll_dates[front:-1] - self.today).astype(np.int64)
        ends = np.unique(np.concatenate([days - 1, days, [days.max(initial=0) + 1]]))
        times = ends[ends > 0] / _DAYS
        climbs = np.diff(np.log(self.prices[self.due(np.append(0.0, times))])) / np.diff(times, prepend=0.0)
        return Curve(times=times, values=[climb - rate for climb in climbs])


def _bumped(held: Position, dates: Array, bumps: Array) -> Position:
    """With ln g higher on each of ``dates`` by ``bumps``, whose second axis becomes the market's."""
    slope, rises = held.market.forward_slope, np.diff(bumps, axis=0, prepend=0.0) / np.diff(dates, prepend=0.0)[:, None]
    assert isinstance(slope, Curve)
    times = np.union1d(dates, slope.times[slope.times < dates[-1]])
    bumped = Curve(times=times, values=slope(times)[:, None] + rises[np.searchsorted(dates, times)])
    return position(held.claim, held.market.replace(forward_slope=bumped), held.risk_aversion)


def _cash_by_contract(held: Position, curve: FuturesCurve, method: PriceMethod) -> Array:
    """The hedge, split by the claim's dates.

    The forecast for a date moves by 1 + (β − 1)·e^(−reversion·t) times its contract, where β is the hedge ratio. So
    the cash in a contract is minus the price's derivative along that move of ln g on the contract's dates.
    """
    figures = deltas(held, method).refuse_unbounded("an optimal hedge", None).warn().figures
    total = offsetting_hedge(held.market, 0.0, held.spot * figures["d_spot"], figures.get("d_gap")).item()
    dates = np.unique(np.concatenate([times.ravel() for times in held.claim._events.schedules()]))
    dates, cash = dates[dates > 0], np.zeros(len(curve.prices))
    contracts = np.minimum(curve.due(dates), curve.furthest_held)
    if len(used := np.unique(contracts)) < 2:
        cash[used] = total
        return cash
    beta = -hedge_loading(held.market, 0.0).item()
    moves = _BUMP * (1 + (beta - 1) * np.exp(-held.market._values.reversion * dates))
    bumps = moves[:, None] * (contracts[:, None] == used)
    both = _bumped(held, dates, np.hstack([bumps, -bumps]))
    up, down = (neutral_value(both) if method == "mean_variance" else value(both, method=method)).price.reshape(2, -1)
    parts = (down - up) / (2 * _BUMP)
    cash[used] = parts + (total - parts.sum()) * abs(parts) / (abs(parts).sum() or 1)
    return cash


def _held_lots(held: Mapping[Any, float] | pd.Series[Any] | None, curve: FuturesCurve) -> Array:
    if held is not None and not isinstance(held, Mapping | pd.Series):
        raise TypeError(Argument("held") + f" must give lots by contract, as {{'2022-06': 12}} does, got {held!r}")
    lots, seen = np.zeros(len(curve.prices)), set()
    for label, given in () if held is None else held.items():
        if (name := by_month(label)) is None:
            raise ValueError(Argument("held") + f" has {shown(label)}, which is no delivery month like 2022-06")
        month, count = name.delivery(curve.today), scalar(f"the lots held of {label}", given)
        if not count.is_integer() or abs(count) > 2**53 or month in seen:
            problem = "twice" if month in seen else f"with {count:g} lots, and only whole ones can be held"
            raise ValueError(Argument("held") + f" has {month} {problem}")
        if count and month not in curve.months:
            state = "has expired" if month < curve.months[0] else "has no price"
            raise ValueError(
                Argument("held") + f" has {month}, which {state}: on {curve.today} the contracts are "
                f"{listed(list(curve.months), 14)}"
            )
        seen.add(month)
        lots[curve.months == month] = count
    return lots


def _default_method(held: Position) -> PriceMethod:
    return "exact" if supports(held, "exact") and not value(held).unbounded else "mean_variance"


def lots_table(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: float,
    curve: FuturesCurve,
    method: PriceMethod | None,
    held: Mapping[Any, float] | pd.Series[Any] | None,
) -> pd.DataFrame:
    """The work of `Calibration.lots`."""
    owned = position(one_claim(claim), market, scalar("risk_aversion", risk_aversion, NON_NEGATIVE))
    if owned.shape:
        raise ValueError(f"lots are for one market, got an array of shape {owned.shape}: give one spot and one rate")
    if owned.claim._events.contingent:
        raise ValueError(
            "no contract fits a claim that may be exercised or end early, since its date is not known: hold the cash "
            "of " + Argument("hedge()") + " in the front"
        )
    if reason := curve.why_too_old:
        raise ValueError(f"{reason}: add the later prices, or calibrate with " + Argument("end", str(curve.quoted)))
    before = _held_lots(held, curve)
    method = _default_method(owned) if method is None else one_of("method", method, PRICE_METHODS)
    cash = _cash_by_contract(owned, curve, method) / curve.move
    wanted = np.divide(cash, curve.prices * curve.size, out=np.zeros_like(cash), where=cash != 0)
    lots = np.round(wanted)
    if 2 * abs(wanted - lots).sum() > abs(wanted).sum():
        warn(
            f"a lot of {curve.size:,g} units is so large that rounding misses most of the hedge, which is "
            f"{abs(wanted).sum():.2g} lots in all: check " + Argument("size") + " and the claim's quantity",
            DataWarning,
        )
    columns = {"price": curve.prices, "cash": cash + 0.0, "lots": lots, "held": before, "trade": lots - before}
    table = pd.DataFrame(columns, index=deliveries(curve.months)).iloc[np.flatnonzero((cash != 0) | (before != 0))]
    return table.astype(dict.fromkeys(("lots", "held", "trade"), np.int64))
