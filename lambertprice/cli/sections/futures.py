"""The forward curve, and with dated futures what to trade today, by contract."""

from __future__ import annotations

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

import lambertprice as lp
from lambertprice._io.contracts import by_month
from lambertprice._terms.ageing import date_after
from lambertprice.cli.formats import counted, figure, money
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.notes import note
from lambertprice.cli.output.answer import Block, Table
from lambertprice.cli.output.reports.parts import add_blocks, chart
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

if TYPE_CHECKING:
    from lambertprice._html.page import Page
    from lambertprice.history._forwards import FuturesCurve

KEYS = ("lots",)
_MOST_NAMED = 2  # trades in a sentence
_WEEK = 7 / 365


def read(options: Options, position: GivenPosition) -> Maker | None:
    source = position.source
    if source.curve is None and source.forwards is None:
        return None
    _note_the_end_of_the_curve(position)
    if source.curve is None or not position.may_hedge:
        return lambda priced: Section({}, heading="The forward curve", page=lambda page: _add_curve(page, position))
    curve = source.curve
    if position.claim._events.contingent and "held" not in options:
        note("no contract fits a claim that may be exercised or end early, so its hedge is given in money")
        return None
    if curve.move != 1:
        note(
            f"the futures are taken to have moved with the asset since {curve.quoted}, by {curve.move - 1:+.1%}. The "
            "lots allow for that, and their prices and cash are that day's"
        )
    if "contract_size" not in options:
        note("--contract-size is 1 by default, so a lot is one unit: give the exchange's, such as 42k gallons")
    held = _held(options, curve)
    return lambda priced: _section(priced, curve, held)


def _held(options: Options, curve: FuturesCurve) -> dict[str, int]:
    """What a case held of contracts that have since expired is gone, from the case that this run saves too."""
    held: dict[str, int] = {}
    expired = []
    for label, lots in options.get("held", []):
        if (name := by_month(label)) is None:
            raise ValueError(f"--held has {label!r}, which is no delivery month such as 2022-06 or HOM22")
        month = name.delivery(curve.today)
        if str(month) in held:
            raise ValueError(f"--held has {month} twice")
        if month < curve.months[0] and "held" in options.inherited:
            expired.append(f"{counted(lots, 'lot')} of {month}")
        else:
            held[str(month)] = lots
    if expired:
        note(f"what has expired is taken to be closed: the case's {', '.join(expired)}")
        options.drop("held")
        if held:
            options.put("held", *(f"{month}={lots}" for month, lots in held.items()))
            options.get("held")
    return held


def _note_the_end_of_the_curve(position: GivenPosition) -> None:
    source = position.source
    assert source.valuation_date
    if source.forwards is not None:
        end = date_after(source.valuation_date, float(source.forwards.times[-1]))
        what = f"--forwards ends on {end}"
    else:
        assert source.curve
        end = source.curve.roll_dates[-1].item()
        what = f"the furthest contract with a price, {source.curve.months[-1]}, is left on {end}"
    if position.contract.maturity > (end - source.valuation_date).days / 365 + _WEEK:
        rolls = source.curve is not None and position.may_hedge
        risk = ", and is hedged in the furthest contract. The charge leaves out the risk of rolling that" * rolls
        note(f"{what}. What falls due later is valued with no further slope{risk}")


def _section(priced: Priced, curve: FuturesCurve, held: dict[str, int]) -> Section:
    from lambertprice.history._forwards import lots_table  # It needs pandas.

    position = priced.position
    method = priced.method if priced.is_optimal else "mean_variance"
    table = lots_table(*position.arguments, curve, method, held)
    rows = [{"contract": str(month), **row} for month, row in zip(table.index, table.to_dict("records"), strict=True)]
    blocks = _blocks(rows, curve, bool(held))

    def add_to(page: Page) -> None:
        add_blocks(page, blocks)
        _add_curve(page, position)

    net = int(table["lots"].sum())
    return Section(
        {"lots": rows},
        blocks,
        sentence=_advice(rows, position.hedges[0], bool(held)),
        advises=True,
        heading="What to trade, by contract",
        page=add_to,
        highlights=[(f"Lots to be {'short' if net < 0 else 'long'}", f"{abs(net):,}")],
    )


def _blocks(rows: list[dict[Any, Any]], curve: FuturesCurve, has_held: bool) -> list[Block]:
    if not rows:
        return []
    counts = ["lots", "held", "trade"] if has_held else ["lots"]
    total = {name: sum(row[name] for row in rows) for name in ("cash", *counts)}
    cash, price = money(total["cash"], digits=5, cents=False), money(*(row["price"] for row in rows), digits=5)
    labelled = [(row["contract"], price(row["price"]), row) for row in rows] + [("All", "", total)] * (len(rows) > 1)
    cells = [[name, quote, cash(row["cash"]), *(f"{row[x]:,}" for x in counts)] for name, quote, row in labelled]
    return [Table([f"Lots of {figure(curve.size, 9)} (negative is short)", "price", "cash", *counts], cells)]


def _advice(rows: list[dict[Any, Any]], name: str, has_held: bool) -> str:
    trades = {row["contract"]: row["trade"] for row in rows if row["trade"]}
    if not trades:
        return "The lots that are held need no trade today." if has_held else "Its hedge is less than a lot."
    aim = "To keep it hedged" if has_held else "To hedge it"
    if len(trades) <= _MOST_NAMED:
        each = (f"{'buy' if lots > 0 else 'sell'} {counted(abs(lots), 'lot')} of {x}" for x, lots in trades.items())
        return f"{aim} with {name}, {' and '.join(each)}."
    sides = {"buy": sum(max(x, 0) for x in trades.values()), "sell": -sum(min(x, 0) for x in trades.values())}
    both = " and ".join(f"{side} {counted(lots, 'lot')}" for side, lots in sides.items() if lots)
    return f"{aim}, {both} of {name}, in {len(trades)} contracts as below."


def _add_curve(page: Page, position: GivenPosition) -> None:
    """The asset's forward price on each day, and the price of the contract that will be the front then."""
    from lambertprice._plots.axes import as_dates, legend

    source, market = position.source, position.market
    assert source.valuation_date
    span = max(position.contract.maturity, 1 / 12)
    times = np.unique(np.round(np.linspace(0, 365 * span, 400))) / 365
    days: Any = [source.valuation_date + datetime.timedelta(round(365 * time)) for time in times]
    units, cash = lp.Stock(maturity=times, dividends=False), lp.Cash(maturity=times)
    forwards = np.asarray(lp.price(units, market, 0.0)) / lp.price(cash, market, 0.0)
    caption = "What a unit delivered on each day is worth, before interest and any charge for risk"
    caption += ", beside the contract that will be the front on that day." if source.curve else "."
    with chart(page, caption) as ax:
        lines = ax.plot(days, forwards, linewidth=2, label=position.asset_name or "The asset")
        ax.set_ylabel("Forward price")
        if curve := source.curve:
            prices = curve.prices[curve.due(times)]
            side = ax if 0.5 < prices[0] / forwards[0] < 2 else ax.twinx()
            label = source.traded[0] + " (right)" * (side is not ax)
            lines += side.step(days, prices, "C1--", where="post", label=label)
        as_dates(ax.xaxis)
        ax.margins(x=0)
        legend(ax, lines)
