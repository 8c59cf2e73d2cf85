"""How the value of one position moves with its inputs."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._html.page import Page, Row
from lambertprice._model.position import PriceMethod
from lambertprice._valuing import exhibits
from lambertprice._valuing.discounts import USUAL_MODELS, discount_of, marketable_value, scheduled_discounts
from lambertprice._valuing.exhibits import Pricer
from lambertprice.claims import Claim
from lambertprice.cli.formats import figure, percent
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.output.charts import discount_chart
from lambertprice.cli.output.reports.parts import add_grid, chart, doubts_noted
from lambertprice.cli.output.reports.words import AVERSIONS, amounts, long_date, term
from lambertprice.market import AnyMarket

BUDGET = 60_000_000
"""The work that a report may spend on pricing again, in plain stocks: a few seconds."""
_FEWEST_CASES = 4
_RATES = {"default_rate": "Rate of default", "jump_rate": "Rate of jumps"}
_RATES |= {"release_rate": "Rate of a sale of the company", "exit_rate": "Rate of leaving"}
_FIELDS = {"vol": "Volatility", "corr": "Correlation", "spot": "Spot price", "drift": "Expected return"}


def _stretched(position: GivenPosition, years: float) -> Claim:
    contract = position.contract
    return contract.stretched(years / contract.maturity).at(position.market.spot)


def _aversion(position: GivenPosition, years: float) -> float:
    """A wealth earns interest until the last date, so a relative risk aversion makes another absolute one."""
    return position.holder.until(years).risk_aversions[0]


def _term(position: GivenPosition, years: float) -> str:
    """As a date, if the position's last one was given so."""
    today = position.source.valuation_date
    if today and position.contract.dates[-1].date:
        return long_date(today + datetime.timedelta(round(365 * years)))
    return term(years)


