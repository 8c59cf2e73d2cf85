"""The charts of the reports and of ``--plot``."""

from __future__ import annotations

import datetime
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lambertprice as lp
from lambertprice import plot
from lambertprice._base.files import written_whole
from lambertprice._base.numbers import Array
from lambertprice._base.text import inert
from lambertprice._html.page import Page
from lambertprice._plots.axes import AS_IT_IS, DASHES, as_dates, as_money, legend
from lambertprice._terms.ageing import date_after
from lambertprice.cli.formats import figure
from lambertprice.cli.notes import blaming

if TYPE_CHECKING:
    import pandas as pd

    from lambertprice.cli.inputs.histories import Histories

_MOST_LINES = _MOST_STRIKES = 8


def new_canvas(panels: int = 1, height: float = 3.8) -> tuple[Figure, list[Axes]]:
    canvas = Figure(figsize=(8.5, height), layout="constrained")
    return canvas, [canvas.add_subplot(1, panels, at + 1) for at in range(panels)]


def _label(name: str) -> str:
    """A name from a file, kept from crowding out the chart."""
    return inert(name if len(name) <= 40 else name[:39] + "…")


def bar_chart(page: Page, names: Sequence[str], values: Iterable[float], axis: str, caption: str) -> None:
    canvas, (ax,) = new_canvas(height=0.8 + 0.25 * len(names))
    ax.barh(range(len(names)), list(values))
    ax.set_yticks(range(len(names)), list(map(_label, names)), **AS_IT_IS)
    ax.invert_yaxis()
    ax.margins(y=0.02)
    ax.set_xlabel(axis)
    as_money(ax.xaxis)
    page.figure(canvas, caption)


def price_chart(page: Page, histories: Histories, start: Any = None, end: Any = None) -> None:
    canvas, (ax,) = new_canvas(height=2.8)
    shown, lines = histories.series[:_MOST_LINES], []
    for each in shown:
        prices = each.prices.loc[start:end]
        scaled = 100 * prices.to_numpy() / prices.iloc[0]
        lines += ax.plot(prices.index.to_numpy(), scaled, linewidth=1, label=_label(each.name))
    legend(ax, lines)
    as_dates(ax.xaxis)
    ax.set_ylabel("Price, from 100")
    some = f": the first {len(shown)} of {len(histories.series)} series" if len(histories.series) > len(shown) else ""
    page.figure(canvas, f"The prices, each scaled to start at 100{some}.")


def payoff_chart(
    ax: Axes,
    prices: Array,
    paid: Array,
    legs: Sequence[Mapping[str, Any]],
    spot: float,
    axis: str,
    bare: Array | None = None,
) -> None:
    """``legs`` are those of the JSON. Of many strikes, the first are marked."""
    handles = ax.plot(prices, paid, linewidth=2, label="The position")
    if bare is not None:
        handles += ax.plot(prices, bare, color="grey", linewidth=1, label="The bare shares")
    strikes = dict.fromkeys((x["strike"], x["claim"], x["quantity"] < 0) for x in legs if x["strike"] is not None)
    for at, (strike, kind, is_short) in enumerate(list(strikes)[:_MOST_STRIKES], 1):
        label = f"Strike of the {kind.replace('_', ' ')} {'sold' if is_short else 'held'}: {figure(strike, 5)}"
        handles.append(ax.axvline(strike, color=f"C{at}", linestyle="dashed", linewidth=1, label=label))
    handles.append(ax.axvline(spot, color="grey", linestyle="dotted", label=f"Spot price: {figure(spot, 5)}"))
    ax.set(xlabel=axis, ylabel="Received (negative is paid)")
    ax.margins(x=0)
    as_money(ax.xaxis)
    as_money(ax.yaxis)
    legend(ax, handles)


def discount_chart(ax: Axes, years: Any, curves: Mapping[str, Any], marker: str = "") -> None:
    """The holder's own curve stands out, if it is among them. The axis stops at 100%."""
    handles = []
    for at, (name, discounts) in enumerate(curves.items()):
        style: dict[str, Any] = {"color": "black", "lw": 2} if name == "This holder" else {"ls": DASHES[at % 4]}
        label = name + " (upper bound)" * (name == "Longstaff")
        handles += ax.plot(years, 100 * discounts, label=label, marker=marker, markersize=4, **style)
    ax.set(xlabel="Years to the last release", ylabel="Discount (%)")
    ax.set_ylim(top=min(ax.get_ylim()[1], 100))
    legend(ax, handles)


def years_as_dates(ax: Axes, today: datetime.date | None) -> None:
    """Label an axis of years from ``today`` by the calendar's months."""
    if today:
        start, end = ax.get_xlim()
        ticks = [years for years in ax.get_xticks() if max(start, 0) <= years <= end]
        form = "%d %b %Y" if end < 1 else "%b %Y"
        ax.set_xticks(ticks, [f"{date_after(today, float(years)):{form}}" for years in ticks])
        ax.set_xlabel("")


def bridge_chart(ax: Axes, start: float, steps: Mapping[str, float], sign: int) -> None:
    """Each step's bar begins where the last one ended. With a ``sign`` of -1 the axis is of costs."""
    ends = [sign * value for value in itertools.accumulate(steps.values(), initial=start)]
    colours = ["C2" if change > 0 else "C3" for change in steps.values()]
    ax.use_sticky_edges = False
    ax.barh(list(steps), [sign * change for change in steps.values()], left=ends[:-1], color=colours, height=0.6)
    handles = [
        ax.axvline(ends[0], color="grey", linestyle="dotted", label="Then"),
        ax.axvline(ends[-1], color="black", linewidth=1, label="Now"),
    ]
    ax.invert_yaxis()
    as_money(ax.xaxis)
    legend(ax, handles)


def pnl_chart(results: dict[str, lp.Simulation]) -> Figure:
    canvas, (ax,) = new_canvas(height=5)
    plot.pnl_distribution(results, ax=ax)
    return canvas


def ledger_chart(table: pd.DataFrame) -> Figure:
    canvas, (left, right) = new_canvas(2)
    plot.ledger_pnl(table, ax=left)
    plot.ledger_holdings(table, ax=right)
    return canvas


def save_chart(path: str, canvas: Figure) -> None:
    with blaming("--plot"), written_whole(path, "wb") as file:
        canvas.savefig(file, format=path[-3:].lower(), dpi=130)
