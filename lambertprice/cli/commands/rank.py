"""``lambertprice rank``"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import lambertprice as lp
from lambertprice._base.warnings import UnboundedLossWarning, warn
from lambertprice.cli.formats import MISSING, figure, money, percent
from lambertprice.cli.inputs.contract import read_contract
from lambertprice.cli.inputs.histories import estimation, note_futures, read_histories
from lambertprice.cli.inputs.holder import note_percentages, note_scale, read_holder
from lambertprice.cli.inputs.roll import note_what_has_gone, read_roll
from lambertprice.cli.inputs.trading import unbounded_advice
from lambertprice.cli.notes import held_back
from lambertprice.cli.output.answer import Answer, Block, Table
from lambertprice.cli.output.inputs import contract_blocks, files_table
from lambertprice.cli.output.records import records, write_records
from lambertprice.cli.parsing.options import Options

if TYPE_CHECKING:
    from lambertprice.cli.output.reports.outline import Outline

_READING = (
    "The residual risk is the volatility that the hedge leaves; for the least risk, take the strongest correlation."
)
_READING_REVERTING = (
    "The residual risk is the yearly volatility that the hedge leaves at the last date. A fast reversion lowers it, "
    "as a strong correlation does. A p-value above 0.025 is weak evidence that there is any. Each bid also holds "
    "the forecast that its gap closes, so the least risk need not have the highest bid."
)
_BASKET = "The basket is fitted to the returns on which it is judged, so backtest it before you trust its lead."
_HISTORICAL = (
    "These rest on historical drifts, which are very uncertain, and do not affect the order. Among assets of one "
    "Sharpe ratio, the cheapest correlation gives the lowest bid: it is not the best hedge."
)


def run(options: Options) -> Answer:
    note_what_has_gone(read_roll(options))
    settings, out = estimation(options) | options.pick("spot", "clusters", "method"), options.get("out")
    histories = read_histories(options, missing="--candidates is missing: give it")
    last_date, last_price = histories.last_shared(settings.get("end"))
    date = options.get("valuation_date", last_date)
    contract = read_contract(options, date, histories)
    holder = read_holder(options, settings.get("rate", 0.0), contract.maturity)
    (risk_aversion,) = holder.risk_aversions
    options.finish()
    note_percentages(options)
    note_futures(settings, "bid or hedge")

    def ranked(spot: float, risk_aversion: float) -> Any:
        with held_back(UnboundedLossWarning):
            return lp.rank_hedges(contract.at(spot), histories.asset, histories.hedges, risk_aversion, **settings)

    spot = settings.get("spot") or last_price
    table = ranked(spot, risk_aversion)
    note_scale(options, contract, spot, risk_aversion)
    rows, facts = records(table.reset_index()), dict(table.attrs)
    shown, title = table, "hedge"
    if any(row["bid"] == -math.inf for row in rows):
        # No hedge is optimal, but one still leaves the least variance.
        shown, title = ranked(spot, 0.0), "hedge of least variance"
        for row in rows:
            row["min_variance_hedge"] = float(shown["hedge"][row["candidate"]])
        warn(
            f"the loss has no bound, so the bids are -inf; the order holds all the same. "
            f"For bids, use --method mean_variance, or {unbounded_advice(contract)}",
            UnboundedLossWarning,
        )
    if out:
        write_records(out, rows)

    def outline() -> Outline:
        from lambertprice.cli.output.reports.ranking import ranking_outline

        method = settings.get("method", "exact")
        return ranking_outline(answer, contract, histories, table, lambda value: ranked(spot, value), method, holder)

    words = (
        f"Spot {figure(spot, 8)}, vol {percent(facts['vol'])}, rate {percent(settings.get('rate', 0.0))}, "
        f"{holder.words(risk_aversion)}, {settings.get('drift_model', 'neutral')} drifts. "
        f"Estimated from {facts['observations']:,} returns between {facts['start']} and {facts['as_of']}."
    )
    answer = Answer(
        f"Hedges for {histories.name}: {contract}",
        contract.data() | {"risk_aversion": risk_aversion, "files": histories.data(), **facts, "candidates": rows},
        _results(rows, shown["hedge"], shown.attrs["basket"], title),
        [*contract_blocks(contract, date), files_table(histories), words],
        outline,
        valuation_date=date,
    )
    return answer


def _results(rows: list[dict[str, Any]], hedges: Any, basket: dict[str, float], title: str) -> list[Block]:
    bid = money(*(row["bid"] for row in rows), cents=False)
    cash = money(*hedges, digits=5, cents=False)
    ranking = [
        [name := x["candidate"], figure(x["corr"], 4), percent(x["residual_risk"]), bid(x["bid"]), cash(hedges[name])]
        for x in rows
    ]
    columns, reading = ["Least risk first", "corr", "residual risk", "bid", title], _READING
    if "reversion" in rows[0]:
        columns, reading = [*columns, "reversion", "gap", "p-value"], _READING_REVERTING
        for cells, row in zip(ranking, rows, strict=True):
            cells += [figure(row["reversion"], 3), percent(row["gap"]), figure(row["reversion_p_value"], 2)]
    if any(row["candidate"] == "basket" for row in rows):
        reading += f" {_BASKET}"
    blocks: list[Block] = [Table(columns, ranking), reading]
    if len(basket) > 1 and all(map(math.isfinite, basket.values())):
        blocks.append(Table(["In the basket", title], [[name, cash(amount)] for name, amount in basket.items()]))
    past = [
        [
            row["candidate"],
            figure(row["sharpe"], 3),
            MISSING if row["cluster"] is None else str(row["cluster"]),
            figure(row["cheapest_corr"], 3),
            figure(row["implied_risk_aversion"], 3),
        ]
        for row in rows
        if row["candidate"] != "basket"
    ]
    header = ["From past returns", "sharpe", "cluster", "cheapest corr", "implied risk aversion"]
    return [*blocks, Table(header, past), _HISTORICAL]
