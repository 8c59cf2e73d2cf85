"""Dated futures: one commodity's contracts, as a hedge."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import POSITIVE, scalar, whole
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.contracts import MOST_LISTED
from lambertprice.history._chain import ContractChain, Dates, chain_of
from lambertprice.history._frames import ArrowTable
from lambertprice.history._joining import Day, read_day, stamps
from lambertprice.history._quotes import assigned

__all__ = ["Futures"]

LastDays: TypeAlias = "str | Mapping[Any, Any] | Iterable[Any] | pd.Series[Any] | pd.DataFrame"

_LONGEST_ROLL = 250


def deliveries(months: Dates) -> pd.PeriodIndex:
    return pd.DatetimeIndex(months.astype("datetime64[s]"), name="contract").to_period("M")


class Futures:
    """One commodity's contracts at the prices at which they traded. It goes wherever a hedge's prices go.

    Each date of a claim is hedged in the contract that will be the front then, or else in the furthest that may be
    held. The front is the nearest contract that has not been left at that day's close. A `Futures` joins no basket.

    Parameters
    ----------
    prices : DataFrame
        Unadjusted, by date. The columns are delivery months, such as ``"2022-06"``, ``"Jun 22"`` or ``"HOM22"``, or
        the numbers 1, 2, … of the nearest contracts. A price of 0 stands for none. There may be 2,400 contracts, and
        240 on one date.
    expiries : Series, dict, list or str, optional
        The last trading days, by delivery month. Bare dates are each taken for the month after them, unless the
        columns tell. Or the name of an exchange's rule: ``"CL"``, ``"HO"``, ``"RB"`` or ``"NG"``. A table is better,
        since exchanges depart from their rules around holidays. Numbered columns need one or the other. Otherwise a
        contract is by default taken to expire where its prices end.
    size : float
        The units in a lot.
    roll : int
        A contract is left at the close so many trading days before its last.
    depth : int, optional
        Only so many contracts, from the front on, are held: 1 is stack and roll. By default all that have prices.
        Values rest on the whole curve either way.

    Attributes
    ----------
    size, roll, depth
        As given.
    expiries : Series
        The last trading days in use, by delivery month.

    Raises
    ------
    ValueError
        If the last trading days do not fit the prices.

    Warns
    -----
    DataWarning
        Of missing contracts, days and prices, with what was done about each; and of numbered columns under a rule.

    Examples
    --------
    >>> days = pd.to_datetime(["2022-05-23", "2022-05-24", "2022-05-25"])
    >>> prices = pd.DataFrame({"HOM22": [4.0, 4.2, 4.1], "HON22": [3.8, 4.0, 4.4]}, index=days)
    >>> oil = Futures(prices, expiries={"2022-06": "2022-05-31", "2022-07": "2022-06-30"}, size=42_000)
    >>> oil.curve("2022-05-24").tolist()
    [4.2, 4.0]
    >>> oil.rolled().round(2).tolist()  # June is left on the 24th
    [3.81, 4.0, 4.4]
    """

    def __init__(
        self,
        prices: pd.DataFrame | ArrowTable,
        expiries: LastDays | None = None,
        size: float = 1,
        roll: int = 5,
        depth: int | None = None,
    ) -> None:
        self._roll, size = whole("roll", roll, 0, _LONGEST_ROLL), scalar("size", size, POSITIVE)
        depth = None if depth is None else whole("depth", depth, 1, MOST_LISTED)
        quotes, family, self._origin, findings = assigned(prices, expiries, self._roll)
        self._chain: ContractChain
        self._chain, missing = chain_of(quotes, self._roll, size, depth)
        self._notes = dict(getattr(prices, "attrs", {}))
        self._name = str(family or self._notes.pop("name", "futures"))
        self._refuse_unrollable()
        if findings := findings + missing:
            warn(f"{self._notes.get('source', self._name)}: " + "; ".join(findings), DataWarning)

    def _refuse_unrollable(self) -> None:
        chain = self._chain
        rolls = np.count_nonzero(chain.roll_dates[:-1] <= chain.quotes.dates[-1]) - chain.front[:1].sum()
        if not len(chain.dates) or len(chain.breaks) >= max(rolls, 2):
            shorter = ", or a smaller " + Argument("roll") if chain.quotes.nearby.shape[1] > 1 and self._roll else ""
            raise ValueError(
                f"{self._notes.get('source', self._name)} never has prices for the old and the new contract on the "
                "date of a roll, so the gains of a hedge are not known: give the next contract's prices too" + shorter
            )

    @property
    def size(self) -> float:
        return self._chain.size

    @property
    def roll(self) -> int:
        return self._roll

    @property
    def depth(self) -> int | None:
        return self._chain.depth

    @property
    def expiries(self) -> pd.Series[Any]:
        return pd.Series(stamps(self._chain.last_days), index=deliveries(self._chain.months), name="last_trading_day")

    def curve(self, date: Day | None = None) -> pd.Series[float]:
        """A day's prices by delivery month: by default the last day's. A month or a year stands for its last price."""
        quotes = self._chain.quotes
        first, last = read_day("date", date, last=False), read_day("date", date, last=True)
        row = len(quotes.dates) - 1 if last is None else int(np.searchsorted(quotes.dates, last, side="right")) - 1
        if row < 0 or (first is not None and quotes.dates[row] < first):
            nearest = f"the last date before it is {quotes.dates[row]}" if row >= 0 else f"they begin {quotes.dates[0]}"
            raise ValueError(f"there are no prices on {date}: {nearest}")
        ranks = np.flatnonzero(~np.isnan(quotes.nearby[row]))
        months = deliveries(quotes.months[quotes.nearest()[row] + ranks])
        return pd.Series(quotes.nearby[row, ranks], index=months, name=pd.Timestamp(quotes.dates[row]))

    def rolled(self) -> pd.Series[float]:
        """The front's prices, adjusted by ratio at each roll so that they end at its last price.

        Their returns are a holder's. If a roll could not be made for want of prices, they begin after it.
        """
        chain = self._chain
        kept = chain.unbroken(None)
        prices = chain.prices[kept, 0] * (chain.ratios[chain.front[kept]] / chain.ratios[chain.front[-1]])
        return pd.Series(prices, index=stamps(chain.dates[kept]).rename("date"), name=self._name)

    def __repr__(self) -> str:
        chain, dates = self._chain, self._chain.quotes.dates
        return (
            f"<Futures {self._name}: {len(chain.months):,} contracts from {dates[0]} to {dates[-1]}, last trading days "
            f"from {self._origin}, size={self.size:g}, roll={self.roll}, depth={self.depth}>"
        )
