"""A market from price histories."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from lambertprice._base.numbers import Array, Numbers, Values
from lambertprice.history._clock import Clock, read_clock
from lambertprice.history._diagnostics import warn_of_fit, warn_of_prices, warn_of_spot
from lambertprice.history._fitting import (
    DriftModel,
    Fit,
    check_settings,
    fit,
    market_of,
    refuse_repeats,
    refuse_still,
    sampled,
    shocks,
)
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
    stamps,
)
from lambertprice.market import AnyMarket

__all__ = ["Calibration", "calibrate"]


@dataclass(frozen=True, eq=False)
class Calibration:
    """A market, and the data that it rests on."""

    market: AnyMarket
    standard_errors: dict[str, Values]
    """By the name of each field of the market that was estimated, in that field's shape."""
    observations: int
    """The number of returns."""
    dropped: int
    """The number of dates between ``start`` and ``as_of`` that only some of the series have."""
    as_of: pd.Timestamp
    """The last shared date."""
    start: pd.Timestamp
    """The first."""
    periods_per_year: float
    """The number of returns in a year, as inferred from the dates and ``every``."""
    hedges: tuple[str, ...]
    """The hedges' names, in the order of a basket's last axis."""


class Sample(NamedTuple):
    """A history that has been checked and fitted."""

    history: History
    clock: Clock
    returns: Array
    years: Array
    fit: Fit
    last: np.datetime64 | None
    """The last date that was asked for."""

    def warn(self, every: int, has_spot: bool, basket: bool = True) -> None:
        warn_of_prices(self.history, self.clock, every)
        warn_of_fit(self.history, self.fit, self.returns.shape[-1], coverage(self.history), basket)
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
    asset: Prices, hedges: Hedges | None, start: Day | None, end: Day | None, every: int, *, role: str, together: bool
) -> Sample:
    """``role`` names the argument that held ``hedges``; ``together`` says that they must make a basket."""
    first, last = read_span(start, end)
    history = join(asset, hedges, first, last, role)
    dates = history.dates
    needed = max(len(history.instruments) + 1 if together else 0, 3) * every + 1
    if len(dates) < needed:
        raise ValueError(
            f"at least {needed:,} dates with a price in every series are needed, got {len(dates):,}"
            f"{span_words(first, last)}: {coverage(history)}{_misdated(history)}"
        )
    refuse_bad_prices(history)
    clock = read_clock(dates)
    returns, periods = sampled(history.prices, clock.elapsed, every)
    years = periods / clock.per_year
    found = fit(returns, years)
    refuse_still(found, history.names, dates[:1], dates[-1:])
    if together:
        refuse_repeats(found, history.names, dates[:1], dates[-1:])
    return Sample(history, clock, returns, years, found, last)


def _standard_errors(sample: Sample, historical: bool) -> dict[str, Values]:
    """From each return's influence on an estimate, which allows for fat tails.

    A small sample has thin tails by chance, so no error is put below the one that normal returns would give.
    """
    found, count = sample.fit, sample.returns.shape[-1]
    z = shocks(sample.returns, sample.years)[1] / found.vol[:, None]

    def error(influence: Array, if_normal: Values) -> Values:
        return np.maximum(influence.std(axis=-1, ddof=1), if_normal) / math.sqrt(count - 1)

    def corr_error(row: int) -> Values:
        corr = found.corr[row, 1:]
        return error(z[row] * z[1:] - corr[:, None] * (z[row] ** 2 + z[1:] ** 2) / 2, 1 - corr**2)

    vol = found.vol * error(z**2 / 2, math.sqrt(0.5))
    drift = found.vol * np.hypot(1 / math.sqrt(sample.years.sum()), vol)
    errors: dict[str, Values] = {"vol": float(vol[0])} | ({"drift": float(drift[0])} if historical else {})
    by_hedge = {"hedge_vol": vol[1:], "corr": corr_error(0)} | ({"hedge_drift": drift[1:]} if historical else {})
    if len(z) == 2:
        errors |= {name: float(values[0]) for name, values in by_hedge.items()}
    elif len(z) > 2:
        errors |= by_hedge | {"hedge_corr": np.array([corr_error(row) for row in range(1, len(z))])}
    return errors


def calibrate(
    asset: Prices,
    hedge: Hedges | None,
    *,
    rate: Numbers = 0.0,
    drift_model: DriftModel = "neutral",
    carry: Numbers = 0.0,
    spot: Numbers | None = None,
    start: Day | None = None,
    end: Day | None = None,
    every: int = 1,
    futures: bool = False,
) -> Calibration:
    """Estimate a market from the closing prices of the asset and of what can hedge it.

    The series are joined on their dates, and only then are log returns taken. Vols and correlations are the sample's,
    scaled to a year by the frequency of the dates; a return across a gap is weighted by its length. The standard
    errors allow for fat tails, but not for vols that change with time.

    Parameters
    ----------
    asset : Series or one-column DataFrame
        Prices by date, as from `read_prices`.
    hedge : Series, DataFrame, list or dict of them, or None
        Several series give a `BasketMarket`. None gives the market of a holder who may not hedge.
    rate : float
        Continuously compounded.
    drift_model : {"neutral", "historical"}
        ``"neutral"`` takes no view: ``hedge_drift = rate`` and ``drift = rate - carry``. ``"historical"`` takes the
        mean log return plus half the variance, which a year of prices leaves uncertain by a whole vol.
    carry : float
        A yearly yield that the claim does not get, such as a commodity's convenience yield. For ``"neutral"`` only.
    spot : float, optional
        By default, the asset's price on the last shared date.
    start, end : date or str, optional
        The dates to use, both included. ``"2021"`` and ``"2021-03"`` stand for the whole year or month.
    every : int
        Use every so-manyth shared date, counted back from the last. For markets that close at different hours.
    futures : bool
        The hedges are futures, roll-adjusted by ratio, so ``rate`` is added to their historical drifts.

    Returns
    -------
    Calibration
        The market, the standard errors of its estimates, and the dates that it rests on.

    Raises
    ------
    ValueError
        For a price at or below zero, too few shared dates, a series that never moves, or a hedge that repeats others.

    Warns
    -----
    DataWarning
        Of a jump like a missed split, stale prices, gaps, shifted dates, a short overlap, and an old or adjusted spot.

    Examples
    --------
    >>> from lambertprice import examples, read_prices
    >>> found = calibrate(read_prices(examples.path("share")), read_prices(examples.path("index")), rate=0.03)
    >>> round(found.market.corr, 2), round(found.standard_errors["corr"], 2), found.periods_per_year
    (0.73, 0.02, 252.0)
    """
    settings = check_settings(rate=rate, drift_model=drift_model, carry=carry, every=every, futures=futures)
    sample = take_sample(asset, hedge, start, end, settings.every, role="hedge", together=True)
    history = sample.history
    market = market_of(sample.fit, history.prices[0, -1] if spot is None else spot, settings)
    sample.warn(settings.every, spot is not None)
    first, last = stamps(history.dates[[0, -1]])
    return Calibration(
        market=market,
        standard_errors=_standard_errors(sample, settings.historical),
        observations=sample.returns.shape[-1],
        dropped=history.dropped(),
        as_of=last,
        start=first,
        periods_per_year=sample.clock.per_year / settings.every,
        hedges=tuple(history.names[1:]),
    )
