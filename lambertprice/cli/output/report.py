"""``--report``: an answer as one HTML page that can be filed, printed or sent on."""

from __future__ import annotations

import datetime
import shlex
from collections.abc import Iterable, Sequence

from lambertprice import __version__
from lambertprice._html.page import Page
from lambertprice.cli.notes import blaming, held_back
from lambertprice.cli.output.answer import Answer, Block
from lambertprice.cli.output.messages import Messages

_METHOD = (
    "The bid is a reservation price: the sum at which a holder with exponential utility, who trades the hedge "
    "optimally, is indifferent to holding the position. The method is that of Carassus and Ferhoune, Efficient "
    "approximations for utility-based pricing. The ask is the same price for delivering the position."
)
_LIMITS = (
    "The bid is what the position is worth to one holder. It depends on that holder's risk aversion and on the size of "
    "the position, and it is neither a market price nor a fair value under an accounting standard.",
    "Prices move continuously, with known volatilities and correlations. Jumps, default, and correlations that break "
    "down in a crisis are left out, and each would leave more risk unhedged.",
    "The price assumes that the hedge can be traded at any time, long or short, free of costs, and that one can borrow "
    "and lend at the rate. Contracts or law may forbid a hedge of restricted shares.",
    "Risk aversion does not change with wealth, and the holder has no other risk that is tied to the asset.",
    "The position is held to maturity and then turned into cash at no cost. There is no early exercise, and there are "
    "no taxes. Drifts are total returns: dividends count as reinvested.",
    "Figures estimated from past prices need not hold in future. A drift is the least certain of them.",
)


def add_blocks(page: Page, blocks: Iterable[Block]) -> None:
    for block in filter(None, blocks):
        if isinstance(block, str):
            page.paragraph(block)
        else:
            rows = [[row[0].replace("  ", "\u2003"), *row[1:]] for row in block.rows]
            page.table(block.header, rows, align=block.sides)


def write_report(path: str, answer: Answer, messages: Messages, arguments: Sequence[str]) -> None:
    page = Page(answer.title, footer=f"Made by lambertprice {__version__} on {datetime.date.today()}.")
    page.highlights(answer.highlights)
    if lines := messages.lines():
        page.bullets((line[0].upper() + line[1:] for line in lines), "doubtful")
    page.heading("Results")
    add_blocks(page, answer.results)
    page.heading("Inputs")
    add_blocks(page, answer.inputs)
    page.code(shlex.join(["lambertprice", *arguments]))
    with blaming("--report"):
        # The exhibits try inputs that nobody gave, so their warnings would puzzle.
        with held_back(Warning):
            if answer.explore:
                answer.explore(page)
        page.heading("The model and its limits")
        page.paragraph(_METHOD)
        page.bullets([*answer.limits, *_LIMITS])
        page.write(path)
