"""Pictures of prices, hedges and P&L. Needs the ``plot`` extra.

Each function draws on ``ax`` and returns it. Without one it opens a new pyplot figure; with one it leaves pyplot and
matplotlib's settings alone, so it can draw on a bare `matplotlib.figure.Figure`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np

from lambertprice._base.extras import require
from lambertprice._base.messages import Argument, named
from lambertprice._base.numbers import (
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Domain,
    Numbers,
    Values,
    as_floats,
    checked,
    one_of,
    whole,
)
from lambertprice._engines import engine_for
from lambertprice._model.coefficients import averages
from lambertprice._model.position import PRICE_METHODS, Position, PriceMethod, position
from lambertprice._plots.axes import DASHES, as_money, axes_of, by_strategy, legend
from lambertprice._plots.backtests import backtest_pnl, ledger_holdings, ledger_pnl, margin, sweep_grid
from lambertprice._plots.boundaries import exercise_boundary
from lambertprice.claims import Claim
from lambertprice.hedging import hedge
from lambertprice.market import AnyMarket, BasketMarket, Curve
from lambertprice.outcomes import Simulation
from lambertprice.pricing import Bounds, bounds, price
from lambertprice.schedules import American, Average

require("matplotlib", "plot")

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

__all__ = [
    "backtest_pnl",
    "exercise_boundary",
    "hedge_paths",
    "hedge_surface",
    "ledger_holdings",
    "ledger_pnl",
    "margin",
    "pnl_distribution",
    "price_curve",
    "sweep_grid",
]

_MarketInput: TypeAlias = Literal[
    "spot", "drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate", "dividend_yield", "drift_sd", "reversion", "gap"
]
Against: TypeAlias = Literal[_MarketInput, "risk_aversion", "maturity", "quantity", "strike"]
_Results: TypeAlias = "Simulation | Iterable[Simulation] | Mapping[str, Simulation] | DataFrame"

_MARKET_INPUTS = get_args(_MarketInput)
_TITLES = {"corr": "Correlation", "maturity": "Maturity (years)", "drift_sd": "Deviation of the drift"}
_USUAL_MOST = {"dividend_yield": 0.1, "drift_sd": 0.3, "reversion": 20.0}
_POINTS = 201
_SLOW = 2000  # plain stocks: a claim that takes longer to price gets a coarser surface
_TAIL = 0.001


def _one_simulation(name: str, simulation: object) -> Simulation:
    if not isinstance(simulation, Simulation):
        raise TypeError(named(name) + f" must be a Simulation, got {type(simulation).__name__}")
    if simulation.pnl.ndim > 1:
        raise ValueError(named(name) + f" must be of one position, got positions of shape {simulation.pnl.shape[:-1]}")
    return simulation


def _samples(results: Any) -> list[tuple[str, Array]]:
    if hasattr(results, "columns"):
        named_pnls = [(name, as_floats("pnl", rows["pnl"])) for name, rows in by_strategy(results, ["pnl"])]
    elif isinstance(results, Mapping):
        named_pnls = [(str(name), _one_simulation("each of results", each).pnl) for name, each in results.items()]
    else:
        runs = results if isinstance(results, Iterable) else [results]
        named_pnls = [(run.strategy, run.pnl) for run in (_one_simulation("each of results", each) for each in runs)]
    named_pnls = [(name, pnl[np.isfinite(pnl)]) for name, pnl in named_pnls]
    if not named_pnls or not all(pnl.size for _, pnl in named_pnls):
        raise ValueError(Argument("results") + " must hold at least one strategy, and a finite pnl for each")
    return named_pnls


def pnl_distribution(results: _Results, *, bins: int | None = None, ax: Axes | None = None) -> Axes:
    """Histograms of P&L, one for each strategy, on common bins.

    Parameters
    ----------
    results : Simulation, a list of them, a dict that names them, or a table from `backtest`
    bins : int, optional
        They span all but the furthest 0.1% at each end, which is counted in the outermost ones.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lambertprice import simulate, situation
    >>> run = simulate(*situation(2, corr=0.8), 0.1, paths=500, rng=0)
    >>> pnl_distribution(run, ax=Figure().subplots()).get_xlabel()
    'P&L at maturity'
    """
    samples = _samples(results)
    low = min(np.quantile(pnl, _TAIL, method="lower") for _, pnl in samples)
    high = max(np.quantile(pnl, 1 - _TAIL, method="higher") for _, pnl in samples)
    usual = int(np.clip(2 * math.sqrt(min(pnl.size for _, pnl in samples)), 10, 120))
    count = usual if bins is None else whole("bins", bins, 1, 10_000)
    margin = 0.0 if high - low > 1e-9 * abs(high) else max(abs(high) / 100, 0.5)
    edges = np.linspace(low - margin, high + margin, count + 1)
    ax, handles = axes_of(ax), []
    for at, (name, pnl) in enumerate(samples):
        shares = 100 * np.histogram(np.clip(pnl, low, high), edges)[0] / pnl.size
        ax.stairs(shares, edges, fill=True, alpha=0.12, color=f"C{at}")
        handles.append(ax.stairs(shares, edges, label=name, color=f"C{at}", linestyle=DASHES[at % 4], linewidth=1.5))
    if edges[0] < 0 < edges[-1]:
        ax.axvline(0, color="grey", linewidth=0.8, zorder=0)
    ax.set(xlabel="P&L at maturity", ylabel="Share of outcomes (%)")
    as_money(ax.xaxis)
    legend(ax, handles)
    return ax


def _cash(values: Array, is_basket: bool, asset: int | None) -> tuple[Any, str]:
    """One asset's part of a holding, or the net of them all, and its label."""
    at = None if asset is None else whole("asset", asset, 0, values.shape[-1] - 1 if is_basket else 0)
    if not is_basket:
        return values, "Cash in the traded asset"
    if at is None:
        return values.sum(axis=-1), "Net cash in the traded assets"
    return values[..., at], f"Cash in traded asset {at}"


