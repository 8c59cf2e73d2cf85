"""The short way for a stock with a modest variance, where `lmc` is the paper's estimator as it stands.

It gives the bits of the long way, with no plan to make. Whatever would warn is left to the long way.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, batch_size, run, spans
from lambertprice._core.estimators import sample_stocks
from lambertprice._core.reduction import Contracts
from lambertprice._engines.legs import KINDS, KernelLegs, kernel_legs
from lambertprice._model.dividends import reinvested
from lambertprice._model.position import Position
from lambertprice._sampling.plans import PART, conclusion
from lambertprice._sampling.proposal import MODEST_S
from lambertprice._sampling.seeds import Key
from lambertprice.claims import Cash, Claim, Stock
from lambertprice.market import AnyMarket, Market

QuickEstimate: TypeAlias = tuple[float, float, float] | None
"""The bid, its standard error and the effective samples; None for the long way."""

_LINEAR = bytes([KINDS[Stock], KINDS[Cash]])


def _linear_legs(claim: Claim, market: AnyMarket, samples: int) -> KernelLegs | None:
    if samples > PART or not claim._one_date:
        return None
    legs = kernel_legs(reinvested(claim, market))
    return None if legs is None or legs[0].strip(_LINEAR) else legs


def _concluded(row: list[float], samples: int) -> QuickEstimate:
    count, reference, mean, second, fourth = row[6:]
    if not second > 0:
        return None
    weight = 1 / (count * (count - 1))
    variance = weight * second
    bid, error, effective, carried = conclusion(
        row[:5], samples, reference, mean, math.sqrt(variance), variance, weight * weight * fourth
    )
    return (bid, error, effective) if carried else None


def one_stock(claim: Any, market: Any, risk_aversion: Any, key: Key, samples: int) -> QuickEstimate:
    """From unchecked arguments."""
    if type(market) is not Market or not isinstance(claim, Claim) or claim._shape or market._shape:
        return None
    if not (market._columns and type(risk_aversion) is float and 0 <= risk_aversion < math.inf):
        return None
    if (legs := _linear_legs(claim, market, samples)) is None:
        return None
    contracts = Contracts(legs[0], (*market._columns, claim._maturity, risk_aversion, *legs[1]), ())
    return _concluded(sample_stocks(contracts, MODEST_S, key, samples, 0, 1)[0], samples)


def every_stock(held: Position, key: Key, samples: int, workers: int, bar: Progress) -> Iterator[QuickEstimate]:
    """For each element in C order, or for none. They share one draw of the normals."""
    if (legs := _linear_legs(held.claim, held.market, samples)) is None:
        return
    contracts = Contracts(legs[0], (*held.flat, held.risk_aversion, *legs[1]), held.shape)
    ranges = spans(contracts.size, min(batch_size(samples / 8), 1024))
    for rows in run(
        (Task(0, sample_stocks, (contracts, MODEST_S, key, samples, *span)) for span in ranges), workers, bar
    ):
        estimates = [_concluded(row, samples) for row in rows]
        bar.advance(len(estimates) - estimates.count(None))
        yield from estimates
