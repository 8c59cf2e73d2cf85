"""The range of a bid over markets that are drawn at random."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._model.position import PriceMethod, position
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket
from lambertprice.pricing import price

_MARGIN = 3  # times the worst error of the fit at a draw that was left out of it


def bid_range(
    claim: Claim,
    markets: AnyMarket,
    risk_aversion: float,
    method: PriceMethod,
    confidence: float,
    is_slow: bool,
    **running: Any,
) -> tuple[float, float]:
    """The central interval of one claim's bids. If it ``is_slow``, only the draws that may decide that are priced."""
    (draws,) = markets._shape
    levels = np.array([1 - confidence, 1 + confidence]) / 2
    drawn = {
        name: value
        for name, value in markets._arguments().items()
        if isinstance(value, np.ndarray) and value.ndim > len(markets._own_axes(name))
    }

    def bids_of(rows: Any) -> Array:
        some = position(claim, markets, risk_aversion).take(np.arange(draws)[rows]).market
        return np.asarray(price(claim, some, risk_aversion, method=method, **running))

    if is_slow:
        fields = np.column_stack([value.reshape(draws, -1) for value in drawn.values()])
        bids = _exact_near_quantiles(fields, bids_of, levels)
    else:
        bids = bids_of(slice(None))
    low, high = np.quantile(bids, levels)
    return float(low), float(high)


def _exact_near_quantiles(fields: Array, bids_of: Callable[[Any], Array], levels: Array) -> Array:
    """A bid for each row of ``fields``: exact where it is near a quantile, and elsewhere that of a quadratic fit.

    A quantile is made of two order statistics, and of the other draws it needs only the side on which they lie. So a
    draw is priced until none that is not lies within the fit's margin of error of one of those statistics.
    """
    draws = len(fields)
    fields = np.unique(fields[:, np.ptp(fields, axis=0) > 0], axis=1)
    scaled = (fields - fields.mean(axis=0)) / fields.std(axis=0)
    factors = [np.ones(draws), *scaled.T]
    terms = np.column_stack([a * b for a, b in itertools.combinations_with_replacement(factors, 2)])
    if 4 * terms.shape[1] > draws:
        return bids_of(slice(None))
    ranks = np.concatenate([np.floor(levels * (draws - 1)), np.ceil(levels * (draws - 1))]).astype(int)
    # Each field's own quantiles come first. If one field decides the bid, they are all that is needed.
    first = dict.fromkeys([*scaled.argsort(axis=0)[[*ranks, draws // 2]].flat, *range(draws)])
    wanted = np.array(list(first)[: 2 * terms.shape[1] - 1])
    bids, is_priced = np.empty(draws), np.zeros(draws, dtype=bool)
    while len(wanted):
        bids[wanted], is_priced[wanted] = bids_of(wanted), True
        if not np.isfinite(bids[is_priced]).all():
            return bids_of(slice(None))
        solver = np.linalg.pinv(terms[is_priced])
        fitted = terms @ (solver @ bids[is_priced])
        leverage = np.einsum("ij,ji->i", terms[is_priced], solver)
        error = np.max(np.abs(fitted[is_priced] - bids[is_priced]) / np.maximum(1 - leverage, 1e-3))
        bids = np.where(is_priced, bids, fitted)
        is_near = np.abs(bids[:, None] - np.sort(bids)[ranks]).min(axis=1) <= _MARGIN * error
        wanted = np.flatnonzero(is_near & ~is_priced)
    return bids
