"""Hedging in dated futures: each date of a claim in its own contract, or else in the deepest that may be held."""

from __future__ import annotations

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines import policy_for
from lambertprice._engines.base import PolicyMethod
from lambertprice._engines.neutral.forwards import shares_by_contract, units_of
from lambertprice._engines.policy import Followed, Paths, Policy
from lambertprice._model.hedge import merton_term
from lambertprice._model.position import Position
from lambertprice._trading.hedger import Hedger, Targets, offset
from lambertprice._trading.strategy import Strategy


class FuturesHedger(Hedger):
    """Its assets are the columns of `FuturesPaths`, and its position has an element for each path."""

    def __init__(self, held: Position, strategy: Strategy, times: Array, strip_units: Array) -> None:
        """``strip_units`` is what ``"one_for_one"`` holds of the futures for each unit of the asset."""
        if strategy.name == "one_for_one":  # a desk with no model forecasts nothing, and discounts nothing
            still = {"hedge_drift": 0.0, "rate": 0.0, "reversion": 0.0, "gap": 0.0}
            held = held._replace(market=held.market.replace(drift=held.market._values.dividend_yield, **still))
        self.strip_units = strip_units
        super().__init__(held, strategy, times)

    def _policy(self, held: Position, method: PolicyMethod) -> Policy:
        return policy_for(held, np.broadcast_to(self.times.T, (*held.shape, len(self.times))), method, in_futures=True)

    def _hedge(self, followed: Followed, paths: Paths, dates: slice) -> Array:
        exposure, by_gap = followed.exposure.T, None if followed.gap_exposure is None else followed.gap_exposure.T
        if self.strategy.name == "one_for_one":  # the exposure is of units at the price spot·F/N
            cash = exposure * (paths.hedge_prices[:, dates, 0] / paths.spots[:, dates]).T * -self.strip_units
        else:
            cash = offset(self.loadings(dates)[..., 0], exposure, by_gap)
        return np.moveaxis(cash, 0, -1)

    def targets(self, paths: Paths, dates: slice, auto: bool) -> Targets:
        futures = paths.futures
        assert futures is not None
        if self.strategy.name == "one_for_one":
            paths = paths._replace(futures=futures._replace(furthest=futures.deepest))
        targets, columns = super().targets(paths, dates, auto), futures.forwards.shape[2]
        if not (auto or self.strategy.function):
            return targets
        units = self._policy(units_of(self.held), "mean_variance").follow(paths, dates).exposure.swapaxes(0, 1)
        shares = shares_by_contract(
            np.where(units.any(axis=-1, keepdims=True), units, _in_front(paths, dates, columns))
        )
        return targets._replace(half_widths=targets.half_widths * shares, shares=shares)

    def _speculation(self, paths: Paths, dates: slice, assets: int) -> Array:
        return np.asarray(merton_term(self.held, self.times[dates]) * _in_front(paths, dates, assets))


def _in_front(paths: Paths, dates: slice, columns: int) -> Array:
    """(dates, paths, columns): 1 in the front's column."""
    assert paths.futures is not None
    return np.asarray(paths.futures.fronts.T[dates, :, None] % columns == np.arange(columns), dtype=np.float64)
