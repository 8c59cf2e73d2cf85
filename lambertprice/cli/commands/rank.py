"""``lambertprice rank``"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import lambertprice as lp
from lambertprice._base.warnings import UnboundedLossWarning, warn
from lambertprice._model.position import NotBuilt
from lambertprice.cli.formats import MISSING, figure, money, percent
from lambertprice.cli.inputs.contract import read_contract
from lambertprice.cli.inputs.histories import Histories, estimation, note_futures, read_histories
from lambertprice.cli.inputs.holder import note_percentages, note_scale, read_holder
from lambertprice.cli.inputs.roll import note_what_has_gone, read_roll
from lambertprice.cli.notes import held_back, note
from lambertprice.cli.output.answer import Answer, Block, Table
from lambertprice.cli.output.inputs import contract_blocks, files_table
from lambertprice.cli.output.records import records, write_records
from lambertprice.cli.output.reports.words import amount, in_currency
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
    last_date, last_price = histories.latest(settings.get("end"))
    date = options.get("valuation_date", last_date)
    contract = read_contract(options, date, histories)
    holder = read_holder(options, settings.get("rate", 0.0), contract.maturity)
    (risk_aversion,) = holder.risk_aversions
    options.finish()
    note_percentages(options)
    note_futures(settings, "bid or hedge")

    if not (options.details or out):
        settings.setdefault("clusters", 1)  # Nobody will see them.
    spot, is_chosen = settings.get("spot") or last_price, "method" in settings

    def ranked(risk_aversion: float) -> Any:
        with held_back(UnboundedLossWarning):
            return lp.rank_hedges(contract.at(spot), histories.asset, histories.hedges, risk_aversion, **settings)

    try:
        table = ranked(risk_aversion)
    except NotBuilt:
        if is_chosen:
            raise
        settings["method"] = "mean_variance"
        table = ranked(risk_aversion)
        note("no exact bid is built for such a position in such a market, so the bids are by mean-variance")
    note_scale(options, contract, spot, risk_aversion)
    rows, facts = records(table.reset_index()), dict(table.attrs)
    hedged, title = table, "hedge"
    if any(row["bid"] == -math.inf for row in rows):
        # No hedge is optimal, but one still leaves the least variance.
        hedged, title = ranked(0.0), "hedge of least variance"
        answered = "For bids, use --method mean_variance"
        if not is_chosen:
            settings["method"] = "mean_variance"
            table, answered = ranked(risk_aversion), "Those that are shown are by mean-variance"
        for row in rows:
            row["min_variance_hedge"] = float(hedged["hedge"][row["candidate"]])
            row["mean_variance_price"] = None if is_chosen else float(table["bid"][row["candidate"]])
        warn(
            f"the loss has no bound, so the exact bids are -inf; the order holds all the same. {answered}",
            UnboundedLossWarning,
        )
    if out:
        write_records(out, rows)

    def outline() -> Outline:
        from lambertprice.cli.output.reports.ranking import ranking_outline

        return ranking_outline(answer, contract, histories, table, ranked, settings.get("method", "exact"), holder)

    ranking = _ranking(rows, table["bid"], hedged["hedge"], hedged.attrs["basket"], title)
    past = _past_returns(rows)
    words = (
        f"Spot {figure(spot, 8)}, vol {percent(facts['vol'])}, rate {percent(settings.get('rate', 0.0))}, "
        f"{holder.words(risk_aversion)}, {settings.get('drift_model', 'neutral')} drifts. "
        f"Estimated from {facts['observations']:,} returns between {facts['start']} and {facts['as_of']}."
    )
    answer = Answer(
        f"Hedges for {histories.name}: {contract}",
        contract.data() | {"risk_aversion": risk_aversion, "files": histories.data(), **facts, "candidates": rows},
        [*ranking, *past],
        [*contract_blocks(contract, date), files_table(histories), words],
        outline,
        valuation_date=date,
        lead=_conclusion(table, histories, hedged["hedge"], options.peek("currency", "")),
        brief=[
            *ranking,
            *past * ("clusters" in options),
            *contract_blocks(contract, date, details=False),
            files_table(histories),
            words,
        ],
    )
    return answer


def _conclusion(table: Any, histories: Histories, hedges: Any, currency: str) -> str:
    risks, count = table["residual_risk"], len(histories.hedges)
    best = next(name for name in table.index if name in histories.hedges)
    subject = f"As a hedge for {histories.name}, {best}"
    if count > 1:
        subject = f"Of the {count:,} candidates, {best} is the best single hedge for {histories.name}: it"
    text = f"{subject} leaves a volatility of {risks[best]:.1%} a year, against {table.attrs['vol']:.1%} with no hedge."
    if math.isfinite(cash := hedges[best]) and cash:
        text += f" {'Sell short' if cash < 0 else 'Buy'} {in_currency(amount(abs(cash)), currency)} worth of it."
    if count > 1 and math.isfinite(risks.get("basket", math.nan)):
        text += f" All of them together leave {risks['basket']:.1%}, on the returns to which they were fitted."
    return text


def _ranking(rows: list[dict[str, Any]], bids: Any, hedges: Any, basket: dict[str, float], title: str) -> list[Block]:
    bid = money(*bids, cents=False)
    cash = money(*hedges, digits=5, cents=False)
    ranking = [
        [name := x["candidate"], figure(x["corr"], 4), percent(x["residual_risk"]), bid(bids[name]), cash(hedges[name])]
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
        blocks.append(Table(["In the basket", title], [[name, cash(each)] for name, each in basket.items()]))
    return blocks


def _past_returns(rows: list[dict[str, Any]]) -> list[Block]:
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
    return [Table(header, past), _HISTORICAL]
