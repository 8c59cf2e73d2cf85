"""A claim on each start date with its fitted markets, hedged in tasks that run anywhere."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._base.tasks import Task, spans
from lambertprice._engines import engine_for, supports, value
from lambertprice._engines.valuation import DELTA, Valuation
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import NotBuilt, Position, position
from lambertprice._trading.desk import Desk, cost_of
from lambertprice._trading.strategy import Strategy, check_lambert, require_no_release, require_tradable
from lambertprice._trading.windows import Hedged, Windows, first_positions, first_values, hedge_windows
from lambertprice.claims import Cash
from lambertprice.history._contracts import dated_futures, roll_covariances
from lambertprice.history._fitting import Fit, market_of, trailing_fits
from lambertprice.history._rates import rates_on
from lambertprice.history._settings import Settings
from lambertprice.history._setup import Setup
from lambertprice.history._windows import Timetable, claim_at
from lambertprice.market import AnyMarket

_TASK = 2**18  # path-steps of a plain stock in a task that runs beside others: some milliseconds
_AS_GOOD_AS_NONE = 1e-30  # a rate of reversion
_FEWEST_STARTS = 16  # in such a task


class Trial(NamedTuple):
    """A claim on each start date, and the markets that were known along the way."""

    dates: Timetable
    fits: Fit
    market: AnyMarket
    """With an element for each fit."""
    windows: Windows
    held: Position
    """Each start's claim in its first market, at zero risk aversion. It has no forward curve: see `bids`."""
    values: Array
    """Their values, from which every P&L starts."""

    @classmethod
    def of(cls, setup: Setup, dates: Timetable, settings: Settings, refit: int | None) -> Trial:
        history, starts, ends, rates = dates.history, dates.starts, dates.ends, setup.rates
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
        held = position(claim_at(setup.claim, history.prices[0, starts]), first_market, 0.0)
        require_no_release(held)
        if np.any(held.claim._maturity != dates.maturity):
            raise ValueError(Argument("claim") + ", as a function of the spots, must keep to one maturity")
        if settings.reverting:
            # Starts that all have a rate of 0 would go to another engine, and a hedge then depend on its neighbours.
            market = market.replace(reversion=np.maximum(market._values.reversion, _AS_GOOD_AS_NONE))
        windows = Windows(history.prices, dates.clock.elapsed, starts, ends, first_fit, refit, by_date)
        if settings.contracts:
            _require_no_choice(held)
            listing = history.listing()
            windows = windows._replace(
                prices=np.array([history.prices[0], listing.prices[:, 0]]),
                futures=dated_futures(dates, listing),
                roll_covariances=roll_covariances(dates, listing),
            )
        return cls(dates, fits, market, windows, held, first_values(held.claim, market, windows, setup.workers))

    @classmethod
    def only(cls, setup: Setup, dates: Timetable) -> Trial:
        """Of a set-up with one setting."""
        return cls.of(setup, dates, setup.settings[0][0], setup.grid["refit"][0])

    def bids(self, risk_aversion: float, workers: int) -> Valuation:
        """The exact ones. NaN where no engine has them."""
        held, count = self.at(risk_aversion), len(self.values)
        if not supports(held, "exact"):
            return Valuation({"price": np.full(count, np.nan)})
        is_programme = held.claim._linear and not held.claim._one_date
        if is_programme and not risk_aversion:
            return Valuation({"price": self.values})
        # If a buyer's hundreds of fixings may rise without bound from one start, they may from all.
        is_risky = np.all(TimeGrid.after(held.market, 0.0).unhedged_share > 0)
        if is_programme and not held.claim._shape and is_risky and (first := value(held.take(np.arange(1)))).unbounded:
            return first._replace(figures={"price": np.full(count, -np.inf)}, unbounded=count)
        runs = first_positions(
            held.claim, held.market, risk_aversion, self.windows._replace(first_fit=np.arange(count))
        )
        parts = [value(some, workers=workers) for some in runs]
        return Valuation(
            {"price": np.concatenate([part.price for part in parts])},
            sum(part.unbounded for part in parts),
            sum(part.doubtful for part in parts),
            max(parts, key=lambda part: part.doubtful).tested_for,
            max(parts, key=lambda part: part.unbounded > 0).loses_at,
        )

    def checked_bids(self, setup: Setup) -> Valuation:
        """`bids`, for a set-up with one setting, after all the warnings that are due but their own."""
        held, strategies = self.at(setup.risk_aversion), setup.strategies.values()
        bids = self.bids(setup.risk_aversion, setup.workers)
        refuse_unbounded(bids, strategies)
        setup.warn_of_history(self.dates, self.fits, self.dates.window, setup.settings[0][0])
        warn_of_lambert(held, strategies)
        return bids

    def at(self, risk_aversion: float) -> Position:
        return self.held._replace(risk_aversion=risk_aversion)

    def tasks(self, risk_aversion: float, strategy: Strategy, desk: Desk, *, split: bool) -> list[Task]:
        """Each hedges a run of the starts, and carries only the prices and the fits that it needs.

        A user's function sees the starts together, however the work is ``split``.
        """
        held, (prices, _, starts, ends, first_fit, refit, *_) = self.at(risk_aversion), self.windows
        require_tradable(held, strategy, bool(desk.auto.any()))
        if strategy.name == "one_for_one" and len(prices) == 1:
            raise ValueError(
                Argument("strategy", "one_for_one") + " needs a " + Argument("hedge") + " to short, got none"
            )
        optimal = strategy.name in ("exact", "lambert")
        effort = engine_for(held, "lambert" if strategy.name == "lambert" else "exact").effort(held) if optimal else 0
        if not split or strategy.function is not None:
            arguments = held.claim, self.market, risk_aversion, strategy, self.windows, desk
            return [Task(len(starts), hedge_windows, arguments)]
        steps, tasks = int((ends - starts).max()), []
        for low, high in spans(len(starts), max(_TASK // max(steps, effort), _FEWEST_STARTS)):
            fits = np.arange(first_fit[low], min(first_fit[high - 1] + (steps if refit else 1), len(self.fits.vol)))
            windows = self.windows.part(slice(low, high))
            claim, market = held.take(np.arange(low, high)).claim, _elements(self.market, fits)
            tasks.append(Task(high - low, hedge_windows, (claim, market, risk_aversion, strategy, windows, desk)))
        return tasks

    def pnl(self, hedged: Hedged, band: int, costs: Array) -> Array:
        """Of each start, under one of the desk's bands. It is linear in ``costs``, whose last axis counts assets."""
        pnl = hedged.gains[band] - cost_of(costs[..., None, :], hedged.traded[band])
        pnl += hedged.payments
        pnl -= self.values * hedged.growth
        return np.asarray(pnl)

    def outcomes(self, hedged: Hedged, band: int, costs: Array) -> dict[str, Array]:
        """The same and the other columns of `backtest` that depend on the strategy. The starts are on a last axis."""
        columns = {
            "pnl": self.pnl(hedged, band, costs),
            "turnover": hedged.turnover[band],
            "value": self.values,
            "predicted": hedged.predicted,
            "worst_margin": hedged.worst_margin[band],
            "unhedged": hedged.payments - self.values * hedged.growth,
        }
        return columns | {"roll_cost": costs * hedged.rolled[band]} if self.windows.futures else columns


def _elements(market: AnyMarket, picks: Any) -> AnyMarket:
    return Position(Cash(maturity=0.0), market, 0.0, market._shape, None).take(picks).market


def _require_no_choice(held: Position) -> None:
    if held.claim._events.contingent:
        raise NotBuilt(
            "a claim with early exercise, an exit or a release is not built with dated futures: hedge it with their "
            "rolled() series and " + Argument("futures", True)
        )


def refuse_unbounded(bids: Valuation, strategies: Iterable[Strategy]) -> None:
    """Of the strategies that need a finite bid, if they are not all finite."""
    optimal = [each.name for each in strategies if each.name in ("exact", "lambert")]
    if bids.unbounded and optimal:
        raise ValueError(
            f'the "{optimal[0]}" strategy does not exist for a claim whose loss has no bound{bids.loses_at}. Cap the '
            "loss with a distant option, such as a long Call far above the spot, or keep "
            + Argument("strategies")
            + ' to "min_variance" and "none"'
        )


def warn_of_lambert(held: Position, strategies: Iterable[Strategy]) -> None:
    if any(strategy.name == "lambert" for strategy in strategies):
        check_lambert(held, value(held, DELTA).d_spot)
