"""One start date of a backtest, day by day: what was held and traded, and why the P&L moved."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._trading.books import DatedFutures
from lambertprice._trading.desk import Lot, Rebalance, warn_of_rounding
from lambertprice._trading.strategy import AnyStrategy, warn_of_paths
from lambertprice._trading.windows import LedgerDays
from lambertprice.history._joining import Day, Hedges, Prices, stamps
from lambertprice.history._settings import Basis, DriftModel
from lambertprice.history._setup import Costs, Setup, traded_names
from lambertprice.history._trial import Trial
from lambertprice.history._windows import Claims, Timetable

__all__ = ["ledger"]

_BY_ASSET = ("hedge_price", "hedge_drift", "hedge_vol", "corr", "target", "holding", "trade")
_NO_TRADE = 1e-13  # of a holding: a change this small is rounding


def _from_whole_history(setup: Setup) -> Timetable:
    """Its timetable. Where the start is merely too late, the refusal names the last start that is not."""
    try:
        return setup.timetable()
    except ValueError as error:
        try:
            latest = setup._replace(first=None).timetable().start_dates[-1]
        except ValueError:
            raise error from None
        if latest >= setup.first:
            raise
    message = f" is {setup.first}, and a claim from then would outlast the prices: the last start is {latest}"
    raise ValueError(Argument("start") + message)


def _one_start(setup: Setup) -> Timetable:
    """The first start of `backtest` from ``start`` on, with no more of the history than it uses."""
    history, first = setup.history, setup.first
    if first is None:
        raise TypeError(Argument("start") + " must be a date, got None")
    # A bad price long after this claim's life is no reason to refuse it, so the history may end before one.
    bad = ~((history.prices > 0) & np.isfinite(history.prices)).all(axis=0) & (history.dates > first)
    try:
        dates = setup._replace(history=history.part(slice(bad.argmax() if bad.any() else None))).timetable()
    except ValueError:
        dates = _from_whole_history(setup)
    asked, nearest, window = history.dates[history.dates >= first][0], dates.start_dates[0], dates.window
    if asked != nearest:
        cause = f"has fewer than {window:,} returns before it" if dates.starts[0] == window else "would end in a gap"
        raise ValueError(Argument("start") + f" is {first}, and a claim from then {cause}: the next start is {nearest}")
    steps = dates.ends[0]
    used, clock = dates.history.part(slice(steps + 1)), dates.clock._replace(steps=dates.clock.steps[:steps])
    return dates.only(asked)._replace(history=used, clock=clock, left_out=0)


def _fitted_columns(trial: Trial, reverting: bool) -> dict[str, Any]:
    """The prices, and the market in force after each date's refit. The last date keeps that of the one before."""
    start, end, refit = trial.dates.starts[0], trial.dates.ends[0], trial.windows.refit or len(trial.windows.elapsed)
    dates = np.arange(end - start + 1)
    fit = np.minimum(dates, dates[-2]) // refit * refit
    prices, assets = trial.windows.prices[:, start : end + 1], len(traded_names(trial.dates.history))

    def field(name: str) -> Any:
        values = np.asarray(getattr(trial.market._values, name))
        if name not in _BY_ASSET:
            return np.broadcast_to(values, trial.market._shape)[fit]
        return np.broadcast_to(values if assets > 1 else values[..., None], (*trial.market._shape, assets))[fit]

    columns = {"spot": prices[0], "hedge_price": prices[-assets:].T}
    columns |= {name: field(name) for name in ("drift", "vol", "hedge_drift", "hedge_vol", "corr")}
    if reverting:
        basis = np.log(prices[0] / prices[1])
        columns |= {"reversion": np.take(trial.fits.reversion, fit), "gap": field("gap") + (basis - basis[fit])}
    return columns | {"rate": field("rate") if trial.windows.rates is None else trial.windows.rates[start : end + 1]}


def _before(values: Array, first: float = 0.0) -> Array:
    """Each date's value on the date before."""
    return np.concatenate([np.full_like(values[:1], first), values[:-1]])


def _booked_columns(trial: Trial, daily: LedgerDays, prices: Array, costs: Array, futures: bool) -> dict[str, Any]:
    """In the money of each date. ``prices`` are the traded assets', shaped (dates, assets)."""
    books, (growth, mark, stale) = daily.books, (each[:, 0] for each in (daily.growth, daily.marks, daily.stale_marks))
    target, holding = (np.pad(each[:, 0, 0], ((0, 1), (0, 0))) for each in (books.targets, books.holdings))
    life, contracts, paid = slice(trial.dates.starts[0], None), trial.windows.futures, trial.values[0]
    returns = prices / _before(prices, 1.0) if contracts is None else _before(contracts.returns.T[life])
    carried = _before(holding) * returns
    sold = 0 * carried if contracts is None else carried * contracts.left.T[life]  # with the contracts that are left
    trade = holding - (carried - sold)
    trade[abs(trade) <= _NO_TRADE * abs(holding)] = 0.0
    cost, payment = (costs * (abs(trade) + abs(sold))).sum(axis=1), books.payments[:, 0]
    # Everything but the mark, which the books keep in money at maturity.
    realised = (np.append(0.0, books.gains[:, 0, 0]) + np.cumsum((payment - cost) * growth) - paid * growth[0]) / growth
    cash = realised if futures else realised - holding.sum(axis=1)
    hedge_pnl = (carried - _before(holding)).sum(axis=1)
    columns = {
        "target": target,
        "holding": holding,
        "trade": trade - sold,
        "payment": payment,
        "mark": mark,
        "cash": cash,
        "claim_pnl": stale + payment - _before(mark, paid),
        "refit_pnl": mark - stale,
        "hedge_pnl": hedge_pnl,
        "interest": _before(cash) * (_before(growth, growth[0]) / growth - 1) + 0.0,
        "cost": cost,
        "pnl": realised + mark,
        "margin": np.cumsum(hedge_pnl),
    }
    if contracts is None:
        return columns
    totals = {name: columns[name].sum(axis=1) for name in ("target", "holding", "trade")}
    roll_cost = np.maximum(cost - costs * abs(totals["trade"]), 0) * np.append(contracts.rolls[life][:-1], 0)
    return columns | totals | {"roll_cost": roll_cost} | _contract_columns(trial.dates, contracts, holding)


