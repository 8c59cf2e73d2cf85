"""The share of simulated paths on which a holder who pays the bid and hedges ends with no loss."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

import lambertprice as lp
from lambertprice._base.warnings import AccuracyWarning
from lambertprice.claims import notional
from lambertprice.cli.formats import percent
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.inputs.trading import check_paths
from lambertprice.cli.notes import held_back
from lambertprice.cli.output.answer import Table
from lambertprice.cli.output.reports.words import amount
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

KEYS = ("superhedging_probability", "simulation")
_RISKLESS = 1e-9  # of the position's size: a P&L that varies by less is rounding


def read(options: Options, position: GivenPosition) -> Maker | None:
    is_asked_for = any(name in options and name not in options.inherited for name in ("paths", "steps"))
    trial = {"paths": options.get("paths", 10_000), "steps": options.get("steps", 200), "scheme": "lognormal"}
    if not (options.details or is_asked_for):
        return None

    def make(priced: Priced) -> Section:
        section = _section(priced, trial | {"rng": options.get("rng", 0)}, options.get("workers", 1))
        return section if is_asked_for else dataclasses.replace(section, brief=[])

    return make


def _section(priced: Priced, trial: dict[str, Any], workers: int) -> Section:
    position, quote = priced.position, priced.quote
    bounded, speculation = not priced.is_unbounded, quote.holding.speculation
    is_optimal = bool(position.hedges) and priced.is_optimal and priced.method != "mean_variance"
    strategy = priced.method if is_optimal else "min_variance" if position.hedges else "none"
    speculate = bool(is_optimal and np.any(speculation) and np.isfinite(speculation).all())
    start = priced.bid if bounded else quote.value_at_zero_risk_aversion
    settings: dict[str, Any] = {"strategy": strategy, "speculate": speculate, "price": start, **trial}
    result = None
    if position.contract.maturity and math.isfinite(start):
        check_paths(trial["paths"], 1)
        # Whatever is doubtful here has been said of the bid.
        with held_back(AccuracyWarning):
            result = lp.simulate(*position.arguments, **settings, workers=workers)
        if not np.isfinite(result.pnl).all():
            return Section({}, ["There is no superhedging probability, as the simulation overflows."], is_check=True)
    if result is None or np.ptp(result.pnl) <= _RISKLESS * max(
        notional(position.claim, position.market.spot), abs(start)
    ):
        return Section({}, ["There is no superhedging probability, as the outcome is certain."], is_check=True)
    chance = result.superhedging_probability
    low, high = (percent(end) for end in chance.confidence_interval)
    trade = "hedge and speculation" if speculate else "hedge alone" if is_optimal else "hedge of least variance"
    trading = f"trades the {trade} ({strategy}) on {trial['steps']:,} dates, free of costs."
    origin = "bid" if bounded else "value at zero risk aversion"
    row = ["No loss at maturity", percent(chance.value), f"{low} to {high}"]
    return Section(
        {"superhedging_probability": chance, "simulation": settings},
        [
            Table(["Superhedging", "probability", "99% interval"], [row]),
            f"That is on {trial['paths']:,} simulated paths, for one who starts from the "
            f"{origin} and {trading if position.hedges else 'never trades.'}",
        ],
        page=lambda page: page.paragraph(_in_a_clients_words(chance.value, settings)),
        is_check=True,
    )


def _in_a_clients_words(chance: float, trial: dict[str, Any]) -> str:
    paid = amount(abs(trial["price"]))
    start = f"is paid {paid} to take the position" if trial["price"] < 0 else f"pays {paid} for the position"
    trades = "never trades" if trial["strategy"] == "none" else "hedges free of costs"
    return (
        f"A holder who {start} and {trades}{', speculation included,' * trial['speculate']} ends with no loss on "
        f"{chance:.0%} of {trial['paths']:,} simulated paths. This superhedging probability describes the risk that is "
        "left. It is not a level of confidence in the value."
    )
