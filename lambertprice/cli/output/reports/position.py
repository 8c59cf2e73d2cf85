"""The report of ``lambertprice price`` on one position."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lambertprice._html.page import Page, Row
from lambertprice._valuing import exhibits
from lambertprice._valuing.discounts import USUAL_MODELS, discount_of, marketable_value, usual_discounts
from lambertprice.cli.formats import figure, money, percent
from lambertprice.cli.inputs.position import Position
from lambertprice.cli.output.charts import payoff_chart, price_chart
from lambertprice.cli.output.reports import words
from lambertprice.cli.output.reports.formulas import add_formulas, add_usual_models, topics_of
from lambertprice.cli.output.reports.outline import Outline
from lambertprice.cli.output.reports.parts import add_blocks, chart
from lambertprice.cli.output.reports.sensitivity import add_sensitivity
from lambertprice.cli.output.reports.words import amount, amounts, unit_price
from lambertprice.cli.sections import Priced, Section

_MOST_ROWS = 120
_HOW = {"mean_variance": "to first order in risk aversion", "lambert": "in closed form"}
_HOW |= dict.fromkeys(("lmc", "dmc"), "as estimated by Monte Carlo")


def asset_name(position: Position) -> str | None:
    source = position.source
    return source.histories.name if source.histories and not source.peers else None


def add_prices_used(page: Page, position: Position) -> None:
    if (source := position.source).histories:
        fitted = [source.calibration] if source.calibration else source.peers.values()
        price_chart(page, source.histories, min(x.start for x in fitted), max(x.as_of for x in fitted))


def position_limits(position: Position) -> list[str]:
    hedge = [words.FREE_HEDGE] * bool(position.hedges)
    past = [words.PAST_PRICES] * bool(position.source.histories)
    return [words.CONTINUOUS, *hedge, words.FIXED_AVERSION, words.NO_TAXES, *past]


@dataclass(frozen=True)
class PositionReport:
    priced: Priced
    sections: Sequence[Section]
    data: dict[str, Any]
    """The answer's."""

    @property
    def position(self) -> Position:
        return self.priced.position

    @property
    def bid(self) -> float:
        return self.priced.bid

    @property
    def discount(self) -> float | None:
        if not self.position.contract.is_long_stock:
            return None
        return float(discount_of(self.bid, marketable_value(self.position.claim, self.position.market.spot)))

    def outline(self) -> Outline:
        date, name = self.position.source.valuation_date, asset_name(self.position)
        return Outline(
            "Value to the holder" + f": {name}" * bool(name),
            f"As of {words.long_date(date)}" if date else "",
            " ".join(filter(None, [self._conclusion(), *(section.sentence for section in self.sections)])),
            words.NOT_A_FAIR_VALUE,
            self._highlights(),
            self._add_findings,
            self._add_method,
            position_limits(self.position),
            lambda page: add_prices_used(page, self.position),
            replaces=["Schedule"],
            is_signed=True,
        )

    def _conclusion(self) -> str:
        position, bid, neutral = self.position, self.bid, float(self.priced.quote.value_at_zero_risk_aversion)
        subject = words.sentence(words.holding(position.contract, asset_name(position)))
        if bid == -math.inf:
            return (
                f"{subject}, has no finite value to this holder, since its loss has no bound. Before any charge for "
                f"risk it is worth {amount(neutral)}."
            )
        how = f", {_HOW[self.data['method']]}" if self.data["method"] in _HOW else ""
        holder = "this holder" if position.hedges else "this holder, who may not hedge"
        verdict = f"is as bad as a sure cost of {amount(-bid)}" if bid < 0 else f"is worth {amount(bid)}"
        each = abs(self.priced.per_unit(bid))
        verdict += f" ({unit_price(each)} a unit)" * (abs(position.contract.quantity) not in (0, 1))
        return f"{subject}, {verdict} to {holder}{how}. {self._comparison()}"

    def _comparison(self) -> str:
        if (discount := self.discount) is not None:
            spot = self.position.market.spot
            text = (
                f"That is {abs(discount):.1%} {'less' if discount >= 0 else 'more'} than the "
                f"{amount(marketable_value(self.position.claim, spot))} that it would fetch at the spot price "
                f"of {unit_price(spot)}."
            )
            if (power := (self.data["dlom"] or {}).get("power_utility")) is not None:
                text += f" If risk aversion rises as wealth falls (power utility), the discount is {power:.1%}."
            return text
        if exercise := self.data["exercise"]:
            return (
                f"It costs the issuer {amount(exercise['issuer_cost'])}, and Black-Scholes at the expected life of "
                f"{exercise['expected_life']:.1f} years gives {amount(exercise['black_scholes_at_expected_life'])}."
            )
        return (
            f"That includes a charge of {amounts(self.bid)(self.priced.quote.risk_charge)} for risk that is not hedged."
        )

    def _highlights(self) -> list[tuple[str, str]]:
        figures = [("Before any charge for risk", amount(self.priced.quote.value_at_zero_risk_aversion))]
        if self.bid > -math.inf:
            each = "Cost per unit" if self.bid < 0 else "Per unit", unit_price(abs(self.data["price_per_unit"]))
            figures = [("Value to this holder", amount(self.bid)), each]
        if self.discount is not None:
            figures.append(("Discount", f"{self.discount:z.1%}"))
        return figures + [each for section in self.sections for each in section.highlights]

    def _add_findings(self, page: Page) -> None:
        page.heading("The value")
        self._add_value(page)
        _add_sections(page, [section for section in self.sections if not section.is_check])
        if self.position.contract.is_long_stock:
            self._add_releases(page)
        else:
            self._add_payments(page)
        method = self.priced.method if self.priced.is_optimal else None
        add_sensitivity(page, self.position, method, self.data["dlom"] is not None)
        if checks := [section for section in self.sections if section.is_check]:
            page.heading("Checks on the calculation")
            _add_sections(page, checks)

    def _add_value(self, page: Page) -> None:
        quote, position = self.priced.quote, self.position
        lines = [
            ("Value before any charge for risk", quote.value_at_zero_risk_aversion),
            ("Charge for risk that is not hedged", -quote.risk_charge),
            ("Value to this holder (the bid)", quote.price),
        ]
        if math.isfinite(quote.ask) and quote.ask >= 0:
            lines.append(("The least that this holder would accept to deliver it (the ask)", quote.ask))
        whole = amounts(*(x for _, x in lines))
        each = amounts(*(self.priced.per_unit(x) for _, x in lines))
        rows = [
            Row([label, whole(x), each(self.priced.per_unit(x))], "strong" if at == 2 else "")
            for at, (label, x) in enumerate(lines)
        ]
        page.table(
            ["", "position", "cost per unit" if position.contract.quantity < 0 else "per unit"], rows, align="lrr"
        )

    def _add_releases(self, page: Page) -> None:
        contract, market = self.position.contract, self.position.market
        held = {t: sum(vars(leg)["quantity"] for leg in legs) for t, legs in contract.legs_by_date(market.spot).items()}
        total, shown = sum(held.values()), contract.dates[:_MOST_ROWS]
        written = amounts(total * market.spot)
        header = ["Release", "years", "units", "share", "at the spot price"]
        rows = [
            [words.when(x), f"{x.years:.4f}", figure(n, 9), percent(n / total), written(n * market.spot)]
            for x, n in zip(shown, held.values(), strict=False)
        ]
        last = ["All", "", figure(total, 9), percent(1), written(total * market.spot)]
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
        dates, legs = {x.years: words.when(x) for x in contract.dates}, self.data["legs"]
        has_options = any(leg["strike"] is not None for leg in legs)
        strike = money(*(leg["strike"] or 0 for leg in legs), digits=4)
        rows = [
            [
                dates[leg["maturity"]],
                "The asset" if leg["claim"] == "stock" else words.claim_name(leg["claim"]),
                f"{leg['maturity']:.4f}",
                figure(leg["quantity"], 9),
                *[strike(leg["strike"])] * has_options,
            ]
            for leg in legs[:_MOST_ROWS]
        ]
        page.heading("What the position pays")
        header = ["Date", "claim", "years", "units (negative is short)", *["strike"] * has_options]
        page.table(header, rows, align="llrr" + "r" * has_options)
        if len(legs) > _MOST_ROWS:
            page.paragraph(f"These are the first {_MOST_ROWS} of {len(legs):,} lines.")
        if has_options:
            simple = [leg for each in contract.legs_by_date(spot).values() for leg in each]
            price = "average price" if contract.periods else "price"
            axis = f"{words.sentence(price)} {'at exercise' if contract.grant else 'on the date'}"
            caption = f", if the {price} were the same on every date" if len(dates) > 1 else ""
            with chart(page, f"What the position pays{caption}, before interest and dividends.") as ax:
                payoff_chart(ax, *exhibits.payoff_curve(simple, spot), legs, spot, axis)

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
