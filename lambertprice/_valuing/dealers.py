"""Black–Scholes figures, as a dealer or an issuer's accounts would have them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from lambertprice._base.numbers import Array, Values
from lambertprice._base.roots import roots
from lambertprice._engines import neutral_value
from lambertprice._model.coefficients import last_axis
from lambertprice._model.position import position
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket, Market

_FURTHEST_STRIKE = 30.0  # in the logarithm, from the spot


def _dealers_market(market: AnyMarket, carry: float = 0.0) -> Market:
    """The market in which the value at zero risk aversion is the Black–Scholes price."""
    own = {name: getattr(market, name) for name in ("spot", "vol", "rate", "dividend_yield")}
    return Market(**own, drift=market.rate - carry, hedge_drift=market.rate, hedge_vol=1.0, corr=0.0)


def black_scholes(claim: Claim, market: AnyMarket, carry: float = 0.0) -> Values:
    """What one who can trade the asset would pay."""
    held = position(claim, _dealers_market(market, carry), 0.0)
    return held.result(neutral_value(held).price)


def issuers_figures(grant: Claim, market: AnyMarket, expected_life: Values, carry: float = 0.0) -> dict[str, Values]:
    """Black–Scholes as accounts use it for a grant: at the expected life, for the options that are expected to vest."""
    (blocks,), exit_rate = grant._events.exercisable, grant._events.exit_rate
    staying = np.exp(-last_axis(0.0 if exit_rate is None else exit_rate) * blocks.vesting)
    vests = staying.mean(axis=-1) if blocks.weights is None else (staying * blocks.weights).sum(axis=-1)
    at_life = black_scholes(blocks.option.replace(maturity=expected_life), market, carry)
    return {
        "share_that_vests": vests,
        "black_scholes_at_expected_life": vests * at_life,
        "black_scholes_at_maturity": black_scholes(blocks.option, market, carry),
    }


def costless_strike(options_at: Callable[[float], Claim], market: AnyMarket, carry: float = 0.0) -> float:
    """For one position, the strike of the short calls at which ``options_at(strike)`` has no Black–Scholes price."""

    def premium(_: object, logs: Array) -> Array:
        return np.array([black_scholes(options_at(market.spot * math.exp(x)), market, carry) for x in logs])

    ends = np.array([-_FURTHEST_STRIKE, _FURTHEST_STRIKE])
    at_ends = premium(None, ends)
    if not at_ends[0] * at_ends[1] < 0:
        raise ValueError("no call is worth just what the put costs: give the put a strike nearer to the spot")
    return float(market.spot * math.exp(roots(premium, ends[:1], ends[1:], at_ends[:1], at_ends[1:], 1e-13)[0]))
