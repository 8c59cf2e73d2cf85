"""The tables of ``lambertprice price``."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

import lambertprice as lp
from lambertprice._valuing.discounts import USUAL_MODELS
from lambertprice._valuing.quotes import Quote
from lambertprice.cli.formats import MISSING, Amounts, figure, money, percent
from lambertprice.cli.inputs.position import Position
from lambertprice.cli.output.answer import Block, Table

if TYPE_CHECKING:
    from lambertprice.exercising import Exercise

_MOST_BLOCKS, _BOUNDARY_ROWS = 6, 11


def per_unit(position: Position, amount: float) -> float:
    return amount / position.contract.quantity if position.contract.quantity else math.nan


def _amounts_table(title: str, position: Position, lines: list[tuple[str, float]], amounts: Amounts = money) -> Table:
    whole = amounts(*(amount for _, amount in lines))
    each = money(*(per_unit(position, amount) for _, amount in lines), digits=6)
    return Table(
        [title, "position", "per unit"], [[label, whole(x), each(per_unit(position, x))] for label, x in lines]
    )


def price_table(position: Position, quote: Quote, method: str, bounds: lp.Bounds | None) -> Table:
    how = {"mean_variance": " (mean-variance)", "lmc": " (estimated)", "dmc": " (estimated)"}.get(method, "")
    lines = [
        ("Value at zero risk aversion", quote.value_at_zero_risk_aversion),
        ("Charge for risk that cannot be hedged", -quote.risk_charge),
        ("Bid: negative, so one must be paid" if quote.price < 0 else "Bid: the most to pay for it", quote.price),
    ]
    if bounds:
        lines += [("Lower bound on the bid", bounds.lower), ("Upper bound on the bid", bounds.upper)]
    if math.isfinite(quote.ask) and quote.ask >= 0:
        lines.append(("Ask: the least to accept for delivering it", quote.ask))
    return _amounts_table(f"Price{how}", position, lines)


def range_words(position: Position, bid_range: dict[str, Any]) -> str:
    ends = [bid_range["low"], bid_range["high"]]
    whole, each = money(*ends, digits=4, cents=False), money(*(per_unit(position, x) for x in ends), digits=4)
    units = sorted(per_unit(position, x) for x in ends)
    return (
        f"The estimates' own errors put the bid between {whole(ends[0])} and {whole(ends[1])} ({each(units[0])} to "
        f"{each(units[1])} a unit) in {bid_range['confidence']:.0%} of {bid_range['draws']:,} draws. That allows "
        "for a short history, and not for a wrong model or a market that changes."
    )


def discount_blocks(position: Position, discounts: dict[str, Any], amounts: Amounts = money) -> list[Block]:
    marketable, both = discounts["marketable_value"], bool(position.hedges)
    labels = {
        "hedged": "This holder, hedged",
        "unhedged": "This holder, hedging forbidden",
        "forgone_yield": "  of which a forgone yield" + ", in either case" * both,
        "power_utility": "With power utility, " + ("hedged" if both else "hedging forbidden"),
        **({"power_utility_unhedged": "With power utility, hedging forbidden"} if both else {}),
        **{name: name.capitalize() for name in USUAL_MODELS},
    }
    written = amounts(marketable)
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


def holdings_table(position: Position, quote: Quote, is_optimal: bool) -> Table:
    columns = vars(quote.holding) if is_optimal else {"hedge of least variance": quote.min_variance_hedge}
    amounts = np.column_stack([np.ravel(values) for values in columns.values()])
    written = money(*amounts.flat, digits=5, cents=False)
    rows = [[name, *map(written, row)] for name, row in zip(position.hedges, amounts, strict=True)]
    if len(rows) == 1 and position.source.histories is None:
        rows[0][0] = "in the traded asset"
    return Table(["Cash to hold (negative is short)", *columns], rows)


def grant_blocks(position: Position, bid: float, figures: dict[str, Any], amounts: Amounts = money) -> list[Block]:
    lines = [
        ("Value to the holder: the bid", bid),
        ("Cost to the issuer, of this holder's exercise", figures["issuer_cost"]),
        ("Black-Scholes at the expected life", figures["black_scholes_at_expected_life"]),
        ("Black-Scholes at the maturity", figures["black_scholes_at_maturity"]),
    ]
    words = f"The expected life is {figures['expected_life']:.2f} years."
    if figures["share_that_vests"] < 1:
        words += (
            f" That is for the {percent(figures['share_that_vests'])} of the options that are expected to vest. "
            "Only Black-Scholes at the maturity assumes that none is forfeited."
        )
    return [_amounts_table("Early exercise", position, lines, amounts), words]


def boundary_blocks(position: Position, exercise: Exercise) -> list[Block]:
    """A few dates of the first and the last blocks."""
    spots = np.reshape(exercise.boundary, (-1, len(exercise.times)))
    if not (np.isfinite(spots) & (spots > 0))[:, :-1].any():
        return ["This holder never exercises early, but on leaving."]
    dates = np.unique(abs(exercise.times - np.linspace(0, exercise.times[-1], _BOUNDARY_ROWS)[:, None]).argmin(axis=1))
    blocks = np.unique(np.linspace(0, len(spots) - 1, _MOST_BLOCKS).round().astype(int))
    written = money(position.market.spot, digits=4)
    rows = [
        [
            figure(float(exercise.times[at]), 4),
            *(written(x) if 0 < x < math.inf else MISSING for x in spots[blocks, at]),
        ]
        for at in dates
    ]
    side = "above" if position.contract.parts[0].kind == "call" else "below"
    names = [f"block {block + 1}" for block in blocks] if len(spots) > 1 else ["spot"]
    return [Table([f"Exercise at or {side}, by year", *names], rows)]


def greeks_table(position: Position, greeks: lp.Greeks) -> Table:
    rows = []
    for name, value in list(vars(greeks).items())[1:]:
        if name in ("d_corr", "d_hedge_drift", "d_hedge_vol") and not position.hedges:
            continue
        if np.ndim(value):
            rows += [[f"{name} ({hedge})", figure(each)] for hedge, each in zip(position.hedges, value, strict=True)]
        else:
            rows.append([name, figure(value)])
    return Table(["Greeks", "per unit of the input"], rows)


def estimates_table(estimates: dict[str, lp.Estimate], confidence: float, amounts: Amounts = money) -> Table:
    written = amounts(*(each.value for each in estimates.values()))
    rows = [
        [
            name,
            written(each.value),
            figure(each.standard_error, 2),
            " to ".join(map(written, each.confidence_interval)),
            figure(each.samples, 15),
        ]
        for name, each in estimates.items()
    ]
    return Table(["Monte Carlo", "bid", "standard error", f"{100 * confidence:.10g}% interval", "samples"], rows)
