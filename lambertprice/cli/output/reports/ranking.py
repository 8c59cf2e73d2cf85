"""The report of ``lambertprice rank``."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from lambertprice._html.page import Page
from lambertprice._model.position import PriceMethod
from lambertprice._terms.contract import Contract
from lambertprice._valuing.exhibits import Pricer
from lambertprice.cli.inputs.histories import Histories
from lambertprice.cli.inputs.holder import Holder
from lambertprice.cli.output.answer import Answer
from lambertprice.cli.output.charts import bar_chart, price_chart
from lambertprice.cli.output.reports import words
from lambertprice.cli.output.reports.formulas import Topic, add_formulas, topics_of
from lambertprice.cli.output.reports.outline import Outline
from lambertprice.cli.output.reports.parts import add_blocks, add_grid, doubts_noted
from lambertprice.cli.output.reports.sensitivity import BUDGET
from lambertprice.market import Market

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 25
_CAVEAT = (
    "The order rests on past correlations, which need not hold. Each bid is a value to this holder with that hedge, "
    "and not a fair value."
)
_TITLES = {"corr": "correlation", "bid": "value (bid)", "sharpe": "Sharpe ratio"}
_TITLES |= {"cheapest corr": "cheapest correlation", "hedge": "hedge (negative is short)"}


def ranking_outline(
    answer: Answer,
    contract: Contract,
    histories: Histories,
    table: pd.DataFrame,
    ranked: Callable[[float], pd.DataFrame],
    method: PriceMethod,
    holder: Holder,
) -> Outline:
    """``ranked`` gives the table at another risk aversion."""
    inputs, vol, risks = answer.data["inputs"], table.attrs["vol"], table["residual_risk"].dropna()
    best = next(name for name in table.index if name in histories.hedges)
    left, several = table["residual_risk"][best], len(histories.hedges) > 1
    # The formulas and the effort depend on the kinds of claim and market alone.
    reverts = inputs.get("basis") == "reverting"
    example = Market(spot=1, drift=0, vol=0.3, hedge_drift=0, hedge_vol=0.3, corr=0, reversion=float(reverts))
    claim = contract.at(1.0)
    basket: set[Topic] = {"basket"} if several and "basket" in risks else set()

    def findings(page: Page) -> None:
        page.heading("The ranking")
        add_blocks(page, answer.results, _TITLES)
        shown = risks.iloc[:_MOST_SHOWN]
        caption = "The volatility that each hedge leaves" + f": the first {_MOST_SHOWN}" * (len(risks) > _MOST_SHOWN)
        bar_chart(page, [*shown.index, "No hedge"], 100 * np.append(shown, vol), "% a year", caption + ".")
        risk_aversion = answer.data["risk_aversion"]
        if not risk_aversion or not np.isfinite(table["bid"]).any():
            return
        page.heading("Sensitivity")
        if 2 * len(table) * Pricer(method).effort(claim, example) > BUDGET:
            page.paragraph("The position is slow to price, so it was not ranked again at other risk aversions.")
            return
        with doubts_noted(page):
            tables = [ranked(risk_aversion / 2), table, ranked(risk_aversion * 2)]
            bids = np.column_stack([each["bid"].loc[shown.index] for each in tables])
            name, typed = holder.as_typed(risk_aversion)
            written = words.amounts(*bids.flat)
            rows = [(hedge, map(written, row)) for hedge, row in zip(shown.index, bids, strict=True)]
            header = ["Hedge", *(f"{typed * k:.4g}" for k in (0.5, 1, 2))]
            add_grid(page, f"The value by hedge and {name.lower()}", header, rows)

    def add_method(page: Page) -> None:
        add_formulas(page, topics_of(claim, example, method, True) | basket)
        formula = "√((the sum of b from today until T) / T)" if reverts else "η√(1 − ρ²)"
        page.formulas("Candidates are ranked by it, least first.", [formula], title="The volatility that is left")

    return Outline(
        f"Hedges for {histories.name}",
        words.sentence(words.holding(contract, None)),
        answer.lead,
        _CAVEAT,
        [("Best single hedge", best), ("Volatility that it leaves", f"{left:.1%}"), ("With no hedge", f"{vol:.1%}")],
        findings,
        add_method,
        [words.PAST_PRICES, words.CONTINUOUS, words.FREE_HEDGE, words.FIXED_AVERSION],
        lambda page: price_chart(page, histories, table.attrs["start"], table.attrs["as_of"]),
    )
