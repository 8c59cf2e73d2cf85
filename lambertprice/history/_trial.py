"""What `backtest`, `sweep` and `ledger` share: claims with their fitted markets, hedged in tasks that run anywhere."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, scalar, whole
from lambertprice._base.tasks import Task, spans
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._engines import engine_for, neutral_value, supports, value
from lambertprice._engines.valuation import DELTA, Valuation
from lambertprice._model.position import Position, position
from lambertprice._trading.desk import (
    BAND,
    COST,
    Desk,
    Lot,
    Rebalance,
    cost_of,
    costless_desk,
    for_each_asset,
    is_edge,
    read_lots,
)
from lambertprice._trading.strategy import AnyStrategy, Strategy, check_lambert, read_strategy, require_tradable
from lambertprice._trading.windows import Hedged, Windows, hedge_windows
from lambertprice.claims import Cash
from lambertprice.history._diagnostics import reversion_p_values, warn_of_fit, warn_of_prices, warn_of_strong_reversion
from lambertprice.history._fitting import Fit, market_of, trailing_fits
from lambertprice.history._joining import History, Instrument
from lambertprice.history._moments import effective_count, weights_of
from lambertprice.history._rates import rates_on, warn_of_rates
from lambertprice.history._settings import Settings, require_one_hedge
from lambertprice.history._windows import Claims, Timetable, claim_at
from lambertprice.market import AnyMarket, Market

Strategies: TypeAlias = "AnyStrategy | Iterable[AnyStrategy] | Mapping[str, AnyStrategy]"
Cost: TypeAlias = "float | Mapping[Any, float]"

_TASK = 2**18  # path-steps of a plain stock in a task that runs beside others: some milliseconds
_AS_GOOD_AS_NONE = 1e-30  # a rate of reversion
_FEWEST_STARTS = 16  # in such a task


def read_strategies(strategies: Any, speculate: bool) -> dict[str, Strategy]:
    """By the names that they have in a table."""
    if isinstance(strategies, Mapping):
        pairs = [(str(name), strategy) for name, strategy in strategies.items()]
    else:
        listed = strategies if isinstance(strategies, Iterable) and not isinstance(strategies, str) else [strategies]
        pairs = [(each if isinstance(each, str) else getattr(each, "__name__", "callable"), each) for each in listed]
    found = {name: read_strategy(strategy, speculate) for name, strategy in pairs}
    if not pairs or len(found) < len(pairs):
        message = f" must be one or more with different names, got {[name for name, _ in pairs]}; a dict can name them"
        raise ValueError(Argument("strategies") + message)
    return found


def traded_names(history: History) -> list[str]:
    """With no hedge, the asset stands in for one that is never held."""
    return history.names[1:] or history.names


def read_costs(cost: Any, history: History) -> Array:
    """One for each traded asset."""
    names = traded_names(history)
    given = for_each_asset("cost", cost, names, len(names)) or [cost] * len(names)
    return np.array([scalar("cost", each, COST) for each in given])


def read_band(band: Any) -> float | None:
    """None for ``"auto"``."""
    if isinstance(band, str) and band != "auto":
        raise ValueError(Argument("band") + f" must be an amount of money or 'auto', got {band!r}")
    return None if isinstance(band, str) else scalar("band", band, BAND)


def one_desk(history: History, costs: Array, band: Any, rebalance: Rebalance, lot: Lot, futures: bool) -> Desk:
    """With one band. It charges nothing: see `Trial.pnl`."""
    width, names = read_band(band), traded_names(history)
    bands = ([], [costs[0]]) if width is None else ([width], [])
    return costless_desk(*bands, edge=is_edge(rebalance), lots=read_lots(lot, names, len(names)), futures=futures)


def read_refit(refit: int | None) -> int | None:
    return None if refit is None else whole("refit", refit, 1)


class Trial(NamedTuple):
    """A claim on each start date, and the markets that were known along the way."""

    dates: Timetable
    fits: Fit
    market: AnyMarket
    """With an element for each fit."""
    windows: Windows
    held: Position
    """Each start's claim in its first market, at zero risk aversion."""
    paid: Array
    """Their values, from which every P&L starts."""

    @classmethod
    def of(
        cls,
        claim: Claims,
        dates: Timetable,
        settings: Settings,
        rates: Instrument | None,
        refit: int | None,
        workers: int,
    ) -> Trial:
        history, starts, ends = dates.history, dates.starts, dates.ends
        require_one_hedge(settings, len(history.instruments) - 1)
        fitted = starts
        if refit is not None:
            fitted = np.arange(starts[0], (starts + (ends - starts - 1) // refit * refit).max() + 1)
        what = f"{len(fitted):,} fits of {len(history.instruments):,} series"
        make_room(6 * len(fitted) * len(history.instruments) ** 2, what, "use fewer dates or fewer hedges")
        fits = trailing_fits(history, dates.clock, fitted, dates.window, settings)
        by_date = None if rates is None else rates_on(rates, history.dates, starts[0])
        settings = settings if by_date is None else settings._replace(rate=by_date[fitted])
        market = market_of(fits, history.prices[0, fitted], settings, history.adjusted)
        first_fit = np.searchsorted(fitted, starts)
        first_market = market if refit is None else _elements(market, first_fit)
        held = position(claim_at(claim, history.prices[0, starts]), first_market, 0.0)
        if np.any(held.claim._maturity != dates.maturity):
            raise ValueError(Argument("claim") + ", as a function of the spots, must keep to one maturity")
        if isinstance(market, Market) and settings.reverting:
            # Starts that all have a rate of 0 would go to another engine, and a hedge then depend on its neighbours.
            market = market.replace(reversion=np.maximum(market.reversion, _AS_GOOD_AS_NONE))
        windows = Windows(history.prices, dates.clock.elapsed, starts, ends, first_fit, refit, by_date)
        return cls(dates, fits, market, windows, held, neutral_value(held, workers=workers).price)

    def at(self, risk_aversion: float) -> Position:
        return self.held._replace(risk_aversion=risk_aversion)

    def tasks(self, risk_aversion: float, strategy: Strategy, desk: Desk, *, split: bool) -> list[Task]:
        """Each hedges a run of the starts, and carries only the prices and the fits that it needs.

        A user's function sees the starts together, however the work is ``split``.
        """
        held, (prices, elapsed, starts, ends, first_fit, refit, rates) = self.at(risk_aversion), self.windows
        require_tradable(held, strategy, bool(desk.auto.any()))
        if strategy.name == "one_for_one" and len(prices) == 1:
            raise ValueError(
                Argument("strategy", "one_for_one") + " needs a " + Argument("hedge") + " to short, got none"
            )
        engine = engine_for(held, strategy.method if strategy.method in ("exact", "lambert") else "neutral")
        if not split or strategy.function is not None:
            arguments = held.claim, self.market, risk_aversion, strategy, self.windows, desk
            return [Task(len(starts), hedge_windows, arguments)]
        steps, tasks = int((ends - starts).max()), []
        for low, high in spans(len(starts), max(_TASK // max(steps, engine.effort(held)), _FEWEST_STARTS)):
            rows, dates = slice(low, high), slice(starts[low], ends[low:high].max() + 1)
            fits = np.arange(first_fit[low], min(first_fit[high - 1] + (steps if refit else 1), len(self.fits.vol)))
            places = starts[rows] - dates.start, ends[rows] - dates.start, first_fit[rows] - fits[0]
            windows = Windows(prices[:, dates], elapsed[dates], *places, refit, None if rates is None else rates[dates])
            claim, market = held.take(np.arange(low, high)).claim, _elements(self.market, fits)
            tasks.append(Task(high - low, hedge_windows, (claim, market, risk_aversion, strategy, windows, desk)))
        return tasks

    def pnl(self, hedged: Hedged, band: int, costs: Array) -> Array:
        """Of each start, under one of the desk's bands. It is linear in ``costs``, whose last axis counts assets."""
        pnl = hedged.gains[band] - cost_of(costs[..., None, :], hedged.traded[band])
        pnl += hedged.payments
        pnl -= self.paid * hedged.growth
        return np.asarray(pnl)


def _elements(market: AnyMarket, picks: Any) -> AnyMarket:
    return Position(Cash(maturity=0.0), market, 0.0, market._shape, None).take(picks).market


def joined_up(parts: Sequence[Hedged]) -> Hedged:
    """The results of `Trial.tasks` as one."""
    gains, traded, turnover, payments, doubtful, growth, _ = zip(*parts, strict=True)
    by_band = [np.concatenate(each, axis=1) for each in (gains, traded, turnover)]
    return Hedged._make([*by_band, np.concatenate(payments), sum(doubtful), np.concatenate(growth), None])


def exact_bids(held: Position, strategies: Iterable[Strategy], workers: int) -> Valuation:
    """NaN where no engine has them. Refuses the strategies that need a finite one, if they are not all finite."""
    optimal = [each.name for each in strategies if each.name in ("exact", "lambert")]
    if not supports(held, "exact"):
        return Valuation({"price": np.full(held.shape, np.nan)})
    bids = value(held, workers=workers)
    if bids.unbounded and optimal:
        raise ValueError(
            f'the "{optimal[0]}" strategy does not exist for a claim whose loss has no bound{bids.loses_at}. Cap the '
            "loss with a distant option, such as a long Call far above the spot, or keep "
            + Argument("strategies")
            + ' to "min_variance" and "none"'
        )
    return bids


def warn_of_history(dates: Timetable, fits: Fit, window: int, settings: Settings, rates: Instrument | None) -> None:
    """All that concerns the prices, the dates, and the ``fits`` to a ``window``."""
    history = dates.history
    warn_of_prices(history, dates.clock, settings.every)
    returns = effective_count(weights_of(window // settings.every, settings.halflife, settings.every))
    cure = "choose a longer " + Argument("window")
    cure += "" if settings.halflife is None else " or " + Argument("halflife")
    warn_of_fit(history, fits, round(returns), cure)
    dates.warn()
    if settings.reverting:
        reversion_p_values(history, settings.every)
    elif len(history.instruments) == 2:
        warn_of_strong_reversion(history, 1, settings.every)
    if rates is not None:
        warn_of_rates(rates, history.dates[dates.starts[0] : dates.ends.max()])
    if settings.dividend_yield and history.adjusted:
        message = "the asset's prices are adjusted, so they hold its dividends already, and " + Argument(
            "dividend_yield"
        )
        warn(message + " counts them again: use the plain close", DataWarning)


def warn_of_lambert(held: Position, strategies: Iterable[Strategy]) -> None:
    if any(strategy.name == "lambert" for strategy in strategies):
        check_lambert(held, value(held, DELTA).d_spot)
