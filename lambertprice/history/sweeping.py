"""Backtests of many settings at once, which share all the work that their settings leave alike."""

from __future__ import annotations

import collections
import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, HasArray
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, check_executor, run, spans
from lambertprice._base.warnings import SamplingWarning, warn
from lambertprice._engines import supports, value
from lambertprice._model.position import Position
from lambertprice._trading.desk import Desk, Lot, Rebalance, costless_desk, warn_of_rounding
from lambertprice._trading.strategy import Strategy, warn_of_paths
from lambertprice._trading.windows import Hedged
from lambertprice.history._fitting import trailing_fits
from lambertprice.history._joining import Day, Hedges, Prices
from lambertprice.history._settings import Basis, DriftModel
from lambertprice.history._setup import Costs, Setup, Strategies
from lambertprice.history._summary import FIGURES, Overlap, warn_of_overlap
from lambertprice.history._trial import Trial, refuse_unbounded, warn_of_lambert
from lambertprice.history._windows import Claims

if TYPE_CHECKING:
    from concurrent.futures import Executor

__all__ = ["sweep"]

_Value = TypeVar("_Value")
_OneOrMore: TypeAlias = _Value | Sequence[_Value] | HasArray

_BOOKS_AT_ONCE = 64  # bands for which one pass computes the hedges
_COSTS_AT_ONCE = 16  # whose P&Ls are summarised together, which keeps them in cache


class _BandGroup(NamedTuple):
    """A desk with some of the bands."""

    desk: Desk
    serves: list[tuple[int, Sequence[int]]]
    """For each of its bands, its place among the sweep's, and the places of the costs that it is for."""


class _Pass(NamedTuple):
    """One strategy's way through the history, and the rows that come of it."""

    trial: Trial
    risk_aversion: float
    overlap: Overlap
    tasks: int
    books: _BandGroup
    figures: Array
    """A view to fill, shaped (risk aversions, costs, bands, figures). They are FIGURES, and then the deviation that
    the P&L has if it starts from ``first_values``."""
    first_values: Array
    """The claims' values under the sweep's first basis."""


def _band_groups(desk: Desk, costs: Array, bands: list[Any]) -> list[_BandGroup]:
    """P&L is linear in the cost, so a fixed band serves every cost. An automatic one is own for its own."""
    fixed = [(band, (at, range(len(costs)))) for at, band in enumerate(bands) if band != "auto"]
    auto = [(cost[0], (at, [row])) for at, band in enumerate(bands) if band == "auto" for row, cost in enumerate(costs)]
    groups = []
    for low, high in spans(len(fixed) + len(auto), _BOOKS_AT_ONCE):
        parts = fixed[low:high], auto[max(low - len(fixed), 0) : max(high - len(fixed), 0)]
        numbers = ([number for number, _ in part] for part in parts)
        own = costless_desk(*numbers, edge=desk.edge, lots=desk.lots, futures=desk.futures)
        groups.append(_BandGroup(own, [places for part in parts for _, places in part]))
    return groups


def _ignores_risk_aversion(trial: Trial, strategy: Strategy, desk: Desk) -> bool:
    chooses = bool(trial.held.claim._events.exercisable)  # when to exercise
    neutral = strategy.name in ("min_variance", "one_for_one", "none")
    return neutral and not (strategy.speculates or chooses or desk.auto.any())


def _refuse_unbounded(held: Position, strategies: list[Strategy]) -> None:
    """A sweep shows no bids, so it prices only where a strategy needs a finite one."""
    if any(each.name in ("exact", "lambert") for each in strategies) and supports(held, "exact"):
        refuse_unbounded(value(held), strategies)


