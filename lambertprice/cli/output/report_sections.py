"""What each command's report adds to its printed answer: sensitivities and charts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import lambertprice as lp
from lambertprice import plot
from lambertprice._base.numbers import Array
from lambertprice._html.page import Cell, Page
from lambertprice._model.position import PriceMethod
from lambertprice._plots.boundaries import exercise_boundary
from lambertprice._trading.strategy import StrategyName
from lambertprice.cli.formats import figure, money, percent
from lambertprice.cli.inputs.position import Position
from lambertprice.cli.output.book import rows_table
from lambertprice.cli.output.charts import bar_chart, ledger_chart, new_canvas, price_chart
from lambertprice.cli.output.report import add_blocks
from lambertprice.quotes import discount, marketable_value

if TYPE_CHECKING:
    import pandas as pd

    from lambertprice.cli.inputs.histories import Histories
    from lambertprice.history.book import Positions

_AVERSIONS = (1 / 4, 1 / 2, 1, 2, 4)
_MOST_BARS = 25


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


def _variations(position: Position) -> dict[str, tuple[list[float], float, Callable[[float], tuple[Any, Any]]]]:
    """For each input: the values to try, the present one, and the claim and market at a value."""
    claim, market, contract = position.claim, position.market, position.contract
    maturity, quantity = contract.maturity, contract.quantity
    found: dict[str, tuple[list[float], float, Callable[[float], tuple[Any, Any]]]] = {}

    def vary(name: str, now: float, values: Iterable[float], change: Any = None) -> None:
        if len(tried := sorted({now, *values})) > 1:
            found[name] = tried, now, change or (lambda value: (claim, market.replace(**{name: value})))

    if len(position.hedges) == 1:
        near = (round(min(max(market.corr + step, -1), 1), 2) for step in (-0.2, -0.1, 0.1, 0.2))
        vary("corr", market.corr, (value for value in near if abs(value - market.corr) > 0.005))
    vary("vol", market.vol, (market.vol * k for k in (0.5, 0.75, 1.25, 1.5)))
    vary("spot", market.spot, (market.spot * k for k in (0.8, 0.9, 1.1, 1.2)))
    vary("drift", market.drift, (market.drift + step for step in (-0.05, -0.02, 0.02, 0.05)))
    vary(
        "maturity",
        maturity,
        (maturity * k for k in (0.5, 2)),
        lambda x: (contract.stretched(x / maturity).at(market.spot), market),
    )
    vary("quantity", quantity, (quantity * k for k in (0.5, 2)), lambda x: (claim * (x / quantity), market))
    return found


def _sensitivities(page: Page, position: Position, method: PriceMethod, aversions: list[float]) -> None:
    header = [f"{value:.3g}" for value in aversions]
    for at, (name, (values, now, change)) in enumerate(_variations(position).items()):
        cases = [change(value) for value in values]
        bids = np.array([lp.price(*case, np.array(aversions), method=method) for case in cases])
        labels = [percent(value) if name in ("vol", "drift") else figure(value, 4) for value in values]
        corner, here = [f"{name} \\ risk aversion", *header], (values.index(now), len(aversions) // 2)
        written = money(*bids.flat, cents=False)
        rows = zip(labels, ([written(bid) for bid in row] for row in bids), strict=True)
        _grid(page, f"Bid by {name} and risk aversion", corner, rows, here)
        if position.contract.is_long_stock and (at == 0 or name in ("maturity", "quantity")):
            discounts = discount(bids, np.array([[marketable_value(claim, market.spot)] for claim, market in cases]))
            rows = zip(labels, ([percent(each) for each in row] for row in discounts), strict=True)
            _grid(page, f"Discount from the spot, by {name} and risk aversion", corner, rows, here)


def explore_position(page: Page, position: Position, method: PriceMethod, data: dict[str, Any]) -> None:
    """``data`` is the answer's."""
    is_priced = data["price"] > -math.inf and data["method"] == method
    page.heading("Sensitivity")
    words = "One input changes at a time, with all else and the strikes as above. The present case is in bold."
    if is_priced and position.risk_aversion:
        page.paragraph(words)
        _sensitivities(page, position, method, [position.risk_aversion * k for k in _AVERSIONS])
    else:
        page.paragraph(
            words + ("" if is_priced else " For want of a finite, exact bid, these are values at zero risk aversion.")
        )
        _sensitivities(page, position, method, [0.0])

    page.heading("Charts")
    is_exact = is_priced and position.supports("exact") and lp.price(*position.arguments) > -math.inf
    what = "The exact bid" if is_exact else "The value at zero risk aversion"
    if position.supports("exact"):
        _bid_chart(page, position, position.risk_aversion if is_exact else 0.0, what)
    if data["exercise"]:
        canvas, (ax,) = new_canvas()
        exercise_boundary(lp.exercise(*position.arguments), ax=ax)
        page.figure(canvas, "The spot at which this holder exercises.")
    if position.contract.maturity:
        hedged: StrategyName = "exact" if is_exact else "min_variance"
        strategies: list[StrategyName] = [hedged, "none"] if position.hedges else ["none"]
        settings: dict[str, Any] = {"speculate": False, "scheme": "lognormal", "steps": 100, "rng": 0}
        runs: dict[str, lp.Simulation] = {
            name: lp.simulate(*position.arguments, strategy=name, **settings) for name in strategies
        }
        canvas, (ax,) = new_canvas()
        plot.pnl_distribution(runs, ax=ax)
        page.figure(
            canvas, f"P&L on 10,000 simulated paths, by hedge, without speculation. It starts from {what.lower()}."
        )
    source = position.source
    if source.histories:
        fitted = [source.calibration] if source.calibration else source.peers.values()
        price_chart(page, source.histories, min(x.start for x in fitted), max(x.as_of for x in fitted))


