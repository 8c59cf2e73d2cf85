"""The bid's partial derivatives."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import lambertprice as lp
from lambertprice._base.warnings import UnboundedLossWarning
from lambertprice.cli.formats import figure
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.notes import held_back
from lambertprice.cli.output.answer import Table
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

if TYPE_CHECKING:
    from lambertprice._html.page import Page

KEYS = ("greeks",)
_INPUTS = {
    "d_spot": "Spot price (delta)",
    "d2_spot": "Spot price, twice (gamma)",
    "d_vol": "Volatility (vega)",
    "d_corr": "Correlation",
    "d_drift": "Expected return",
    "d_hedge_drift": "Expected return of the hedge",
    "d_hedge_vol": "Volatility of the hedge",
    "d_rate": "Interest rate",
    "d_maturity": "Term, in years",
    "d_risk_aversion": "Risk aversion, per unit of money",
    "d_scale": "Size, as a multiple of the position",
    "d_dividend_yield": "Dividend yield",
}


def read(options: Options, position: GivenPosition) -> Maker | None:
    if not options.get("greeks"):
        return None
    if not position.supports("exact"):
        raise ValueError(
            "--greeks are those of the exact bid, which is not built for this position: leave out --greeks"
        )
    if options.peek("method") == "mean_variance":
        raise ValueError("--greeks are not built for --method mean_variance: leave out --greeks, or use --method exact")
    return _section


def _section(priced: Priced) -> Section:
    method = "exact" if priced.stands_in else priced.method
    with held_back(UnboundedLossWarning):
        greeks = lp.greeks(*priced.position.arguments, method=method)  # type: ignore[arg-type]
    table = _table(priced.position, greeks)

    def add_to(page: Page) -> None:
        rows = [[_INPUTS.get(name.split()[0], ""), name, value] for name, value in table.rows]
        page.table(["The value's slope in", "Greek", "per unit of the input"], rows, align="llr")

    return Section({"greeks": greeks}, [table], page=add_to, is_check=True)


def _table(position: GivenPosition, greeks: lp.Greeks) -> Table:
    rows = []
    for name, value in list(vars(greeks).items())[1:]:
        if name in ("d_corr", "d_hedge_drift", "d_hedge_vol") and not position.hedges:
            continue
        if np.ndim(value):
            rows += [[f"{name} ({hedge})", figure(each)] for hedge, each in zip(position.hedges, value, strict=True)]
        else:
            rows.append([name, figure(value)])
    return Table(["Greeks", "per unit of the input"], rows)
