"""``lambertprice price``, for one position."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import lambertprice as lp
from lambertprice._base.warnings import UnboundedLossWarning, warn
from lambertprice._valuing import quotes
from lambertprice.cli.formats import figure
from lambertprice.cli.inputs.position import read_position
from lambertprice.cli.inputs.trading import unbounded_advice
from lambertprice.cli.notes import note
from lambertprice.cli.output.answer import Answer
from lambertprice.cli.output.inputs import position_blocks
from lambertprice.cli.output.price import price_table
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import (
    Priced,
    bounds,
    discounts,
    estimates,
    exercise,
    greeks,
    hedge,
    superhedging,
    uncertainty,
)

if TYPE_CHECKING:
    from lambertprice.cli.output.reports.outline import Outline

SECTIONS = (uncertainty, discounts, exercise, hedge, bounds, superhedging, greeks, estimates)
"""What may follow the value, in order."""


def run(options: Options) -> Answer:
    if "book" in options:
        from lambertprice.cli.commands import book

        return book.run(options)
    position = read_position(options)
    method, workers = options.get("method", "exact"), options.get("workers", 1)
    sample = estimates.read_sampler(options, position)
    makers = [maker for module in SECTIONS if (maker := module.read(options, position))]
    options.finish()
    if position.source.histories and "quantity" not in options:
        note("--quantity is 1 by default. The charge for risk grows faster than the position, so give its true size")

    sampled = sample()
    # Options on several averages have no exact price, so an estimate that was asked for is their bid.
    estimator = next(iter(sampled)) if sampled and "method" not in options and not position.supports("exact") else None
    quote = quotes.quote(*position.arguments, method, workers, sampled[estimator].value if estimator else None)
    priced = Priced(position, quote, method, sampled, estimator)
    _remark(priced)
    sections = [make(priced) for make in makers]

    data = position.data() | _quote_data(priced) | {key: None for module in SECTIONS for key in module.KEYS}
    for section in sections:
        data |= section.data

    def outline() -> Outline:
        from lambertprice.cli.output.reports.position import PositionReport

        return PositionReport(priced, sections, data).outline()

    results = [price_table(priced, data["bounds"]), *(block for section in sections for block in section.blocks)]
    return Answer(position.title, data, results, position_blocks(position), outline, position.source.valuation_date)


def _remark(priced: Priced) -> None:
    position = priced.position
    if priced.bid == -math.inf:
        where = quotes.where_unbounded(*position.arguments) if len(position.contract.dates) > 1 else ""
        warn(
            f"the loss has no bound{where}, so no finite sum makes up for it: the bid is -inf. "
            f"Use --method mean_variance for a finite price, or {unbounded_advice(position.contract)}",
            UnboundedLossWarning,
        )
    elif priced.method == "lambert" and not position.contract.is_long_stock:
        exact = figure(lp.price(*position.arguments))
        note(f"--method lambert can be far off for a claim that is not a long stock: the exact bid is {exact}")


def _quote_data(priced: Priced) -> dict[str, Any]:
    figures = {"hedge" if name == "holding" else name: value for name, value in priced.quote._asdict().items()}
    return {"method": priced.estimator or priced.method} | figures | {"price_per_unit": priced.per_unit(priced.bid)}
