"""One position's simulation as a plan of plain numbers, and the task that runs a range of its paths anywhere."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._core import euler
from lambertprice._engines import engine_for
from lambertprice._engines.legs import kernel_legs
from lambertprice._engines.one_date import OneDateEngine
from lambertprice._model.coefficients import Flat, asset_count, averages, flatten, growth
from lambertprice._model.hedge import hedge_loading, merton_term
from lambertprice._model.position import Position
from lambertprice._trading.strategy import Strategy, apply_rule
from lambertprice._trading.tables import SERIES_NODES, SERIES_REACH, Tables, tabulate
from lambertprice.claims import Cash, Claim, Stock
from lambertprice.market import AnyMarket, BasketMarket
from lambertprice.normals import Key

_TABLE_REACH = 4.5  # deviations of ln(spot) on each side: one path in 150,000 lies beyond
_CELL_WIDTH = 0.4  # deviations of the final ln(spot), seen from the table's date
_WIDEST_CELL = 0.25
_MOST_CELLS = 8192
_SHARED_BYTES = 2**21  # of tables that a task leaves for later ones in the same process
_ARRAYS_OVERHEAD = 512  # bytes that even an empty entry takes, so that their number is bounded too
_RUN = 2**22  # path-steps of a plain stock between two checkpoints


class World(NamedTuple):
    """How prices move. Rows are the traded assets and then the spot, and so are the noises that they load on."""

    spot: float
    drifts: Array
    """(steps, rows): the mean return of a step, or with ``lognormal`` its mean log return."""
    deviations: Array
    """(steps, rows)"""
    mixing: Array
    """A lower-triangular root of the rows' correlations."""
    growth: Array
    """What money grows to by maturity, from each date."""
    lognormal: bool


class Outcome(NamedTuple):
    """A range of paths."""

    wealth: Array
    """Trading gains plus the payoff, at maturity."""
    turnover: Array
    floored: int
    kept: tuple[Array, Array, Array]
    """Spots, hedge prices and holdings, paths first."""


def _mixing(market: AnyMarket) -> Array:
    """Its last entry is zero in a complete market."""
    if not isinstance(market, BasketMarket):
        return np.array([[1, 0], [market.corr, np.sqrt(1 - market.corr * market.corr)]])
    assets = len(market.hedge_corr)
    factor = np.zeros((assets + 1, assets + 1))
    factor[:-1, :-1] = np.linalg.cholesky(market.hedge_corr)
    factor[-1, :-1] = np.linalg.solve(factor[:-1, :-1], np.broadcast_to(market.corr, assets))
    factor[-1, -1] = np.sqrt(max(1 - factor[-1] @ factor[-1], 0))
    return factor


def world_of(market: AnyMarket, times: Array, lognormal: bool) -> World:
    """A step has the mean and the variance that the coefficients give over it, so a curve's knots need no dates."""
    length = np.diff(times)[:, None]
    means = averages(
        market, times[:-1], times[1:], lambda now: (now.hedge_drift, now.drift, now.hedge_vol**2, now.vol**2)
    )
    drifts, variances = (np.hstack([mean * length for mean in pair]) for pair in (means[:2], means[2:]))
    money = growth(market, times, times[-1])
    drifts = drifts - variances / 2 if lognormal else drifts
    return World(market.spot, drifts, np.sqrt(variances), _mixing(market), money, lognormal)


def is_linear(claim: Claim) -> bool:
    return all(isinstance(leg, Stock | Cash) for leg in claim.legs)


def step_effort(assets: int) -> int:
    """The time of a path-step, in those of one asset. Each asset loads on the noises of all before it."""
    return assets + assets**2 // 25


def pricing_effort(held: Position) -> int:
    """The time of one price, in the same unit."""
    return 20 * engine_for(held).effort(held)


def _on(dates: Any, column: Any) -> Any:
    return column[dates] if np.ndim(column) else column


