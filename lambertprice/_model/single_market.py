"""One market with curves or a basket, as plain floats for each stretch of time.

`TimeGrid` serves arrays of markets, and its cost for one market is all in calls to NumPy. This does the
same arithmetic in the same order, on numbers that are worked out once for the market.
"""

from __future__ import annotations

import bisect
import math
from typing import Any

from lambertprice._model.coefficients import ON_A_KNOT, multiple_correlation, on_stretch
from lambertprice.market import AnyMarket, Curve


class SingleMarket:
    """For a market of one element, with a constant correlation, a known drift and no reversion."""

    def __init__(self, market: AnyMarket) -> None:
        self.knots = market._knots
        self.edges = [-math.inf, *self.knots, math.inf]
        stretches = [on_stretch(market, end) for end in self.edges[1:]]
        self.terms = [(now.adjusted_drift.item(), (now.vol**2).item(), now.rate.item()) for now in stretches]
        by_asset: Any = (lambda values: values) if market._has.basket else (lambda values: values.item())
        self.loadings = [by_asset(-now.hedge_ratio) for now in stretches]
        self.merton_holdings = [by_asset(now.merton_holding) for now in stretches]
        self.spot: Any = market._values.spot
        self.corr = float(multiple_correlation(market))
        self.vol, self.rate = (
            None if isinstance(field := getattr(market._values, name), Curve) else field for name in ("vol", "rate")
        )
        self.complete = all(math.isfinite(number) for terms in self.terms for number in terms)

    def stretch(self, time: float) -> int:
        """The number of the stretch that holds just after ``time``."""
        return bisect.bisect_right(self.knots, time * (1 + ON_A_KNOT))

    def means(self, start: float, end: float) -> tuple[float, float, float]:
        """The adjusted drift, the variance and the rate."""
        length = end - start
        if not (self.knots and length > 0):
            return self.terms[self.stretch(start)]
        drift = variance = rate = 0.0
        for at in range(bisect.bisect_right(self.knots, start), bisect.bisect_left(self.knots, end) + 1):
            weight = (min(end, self.edges[at + 1]) - max(start, self.edges[at])) / length
            own = self.terms[at]
            drift, variance, rate = drift + weight * own[0], variance + weight * own[1], rate + weight * own[2]
        return drift, variance, rate

    def columns(self, means: tuple[float, float, float]) -> tuple[Any, ...]:
        """The flat market that has those means: `flatten`, but for the maturity."""
        drift, variance, mean_rate = means
        vol, rate = math.sqrt(variance) if self.vol is None else self.vol, mean_rate if self.rate is None else self.rate
        return self.spot, drift, vol, rate, 1.0, self.corr, rate


def as_single(market: AnyMarket) -> SingleMarket | None:
    """None for a market that has none, or that has something to warn of. It is remembered with the market."""
    memo = market.__dict__
    if "_single" not in memo:
        ordinary = market._lognormal and not (market._shape or market._ill_conditioned)
        memo["_single"] = numbers if ordinary and (numbers := SingleMarket(market)).complete else None
    single: SingleMarket | None = memo["_single"]
    return single
