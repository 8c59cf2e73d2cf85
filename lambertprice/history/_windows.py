"""A backtest's dates: where each claim starts and ends, and what is known there."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, scalar
from lambertprice._base.warnings import DataWarning, warn
from lambertprice.claims import Claim
from lambertprice.history._clock import YEAR, Clock, clock_of
from lambertprice.history._joining import Dates, History, coverage, refuse_bad_prices, span_words
from lambertprice.history._moments import Places
from lambertprice.history._settings import one_claim

Claims: TypeAlias = "Claim | Callable[[Array], Claim]"
"""One claim for every start date, or a function of their spots."""

_ROUNDING = 0.05  # of the maturity: what may be lost in rounding it to steps
_UNEVEN = 0.2  # of a stretch of dates: by how much the calendar may differ from the count of steps


class Timetable(NamedTuple):
    """The history begins where the first start's window opens."""

    history: History
    clock: Clock
    window: int
    maturity: float
    starts: Places
    ends: Places
    left_out: int
    """How many claims would end in a gap in the prices."""

    @property
    def start_dates(self) -> Dates:
        return self.history.dates[self.starts]

    @property
    def end_dates(self) -> Dates:
        return self.history.dates[self.ends]

    def only(self, start_dates: Dates) -> Timetable:
        kept = np.isin(self.start_dates, start_dates)
        return self._replace(starts=self.starts[kept], ends=self.ends[kept])

    def warn(self) -> None:
        """Where a count of steps is a poor measure of time."""
        if self.left_out:
            warn(f"left out {self.left_out:,} start dates, whose claims would end in a gap in the prices", DataWarning)
        clock, opens = self.clock, self.starts - self.window
        elapsed, periods = clock.elapsed, self.maturity * clock.per_year
        held = float(np.median(elapsed[self.ends] - elapsed[self.starts]))
        if abs(held - periods) > _ROUNDING * periods:
            warn(
                f"the maturity is {periods:.3g} steps of the prices, but each claim is held for {held:.3g}: choose a "
                "maturity that is a whole number of steps, or use more frequent prices",
                DataWarning,
            )
        days = (self.end_dates - self.history.dates[opens]).astype(np.float64)
        counted = (elapsed[self.ends] - elapsed[opens]) * YEAR / clock.per_year
        if (uneven := abs(days - counted) > _UNEVEN * days + clock.longest).any():
            first, last = self.start_dates[uneven][[0, -1]]
            warn(
                f"the dates are not evenly dense: around {uneven.sum():,} start dates from {first} to {last} they are "
                f"far from {clock.per_year:.0f} a year, which distorts vols and maturities. Backtest each stretch on "
                "its own, or resample the prices",
                DataWarning,
            )


def claim_at(claim: Claims, spots: Array) -> Claim:
    """The claim for start dates with these spots."""
    if not callable(claim):
        return one_claim(claim, "; for strikes that follow the spot, pass a function of the start dates' spots")
    if not isinstance(claims := claim(spots.copy()), Claim):
        message = f", as a function of the spots, must return a claim, got {type(claims).__name__}"
        raise TypeError(Argument("claim") + message)
    if claims._shape not in ((), spots.shape):
        message = f" must return one claim, or one for each of {len(spots):,} spots, got shape {claims._shape}"
        raise ValueError(Argument("claim") + message)
    return claims


def _in_use(history: History, first: np.datetime64 | None, last: np.datetime64 | None, window: int) -> History:
    """The dates from the opening of the first window on."""
    opens = 0 if first is None else max(int(np.searchsorted(history.dates, first)) - window, 0)
    if len(history.dates) < opens + window + 2:
        raise ValueError(
            f"there is no date{span_words(first, last)} to trade on after a window of {window:,} returns, among "
            f"{len(history.dates):,} shared dates: {coverage(history)}. Use more dates, or a shorter "
            + Argument("window")
        )
    history = history.part(slice(opens, None))
    refuse_bad_prices(history, window)
    return history


def timetable(
    claim: Claims, joined: History, first: np.datetime64 | None, last: np.datetime64 | None, window: int, every: int
) -> Timetable:
    """Each start from ``first`` on that has a window before it, and a date near its maturity to end on."""
    history = _in_use(joined, first, last, window)
    if window < (needed := max(len(history.instruments) + 1, 3) * every):
        message = Argument("window") + f" must be at least {needed} for these hedges and " + Argument("every", every)
        raise ValueError(message + f", got {window}")
    clock = clock_of(history)
    maturity = scalar("the claim's maturity", claim_at(claim, history.prices[0, window:])._maturity)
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
    inside = due < elapsed[-1]
    near = abs(elapsed[ends] - due) <= np.where(inside, clock.slack, 0.5) + 1e-9
    if not near.any():
        raise ValueError(
            f"a window of {window:,} returns and a maturity of {maturity:g} years ({periods:,.0f} steps) need "
            f"{window + round(periods) + 1:,} shared dates without gaps, got {len(elapsed):,} "
            f"{history.span}: use more dates, or a shorter " + Argument("window")
        )
    return Timetable(history, clock, window, maturity, starts[near], ends[near], int(np.count_nonzero(~near & inside)))