class Plan:
    """Everything about one position's paths but their numbers. It pickles, and holds nothing the size of the paths."""

    def __init__(
        self, held: Position, strategy: Strategy, world: World, times: Array, paths: int, cost: float, band: float
    ) -> None:
        self.claim: Claim = held.claim
        self.market, self.strategy, self.world, self.times = held.market, strategy, world, times
        self.cost, self.band = cost, band
        self.engine, self.legs = cast(OneDateEngine, engine_for(held)), kernel_legs(held.claim)
        dates, zeros = times[:-1], np.zeros((len(times) - 1, asset_count(held.market)))
        self.bases = zeros + merton_term(held, dates) if strategy.speculates else zeros
        self.loadings = zeros + (hedge_loading(self.market, dates) if strategy.follows_price else 1.0)
        if not times[-1]:  # nothing is traded in no time
            self.bases = self.loadings = zeros
        self.hedges = strategy.follows_price and bool(self.loadings.any())
        self.step_effort = step_effort(asset_count(self.market))
        self.pricing_effort = pricing_effort(held) if self.hedges else 0
        self.gamma = float(strategy.risk_aversion(held.risk_aversion))
        self.flat = flatten(self.market, times[-1], dates)
        self.cells, self.tries_series = np.zeros(len(dates), dtype=np.intp), np.zeros(len(dates), dtype=bool)
        self.tables: dict[tuple[int, int], Tables] = {}
        self.spare_bytes = _SHARED_BYTES
        if self.hedges:
            self._size_tables(paths)

    def _size_tables(self, paths: int) -> None:
        """Cover where the paths will be, on the dates where that takes fewer prices than the paths would."""
        variances = self.world.deviations[:, -1] ** 2
        drifts = self.world.drifts[:, -1] - (0 if self.world.lognormal else variances / 2)
        self.middle = np.log(self.world.spot) + np.cumsum(drifts) - drifts
        self.reach = _TABLE_REACH * np.sqrt(np.cumsum(variances) - variances)
        linear = is_linear(self.claim)
        deviation = self.flat.vol * np.sqrt(self.flat.maturity)
        self.width = np.clip(np.inf if linear else _CELL_WIDTH * deviation, 1e-12, _WIDEST_CELL) + 0 * self.reach
        cells = np.floor(2 * self.reach / self.width) + 1
        # D's signal jumps where its lowest minimum changes, at a place that no check at one point would find.
        usable = (self.strategy.exact or linear) & (abs(self.middle) + self.reach < 300)
        worthwhile = usable & (cells <= _MOST_CELLS) & (2 * (euler.CELL + 1) * cells < paths)
        self.cells = np.where(worthwhile, cells, 0).astype(np.intp)
        self.tries_series = usable & linear & (self.reach <= SERIES_REACH) & (paths > 2 * SERIES_NODES)

    def _signal(self, dates: Any, spots: Array) -> Array:
        flat = Flat._make([spots, *(_on(dates, column) for column in self.flat[1:])])
        rows = self.engine.rows(self.claim, flat, self.gamma, spots.shape, 2, self.strategy.exact).rows
        return np.asarray(spots * rows[1])

    def _tables(self, dates: slice) -> Tables:
        def signal(later: Any, spots: Array) -> Array:
            return self._signal(dates.start + later, spots)

        tables = self.tables.get((dates.start, dates.stop))
        if tables is None:
            layout: tuple[Any, ...] = self.middle, self.reach, self.tries_series, self.width, self.cells
            tables = tabulate(signal, *(values[dates] for values in layout))
            if (size := _ARRAYS_OVERHEAD + tables.headers.nbytes + tables.powers.nbytes) <= self.spare_bytes:
                self.spare_bytes -= size
                self.tables[dates.start, dates.stop] = tables
        return tables

    def _runs(self, paths: int) -> Iterator[slice]:
        """Runs of dates that take some milliseconds each, and whose tables stay small."""
        if self.strategy.rule is not None or (self.hedges and self.legs is None):
            yield from (slice(date, date + 1) for date in range(len(self.cells)))
            return
        priced = np.where(self.tries_series, SERIES_NODES, np.where(self.cells > 0, 2 * euler.CELL * self.cells, paths))
        work = np.cumsum(max(paths, euler.BLOCK) * self.step_effort + self.pricing_effort * priced) // _RUN
        edges = [0, *(np.flatnonzero(np.diff(work)) + 1).tolist(), len(work)]
        yield from map(slice, edges[:-1], edges[1:])

    def _source(self, dates: slice, paths: euler.Paths) -> euler.Signal:
        if self.strategy.rule is not None:
            cash = np.zeros((paths.assets, paths.width))
            spots = paths.spots[: paths.count].copy()
            cash[:, : paths.count] = apply_rule(
                self.strategy.rule, float(self.times[dates.start]), spots, self.market
            ).T
            return euler.GivenSignal(cash, paths)
        if not self.hedges:
            return euler.Signal()
        headers, powers = self._tables(dates)
        if self.legs is None:
            signal = euler.look_up(headers[0], powers, paths.spots)
            missing = np.isnan(signal)
            spots, places = np.unique(paths.spots[missing], return_inverse=True)
            signal[missing] = self._signal(dates.start, spots)[places]
            return euler.GivenSignal(signal[None], paths)
        columns = np.empty((dates.stop - dates.start, len(self.flat) + 1 + len(self.legs[1])))
        for number, column in enumerate((*self.flat, self.gamma, *self.legs[1])):
            columns[:, number] = _on(dates, column)
        return euler.ClaimSignal(self.legs[0], columns, self.strategy.exact, headers, powers)

    def run(self, key: Key, start: int, stop: int, keep: int) -> Outcome:
        """Paths ``start`` (the first of a block) to ``stop``. Those numbered below ``keep`` are recorded."""
        count = stop - start
        paths = euler.Paths(self.world, key, start // euler.BLOCK, count, max(keep - start, 0), self.cost, self.band)
        for dates in self._runs(count):
            source, length = self._source(dates, paths), dates.stop - dates.start
            # At worst no table serves a block's paths.
            at_once = max(4 * _RUN // (euler.BLOCK * length * (self.step_effort + self.pricing_effort)), 1)
            for first, last in spans(-(-count // euler.BLOCK), at_once):
                paths.advance(source, dates.start, self.bases[dates], self.loadings[dates], first, last)
                checkpoint((min(last * euler.BLOCK, count) - first * euler.BLOCK) * length)
        gains, turnover = paths.close()
        prices = np.cumprod(np.concatenate([np.ones_like(paths.kept_ratios[:1]), paths.kept_ratios]), axis=0)
        kept = paths.kept_spots.T, np.moveaxis(prices, -1, 0), np.moveaxis(paths.kept_holdings, -1, 0)
        return Outcome(gains + self.claim._pays(paths.spots[:count]), turnover, paths.floored, kept)