def _contract_columns(dates: Timetable, contracts: DatedFutures, holding: Array) -> dict[str, Array]:
    """The lots and the price of each contract that is ever held. A price is missing while it may not be."""
    listing, life = dates.history.listing(), slice(dates.starts[0], None)
    fronts, deepest, prices = contracts.fronts[life], contracts.deepest[life], contracts.prices.T[life]
    lots, quoted = {}, {}
    for contract in range(int(fronts[0]), int(deepest.max()) + 1):
        column, may_be_held = contract % prices.shape[1], (fronts <= contract) & (contract <= deepest)
        held = np.where(may_be_held, holding[:, column] / (prices[:, column] * listing.size), 0.0)
        if held.any():
            is_whole = abs(held - held.round()) <= 1e3 * _NO_TRADE * abs(held)
            lots[f"lots:{listing.months[contract]}"] = np.where(is_whole, held.round(), held) + 0.0
            quoted[f"price:{listing.months[contract]}"] = np.where(may_be_held, prices[:, column], np.nan)
    return lots | quoted


def ledger(
    claim: Claims,
    asset: Prices,
    hedge: Hedges | None,
    risk_aversion: float,
    *,
    start: Day,
    strategy: AnyStrategy = "exact",
    window: int = 252,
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
) -> pd.DataFrame:
    """One start date of `backtest`, with a row for each day of the claim's life.

    Each day, ``pnl`` moves by ``claim_pnl + refit_pnl + hedge_pnl + interest - cost``. It always equals
    ``cash + mark + holding``, without the holding for futures, and on the last day it is `backtest`'s.

    Parameters
    ----------
    start : date or str
        The claim starts on the first shared date from this one on.
    strategy : str, function or Rule
        One of those of `simulate`.
    claim, asset, hedge, risk_aversion, window, end, speculate, cost, band, rebalance, lot, refit, halflife, basis
        As for `backtest`.
    rate, drift_model, carry, dividend_yield, every, futures
        The same.

    Returns
    -------
    DataFrame
        By date, in that date's money: the prices ``spot`` and ``hedge_price``, and the market in force. ``target`` is
        the cash that the strategy wants in the traded asset, ``holding`` what is held after the day's ``trade``.
        ``payment`` is what the claim pays, ``mark`` the value of the rest at zero risk aversion, and ``cash`` the bank
        account from which it was bought. Then come the causes of the day's P&L, ``pnl`` so far, and ``margin``,
        which is the sum of ``hedge_pnl`` so far. A basket has a column such as ``holding:diesel`` for each asset.

        With a `Futures`, ``hedge_price`` is the front's, and ``target``, ``holding`` and ``trade`` are net of all
        contracts. ``roll_cost`` is the part of ``cost`` that rolls caused. Each contract that is held has its lots and
        its price, as ``lots:2024-06`` and ``price:2024-06``.

    Examples
    --------
    >>> from lambertprice import Stock, examples, read_prices
    >>> jet_fuel, diesel = read_prices(examples.path("jet_fuel")), read_prices(examples.path("diesel"))
    >>> days = ledger(Stock(quantity=5e6, maturity=0.25), jet_fuel, diesel, 3e-7, start="2024-03-01", lot=42_000)
    >>> len(days), str(days.index[-1].date())
    (64, '2024-05-30')
    """
    setup = Setup.of(locals() | {"strategies": {"only": strategy}, "workers": 1})
    dates, settings, costs, names = _one_start(setup), setup.settings[0][0], setup.costs[0], traded_names(setup.history)
    trial = Trial.only(setup, dates)
    (task,) = trial.tasks(setup.risk_aversion, setup.strategies["only"], setup.desk, split=False)
    bids = trial.checked_bids(setup)._replace(unbounded=0).warn()  # no bid is shown

    hedged = task.function(*task.arguments, daily=True)
    columns = _fitted_columns(trial, settings.reverting)
    columns |= _booked_columns(trial, hedged.daily, columns["hedge_price"], costs, settings.futures)
    columns["pnl"][-1] = trial.pnl(hedged, 0, costs)[0]  # the same sum in backtest's order, so that it has its bits
    warn_of_paths(columns["pnl"][-1:], True, 0 if bids.doubtful else hedged.doubtful)
    warn_of_rounding(hedged.rounding, setup.desk.lots)
    table: dict[str, Array] = {}
    for name, values in columns.items():
        labels = [f"{name}:{each}" for each in names] if name in _BY_ASSET and len(names) > 1 else [name]
        table |= dict(zip(labels, values.reshape(len(values), -1).T, strict=True))
    return pd.DataFrame(table, index=stamps(dates.history.dates[dates.starts[0] :]).rename("date"))