def add_sensitivity(page: Page, position: GivenPosition, method: PriceMethod | None, with_usual: bool) -> None:
    """Without a ``method`` the values are those at zero risk aversion."""
    pricer = Pricer(method, position.may_hedge)
    room = max(BUDGET // pricer.effort(position.claim, position.market), _FEWEST_CASES)
    page.heading("Sensitivity")
    if method is None:
        page.paragraph("For want of a finite, exact bid, these are values before any charge for risk.")
    with doubts_noted(page):
        _add_changes(page, position, pricer, room)
    if position.contract.is_long_stock and position.contract.maturity:
        with doubts_noted(page):
            _add_discounts(page, position, pricer, with_usual)


def _other_rates(position: GivenPosition) -> Iterator[tuple[str, str, str, Claim, AnyMarket]]:
    """Each rate of an event, halved and doubled. They come first, since no prices tell them."""
    contract, market = position.contract, position.source.market
    for name, label in _RATES.items():
        rate = getattr(contract if hasattr(contract, name) else market, name)
        for other in (rate / 2, 2 * rate) if rate else ():
            if hasattr(contract, name):
                moved = dataclasses.replace(contract, **{name: other}).at(market.spot), market
            else:
                moved = position.claim, market.replace(**{name: other})
            yield label, percent(rate), percent(other), *moved


def _add_changes(page: Page, position: GivenPosition, pricer: Pricer, room: int) -> None:
    """``room`` is how many cases there is time for."""
    claim, market, aversion, contract = (
        position.claim,
        position.source.market,
        position.risk_aversion,
        position.contract,
    )
    multiples = [1.0]
    if pricer.method and aversion:
        multiples += [k for k in AVERSIONS if k != 1] if room > _FEWEST_CASES + 2 else [0.5, 2]
    present, *others = pricer.bids(claim, market, aversion * np.array(multiples))
    name, typed = position.holder.as_typed(aversion)
    lines: list[Any] = [
        (name, f"{typed:.4g}", f"{typed * k:.4g}", bid, claim, market)
        for k, bid in zip(multiples[1:], others, strict=True)
    ]

    cases = [(*case, aversion) for case in _other_rates(position)]
    for field, values in exhibits.steps_from(market, len(position.hedges) == 1).items():
        text = percent if field in ("vol", "drift") else partial(figure, digits=5 if field == "spot" else 3)
        label = _FIELDS.get(field, field.capitalize())
        cases += [
            (label, text(getattr(market, field)), text(x), claim, market.replace(**{field: x}), aversion)
            for x in values
        ]
    for k in (0.5, 2) if contract.maturity else ():
        years = contract.maturity * k
        label = "Term" if len(contract.dates) == 1 and not contract.grant else "Term, all dates in proportion"
        terms = _term(position, contract.maturity), _term(position, years)
        cases.append((label, *terms, _stretched(position, years), market, _aversion(position, years)))
    for k in (0.5, 2):
        sizes = ("Quantity", figure(contract.quantity, 9), figure(contract.quantity * k, 9))
        if contract.counts_by_term:
            sizes = ("All that is held", "100%", f"{k:.0%}")
        cases.append((*sizes, claim * k, market, aversion))
    tried = cases[: room - len(lines)]
    lines += [(*texts, float(pricer.bids(held, at, own)), held, at) for *texts, held, at, own in tried]

    written, is_stock = amounts(present), contract.is_long_stock
    noun, sign = ("cost", -1) if present < 0 else ("value", 1)

    def figures(bid: float, held: Claim, at: AnyMarket) -> list[str]:
        discount = [percent(discount_of(bid, marketable_value(held, at.spot)))] if is_stock else []
        return [written(sign * bid), written(sign * (bid - present)), *discount]

    value, _, *discount = figures(present, claim, market)
    first = "As valued" if pricer.method else "Before any charge for risk"
    rows: list[Row | list[str]] = [Row([first, "", "", value, "", *discount], "strong")]
    rows += [[label, before, after, *figures(*case)] for label, before, after, *case in lines]
    header = ["Input", "from", "to", noun, "change", *["discount"] * is_stock]
    page.table(header, rows, caption=f"The {noun} when one input changes", align="l" + "r" * (len(header) - 1))
    fixed = "Strikes stay as they are in money. " * any(part.strikes for part in contract.parts)
    fixed += "The wealth stays as it is. " * bool(position.wealth)
    if left := dict.fromkeys(case[0].lower() for case in cases[len(tried) :]):
        fixed += f"Each case of this position is slow to price, so these are left out: {'; '.join(left)}."
    if fixed:
        page.paragraph(fixed.strip(), "muted")


def _add_discounts(page: Page, position: GivenPosition, pricer: Pricer, with_usual: bool) -> None:
    market, contract = position.source.market, position.contract
    vols, terms = exhibits.vols_around(float(market.vol)), exhibits.terms_around(contract.maturity)
    claims = [_stretched(position, years) for years in terms]
    markets, marketable = market.replace(vol=np.array(vols)), marketable_value(position.claim, market.spot)
    bids = np.transpose(
        [pricer.bids(x, markets, _aversion(position, years)) for x, years in zip(claims, terms, strict=True)]
    )
    discounts: Array = np.asarray(discount_of(bids, marketable))
    here = vols.index(market.vol), terms.index(contract.maturity)
    rows = [(percent(vol), map(percent, row)) for vol, row in zip(vols, discounts, strict=True)]
    across = "term" if len(contract.dates) == 1 else "last release, with the earlier ones moved in proportion"
    add_grid(
        page,
        f"This holder's discount, by volatility and {across}",
        ["Volatility", *(_term(position, x) if x == contract.maturity else term(x) for x in terms)],
        rows,
        here,
    )
    if with_usual:
        usual = [scheduled_discounts(claim, market, position.carry) for claim in claims]
        curves = {"This holder": discounts[here[0]]}
        curves |= {name.capitalize(): np.array([each[name] for each in usual]) for name in USUAL_MODELS}
        with chart(page, f"The discounts by term, at a volatility of {percent(market.vol)}.") as ax:
            discount_chart(ax, terms, curves, marker="o")