def hedge_paths(simulation: Simulation, *, paths: int = 20, asset: int | None = None, ax: Axes | None = None) -> Axes:
    """The cash held in the traded asset after each trade, along the paths that `simulate` kept.

    Parameters
    ----------
    simulation : Simulation
        Of one position, with ``keep_paths``.
    paths : int
        The most paths to draw.
    asset : int, optional
        For a basket, one traded asset by its position, from 0. By default the holdings are added up.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lambertprice import simulate, situation
    >>> run = simulate(*situation(2, corr=0.8), 0.1, paths=500, keep_paths=5, rng=0)
    >>> len(hedge_paths(run, ax=Figure().subplots()).lines)
    5
    """
    run = _one_simulation("simulation", simulation)
    if run.holdings is None:
        raise ValueError("the simulation kept no paths: call simulate with " + Argument("keep_paths", 20))
    cash, label = _cash(run.holdings[: whole("paths", paths, 1)], run.holdings.ndim == 3, asset)
    ax = axes_of(ax)
    ax.plot(run.times, np.column_stack([cash, cash[:, -1]]).T, drawstyle="steps-post", linewidth=0.8, alpha=0.8)
    ax.set(xlabel="Time (years)", ylabel=label)
    ax.margins(x=0)
    as_money(ax.yaxis)
    return ax


def _one_position(claim: Claim, market: AnyMarket, risk_aversion: Numbers) -> Position:
    held = position(claim, market, risk_aversion)
    if held.shape:
        raise ValueError(f"a plot is of one position, got inputs of shape {held.shape}")
    return held


def _grid(name: str, values: Any, domain: Domain | None = None) -> Array:
    grid = as_floats(name, values if domain is None else checked(name, values, domain))
    if grid.ndim != 1 or not np.isfinite(grid).all() or len(np.unique(grid)) < 2:
        raise ValueError(named(name) + f" must be a list of at least two different, finite numbers, got {values!r}")
    return np.unique(grid)


