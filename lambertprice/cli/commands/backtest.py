"""``lambertprice backtest``"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import lambertprice as lp
from lambertprice._base.warnings import LambertPriceWarning, UnboundedLossWarning
from lambertprice.cli.formats import counted, money, percent
from lambertprice.cli.inputs.histories import estimation, read_histories
from lambertprice.cli.inputs.position import note_percentages, note_scale, read_contract, read_risk_aversion
from lambertprice.cli.inputs.trading import read_trading, trading_words, usual_strategies
from lambertprice.cli.notes import held_back, note
from lambertprice.cli.output.answer import Answer, Table
from lambertprice.cli.output.inputs import files_table
from lambertprice.cli.output.records import records, write_records
from lambertprice.cli.parsing.options import Options
from lambertprice.market import Market

if TYPE_CHECKING:
    from lambertprice._html.page import Page

_LIMITS = (
    "A backtest is one history. Trades are made at the close on which they are decided, at a cost in proportion to "
    "their size, with no market impact and no margin calls."
)


def run(options: Options) -> Answer:
    contract, risk_aversion = read_contract(options), read_risk_aversion(options)
    settings = {"window": options.get("window", 252)} | estimation(options)
    running = {"workers": options.get("workers", 1), "progress": options.progress(long=False)}
    out = options.get("out")
    histories = read_histories(options)
    spot = histories.last_shared_price(settings.get("end"))
    # Whether a loss has a bound depends on the claim alone, so any risky market tells.
    with held_back(LambertPriceWarning):
        risky = Market(spot=spot, drift=0, vol=0.3, hedge_drift=0, hedge_vol=1, corr=0)
        bid = lp.price(contract.at(spot), risky, risk_aversion)
    strategies, trading = read_trading(options, usual_strategies(bid, stock=False), speculate=False)
    options.finish()
    note_percentages(options)
    note_scale(options, contract, spot, risk_aversion)
    if any(not strike.relative for part in contract.parts for strike in part.strikes):
        note("a strike in money is the same on every start date. To follow the spot, give a share of it, such as 90%")
    if trading["speculate"] and settings.get("drift_model") != "historical":
        note("--speculate adds nothing under neutral drifts, which take no view: see --drift-model")

    def tested(**changes: Any) -> Any:
        arguments = settings | trading | running | changes
        with held_back(UnboundedLossWarning):
            return lp.backtest(
                contract.at, histories.asset, histories.hedges, risk_aversion, strategies=strategies, **arguments
            )

    from lambertprice.history.backtesting import backtest_summary

    table = tested()
    summary = {row["strategy"]: row for row in records(backtest_summary(table).reset_index())}
    rows = records(table) if out or "json" in options else []
    if out:
        write_records(out, rows)

    def explore(page: Page) -> None:
        from lambertprice.cli.output.report_sections import explore_backtest

        costs = [] if strategies == ["none"] else sorted({0.0, 0.0005, 0.002, 0.01, trading["cost"]})
        summaries = {cost: backtest_summary(tested(cost=cost, progress=False)) for cost in costs}
        explore_backtest(page, histories, table, summaries)

    first = summary[strategies[0]]
    words = (
        f"{counted(first['starts'], 'start date')} from {table['start'].min():%Y-%m-%d} to "
        f"{table['start'].max():%Y-%m-%d}, each calibrated on the {settings['window']:,} returns before it, with "
        f"{settings.get('drift_model', 'neutral')} drifts. Rate {percent(settings.get('rate', 0.0))}, risk aversion "
        f"{risk_aversion:g}, {trading_words(trading)}. Every P&L starts from the value at zero risk aversion."
    )
    overlap = (
        f"The starts overlap, and make only {counted(first['independent'], 'independent window')}. "
        "The standard errors allow for that."
    )
    amount = money(*(row[key] for row in summary.values() for key in ("mean", "deviation")), digits=4, cents=False)
    lines = {
        "mean": "Mean",
        "mean_error": "  standard error",
        "deviation": "Deviation",
        "deviation_error": "  standard error",
        "worst": "Worst",
        "superhedged": "Share with no loss",
        "turnover": "Turnover",
    }
    figures = [
        [label, *((percent if key == "superhedged" else amount)(row[key]) for row in summary.values())]
        for key, label in lines.items()
    ]
    inputs = contract.data() | {"risk_aversion": risk_aversion, "files": histories.data(), "window": settings["window"]}
    return Answer(
        f"Backtest of {histories.name}: {contract}",
        inputs | trading | {"strategies": summary, "out": out, "rows": None if out else rows},
        [Table(["P&L at maturity", *summary], figures), overlap],
        [files_table(histories), words],
        [(f"Deviation of P&L, {name}", amount(row["deviation"])) for name, row in summary.items()],
        explore,
        [_LIMITS],
    )
