"""How much of a claim to sell, where someone offers to buy it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._base.display import Tabular
from lambertprice._base.labels import aligned
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, Numbers, Values, checked
from lambertprice._base.tasks import worker_count
from lambertprice._engines import value
from lambertprice._model.position import Position, picked, position
from lambertprice.claims import Claim, notional
from lambertprice.market import AnyMarket

__all__ = ["Sale", "best_sale"]

_FIRST_SHARES = np.linspace(0, 1, 9)
_SMOOTH = 2e-5  # of the notional: where three worths bend by less, a parabola through them finds the best share
_MOST_HALVINGS = 30


@dataclass(frozen=True)
class Sale(Tabular):
    """How much of a claim is best sold, and what that is worth to its holder."""

    share: Values
    """From 0 to 1. Every leg and every block is sold in this proportion."""
    gain: Values
    """The proceeds, less the fall in the bid of all that is held. It is never negative."""

    def _table(self) -> dict[str, Any]:
        return {"share": self.share, "gain": self.gain}


def _together(claim: Claim, keeping: Claim | None) -> Claim:
    """A company is sold once, so two claims under the same release are one."""
    if keeping is None:
        return claim
    own, other = claim._events, keeping._events
    if own.release_rate is None and other.release_rate is None:
        return claim + keeping
    terms = zip((own.release_rate, own.release_from), (other.release_rate, other.release_from), strict=True)
    if not all(
        first is not None and second is not None and np.array_equal(first, second, True) for first, second in terms
    ):
        raise ValueError(
            "a sale of the company releases all that is held: make both "
            + Argument("claim")
            + " and "
            + Argument("keeping")
            + " a Release, with the same "
            + Argument("release_rate")
            + " and "
            + Argument("earliest")
        )
    joined: Claim = claim.replace(claim=vars(claim)["claim"] + vars(keeping)["claim"])
    return joined


class _Seller:
    """The worth of selling some share, for elements that are counted in C order."""

    def __init__(self, whole: Position, claim: Claim, keeping: Claim | None, offer: Any, workers: int) -> None:
        self.whole, self.claim, self.keeping, self.offer, self.workers = whole, claim, keeping, offer, workers

    def worth(self, elements: Any, shares: Array) -> Array:
        """The proceeds plus the bid of what is left. ``shares`` is (trials, elements).

        What is sold stays in the sum with a quantity of 0, so that risk aversion refers to the same last date.
        """
        sold = self.whole._replace(claim=self.claim).take(elements)
        kept = self.keeping and self.whole._replace(claim=self.keeping).take(elements).claim
        left = position(_together(sold.claim * (1 - shares), kept), sold.market, sold.risk_aversion)
        proceeds = shares * picked(self.offer, self.whole.shape, elements)
        return np.asarray(proceeds + value(left, workers=self.workers).price)


def _around_best(shares: Array, worths: Array) -> tuple[Array, Array]:
    """Of evenly spaced trials, the three in a row that hold the best."""
    rows = np.clip(worths.argmax(axis=0), 1, len(worths) - 2) + np.arange(-1, 2)[:, None]
    return np.take_along_axis(shares, rows, axis=0), np.take_along_axis(worths, rows, axis=0)


def _search(seller: _Seller, elements: Any, unsold: Array, size: Array) -> tuple[Array, Array]:
    """The best share and its worth.

    Worth is concave in the share unless blocks are exercised, so the whole range is tried first. The bracket is then
    halved until a parabola fits. Beside a sale that would uncover a short call, and so is worth -inf, none ever does.
    """
    shares = np.repeat(_FIRST_SHARES[:, None], len(elements), axis=1)
    shares, worths = _around_best(shares, np.vstack([unsold, seller.worth(elements, shares[1:])]))
    for halvings in range(_MOST_HALVINGS + 1):
        with np.errstate(invalid="ignore"):
            bend = worths[0] - 2 * worths[1] + worths[2]
        (rough,) = np.nonzero(~(abs(bend) <= _SMOOTH * size))
        if not rough.size or halvings == _MOST_HALVINGS:
            break
        between, finer = (shares[:-1, rough] + shares[1:, rough]) / 2, [0, 3, 1, 4, 2]
        tried = np.vstack([worths[:, rough], seller.worth(elements[rough], between)])
        shares[:, rough], worths[:, rough] = _around_best(np.vstack([shares[:, rough], between])[finer], tried[finer])
    with np.errstate(invalid="ignore", divide="ignore"):
        steps = (worths[0] - worths[2]) / (2 * bend)
    (inside,) = np.nonzero((bend < 0) & (abs(steps) < 1))
    best = worths.argmax(axis=0), np.arange(len(elements))
    share, worth = shares[best], worths[best]
    if inside.size:
        peak = (shares[1] + steps * (shares[2] - shares[1]))[inside]
        at_peak = seller.worth(elements[inside], peak[None])[0]
        is_better = at_peak > worth[inside]
        share[inside[is_better]], worth[inside[is_better]] = peak[is_better], at_peak[is_better]
    return share, worth


def best_sale(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    offer: Numbers,
    keeping: Claim | None = None,
    workers: int = 1,
) -> Sale:
    """The share of a claim that is best sold today, and what that sale adds to the bid of all that is held.

    The last unit of a large holding is worth less to its holder than the first. So an offer below the bid may still be
    worth taking for a part, and one above it need not be taken for all.

    Parameters
    ----------
    claim, market, risk_aversion
        As for `price`. Risk aversion is per unit of money on the last date of ``claim`` and ``keeping`` together.
    offer : float or array
        What all of ``claim`` would fetch today. A part fetches its share of that.
    keeping : Claim, optional
        What else is held, and is not for sale. If either claim is a `Release`, both must be, on the same terms.
    workers : int
        Threads.

    Returns
    -------
    Sale
        The gain is as accurate as `price`. The share is within about 0.001 where the gain depends on it at all.

    Examples
    --------
    >>> from lambertprice import Market, Stock
    >>> market = Market(spot=30, drift=0.08, vol=0.4, hedge_drift=0.07, hedge_vol=0.18, corr=0.5, rate=0.03)
    >>> sale = best_sale(Stock(quantity=200_000, maturity=2), market, 3e-7, offer=5e6)
    >>> round(sale.share, 2), round(sale.gain, -3)
    (0.56, 236000.0)
    """
    claim, market, risk_aversion, offer, keeping = aligned(claim, market, risk_aversion, offer, keeping)
    offered, threads = checked("offer", offer, copy=False), worker_count(workers)
    if not isinstance(keeping, Claim | None):
        raise TypeError(Argument("keeping") + f" must be a claim, such as Stock, got {type(keeping).__name__}")
    position(claim, market, risk_aversion)  # so that a fault is named in the claim as it was given
    whole = position(_together(claim, keeping), market, risk_aversion, offer=offer)
    bid = value(whole, workers=threads).refuse_unbounded("a best sale", whole.labels).warn().price
    unsold = np.broadcast_to(bid + 0 * offered, whole.shape).ravel()
    with np.errstate(over="ignore"):  # the bid has warned of it
        size = np.broadcast_to(np.maximum(notional(claim, whole.spot), np.abs(offered)), whole.shape).ravel()
    share, gain = np.full((2, math.prod(whole.shape)), np.nan)
    if (known := np.flatnonzero(np.isfinite(unsold))).size:
        share[known], worth = _search(
            _Seller(whole, claim, keeping, offered, threads), known, unsold[known], size[known]
        )
        gain[known] = np.maximum(worth - unsold[known], 0)
    return Sale(whole.result(share.reshape(whole.shape)), whole.result(gain.reshape(whole.shape)))
