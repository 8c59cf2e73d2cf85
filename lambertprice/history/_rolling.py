"""What can go wrong with ``futures=True``, which takes one series that its user has rolled."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.sheet import listed, shown
from lambertprice.history._joining import Dates, History

_BEYOND_CHANCE = 0.005
_TRADED_DIGITS = 6


def _jumps_at(history: History, row: int, rolls: Dates) -> bool:
    """Whether what the asset leaves unexplained of a hedge's returns stands out on some dates, in mean or in size.

    If it does not, any jumps there add less to a backtest than the pair's usual noise.
    """
    prices = history.prices[[0, row]]
    asset, hedge = np.diff(np.log(np.where((prices > 0) & (prices < np.inf), prices, np.nan)))
    known = np.isfinite(asset + hedge)
    is_roll = np.isin(np.arange(len(hedge)), np.searchsorted(history.dates, rolls) - 1)
    usual, count = known & ~is_roll, np.count_nonzero(known & is_roll)
    if not count or usual.sum() < 10:
        return bool(count)
    left = hedge - asset * (asset[usual] @ hedge[usual]) / (asset[usual] @ asset[usual] or 1)
    jumps = (left[known & is_roll] - left[usual].mean()) / max(left[usual].std(), 1e-9)
    return bool(min(chdtrc(1, jumps.sum() ** 2 / count), chdtrc(count, jumps @ jumps)) < _BEYOND_CHANCE)


def _may_be_on_ticks(prices: Array) -> bool:
    """Prices as they traded have few digits. A ratio leaves many, unless they were rounded again."""
    prices = prices[(prices > 0) & (prices < np.inf)]
    ticks = prices * 10.0 ** (_TRADED_DIGITS - 1 - np.floor(np.log10(prices)))
    return bool(np.allclose(ticks, np.round(ticks), rtol=1e-12))


def _why_unadjusted(history: History, row: int) -> str | None:
    """Of a series whose file names each date's contract. A year's rolls can hide in its noise, and yet add up."""
    own = history.instruments[row]
    rolls = np.array(own.notes.get("rolls", ()), dtype="datetime64[D]")
    rolls = rolls[(history.dates[0] < rolls) & (rolls <= history.dates[-1])]
    if not rolls.size:
        return None
    changes = f"its file says that the contract changes, on {listed(list(rolls), 2)}"
    if _jumps_at(history, row, rolls):
        return f"jumps where {changes}, so it seems not to be adjusted. If so"
    if not own.notes.get("adjusted") and _may_be_on_ticks(own.prices):
        return f"seems to be as it traded, and {changes}. If it is adjusted, head it 'Adj Close'. If it is not"
    return None


def warn_of_adjusted_futures(history: History, reverting: bool) -> None:
    series = {row: own for row, own in enumerate(history.instruments) if row and own.chain is None}
    contracts = "the unadjusted prices of at least two contracts a date, read with " + Argument("read_futures()")
    for row, own in series.items():
        if reason := _why_unadjusted(history, row):
            warn(
                f"{shown(own.name)} {reason}, each roll passes for a gain or a loss that nobody makes. "
                + Argument("futures")
                + " is for prices adjusted by ratio: give those, or "
                + contracts,
                DataWarning,
            )
            return
    if reverting and series:
        warn(
            "a series adjusted for its rolls has a drift of its own, which "
            + Argument("basis", "reverting")
            + " takes for a gap. Use "
            + Argument("basis", "constant")
            + ", or give "
            + contracts,
            DataWarning,
        )