def _bid_chart(page: Page, position: Position, risk_aversion: float, what: str) -> None:
    at_any_corr = lp.price(position.claim, position.market.unhedged(), risk_aversion) > -math.inf
    inputs: list[plot.Against] = ["corr" if len(position.hedges) == 1 and at_any_corr else "spot"]
    if risk_aversion:
        inputs.append("risk_aversion")
    canvas, axes = new_canvas(len(inputs))
    for against, ax in zip(inputs, axes, strict=True):
        plot.price_curve(position.claim, position.market, risk_aversion, against=against, ax=ax)
    page.figure(canvas, f"{what} as one input changes. The dot is the present case.")


def explore_book(page: Page, positions: Positions, results: dict[str, Array], method: PriceMethod) -> None:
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
        bar_chart(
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
    bar_chart(
        page, [*risks.index, "(no hedge)"], values, "Residual risk (% a year)", "The volatility that each hedge leaves."
    )
    price_chart(page, histories, table.attrs["start"], table.attrs["as_of"])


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
        canvas, (ax,) = new_canvas()
        draw(table, ax=ax)
        page.figure(canvas, caption)
    price_chart(page, histories, table["start"].min(), table["end"].max())


def explore_sweep(
    page: Page, histories: Histories, table: pd.DataFrame, swept: list[Any], strategies: Sequence[str]
) -> None:
    page.heading("Charts")
    captions: dict[Any, str] = {"deviation": "The deviation of P&L", "mean": "The mean P&L"}
    for value, words in captions.items():
        canvas, (ax,) = new_canvas(height=4.5)
        plot.sweep_grid(
            table, x=swept[0], y=swept[1] if swept[1:] else None, value=value, strategy=strategies[0], ax=ax
        )
        page.figure(canvas, f"{words} of the {strategies[0]} strategy, by setting.")
    price_chart(page, histories)


def explore_ledger(page: Page, histories: Histories, table: pd.DataFrame) -> None:
    page.heading("Charts")
    page.figure(ledger_chart(table), "The P&L so far, by its causes; and the holding beside its target.")
    price_chart(page, histories, table.index[0], table.index[-1])
