"""The report of ``lambertprice dlom``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lambertprice._html.page import Page
from lambertprice._terms.contract import Tranche
from lambertprice._valuing import exhibits
from lambertprice._valuing.discounts import USUAL_MODELS, usual_discounts
from lambertprice.cli.formats import percent
from lambertprice.cli.output.answer import Answer
from lambertprice.cli.output.charts import discount_chart
from lambertprice.cli.output.reports import words
from lambertprice.cli.output.reports.formulas import add_usual_models
from lambertprice.cli.output.reports.outline import Outline
from lambertprice.cli.output.reports.parts import add_blocks, add_grid, chart

_CAVEAT = (
    "These are the outputs of four formulas, and not a conclusion of value. They know nothing of the holder, the size "
    "of the block or a hedge, and choosing among them is the analyst's judgement."
)
_LIMITS = [
    "Each model prices an option that stands for the loss of marketability, at one constant volatility.",
    "With a positive rate, Chaffe's discount falls again at long terms, which is a known weakness of that model.",
]


def dlom_outline(answer: Answer, headline: Mapping[str, Any], last: Tranche) -> Outline:
    """``headline`` is the row of which the answer's lead speaks, and ``last`` the longest term."""
    vol, rate, dividend_yield = headline["vol"], answer.data["rate"], answer.data["dividend_yield"]
    figures = {name: f"{headline[name]:.1%}" for name in USUAL_MODELS}

    def findings(page: Page) -> None:
        page.heading("The discounts")
        add_blocks(page, answer.results[:1], {"vol": "Volatility"})
        years = np.linspace(0, 2 * last.years or 1, 101)
        curves = usual_discounts(vol, years, rate, dividend_yield)
        with chart(page, f"The discounts by term, at a volatility of {percent(vol)}.") as ax:
            discount_chart(ax, years, {name.capitalize(): curve for name, curve in curves.items()})
        page.heading("By volatility and term")
        vols, terms = exhibits.vols_around(vol), exhibits.terms_around(last.years)
        here = vols.index(vol), terms.index(last.years)
        for name, grid in usual_discounts(np.c_[vols], terms, rate, dividend_yield).items():
            body = [(percent(each), map(percent, row)) for each, row in zip(vols, grid, strict=True)]
            add_grid(
                page,
                f"{name.capitalize()}, for one release",
                ["Volatility", *(words.when(last) if x == last.years else words.term(x) for x in terms)],
                body,
                here,
            )

    date = answer.valuation_date
    return Outline(
        answer.title,
        f"As of {words.long_date(date)}" if date else "",
        answer.lead,
        _CAVEAT,
        [(name.capitalize() + " (upper bound)" * (name == "longstaff"), text) for name, text in figures.items()],
        findings,
        add_usual_models,
        _LIMITS,
        is_signed=True,
    )
