"""The policy at zero risk aversion. csrc/neutral/follow.h has the formulas."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._core.neutral import PathKernels
from lambertprice._engines.neutral.terms import ClaimLayout, ClaimTerms, MarketTerms, gap_variance, level_variance
from lambertprice._engines.policy import Followed, Integers, Paths, Policy, SpotPolicy, settlement
from lambertprice._model.coefficients import Coefficients, last_axis
from lambertprice._model.forecast import Forecast
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position

Hedging: TypeAlias = Literal["min_variance", "one_for_one", "none"]

MOST_AVERAGED_VARIANCE = 0.5
"""Of ln(spot), between an option's first fixing and its last. Up to this, exposures are within 1e-3 of the notional."""
MOST_OPTIONS = 64
"""On different dates, in a claim whose variance is predicted. The work grows as their cube."""


class NeutralPolicy(Policy):
    """For any claim whose payments depend on prices alone, in any market without jumps. `Custom` legs are left out.

    With ``in_futures``, it follows paths that have ``futures``.
    """

    def __init__(self, held: Position, times: Array, in_futures: bool = False) -> None:
        times = np.atleast_2d(times)
        self.claim, self.market = held.claim, held.market
        self.times = times[:1] if times.strides[0] == 0 else times
        self.layout = ClaimLayout.of(held.claim)
        with np.errstate(all="ignore"):
            self.claim_terms = self.layout.terms(held.market, self.times)
            self.market_terms = MarketTerms.of(held.market, in_futures)
        has = held.market._has
        self.scales_with_spot = held.claim._linear and has.reversion and not (has.drift_sd or in_futures)
        self.effort = 0.2 + 0.02 * self.layout.fixing_times.shape[1] + 0.2 * len(self.layout.kinds)

    def _states(self, paths: Paths) -> tuple[Any, Any, Any]:
        """The kernels' hedge prices, states and drift variances."""
        if self.market._has.reversion:
            return paths.hedge_prices, paths.gap_offsets(self.market, self.times), 0.0
        if not self.market._has.drift_sd:
            return 1.0, 0.0, 0.0
        life, logs = Forecast.of(self.market, self.claim._maturity), np.log(paths.spots)
        estimates = life.drift_estimates(self.times, logs, np.log(paths.hedge_prices[..., 0]), paths.nudge)
        return 1.0, estimates, life.drift_variance(self.times)

    @np.errstate(all="ignore")
    def _kernels(self, paths: Paths, terms: ClaimTerms) -> PathKernels:
        along = self.times, paths.spots, *self._states(paths)
        return PathKernels(terms, self.market_terms, *along, math.exp(paths.nudge[0]), paths.futures)

    @np.errstate(all="ignore")
    def _figures(
        self, paths: Paths, first: int, count: int, marks: bool, before_events: bool
    ) -> tuple[Array, Any, Any]:
        """As `PathKernels.follow` gives them."""
        terms = ClaimLayout.of(self.claim, True).terms(self.market, self.times) if marks else self.claim_terms
        has = self.market._has
        if len(terms.options) or has.reversion or has.drift_sd or paths.futures is not None:
            return self._kernels(paths, terms).follow(first, count, has.reversion, marks, before_events)
        # Stock is worth the spot times a factor that needs no vol, so most backtests have one for all their starts.
        market = self.market_terms.without_noise(self.market)
        ones = np.ones((max(map(len, (market.pieces, self.times, terms.fixed_on, terms.weights))), 1))
        ones = np.broadcast_to(ones, (len(ones), self.times.shape[1]))
        kernels = PathKernels(terms, market, self.times, ones, 1.0, 0.0, 0.0, math.exp(paths.nudge[0]), None)
        values = kernels.follow(first, count, False, False, before_events)[0]
        values = np.multiply(values, paths.spots.T[first : first + count], order="C")
        return values, None, values[0].copy() if marks else None

    def _doubtful(self, paths: int) -> int:
        """How many paths have an option on too widely spread an average."""
        firsts, ends = self.layout.options[np.diff(self.layout.options[:, :2])[:, 0] > 1, :2].T
        if not firsts.size:
            return 0
        times = self.layout.fixing_times.T
        spread = TimeGrid(self.market, times[firsts], times[ends - 1]).variance > MOST_AVERAGED_VARIANCE
        return int(np.count_nonzero(np.broadcast_to(spread.any(axis=0), paths)))

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        first, stop, _ = dates.indices(paths.spots.shape[1])
        exposure, by_gap, values = self._figures(paths, first, stop - first, marks, False)
        pick = np.s_[0] if paths.futures is None else np.s_[:]
        return Followed(
            exposure[pick].T,
            None if by_gap is None else by_gap[pick].T,
            None if values is None else values.T,
            doubtful=self._doubtful(len(paths.spots)),
        )

    def opening(self, paths: Paths) -> tuple[Array, Array]:
        """The price at time 0, of all that is paid; and its exposure, with a last axis for the columns of futures."""
        exposure, _, values = self._figures(paths, 0, 1, True, True)
        return values[0], exposure[:, 0].T

    def variance(self, paths: Paths, hedging: Hedging) -> Array:
        """Of the P&L, in money at time 0, as it is expected on each path's first date. NaN where none is built.

        The market has constant coefficients and a known drift.
        """
        market, level = self.market, level_variance(self.market)
        unlike_the_model = hedging == "one_for_one" and (market._has.reversion or paths.futures is not None)
        if unlike_the_model or len(self.layout.options) > MOST_OPTIONS:
            return np.full(len(paths.spots), np.nan)

        def noise_left(now: Coefficients) -> Sequence[Any]:
            """Its variance a year, as a + 2be + ce² for a forecast that keeps the share e of today's gap."""
            if hedging == "min_variance":
                return level, -level, now.vol**2 * now.unhedged_share + level
            if hedging == "one_for_one":
                return level, level, gap_variance(now)
            if not market._has.reversion:
                return level, level, now.vol**2
            with_hedge = now.hedge_vol * (now.corr * now.vol - now.hedge_vol)
            return now.hedge_vol**2 + level, with_hedge - level, gap_variance(now) + level

        left = np.stack(np.broadcast_arrays(*TimeGrid.after(market, 0.0).means(noise_left)), axis=-1)
        variance = self._kernels(paths, self.claim_terms).variance(left.reshape(-1, 1, 3))
        return np.maximum(variance, 0)


