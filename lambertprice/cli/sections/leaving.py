"""What it would cost the holder to leave the company today."""

from __future__ import annotations

import math

from lambertprice._base.warnings import LambertPriceWarning
from lambertprice._valuing.holdings import leaving_today
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.notes import held_back
from lambertprice.cli.output.answer import Table
from lambertprice.cli.output.reports.words import amounts
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

KEYS = ("leaving",)


def read(options: Options, position: GivenPosition) -> Maker | None:
    contract = position.contract
    is_employee = contract.is_holding or contract.exit_rate or (contract.grant and contract.grant.vesting)
    return _section if is_employee and "exercise_multiple" not in options else None


def _section(priced: Priced) -> Section:
    if not math.isfinite(priced.bid):
        return Section({})
    with held_back(LambertPriceWarning):  # Whatever is doubtful has been said of the whole.
        leaving = leaving_today(*priced.position.arguments, priced.bid, priced.method)
    data = {"leaving": leaving._asdict()}
    if not math.isfinite(leaving.cost):
        sentence = "Leaving today would leave a sold call uncovered, and so a loss with no bound."
        return Section(data, sentence=sentence)
    lines = [
        ("Value if the holder stays", priced.bid),
        ("Vested options, exercised at once", -leaving.proceeds),
        ("Value of what is kept", -leaving.kept),
        ("Cost of leaving", leaving.cost),
    ]
    written = amounts(priced.bid)
    return Section(
        data,
        [Table(["Leaving today", ""], [[label, written(x)] for label, x in lines if x or "Cost" in label])],
        brief=[],
        sentence=f"Leaving today would {'cost' if leaving.cost >= 0 else 'gain'} {priced.amount(abs(leaving.cost))}.",
        heading="The cost of leaving",
        highlights=[("Cost of leaving today", priced.amount(leaving.cost))] * priced.position.contract.is_holding,
    )
