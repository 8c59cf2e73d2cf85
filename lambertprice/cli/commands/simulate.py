"""``lambertprice simulate``"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import lambertprice as lp
from lambertprice._base.warnings import AccuracyWarning, SamplingWarning, UnboundedLossWarning, warn
from lambertprice._trading.strategy import StrategyName
from lambertprice.cli.formats import figure, money, percent
from lambertprice.cli.inputs.market import given_fields
from lambertprice.cli.inputs.position import read_position
from lambertprice.cli.inputs.roll import note_what_has_gone, read_roll
from lambertprice.cli.inputs.trading import check_paths, read_trading, trading_words, usual_strategies
from lambertprice.cli.notes import blaming, held_back
from lambertprice.cli.output.answer import Answer, Table
from lambertprice.cli.output.inputs import position_blocks
from lambertprice.cli.output.reports.words import deviations_compared, strategy_words
from lambertprice.cli.parsing.options import Options

if TYPE_CHECKING:
    from lambertprice.cli.output.reports.outline import Outline

_LABELS = {
    "mean": "Mean",
    "deviation": "Deviation",
    "superhedging_probability": "Superhedging probability",
    "certainty_equivalent": "Certainty equivalent",
    "turnover": "Turnover",
}
_LONG = 1e8  # path-steps that deserve a progress bar


def run(options: Options) -> Answer:
    note_what_has_gone(read_roll(options))
    position = read_position(options)
    with held_back(UnboundedLossWarning):
        bid = lp.price(*position.arguments) if position.supports("exact") else None
    options.exclude("no_hedge", "strategy")
    has_lambert = position.contract.is_long_stock and position.supports("lambert")
    usual: list[StrategyName] = usual_strategies(bid, has_lambert) if position.hedges else ["none"]
    strategies, settings = read_trading(options, usual, position.risk_aversion > 0, len(position.hedges))
    if bid == -math.inf and {"exact", "lambert"} & set(strategies):
        raise ValueError("the loss has no bound, so no strategy is optimal: use --strategy min_variance")
    defaults = {"paths": 10_000, "steps": 200, "scheme": "euler", "rng": 0, "price": None}
    settings |= {name: options.get(name, default) for name, default in defaults.items()}
    changes = given_fields(options, len(position.hedges), "world_")
    with blaming("the --world flags"):
        world = position.market.replace(**changes) if changes else None
    running = {
        "workers": options.get("workers", 1),
        "progress": options.progress(settings["paths"] * settings["steps"] >= _LONG),
    }
    picture = options.get("plot")
    options.finish()

    check_paths(settings["paths"], len(strategies))
    claim, market, risk_aversion = position.arguments
    arguments: dict[str, Any] = settings | running | {"world": world}
    results: dict[str, lp.Simulation] = {
        name: lp.simulate(claim, market, risk_aversion, strategy=name, **arguments) for name in strategies
    }
    settings["price"] = paid = results[strategies[0]].price
    figures, doubtful = _statistics(results, position.risk_aversion > 0)
    with held_back(AccuracyWarning) as lost:
        optimum = (
            lp.value_function(*position.arguments, price=bid) if position.risk_aversion and bid is not None else None
        )
    optimum = None if lost else optimum
    if picture:
        from lambertprice.cli.output.charts import pnl_chart, save_chart

        save_chart(picture, pnl_chart(results))

    data = (
        position.data()
        | {"rebalance": "target"}
        | settings
        | {"world": world and world._arguments(), "value_function": optimum}
    )
    words = (
        f"{settings['paths']:,} paths of {settings['steps']:,} {settings['scheme']} steps from seed {settings['rng']}, "
        f"with {trading_words(settings)}. Each strategy starts by paying {money(paid)(paid)} for the claim."
    )
    if bid in (None, -math.inf) and "price" not in options:
        words += " That is its value at zero risk aversion."
    if changes:
        words += f" The paths have {', '.join(f'{name} {value}' for name, value in changes.items())}."
    legend = "After +/- comes half of a 99% interval." + (" A * marks what too few paths carry." if doubtful else "")
    table = _table(figures, doubtful, optimum if world is None else None)

    def outline() -> Outline:
        from lambertprice.cli.output.reports.trading import simulation_outline

        return simulation_outline(answer, position, results)

    answer = Answer(
        position.title,
        data | {"strategies": figures},
        [words, table, legend],
        position_blocks(position),
        outline,
        valuation_date=position.source.valuation_date,
        lead=""
        if "situation" in options
        else _lead(figures, settings["paths"], position.risk_aversion > 0 and not doubtful),
    )
    return answer


def _lead(figures: dict[str, dict[str, Any]], paths: int, has_utility: bool) -> str:
    """The first strategy's risk, and whether the paths show another to be better for this holder."""
    first, *others = figures
    lead = f"On {paths:,} simulated paths, the profit or loss has {deviations_compared(figures, first)}."
    least = {name: figures[name]["difference"].certainty_equivalent.confidence_interval[0] for name in others}
    if not (has_utility and least and all(map(math.isfinite, least.values()))):
        return lead
    if least[best := max(least, key=least.__getitem__)] > 0:
        return f"{lead} This holder does better with {strategy_words(best)} than with {strategy_words(first)}."
    return f"{lead} No other strategy that was tried is clearly better for this holder."


