"""What has gone from a position that is rolled, and the bridge from its last value to this one."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import lambertprice as lp
from lambertprice._model.position import PriceMethod
from lambertprice._terms.ageing import Gone, remaining
from lambertprice._terms.contract import Contract, Period
from lambertprice._terms.kinds import claim_of
from lambertprice._valuing.bridge import STEPS, markets_between
from lambertprice.cli.formats import MISSING, figure, money
from lambertprice.cli.inputs.contract import read_contract
from lambertprice.cli.inputs.fixings import fixing_days, missing_fixings
from lambertprice.cli.inputs.holder import Holder
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.inputs.roll import Roll, what_has_gone, what_has_vested
from lambertprice.cli.notes import described, held_back, note
from lambertprice.cli.output.answer import Block, Table
from lambertprice.cli.output.reports import words
from lambertprice.cli.output.reports.parts import add_blocks, chart
from lambertprice.cli.sections import Priced, Section
from lambertprice.market import AnyMarket

if TYPE_CHECKING:
    from lambertprice._html.page import Page

KEYS = ("bridge", "roll")
_ORDER = (
    "Each step prices the position again, with that change and those above it. So the steps add up, and what two "
    "changes do together falls to the later one."
)
_ROUNDING = 1e-9  # of the value: a smaller step is none
_MOST_GONE = 3  # lines that a short answer has room for


def section(priced: Priced, roll: Roll) -> Section:
    gone = [each._asdict() | _settled(each, roll) for each in roll.aged.gone]
    facts = {"from": roll.since, "last_value": None, "gone": gone, "vested": [each.date for each in roll.aged.vested]}
    said: list[Block] = list(filter(None, [what_has_vested(roll) if gone else what_has_gone(roll)]))
    listed = [_gone_table(gone), *said] if gone else said
    brief = listed if len(gone) <= _MOST_GONE else [what_has_gone(roll)]
    try:
        with held_back(Warning):
            last, changes = _bridge(priced, roll)
        if not all(map(math.isfinite, [last, *changes.values()])):
            raise ValueError("a value on the way is not finite. Use --method mean_variance")
    except ValueError as error:
        note("there is no bridge, since " + described(error))
        return Section({"roll": facts}, listed, brief=brief, heading="What has gone")

    shown = {step: x for step, x in changes.items() if abs(x) > _ROUNDING * max(abs(last), abs(priced.bid))}
    table, (noun, sign) = _bridge_table(priced, roll, last, shown), _noun(priced, last)

    def add_to(page: Page) -> None:
        from lambertprice.cli.output.charts import bridge_chart

        add_blocks(page, [_bridge_table(priced, roll, last, shown, for_clients=True), _ORDER])
        if shown:
            with chart(page, f"From the last {noun.lower()} to this one.", height=1.2 + 0.3 * len(shown)) as ax:
                bridge_chart(ax, last, {step.capitalize(): x for step, x in shown.items()}, sign)
        add_blocks(page, [_gone_table(gone, for_clients=True), *said] if gone else said)

    return Section(
        {"bridge": [{"step": step, "change": x} for step, x in changes.items()], "roll": facts | {"last_value": last}},
        [table, _ORDER, *listed],
        brief=[table, *brief],
        sentence=f"On {words.long_date(roll.since)} the {noun.lower()} was {priced.amount(sign * last)}.",
        heading=f"Since {words.long_date(roll.since)}",
        page=add_to,
    )


def _noun(priced: Priced, last: float) -> tuple[str, int]:
    """What the figure is called, and the sign that it then has."""
    return ("Cost", -1) if priced.bid < 0 and last < 0 else ("Value", 1)


def _bridge(priced: Priced, roll: Roll) -> tuple[float, dict[str, float]]:
    """The last value, and each step's change."""
    old, new = roll.last, priced.position
    assert old
    kept = roll.result if roll.result and roll.result.value is not None else None
    # A step that loses a cover, or gains one, may have no exact value. So one end's mean-variance serves them all.
    old_method = _method_of(old, kept.method if kept else None, priced)
    method: PriceMethod = "mean_variance" if old_method == "mean_variance" or priced.estimator else priced.method
    known: list[tuple[Any, float]] = []

    def value(contract: Contract, market: AnyMarket, holder: Holder, may_hedge: bool, how: PriceMethod) -> float:
        claim, (risk_aversion,) = contract.at(new.market.spot), holder.until(contract.maturity).risk_aversions
        arguments = claim, market if may_hedge else market.unhedged(), risk_aversion
        if not (same := [bid for inputs, bid in known if inputs == (arguments, how)]):
            known.append(((arguments, how), float(lp.price(*arguments, method=how))))
        return same[0] if same else known[-1][1]

    if not priced.estimator:
        known.append(((new.arguments, priced.method), priced.bid))
    rest = remaining(old.contract, roll.since, roll.to)
    assert rest
    later = new.contract
    if roll.unamended:
        later = read_contract(roll.unamended.copy(), roll.to, new.source.histories)
    before, after = old.source.market, new.source.market
    moved, riskier = markets_between(before, after)
    with_new_rate = dataclasses.replace(old.holder, rate=after.rate if old.holder.grows else 0.0)
    stages = {
        "paid out": (rest, before, old.holder, old.may_hedge),
        "time": (_fixed_at(later, rest, before.spot), before, old.holder, old.may_hedge),
        "spot and curve": (later, moved, old.holder, old.may_hedge),
        "vol and correlation": (later, riskier, old.holder, old.may_hedge),
        "rates": (later, after, with_new_rate, old.may_hedge),
        "holder": (later, after, new.holder, new.may_hedge),
        "terms": (new.contract, after, new.holder, new.may_hedge),
    }
    again = value(old.contract, before, old.holder, old.may_hedge, old_method)
    last = kept.value if kept and kept.value is not None else again
    if kept and kept.method in ("lmc", "dmc"):  # What parts an estimate from a repricing is no revision of data.
        again = last
    changes = dict.fromkeys(STEPS, 0.0) | {"revised data": again - last}
    start = reached = value(old.contract, before, old.holder, old.may_hedge, method)
    for step, stage in stages.items():
        changes[step], reached = (bid := value(*stage, method)) - reached, bid
    return last, changes | {"method": (start - again) + (priced.bid - reached)}


