"""The report of ``lambertprice dlom``."""

from __future__ import annotations

from collections.abc import Sequence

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


def dlom_outline(answer: Answer, tranches: Sequence[Tranche]) -> Outline:
    rows, rate, dividend_yield = (answer.data[key] for key in ("discounts", "rate", "dividend_yield"))
    vol, last = rows[0]["vol"], max(tranches, key=lambda each: each.years)
    own = [row for row in rows if row["vol"] == vol]
    # The whole block's row, if there is one, and else the longest term's.
    first = next(row for wanted in (None, last.years) for row in own if row["maturity"] == wanted)
    release = f"a release {'on' if last.date else 'in'} {words.when(last)}"
    release = f"the whole block of {len(tranches):,} releases" if first["maturity"] is None else release
    figures = {name: f"{first[name]:.1%}" for name in USUAL_MODELS}
    conclusion = (
        f"At a volatility of {100 * vol:.4g}% and for {release}, the discount for lack of marketability is "
        f"{figures['chaffe']} by Chaffe's model, {figures['finnerty']} by Finnerty's and {figures['ghaidarov']} by "
        f"Ghaidarov's. Longstaff's upper bound is {figures['longstaff']}."
    )
    conclusion += " The table has the other cases." * (len(rows) > 1)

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
            add_grid(page, f"{name.capitalize()}, for one release", ["Volatility", *map(words.term, terms)], body, here)

    date = answer.valuation_date
    return Outline(
        answer.title,
        f"As of {words.long_date(date)}" if date else "",
        conclusion,
        _CAVEAT,
        [(name.capitalize() + " (upper bound)" * (name == "longstaff"), text) for name, text in figures.items()],
        findings,
        add_usual_models,
        _LIMITS,
        is_signed=True,
    )
