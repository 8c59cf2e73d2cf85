"""The report of ``lambertprice price`` on one position."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lambertprice._html.page import Page, Row
from lambertprice._valuing import exhibits
from lambertprice._valuing.discounts import USUAL_MODELS, marketable_value, usual_discounts
from lambertprice.cli.formats import figure, money, percent
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.output.charts import payoff_chart, price_chart
from lambertprice.cli.output.price import discount, opening, party, value_table
from lambertprice.cli.output.reports import words
from lambertprice.cli.output.reports.formulas import add_formulas, add_usual_models, topics_of
from lambertprice.cli.output.reports.outline import Outline
from lambertprice.cli.output.reports.parts import add_blocks, chart
from lambertprice.cli.output.reports.sensitivity import add_sensitivity
from lambertprice.cli.output.reports.words import amounts, unit_price
from lambertprice.cli.sections import Priced, Section
from lambertprice.cli.sections.collar import bare_shares

_MOST_ROWS = 120


def add_prices_used(page: Page, position: GivenPosition) -> None:
    if (source := position.source).histories:
        fitted = [source.calibration] if source.calibration else source.peers.values()
        price_chart(page, source.histories, min(x.start for x in fitted), max(x.as_of for x in fitted))


def position_limits(position: GivenPosition) -> list[str]:
    hedge = [words.FREE_HEDGE] * bool(position.hedges)
    past = [words.PAST_PRICES] * bool(position.source.histories)
    moves = words.DISCONTINUOUS if position.market._has.discontinuous else words.CONTINUOUS
    events = [words.EVENTS] * bool(position.contract.exit_rate or position.contract.release_rate)
    return [moves, *events, *hedge, words.FIXED_AVERSION, words.NO_TAXES, *past]


@dataclass(frozen=True)
class PositionReport:
    priced: Priced
    sections: Sequence[Section]
    data: dict[str, Any]
    """The answer's."""

    @property
    def position(self) -> GivenPosition:
        return self.priced.position

    @property
    def bid(self) -> float:
        return self.priced.bid

    def outline(self) -> Outline:
        date, name, priced = self.position.source.valuation_date, self.position.asset_name, self.priced
        return Outline(
            f"{'Cost' if self.bid < 0 else 'Value'} to the {party(priced)}" + f": {name}" * bool(name),
            f"As of {words.long_date(date)}" if date else "",
            opening(priced, self.sections),
            words.NOT_A_QUOTE.format(party(priced)) if self.bid < 0 else words.NOT_A_FAIR_VALUE,
            self._highlights(),
            self._add_findings,
            self._add_method,
            position_limits(self.position),
            lambda page: add_prices_used(page, self.position),
            replaces=["Schedule"],
            is_signed=True,
        )

    def _highlights(self) -> list[tuple[str, str]]:
        priced = self.priced
        figures = [("Before any charge for risk", priced.amount(priced.quote.value_at_zero_risk_aversion))]
        if self.bid > -math.inf:
            each = words.in_currency(unit_price(abs(priced.per_unit(self.bid))), priced.currency)
            whole = f"{'Cost' if self.bid < 0 else 'Value'} to this {party(priced)}", priced.amount(abs(self.bid))
            figures = [whole] if self.position.contract.counts_by_term else [whole, ("Per unit", each)]
        if (share := discount(priced)) is not None:
            figures.append(("Discount", f"{share:z.1%}"))
        return figures + [each for section in self.sections for each in section.highlights]

    def _add_findings(self, page: Page) -> None:
        page.heading("The value")
        self._add_value(page)
        _add_sections(page, [section for section in self.sections if not section.is_check])
        if self.position.contract.is_long_stock:
            self._add_releases(page)
        elif not self.position.contract.is_holding:  # whose terms are a table among the inputs
            self._add_payments(page)
        method = self.priced.method if self.priced.is_optimal else None
        add_sensitivity(page, self.position, method, self.data["dlom"] is not None)
        if checks := [section for section in self.sections if section.is_check]:
            page.heading("Checks on the calculation")
            _add_sections(page, checks)

    def _add_value(self, page: Page) -> None:
        table, ask = value_table(self.priced), self.priced.quote.ask
        page.table(
            ["", *table.header[1:]], [*table.rows[:-1], Row(table.rows[-1], "strong")], align="lrr"[: len(table.header)]
        )
        if math.isfinite(ask) and ask >= 0:
            page.paragraph(
                f"The least that this holder would accept to deliver it (the ask) is {self.priced.amount(ask)}."
            )

    def _add_releases(self, page: Page) -> None:
        contract, market = self.position.contract, self.position.market
        held = {t: sum(vars(leg)["quantity"] for leg in legs) for t, legs in contract.legs_by_date(market.spot).items()}
        total, shown = sum(held.values()), contract.dates[:_MOST_ROWS]
        written = amounts(total * market.spot)
        header = ["Release", "units", "share", "at the spot price"]
        rows = [
            [
                words.when(x, self.position.source.valuation_date),
                figure(n, 9),
                percent(n / total),
                written(n * market.spot),
            ]
            for x, n in zip(shown, held.values(), strict=False)
        ]
        last = ["All", figure(total, 9), percent(1), written(total * market.spot)]
        if discounts := self.data["dlom"]:
            lost = market.dividend_yield + self.position.carry
            usual = usual_discounts(market.vol, [x.years for x in shown], market.rate, lost)
            rows = [[*row, *(percent(usual[name][at]) for name in USUAL_MODELS)] for at, row in enumerate(rows)]
            header += map(str.capitalize, USUAL_MODELS)
            last += [percent(discounts[name]) for name in USUAL_MODELS]
        page.heading("The release schedule")
        page.table(header, [*rows, *[Row(last, "strong")] * (len(held) > 1)], align="l" + "r" * (len(header) - 1))
        if len(held) > _MOST_ROWS:
            page.paragraph(f"These are the first {_MOST_ROWS} of {len(held):,} dates. The last row is of them all.")

    def _add_payments(self, page: Page) -> None:
        contract, spot = self.position.contract, self.position.market.spot
        dates, legs = (
            {x.years: words.when(x, self.position.source.valuation_date) for x in contract.dates},
            self.data["legs"],
        )
        has_options = any(leg["strike"] is not None for leg in legs)
        strike = money(*(leg["strike"] or 0 for leg in legs), digits=4)
        rows = [
            [
                dates[leg["maturity"]],
                (self.position.asset_name or "The asset")
                if leg["claim"] == "stock"
                else words.claim_name(leg["claim"]),
                figure(leg["quantity"], 9),
                *[strike(leg["strike"])] * has_options,
            ]
            for leg in legs[:_MOST_ROWS]
        ]
        page.heading("What the position pays")
        header = ["Date", "claim", "units (negative is short)", *["strike"] * has_options]
        page.table(header, rows, align="llr" + "r" * has_options)
        if len(legs) > _MOST_ROWS:
            page.paragraph(f"These are the first {_MOST_ROWS} of {len(legs):,} lines.")
        if has_options:
            simple = [leg for each in contract.legs_by_date(spot).values() for leg in each]
            price = "average price" if contract.periods else "price"
            axis = f"{words.sentence(price)} {'at exercise' if contract.grant else 'on the date'}"
            caption = f", if the {price} were the same on every date" if len(dates) > 1 else ""
            with chart(page, f"What the position pays{caption}, before interest and dividends.") as ax:
                prices, paid = exhibits.payoff_curve(simple, spot)
                bare = bare_shares(contract)
                payoff_chart(
                    ax,
                    prices,
                    paid,
                    legs,
                    spot,
                    axis,
                    None if bare is None else marketable_value(bare.at(spot), 1.0) * prices,
                )

    def _add_method(self, page: Page) -> None:
        position = self.position
        topics = topics_of(position.claim, position.market, self.priced.method, bool(position.hedges))
        add_formulas(page, topics.union(*(section.topics for section in self.sections)))
        if self.data["dlom"]:
            add_usual_models(page)


def _add_sections(page: Page, sections: Sequence[Section]) -> None:
    for section in sections:
        if section.heading:
            page.heading(section.heading)
        if section.page:
            section.page(page)
        else:
            add_blocks(page, section.blocks)
