"""The charts of the reports and of ``--plot``."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lambertprice as lp
from lambertprice import plot
from lambertprice._base.files import written_whole
from lambertprice._base.text import inert
from lambertprice._html.page import Page
from lambertprice.cli.formats import figure
from lambertprice.cli.notes import blaming

if TYPE_CHECKING:
    import pandas as pd

    from lambertprice.cli.inputs.histories import Histories

_MOST_LINES = 8


def new_canvas(panels: int = 1, height: float = 3.8) -> tuple[Figure, list[Axes]]:
    canvas = Figure(figsize=(10, height), layout="constrained")
    return canvas, [canvas.add_subplot(1, panels, at + 1) for at in range(panels)]


def _label(name: str) -> str:
    """A name from a file, kept from being read as mathematics and from crowding out the chart."""
    return inert(name if len(name) <= 40 else name[:39] + "…").replace("$", r"\$")


def bar_chart(page: Page, names: Sequence[str], values: Iterable[float], axis: str, caption: str) -> None:
    canvas, (ax,) = new_canvas(height=1 + 0.3 * len(names))
    ax.barh(range(len(names)), list(values), tick_label=list(map(_label, names)))
    ax.invert_yaxis()
    ax.set_xlabel(axis)
    ax.xaxis.set_major_formatter(lambda value, _: figure(value))
    page.figure(canvas, caption)


def price_chart(page: Page, histories: Histories, start: Any = None, end: Any = None) -> None:
    canvas, (ax,) = new_canvas()
    shown, lines = histories.series[:_MOST_LINES], []
    for each in shown:
        prices = each.prices.loc[start:end]
        lines += ax.plot(prices.index.to_numpy(), 100 * prices.to_numpy() / prices.iloc[0], linewidth=1)
    ax.legend(lines, [" " + _label(each.name) for each in shown])
    ax.set_ylabel("Price, from 100")
    some = f": the first {len(shown)} of {len(histories.series)} series" if len(histories.series) > len(shown) else ""
    page.figure(canvas, f"The prices that were used{some}.")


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
