"""The parts of ``lambertprice price``'s answer. A module has all of one part: its flags, figures, JSON and words.

Each has a function ``read(options, position)``, which reads its flags before any work is done. That returns None if the
part is not wanted, and else a function that makes the `Section` from the `Priced` position. `commands/price.py` lists
the modules in the order in which they are shown.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from lambertprice._model.position import PriceMethod
from lambertprice._valuing.quotes import Quote
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.output.answer import Block
from lambertprice.cli.output.reports.words import amount, in_currency

if TYPE_CHECKING:
    from lambertprice._html.page import Page
    from lambertprice.cli.output.reports.formulas import Topic
    from lambertprice.estimate import Estimate


@dataclass(frozen=True)
class Priced:
    position: GivenPosition
    quote: Quote
    method: PriceMethod
    estimates: Mapping[str, Estimate]
    """Those that were asked for, as "lmc" or "dmc"."""
    estimator: str | None
    """The one that stands for the bid, if only Monte Carlo has one."""
    stands_in: bool = False
    """Whether mean-variance was not asked for, and stands in for an exact bid that is -inf or is not built."""
    is_unbounded: bool = False
    """Whether the exact bid is -inf."""
    currency: str = ""

    @property
    def bid(self) -> float:
        return float(self.quote.price)

    @property
    def is_optimal(self) -> bool:
        """Whether the method gave a finite bid, and so a hedge. If not, there is only that of least variance."""
        return self.bid > -math.inf and not self.estimator

    def amount(self, value: float) -> str:
        """For a sentence."""
        return in_currency(amount(value), self.currency)

    def per_unit(self, amount: float) -> float:
        quantity = self.position.contract.quantity
        return amount / quantity if quantity else math.nan


@dataclass(frozen=True)
class Section:
    data: Mapping[str, Any]
    """Its keys of the JSON. They are null when the part is not wanted, if its module lists them in ``KEYS``."""
    blocks: Sequence[Block] = ()
    """What the full answer prints."""
    brief: Sequence[Block] | None = None
    """What the short one prints, if not the same."""
    sentence: str = ""
    """What it adds to the opening."""
    advises: bool = False
    """Whether that says what to do, so that the opening need not."""
    heading: str = ""
    """In the report. A section without one goes on from the section before it."""
    page: Callable[[Page], None] | None = None
    """Writes it in the report, if the blocks will not do. Import matplotlib only inside it."""
    highlights: Sequence[tuple[str, str]] = ()
    topics: Collection[Topic] = ()
    """The formulas that the report needs for it."""
    is_check: bool = False
    """Whether the report keeps it apart from the findings, as a check on the calculation."""


Maker: TypeAlias = Callable[[Priced], Section]
