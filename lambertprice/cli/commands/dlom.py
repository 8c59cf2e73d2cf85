"""``lambertprice dlom``"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from lambertprice._terms.daycount import DAY_COUNT
from lambertprice._valuing.discounts import USUAL_MODELS, usual_discounts, weighted_discounts
from lambertprice.cli.formats import figure, percent
from lambertprice.cli.inputs.contract import read_tranches
from lambertprice.cli.inputs.holder import note_percentages
from lambertprice.cli.notes import note
from lambertprice.cli.output.answer import Answer, Table
from lambertprice.cli.output.records import write_records
from lambertprice.cli.parsing.options import Options

if TYPE_CHECKING:
    from lambertprice.cli.output.reports.outline import Outline

_READING = (
    "These know nothing of the holder, the size of the block or a hedge: `lambertprice price` does. Longstaff's is an "
    "upper bound, and can pass 100%."
)


def run(options: Options) -> Answer:
    vols, date = options.need("vol"), options.get("valuation_date")
    tranches, out = read_tranches(options, date), options.get("out")
    rate, dividend_yield = options.get("rate", 0.0), options.get("dividend_yield", 0.0)
    options.finish()
    note_percentages(options)
    if "rate" not in options:
        note("--rate is 0 by default. Of the four, Chaffe's discount depends on it")

    years, shares = [each.years for each in tranches], [each.share for each in tranches]
    rows: list[dict[str, Any]] = []
    lines = []
    for vol in vols:
        discounts = usual_discounts(vol, years, rate, dividend_yield)
        for at, each in enumerate(tranches):
            rows.append(
                {"vol": vol, "date": each.date, "maturity": each.years} | {k: x[at] for k, x in discounts.items()}
            )
            lines.append([percent(vol), str(each), figure(each.years, 5)])
        if "weights" in options:
            whole = weighted_discounts(discounts, shares)
            rows.append({"vol": vol, "date": None, "maturity": None} | whole)
            lines.append([percent(vol), "all, by weight", ""])
    if out:
        write_records(out, rows)

    body = [[*line, *(percent(row[name]) for name in USUAL_MODELS)] for line, row in zip(lines, rows, strict=True)]
    words = f"Rate {percent(rate)}, dividend yield {percent(dividend_yield)}."

    def outline() -> Outline:
        from lambertprice.cli.output.reports.dlom import dlom_outline

        return dlom_outline(answer, tranches)

    answer = Answer(
        "Discounts for lack of marketability",
        {"rate": rate, "dividend_yield": dividend_yield, "discounts": rows},
        [Table(["vol", "release", "years", *map(str.capitalize, USUAL_MODELS)], body, "llrrrrr"), _READING],
        [words + (f" Valued on {date}; dates count {DAY_COUNT}." if date else "")],
        outline,
        valuation_date=date,
    )
    return answer
