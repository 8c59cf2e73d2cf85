"""A long stock's discounts for lack of marketability."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import lambertprice as lp
from lambertprice._valuing.discounts import (
    USUAL_MODELS,
    discount_of,
    forgone_share,
    marketable_value,
    power_discount,
    scheduled_discounts,
)
from lambertprice.cli.formats import Amounts, money, percent
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.notes import described, note
from lambertprice.cli.output.answer import Block, Table
from lambertprice.cli.output.reports.parts import add_blocks
from lambertprice.cli.output.reports.words import amounts
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

if TYPE_CHECKING:
    from lambertprice._html.page import Page
    from lambertprice.cli.output.reports.formulas import Topic

KEYS = ("dlom",)
_POWER_DIFFERS = 0.02  # of the marketable value
_ROUNDING = 1e-9


def read(options: Options, position: GivenPosition) -> Maker | None:
    unasked = bool(position.source.histories or position.wealth or "report" in options)
    return _section if position.contract.is_long_stock and options.get("dlom", unasked) else None


def _section(priced: Priced) -> Section:
    position, bid = priced.position, priced.bid
    claim, market, risk_aversion = position.arguments
    marketable = float(marketable_value(claim, market.spot))
    unhedged = None
    if not position.market_reverts:
        unhedged = (
            lp.price(claim, market.unhedged(), risk_aversion, method=priced.method) if position.may_hedge else bid
        )
    discounts = {
        "hedged": discount_of(bid, marketable) if position.hedges else None,
        "unhedged": None if unhedged is None else discount_of(unhedged, marketable),
        "forgone_yield": forgone_share(claim, market, position.carry),
        **_power_discounts(position, marketable),
        **scheduled_discounts(claim, market, position.carry),
        "marketable_value": marketable,
        "unhedged_price": unhedged,
    }
    if position.wealth:
        _note_power_utility(discounts, position.wealth)
    if max(bid, unhedged or bid) > marketable * (1 + _ROUNDING):
        cause = (
            "the market expects the asset to catch up with its hedge"
            if position.market_reverts
            else "the drifts expect the asset to beat the rate; neutral drifts do not"
        )
        note(f"a discount is negative because {cause}")

    def add_to(page: Page) -> None:
        add_blocks(page, _blocks(position, discounts, amounts))
        page.paragraph("The last four rows are the usual models, which know nothing of the holder or the size.")

    topics: list[Topic] = ["forbidden"] if discounts["power_utility"] is None else ["forbidden", "power_utility"]
    heading = "The discount for lack of marketability"
    brief = _blocks(position, discounts, amounts)[:1]
    return Section(
        {"dlom": discounts}, _blocks(position, discounts), brief, heading=heading, page=add_to, topics=topics
    )


def _power_discounts(position: GivenPosition, marketable: float) -> dict[str, float | None]:
    """In the holder's own market, and with hedging forbidden."""
    discounts: dict[str, float | None] = {"power_utility": None, "power_utility_unhedged": None}
    relative, wealth = position.relative_risk_aversion, position.wealth
    if not relative or not wealth or wealth < marketable:
        return discounts
    try:
        holder = position.claim, position.source.market, relative, wealth
        own = unhedged = float(power_discount(*holder, may_hedge=False))
        if position.may_hedge:
            own = float(power_discount(*holder))
    except ValueError as error:
        cause = described(error).rsplit(": ", 1)[0]  # The cure is for one who asked for that discount.
        note(f"there is no discount with power utility: {cause}")
        return discounts
    return {"power_utility": own, "power_utility_unhedged": unhedged}


def _note_power_utility(discounts: dict[str, Any], wealth: float) -> None:
    """Of the holder's own case alone: the table has the other."""
    own = discounts["unhedged"] if discounts["hedged"] is None else discounts["hedged"]
    if None not in (own, power := discounts["power_utility"]) and abs(power - own) > _POWER_DIFFERS:
        note(
            f"with power utility the discount is {percent(power)}, not {percent(own)}. The position is "
            f"{discounts['marketable_value'] / wealth:.0%} of the wealth. The bid keeps the risk aversion fixed "
            "however that wealth moves; power utility lets it rise as wealth falls, and allows no borrowing"
        )


def _blocks(position: GivenPosition, discounts: dict[str, Any], form: Amounts = money) -> list[Block]:
    marketable, both = discounts["marketable_value"], bool(position.hedges)
    labels = {
        "hedged": "This holder, hedged",
        "unhedged": "This holder, hedging forbidden",
        "forgone_yield": "  of which a forgone yield" + ", in either case" * both,
        "power_utility": "With power utility, " + ("hedged" if both else "hedging forbidden"),
        **({"power_utility_unhedged": "With power utility, hedging forbidden"} if both else {}),
        **{name: name.capitalize() for name in USUAL_MODELS},
    }
    written = form(marketable)
    rows = [["At the spot", "", written(marketable)]]
    for name, label in labels.items():
        if name == "forgone_yield":
            rows += [[label, percent(discounts[name]), ""]] if discounts[name] else []
        elif (share := discounts[name]) is not None:
            rows.append([label, percent(share), written(marketable * (1 - share)) if share <= 1 else "below zero"])
    words = []
    if len(position.contract.dates) > 1:
        words.append(
            "The holder's discounts are for all the tranches together; the usual four are means over the tranches."
        )
    if position.market_reverts:
        words.append("With hedging forbidden there is no figure, since the hedge would still steer the asset.")
    if position.carry:
        words.append("The holder does not get the --carry. For dividends that are kept, give --dividend-yield instead.")
    return [Table(["Lack of marketability", "discount", "value"], rows), " ".join(words)]
