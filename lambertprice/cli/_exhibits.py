"""The sensitivity tables and charts of the reports."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lambertprice as lp
from lambertprice import plot
from lambertprice._base.numbers import Array
from lambertprice._html.page import Cell, Page
from lambertprice.cli._answer import figure, money, percent
from lambertprice.cli._book import Positions, rows_table
from lambertprice.cli._messages import plain
from lambertprice.cli._report import add_blocks
from lambertprice.cli._terms import Terms

if TYPE_CHECKING:
    import pandas as pd

    from lambertprice.cli._histories import Histories

_AVERSIONS = (1 / 4, 1 / 2, 1, 2, 4)
_MOST_LINES, _MOST_BARS = 8, 25


def _canvas(panels: int = 1, height: float = 3.8) -> tuple[Figure, list[Axes]]:
    canvas = Figure(figsize=(10, height), layout="constrained")
    return canvas, [canvas.add_subplot(1, panels, at + 1) for at in range(panels)]


def _label(name: str) -> str:
    """A name from a file, kept from being read as mathematics and from crowding out the chart."""
    return plain(name if len(name) <= 40 else name[:39] + "…").replace("$", r"\$")


def _bars(page: Page, names: Sequence[str], values: Iterable[float], axis: str, caption: str) -> None:
    canvas, (ax,) = _canvas(height=1 + 0.3 * len(names))
    ax.barh(range(len(names)), list(values), tick_label=list(map(_label, names)))
    ax.invert_yaxis()
    ax.set_xlabel(axis)
    ax.xaxis.set_major_formatter(lambda value, _: figure(value))
    page.figure(canvas, caption)


def _grid(
    page: Page,
    caption: str,
    header: Sequence[str],
    rows: Iterable[tuple[str, Sequence[str]]],
    at: tuple[int, int] | None,
) -> None:
    """A table of figures, in which the one ``at`` a row and a column stands out."""
    body = [
        [Cell(label), *(Cell(text, "strong" if (row, column) == at else "") for column, text in enumerate(texts))]
        for row, (label, texts) in enumerate(rows)
    ]
    page.table(header, body, caption=caption, align="l" + "r" * (len(header) - 1))


def _histories(page: Page, histories: Histories, start: Any = None, end: Any = None) -> None:
    canvas, (ax,) = _canvas()
    shown, lines = histories.series[:_MOST_LINES], []
    for each in shown:
        prices = each.prices.loc[start:end]
        lines += ax.plot(prices.index.to_numpy(), 100 * prices.to_numpy() / prices.iloc[0], linewidth=1)
    ax.legend(lines, [" " + _label(each.name) for each in shown])
    ax.set_ylabel("Price, from 100")
    some = f": the first {len(shown)} of {len(histories.series)} series" if len(histories.series) > len(shown) else ""
    page.figure(canvas, f"The prices that were used{some}.")


def pnl_chart(results: dict[str, lp.Simulation]) -> Figure:
    canvas, (ax,) = _canvas(height=5)
    plot.pnl_distribution(results, ax=ax)
    return canvas


def _variations(terms: Terms) -> dict[str, tuple[list[float], float, Callable[[float], tuple[Any, Any]]]]:
    """For each input: the values to try, the present one, and the claim and market at a value."""
    claim, market, maturity, quantity = terms.claim, terms.market, terms.contract.maturity, terms.contract.quantity
    found: dict[str, tuple[list[float], float, Callable[[float], tuple[Any, Any]]]] = {}

    def vary(name: str, now: float, values: Iterable[float], change: Any = None) -> None:
        if len(tried := sorted({now, *values})) > 1:
            found[name] = tried, now, change or (lambda value: (claim, market.replace(**{name: value})))

    if len(terms.hedges) == 1:
        near = (round(min(max(market.corr + step, -1), 1), 2) for step in (-0.2, -0.1, 0.1, 0.2))
        vary("corr", market.corr, (value for value in near if abs(value - market.corr) > 0.005))
    vary("vol", market.vol, (market.vol * k for k in (0.5, 0.75, 1.25, 1.5)))
    vary("spot", market.spot, (market.spot * k for k in (0.8, 0.9, 1.1, 1.2)))
    vary("drift", market.drift, (market.drift + step for step in (-0.05, -0.02, 0.02, 0.05)))
    vary("maturity", maturity, (maturity * k for k in (0.5, 2)), lambda x: (claim.replace(maturity=x), market))
    vary("quantity", quantity, (quantity * k for k in (0.5, 2)), lambda x: (claim * (x / quantity), market))
    return found


def explore_position(page: Page, terms: Terms, method: str) -> None:
    bounded = lp.price(*terms.arguments) > -math.inf
    aversions = [terms.risk_aversion * k for k in _AVERSIONS] if bounded and terms.risk_aversion else [0.0]
    page.heading("Sensitivity")
    page.paragraph(
        "One input changes at a time, with all else and the strikes as above. The present case is in bold."
        + ("" if bounded else " As the bid is -inf at any risk aversion above zero, these are the values at zero.")
    )
    header = [f"{value:.3g}" for value in aversions]
    for at, (name, (values, now, change)) in enumerate(_variations(terms).items()):
        cases = [change(value) for value in values]
        bids = np.array([lp.price(*case, np.array(aversions), method=method) for case in cases])
        labels = [percent(value) if name in ("vol", "drift") else figure(value, 4) for value in values]
        corner, here = [f"{name} \\ risk aversion", *header], (values.index(now), len(aversions) // 2)
        written = money(*bids.flat, cents=False)
        rows = zip(labels, ([written(bid) for bid in row] for row in bids), strict=True)
        _grid(page, f"Bid by {name} and risk aversion", corner, rows, here)
        if terms.contract.is_long_stock and (at == 0 or name in ("maturity", "quantity")):
            discounts = 1 - bids / np.array([[claim.payoff(market.spot)] for claim, market in cases])
            rows = zip(labels, ([percent(each) for each in row] for row in discounts), strict=True)
            _grid(page, f"Discount from the spot, by {name} and risk aversion", corner, rows, here)

    page.heading("Charts")
    risk_aversion = terms.risk_aversion if bounded else 0.0
    at_any_corr = lp.price(terms.claim, terms.market.unhedged(), risk_aversion) > -math.inf
    inputs = ["corr" if len(terms.hedges) == 1 and at_any_corr else "spot", *["risk_aversion"] * bool(risk_aversion)]
    canvas, axes = _canvas(len(inputs))
    for against, ax in zip(inputs, axes, strict=True):
        plot.price_curve(terms.claim, terms.market, risk_aversion, against=against, ax=ax)
    what = "The exact bid" if bounded else "The value at zero risk aversion"
    page.figure(canvas, f"{what} as one input changes. The dot is the present case.")
    if terms.contract.maturity:
        strategies = [*(["exact" if bounded else "min_variance"] if terms.hedges else []), "none"]
        settings: dict[str, Any] = {"speculate": False, "scheme": "lognormal", "steps": 100, "rng": 0}
        runs = {name: lp.simulate(*terms.arguments, strategy=name, **settings) for name in strategies}
        canvas, (ax,) = _canvas()
        plot.pnl_distribution(runs, ax=ax)
        page.figure(
            canvas, f"P&L on 10,000 simulated paths, by hedge, without speculation. It starts from {what.lower()}."
        )
    if terms.histories and terms.calibration:
        _histories(page, terms.histories, terms.calibration.start, terms.calibration.as_of)


def explore_book(page: Page, positions: Positions, results: dict[str, Array], method: str) -> None:
    finite = np.isfinite(results["price"])
    sums = {}
    for kind, rows, (claim, market, risk_aversion) in positions.by_kind():
        bids = (lp.price(claim, market, risk_aversion * k, method=method) for k in _AVERSIONS)
        sums[kind] = [each[finite[rows]].sum() for each in bids]
    sums["all"] = np.sum(list(sums.values()), axis=0).tolist()
    written = money(*sums["all"], cents=False)
    page.heading("Sensitivity")
    header = ["Risk aversion times", *(f"{k:g}" for k in _AVERSIONS)]
    body = ((kind, list(map(written, row))) for kind, row in sums.items())
    _grid(page, "Sum of the finite bids, by risk aversion", header, body, (len(sums) - 1, _AVERSIONS.index(1)))
    if finite.any():
        page.heading("The largest charges for risk")
        largest = np.flatnonzero(finite)[np.argsort(-results["risk_charge"][finite], kind="stable")[:_MOST_BARS]]
        table = rows_table("Positions", positions, results, largest)
        add_blocks(page, [table])
        names = [f"{row[0]}: {row[1]}" for row in table.rows]
        _bars(
            page, names, results["risk_charge"][largest], "Charge for risk that cannot be hedged", "The same positions."
        )


def explore_ranking(
    page: Page, histories: Histories, table: pd.DataFrame, risk_aversion: float, ranked: Callable[[float], pd.DataFrame]
) -> None:
    if risk_aversion and np.isfinite(table["bid"]).any():
        bids = np.column_stack([ranked(risk_aversion * k)["bid"].loc[table.index] for k in _AVERSIONS])
        written = money(*bids.flat, cents=False)
        header = ["hedge \\ risk aversion", *(f"{risk_aversion * k:.3g}" for k in _AVERSIONS)]
        page.heading("Sensitivity")
        rows = ((name, list(map(written, row))) for name, row in zip(table.index, bids, strict=True))
        _grid(page, "Bid by hedge and risk aversion", header, rows, None)
    page.heading("Charts")
    risks = table["residual_risk"].dropna().iloc[:_MOST_BARS]
    values = 100 * np.append(risks, table.attrs["vol"])
    _bars(
        page, [*risks.index, "(no hedge)"], values, "Residual risk (% a year)", "The volatility that each hedge leaves."
    )
    _histories(page, histories, table.attrs["start"], table.attrs["as_of"])


def explore_backtest(page: Page, histories: Histories, table: pd.DataFrame, by_cost: dict[float, pd.DataFrame]) -> None:
    page.heading("Sensitivity")
    strategies = list(dict.fromkeys(table["strategy"]))
    written = money(*table["pnl"], digits=4, cents=False)
    if by_cost:
        rows = ((f"{100 * cost:g}%", list(map(written, summary["mean"]))) for cost, summary in by_cost.items())
        _grid(page, "Mean P&L by the cost of trading", ["cost", *strategies], rows, None)
    by_year = table.groupby([table["start"].dt.year, "strategy"])["pnl"]
    for caption, figures in (("Mean P&L", by_year.mean()), ("Worst P&L", by_year.min())):
        rows = ((str(year), list(map(written, row))) for year, row in figures.unstack()[strategies].iterrows())
        _grid(page, f"{caption} by the year of the start", ["year", *strategies], rows, None)
    page.heading("Charts")
    for draw, caption in (
        (plot.backtest_pnl, "P&L by start date. Neighbouring starts share most of their days."),
        (plot.pnl_distribution, "P&L over all the start dates."),
    ):
        canvas, (ax,) = _canvas()
        draw(table, ax=ax)
        page.figure(canvas, caption)
    _histories(page, histories, table["start"].min(), table["end"].max())
