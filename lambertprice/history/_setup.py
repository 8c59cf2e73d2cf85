"""The one set-up of `backtest`, `sweep` and `ledger`: their arguments, checked, and the history that they name."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import NON_NEGATIVE, Array, scalar, whole
from lambertprice._base.tasks import worker_count
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._trading.desk import BAND, COST, Desk, costless_desk, for_each_asset, is_auto, is_edge, read_lots
from lambertprice._trading.strategy import AnyStrategy, Strategy, read_strategy
from lambertprice.history._contracts import warn_of_units
from lambertprice.history._diagnostics import reversion_p_values, warn_of_fit, warn_of_prices, warn_of_strong_reversion
from lambertprice.history._fitting import Fit
from lambertprice.history._joining import History, Instrument, join, read_span
from lambertprice.history._moments import effective_count, weights_of
from lambertprice.history._rates import split_rate, warn_of_rates
from lambertprice.history._settings import Settings, check_settings, require_one_hedge
from lambertprice.history._windows import Claims, Timetable, timetable

Strategies: TypeAlias = "AnyStrategy | Iterable[AnyStrategy] | Mapping[str, AnyStrategy]"
Costs: TypeAlias = "float | Mapping[Any, float]"

SWEPT = ("risk_aversion", "window", "halflife", "refit", "basis", "cost", "band")
MOST_ROWS = 100_000


def _read_strategies(strategies: Any, speculate: bool) -> dict[str, Strategy]:
    """By the names that they have in a table."""
    if isinstance(strategies, Mapping):
        pairs = [(str(name), strategy) for name, strategy in strategies.items()]
    else:
        listed = strategies if isinstance(strategies, Iterable) and not isinstance(strategies, str) else [strategies]
        pairs = [(each if isinstance(each, str) else getattr(each, "__name__", "callable"), each) for each in listed]
    by_name = {name: read_strategy(strategy, speculate) for name, strategy in pairs}
    if not pairs or len(by_name) < len(pairs):
        message = f" must be one or more with different names, got {[name for name, _ in pairs]}; a dict can name them"
        raise ValueError(Argument("strategies") + message)
    return by_name


def _listed(name: str, given: Any) -> list[Any]:
    if name == "cost" and isinstance(given, pd.Series) and given.index.inferred_type == "string":
        return [given.to_dict()]  # by the hedges' names, as in a backtest
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        return [given]
    if not (values := list(itertools.islice(given, MOST_ROWS + 1))):
        raise ValueError(Argument(name) + " must have at least one value, got none")
    return values


def _read_costs(cost: Any, names: list[str]) -> Array:
    given = for_each_asset("cost", cost, names, len(names)) or [cost] * len(names)
    return np.array([scalar("cost", each, COST) for each in given])


class Setup(NamedTuple):
    """Backtests of one claim on one history, for each combination of some settings. A `backtest` has only one."""

    claim: Claims
    history: History
    first: np.datetime64 | None
    last: np.datetime64 | None
    strategies: dict[str, Strategy]
    grid: dict[str, list[Any]]
    """The values of each of SWEPT."""
    settings: list[list[Settings]]
    """By halflife, and then by basis."""
    costs: Array
    """(costs, traded assets)"""
    desk: Desk
    """With the first band. It charges nothing, since P&L is linear in the cost."""
    rates: Instrument | None
    workers: int

    @classmethod
    def of(cls, given: Mapping[str, Any], *, swept: bool = False) -> Setup:
        """From the arguments of `backtest`, by name. With ``swept``, any of SWEPT may be a list."""
        strategies = _read_strategies(given["strategies"], given["speculate"])
        grid = {name: _listed(name, given[name]) if swept else [given[name]] for name in SWEPT}
        if math.prod(map(len, grid.values())) * len(strategies) > MOST_ROWS:
            counts = " × ".join(f"{len(values):,}" for values in (*grid.values(), strategies) if len(values) > 1)
            cure = "take a coarser grid, or split it"
            raise ValueError(f"a sweep may have at most {MOST_ROWS:,} rows, got {counts}: {cure}")

        rate, rates = split_rate(given["rate"])
        shared: dict[str, Any] = {name: given[name] for name in ("drift_model", "every", "futures")} | {"rate": rate}
        shared |= {name: scalar(name, given[name]) for name in ("carry", "dividend_yield")}
        settings = [
            [check_settings(**shared, halflife=halflife, basis=basis) for basis in grid["basis"]]
            for halflife in grid["halflife"]
        ]
        grid["risk_aversion"] = [scalar("risk_aversion", each, NON_NEGATIVE) for each in grid["risk_aversion"]]
        grid["window"] = [whole("window", each, 3) for each in grid["window"]]
        grid["refit"] = [None if each is None else whole("refit", each, 1) for each in grid["refit"]]
        grid["band"] = ["auto" if is_auto(each) else scalar("band", each, BAND) for each in grid["band"]]

        workers, (first, last) = worker_count(given["workers"]), read_span(given["start"], given["end"])
        history = join(given["asset"], given["hedge"], None, last)
        by_basis = [each.given(history) for each in settings[0]]  # it may warn, so it is asked once for each
        settings = [[each._replace(halflife=row[0].halflife) for each in by_basis] for row in settings]
        for each in by_basis:
            require_one_hedge(each, len(history.instruments) - 1)
        names = traded_names(history)
        costs = np.array([_read_costs(each, names) for each in grid["cost"]])
        grid["cost"] = [dict(each) if isinstance(each, Mapping | pd.Series) else float(each) for each in grid["cost"]]
        bands = ([], [costs[0, 0]]) if grid["band"][0] == "auto" else (grid["band"][:1], [])
        lots = read_lots(given["lot"], names, len(names))
        desk = costless_desk(*bands, edge=is_edge(given["rebalance"]), lots=lots, futures=settings[0][0].futures)
        return cls(given["claim"], history, first, last, strategies, grid, settings, costs, desk, rates, workers)

    @property
    def risk_aversion(self) -> float:
        """The highest."""
        return float(max(self.grid["risk_aversion"]))

    def timetable(self, window: int | None = None) -> Timetable:
        """By default, for the longest window."""
        window = window or max(self.grid["window"])
        return timetable(self.claim, self.history, self.first, self.last, window, self.settings[0][0].every)

    def warn_of_history(self, dates: Timetable, fits: Fit, window: int, settings: Settings) -> None:
        """All that concerns the prices, the dates, and the ``fits`` to a ``window``."""
        history = dates.history
        warn_of_prices(history, dates.clock, settings.every)
        returns = effective_count(weights_of(window // settings.every, settings.halflife, settings.every))
        cure = "choose a longer " + Argument("window")
        cure += "" if settings.halflife is None else " or " + Argument("halflife")
        warn_of_fit(history, fits, round(returns), cure)
        dates.warn()
        if settings.contracts and any(each.name == "one_for_one" for each in self.strategies.values()):
            warn_of_units(dates)
        if settings.reverting:
            reversion_p_values(history, settings.every)
        elif len(history.instruments) == 2:
            warn_of_strong_reversion(history, 1, settings.every)
        if self.rates is not None:
            warn_of_rates(self.rates, history.dates[dates.starts[0] : dates.ends.max()])
        if settings.dividend_yield and history.adjusted:
            message = "the asset's prices are adjusted, so they hold its dividends already, and "
            warn(message + Argument("dividend_yield") + " counts them again: use the plain close", DataWarning)


def traded_names(history: History) -> list[str]:
    """With no hedge, the asset stands in for one that is never held."""
    return history.names[1:] or history.names
