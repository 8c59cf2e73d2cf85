"""The closed formulas that enclose a long stock's bid. They are printed in the table of the price."""

from __future__ import annotations

import lambertprice as lp
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.output.reports.words import amounts
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

KEYS = ("bounds",)


def read(options: Options, position: GivenPosition) -> Maker | None:
    has_bounds = position.contract.is_long_stock and position.market._lognormal
    return _section if has_bounds and options.details and options.peek("method") != "mean_variance" else None


def _section(priced: Priced) -> Section:
    bounds, written = lp.bounds(*priced.position.arguments), amounts(priced.bid)
    words = (
        f"Two closed formulas, D and G under Method, prove that the exact bid for these inputs is at least "
        f"{written(bounds.lower)} and at most {written(bounds.upper)}. They let a reviewer check the arithmetic. They "
        "are not a range of values, and say nothing of how certain the inputs are."
    )
    return Section({"bounds": bounds}, page=lambda page: page.paragraph(words), topics=["lambert"], is_check=True)
