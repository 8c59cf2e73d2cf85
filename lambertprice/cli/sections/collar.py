"""Shares with options on them, beside the bare shares."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

from lambertprice._terms.contract import Contract
from lambertprice._valuing.quotes import quote
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.notes import held_back
from lambertprice.cli.output.answer import Table
from lambertprice.cli.output.reports.parts import add_blocks
from lambertprice.cli.output.reports.words import amounts
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

if TYPE_CHECKING:
    from lambertprice._html.page import Page

KEYS = ("price_without_options",)


def bare_shares(contract: Contract) -> Contract | None:
    """A long stock that has options beside it, without them."""
    pairs = list(zip(contract.parts, contract.schedules, strict=True))
    shares = [(x._replace(kind="stock", strikes=()), dates) for x, dates in pairs if x.kind in ("stock", "collar")]
    if not shares or not any(part.strikes for part in contract.parts) or contract.grant:
        return None
    cash = [(part, dates) for part, dates in pairs if part.kind == "cash"]
    bare = dataclasses.replace(contract, parts=[x for x, _ in shares], schedules=[dates for _, dates in shares])
    return bare if bare.is_long_stock and not cash else None


def read(options: Options, position: GivenPosition) -> Maker | None:
    bare = bare_shares(position.contract)
    return None if bare is None else lambda priced: _section(priced, bare)


def _section(priced: Priced, bare: Contract) -> Section:
    position = priced.position
    if not priced.is_optimal:
        return Section({})
    (risk_aversion,) = position.holder.until(bare.maturity).risk_aversions
    with held_back(Warning):  # Whatever is doubtful has been said of the whole position.
        alone = quote(bare.at(position.market.spot), position.market, risk_aversion, priced.method)
    kinds = {part.kind for part in position.contract.parts}
    name = "collar" if "collar" in kinds or kinds == {"stock", "put", "call"} else "options"
    gain, written = priced.bid - alone.price, amounts(priced.bid, alone.price)
    columns = [
        [x.value_at_zero_risk_aversion, -x.risk_charge, x.price, *[sum(x.holding.hedge.flat)] * bool(position.hedges)]
        for x in (alone, priced.quote)
    ]
    labels = ["Before any charge for risk", "Charge for risk", "Value to this holder", "Hedge (negative is short)"]
    rows = [[label, written(a), written(b), written(b - a)] for label, a, b in zip(labels, *columns, strict=False)]
    table = Table(["Beside the bare shares", "bare", f"with the {name}", "difference"], rows)

    def add_to(page: Page) -> None:
        add_blocks(page, [table, f"Any premium or dealer's charge for the {name} comes off that difference."])

    verb = ("add" if gain >= 0 else "take") + "s" * (name == "collar")
    return Section(
        {"price_without_options": alone.price},
        [table],
        brief=[],
        sentence=f"The {name} {verb} {priced.amount(abs(gain))} {'to' if gain >= 0 else 'from'} the "
        f"{priced.amount(alone.price)} that the bare shares are worth.",
        heading=f"The {name}",
        page=add_to,
    )
