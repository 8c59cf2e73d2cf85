"""A claim started on every date of a history, and hedged with only what was known at the time."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import NON_NEGATIVE, Array, scalar, whole
from lambertprice._base.tasks import worker_count
from lambertprice._base.warnings import LambertPriceWarning, SamplingWarning, warn
from lambertprice._engines import neutral_value, value
from lambertprice._model.position import position
from lambertprice._trading.strategy import BAND, COST, Rule, read_strategy
from lambertprice.claims import Claim
from lambertprice.history._clock import read_clock
from lambertprice.history._diagnostics import warn_of_fit, warn_of_prices
from lambertprice.history._fitting import DriftModel, check_settings, market_of, one_claim
from lambertprice.history._joining import (
    Dates,
    Day,
    Hedges,
    History,
    Prices,
    coverage,
    join,
    read_span,
    refuse_bad_prices,
    span_words,
    stamps,
)
from lambertprice.history._windows import find_trades, trailing_fits
from lambertprice.outcomes import Simulation
from lambertprice.replaying import replay

__all__ = ["backtest", "backtest_summary"]

Strategies: TypeAlias = "str | Rule | Iterable[str | Rule] | Mapping[str, str | Rule]"

_FEW_WINDOWS = 5


def _named(strategies: Any) -> dict[str, str | Rule]:
    if isinstance(strategies, Mapping):
        pairs = [(str(name), strategy) for name, strategy in strategies.items()]
    else:
        listed = strategies if isinstance(strategies, Iterable) and not isinstance(strategies, str) else [strategies]
        pairs = [(each if isinstance(each, str) else getattr(each, "__name__", "callable"), each) for each in listed]
    for _, strategy in pairs:
        read_strategy(strategy, False)
    if not pairs or len(dict(pairs)) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(
            Argument("strategies") + f" must be one or more with different names, got {names}; a dict can name them"
        )
    return dict(pairs)


def _claim_at(claim: Claim | Callable[[Array], Claim], spots: Array) -> tuple[Claim, float]:
    """The claim for these start dates, and its one maturity."""
    if not callable(claim):
        made = one_claim(claim, "; for strikes that follow the spot, pass a function of the start dates' spots")
    elif not isinstance(made := claim(spots.copy()), Claim):
        raise TypeError(
            Argument("claim") + f", as a function of the spots, must return a claim, got {type(made).__name__}"
        )
    elif made._shape not in ((), spots.shape):
        raise ValueError(
            Argument("claim")
            + f" must return one claim, or one for each of {len(spots):,} spots, got shape {made._shape}"
        )
    return made, scalar("the claim's maturity", made._maturity)


def _history(asset: Prices, hedge: Hedges | None, start: Day | None, end: Day | None, window: int) -> History:
    """The shared dates from the opening of the first window on."""
    first, last = read_span(start, end)
    history = join(asset, hedge, None, last)
    opens = 0 if first is None else max(int(np.searchsorted(history.dates, first)) - window, 0)
    if len(history.dates) < opens + window + 2:
        raise ValueError(
            f"there is no date{span_words(first, last)} to trade on after a window of {window:,} returns, among "
            f"{len(history.dates):,} shared dates: {coverage(history)}. Use more dates, or a shorter "
            + Argument("window")
        )
    history = history.part(slice(opens, None))
    refuse_bad_prices(history, window)
    return history


def _warning_once(runs: Iterable[Simulation]) -> list[Simulation]:
    """Carry out the runs. They value the same positions, so each may have the same thing to say."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LambertPriceWarning)
        done = list(runs)
    for each in {(each.category, str(each.message)): each for each in caught}.values():
        if issubclass(each.category, LambertPriceWarning):
            warn(str(each.message), each.category)
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return done


