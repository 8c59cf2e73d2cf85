"""A claim started on every date of a history, and hedged with only what was known at the time."""

from __future__ import annotations

import itertools
from typing import Literal

import numpy as np
import pandas as pd

from lambertprice._base.messages import Argument
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import run
from lambertprice._trading.desk import Lot, Rebalance, warn_of_rounding
from lambertprice._trading.strategy import warn_of_paths
from lambertprice._trading.windows import Hedged
from lambertprice.history._joining import Day, Hedges, Prices, stamps
from lambertprice.history._settings import Basis, DriftModel
from lambertprice.history._setup import Costs, Setup, Strategies
from lambertprice.history._summary import FIGURES, OUTCOMES, Overlap, warn_of_overlap
from lambertprice.history._trial import Trial
from lambertprice.history._windows import Claims

__all__ = ["backtest", "backtest_summary"]


def backtest(
    claim: Claims,
    asset: Prices,
    hedge: Hedges | None,
    risk_aversion: float,
    *,
    strategies: Strategies = ("exact", "min_variance", "none"),
    window: int = 252,
    start: Day | None = None,
    end: Day | None = None,
    speculate: bool = False,
    cost: Costs = 0.0,
    band: float | Literal["auto"] = 0.0,
    rebalance: Rebalance = "target",
    lot: Lot = 0.0,
    refit: int | None = None,
    halflife: float | None = None,
    basis: Basis = "constant",
    rate: float | Prices = 0.0,
    drift_model: DriftModel = "neutral",
    carry: float = 0.0,
    dividend_yield: float = 0.0,
    every: int = 1,
    futures: bool = False,
    workers: int = 1,
    progress: bool = False,
) -> pd.DataFrame:
    """Start the claim on every date, calibrate on the window that ends there, and hedge it to maturity.

    Each start trades at every shared close, with the books of `replay`. Maturity is counted in steps of the prices:
    0.25 years is 63 daily ones, and a claim's other dates fall on the nearest close. Every ``pnl`` starts from the
    claim's value at zero risk aversion, so that a poor hedge gains nothing from its low bid. Neighbouring starts share
    nearly all their days and are far from independent: judge them with `backtest_summary`.

    Parameters
    ----------
    claim : Claim or function
        A function gets an array of start dates' spots and returns their claims, as in
        ``lambda spot: Put(strike=0.9 * spot, maturity=0.25)``. It is called twice, and must keep to one maturity.
    asset, hedge
        As for `calibrate`. With a `Futures`, each date of the claim is hedged in the contract that will be the front
        then, or else in the furthest that may be held, and ``"one_for_one"`` is unit for unit. ``band`` and ``lot``
        apply to each contract. A function or a `Rule` sees the front's price, and decides the total.
    risk_aversion : float
    strategies : list or dict
        Those of `simulate`. A dict gives them names. A claim whose loss has no bound is refused by ``"exact"`` and
        ``"lambert"``, and runs under the others.
    window : int
        How many steps between shared dates each calibration looks back.
    start, end : date or str, optional
        The first date on which a claim may start, and the last on which one may end. Windows reach back before
        ``start``.
    speculate, cost, band, rebalance, lot, workers, progress
        As for `replay`, but single numbers. A dict gives ``cost`` or ``lot`` for each hedge, by name or position.
    refit : int, optional
        Calibrate again every so many dates of a claim's life. By default each start keeps its market to the end.
    rate : float or Series
        Continuously compounded. Of a Series by date, each calibration takes the latest value, and cash earns each
        date's own.
    halflife, basis, drift_model, carry, dividend_yield, every
        As for `calibrate`.
    futures : bool
        The hedges are futures, roll-adjusted by ratio: holdings are notional, and are not financed. The fitted
        ``hedge_drift`` is the drift of the future's price plus ``rate``, so a future with no drift is no bet.

    Returns
    -------
    DataFrame
        A row for each start date and strategy, with ``start``, ``end``, ``strategy``, ``spot`` and:

        - ``bid``: the exact one, whatever the strategy, or NaN where none is built.
        - ``pnl`` and ``turnover``. P&Ls are in money at maturity.
        - ``value``: the claim's at zero risk aversion, from which ``pnl`` starts.
        - ``predicted``: the deviation that the start's market expected of ``pnl``, with the risk of rolls. It is within
          0.1% of `hedged_deviation`, or 5% with digitals, and is built for
          ``"min_variance"`` and ``"none"``, and for ``"one_for_one"`` on a constant basis without a `Futures`. It is
          NaN otherwise, and with speculation, a `Custom`, early exercise or options on more than 64 dates.
        - ``worst_margin``: the lowest that the hedge's gains so far have been, before interest and costs.
        - ``unhedged``: the ``pnl`` of the claim alone.
        - ``roll_cost``, with a `Futures`: what trades that offset each other cost on the dates of rolls.

    Examples
    --------
    >>> from lambertprice import Stock, examples, read_prices
    >>> jet_fuel, diesel = read_prices(examples.path("jet_fuel")), read_prices(examples.path("diesel"))
    >>> table = backtest(Stock(quantity=5e6, maturity=0.25), jet_fuel, diesel, 3e-7, cost=0.0005)
    >>> backtest_summary(table)["deviation"].idxmax()
    'none'
    """
    setup = Setup.of(locals())
    dates, plans = setup.timetable(), setup.strategies
    trial = Trial.only(setup, dates)
    split = setup.workers > 1 or bool(progress)  # small tasks keep the bar moving
    tasks = [trial.tasks(setup.risk_aversion, each, setup.desk, split=split) for each in plans.values()]
    bids = trial.checked_bids(setup).warn()

    with Progress("backtest", len(plans) * len(dates.starts), progress) as bar:
        parts = iter(list(run(itertools.chain(*tasks), setup.workers, bar)))
    runs = [Hedged.joined([next(parts) for _ in own]) for own in tasks]
    outcomes = [trial.outcomes(hedged, 0, setup.costs[0]) for hedged in runs]
    columns = {name: np.column_stack([own[name] for own in outcomes]).ravel() for name in outcomes[0]}
    warn_of_paths(columns["pnl"], True, 0 if bids.doubtful else max(hedged.doubtful for hedged in runs))
    warn_of_rounding(np.sum([hedged.rounding for hedged in runs], axis=0), setup.desk.lots)
    each = np.repeat(np.arange(len(dates.starts)), len(plans))
    return pd.DataFrame(
        {
            "start": stamps(dates.start_dates[each]),
            "end": stamps(dates.end_dates[each]),
            "strategy": pd.Series(list(plans)).array.take(np.tile(np.arange(len(plans)), len(dates.starts))),
            "spot": dates.history.prices[0, dates.starts[each]],
            "bid": bids.price[each],
            **columns,
        },
        copy=False,
    )