def _likely_spots(held: Position, points: int = _POINTS) -> Array:
    """Two and a half deviations of the final spot on either side of today's, within a factor of 4."""
    spot, maturity = held.market.spot, held.claim._maturity
    (variance,) = averages(held.market, 0.0, maturity, lambda now: (now.vol**2,))
    reach = np.clip(2.5 * np.sqrt(variance[..., 0] * maturity), 0.05, math.log(4))
    return np.linspace(spot * np.exp(-reach), spot * np.exp(reach), points)


def hedge_surface(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: float,
    *,
    spots: Numbers | None = None,
    times: Numbers | None = None,
    method: PriceMethod = "exact",
    speculate: bool = False,
    asset: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Filled contours of `hedge` over time and spot, with a colour bar.

    Parameters
    ----------
    claim, market, risk_aversion
        One position, without arrays.
    spots, times : list of float, optional
        By default ``spots`` span 2.5 deviations of the final spot on either side of today's, and ``times`` stop just
        short of maturity. A market's ``gap`` stays as it is.
    method
        As for `hedge`.
    speculate : bool
        Adds the Merton term.
    asset, ax
        As for `hedge_paths`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lambertprice import situation
    >>> hedge_surface(*situation(2, corr=0.8), 0.1, ax=Figure().subplots()).get_ylabel()
    'Spot'
    """
    held = _one_position(claim, market, risk_aversion)
    if not claim._maturity:
        raise ValueError("a claim with a maturity of 0 has no hedge over time")
    slow = engine_for(held, one_of("method", method, PRICE_METHODS)).effort(held) > _SLOW
    columns, rows = (25, 41) if slow else (100, _POINTS)
    when = np.linspace(0, 0.99 * claim._maturity, columns) if times is None else _grid("times", times, NON_NEGATIVE)
    where = _likely_spots(held, rows) if spots is None else _grid("spots", spots, POSITIVE)
    holding = hedge(claim, market.replace(spot=where[:, None]), risk_aversion, method=method, time=when)
    cash, label = _cash(holding.total if speculate else holding.hedge, isinstance(market, BasketMarket), asset)
    ax = axes_of(ax)
    low, high = float(cash.min()), float(cash.max())
    level = high - low <= 1e-9 * max(-low, high)
    levels = low + max(abs(low) / 100, 1) * np.array([-1, -0.01, 0.01, 1]) if level else 14
    bar = ax.figure.colorbar(ax.contourf(when, where, cash, levels=levels, cmap="viridis"), ax=ax, label=label)
    ax.set(xlabel="Time (years)", ylabel="Spot")
    as_money(ax.yaxis)
    as_money(bar.ax.yaxis)
    return ax


def _wrapped(claim: Claim) -> str | None:
    """The field in which an `American` or an `Average` holds its option."""
    return "option" if isinstance(claim, American) else "claim" if isinstance(claim, Average) else None


def _present(held: Position, against: str) -> Any:
    """The value that an input has now; None if it is a curve."""
    if against == "risk_aversion":
        return held.risk_aversion
    if against in _MARKET_INPUTS:
        if not hasattr(held.market, against):
            raise ValueError(f"a basket has no {against} to plot against")
        now = getattr(held.market._values, against)
        if isinstance(held.market, BasketMarket) and against in ("hedge_drift", "hedge_vol", "corr"):
            raise ValueError(f"a basket has a {against} for each asset, so there is no one to plot against")
        return None if isinstance(now, Curve) else now
    if against == "strike" and (inner := _wrapped(held.claim)):
        return _present(held._replace(claim=getattr(held.claim, inner)), against)
    if not hasattr(held.claim, against):
        if against == "strike":
            raise ValueError(
                Argument("against", "strike") + f" needs a single option, got a {type(held.claim).__name__}"
            )
        return 1.0
    return getattr(held.claim, against)


def _usual_range(held: Position, against: str, now: float | None) -> Array:
    if against == "corr":
        return np.linspace(-1, 1, _POINTS)[1:-1]
    if against in ("spot", "strike"):
        return _likely_spots(held)
    if now is None:
        raise ValueError(
            Argument(against) + " is a Curve: give constants to put in its place, with " + Argument("values")
        )
    if against in ("drift", "hedge_drift", "rate", "gap"):
        return np.linspace(now - 0.1, now + 0.1, _POINTS)
    if not now and against in _USUAL_MOST:
        return np.linspace(0, _USUAL_MOST[against], _POINTS)
    if not now:
        raise ValueError(Argument(against) + " is 0, which sets no scale for the axis: give " + Argument("values"))
    if against == "risk_aversion":
        return np.geomspace(now / 30, now * 30, _POINTS)
    return np.linspace(now / 2 if against == "hedge_vol" else 0, 2 * now, _POINTS)[1:]


def _varied(held: Position, against: str, values: Any) -> tuple[Claim, AnyMarket, Values]:
    claim, market, gamma = held.claim, held.market, held.risk_aversion
    if against == "risk_aversion":
        return claim, market, values
    if against in _MARKET_INPUTS:
        return claim, market.replace(**{against: values}), gamma
    if against == "strike" and (inner := _wrapped(claim)):
        return claim.replace(**{inner: getattr(claim, inner).replace(strike=values)}), market, gamma
    return claim.replace(**{against: values}) if hasattr(claim, against) else claim * values, market, gamma


def _bounds_if_any(claim: Claim, market: AnyMarket, risk_aversion: Values) -> Bounds | None:
    try:
        return bounds(claim, market, risk_aversion)
    except ValueError:  # they are refused exactly where they do not exist
        return None


def price_curve(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: float,
    *,
    against: Against = "corr",
    values: Numbers | None = None,
    method: Literal["exact", "mean_variance"] = "exact",
    ax: Axes | None = None,
) -> Axes:
    """The bid against one input, all else equal, with a dot at its present value; for a long stock, `bounds` too.

    Parameters
    ----------
    claim, market, risk_aversion
        One position, without arrays.
    against : str
        A field of the market, ``"risk_aversion"``, ``"maturity"``, ``"quantity"`` or ``"strike"``. For a sum of
        claims, ``"quantity"`` is a multiplier on the whole.
    values : list of float, optional
        By default, a range around the present value.
    method
        As for `price`. Only the exact bid has bounds.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lambertprice import situation
    >>> price_curve(*situation(2, corr=0.8), 0.1, against="vol", ax=Figure().subplots()).get_xlabel()
    'Vol'
    """
    held = _one_position(claim, market, risk_aversion)
    now = _present(held, one_of("against", against, get_args(Against)))
    grid = _usual_range(held, against, now) if values is None else _grid("values", values)
    marked = now is not None and grid.min() <= now <= grid.max()
    grid = np.union1d(grid, [now] if marked else [])
    inputs = _varied(held, against, grid)
    bids = price(*inputs, method=method)
    if not np.isfinite(bids).any():
        raise ValueError("the bid is -inf at every value, so there is nothing to draw: cap the claim's loss")
    ax = axes_of(ax)
    handles = ax.plot(grid, bids, color="C0", linewidth=2, label="Bid")
    if method == "exact" and (around := _bounds_if_any(*inputs)):
        handles += ax.plot(grid, around.upper, color="C1", linestyle="dashed", linewidth=1.2, label="Upper bound")
        handles += ax.plot(grid, around.lower, color="C2", linestyle="dotted", linewidth=1.5, label="Lower bound")
        legend(ax, handles)
    if marked:
        ax.plot(now, bids[np.searchsorted(grid, now)], "o", color="C0")
    if against == "risk_aversion" and grid[-1] > 50 * grid[0] > 0:
        ax.set_xscale("log")
    elif against in ("spot", "strike", "quantity"):
        as_money(ax.xaxis)
    name = "multiple of the claim" if against == "quantity" and not hasattr(claim, against) else against
    ax.set(xlabel=_TITLES.get(name, name.replace("_", " ").capitalize()), ylabel="Bid")
    as_money(ax.yaxis)
    return ax
