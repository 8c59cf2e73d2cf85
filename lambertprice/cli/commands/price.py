"""``lambertprice price``, for one position."""

from __future__ import annotations

import math
from itertools import takewhile
from typing import TYPE_CHECKING, Any

import lambertprice as lp
from lambertprice._base.warnings import UnboundedLossWarning, warn
from lambertprice._io.cases import Result
from lambertprice._model.position import PriceMethod
from lambertprice._terms.sums import spelled
from lambertprice._terms.values import Level
from lambertprice._valuing import quotes
from lambertprice.cli.formats import figure
from lambertprice.cli.inputs.position import GivenPosition, read_position
from lambertprice.cli.inputs.roll import market_data, read_roll
from lambertprice.cli.notes import note
from lambertprice.cli.output.answer import Answer
from lambertprice.cli.output.inputs import brief_inputs, position_blocks
from lambertprice.cli.output.price import opening, price_table, value_table
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import (
    Priced,
    bounds,
    bridge,
    collar,
    discounts,
    estimates,
    exercise,
    futures,
    greeks,
    hedge,
    leaving,
    sale,
    superhedging,
    uncertainty,
)

if TYPE_CHECKING:
    from lambertprice.cli.output.reports.outline import Outline

SECTIONS = (
    uncertainty,
    collar,
    discounts,
    exercise,
    leaving,
    sale,
    hedge,
    futures,
    bounds,
    superhedging,
    greeks,
    estimates,
)
"""What may follow the value, in order."""


def run(options: Options) -> Answer:
    if "book" in options:
        from lambertprice.cli.commands import book

        return book.run(options)
    roll = read_roll(options)
    position = read_position(options)
    options.pick("method", "workers")
    sample = estimates.read_sampler(options, position)
    makers = [maker for module in SECTIONS if (maker := module.read(options, position))]
    options.finish()
    if position.source.histories and "quantity" not in options and not position.contract.counts_by_term:
        note("--quantity is 1 by default. The charge for risk grows faster than the position, so give its true size")

    priced, figures = _priced(position, options, sample())
    sections = [make(priced) for make in makers]
    if roll:  # It follows the value, and whatever goes on from that without a heading.
        sections.insert(
            len(list(takewhile(lambda x: not x.heading and not x.is_check, sections))), bridge.section(priced, roll)
        )
    data = position.data() | figures | {key: None for module in (bridge, *SECTIONS) for key in module.KEYS}
    for section in sections:
        data |= section.data

    def outline() -> Outline:
        from lambertprice.cli.output.reports.position import PositionReport

        return PositionReport(priced, sections, data).outline()

    source, is_the_papers = position.source, "situation" in options
    results = [price_table(priced, data["bounds"], is_the_papers), *(x for section in sections for x in section.blocks)]
    brief = [block for section in sections for block in (section.blocks if section.brief is None else section.brief)]
    return Answer(
        position.title,
        data,
        results,
        position_blocks(position),
        outline,
        source.valuation_date,
        lead="" if is_the_papers else opening(priced, sections),
        brief=[*[value_table(priced)] * (not data["bridge"]), *brief, *brief_inputs(position)],
        result=Result(
            value=priced.bid if math.isfinite(priced.bid) else None,
            method=priced.estimator or priced.method,
            market=market_data(source.market),
            hedges=source.traded,
            costless_strike=position.costless_strike,
        ),
    )


def _priced(
    position: GivenPosition, options: Options, sampled: dict[str, lp.Estimate]
) -> tuple[Priced, dict[str, Any]]:
    """The answer, and its figures in the JSON. There `price` stays -inf when mean-variance stands in for that."""
    method, workers, is_chosen = options.get("method", "exact"), options.get("workers", 1), "method" in options
    estimator, stands_in = None, False
    if not is_chosen and not position.supports("exact"):
        if sampled:
            estimator = next(iter(sampled))
        elif stands_in := position.supports("mean_variance"):
            method = "mean_variance"
    quote = quotes.quote(*position.arguments, method, workers, sampled[estimator].value if estimator else None)
    answer = quote
    if stands_in and quotes.is_short_without_bound(position.contract, *position.arguments[1:]):
        quote, method = quotes.unbounded(quote), "exact"
    elif quote.price == -math.inf and not is_chosen and position.supports("mean_variance"):
        answer, stands_in, estimator = quotes.quote(*position.arguments, "mean_variance", workers), True, None
    used: PriceMethod = "mean_variance" if stands_in else method
    currency = options.peek("currency", "")
    priced = Priced(position, answer, used, sampled, estimator, stands_in, quote.price == -math.inf, currency)
    _remark(priced)
    figures = {"hedge" if name == "holding" else name: value for name, value in quote._asdict().items()}
    figures |= {"price_per_unit": priced.per_unit(quote.price)}
    figures |= {"mean_variance_price": priced.bid if used == "mean_variance" else None}
    return priced, {"method": estimator or method} | figures


def _remark(priced: Priced) -> None:
    position = priced.position
    if priced.is_unbounded:
        where, cap = _cap(position)
        said = f"the loss has no bound{where}, so the exact bid is -inf."
        if priced.stands_in:
            said += " The answer is by mean-variance, which charges for the variance alone, and not for a ruinous tail."
        elif position.supports("mean_variance"):
            said += " For a finite one, use --method mean_variance."
        if cap and (where or not priced.stands_in):
            said += f" To cap the loss, {cap}."
        warn(said.removesuffix("."), UnboundedLossWarning)
    elif priced.stands_in:
        note("no exact bid is built for such a position in such a market, so the answer is by mean-variance")
    elif priced.method == "lambert" and not position.contract.is_long_stock:
        exact = figure(lp.price(*position.arguments))
        note(f"--method lambert can be far off for a claim that is not a long stock: the exact bid is {exact}")


def _cap(position: GivenPosition) -> tuple[str, str]:
    """Where terms have dates of their own, the one at fault; and the cure, if the capped claim has an exact bid."""
    contract = position.contract
    if not position.supports("exact") or (contract.periods and len(contract.dates) > 1):
        return "", ""
    if any(part.dates for part in contract.parts) and len(contract.dates) > 1:
        cure = "add a distant call on the same date: stock that is due on another date does not cover it"
        return quotes.where_unbounded(*position.arguments), cure
    slope = sum(leg["quantity"] for leg in contract.legs(position.market.spot) if leg["claim"] in ("stock", "call"))
    cap = contract.parts[0]._replace(weight=-slope / contract.quantity, kind="call", strikes=(Level(2.0, True),))
    return "", f"use --claim '{spelled([*contract.parts, cap])}'" if slope < 0 else ""
