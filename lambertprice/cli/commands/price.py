"""``lambertprice price``, for one position."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

import lambertprice as lp
from lambertprice._base.warnings import AccuracyWarning, LambertPriceWarning, UnboundedLossWarning, warn
from lambertprice._model.position import PriceMethod
from lambertprice._valuing import quotes
from lambertprice._valuing.dealers import issuers_figures
from lambertprice._valuing.discounts import (
    discount_of,
    forgone_share,
    marketable_value,
    power_discount,
    scheduled_discounts,
)
from lambertprice._valuing.quotes import Quote
from lambertprice.cli.formats import figure, percent
from lambertprice.cli.inputs.position import Position, read_position
from lambertprice.cli.inputs.trading import check_paths, unbounded_advice
from lambertprice.cli.notes import described, held_back, note
from lambertprice.cli.output import price as tables
from lambertprice.cli.output.answer import Answer, Table
from lambertprice.cli.output.inputs import position_blocks
from lambertprice.cli.parsing.options import Options

if TYPE_CHECKING:
    from lambertprice.cli.output.reports.outline import Outline

_RISKLESS = 1e-9  # of the position's size: a P&L that varies by less is rounding
_POWER_DIFFERS = 0.02  # of the marketable value
_RANGE_CONFIDENCE = 0.9
_DRAWS, _FEW_DRAWS, _FEWEST_DRAWS = 2000, 200, 40
_EXTRAS = ("bid_range", "dlom", "exercise", "superhedging_probability", "simulation", "greeks", "lmc", "dmc")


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
    wants_discounts = stock and options.get(
        "dlom", bool(position.source.histories or position.wealth or "report" in options)
    )
    if wants_greeks and method == "mean_variance":
        raise ValueError("--greeks are not built for --method mean_variance: use the exact method, and cap any loss")
    draws, progress = _read_draws(options, position)
    options.finish()
    if position.source.histories and "quantity" not in options:
        note("--quantity is 1 by default. The charge for risk grows faster than the position, so give its true size")

    with held_back(UnboundedLossWarning):
        estimates = {
            name: getattr(lp, name)(*position.arguments, rng=rng, workers=workers, **sampling) for name in estimators
        }
    # Options on several averages have no exact price, so an estimate that was asked for is their bid.
    sampled = estimators[0] if estimators and "method" not in options and not position.supports("exact") else None
    quote = quotes.quote(*position.arguments, method, workers, estimates[sampled].value if sampled else None)
    _remark(position, quote, method)
    has_bounds = stock and method != "mean_variance" and position.market._lognormal
    bounds = lp.bounds(*position.arguments) if has_bounds else None

    data: dict[str, Any] = (
        position.data() | {"method": sampled or method} | _quote_data(position, quote) | {"bounds": bounds}
    )
    answer = Answer(
        position.title,
        data | dict.fromkeys(_EXTRAS) | estimates,
        [tables.price_table(position, quote, sampled or method, bounds)],
        position_blocks(position),
        valuation_date=position.source.valuation_date,
    )
    is_optimal = quote.price > -math.inf and not sampled
    if is_optimal and draws:
        _add_range(answer, position, method, draws, rng, workers=workers, progress=progress)
    if wants_discounts:
        _add_discounts(answer, position, quote.price, method)
    if isinstance(position.claim, lp.American):
        _add_exercise(answer, position, position.claim, quote.price)
    if position.hedges:
        answer.results.append(tables.holdings_table(position, quote, is_optimal))
    strategy = method if is_optimal and method != "mean_variance" else "min_variance"
    _add_superhedging(answer, position, quote, strategy if position.hedges else "none", trial, workers)
    if wants_greeks:
        with held_back(UnboundedLossWarning):
            answer.data["greeks"] = lp.greeks(*position.arguments, method=method)
        answer.results.append(tables.greeks_table(position, answer.data["greeks"]))
    if estimates:
        answer.results.append(tables.estimates_table(estimates, sampling.get("confidence", 0.99)))

    def outline() -> Outline:
        from lambertprice.cli.output.reports.position import PositionReport

        return PositionReport(position, quote, method, answer.data, sampling.get("confidence", 0.99)).outline()

    answer.outline = outline
    return answer


def _remark(position: Position, quote: Quote, method: PriceMethod) -> None:
    if quote.price == -math.inf:
        where = quotes.where_unbounded(*position.arguments) if len(position.contract.dates) > 1 else ""
        warn(
            f"the loss has no bound{where}, so no finite sum makes up for it: the bid is -inf. "
            f"Use --method mean_variance for a finite price, or {unbounded_advice(position.contract)}",
            UnboundedLossWarning,
        )
    elif method == "lambert" and not position.contract.is_long_stock:
        exact = figure(lp.price(*position.arguments))
        note(f"--method lambert can be far off for a claim that is not a long stock: the exact bid is {exact}")


def _quote_data(position: Position, quote: Quote) -> dict[str, Any]:
    figures = {"hedge" if name == "holding" else name: value for name, value in quote._asdict().items()}
    return figures | {"price_per_unit": tables.per_unit(position, quote.price)}


def _read_draws(options: Options, position: Position) -> tuple[int, bool]:
    """How many markets to draw for the bid's range, and whether to show progress. There are none without estimates."""
    source, contract = position.source, position.contract
    if not source.calibration or source.calibration.standard_errors.keys() <= source.overrides.keys():
        return 0, False
    is_quick = (
        len(position.claim.legs) <= 12 and position.market._lognormal and not (contract.periods or contract.grant)
    )
    draws = options.get("draws", _DRAWS if is_quick else _FEW_DRAWS)
    if 0 < draws < _FEWEST_DRAWS:
        raise ValueError(f"--draws must be at least {_FEWEST_DRAWS}, or 0 for no range, got {draws}")
    return draws, bool(draws) and options.progress(long=not is_quick)


