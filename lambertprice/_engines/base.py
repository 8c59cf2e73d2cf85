"""What every engine offers. The jobs know no more of an engine than this."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Literal, TypeAlias

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines.integrand import Integrand
from lambertprice._engines.overflow import lost_elements, without_wrong_signs
from lambertprice._engines.policy import Policy
from lambertprice._engines.valuation import Query, Valuation
from lambertprice._engines.walk import Walk, walk_of
from lambertprice._model.position import Position

PolicyMethod: TypeAlias = Literal["exact", "lambert", "mean_variance"]


class Engine(ABC):
    """Values one family of positions. It keeps no state, and is asked only for what the support table allows."""

    most_risk: float = math.inf
    """The largest risk_aversion × notional at which a search may ask for a price."""

    overflow_last: frozenset[str] = frozenset()
    """Figures that overflow only with some other, so that a very quick engine need not have them read again."""

    @abstractmethod
    def value(self, held: Position, query: Query) -> Valuation:
        """The price and its derivatives. Nothing is warned of here: the valuation says what is due."""

    def answer(self, held: Position, query: Query) -> Valuation:
        """`value`, as the jobs ask for it: with whatever overflowed counted, in place of NumPy's warnings."""
        with np.errstate(all="ignore"):
            valuation = self.value(held, query)
            if valuation.doubtful:
                price = without_wrong_signs(held, valuation.price)
                valuation = valuation._replace(figures=valuation.figures | {"price": price})
        figures = [figure for name, figure in valuation.figures.items() if name not in self.overflow_last]
        lost = lost_elements(held, figures, query.time) - valuation.unbounded
        return valuation._replace(overflowed=lost) if lost > 0 else valuation

    @abstractmethod
    def effort(self, held: Position) -> int:
        """Roughly how many plain stocks can be priced in the time of one element. It sizes tasks."""

    def integrand(self, held: Position, *, centred: bool) -> Integrand:
        """What `lmc` (``centred``) or `dmc` samples, for one element with a finite price."""
        raise NotImplementedError

    def walk(self, held: Position) -> Walk | None:
        """What they sample in its place for several dates or an average. None if an input is missing."""
        return walk_of(held)

    def policy(self, held: Position, times: Array, method: PolicyMethod) -> Policy:
        """The claim's exposure along paths that are traded at ``times``, solved once. See `policy`."""
        raise NotImplementedError

    def bounds(self, held: Position) -> tuple[Array, Array]:
        """D and G, for a long stock on several dates."""
        raise NotImplementedError

    def simplified(self, held: Position) -> Position:
        """A position with the same price at every risk aversion, and that is no slower to value again and again."""
        return held
