"""What one more share would add to a claim of one date: ∂price/∂quantity of a stock leg.

It is the discounted mean of the final spot S under the measure that e^(−κH) tilts. Weighting by S is the same as
starting from spot·e^(s²), so with F the price before discounting, and S̄ the plain mean,

    E[S·e^(−κH)]/E[e^(−κH)] = S̄·exp(−κ·(F(spot·e^(s²)) − F(spot))).

The deterministic part D is a minimum over the final spot, so its derivative is the spot at that minimum: the median
times exp(−κs²·spot·F′).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from lambertprice._model.coefficients import Flat

Reprice: TypeAlias = Callable[[Any, Any], Any]
"""The claim's price from another spot, with so much cash added at maturity."""

_MOST_EXPONENT = 1e5  # of κF. Beyond it, the rounding of two prices would show in their difference


def share_value(flat: Flat, risk_aversion: Any, price: Any, d_spot: Any, exact: bool, reprice: Reprice) -> Any:
    variance, growth = flat.vol**2 * flat.maturity, np.exp(flat.rate * flat.maturity)
    kappa = risk_aversion * flat.unhedged_share * growth  # for prices in today's money
    mean = flat.spot * np.exp((flat.adjusted_drift - flat.rate) * flat.maturity)
    if not exact:
        return mean * np.exp(-variance * (0.5 + kappa * flat.spot * d_spot))
    weighted = flat.spot * np.exp(variance)
    change = reprice(weighted, None) - price
    large = np.greater(kappa * abs(price), _MOST_EXPONENT) & (price > -np.inf)
    if np.count_nonzero(large):
        # With the price itself taken out as cash, what is left of both is small, and keeps its digits.
        cash = np.where(large, -price * growth, 0)
        change = np.where(large, reprice(weighted, cash) - reprice(flat.spot, cash), change)
    return mean * np.exp(-kappa * change)
