"""The tables of ``lambertprice backtest``."""

from __future__ import annotations

import math
from typing import Any

from lambertprice.cli.formats import counted, figure, money, percent
from lambertprice.cli.output.answer import Block, Table

_MOST_SETTINGS, _MOST_DAYS = 30, 70
_CLEAR_LEAD = 0.1
_LINES = {
    "mean": "Mean",
    "mean_error": "  standard error",
    "deviation": "Deviation",
    "deviation_error": "  standard error",
    "worst": "Worst",
    "superhedged": "Share with no loss",
    "turnover": "Turnover",
}
_CAUSES = {
    "claim_pnl": "The claim, with its payments",
    "refit_pnl": "Calibrating again",
    "hedge_pnl": "The hedge",
    "interest": "Interest",
}


def _amounts(rows: Any) -> Any:
    return money(*(row[key] for row in rows for key in ("mean", "deviation")), digits=4, cents=False)


def summary_table(summary: dict[str, dict[str, Any]]) -> Table:
    amount = _amounts(summary.values())
    figures = [
        [label, *((percent if key == "superhedged" else amount)(row[key]) for row in summary.values())]
        for key, label in _LINES.items()
    ]
    return Table(["P&L at maturity", *summary], figures)


def _one_for_one(hedges: list[str]) -> str:
    return f"Hedging one for one{f' with {hedges[0]} alone' * (len(hedges) > 1)}, which needs no model,"


def verdict(summary: dict[str, dict[str, Any]], model: str | None, hedges: list[str], may_revert: bool) -> str:
    """Whether the model earned its keep."""
    if model is None or not summary[model]["deviation"] > 0 or not summary["one_for_one"]["deviation"] > 0:
        return ""
    ours, theirs, amount = summary[model]["deviation"], summary["one_for_one"]["deviation"], _amounts(summary.values())
    figures = f"its P&L had a deviation of {amount(theirs)}, against {amount(ours)} for the {model} strategy."
    if theirs >= ours:
        return f"{_one_for_one(hedges)} did {'worse' if theirs > ours else 'as well'}: {figures}"
    lead = 1 - theirs / ours
    advice = " If the two prices keep together in the long run, try --basis reverting." * (
        may_revert and lead > _CLEAR_LEAD
    )
    return f"{_one_for_one(hedges)} beat the model by {lead:.1%}: {figures}{advice}"


def _setting(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    if value is None or math.isnan(value):
        return "none"
    return f"{100 * value:g}%" if name == "cost" else figure(value)


def sweep_blocks(
    rows: list[dict[str, Any]], swept: list[str], model: str | None, wins: int, hedges: list[str]
) -> list[Block]:
    """A line for each setting, with the least deviation first."""
    strategies = list(dict.fromkeys(row["strategy"] for row in rows))
    judged = model or strategies[0]
    others = [name for name in strategies if name != judged]
    own, *rest = ([row for row in rows if row["strategy"] == name] for name in (judged, *others))
    amount = _amounts(rows)
    order = sorted(range(len(own)), key=lambda at: own[at]["deviation"])
    body = [
        [
            *(_setting(name, own[at][name]) for name in swept),
            *(amount(own[at][key]) for key in ("mean", "deviation", "deviation_error", "turnover")),
            *(amount(each[at]["deviation"]) for each in rest),
        ]
        for at in order[:_MOST_SETTINGS]
    ]
    header = [*(name.replace("_", " ") for name in swept), "mean", "deviation", "its error", "turnover", *others]
    words = f"These are the {judged} strategy's P&Ls, least deviation first, and then the other strategies' deviations."
    if len(own) > _MOST_SETTINGS:
        words += f" They are the first {_MOST_SETTINGS} of {len(own):,}: --out writes them all."
    outcome = f"beat the model under {wins:,} of the" if wins else "beat the model under none of the"
    return [
        Table(header, body),
        words,
        f"{_one_for_one(hedges)} {outcome} {counted(len(own), 'setting')}." if model else "",
    ]


def ledger_blocks(rows: list[dict[str, Any]]) -> list[Block]:
    """The days, and the P&L by its causes."""
    holdings = [name for name in rows[0] if name.partition(":")[0] in ("holding", "trade")]
    columns = [*holdings, "cost", *(["payment"] if any(row["payment"] for row in rows[:-1]) else []), "mark", "pnl"]
    amount = money(*(row[name] for row in rows for name in ("mark", "pnl")), digits=6, cents=False)
    body = [[f"{row['date']:%Y-%m-%d}", figure(row["spot"]), *(amount(row[name]) for name in columns)] for row in rows]
    words = ""
    if len(body) > _MOST_DAYS:
        body[10:-10] = [["...", *[""] * (len(columns) + 1)]]
        words = f"These are the first and the last 10 of {len(rows):,} days: --out writes them all, with more columns."
    causes = [[label, amount(sum(row[name] for row in rows))] for name, label in _CAUSES.items() if name in rows[0]]
    causes += [["Costs", amount(-sum(row["cost"] for row in rows))], ["P&L", amount(rows[-1]["pnl"])]]
    return [Table(["Day", "spot", *columns], body), words, Table(["The P&L comes from", ""], causes)]