class NeutralSpotPolicy(NeutralPolicy, SpotPolicy):
    """Without a gap, an estimate of the drift or an option on an average, the spot is the only state."""

    def exposure(self, dates: Integers, spots: Array) -> Array:
        # Each date's spots become the first few paths on that date.
        numbers = np.broadcast_to(dates, spots.shape).ravel()
        order, counts = np.argsort(numbers, kind="stable"), np.bincount(numbers, minlength=1)
        places = np.empty_like(numbers)
        places[order] = np.arange(len(numbers)) - np.repeat(np.cumsum(counts) - counts, counts)
        table = np.ones((counts.max(), self.times.shape[1]))
        table[places, numbers] = spots.ravel()
        first = int(numbers.min(initial=len(counts) - 1))
        exposure = self.follow(Paths(table, table[..., None]), slice(first, len(counts))).exposure
        return exposure[places, numbers - first].reshape(spots.shape)

    def smoothness(self) -> Array:
        times = self.times[0]
        strikes = np.append(np.sort(self.layout.fixing_times[0, self.layout.options[:, 0]]), np.inf)
        following = strikes[np.searchsorted(settlement(times, strikes[:-1]), np.arange(len(times) - 1), side="right")]
        variance = TimeGrid(self.market, times[:-1], np.minimum(following, times[-1])).variance
        return np.where(following < np.inf, np.sqrt(np.maximum(variance, 1e-300)), np.inf)


class UntilPaid(Policy):
    """The policy of a part of a sum, which may be paid before the last date."""

    def __init__(self, policy: Policy, times: Array, date: Raw) -> None:
        self.policy, self.effort = policy, policy.effort
        self.paid_on = settlement(np.atleast_2d(times), last_axis(date))

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        followed = self.policy.follow_nudged(paths, dates, marks)
        pending = np.arange(dates.start, dates.stop) < self.paid_on
        figures: list[Any] = [None if each is None else np.where(pending, each, 0) for each in followed[:3]]
        return Followed(*figures)._replace(doubtful=followed.doubtful)


class SumPolicy(Policy):
    """At zero risk aversion, exposures and marks add."""

    def __init__(self, parts: Sequence[Policy]) -> None:
        self.parts, self.effort = parts, sum(part.effort for part in parts)

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        each = [part.follow(paths, dates, marks) for part in self.parts]
        totals: list[Any] = [None if each[0][at] is None else sum(one[at] for one in each) for at in range(3)]
        return Followed(*totals)._replace(doubtful=max(one.doubtful for one in each))
