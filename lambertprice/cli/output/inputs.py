"""What went into a run, as tables."""

from __future__ import annotations

import numpy as np

from lambertprice.cli.formats import counted, figure, percent
from lambertprice.cli.inputs.histories import Histories
from lambertprice.cli.inputs.position import HEDGE_FIELDS, Position
from lambertprice.cli.output.answer import Block, Table


def files_table(histories: Histories) -> Table:
    rows = [
        [x["name"], x["source"], x["field"], f"{x['prices']:,}", f"{x['start']:%Y-%m-%d}", f"{x['end']:%Y-%m-%d}"]
        for x in histories.data()
    ]
    return Table(["Prices", "file", "column", "count", "from", "to"], rows, "lllrll")


def _cell(position: Position, name: str, at: int = 0) -> str:
    value = float(np.ravel(getattr(position.market, name))[at])
    text = figure(value, 4) if name == "corr" else percent(value)
    found = position.calibration
    if found and name in found.standard_errors and np.ravel(getattr(found.market, name))[at] == value:
        error = float(np.ravel(found.standard_errors[name])[at])
        text += f" ({error:.3f})" if name == "corr" else f" ({percent(error)})"
    return text


def position_blocks(position: Position) -> list[Block]:
    asset = position.histories.name if position.histories else "asset"
    rows = [[asset, figure(position.market.spot, 8), _cell(position, "drift"), _cell(position, "vol"), ""]]
    rows += [
        [name, "", *(_cell(position, field, at) for field in HEDGE_FIELDS)] for at, name in enumerate(position.hedges)
    ]
    words = f"Rate {percent(position.market.rate)}, risk aversion {position.risk_aversion:g}."
    if not position.hedges:
        words += " Hedging is forbidden."
    if found := position.calibration:
        words += (
            f" Estimated from {found.observations:,} returns, {found.periods_per_year:g} a year, between "
            f"{found.start:%Y-%m-%d} and {found.as_of:%Y-%m-%d}; {counted(found.dropped, 'unshared date')} "
            "dropped. Standard errors are in brackets."
        )
    columns = 5 if position.hedges else 4
    market = Table(["Market", "spot", "drift", "vol", "corr"][:columns], [row[:columns] for row in rows])
    return [*([files_table(position.histories)] if position.histories else []), market, words]