def _add_range(answer: Answer, position: Position, method: PriceMethod, draws: int, rng: int, **running: Any) -> None:
    """The bid in markets that are drawn from the calibration's errors. What a flag gives is taken as known."""
    source = position.source
    assert source.calibration
    markets = source.calibration.sample(draws, rng=rng)
    with held_back(LambertPriceWarning):
        try:
            markets = markets.replace(**source.overrides)
        except ValueError as error:  # Given correlations may not fit some of the drawn ones.
            note("the bid has no range, since in a drawn market " + described(error))
            return
        markets = markets if position.may_hedge else markets.unhedged()
        low, high = quotes.bid_range(
            position.claim, markets, position.risk_aversion, method, _RANGE_CONFIDENCE, **running
        )
    answer.data["bid_range"] = {"low": low, "high": high, "confidence": _RANGE_CONFIDENCE, "draws": draws}
    if low < high:
        answer.results.append(tables.range_words(position, answer.data["bid_range"]))


def _add_discounts(answer: Answer, position: Position, bid: float, method: PriceMethod) -> None:
    claim, market, risk_aversion = position.arguments
    marketable = float(marketable_value(claim, market.spot))
    unhedged = None
    if not position.market_reverts:
        unhedged = lp.price(claim, market.unhedged(), risk_aversion, method=method) if position.may_hedge else bid
    own = discount_of(bid, marketable)
    answer.data["dlom"] = discounts = {
        "hedged": own if position.hedges else None,
        "unhedged": None if unhedged is None else discount_of(unhedged, marketable),
        "forgone_yield": forgone_share(claim, market, position.carry),
        **_power_discounts(position, marketable),
        **scheduled_discounts(claim, market, position.carry),
        "marketable_value": marketable,
        "unhedged_price": unhedged,
    }
    answer.results += tables.discount_blocks(position, discounts)
    if position.wealth:
        _note_power_utility(discounts, position.wealth)
    if max(bid, unhedged or bid) > marketable * (1 + _RISKLESS):
        cause = (
            "the market expects the asset to catch up with its hedge"
            if position.market_reverts
            else "the drifts expect the asset to beat the rate; neutral drifts do not"
        )
        note(f"a discount is negative because {cause}")


