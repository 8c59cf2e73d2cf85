"""The tables of ``lambertprice backtest``."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from lambertprice.cli.formats import MISSING, counted, figure, money, percent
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
    "expected_shortfall": "Mean loss in the worst 5%",
    "worst_margin": "Worst margin",
    "roll_cost": "Cost of rolls",
    "effectiveness": "Variance removed",
    "realised_over_predicted": "Deviation over the predicted",
    "beyond_95": "Share beyond the predicted 95% loss",
}
_SHARES = ("superhedged", "effectiveness", "beyond_95")
_CAUSES = {
    "claim_pnl": "The claim, with its payments",
    "refit_pnl": "Calibrating again",
    "hedge_pnl": "The hedge",
    "interest": "Interest",
}


def _amounts(rows: Any) -> Callable[[float | None], str]:
    return money(*(row[key] for row in rows for key in ("mean", "deviation")), digits=4, cents=False)


def summary_table(summary: dict[str, dict[str, Any]]) -> Table:
    amount = _amounts(summary.values())
    written = dict.fromkeys(_SHARES, percent) | {"realised_over_predicted": _ratio}
    figures = [
        [label, *(written.get(key, amount)(row[key]) for row in summary.values())]
        for key, label in _LINES.items()
        if any(_is_known(row.get(key)) for row in summary.values()) or key == "deviation"
    ]
    return Table(["P&L at maturity", *summary], figures)


def _is_known(value: float | None) -> bool:
    return value is not None and not math.isnan(value)


def _ratio(value: float | None) -> str:
    return f"{value:z.2f}" if _is_known(value) else MISSING


def summary_lead(summary: dict[str, dict[str, Any]], judged: str) -> str:
    """The risk that one strategy left, and the cash that it needed."""
    row, amount = summary[judged], _amounts(summary.values())
    lead = f"Over {counted(row['starts'], 'start date')}, the {judged} strategy left a P&L with a deviation of "
    lead += amount(row["deviation"])
    if judged != "none" and "none" in summary:
        lead += f", against {amount(summary['none']['deviation'])} with no hedge"
    margin = f" At worst its hedge had lost {amount(-row['worst_margin'])} along the way, which margin must cover."
    return lead + "." + margin * bool(row["worst_margin"] < 0)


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


def sweep_lead(rows: list[dict[str, Any]], swept: list[str], judged: str) -> str:
    own = sorted((row for row in rows if row["strategy"] == judged), key=lambda row: row["deviation"])
    amount, best = (
        _amounts(own),
        ", ".join(f"{name.replace('_', ' ')} {_setting(name, own[0][name])}" for name in swept),
    )
    return (
        f"Over {counted(len(own), 'setting')}, the {judged} strategy's P&L had a deviation of "
        f"{amount(own[0]['deviation'])} at least ({best}), and {amount(own[-1]['deviation'])} at most. Prefer a broad "
        "region of good settings to the best one."
    )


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
    columns = {"mean": "mean", "deviation": "deviation", "deviation_error": "its error", "turnover": "turnover"}
    columns |= {"from_forecast": "from forecast", "from_hedge": "from hedge"} if "basis" in swept else {}
    body = [
        [
            *(_setting(name, own[at][name]) for name in swept),
            *(amount(own[at][key]) for key in columns),
            *(amount(each[at]["deviation"]) for each in rest),
        ]
        for at in order[:_MOST_SETTINGS]
    ]
    header = [*(name.replace("_", " ") for name in swept), *columns.values(), *others]
    words = f"These are the {judged} strategy's P&Ls, least deviation first, and then the other strategies' deviations."
    if len(own) > _MOST_SETTINGS:
        words += f" They are the first {_MOST_SETTINGS} of {len(own):,}: --out writes them all."
    if "basis" in swept:
        words += (
            f" Each P&L starts from its own basis's value of the claim, so the change in deviation from the "
            f"{own[0]['basis']} basis comes partly from that forecast, and only the rest from the hedge."
        )
    outcome = f"beat the model under {wins:,} of the" if wins else "beat the model under none of the"
    return [
        Table(header, body),
        words,
        f"{_one_for_one(hedges)} {outcome} {counted(len(own), 'setting')}." if model else "",
    ]


def ledger_lead(rows: list[dict[str, Any]]) -> str:
    pnl, lowest = rows[-1]["pnl"], min(rows, key=lambda row: row["margin"])
    amount = money(pnl, lowest["margin"], digits=4, cents=False)
    lead = f"From {rows[0]['date']:%Y-%m-%d} to {rows[-1]['date']:%Y-%m-%d}, the position made a "
    lead += f"{'loss' if pnl < 0 else 'profit'} of {amount(abs(pnl))}."
    margin = f" By {lowest['date']:%Y-%m-%d} its hedge had lost {amount(-lowest['margin'])}, which margin must cover."
    return lead + margin * bool(lowest["margin"] < 0)


def hedge_table(rows: list[dict[str, Any]], effectiveness: dict[str, float]) -> Table:
    """What a risk committee asks of one hedge."""
    amount = money(*(row["margin"] for row in rows), digits=6, cents=False)
    figures = [["Worst margin", amount(min(row["margin"] for row in rows))]]
    if "roll_cost" in rows[0]:
        figures.append(["Cost of rolls, within the costs", amount(sum(row["roll_cost"] for row in rows))])
    figures += [
        ["R² of its daily gains on the claim's", percent(effectiveness["r_squared"])],
        ["Slope of that regression", _ratio(effectiveness["slope"])],
        ["Dollar offset: its whole loss over the claim's gain", percent(effectiveness["dollar_offset"])],
    ]
    return Table(["The hedge", ""], figures)


def contracts_table(rows: list[dict[str, Any]]) -> Block:
    """A line for each dated future that was held."""
    body = []
    for name in (name for name in rows[0] if name.startswith("lots:")):
        held = [row for row in rows if row[name]]
        lots = (
            f"{each:z,.2f}".removesuffix(".00") for each in (rows[0][name], max((row[name] for row in held), key=abs))
        )
        body.append([name.removeprefix("lots:"), f"{held[0]['date']:%Y-%m-%d}", f"{held[-1]['date']:%Y-%m-%d}", *lots])
    return Table(["Contract", "held from", "through", "lots at first", "at most"], body) if body else ""


def ledger_blocks(rows: list[dict[str, Any]]) -> list[Block]:
    """The days, and the P&L by its causes."""
    holdings = [name for name in rows[0] if name.partition(":")[0] in ("holding", "trade")]
    columns = [
        *holdings,
        "cost",
        *(["payment"] if any(row["payment"] for row in rows[:-1]) else []),
        "mark",
        "margin",
        "pnl",
    ]
    amount = money(*(row[name] for row in rows for name in ("mark", "pnl")), digits=6, cents=False)
    body = [[f"{row['date']:%Y-%m-%d}", figure(row["spot"]), *(amount(row[name]) for name in columns)] for row in rows]
    words = ""
    if len(body) > _MOST_DAYS:
        body[10:-10] = [["...", *[""] * (len(columns) + 1)]]
        words = f"These are the first and the last 10 of {len(rows):,} days: --out writes them all, with more columns."
    causes = [[label, amount(sum(row[name] for row in rows))] for name, label in _CAUSES.items() if name in rows[0]]
    causes += [["Costs", amount(-sum(row["cost"] for row in rows))], ["P&L", amount(rows[-1]["pnl"])]]
    return [Table(["Day", "spot", *columns], body), words, Table(["The P&L comes from", ""], causes)]
