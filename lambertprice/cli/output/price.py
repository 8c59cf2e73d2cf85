"""The value of one position, as it is printed."""

from __future__ import annotations

import math

import lambertprice as lp
from lambertprice.cli.formats import Amounts, money
from lambertprice.cli.output.answer import Table
from lambertprice.cli.sections import Priced


def amounts_table(title: str, priced: Priced, lines: list[tuple[str, float]], form: Amounts = money) -> Table:
    whole = form(*(amount for _, amount in lines))
    each = money(*(priced.per_unit(amount) for _, amount in lines), digits=6)
    return Table([title, "position", "per unit"], [[label, whole(x), each(priced.per_unit(x))] for label, x in lines])


def price_table(priced: Priced, bounds: lp.Bounds | None) -> Table:
    quote = priced.quote
    how = " (estimated)" if priced.estimator else " (mean-variance)" * (priced.method == "mean_variance")
    lines = [
        ("Value at zero risk aversion", quote.value_at_zero_risk_aversion),
        ("Charge for risk that cannot be hedged", -quote.risk_charge),
        ("Bid: negative, so one must be paid" if quote.price < 0 else "Bid: the most to pay for it", quote.price),
    ]
    if bounds:
        lines += [("Lower bound on the bid", bounds.lower), ("Upper bound on the bid", bounds.upper)]
    if math.isfinite(quote.ask) and quote.ask >= 0:
        lines.append(("Ask: the least to accept for delivering it", quote.ask))
    return amounts_table(f"Price{how}", priced, lines)
