"""Pictures of the tables of `backtest`, `sweep` and `ledger`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import one_of
from lambertprice._base.text import inert
from lambertprice._plots.axes import AS_IT_IS, DASHES, as_dates, as_money, axes_of, by_strategy, legend, require_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Setting: TypeAlias = Literal["risk_aversion", "window", "halflife", "refit", "basis", "cost", "band", "strategy"]
Figure: TypeAlias = Literal[
    "mean",
    "mean_error",
    "deviation",
    "deviation_error",
    "worst",
    "superhedged",
    "turnover",
    "realised_over_predicted",
    "beyond_95",
    "expected_shortfall",
    "worst_margin",
    "effectiveness",
    "roll_cost",
]

_MOST_TICKS = 12
_CAUSES = {"claim_pnl": "Claim", "hedge_pnl": "Hedge", "refit_pnl": "Refits", "interest": "Interest", "cost": "Costs"}


def backtest_pnl(table: DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each strategy's P&L by start date. Neighbouring points share most of their days.

    Parameters
    ----------
    table : DataFrame
        From `backtest`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lambertprice import Stock, backtest, examples, read_prices
    >>> jet_fuel, diesel = read_prices(examples.path("jet_fuel")), read_prices(examples.path("diesel"))
    >>> table = backtest(Stock(quantity=5e6, maturity=0.25), jet_fuel, diesel, 3e-7)
    >>> backtest_pnl(table, ax=Figure().subplots()).get_xlabel()
    'Start date'
    """
    return _by_start(table, "pnl", "P&L at maturity", ax)


def _by_start(table: DataFrame, column: str, title: str, ax: Axes | None) -> Axes:
    strategies = by_strategy(table, ["start", column])
    ax, handles = axes_of(ax), []
    for at, (name, rows) in enumerate(strategies):
        ordered = rows.sort_values("start")
        days, money, marker = ordered["start"].to_numpy(), ordered[column].to_numpy(), "o" if len(rows) < 30 else ""
        handles += ax.plot(days, money, label=name, color=f"C{at}", linestyle=DASHES[at % 4], marker=marker, lw=1.2)
    ax.axhline(0, color="grey", linewidth=0.8, zorder=0)
    as_dates(ax.xaxis)
    ax.set(xlabel="Start date", ylabel=title)
    as_money(ax.yaxis)
    legend(ax, handles)
    return ax


def _title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _tick(value: Any) -> str:
    """A setting's value. A missing one stands for None."""
    if isinstance(value, dict):
        return ", ".join(map(_tick, value.values()))
    if isinstance(value, str):
        return inert(value)
    return f"{value:,.6g}" if isinstance(value, int | float | np.number) and not math.isnan(value) else "none"


