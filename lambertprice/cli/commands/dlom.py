"""``lambertprice dlom``"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from lambertprice._terms.contract import Tranche
from lambertprice._terms.daycount import DAY_COUNT
from lambertprice._valuing.discounts import USUAL_MODELS, usual_discounts, weighted_discounts
from lambertprice.cli.formats import percent
from lambertprice.cli.inputs.contract import read_tranches
from lambertprice.cli.inputs.holder import note_percentages
from lambertprice.cli.inputs.roll import note_what_has_gone, read_roll
from lambertprice.cli.notes import note
from lambertprice.cli.output.answer import Answer, Table
from lambertprice.cli.output.records import write_records
from lambertprice.cli.output.reports.words import when
from lambertprice.cli.parsing.options import Options

if TYPE_CHECKING:
    from lambertprice.cli.output.reports.outline import Outline

_READING = (
    "These know nothing of the holder, the size of the block or a hedge: `lambertprice price` does. Longstaff's is an "
    "upper bound, and can pass 100%."
)


def headline(rows: list[dict[str, Any]], last: Tranche) -> dict[str, Any]:
    """At the first vol, the whole block's row if there is one, and else the longest term's."""
    own = [row for row in rows if row["vol"] == rows[0]["vol"]]
    return next(row for wanted in (None, last.years) for row in own if row["maturity"] == wanted)


def conclusion(rows: list[dict[str, Any]], tranches: list[Tranche]) -> str:
    row = headline(rows, last := max(tranches, key=lambda each: each.years))
    release = f"a release {'on' if last.date else 'in'} {when(last)}"
    release = f"the whole block of {len(tranches):,} releases" if row["maturity"] is None else release
    return (
        f"At a volatility of {100 * row['vol']:.4g}% and for {release}, the discount for lack of marketability is "
        f"{row['chaffe']:.1%} by Chaffe's model, {row['finnerty']:.1%} by Finnerty's and {row['ghaidarov']:.1%} by "
        f"Ghaidarov's. Longstaff's upper bound is {row['longstaff']:.1%}."
        + " The table has the other cases."
        * (len(rows) > 1)
    )


def run(options: Options) -> Answer:
    note_what_has_gone(read_roll(options))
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
            lines.append([percent(vol), str(each)])
        if "weights" in options:
            whole = weighted_discounts(discounts, shares)
            rows.append({"vol": vol, "date": None, "maturity": None} | whole)
            lines.append([percent(vol), "all, by weight"])
    if out:
        write_records(out, rows)

    body = [[*line, *(percent(row[name]) for name in USUAL_MODELS)] for line, row in zip(lines, rows, strict=True)]
    words = f"Rate {percent(rate)}, dividend yield {percent(dividend_yield)}."

    def outline() -> Outline:
        from lambertprice.cli.output.reports.dlom import dlom_outline

        last = max(tranches, key=lambda each: each.years)
        return dlom_outline(answer, headline(rows, last), last)

    answer = Answer(
        "Discounts for lack of marketability",
        {"rate": rate, "dividend_yield": dividend_yield, "discounts": rows},
        [Table(["vol", "release", *map(str.capitalize, USUAL_MODELS)], body, "llrrrr"), _READING],
        [words + (f" Valued on {date}; dates count {DAY_COUNT}." if date else "")],
        outline,
        valuation_date=date,
        lead=conclusion(rows, tranches),
    )
    return answer
