"""``--offer``: how much to sell at a price that someone offers."""

from __future__ import annotations

import dataclasses
import math

import lambertprice as lp
from lambertprice._terms.contract import Contract
from lambertprice._terms.sums import spelled
from lambertprice.cli.formats import figure
from lambertprice.cli.inputs.position import Position
from lambertprice.cli.notes import note
from lambertprice.cli.output.answer import Table
from lambertprice.cli.output.reports import words
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

KEYS = ("sale",)


def read(options: Options, position: Position) -> Maker | None:
    if "offer" not in options:
        return None
    if "offer" in options.inherited and len(position.contract.parts) > 1 and not any(_is_shares(position.contract)):
        return None  # The case's shares have been released since.
    if options.peek("method", "exact") != "exact" or not position.supports("exact"):
        raise ValueError("--offer needs the exact bid: leave out --method, or leave out --offer if there is none")
    offer, workers, (for_sale, keeping) = options.get("offer"), options.get("workers", 1), _split(position.contract)
    return lambda priced: _section(priced, offer, for_sale, keeping, workers)


def _units(contract: Contract) -> float:
    return contract.quantity * sum(part.weight for part in contract.parts)


def _is_shares(contract: Contract) -> list[bool]:
    return [part.kind == "stock" and not part.role for part in contract.parts]


def _split(contract: Contract) -> tuple[Contract, Contract | None]:
    """What is for sale, and the rest. Of a sum, that is its shares."""
    is_shares, for_sale, keeping = _is_shares(contract), contract, None
    if len(is_shares) > 1 and not all(is_shares):
        if not any(is_shares):
            raise ValueError(f"--offer is for the shares of a sum, but there is no stock in {spelled(contract.parts)}")
        for_sale = dataclasses.replace(contract.only(is_shares), exit_rate=0.0)
        keeping = contract.only([not each for each in is_shares])
    if any(part.weight * contract.quantity <= 0 for part in for_sale.parts):
        raise ValueError("--offer is for something that is held, so its quantity must be positive")
    return for_sale, keeping


def _section(priced: Priced, offer: float, for_sale: Contract, keeping: Contract | None, workers: int) -> Section:
    if priced.is_unbounded or not math.isfinite(priced.bid):
        note("--offer has no answer, since the loss has no bound whatever is sold")
        return Section({})
    _, market, risk_aversion = priced.position.arguments
    units, rest = _units(for_sale), keeping.at(market.spot) if keeping else None
    sale = lp.best_sale(
        for_sale.at(market.spot), market, risk_aversion, offer=offer * units, keeping=rest, workers=workers
    )
    share, gain, first = float(sale.share), float(sale.gain), for_sale.parts[0]
    noun = "shares" if keeping else words.noun_of(first.kind, units)
    held, each = f"{figure(units, 9)} {noun}", words.in_currency(words.unit_price(offer), priced.currency)
    written = words.amounts(priced.bid, offer * units)
    if share:
        sold = f"all {held}" if share == 1 else f"{share:.1%} of the {held}"
        advice = f"sell {sold}, which adds {words.in_currency(written(gain), priced.currency)} to that value"
    else:
        advice = f"keep all {held}"
    lines = [
        ("Proceeds of the sale", share * units * offer),
        ("Value of what is left", priced.bid + gain - share * units * offer),
        ("Value with no sale", -priced.bid),
        ("Gain", gain),
    ]
    table = Table([f"Selling {figure(share * units, 4)} {noun}", ""], [[label, written(x)] for label, x in lines])
    return Section(
        {"sale": {"offer": offer, "share": share, "quantity": share * units, "gain": gain}},
        [table] if share else [f"At {each}, no sale is worth its proceeds to this holder."],
        brief=[],
        sentence=f"At the offer of {each}, {advice}.",
        advises=True,
        heading="The offer",
        highlights=[("Best share to sell", f"{share:.1%}")],
    )
