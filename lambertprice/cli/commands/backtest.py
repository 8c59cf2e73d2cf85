"""``lambertprice backtest``: one setting from every start date, a sweep of settings, or one start's ledger."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import lambertprice as lp
from lambertprice._base.messages import Argument, Message, message_of
from lambertprice._base.progress import IF_SLOW
from lambertprice._base.warnings import LambertPriceWarning, UnboundedLossWarning
from lambertprice._engines import supports
from lambertprice._model.position import position
from lambertprice._terms.contract import Contract
from lambertprice._terms.fields import FIELDS
from lambertprice.cli.formats import counted, percent
from lambertprice.cli.inputs.contract import read_contract
from lambertprice.cli.inputs.histories import Histories, estimation, read_histories
from lambertprice.cli.inputs.holder import Holder, note_percentages, note_scale, read_holder
from lambertprice.cli.inputs.trading import read_trading, trading_words, usual_strategies
from lambertprice.cli.notes import held_back, note
from lambertprice.cli.output import backtest as tables
from lambertprice.cli.output.answer import Answer, Block
from lambertprice.cli.output.inputs import contract_blocks, files_table
from lambertprice.cli.output.records import records, write_records
from lambertprice.cli.parsing.options import Options
from lambertprice.market import Market

if TYPE_CHECKING:
    import pandas as pd

    from lambertprice.cli.output.reports.outline import Outline

_BENCHMARK = "one_for_one"
_MODELS = ("exact", "lambert", "min_variance")


@dataclass(frozen=True)
class _Backtests:
    """What `backtest`, `sweep` and `ledger` share."""

    contract: Contract
    histories: Histories
    strategies: Sequence[str]
    settings: dict[str, Any]
    """Their arguments, the risk aversion too. Those that are swept are lists."""
    holder: Holder

    @property
    def swept(self) -> list[str]:
        return [name for name, value in self.settings.items() if isinstance(value, list)]

    @property
    def model(self) -> str | None:
        """The strategy that one for one is set against."""
        return next((name for name in _MODELS if name in self.strategies), None)

    def call(self, job: Any, **changes: Any) -> pd.DataFrame:
        arguments = {"asset": self.histories.asset, "hedge": self.histories.hedges} | self.settings | changes
        with held_back(UnboundedLossWarning):
            table: pd.DataFrame = job(self.contract.at, **arguments)
        return table

    def with_benchmark(self, job: Any, **changes: Any) -> pd.DataFrame:
        """The strategies' rows, and those of one for one. Of a basket it trades the first hedge alone."""
        import pandas as pd

        if len(self.histories.hedges) == 1:
            return self.call(job, strategies=list(dict.fromkeys([*self.strategies, _BENCHMARK])), **changes)
        table = self.call(job, strategies=self.strategies, **changes)
        cost = changes.get("cost", self.settings["cost"])
        alone = {"asset": self.histories.shared(), "hedge": self.histories.series[1].prices, "progress": False}
        with held_back(LambertPriceWarning):  # The basket's run has said it all.
            benchmark = self.call(
                job, strategies=[_BENCHMARK], **changes | alone | {"cost": cost[0] if isinstance(cost, dict) else cost}
            )
        return pd.concat([table, benchmark], ignore_index=True)

    def data(self) -> dict[str, Any]:
        shown = (
            "risk_aversion",
            "window",
            "halflife",
            "refit",
            "basis",
            "speculate",
            "cost",
            "band",
            "rebalance",
            "lot",
        )
        usual = dict.fromkeys(shown) | {"basis": "constant", "rebalance": "target", "lot": 0.0}
        settings = usual | {name: self.settings[name] for name in shown if name in self.settings}
        return (
            self.contract.data()
            | {"files": self.histories.data()}
            | settings
            | dict.fromkeys(("sweep", "ledger", "effectiveness"))
        )

    def inputs(self, starts: str) -> list[Block]:
        given = {name: value for name, value in self.settings.items() if name not in self.swept}
        how = [f"the {given['window']:,} returns before it" if "window" in given else "the returns before it"]
        how += [f"and again every {counted(given['refit'], 'date')}"] if given.get("refit") else []
        how += [f"with a half-life of {given['halflife']:g} dates"] if given.get("halflife") else []
        basis = "a reverting basis and " if given.get("basis") == "reverting" else ""
        how += [f"with {basis}{given.get('drift_model', 'neutral')} drifts"]
        holder = f"{self.holder.words(given['risk_aversion'])}, " if "risk_aversion" in given else ""
        words = (
            f"{starts} calibrated on {', '.join(how)}. Rate {percent(given.get('rate', 0.0))}, {holder}"
            f"{trading_words(self.settings)}. Every P&L starts from the value at zero risk aversion."
        )
        return [*contract_blocks(self.contract, None), files_table(self.histories), words]