def sweep_grid(
    table: DataFrame,
    *,
    x: Setting | None = None,
    y: Setting | None = None,
    value: Figure = "deviation",
    strategy: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One figure of a `sweep` in colours, over two of its settings.

    Where further settings vary, a cell shows the median over them: the best of them would flatter itself.

    Parameters
    ----------
    table : DataFrame
        From `sweep`.
    x, y : str, optional
        A setting, or ``"strategy"``. By default those with the most values, and the strategy if only one varies.
    value : str
        A column of `backtest_summary`.
    strategy : str, optional
        The one to draw, if the strategy is on neither axis. By default the first.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import warnings
    >>> from matplotlib.figure import Figure
    >>> from lambertprice import Stock, examples, read_prices, sweep
    >>> jet_fuel, diesel = read_prices(examples.path("jet_fuel")), read_prices(examples.path("diesel"))
    >>> with warnings.catch_warnings(action="ignore"):
    ...     table = sweep(Stock(maturity=0.25), jet_fuel, diesel, 1.5, cost=[0, 0.001], band=[0, 0.02, 0.1])
    >>> sweep_grid(table, ax=Figure().subplots()).get_xlabel()
    'Band'
    """
    settings = get_args(Setting)
    require_table(table, "sweep", [*settings, one_of("value", value, get_args(Figure))])
    ticks = table[list(settings)].astype(object).apply(lambda column: column.map(_tick))
    counts = ticks.nunique()
    chosen = [one_of(name, given, settings) for name, given in (("x", x), ("y", y)) if given is not None]
    if len(set(chosen)) < len(chosen):
        raise ValueError(Argument("x") + " and " + Argument("y") + f" must differ, got {x!r} for both")
    varied = sorted((name for name in settings[:-1] if counts[name] > 1), key=lambda name: -counts[name])
    spare = [name for name in dict.fromkeys([*varied, "strategy", *settings]) if name not in chosen]
    across, up = str(x or spare.pop(0)), str(y or spare.pop(0))
    ticks["value"], notes = table[value].to_numpy(), []
    if strategy is not None or "strategy" not in (across, up):
        names = list(dict.fromkeys(table["strategy"]))
        name = names[0] if strategy is None else one_of("strategy", strategy, names)
        ticks, notes = ticks[(table["strategy"] == name).to_numpy()], [inert(name)]
    if others := [name.replace("_", " ") for name in varied if name not in (across, up)]:
        notes.append(f"median over {', '.join(others)}")
    grid = ticks.pivot_table("value", up, across, aggfunc="median", sort=False, dropna=False)
    grid = grid.reindex(index=ticks[up].unique(), columns=ticks[across].unique())
    ax = axes_of(ax)
    bar = ax.figure.colorbar(ax.pcolormesh(grid.to_numpy(), cmap="viridis"), ax=ax, label=_title(value))
    for axis, labels in ((ax.xaxis, grid.columns), (ax.yaxis, grid.index)):
        shown = slice(None, None, math.ceil(len(labels) / _MOST_TICKS))
        axis.set_ticks(np.arange(len(labels))[shown] + 0.5, labels[shown], **AS_IT_IS)
    ax.tick_params("x", labelrotation=30 if len(grid.columns) > 6 else 0)
    ax.set(xlabel=_title(across), ylabel=_title(up))
    ax.set_title("; ".join(notes), fontsize="medium", **AS_IT_IS)
    as_money(bar.ax.yaxis)
    return ax


def ledger_pnl(table: DataFrame, *, ax: Axes | None = None) -> Axes:
    """The P&L of a `ledger` day by day, and the running total of each cause that moved it.

    Parameters
    ----------
    table : DataFrame
        From `ledger`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lambertprice import Stock, examples, ledger, read_prices
    >>> jet_fuel, diesel = read_prices(examples.path("jet_fuel")), read_prices(examples.path("diesel"))
    >>> days = ledger(Stock(quantity=5e6, maturity=0.25), jet_fuel, diesel, 3e-7, start="2024-03-01")
    >>> [text.get_text() for text in ledger_pnl(days, ax=Figure().subplots()).get_legend().get_texts()]
    ['P&L', 'Claim', 'Hedge']
    """
    require_table(table, "ledger", ["pnl", *_CAUSES])
    ax, days = axes_of(ax), table.index.to_numpy()
    handles = ax.plot(days, table["pnl"].to_numpy(), label="P&L", color="black", linewidth=2, zorder=3)
    for at, (column, label) in enumerate(_CAUSES.items()):
        if table[column].any():
            total = table[column].to_numpy().cumsum() * (-1 if column == "cost" else 1)
            handles += ax.plot(days, total, label=label, color=f"C{at}", linestyle=DASHES[at % 4], linewidth=1.2)
    ax.axhline(0, color="grey", linewidth=0.8, zorder=0)
    ax.set(xlabel="Date", ylabel="P&L so far")
    as_dates(ax.xaxis)
    as_money(ax.yaxis)
    legend(ax, handles)
    return ax


def margin(table: DataFrame, *, ax: Axes | None = None) -> Axes:
    """What the hedge had gained so far, which a clearing house calls for when it is negative.

    For a `backtest`, that is each start's worst. For a `ledger` it is day by day, beside the P&L, which may stay calm.

    Parameters
    ----------
    table : DataFrame
        From `backtest` or `ledger`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lambertprice import Stock, examples, ledger, read_prices
    >>> jet_fuel, diesel = read_prices(examples.path("jet_fuel")), read_prices(examples.path("diesel"))
    >>> days = ledger(Stock(quantity=5e6, maturity=0.25), jet_fuel, diesel, 3e-7, start="2024-03-01")
    >>> [text.get_text() for text in margin(days, ax=Figure().subplots()).get_legend().get_texts()]
    ['Margin', 'P&L']
    """
    if "start" in getattr(table, "columns", ()):
        return _by_start(table, "worst_margin", "Worst margin", ax)
    require_table(table, "backtest or ledger", ["margin", "pnl"])
    ax, days, gains = axes_of(ax), table.index.to_numpy(), table["margin"].to_numpy()
    handles = ax.plot(days, gains, label="Margin", color="C1", linewidth=1.5)
    handles += ax.plot(days, table["pnl"].to_numpy(), label="P&L", color="black", linewidth=1.2, linestyle=DASHES[1])
    ax.fill_between(days, np.minimum(gains, 0), color="C1", alpha=0.2, linewidth=0)
    ax.axhline(0, color="grey", linewidth=0.8, zorder=0)
    ax.set(xlabel="Date", ylabel="Gains so far")
    as_dates(ax.xaxis)
    as_money(ax.yaxis)
    legend(ax, handles)
    return ax


def ledger_holdings(table: DataFrame, *, ax: Axes | None = None) -> Axes:
    """What a `ledger` held in each traded asset after each day's trade, and what its strategy wanted.

    Parameters
    ----------
    table : DataFrame
        From `ledger`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lambertprice import Stock, examples, ledger, read_prices
    >>> jet_fuel, diesel = read_prices(examples.path("jet_fuel")), read_prices(examples.path("diesel"))
    >>> days = ledger(Stock(quantity=5e6, maturity=0.25), jet_fuel, diesel, 3e-7, start="2024-03-01", band=2e5)
    >>> ledger_holdings(days, ax=Figure().subplots()).get_ylabel()
    'Cash in the traded asset'
    """
    assets = [str(name)[len("holding") :] for name in getattr(table, "columns", ()) if str(name).startswith("holding")]
    require_table(table, "ledger", [kind + name for name in assets or [""] for kind in ("holding", "target")])
    ax, handles, days = axes_of(ax), [], table.index.to_numpy()[:-1]  # the last day closes everything
    for at, name in enumerate(assets):
        for kind, style in (("holding", {"linewidth": 1.5}), ("target", {"linewidth": 1, "linestyle": "dotted"})):
            cash, label = table[kind + name].to_numpy()[:-1], _title(kind) + name.replace(":", ": ", 1)
            handles += ax.plot(days, cash, drawstyle="steps-post", label=label, color=f"C{at}", **style)
    ax.set(xlabel="Date", ylabel="Cash in the traded asset")
    as_dates(ax.xaxis)
    as_money(ax.yaxis)
    legend(ax, handles)
    return ax
