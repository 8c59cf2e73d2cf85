"""The returns that one calibration rests on."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._io.sheet import shown
from lambertprice.history._clock import Clock, clock_of
from lambertprice.history._diagnostics import warn_of_early_end, warn_of_fit, warn_of_prices, warn_of_spot
from lambertprice.history._fitting import Fit, Sampled, fronts_of, successive
from lambertprice.history._forwards import FuturesCurve
from lambertprice.history._joining import (
    Day,
    Hedges,
    History,
    Prices,
    coverage,
    join,
    read_span,
    refuse_bad_prices,
    span_words,
)
from lambertprice.history._moments import effective_count, weights_of
from lambertprice.history._settings import Settings


class Sample(NamedTuple):
    """A history that has been checked, and its returns."""

    history: History
    clock: Clock
    sampled: Sampled
    weights: Array
    last: np.datetime64 | None
    """The last date that was asked for."""

    def curve(self, row: int) -> FuturesCurve | None:
        """That of an instrument which is a `Futures`, on the spot's date."""
        history = self.history
        if (chain := history.instruments[row].chain) is None:
            return None
        today, price = history.instruments[0].latest(self.last)
        move = price / history.prices[0, -1] if 0 < price < np.inf else 1.0
        return FuturesCurve.of(chain, history.dates[-1], move).on(today)

    def spot(self) -> float:
        """The asset's own last price, wherever its hedges end."""
        asset = self.history.instruments[0]
        day, price = asset.latest(self.last)
        if not 0 < price < np.inf:
            raise ValueError(
                f"{shown(asset.name)} is {price:g} on {day}, its last date, and the spot must be positive: drop that "
                "row, or choose another " + Argument("end")
            )
        return price

    def warn(self, settings: Settings, basket: Fit | None, *, has_spot: bool) -> None:
        """``basket`` is the fit of all the hedges together, if one is used."""
        warn_of_prices(self.history, self.clock, settings.every)
        cure = coverage(self.history) if settings.halflife is None else "choose a longer " + Argument("halflife")
        warn_of_fit(self.history, basket, round(effective_count(self.weights)), cure)
        if not has_spot or settings.reverting or self.history.has_contracts:
            warn_of_early_end(self.history, self.clock, self.last, settings.reverting)
        if not has_spot:
            warn_of_spot(self.history, self.clock, self.last)


def _misdated(history: History) -> str:
    """Advice for series that span the same time and yet share no date, as weekly and monthly ones often do."""
    own = [each.dates for each in history.instruments]
    opens, closes = max(dates[0] for dates in own), min(dates[-1] for dates in own)
    overlap = all(np.count_nonzero((opens <= dates) & (dates <= closes)) > 3 for dates in own)
    if not overlap or len(functools.reduce(np.intersect1d, own)) > 3:
        return ""
    return ". They overlap but are dated differently: date each week or month by the day of its close in all of them"


def take_sample(
    asset: Prices,
    hedges: Hedges | None,
    start: Day | None,
    end: Day | None,
    settings: Settings,
    role: str = "hedge",
    together: bool = True,
) -> Sample:
    """``role`` and ``together`` are as for `join`. Only a ``"hedge"`` must have enough returns for its basket."""
    first, last = read_span(start, end)
    history, every = join(asset, hedges, first, last, role, together), settings.every
    needed = max(len(history.instruments) + 1 if role == "hedge" else 0, 3) * every + 1
    if len(history.dates) < needed:
        raise ValueError(
            f"at least {needed:,} dates with a price in every series are needed, got {len(history.dates):,}"
            f"{span_words(first, last)}: {coverage(history)}{_misdated(history)}"
        )
    refuse_bad_prices(history)
    clock = clock_of(history)
    sampled = successive(history.prices, fronts_of(history), clock, every)
    return Sample(history, clock, sampled, weights_of(len(sampled.basis), settings.halflife, every), last)
