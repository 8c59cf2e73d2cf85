"""A backtest's dates: where each claim starts and ends, and the market that was known at its start."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lambertprice._base.memory import make_room
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._base.tasks import spans
from lambertprice._base.warnings import DataWarning, warn
from lambertprice.history._clock import YEAR, Clock
from lambertprice.history._fitting import Fit, fit, refuse_repeats, refuse_still, sampled
from lambertprice.history._joining import History

Places: TypeAlias = "np.ndarray[Any, np.dtype[np.intp]]"
"""Positions among a history's dates."""

_CHUNK = 2**17  # prices that are fitted in one go
_ROUNDING = 0.05  # of the maturity: what may be lost in rounding it to steps
_UNEVEN = 0.2  # of a stretch of dates: by how much the calendar may differ from the count of steps


class Trades(NamedTuple):
    starts: Places
    ends: Places

    def paths(self, history: History, clock: Clock, maturity: float) -> tuple[Array, Array]:
        """Prices shaped (instruments, starts, dates), and their times. A short path repeats its last date."""
        dates = int((self.ends - self.starts).max()) + 1
        what = f"{len(self.starts):,} start dates of {dates:,} steps"
        make_room(
            len(self.starts) * dates * (len(history.prices) + 6),
            what,
            "backtest fewer, with " + Argument("start") + " and " + Argument("end"),
        )
        places = np.minimum(self.starts[:, None] + np.arange(dates), self.ends[:, None])
        elapsed = clock.elapsed[places] - clock.elapsed[self.starts, None]
        return history.prices[:, places], elapsed / elapsed[:, -1:] * maturity

    def warn_of_misfit(self, history: History, clock: Clock, window: int, maturity: float) -> None:
        """Where a count of steps is a poor measure of time."""
        elapsed, periods, opens = clock.elapsed, maturity * clock.per_year, self.starts - window
        held = float(np.median(elapsed[self.ends] - elapsed[self.starts]))
        if abs(held - periods) > _ROUNDING * periods:
            warn(
                f"the maturity is {periods:.3g} steps of the prices, but each claim is held for {held:.3g}: choose a "
                "maturity that is a whole number of steps, or use more frequent prices",
                DataWarning,
            )
        days = (history.dates[self.ends] - history.dates[opens]).astype(np.float64)
        counted = (elapsed[self.ends] - elapsed[opens]) * YEAR / clock.per_year
        if (uneven := abs(days - counted) > _UNEVEN * days + clock.longest).any():
            first, last = history.dates[self.starts[uneven][[0, -1]]]
            warn(
                f"the dates are not evenly dense: around {uneven.sum():,} start dates from {first} to {last} they are "
                f"far from {clock.per_year:.0f} a year, which distorts vols and maturities. Backtest each stretch on "
                "its own, or resample the prices",
                DataWarning,
            )


def find_trades(history: History, clock: Clock, window: int, maturity: float) -> Trades:
    """Each start after the first window, and the date nearest to its maturity, if one is within half a period."""
    elapsed, periods = clock.elapsed, maturity * clock.per_year
    if periods < 0.5:
        raise ValueError(
            f"the claim's maturity must span a step of the prices, which is {1 / clock.per_year:.3g} years, "
            f"got {maturity:g}"
        )
    if periods > elapsed[-1]:
        raise ValueError(f"the claim's maturity, {maturity:g} years, is longer than the history, {history.span}")
    starts = np.arange(window, len(elapsed) - 1)
    due = elapsed[starts] + periods
    after = np.clip(np.searchsorted(elapsed, due), starts + 1, len(elapsed) - 1)
    ends = np.where((after > starts + 1) & (due - elapsed[after - 1] < elapsed[after] - due), after - 1, after)
    near = abs(elapsed[ends] - due) <= 0.5 + 1e-9
    if not near.any():
        raise ValueError(
            f"a window of {window:,} returns and a maturity of {maturity:g} years ({periods:,.0f} steps) need "
            f"{window + round(periods) + 1:,} shared dates without gaps, got {len(elapsed):,} "
            f"{history.span}: use more dates, or a shorter " + Argument("window")
        )
    if lost := np.count_nonzero(~near & (due < elapsed[-1])):
        warn(f"left out {lost:,} start dates, whose claims would end in a gap in the prices", DataWarning)
    return Trades(starts[near], ends[near])


def trailing_fits(history: History, clock: Clock, starts: Places, window: int, every: int) -> Fit:
    """For each start, the fit to the ``window`` steps that end on it."""
    prices = sliding_window_view(history.prices, window + 1, axis=-1).swapaxes(0, 1)
    elapsed = sliding_window_view(clock.elapsed, window + 1)
    parts = []
    for low, high in spans(len(starts), max(_CHUNK // prices[0].size, 1)):
        opens = starts[low:high] - window
        returns, periods = sampled(prices[opens], elapsed[opens], every)
        parts.append(fit(returns, periods / clock.per_year))
    found = Fit(*map(np.concatenate, zip(*parts, strict=True)))
    for refuse in (refuse_still, refuse_repeats):
        refuse(found, history.names, history.dates[starts - window], history.dates[starts])
    return found