class _Sweep:
    """The passes of a sweep. They are own as they are needed, and summarised and dropped as they end."""

    def __init__(self, setup: Setup, split: bool) -> None:
        self.gammas, self.costs, self.split = setup.grid["risk_aversion"], setup.costs, split
        self.books, self.plans = _band_groups(setup.desk, setup.costs, setup.grid["band"]), [*setup.strategies.values()]
        self.waiting: collections.deque[_Pass] = collections.deque()
        self.passes = self.doubtful = 0
        self.rounding = np.zeros(2)
        self.gains = np.zeros(1)
        """For each start, summed over the passes, to tell whether any overflowed."""

    def tasks(self, trial: Trial, overlap: Overlap, figures: Array, first_values: Array) -> Iterator[Task]:
        """``figures`` is shaped (risk aversions, costs, bands, strategies, figures)."""
        first = trial.at(max(self.gammas)).take(np.arange(1))
        _refuse_unbounded(first, self.plans)
        if not self.passes:
            warn_of_lambert(first, self.plans)
        for (at, plan), books in itertools.product(enumerate(self.plans), self.books):
            alike = len(self.gammas) if _ignores_risk_aversion(trial, plan, books.desk) else 1
            for low, high in spans(len(self.gammas), alike):
                tasks = trial.tasks(self.gammas[low], plan, books.desk, split=self.split)
                self.waiting.append(
                    _Pass(
                        trial, self.gammas[low], overlap, len(tasks), books, figures[low:high, :, :, at], first_values
                    )
                )
                self.passes += 1
                yield from (task._replace(work=task.work * alike) for task in tasks)

    def summarise(self, results: Iterator[Hedged]) -> None:
        for first in results:
            trial, gamma, overlap, tasks, books, figures, first_values = self.waiting.popleft()
            hedged = Hedged.joined([first, *itertools.islice(results, tasks - 1)])
            if not np.isfinite(hedged.gains[0]).all():
                _refuse_unbounded(trial.at(gamma), self.plans)  # it may be so from a later start only
            self.gains = self.gains + hedged.gains[0]
            self.doubtful, self.rounding = max(self.doubtful, hedged.doubtful), self.rounding + hedged.rounding
            for book, (band, costs) in enumerate(books.serves):
                for low, high in spans(len(costs), _COSTS_AT_ONCE):
                    rows = list(costs[low:high])
                    outcomes = trial.outcomes(hedged, book, self.costs[rows])
                    figures[:, rows, band, :-1] = own = overlap.figures(
                        outcomes | {"spot": np.asarray(trial.held.spot)}
                    )
                    deviation = own[..., FIGURES.index("deviation")]
                    if first_values is not trial.values and len(first_values) > 1:
                        deviation = (outcomes["pnl"] + (trial.values - first_values) * hedged.growth).std(-1, ddof=1)
                    figures[:, rows, band, -1] = deviation


def _table(grid: dict[str, list[Any]], starts: int, independent: Array, figures: Array) -> pd.DataFrame:
    """A row for each combination of ``grid``'s values, of which the last varies fastest."""
    places = np.indices(figures.shape[:-1]).reshape(len(grid), -1)
    columns = {
        name: pd.Series(values).to_numpy()[rows] for (name, values), rows in zip(grid.items(), places, strict=True)
    }
    table = pd.DataFrame(columns).astype({"halflife": float, "refit": float})
    table = table.assign(starts=starts, independent=independent[places[1]])
    table = table.join(pd.DataFrame(figures[..., :-1].reshape(len(table), -1), columns=FIGURES))
    if len(grid["basis"]) == 1:
        return table
    own, from_first_values = figures[..., FIGURES.index("deviation")], figures[..., -1]
    first = own.take([0], axis=list(grid).index("basis"))
    return table.assign(from_forecast=(own - from_first_values).ravel(), from_hedge=(from_first_values - first).ravel())


