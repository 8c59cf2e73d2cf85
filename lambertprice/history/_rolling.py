"""What can go wrong with ``futures=True``, which takes one series that its user has rolled."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc

from lambertprice._base.messages import Argument
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.sheet import listed, shown
from lambertprice.history._joining import Dates, History

_BEYOND_CHANCE = 0.005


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


def warn_of_adjusted_futures(history: History, reverting: bool) -> None:
    series = {row: own for row, own in enumerate(history.instruments) if row and own.chain is None}
    contracts = "the unadjusted prices of at least two contracts a date, read with " + Argument("read_futures()")
    for row, own in series.items():
        rolls = np.array(own.notes.get("rolls", ()), dtype="datetime64[D]")
        if rolls.size and _jumps_at(history, row, rolls):
            warn(
                f"{shown(own.name)} jumps where its file says that the contract changes, on {listed(list(rolls), 2)}, "
                "so it is not adjusted, and each roll passes for a gain or a loss that nobody makes. "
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
