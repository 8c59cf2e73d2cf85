"""The value of one position: the sentences that open its answer and its report, and its table."""

from __future__ import annotations

import math
from collections.abc import Sequence

import lambertprice as lp
from lambertprice._valuing.discounts import discount_of, marketable_value
from lambertprice.cli.formats import Amounts, money
from lambertprice.cli.output.answer import Table
from lambertprice.cli.output.reports import words
from lambertprice.cli.sections import Priced, Section

_HOW = {"mean_variance": ", to first order in risk aversion", "lambert": ", in closed form"}


def party(priced: Priced) -> str:
    """Whose position it is."""
    contract = priced.position.contract
    return (
        "buyer"
        if words.is_purchase(contract)
        else "seller"
        if priced.quote.value_at_zero_risk_aversion < 0
        else "holder"
    )


def discount(priced: Priced) -> float | None:
    position = priced.position
    if not position.contract.is_long_stock:
        return None
    return float(discount_of(priced.bid, marketable_value(position.claim, position.market.spot)))


def opening(priced: Priced, sections: Sequence[Section]) -> str:
    """The value, and what to do."""
    position, bid = priced.position, priced.bid
    subject = words.sentence(words.holding(position.contract, position.asset_name, position.market.spot))
    if bid == -math.inf:
        first = (
            f"{subject}, has no finite value to this {party(priced)}. Before any charge for risk it is worth "
            f"{priced.amount(priced.quote.value_at_zero_risk_aversion)}."
        )
    else:
        verdict = f"comes to a sure cost of {priced.amount(-bid)}" if bid < 0 else f"is worth {priced.amount(bid)}"
        if abs(position.contract.quantity) not in (0, 1) and not position.contract.counts_by_term:
            verdict += f" ({words.unit_price(abs(priced.per_unit(bid)))} a unit)"
        how = ", as estimated by Monte Carlo" if priced.estimator else _HOW.get(priced.method, "")
        who = f"this {party(priced)}" + ", who may not hedge" * (not position.hedges)
        first = f"{subject}, {verdict} to {who}{how}. {_comparison(priced)}"
    sentences = [first.strip(), *(section.sentence for section in sections)]
    if not position.hedges and math.isfinite(bid) and not any(section.advises for section in sections):
        sentences.append(
            f"Take any cash offer above {priced.amount(bid)}."
            if bid >= 0
            else f"Fix it at any cost below {priced.amount(-bid)}."
        )
    return " ".join(filter(None, sentences))


def _comparison(priced: Priced) -> str:
    position = priced.position
    if (share := discount(priced)) is not None:
        spot = position.market.spot
        return (
            f"That is {abs(share):.1%} {'less' if share >= 0 else 'more'} than the "
            f"{priced.amount(marketable_value(position.claim, spot))} that it would fetch at the spot price of "
            f"{words.unit_price(spot)}."
        )
    if position.contract.grant:
        return ""
    charge = words.in_currency(words.amounts(priced.bid)(priced.quote.risk_charge), priced.currency)
    return f"That includes a charge of {charge} for risk that is not hedged."


def _by_the_unit(priced: Priced, title: str, rows: list[list[str]]) -> Table:
    columns = 2 if priced.position.contract.counts_by_term else 3
    return Table([title, "position", "per unit"][:columns], [row[:columns] for row in rows])


def amounts_table(title: str, priced: Priced, lines: list[tuple[str, float]], form: Amounts = money) -> Table:
    whole = form(*(amount for _, amount in lines))
    each = money(*(priced.per_unit(amount) for _, amount in lines), digits=6)
    return _by_the_unit(priced, title, [[label, whole(x), each(priced.per_unit(x))] for label, x in lines])


def value_table(priced: Priced) -> Table:
    """In the words of one who has the position already. A cost is shown as one, and not as a negative value."""
    quote, is_cost = priced.quote, priced.bid < 0
    sign, noun = (-1, "Cost") if is_cost else (1, "Value")
    lines = [
        ("Before any charge for risk", quote.value_at_zero_risk_aversion),
        ("Charge for risk that is not hedged", -quote.risk_charge),
        (f"{noun} to this {party(priced)}", quote.price),
    ]
    lines = [(label, sign * x) for label, x in lines]
    units = abs(priced.position.contract.quantity) or math.nan
    whole, each = words.amounts(*(x for _, x in lines)), money(*(x / units for _, x in lines), digits=5)
    return _by_the_unit(priced, noun, [[label, whole(x), each(x / units)] for label, x in lines])


def price_table(priced: Priced, bounds: lp.Bounds | None, is_the_papers: bool) -> Table:
    """The bid with its bounds, and the ask."""
    quote = priced.quote
    how = " (estimated)" if priced.estimator else " (mean-variance)" * (priced.method == "mean_variance")
    bid = "Bid: negative, so one must be paid" if quote.price < 0 else "Bid: the most to pay for it"
    if not is_the_papers:
        bid = f"Bid: minus the cost to this {party(priced)}" if quote.price < 0 else "Bid: the value to this holder"
    lines = [
        ("Value at zero risk aversion", quote.value_at_zero_risk_aversion),
        ("Charge for risk that cannot be hedged", -quote.risk_charge),
        (bid, quote.price),
    ]
    if bounds:
        lines += [("Lower bound on the bid", bounds.lower), ("Upper bound on the bid", bounds.upper)]
    if math.isfinite(quote.ask) and quote.ask >= 0:
        lines.append(("Ask: the least to accept for delivering it", quote.ask))
    return amounts_table(f"Price{how}", priced, lines)