def _summary_row(rows: pd.DataFrame) -> dict[str, float]:
    rows = rows.sort_values("start", kind="stable")
    overlap = Overlap.of(*(np.asarray(rows[name], dtype="datetime64[D]") for name in ("start", "end")))
    figures = overlap.figures({name: rows[name].to_numpy(dtype=np.float64) for name in OUTCOMES if name in rows})
    return {"starts": len(rows), "independent": overlap.independent} | dict(zip(FIGURES, figures, strict=True))


def backtest_summary(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each strategy of a `backtest`, or of some of its rows, with errors that allow for the overlap.

    - ``starts`` counts the start dates, and ``independent`` the most of their windows that share no return.
    - ``mean`` and ``deviation`` describe ``pnl``. ``mean_error`` takes two windows to be correlated by the share of
      their time that they have in common, and ``deviation_error`` is that of a block bootstrap. With one independent
      window they are infinite. They leave out regimes that last longer than two windows.
    - ``worst`` is the lowest ``pnl``, ``superhedged`` the share at or above zero, and ``turnover`` the mean.
    - ``realised_over_predicted`` is the deviation of ``pnl/spot`` over the root mean square of ``predicted/spot``, and
      ``beyond_95`` the share of starts that lost more than 1.645 times ``predicted``. An honest model has 1 and 0.05.
    - ``expected_shortfall`` is the mean loss of the worst 5%, and ``worst_margin`` the lowest of any start.
    - ``effectiveness`` is the share of the variance of ``unhedged`` that the hedge removed.
    - ``roll_cost``, with a `Futures`, is the mean.

    Parameters
    ----------
    table : DataFrame
        From `backtest`.

    Returns
    -------
    DataFrame

    Warns
    -----
    SamplingWarning
        If fewer than five windows are independent.

    Examples
    --------
    >>> from lambertprice import Stock, examples, read_prices
    >>> jet_fuel, diesel = read_prices(examples.path("jet_fuel")), read_prices(examples.path("diesel"))
    >>> table = backtest(Stock(quantity=5e6, maturity=0.25), jet_fuel, diesel, 3e-7)
    >>> backtest_summary(table)["independent"].tolist()
    [8, 8, 8]
    """
    needed = ["start", "end", "strategy", "pnl", "turnover"]
    if not isinstance(table, pd.DataFrame) or not set(needed) <= set(table.columns):
        raise TypeError(Argument("table") + f" must be a DataFrame from backtest, with the columns {', '.join(needed)}")
    if table.empty or table[needed].isna().to_numpy().any() or (table["end"] <= table["start"]).any():
        raise ValueError(
            Argument("table") + " must have rows, each without missing values and with an end after its start"
        )
    rows = {name: _summary_row(part) for name, part in table.groupby("strategy", sort=False, observed=True)}
    summary = pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")
    warn_of_overlap(int(summary["independent"].min()))
    return summary if "roll_cost" in table else summary.drop(columns="roll_cost")
