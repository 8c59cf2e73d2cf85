"""Axes, labels and legends, the same in every plot."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from lambertprice._base.messages import Argument
from lambertprice._base.text import inert

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

AS_IT_IS: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For a text that holds a user's words."""
# Strategies often nearly coincide, so they differ in dashes as well as in colour.
DASHES = ("solid", "dashed", "dotted", "dashdot")
_UNITS = ((1e9, 1e9, "bn"), (1e6, 1e6, "M"), (2e4, 1e3, "k"))  # from what size, the unit, its suffix


def axes_of(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(7, 4.2), layout="constrained")[1]
    if not hasattr(ax, "plot"):
        raise TypeError(Argument("ax") + f" must be one matplotlib Axes, got {type(ax).__name__}")
    return ax


def _money_label(axis: Axis, value: float, _: object) -> str:
    low, high = axis.get_view_interval()
    unit, suffix = next(((unit, word) for least, unit, word in _UNITS if max(abs(low), abs(high)) >= least), (1, ""))
    rounded = round(value / unit, 6 - math.floor(math.log10(abs(high - low) / unit)))
    return f"{rounded:,.15g}{suffix}".replace("-", "−") if rounded else "0"


def as_money(axis: Axis) -> None:
    """Labels such as 2.5M, in place of an exponent in the corner."""
    axis.set_major_formatter(functools.partial(_money_label, axis))


def as_dates(axis: Axis) -> None:
    from matplotlib import dates

    axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator()))  # type: ignore[no-untyped-call]


def legend(ax: Axes, handles: Sequence[Artist]) -> None:
    """Labels are shown as they are, with dollar signs and leading underscores."""
    texts = ax.legend(handles, ["."] * len(handles), loc="best").get_texts()
    for text, handle in zip(texts, handles, strict=True):
        text.set(text=inert(str(handle.get_label())), **AS_IT_IS)


def require_table(table: Any, maker: str, columns: list[str]) -> None:
    if not hasattr(table, "groupby") or not set(columns) <= set(getattr(table, "columns", ())):
        raise TypeError(Argument("table") + f" must be a DataFrame from {maker}, with the columns {', '.join(columns)}")
    if table.empty:
        raise ValueError(Argument("table") + " has no rows to draw")


def by_strategy(table: Any, columns: list[str]) -> list[tuple[str, Any]]:
    require_table(table, "backtest", ["strategy", *columns])
    return [(str(name), rows) for name, rows in table.groupby("strategy", sort=False, observed=True)]