def backtest(
    claim: Claim | Callable[[Array], Claim],
    asset: Prices,
    hedge: Hedges | None,
    risk_aversion: float,
    *,
    strategies: Strategies = ("exact", "min_variance", "none"),
    window: int = 252,
    start: Day | None = None,
    end: Day | None = None,
    speculate: bool = False,
    cost: float = 0.0,
    band: float = 0.0,
    workers: int = 1,
    progress: bool = False,
    rate: float = 0.0,
    drift_model: DriftModel = "neutral",
    carry: float = 0.0,
    every: int = 1,
    futures: bool = False,
) -> pd.DataFrame:
    """Start the claim on every date, calibrate on the window that ends there, and hedge it to maturity with `replay`.

    Each start keeps its own market to the end, and trades at every shared close. Maturity is counted in steps of the
    prices: 0.25 years is 63 daily ones. Every ``pnl`` starts from the claim's value at zero risk aversion, so that a
    poor hedge gains nothing from its low bid. Neighbouring starts share nearly all their days and are far from
    independent: judge them with `backtest_summary`.

    Parameters
    ----------
    claim : Claim or function
        A function gets an array of start dates' spots and returns their claims, as in
        ``lambda spot: Put(strike=0.9 * spot, maturity=0.25)``. It is called twice, and must keep to one maturity.
    asset, hedge
        As for `calibrate`.
    strategies : list or dict
        Those of `simulate`. A dict gives them names. A claim whose loss has no bound is refused by ``"exact"`` and
        ``"lambert"``, and runs under the others.
    window : int
        How many steps between shared dates each calibration looks back.
    start, end : date or str, optional
        The first date on which a claim may start, and the last on which one may end. Windows reach back before
        ``start``.
    speculate, cost, band, workers, progress
        As for `replay`.
    rate, drift_model, carry, every, futures
        As for `calibrate`.

    Returns
    -------
    DataFrame
        A row for each start date and strategy: ``start``, ``end``, ``strategy``, ``spot``, ``bid``, ``pnl`` (in money
        at maturity) and ``turnover``. ``bid`` is the exact one, whatever the strategy.

    Examples
    --------
    >>> from lambertprice import Stock, examples, read_prices
    >>> jet_fuel, diesel = read_prices(examples.path("jet_fuel")), read_prices(examples.path("diesel"))
    >>> table = backtest(Stock(quantity=5e6, maturity=0.25), jet_fuel, diesel, 3e-7, cost=0.0005)
    >>> backtest_summary(table)["deviation"].idxmax()
    'none'
    """
    settings = check_settings(
        rate=scalar("rate", rate), drift_model=drift_model, carry=scalar("carry", carry), every=every, futures=futures
    )
    gamma = scalar("risk_aversion", risk_aversion, NON_NEGATIVE)
    plans, threads = _named(strategies), worker_count(workers)
    cost, band, window = scalar("cost", cost, COST), scalar("band", band, BAND), whole("window", window, 3)
    history = _history(asset, hedge, start, end, window)
    if window < (needed := max(len(history.instruments) + 1, 3) * settings.every):
        raise ValueError(
            Argument("window")
            + f" must be at least {needed} for these hedges and "
            + Argument("every", settings.every)
            + f", got {window}"
        )
    clock = read_clock(history.dates)
    _, maturity = _claim_at(claim, history.prices[0, window:])
    trades = find_trades(history, clock, window, maturity)
    spots = history.prices[0, trades.starts]
    claims, _ = _claim_at(claim, spots)
    fits = trailing_fits(history, clock, trades.starts, window, settings.every)
    market = market_of(fits, spots, settings)
    prices, times = trades.paths(history, clock, maturity)

    held = position(claims, market, gamma)
    bids = value(held, workers=threads)
    if bids.unbounded and (optimal := [each for each in plans.values() if each in ("exact", "lambert")]):
        raise ValueError(
            f'the "{optimal[0]}" strategy does not exist for a claim whose loss has no bound. Cap the loss with a '
            "distant option, such as a long Call far above the spot, or keep "
            + Argument("strategies")
            + ' to "min_variance" and "none"'
        )
    warn_of_prices(history, clock, settings.every)
    warn_of_fit(history, fits, window // settings.every, "choose a longer " + Argument("window"))
    trades.warn_of_misfit(history, clock, window, maturity)
    bids._replace(doubtful=0).warn()  # replay reports doubtful accuracy
    fair = neutral_value(held, workers=threads).price
    # With no hedge, nothing is held, and any positive prices will do.
    traded = np.moveaxis(prices[1:], 0, -1) if len(prices) > 2 else prices[-1]
    runs = _warning_once(
        replay(
            claims,
            market,
            gamma,
            spots=prices[0],
            hedge_prices=traded,
            times=times,
            strategy=strategy,
            speculate=speculate,
            cost=cost,
            band=band,
            price=fair,
            futures=settings.futures,
            workers=threads,
            progress=progress,
        )
        for strategy in plans.values()
    )
    each = np.repeat(np.arange(len(spots)), len(plans))
    return pd.DataFrame(
        {
            "start": stamps(history.dates[trades.starts[each]]),
            "end": stamps(history.dates[trades.ends[each]]),
            "strategy": list(plans) * len(spots),
            "spot": spots[each],
            "bid": bids.price[each],
            "pnl": np.column_stack([run.pnl for run in runs]).ravel(),
            "turnover": np.column_stack([run.turnover for run in runs]).ravel(),
        }
    )


def _disjoint(starts: Dates, ends: Dates) -> int:
    """The most windows that can be chosen so that no two share a return."""
    count, free = 0, starts.min()
    for at in np.argsort(ends):
        if starts[at] >= free:
            count, free = count + 1, ends[at]
    return count


def _effective(starts: Dates, ends: Dates) -> float:
    """n²/Σcorr, where two windows' correlation is the share of their time that they have in common."""
    weights = 1 / np.sqrt((ends - starts).astype(np.float64))
    edges = np.concatenate([starts, ends])
    order = np.argsort(edges, kind="stable")
    cover = np.cumsum(np.concatenate([weights, -weights])[order])[:-1]
    return float(len(starts) ** 2 / (cover**2 @ np.diff(edges[order]).astype(np.float64)))


def _summary_row(rows: pd.DataFrame) -> dict[str, float]:
    starts, ends = (np.asarray(rows[name], dtype="datetime64[D]") for name in ("start", "end"))
    pnl, independent = rows["pnl"].to_numpy(dtype=np.float64), _disjoint(starts, ends)
    effective = _effective(starts, ends)

    def error(values: Array) -> float:
        return float(values.std() / math.sqrt(effective - 1)) if independent > 1 else math.inf

    deviation = float(rows["pnl"].std())
    return {
        "starts": len(rows),
        "independent": independent,
        "mean": pnl.mean(),
        "mean_error": error(pnl),
        "deviation": deviation,
        "deviation_error": error((pnl - pnl.mean()) ** 2) / (2 * deviation or 1),
        "worst": pnl.min(),
        "superhedged": np.mean(pnl >= 0),
        "turnover": rows["turnover"].mean(),
    }


def backtest_summary(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each strategy of a `backtest`, or of some of its rows, with errors that allow for the overlap.

    ``starts`` counts the start dates, and ``independent`` the most of their windows that share no return. ``mean``
    and ``deviation`` describe ``pnl``. Their standard errors, ``mean_error`` and ``deviation_error``, take two windows
    to be correlated by the share of their time that they have in common; with one independent window they are
    infinite. They leave out any dependence between windows that do not overlap, such as a lasting regime. ``worst``
    is the lowest ``pnl``, ``superhedged`` the share at or above zero, and ``turnover`` the mean.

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
    if (fewest := summary["independent"].min()) < _FEW_WINDOWS:
        warn(
            f"the start dates make only {fewest} independent window{'s' * int(fewest > 1)}, too few to tell strategies "
            "apart or to trust the errors: use a longer history, or simulate",
            SamplingWarning,
        )
    return summary