def _power_discounts(position: Position, marketable: float) -> dict[str, float | None]:
    """In the holder's own market, and with hedging forbidden."""
    discounts: dict[str, float | None] = {"power_utility": None, "power_utility_unhedged": None}
    relative, wealth = position.relative_risk_aversion, position.wealth
    if not relative or not wealth or wealth < marketable:
        return discounts
    try:
        holder = position.claim, position.source.market, relative, wealth
        own = unhedged = float(power_discount(*holder, may_hedge=False))
        if position.may_hedge:
            own = float(power_discount(*holder))
    except ValueError as error:
        note("there is no discount with power utility: " + described(error))
        return discounts
    return {"power_utility": own, "power_utility_unhedged": unhedged}


def _note_power_utility(discounts: dict[str, Any], wealth: float) -> None:
    cases = {"hedged": ("power_utility", "hedged"), "unhedged": ("power_utility_unhedged", "with hedging forbidden")}
    differences = [
        f"{percent(discounts[power])} {words}, not {percent(discounts[name])}"
        for name, (power, words) in cases.items()
        if None not in (discounts[name], discounts[power]) and abs(discounts[power] - discounts[name]) > _POWER_DIFFERS
    ]
    if differences:
        note(
            f"with power utility the discount is {', and '.join(differences)}. The position is "
            f"{discounts['marketable_value'] / wealth:.0%} of the wealth. The bid keeps the risk aversion fixed "
            "however that wealth moves; power utility lets it rise as wealth falls, and allows no borrowing"
        )


def _add_exercise(answer: Answer, position: Position, grant: lp.American, bid: float) -> None:
    exercise = lp.exercise(*position.arguments)
    figures = {name: getattr(exercise, name) for name in ("issuer_cost", "expected_life", "times", "boundary")}
    figures |= issuers_figures(grant, position.market, exercise.expected_life, position.carry)
    answer.data["exercise"] = figures
    answer.results += [*tables.grant_blocks(position, bid, figures), *tables.boundary_blocks(position, exercise)]


def _add_superhedging(
    answer: Answer, position: Position, quote: Quote, strategy: str, trial: dict[str, Any], workers: int
) -> None:
    bounded, speculation = quote.price > -math.inf, quote.holding.speculation
    is_optimal = strategy in ("exact", "lambert")
    speculate = bool(is_optimal and np.any(speculation) and np.isfinite(speculation).all())
    start = quote.price if bounded else quote.value_at_zero_risk_aversion
    settings: dict[str, Any] = {"strategy": strategy, "speculate": speculate, "price": start, **trial}
    result = None
    if position.contract.maturity and math.isfinite(start):
        check_paths(trial["paths"], 1)
        # Whatever is doubtful here has been said of the bid.
        with held_back(AccuracyWarning):
            result = lp.simulate(*position.arguments, **settings, workers=workers)
        if not np.isfinite(result.pnl).all():
            answer.results.append("There is no superhedging probability, as the simulation overflows.")
            return
    size = quotes.size_of(position.claim, position.market.spot)
    if result is None or np.ptp(result.pnl) <= _RISKLESS * max(size, abs(start)):
        answer.results.append("There is no superhedging probability, as the outcome is certain.")
        return
    chance = result.superhedging_probability
    answer.data |= {"superhedging_probability": chance, "simulation": settings}
    low, high = (percent(end) for end in chance.confidence_interval)
    trade = "hedge and speculation" if speculate else "hedge alone" if is_optimal else "hedge of least variance"
    trading = f"trades the {trade} ({strategy}) on {trial['steps']:,} dates, free of costs."
    answer.results += [
        Table(
            ["Superhedging", "probability", "99% interval"],
            [["No loss at maturity", percent(chance.value), f"{low} to {high}"]],
        ),
        f"That is on {trial['paths']:,} simulated paths, for one who starts from the "
        f"{'bid' if bounded else 'value at zero risk aversion'} and {trading if position.hedges else 'never trades.'}",
    ]
