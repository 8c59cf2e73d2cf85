"""``lambertprice price``, for one position."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

import lambertprice as lp
from lambertprice._base.warnings import AccuracyWarning, UnboundedLossWarning, warn
from lambertprice._model.position import Method
from lambertprice.cli.formats import figure, money, percent
from lambertprice.cli.inputs.position import CAP_IT, Position, read_position
from lambertprice.cli.inputs.trading import check_paths
from lambertprice.cli.notes import held_back, note
from lambertprice.cli.output.answer import Answer, Block, Table
from lambertprice.cli.output.inputs import position_blocks
from lambertprice.cli.parsing.options import Options
from lambertprice.quotes import Quote, discount, quote, size_of, usual_discounts

if TYPE_CHECKING:
    from lambertprice._html.page import Page

_RISKLESS = 1e-9  # of the position's size: a P&L that varies by less is rounding


def run(options: Options) -> Answer:
    if "book" in options:
        from lambertprice.cli.commands import book

        return book.run(options)
    position = read_position(options)
    method, workers, rng = options.get("method", "exact"), options.get("workers", 1), options.get("rng", 0)
    trial = {
        "paths": options.get("paths", 10_000),
        "steps": options.get("steps", 200),
        "scheme": "lognormal",
        "rng": rng,
    }
    estimators = list(options.pick("lmc", "dmc"))
    sampling = options.pick("samples", "tolerance", "confidence") if estimators else {}
    if estimators:
        sampling["progress"] = options.progress("tolerance" in sampling or sampling.get("samples", 0) >= 1e8)
    wants_greeks, stock = options.get("greeks", False), position.contract.is_long_stock
    wants_discounts = stock and options.get("dlom", position.histories is not None)
    options.finish()
    if "asset" in options and "quantity" not in options:
        note("--quantity is 1 by default. The charge for risk grows faster than the position, so give its true size")

    found = quote(*position.arguments, method, workers)
    if found.price == -math.inf:
        warn(
            f"the loss has no bound, so no finite sum makes up for it: the bid is -inf. {CAP_IT}", UnboundedLossWarning
        )
    elif method == "lambert" and not stock:
        exact = figure(lp.price(*position.arguments))
        note(f"--method lambert can be far off for a claim that is not a long stock: the exact bid is {exact}")
    bounds = lp.bounds(*position.arguments) if stock else None
    data: dict[str, Any] = position.data() | {"method": method} | _quote_data(position, found) | {"bounds": bounds}
    answer = Answer(position.title, data, [_price_table(position, found, bounds)], position_blocks(position))
    answer.highlights = [("Bid", money(found.price)(found.price)), ("Per unit", figure(data["price_per_unit"]))]
    data |= dict.fromkeys(("dlom", "superhedging_probability", "simulation", "greeks", "lmc", "dmc"))
    if wants_discounts:
        _add_discounts(answer, position, found.price, method, options.get("carry", 0.0))
    if position.hedges:
        _add_holdings(answer, position, found)
    _add_superhedging(answer, position, found, method, trial, workers)
    with held_back(UnboundedLossWarning):
        if wants_greeks:
            data["greeks"] = lp.greeks(*position.arguments, method=method)
            answer.results.append(_greeks_table(position, data["greeks"]))
        for name in estimators:
            data[name] = getattr(lp, name)(*position.arguments, rng=rng, workers=workers, **sampling)
    if estimators:
        answer.results.append(
            _estimates_table({name: data[name] for name in estimators}, sampling.get("confidence", 0.99))
        )

    def explore(page: Page) -> None:
        from lambertprice.cli.output.report_sections import explore_position

        explore_position(page, position, method)

    answer.explore = explore
    return answer


def _per_unit(position: Position, amount: float) -> float:
    return amount / position.contract.quantity if position.contract.quantity else math.nan


def _quote_data(position: Position, found: Quote) -> dict[str, Any]:
    figures = {"hedge" if name == "holding" else name: value for name, value in found._asdict().items()}
    return figures | {"price_per_unit": _per_unit(position, found.price)}


def _price_table(position: Position, found: Quote, bounds: lp.Bounds | None) -> Table:
    lines = [
        ("Value at zero risk aversion", found.value_at_zero_risk_aversion),
        ("Charge for risk that cannot be hedged", -found.risk_charge),
        ("Bid: negative, so one must be paid" if found.price < 0 else "Bid: the most to pay for it", found.price),
    ]
    if bounds:
        lines += [("Lower bound on the bid", bounds.lower), ("Upper bound on the bid", bounds.upper)]
    if math.isfinite(found.ask) and found.ask >= 0:
        lines.append(("Ask: the least to accept for delivering it", found.ask))
    whole, each = money(*(amount for _, amount in lines)), money(*(_per_unit(position, x) for _, x in lines), digits=6)
    return Table(
        ["Price", "position", "per unit"], [[label, whole(x), each(_per_unit(position, x))] for label, x in lines]
    )


def _add_holdings(answer: Answer, position: Position, found: Quote) -> None:
    columns = vars(found.holding)
    if found.price == -math.inf:
        columns = {"hedge of least variance": found.min_variance_hedge}
    amounts = np.column_stack([np.ravel(values) for values in columns.values()])
    written = money(*amounts.flat, digits=5, cents=False)
    rows = [[name, *map(written, row)] for name, row in zip(position.hedges, amounts, strict=True)]
    if len(rows) == 1 and position.histories is None:
        rows[0][0] = "in the traded asset"
    answer.results.append(Table(["Cash to hold (negative is short)", *columns], rows))
    answer.highlights.append(("Hedge", written(amounts[:, 0].sum())))


def _add_superhedging(
    answer: Answer, position: Position, found: Quote, method: Method, trial: dict[str, Any], workers: int
) -> None:
    market, bounded = position.market, found.price > -math.inf
    strategy = "none" if not position.hedges else method if bounded else "min_variance"
    speculation = found.holding.speculation
    speculate = bool(bounded and np.any(speculation) and np.isfinite(speculation).all())
    start = found.price if bounded else found.value_at_zero_risk_aversion
    settings = {"strategy": strategy, "speculate": speculate, "price": start, **trial}
    result = None
    if position.contract.maturity and math.isfinite(start):
        check_paths(trial["paths"], 1)
        # Whatever is doubtful here has been said of the bid.
        with held_back(AccuracyWarning):
            result = lp.simulate(*position.arguments, **settings, workers=workers)
        if not np.isfinite(result.pnl).all():
            answer.results.append("There is no superhedging probability, as the simulation overflows.")
            return
    if result is None or np.ptp(result.pnl) <= _RISKLESS * max(size_of(position.claim, market.spot), abs(start)):
        answer.results.append("There is no superhedging probability, as the outcome is certain.")
        return
    chance = result.superhedging_probability
    answer.data |= {"superhedging_probability": chance, "simulation": settings}
    low, high = (percent(end) for end in chance.confidence_interval)
    trade = "hedge and speculation" if speculate else "hedge of least variance" if not bounded else "hedge alone"
    trading = f"trades the {trade} ({strategy}) on {trial['steps']:,} dates, free of costs."
    answer.results += [
        Table(
            ["Superhedging", "probability", "99% interval"],
            [["No loss at maturity", percent(chance.value), f"{low} to {high}"]],
        ),
        f"That is on {trial['paths']:,} simulated paths, for one who starts from the "
        f"{'bid' if bounded else 'value at zero risk aversion'} and "
        + (trading if position.hedges else "never trades."),
    ]
    answer.highlights.append(("Superhedging probability", percent(chance.value)))


def _add_discounts(answer: Answer, position: Position, bid: float, method: Method, carry: float) -> None:
    market, maturity = position.market, position.contract.maturity
    marketable = float(position.claim.payoff(market.spot))
    unhedged = lp.price(position.claim, market.unhedged(), position.risk_aversion, method=method)
    discounts = {
        "hedged": discount(bid, marketable) if position.hedges else None,
        "unhedged": discount(unhedged, marketable),
    } | usual_discounts(market.vol, maturity, market.rate, carry)
    answer.data["dlom"] = discounts | {"marketable_value": marketable, "unhedged_price": unhedged}
    labels = {"hedged": "This holder, hedged", "unhedged": "This holder, hedging forbidden"}
    written = money(marketable)
    rows = [["At the spot", "", written(marketable)]]
    rows += [
        [labels.get(name, name.capitalize()), percent(x), written(marketable * (1 - x)) if x <= 1 else "below zero"]
        for name, x in discounts.items()
        if x is not None
    ]
    answer.results.append(Table(["Lack of marketability", "discount", "value"], rows))
    answer.highlights.append(("Discount", percent(discount(bid, marketable))))
    if max(bid, unhedged) > marketable * (1 + _RISKLESS):
        note("a discount is negative because the drifts expect the asset to beat the rate; neutral drifts do not")


def _greeks_table(position: Position, greeks: lp.Greeks) -> Block:
    rows = []
    for name, value in list(vars(greeks).items())[1:]:
        if np.ndim(value):
            rows += [[f"{name} ({hedge})", figure(each)] for hedge, each in zip(position.hedges, value, strict=True)]
        elif position.hedges or name not in ("d_corr", "d_hedge_drift", "d_hedge_vol"):
            rows.append([name, figure(value)])
    return Table(["Greeks", "per unit of the input"], rows)


def _estimates_table(estimates: dict[str, lp.Estimate], confidence: float) -> Block:
    written = money(*(each.value for each in estimates.values()))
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
