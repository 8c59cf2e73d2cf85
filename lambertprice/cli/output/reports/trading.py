"""The reports of ``lambertprice simulate`` and ``backtest``, with its sweeps and ledgers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import lambertprice as lp
from lambertprice import plot
from lambertprice._html.page import Page
from lambertprice._terms.contract import Contract
from lambertprice.cli.formats import counted
from lambertprice.cli.inputs.histories import Histories
from lambertprice.cli.inputs.holder import Holder
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.output import backtest as tables
from lambertprice.cli.output.answer import Answer, Block
from lambertprice.cli.output.charts import price_chart
from lambertprice.cli.output.reports import words
from lambertprice.cli.output.reports.formulas import Topic, add_formulas, topics_of
from lambertprice.cli.output.reports.outline import Outline
from lambertprice.cli.output.reports.parts import add_blocks, add_grid, chart
from lambertprice.cli.output.reports.position import add_prices_used, position_limits
from lambertprice.cli.output.reports.words import STRATEGIES, amounts
from lambertprice.market import Market

if TYPE_CHECKING:
    import pandas as pd

_MEANINGS = {
    "exact": "The hedge below, at this holder's risk aversion.",
    "lambert": "The hedge below, with the closed form D in the place of the bid.",
    "min_variance": "The hedge below, at zero risk aversion.",
    "one_for_one": "Sells the exposure money for money, or in dated futures unit for unit. It needs no model.",
    "none": "Never trades.",
}
_SIMULATED = "These paths are drawn from the model. They are neither a forecast nor a fair value."
_ONE_HISTORY = "This is one history, and neither a forecast nor a valuation. The future may differ from all of it."
_AT_THE_CLOSE = (
    "Trades are made at the close on which they are decided, at a cost in proportion to their size, with no market "
    "impact. Margin is measured, and is taken to be met: no call closes a position, and no initial margin is counted."
)
_PREDICTED = (
    "Each start's own market predicts a deviation, and a loss of 1.645 of those that should be passed on 5% of the "
    "starts. Prices have heavier tails than the model, so no 99% loss is given."
)
_COSTS = (0.0, 0.0005, 0.002, 0.01)


def _add_method(page: Page, strategies: Iterable[str], topics: set[Topic]) -> None:
    rows = [[STRATEGIES[name], name, _MEANINGS[name]] for name in strategies]
    page.table(["Strategy", "in the command", "what it holds"], rows, align="lll")
    page.paragraph("The deviation is the standard deviation of the profit or loss (P&L) at the last date.")
    add_formulas(page, topics | {"lambert"} if "lambert" in strategies else topics)


def _add_reworded(page: Page, blocks: Iterable[Block], titles: Mapping[str, str] = STRATEGIES) -> None:
    """Parts of the printed answer, with the strategies under the names that the charts give them."""

    def reworded(text: str) -> str:
        for name in STRATEGIES:
            text = text.replace(f"the {name} strategy", words.strategy_words(name))
            text = text.replace(f"Less {name},", f"Less {words.strategy_words(name)},")
        return text.replace("+/-", "±")

    for block in blocks:
        if isinstance(block, str):
            add_blocks(page, [reworded(block)])
        else:
            add_blocks(page, [block._replace(rows=[list(map(reworded, row)) for row in block.rows])], titles)


def _deviations(summary: Mapping[str, Mapping[str, Any]]) -> list[tuple[str, str]]:
    written = amounts(*(row["deviation"] for row in summary.values()))
    return [(f"{STRATEGIES[name]}: deviation", written(row["deviation"])) for name, row in summary.items()]


def _in_words(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(strategy=table["strategy"].astype(str).map(STRATEGIES))


def simulation_outline(answer: Answer, position: GivenPosition, results: Mapping[str, lp.Simulation]) -> Outline:
    summary, name = answer.data["strategies"], position.asset_name

    def findings(page: Page) -> None:
        page.heading("Profit and loss")
        _add_reworded(page, answer.results)
        with chart(page, "The profit or loss on all the paths, by strategy.") as ax:
            plot.pnl_distribution({STRATEGIES[strategy]: run for strategy, run in results.items()}, ax=ax)

    topics = topics_of(position.claim, position.market, "exact", bool(position.hedges))
    return Outline(
        "Simulated hedging" + f": {name}" * bool(name),
        words.sentence(words.holding(position.contract, None)),
        f"On {answer.data['paths']:,} simulated paths, the profit or loss has "
        f"{words.deviations_compared(summary, next(iter(summary)))}.",
        _SIMULATED,
        _deviations(summary),
        findings,
        lambda page: _add_method(page, summary, topics),
        [limit for limit in position_limits(position) if limit != words.FREE_HEDGE],
        lambda page: add_prices_used(page, position),
    )


@dataclass(frozen=True)
class Replayed:
    """What the three reports of ``backtest`` share."""

    answer: Answer
    contract: Contract
    histories: Histories
    table: pd.DataFrame
    """From `backtest`, `sweep` or `ledger`."""

    def _outline(
        self,
        title: str,
        conclusion: str,
        highlights: Sequence[tuple[str, str]],
        findings: Callable[[Page], None],
        strategies: Sequence[str],
        dates: tuple[Any, Any] = (None, None),
    ) -> Outline:
        bases, claim = self.answer.data["basis"], self.contract.at(1.0)
        topics: set[Topic] = {"basket"} if len(self.histories.hedges) > 1 else set()
        for basis in bases if isinstance(bases, list) else [bases]:  # The formulas depend on the kind of market alone.
            reversion = float(basis == "reverting")
            example = Market(spot=1, drift=0, vol=0.3, hedge_drift=0, hedge_vol=0.3, corr=0, reversion=reversion)
            topics |= topics_of(claim, example, "exact", True)
        return Outline(
            f"{title}: {self.histories.name}",
            f"{words.sentence(words.holding(self.contract, None))}, hedged with {', '.join(self.histories.hedges)}",
            conclusion,
            _ONE_HISTORY,
            highlights,
            findings,
            lambda page: _add_method(page, strategies, topics),
            [_AT_THE_CLOSE, words.PAST_PRICES, words.NO_TAXES],
            lambda page: price_chart(page, self.histories, *dates),
        )

    def backtest(self, model: str | None, at_costs: Callable[[list[float]], pd.DataFrame]) -> Outline:
        """``at_costs`` sweeps the same run over some costs of trading."""
        data, table = self.answer.data, self.table
        summary, first, last = data["strategies"], table["start"].min(), table["start"].max()
        judged = model or next(iter(summary))
        conclusion = (
            f"Over {counted(summary[judged]['starts'], 'start date')} from {words.long_date(first)} to "
            f"{words.long_date(last)}, the profit or loss had {words.deviations_compared(summary, judged)}."
        )
        conclusion += " Hedging one for one, which needs no model, beat the model." * bool(data["one_for_one_won"])
        header, written = [STRATEGIES[name] for name in summary], amounts(*table["pnl"].agg(["min", "max"]))

        def add_by(page: Page, caption: str, title: str, figures: pd.Series[float], label: Any = str) -> None:
            rows = [(label(key), map(written, row)) for key, row in figures.unstack()[list(summary)].iterrows()]
            add_grid(page, caption, [title, *header], rows)

        def findings(page: Page) -> None:
            page.heading("Profit and loss")
            _add_reworded(page, self.answer.results)
            with chart(page, "The profit or loss by start date. Neighbouring starts share most of their days.") as ax:
                plot.backtest_pnl(_in_words(table), ax=ax)
            with chart(page, "The profit or loss over all the start dates.") as ax:
                plot.pnl_distribution(_in_words(table), ax=ax)
            page.heading("Margin and predicted risk")
            with chart(page, "The most that the hedge had lost at any time, by start date.") as ax:
                plot.margin(_in_words(table), ax=ax)
            page.paragraph(_PREDICTED)
            page.heading("Sensitivity")
            if model:
                own = [] if isinstance(data["cost"], dict) else [data["cost"]]
                means = at_costs(sorted({*_COSTS, *own})).set_index(["cost", "strategy"])["mean"]
                add_by(page, "Mean P&L by the cost of trading", "Cost", means, lambda cost: f"{100 * cost:g}%")
            by_year = table.groupby([table["start"].dt.year, "strategy"], observed=True)["pnl"]
            add_by(page, "Mean P&L by the year of the start", "Year", by_year.mean())
            add_by(page, "Worst P&L by the year of the start", "Year", by_year.min())
            margins = table.groupby([table["start"].dt.year, "strategy"], observed=True)["worst_margin"].min()
            add_by(page, "Worst margin by the year of the start", "Year", margins)

        dates = first, table["end"].max()
        highlights = [
            *_deviations(summary),
            (f"{STRATEGIES[judged]}: worst margin", written(summary[judged]["worst_margin"])),
        ]
        return self._outline("Backtest", conclusion, highlights, findings, list(summary), dates)

    def sweep(self, swept: list[str], model: str | None, wins: int, holder: Holder, end: str | None) -> Outline:
        name, typed = holder.as_typed(self.table["risk_aversion"])
        table = self.table.assign(risk_aversion=typed)
        strategies = list(dict.fromkeys(table["strategy"]))
        judged = model or strategies[0]
        own = table[table["strategy"] == judged]["deviation"]
        written = amounts(own.max())
        conclusion = (
            f"Over {counted(len(own), 'setting')}, the profit or loss with {words.strategy_words(judged)} had a "
            f"standard deviation of between {written(own.min())} and {written(own.max())}, and "
            f"{written(own.median())} at the median. The best of many settings flatters itself."
        )
        if model:
            count = "all" if wins == len(own) else f"{wins:,}" if wins else "none"
            conclusion += f" Hedging one for one, which needs no model, did better under {count} of them."
        titles = {"risk aversion": name.lower()} | {x: f"deviation, {title.lower()}" for x, title in STRATEGIES.items()}

        def findings(page: Page) -> None:
            page.heading("The settings")
            shown = _in_words(table).assign(cost=[_percentages(cost) for cost in table["cost"]])
            # With one setting, the strategies go up the other axis.
            chosen = STRATEGIES[judged] if swept[1:] else None
            for value, caption in (("deviation", "standard deviation of the"), ("mean", "mean")):
                with chart(page, f"The {caption} profit or loss, by setting.") as ax:
                    plot.sweep_grid(shown, value=value, strategy=chosen, ax=ax)  # type: ignore[arg-type]
                    for axis in (ax.xaxis, ax.yaxis):
                        axis.set_label_text(axis.get_label_text().replace("Risk aversion", name))
            rows: Any = table[table["strategy"].isin([judged, "one_for_one"])].to_dict("records")
            _add_reworded(page, tables.sweep_blocks(rows, swept, model, wins, list(self.histories.hedges)), titles)

        figures = {"Least deviation": own.min(), "Median": own.median(), "Greatest": own.max()}
        highlights = [("Settings", f"{len(own):,}"), *((label, written(x)) for label, x in figures.items())]
        return self._outline("Sweep of hedging settings", conclusion, highlights, findings, strategies, (None, end))

    def ledger(self) -> Outline:
        table, strategy = self.table, self.answer.data["strategy"]
        start, end, pnl, costs = table.index[0], table.index[-1], table["pnl"].iloc[-1], table["cost"].sum()
        written = amounts(pnl, table["hedge_pnl"].sum())
        figures = {"Profit or loss": pnl, "From the hedge": table["hedge_pnl"].sum(), "Costs of trading": costs}
        figures["Worst margin"] = table["margin"].min()
        conclusion = (
            f"From {words.long_date(start)} to {words.long_date(end)}, the position with "
            f"{words.strategy_words(strategy)} made a {'loss' if pnl < 0 else 'profit'} of {written(abs(pnl))}"
            f"{f', after {written(costs)} in costs of trading' * bool(costs)}."
        )

        def findings(page: Page) -> None:
            *days, causes = tables.ledger_blocks(self.answer.data["ledger"])
            page.heading("Profit and loss")
            add_blocks(page, [causes])
            with chart(page, "The profit or loss so far, and its causes.") as ax:
                plot.ledger_pnl(table, ax=ax)
            with chart(page, "What was held in the hedge, beside what the strategy wanted.") as ax:
                plot.ledger_holdings(table, ax=ax)
            page.heading("Margin and effectiveness")
            rows = self.answer.data["ledger"]
            add_blocks(
                page, [tables.hedge_table(rows, self.answer.data["effectiveness"]), tables.contracts_table(rows)]
            )
            with chart(page, "What the hedge had gained so far, which margin must cover when it is negative.") as ax:
                plot.margin(table, ax=ax)
            page.heading("Day by day")
            add_blocks(page, days, {"spot": "price", "mark": "the claim's value", "pnl": "P&L so far"})

        highlights = [(label, written(x)) for label, x in figures.items()]
        return self._outline("Ledger", conclusion, highlights, findings, [strategy], (start, end))


def _percentages(cost: float | Mapping[Any, float]) -> str:
    return ", ".join(f"{100 * each:g}%" for each in (cost.values() if isinstance(cost, Mapping) else [cost]))
