"""A grant: what it costs its issuer, and when its holder exercises."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

import lambertprice as lp
from lambertprice._valuing.dealers import issuers_figures
from lambertprice.cli.formats import MISSING, Amounts, money, percent
from lambertprice.cli.inputs.position import Position
from lambertprice.cli.output.answer import Block, Table
from lambertprice.cli.output.price import amounts_table
from lambertprice.cli.output.reports.parts import add_blocks, chart
from lambertprice.cli.output.reports.words import amounts, time_words
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

if TYPE_CHECKING:
    from lambertprice._html.page import Page
    from lambertprice.exercising import Exercise

KEYS = ("exercise",)
_MOST_BLOCKS, _BOUNDARY_ROWS = 6, 11


def read(options: Options, position: Position) -> Maker | None:
    return _section if position.contract.grant else None


def _section(priced: Priced) -> Section:
    position = priced.position
    exercise = lp.exercise(*position.arguments)
    figures = {name: getattr(exercise, name) for name in ("issuer_cost", "expected_life", "times", "boundary")}
    figures |= issuers_figures(position.claim, position.market, exercise.expected_life, position.carry)
    boundary = _boundary(position, exercise)

    def add_to(page: Page) -> None:
        from lambertprice import plot
        from lambertprice.cli.output.charts import years_as_dates

        add_blocks(page, _costs(priced, figures, amounts))
        if not isinstance(boundary, str):
            with chart(page, "The price at which this holder exercises, by block in the order of vesting.") as ax:
                plot.exercise_boundary(exercise, ax=ax)
                ax.set(xlabel="Years from the valuation date", ylabel="Price at which to exercise")
                years_as_dates(ax, position.source.valuation_date)
        add_blocks(page, [boundary])

    return Section(
        {"exercise": figures},
        [*_costs(priced, figures), boundary],
        brief=[*_costs(priced, figures, amounts), boundary],
        sentence=f"It costs the issuer {priced.amount(figures['issuer_cost'])}, and Black-Scholes at the expected "
        f"life of {figures['expected_life']:.1f} years gives "
        f"{priced.amount(figures['black_scholes_at_expected_life'])}.",
        heading="The holder's value and the issuer's cost",
        page=add_to,
        highlights=[("Cost to the issuer", priced.amount(figures["issuer_cost"]))],
    )


def _costs(priced: Priced, figures: dict[str, Any], form: Amounts = money) -> list[Block]:
    lines = [
        ("Value to the holder", priced.bid),
        ("Cost to the issuer, of this holder's exercise", figures["issuer_cost"]),
        ("Black-Scholes at the expected life", figures["black_scholes_at_expected_life"]),
        ("Black-Scholes at the maturity", figures["black_scholes_at_maturity"]),
    ]
    words = f"The expected life is {figures['expected_life']:.2f} years."
    if figures["share_that_vests"] < 1:
        words += (
            f" That is for the {percent(figures['share_that_vests'])} of the options that are expected to vest. "
            "Only Black-Scholes at the maturity assumes that none is forfeited."
        )
    return [amounts_table("Early exercise", priced, lines, form), words]


def _boundary(position: Position, exercise: Exercise) -> Block:
    """A few dates of the first and the last blocks."""
    spots = np.reshape(exercise.boundary, (-1, len(exercise.times)))
    if not (np.isfinite(spots) & (spots > 0))[:, :-1].any():
        return "This holder never exercises early, but on leaving."
    dates = np.unique(abs(exercise.times - np.linspace(0, exercise.times[-1], _BOUNDARY_ROWS)[:, None]).argmin(axis=1))
    blocks = np.unique(np.linspace(0, len(spots) - 1, _MOST_BLOCKS).round().astype(int))
    written = money(position.market.spot, digits=4)
    is_dated = bool(position.contract.dates[-1].date)
    rows = [
        [
            time_words(float(exercise.times[at]), position.source.valuation_date, is_dated),
            *(written(x) if 0 < x < math.inf else MISSING for x in spots[blocks, at]),
        ]
        for at in dates
    ]
    side = "above" if position.contract.parts[0].kind == "call" else "below"
    names = [f"block {block + 1}" for block in blocks] if len(spots) > 1 else ["spot"]
    return Table([f"Exercise at or {side}", *names], rows)