def _read(options: Options) -> _Backtests:
    contract = read_contract(options, None)
    holder = read_holder(options, options.peek("rate", 0.0), contract.maturity)
    aversions = holder.risk_aversions
    settings = (
        {"risk_aversion": aversions, "window": options.get("window", 252)} | options.pick("refit") | estimation(options)
    )
    histories = read_histories(options)
    _, spot = histories.latest(settings.get("end"))
    # Whether a loss has a bound, and whether there is an exact price, depend on the kinds of claim and market alone.
    reversion = float("reverting" in settings.get("basis", ()))
    market = Market(spot=spot, drift=0, vol=0.3, hedge_drift=0, hedge_vol=0.3, corr=0, reversion=reversion)
    example = contract.at(spot), market, max(aversions)
    usual = []
    if "strategy" not in options:
        with held_back(LambertPriceWarning):
            bid = lp.price(*example) if supports(position(*example), "exact") else None
        usual = usual_strategies(bid, stock=False)
    strategies, trading = read_trading(options, usual, False, len(histories.hedges))
    settings |= trading
    for name in (name for name, field in FIELDS.items() if field.swept):
        if isinstance(settings.get(name), list):
            values = list(dict.fromkeys(settings[name]))
            settings[name] = values if len(values) > 1 else values[0]
    note_percentages(options)
    note_scale(options, contract, spot, max(aversions))
    if any(not strike.relative for part in contract.parts for strike in part.strikes):
        note("a strike in money is the same on every start date. To follow the spot, give a share of it, such as 90%")
    if trading["speculate"] and settings.get("drift_model") != "historical":
        note("--speculate adds nothing under neutral drifts, which take no view: see --drift-model")
    return _Backtests(contract, histories, strategies, settings, holder)


def run(options: Options) -> Answer:
    asked, out = _read(options), options.get("out")
    if "ledger" in options:
        answer, rows = _ledger(asked, options)
    else:
        running = {"workers": options.get("workers", 1), "progress": options.progress(long=True)}
        if running["progress"] and "progress" not in options:
            running["progress"] = IF_SLOW
        options.finish()
        answer, rows = (
            _sweep(asked, running) if asked.swept else _backtest(asked, running, bool(out) or "json" in options)
        )
    if out:
        write_records(out, rows)
    answer.data = asked.data() | {"strategies": None, "one_for_one_won": None, "out": out, "rows": None} | answer.data
    if not out and not asked.swept and "ledger" not in options:
        answer.data["rows"] = rows
    return answer


