"""The report of ``lambertprice price`` on one position."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import lambertprice as lp
from lambertprice import plot
from lambertprice._html.page import Page, Row
from lambertprice._model.position import PriceMethod
from lambertprice._valuing import exhibits
from lambertprice._valuing.discounts import USUAL_MODELS, discount_of, marketable_value, usual_discounts
from lambertprice._valuing.quotes import Quote
from lambertprice.cli.formats import figure, money, percent
from lambertprice.cli.inputs.position import Position
from lambertprice.cli.output import price as tables
from lambertprice.cli.output.charts import payoff_chart, price_chart
from lambertprice.cli.output.reports import words
from lambertprice.cli.output.reports.formulas import Topic, add_formulas, add_usual_models, topics_of
from lambertprice.cli.output.reports.outline import Outline
from lambertprice.cli.output.reports.parts import add_blocks, chart
from lambertprice.cli.output.reports.sensitivity import add_sensitivity
from lambertprice.cli.output.reports.words import amount, amounts, unit_price

_MOST_ROWS = 120
_HOW = {"mean_variance": "to first order in risk aversion", "lambert": "in closed form"}
_HOW |= dict.fromkeys(("lmc", "dmc"), "as estimated by Monte Carlo")
_GREEKS = {
    "d_spot": "Spot price (delta)",
    "d2_spot": "Spot price, twice (gamma)",
    "d_vol": "Volatility (vega)",
    "d_corr": "Correlation",
    "d_drift": "Expected return",
    "d_hedge_drift": "Expected return of the hedge",
    "d_hedge_vol": "Volatility of the hedge",
    "d_rate": "Interest rate",
    "d_maturity": "Term, in years",
    "d_risk_aversion": "Risk aversion, per unit of money",
    "d_scale": "Size, as a multiple of the position",
    "d_dividend_yield": "Dividend yield",
}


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
    position: Position
    quote: Quote
    method: PriceMethod
    data: dict[str, Any]
    """The answer's."""
    confidence: float
    """Of any Monte Carlo estimates."""

    @property
    def bid(self) -> float:
        return float(self.quote.price)

    @property
    def is_optimal(self) -> bool:
        """Whether the method gave a finite bid, and so a hedge. If not, there is only that of least variance."""
        return self.bid > -math.inf and self.data["method"] == self.method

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
            self._conclusion(),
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
        position, bid, neutral = self.position, self.bid, float(self.quote.value_at_zero_risk_aversion)
        subject = words.sentence(words.holding(position.contract, asset_name(position)))
        if bid == -math.inf:
            return (
                f"{subject}, has no finite value to this holder, since its loss has no bound. Before any charge for "
                f"risk it is worth {amount(neutral)}."
            )
        how = f", {_HOW[self.data['method']]}" if self.data["method"] in _HOW else ""
        holder = "this holder" if position.hedges else "this holder, who may not hedge"
        verdict = f"is as bad as a sure cost of {amount(-bid)}" if bid < 0 else f"is worth {amount(bid)}"
        each = abs(tables.per_unit(position, bid))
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
        return f"That includes a charge of {amounts(self.bid)(self.quote.risk_charge)} for risk that is not hedged."

    def _highlights(self) -> list[tuple[str, str]]:
        figures = [("Before any charge for risk", amount(self.quote.value_at_zero_risk_aversion))]
        if self.bid > -math.inf:
            each = "Cost per unit" if self.bid < 0 else "Per unit", unit_price(abs(self.data["price_per_unit"]))
            figures = [("Value to this holder", amount(self.bid)), each]
        if self.discount is not None:
            figures.append(("Discount", f"{self.discount:z.1%}"))
        if self.data["exercise"]:
            figures.append(("Cost to the issuer", amount(self.data["exercise"]["issuer_cost"])))
        if self.position.hedges:
            cash = float(np.sum(self.quote.holding.hedge if self.is_optimal else self.quote.min_variance_hedge))
            figures.append(
                (
                    f"Hedge{', net' * (len(self.position.hedges) > 1)}: {'sell short' if cash < 0 else 'buy'}",
                    amount(abs(cash)),
                )
            )
        return figures

    def _add_findings(self, page: Page) -> None:
        page.heading("The value")
        self._add_value(page)
        if self.data["dlom"]:
            page.heading("The discount for lack of marketability")
            add_blocks(page, tables.discount_blocks(self.position, self.data["dlom"], amounts))
            page.paragraph("The last four rows are the usual models, which know nothing of the holder or the size.")
        if self.data["exercise"]:
            self._add_exercise(page)
        if self.position.contract.is_long_stock:
            self._add_releases(page)
        else:
            self._add_payments(page)
        if self.position.hedges:
            page.heading("The hedge")
            add_blocks(page, [tables.holdings_table(self.position, self.quote, self.is_optimal)])
            if self.is_optimal:
                page.paragraph("The hedge offsets the position. Speculation is what the holder would hold without it.")
        add_sensitivity(page, self.position, self.method if self.is_optimal else None, self.data["dlom"] is not None)
        self._add_checks(page)

    def _add_value(self, page: Page) -> None:
        quote, position = self.quote, self.position
        lines = [
            ("Value before any charge for risk", quote.value_at_zero_risk_aversion),
            ("Charge for risk that is not hedged", -quote.risk_charge),
            ("Value to this holder (the bid)", quote.price),
        ]
        if math.isfinite(quote.ask) and quote.ask >= 0:
            lines.append(("The least that this holder would accept to deliver it (the ask)", quote.ask))
        whole = amounts(*(x for _, x in lines))
        each = amounts(*(tables.per_unit(position, x) for _, x in lines))
        rows = [
            Row([label, whole(x), each(tables.per_unit(position, x))], "strong" if at == 2 else "")
            for at, (label, x) in enumerate(lines)
        ]
        page.table(
            ["", "position", "cost per unit" if position.contract.quantity < 0 else "per unit"], rows, align="lrr"
        )
        if (bid_range := self.data["bid_range"]) and bid_range["low"] < bid_range["high"]:
            page.paragraph(tables.range_words(position, bid_range))

    def _add_exercise(self, page: Page) -> None:
        page.heading("The holder's value and the issuer's cost")
        add_blocks(page, tables.grant_blocks(self.position, self.bid, self.data["exercise"], amounts))
        exercise = lp.exercise(*self.position.arguments)
        (first, *_) = blocks = tables.boundary_blocks(self.position, exercise)
        if not isinstance(first, str):
            caption = "The price at which this holder exercises, by block in the order of vesting."
            with chart(page, caption) as ax:
                plot.exercise_boundary(exercise, ax=ax)
                ax.set(xlabel="Years from the valuation date", ylabel="Price at which to exercise")
        add_blocks(page, blocks)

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

    def _add_checks(self, page: Page) -> None:
        data = self.data
        estimates = {name: data[name] for name in ("lmc", "dmc") if data[name]}
        if not (estimates or data["bounds"] or data["superhedging_probability"] or data["greeks"]):
            return
        page.heading("Checks on the calculation")
        if bounds := data["bounds"]:
            written = amounts(self.bid)
            page.paragraph(
                f"Two closed formulas, D and G under Method, prove that the exact bid for these inputs is at least "
                f"{written(bounds.lower)} and at most {written(bounds.upper)}. They let a reviewer check the "
                "arithmetic. They are not a range of values, and say nothing of how certain the inputs are."
            )
        if chance := data["superhedging_probability"]:
            trial = data["simulation"]
            paid = amount(abs(trial["price"]))
            start = f"is paid {paid} to take the position" if trial["price"] < 0 else f"pays {paid} for the position"
            trades = "never trades" if trial["strategy"] == "none" else "hedges free of costs"
            page.paragraph(
                f"A holder who {start} and {trades}"
                f"{', speculation included,' * trial['speculate']} ends with no loss on {chance.value:.0%} of "
                f"{trial['paths']:,} simulated paths. This superhedging probability describes the risk that is left. "
                "It is not a level of confidence in the value."
            )
        if estimates:
            add_blocks(page, [tables.estimates_table(estimates, self.confidence, amounts)])
        if data["greeks"]:
            rows = [
                [_GREEKS.get(name.split()[0], ""), name, value]
                for name, value in tables.greeks_table(self.position, data["greeks"]).rows
            ]
            page.table(["The value's slope in", "Greek", "per unit of the input"], rows, align="llr")

    def _add_method(self, page: Page) -> None:
        position, discounts = self.position, self.data["dlom"]
        extra: dict[Topic, object] = {
            "lambert": self.data["bounds"],
            "sampling": self.data["lmc"] or self.data["dmc"],
            "forbidden": discounts,
            "power_utility": discounts and discounts["power_utility"] is not None,
        }
        own = topics_of(position.claim, position.market, self.method, bool(position.hedges))
        add_formulas(page, own | {topic for topic, is_used in extra.items() if is_used})
        if discounts:
            add_usual_models(page)
