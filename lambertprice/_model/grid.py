"""The market over time: periods, each with its drift, its rate, and its variance that can and cannot be hedged.

Engines, samplers and simulated worlds all read the market from here. Where the spot is not the only state, as under a
reverting basis, `forecast` builds the one that is.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._model.coefficients import Flat, Terms, averages, multiple_correlation
from lambertprice.claims import SAME_DATE
from lambertprice.market import AnyMarket, Curve


class TimeGrid:
    """Periods from ``starts`` to ``ends``. Those broadcast with the market, so periods are counted on a first axis.

    A period that spans the knots of curves has their means. One of no length has the coefficients just after it.
    Drifts are the price's, under the minimal martingale measure, and without the pull of ``reversion``.
    """

    def __init__(self, market: AnyMarket, starts: Raw, ends: Raw) -> None:
        self.market = market
        self.starts: Any = starts
        self.ends: Any = ends

    @classmethod
    def through(cls, market: AnyMarket, start: Raw, dates: Array) -> TimeGrid:
        """A period ends on each of ``dates``, which rise along their first axis."""
        starts = np.empty_like(dates)
        starts[0], starts[1:] = start, dates[:-1]
        return cls(market, starts, dates)

    @classmethod
    def after(cls, market: AnyMarket, times: Raw) -> TimeGrid:
        """The instants just after some times."""
        return cls(market, times, times)

    @classmethod
    def before(cls, market: AnyMarket, times: Raw) -> TimeGrid:
        """The instants just before them."""
        return cls.after(market, times * (1 - 2 * SAME_DATE))

    def means_by_asset(self, terms: Terms) -> list[Array]:
        """Each period's mean of anything that `Coefficients` gives, with a last axis for the traded assets."""
        return averages(self.market, self.starts, self.ends, terms)

    def means(self, terms: Terms) -> list[Array]:
        """The same for terms that no asset has to itself, without that axis."""
        return [mean[..., 0] for mean in self.means_by_asset(terms)]

    @cached_property
    def lengths(self) -> Any:
        return self.ends - self.starts

    @cached_property
    def yearly(self) -> list[Array]:
        """The drift, the variance and the rate, by the year."""
        return self.means(lambda now: (now.adjusted_drift, now.vol**2, now.rate))

    @property
    def growth(self) -> Any:
        """The change in the logarithm of the forward."""
        return self.yearly[0] * self.lengths

    @property
    def log_mean(self) -> Any:
        """The mean change in ln(spot), without jumps."""
        return (self.yearly[0] - self.yearly[1] / 2) * self.lengths

    @property
    def variance(self) -> Any:
        """Of the change in ln(spot), without jumps."""
        return self.yearly[1] * self.lengths

    @property
    def interest(self) -> Any:
        """The logarithm of what money grows to."""
        (rate,) = self.yearly[2:] if self.market._knots else self.means(lambda now: (now.rate,))
        return rate * self.lengths

    @property
    def log_factor(self) -> Any:
        """The part of ``growth`` that is the ``forward_slope``'s."""
        return self.means(lambda now: (now.forward_slope,))[0] * self.lengths

    @cached_property
    def unhedged_share(self) -> Any:
        """The share of ``variance`` that no hedge removes, for periods within which the correlation is constant."""
        middles = (self.starts + self.ends) / 2 if self.market._has.corr_curve else 0.0
        return TimeGrid.after(self.market, middles).means(lambda now: (now.unhedged_share,))[0]


def flatten(market: AnyMarket, maturity: Raw, time: Raw = 0.0) -> Flat:
    """The flat market in which a claim of one date has the same price at ``time``: a grid of one period."""
    left = maturity if isinstance(time, float) and not time else maturity - time
    if market._columns:
        return Flat._make((*market._columns, left))
    assert market._lognormal, "no flat market has the prices of a changing correlation, an unknown drift or reversion"
    (drift, variance, mean_rate), values = TimeGrid(market, time, maturity).yearly, market._values
    vol = np.sqrt(variance, out=variance) if isinstance(values.vol, Curve) else values.vol
    rate = mean_rate if isinstance(values.rate, Curve) else values.rate
    return Flat._make((values.spot, drift, vol, rate, 1.0, multiple_correlation(market), rate, left))