def _method_of(old: GivenPosition, saved: str | None, priced: Priced) -> PriceMethod:
    """That of the last value: the one that the case kept, or else the one that a run would choose."""
    if saved == "lambert" or (saved is None and priced.method == "lambert"):
        return "lambert"
    if saved == "mean_variance" or not old.supports("exact"):
        return "mean_variance"
    is_asked_for = saved is None and priced.method == "mean_variance" and not priced.stands_in
    return "mean_variance" if is_asked_for or lp.price(*old.arguments) == -math.inf else "exact"


def _fixed_at(later: Contract, earlier: Contract, spot: float) -> Contract:
    """The later terms, had the price stood still: what has been fixed in between is at the old spot."""
    periods = dict(later.periods)
    for (years, new), old in zip(later.periods.items(), earlier.periods.values(), strict=False):
        periods[years] = Period(new.fixings, [*old.fixed, *[spot] * len(new.fixed)][: len(new.fixed)])
    return dataclasses.replace(later, periods=periods)


def _settled(gone: Gone, roll: Roll) -> dict[str, float | None]:
    """The price at which something fell due, and what it paid, if the file tells."""
    assert roll.aged.left
    histories, average = roll.histories, roll.aged.left.average
    # One date's price is the last of the week up to it, since it may be a holiday.
    days = fixing_days(gone.date, average or 1 / 52)
    if not histories or missing_fixings(days if average else days[-1:], histories):
        return {"price": None, "paid": None}
    prices = histories.asset.loc[str(days[0]) : str(days[-1])].iloc[0 if average else -1 :]
    if not len(prices):
        return {"price": None, "paid": None}
    price = float(prices.mean())
    return {"price": price, "paid": float(claim_of(gone.kind, gone.strikes, gone.quantity, 0.0).payoff(price))}


def _gone_table(gone: list[dict[str, Any]], for_clients: bool = False) -> Table:
    price = money(*(each["price"] or 0 for each in gone), digits=4)
    paid = words.amounts(*(each["paid"] or 0 for each in gone))
    rows = [
        [
            words.long_date(each["date"]) if for_clients else str(each["date"]),
            f"{figure(each['quantity'], 9)} {words.noun_of(each['kind'], each['quantity'], each['strikes'])}",
            *(MISSING if each[name] is None else form(each[name]) for name, form in (("price", price), ("paid", paid))),
        ]
        for each in gone
    ]
    columns = 4 if any(each["price"] for each in gone) else 2
    return Table(["Gone", "", "at a price of", "paid"][:columns], [row[:columns] for row in rows], "llrr"[:columns])


def _bridge_table(priced: Priced, roll: Roll, last: float, steps: dict[str, float], for_clients: bool = False) -> Table:
    written, day = words.amounts(last, priced.bid), words.long_date if for_clients else str
    noun, sign = _noun(priced, last)
    rows = [
        [f"{noun} on {day(roll.since)}", written(sign * last)],
        *([f"  {STEPS[step]}", written(sign * change)] for step, change in steps.items()),
        [f"{noun} on {day(roll.to)}", written(sign * priced.bid)],
    ]
    return Table(["Bridge, in the order of its steps", ""], rows)