def _statistics(results: dict[str, lp.Simulation], has_utility: bool) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Each strategy's figures, and the strategies whose utility cannot be trusted."""
    first = next(iter(results.values()))
    figures, doubtful = {}, []
    for name, result in results.items():
        with held_back(SamplingWarning) as doubts:
            summary = result.summary()
        if doubts:
            doubtful.append(name)
        with held_back(SamplingWarning), held_back(AccuracyWarning) as lost:
            utility = result.expected_utility() if has_utility else None
            difference = None if result is first else result.compare(first)
        figures[name] = vars(summary) | {"expected_utility": None if lost else utility, "difference": difference}
    if doubtful:
        warn(
            f"a few paths carry the whole utility under {', '.join(doubtful)}, so the certainty equivalent and the "
            "expected utility are likely too high, and their intervals too narrow. Judge by the quantiles",
            SamplingWarning,
        )
    return figures, doubtful


def _table(figures: dict[str, dict[str, Any]], doubtful: list[str], optimum: float | None) -> Table:
    first, *others = figures
    amount = money(*(each[key] for each in figures.values() for key in ("mean", "deviation")), digits=4, cents=False)

    def estimate(value: lp.Estimate | None, key: str, *names: str) -> str:
        if value is None:
            return ""
        written: Callable[[float], str] = amount
        if key in ("superhedging_probability", "expected_utility"):
            written = percent if key == "superhedging_probability" else lambda x: figure(x, 4)
        low, high = value.confidence_interval
        mark = "*" if key in ("certainty_equivalent", "expected_utility") and set(names) & set(doubtful) else ""
        reach = figure((high - low) / 2, 2) if key == "expected_utility" else written((high - low) / 2)
        return f"{mark}{written(value.value)} +/- {reach}"

    def bare(label: str, key: str) -> list[str]:
        return [label, *(amount(each[key]) for each in figures.values())]

    def sampled(label: str, key: str) -> list[str]:
        return [label, *(estimate(each[key], key, name) for name, each in figures.items())]

    rows = [bare("Mean", "mean"), bare("Deviation", "deviation")]
    for level in figures[first]["quantiles"]:
        rows.append([f"{level:.0%} quantile", *(amount(each["quantiles"][level]) for each in figures.values())])
    rows += [
        bare(f"Mean loss in the worst {figures[first]['tail']:.0%}", "expected_shortfall"),
        bare("Turnover", "turnover"),
    ]
    rows += [sampled(_LABELS[key], key) for key in ("superhedging_probability", "certainty_equivalent")]
    if any(each["expected_utility"] for each in figures.values()):
        rows.append(sampled("Expected utility", "expected_utility"))
        if optimum and math.isfinite(optimum):
            rows.append(["  at best (value function)", figure(optimum, 4), *[""] * len(others)])
    if others:
        rows.append([f"Less {first}, path by path:", *[""] * len(figures)])
        for key, label in _LABELS.items():
            cells = (estimate(getattr(figures[name]["difference"], key), key, name, first) for name in others)
            rows.append([f"  {label}", "", *cells])
    return Table(["P&L at maturity", *figures], rows)
