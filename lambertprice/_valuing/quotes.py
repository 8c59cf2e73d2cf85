"""A bid taken apart, and the figures that go beside it.

What takes a claim and a market broadcasts, for one position or a whole column of them, unless it says otherwise.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Numbers, Values
from lambertprice._base.tasks import worker_count
from lambertprice._base.warnings import UnboundedLossWarning
from lambertprice._engines import neutral_value, value
from lambertprice._engines.valuation import DELTA, Valuation
from lambertprice._model.coefficients import by_asset, last_axis
from lambertprice._model.hedge import merton_term, offsetting_hedge
from lambertprice._model.position import PriceMethod, position
from lambertprice._terms.contract import Contract
from lambertprice.claims import Claim
from lambertprice.hedging import Holding
from lambertprice.market import AnyMarket
from lambertprice.pricing import ask, price


class Quote(NamedTuple):
    price: Values
    ask: Values
    """NaN for a grant, which cannot be held short."""
    value_at_zero_risk_aversion: Values
    risk_charge: Values
    holding: Holding
    """Where the loss has no bound its hedge is NaN, and at zero risk aversion its speculation may be infinite."""
    min_variance_hedge: Values


def _hedge(market: AnyMarket, valuation: Valuation) -> Values:
    exposure = np.asarray(market.spot) * valuation.d_spot
    return by_asset(market, offsetting_hedge(market, 0.0, exposure, valuation.figures.get("d_gap")))


def quote(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    method: PriceMethod = "exact",
    workers: int = 1,
    estimate: float | None = None,
    solved: Valuation | None = None,
) -> Quote:
    """Unlike `hedge`, it refuses no position, and it leaves it to the caller to speak of unbounded losses.

    An ``estimate`` stands for the bid of a claim that only Monte Carlo can price. Its hedge is that of least variance.
    ``solved`` is a grant's valuation with its delta, from a caller who has it already.
    """
    held, threads = position(claim, market, risk_aversion), worker_count(workers)
    bid: Any = estimate
    offer: Any = math.nan
    if solved is not None:
        bid = held.result(solved.price)
        offer = bid * math.nan
    elif estimate is None:
        with warnings.catch_warnings(action="ignore", category=UnboundedLossWarning):
            bid = price(claim, market, risk_aversion, method=method, workers=workers)
            offer = (
                bid * math.nan
                if claim._events.exercisable
                else ask(claim, market, risk_aversion, method=method, workers=workers)
            )
    at_zero = neutral_value(held, DELTA, workers=threads)
    neutral, least = held.result(at_zero.price), _hedge(market, at_zero)
    offset = least
    if estimate is None and method != "mean_variance":
        offset = _hedge(market, solved or value(held, DELTA, method=method, workers=threads))
    merton = merton_term(position(claim, market, 1.0), 0.0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        speculation = by_asset(market, np.where(merton == 0, 0.0, merton / last_axis(risk_aversion)))
        return Quote(bid, offer, neutral, neutral - bid, Holding(offset, speculation, offset + speculation), least)


def unbounded(finite: Quote) -> Quote:
    """The exact quote of a position whose loss has no bound, from its mean-variance one."""
    nothing = finite.holding.hedge * math.nan
    holding = Holding(nothing, finite.holding.speculation, nothing)
    return finite._replace(price=-math.inf, ask=math.nan, risk_charge=math.inf, holding=holding)


def is_short_without_bound(contract: Contract, market: AnyMarket, risk_aversion: float) -> bool:
    """Whether the exact bid is plainly -inf, where no engine can say.

    So it is if, at high prices, the last date that holds any of the asset is short of it. Nothing earlier covers that.
    """
    slopes = [
        sum(vars(leg)["quantity"] for leg in legs if leg._rises)
        for years, legs in contract.legs_by_date(market.spot).items()
        if years
    ]
    has_risk = risk_aversion > 0 and market.vol > 0 and bool(np.all(np.abs(market.corr) < 1))
    return has_risk and next((slope for slope in reversed(slopes) if slope), 0) < 0


def where_unbounded(claim: Claim, market: AnyMarket, risk_aversion: float) -> str:
    """For a claim of several dates, words that name the one whose loss has no bound."""
    return value(position(claim, market, risk_aversion)).loses_at


def median_market(markets: Sequence[AnyMarket]) -> AnyMarket:
    """Each field's median over several markets of one kind."""
    fields = [market._arguments() for market in markets]
    return markets[0].replace(**{name: np.median([each[name] for each in fields], axis=0) for name in fields[0]})
