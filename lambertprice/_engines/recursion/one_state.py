"""The policy of one position that pays on one date. Its exposure depends on the date and on z alone."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._core.signals import scaled_by_gap
from lambertprice._engines.policy import Integers, OneStatePolicy, Paths
from lambertprice._engines.recursion.following import ForecastPolicy


class OneDateForecastPolicy(ForecastPolicy, OneStatePolicy):
    """The logarithm of the equivalent spot is z, less what z is at a spot of 1 with no gap and no learnt drift."""

    noise = 1e-7  # tables then keep within 1e-6 of the policy, whose own steps leave up to 5e-4

    @cached_property
    def _trend(self) -> Array:
        return np.asarray(self.solved.forecast.log_spot(self.solved.times[0], 0.0))

    @cached_property
    def gap_shares(self) -> Array | None:  # type: ignore[override]
        return self.solved.forecast.by_gap(self.solved.times[0]) if self.held.market._has.reversion else None

    def equivalent_spots(self, paths: Paths, dates: slice) -> Array:
        forecast, market = self.solved.forecast, self.held.market
        if self.gap_shares is None:
            log_spots, _, estimates = (state[:, dates] for state in self._states(paths, forecast))
            return np.asarray(np.exp(log_spots + forecast.memory(self.solved.times[:, dates]) * estimates).T)
        offsets = paths.gap_offsets(market, self.times, dates).T
        shares = self.gap_shares[dates]
        shifts = np.multiply(offsets, shares[:, None], order="C")
        shifts += paths.nudge[0]
        return scaled_by_gap(paths.spots.T[dates], paths.hedge_prices[:, dates, 0].T, shares, shifts)

    def _variances_left(self) -> Array:
        return np.asarray(self.solved.dates[0, 0, 0, :-1])

    def log_spots(self) -> tuple[Array, Array]:
        left = self._variances_left()
        return self.solved.centre[0] - self._trend[:-1], np.sqrt(np.maximum(left[0] - left, 0))

    def exposure_and_doubt(self, dates: Integers, spots: Array) -> tuple[Array, Any]:
        forecast, order = self.solved.forecast, np.lexsort((spots, dates))
        exposure, doubtful = np.empty(len(spots)), np.empty(len(spots), dtype=bool)
        with np.errstate(all="ignore"):
            z = self._trend[dates[order]] + np.log(spots[order])
            (_, exposure[order]), doubtful[order] = self.solved.read(dates[order], z[None])
        return exposure * np.exp(-forecast.ahead(forecast.rate, self.solved.times[0]))[dates], doubtful

    def smoothness(self) -> Array:
        deviation = np.sqrt(np.maximum(self._variances_left(), 1e-300))
        if self.held.claim._linear:
            return np.full_like(deviation, np.inf)
        return np.asarray(deviation if self.solved.exact else 0 * deviation)