def sweep(
    claim: Claims,
    asset: Prices,
    hedge: Hedges | None,
    risk_aversion: _OneOrMore[float],
    *,
    strategies: Strategies = ("exact", "min_variance", "none"),
    window: _OneOrMore[int] = 252,
    start: Day | None = None,
    end: Day | None = None,
    speculate: bool = False,
    cost: _OneOrMore[Costs] = 0.0,
    band: _OneOrMore[float | Literal["auto"]] = 0.0,
    rebalance: Rebalance = "target",
    lot: Lot = 0.0,
    refit: _OneOrMore[int | None] = None,
    halflife: _OneOrMore[float | None] = None,
    basis: _OneOrMore[Basis] = "constant",
    rate: float | Prices = 0.0,
    drift_model: DriftModel = "neutral",
    carry: float = 0.0,
    dividend_yield: float = 0.0,
    every: int = 1,
    futures: bool = False,
    workers: int = 1,
    progress: bool = False,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """`backtest_summary` of a `backtest` for every combination of some settings, on the same start dates.

    Each hedge is computed once for all costs and bands, and memory does not grow with the combinations. The starts are
    those that the longest window leaves.

    Parameters
    ----------
    risk_aversion, window, halflife, refit, basis, cost, band
        Each is one value as for `backtest`, or a list of them. With the strategies they may make 100,000 rows.
    executor : concurrent.futures.Executor, optional
        Runs the work in place of threads, with the same bits. For Dask, pass ``client.get_executor()``.
    claim, asset, hedge, strategies, start, end, speculate, rebalance, lot, workers, progress
        As for `backtest`. With several workers, a strategy of your own may be called from several threads at once.
    rate, drift_model, carry, dividend_yield, every, futures
        The same. A future's fitted ``hedge_drift`` is the drift of its price plus ``rate``.

    Returns
    -------
    DataFrame
        A row for each combination and strategy: the seven settings, with NaN for None, then ``strategy``, then the
        columns of `backtest_summary`. With several bases, ``from_forecast`` and ``from_hedge`` add up to the change in
        ``deviation`` from the first basis. The second is that change if both P&Ls start from the first one's value.

    Warns
    -----
    SamplingWarning
        That the best of several settings flatters itself.

    Examples
    --------
    >>> import warnings
    >>> from lambertprice import Stock, examples, read_prices
    >>> jet_fuel, diesel = read_prices(examples.path("jet_fuel")), read_prices(examples.path("diesel"))
    >>> fuel = Stock(quantity=5e6, maturity=0.25)
    >>> with warnings.catch_warnings(action="ignore", category=SamplingWarning):
    ...     table = sweep(fuel, jet_fuel, diesel, [1e-7, 3e-7], strategies="exact", cost=5e-4, band=[0, 2e5, "auto"])
    >>> len(table), int(table["starts"][0])
    (6, 449)
    """
    setup = Setup.of(locals(), swept=True)
    check_executor(executor, workers)
    grid, settings, plans, longest = setup.grid, setup.settings, setup.strategies, setup.timetable()
    windows, dates_of = grid["window"], setup._replace(first=longest.start_dates[0]).timetable
    shared = functools.reduce(np.intersect1d, (dates_of(each).start_dates for each in set(windows)))
    work = _Sweep(setup, setup.workers > 1 or executor is not None)
    figures, independent = (
        np.empty((*map(len, grid.values()), len(plans), len(FIGURES) + 1)),
        np.empty(len(windows), int),
    )
    # The longest window reaches furthest back, and the shortest has the least to go on.
    shortest = min(itertools.chain(*settings), key=lambda each: (each.halflife or math.inf, not each.reverting))
    fits = trailing_fits(longest.history, longest.clock, longest.starts, min(windows), shortest)
    setup.warn_of_history(longest, fits, min(windows), shortest)

    def tasks() -> Iterator[Task]:
        for at, length in enumerate(windows):
            dates = dates_of(length).only(shared)
            overlap = Overlap.of(dates.start_dates, dates.end_dates)
            independent[at] = overlap.independent
            first_values = np.empty(0)
            for life, again, kind in np.ndindex(figures.shape[2:5]):
                trial = Trial.of(setup, dates, settings[life][kind], grid["refit"][again])
                first_values = first_values if kind else trial.values
                yield from work.tasks(trial, overlap, figures[:, at, life, again, kind], first_values)

    passes = math.prod(figures.shape[:5]) * len(plans) * len(work.books)
    with Progress("sweep", passes * len(shared), progress) as bar:
        results: Any = run(tasks(), setup.workers, bar, executor)
        with contextlib.closing(results):  # after an error or Ctrl-C, this stops the other tasks
            work.summarise(results)
    warn_of_paths(work.gains, True, work.doubtful)
    warn_of_rounding(work.rounding, setup.desk.lots)
    warn_of_overlap(int(independent.min()))
    if (combinations := math.prod(map(len, grid.values()))) > 1:
        warn(
            f"the best of {combinations:,} settings flatters itself, since it is chosen on the dates on which it is "
            f"judged, and those hold only {independent.min():,} independent windows. Prefer a broad region of good "
            "settings, and check it on later dates with " + Argument("start"),
            SamplingWarning,
        )
    table = _table(grid | {"strategy": list(plans)}, len(shared), independent, figures)
    return table if setup.history.has_contracts else table.drop(columns="roll_cost")