def _backtest(asked: _Backtests, running: dict[str, Any], wants_rows: bool) -> tuple[Answer, list[dict[str, Any]]]:
    table = asked.with_benchmark(lp.backtest, **running)
    summary = {row["strategy"]: row for row in records(lp.backtest_summary(table).reset_index())}
    first, model = summary[asked.strategies[0]], asked.model
    won = model and summary[_BENCHMARK]["deviation"] < summary[model]["deviation"]

    def outline() -> Outline:
        from lambertprice.cli.output.reports.trading import Replayed

        return Replayed(answer, asked.contract, asked.histories, table).backtest(
            model, lambda costs: asked.with_benchmark(lp.sweep, cost=costs, workers=running["workers"])
        )

    span = f"from {table['start'].min():%Y-%m-%d} to {table['start'].max():%Y-%m-%d}"
    may_revert = len(asked.histories.hedges) == 1 and asked.settings.get("basis") != "reverting"
    answer = Answer(
        f"Backtest of {asked.histories.name}: {asked.contract}",
        {"strategies": summary, "one_for_one_won": won},
        [
            tables.summary_table(summary),
            tables.verdict(summary, model, list(asked.histories.hedges), may_revert),
            f"The starts overlap, and make only {counted(first['independent'], 'independent window')}. "
            "The standard errors allow for that. Margin is the hedge's gains so far, before interest and costs.",
        ],
        asked.inputs(f"{counted(first['starts'], 'start date')} {span}, each"),
        outline,
        lead=tables.summary_lead(summary, model or asked.strategies[0]),
    )
    return answer, records(table[table["strategy"].isin(asked.strategies)]) if wants_rows else []


def _sweep(asked: _Backtests, running: dict[str, Any]) -> tuple[Answer, list[dict[str, Any]]]:
    table = asked.with_benchmark(lp.sweep, **running)
    rows = records(table)
    own, plain = ([row["deviation"] for row in rows if row["strategy"] == name] for name in (asked.model, _BENCHMARK))
    wins = sum(theirs < ours for ours, theirs in zip(own, plain, strict=False))

    def outline() -> Outline:
        from lambertprice.cli.output.reports.trading import Replayed

        replayed = Replayed(answer, asked.contract, asked.histories, table)
        return replayed.sweep(asked.swept, asked.model, wins, asked.holder, asked.settings.get("end"))

    answer = Answer(
        f"Sweep of {counted(len(plain), 'setting')} on {asked.histories.name}: {asked.contract}",
        {"sweep": rows, "one_for_one_won": min(plain) < min(own) if own else None},
        tables.sweep_blocks(rows, asked.swept, asked.model, wins, list(asked.histories.hedges)),
        asked.inputs(f"{counted(rows[0]['starts'], 'start date')} for every setting, each"),
        outline,
        lead=tables.sweep_lead(rows, asked.swept, asked.model or asked.strategies[0]),
    )
    return answer, rows


def _ledger(asked: _Backtests, options: Options) -> tuple[Answer, list[dict[str, Any]]]:
    from lambertprice.history._summary import hedge_effectiveness

    options.exclude("ledger", "start")
    if asked.swept:
        raise ValueError(f"--ledger shows one run, so give one value of {asked.swept[0].replace('_', ' ')}")
    if len(options.peek("strategy", [])) > 1:
        raise ValueError("--ledger shows one run, so give one --strategy")
    start, strategy, picture = options.get("ledger"), asked.strategies[0], options.get("plot")
    options.finish(lambda name: "it does not go with --ledger")
    try:
        table = asked.call(lp.ledger, start=start, strategy=strategy)
    except ValueError as error:
        parts = message_of(error).parts  # `ledger`'s start came from --ledger
        renamed = (Argument("ledger") if isinstance(part, Argument) and part == "start" else part for part in parts)
        error.args = (Message(*renamed),)
        raise
    rows, effectiveness = records(table.rename_axis("date").reset_index()), hedge_effectiveness(table)
    if picture:
        from lambertprice.cli.output.charts import ledger_chart, save_chart

        save_chart(picture, ledger_chart(table))

    def outline() -> Outline:
        from lambertprice.cli.output.reports.trading import Replayed

        return Replayed(answer, asked.contract, asked.histories, table).ledger()

    answer = Answer(
        f"Ledger of the {strategy} strategy on {asked.histories.name}: {asked.contract}",
        {"strategy": strategy, "ledger": rows, "effectiveness": effectiveness},
        [*tables.ledger_blocks(rows), tables.hedge_table(rows, effectiveness), tables.contracts_table(rows)],
        asked.inputs(f"The start on {rows[0]['date']:%Y-%m-%d} is"),
        outline,
        lead=tables.ledger_lead(rows),
    )
    return answer, rows
