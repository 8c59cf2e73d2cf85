"""The rows of a valuation for a range of positions."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._base.tasks import spans
from lambertprice._engines.adaptive.mesh import Crowded, Mesh, resolve
from lambertprice._engines.adaptive.minima import at_the_median, deterministic_part, lowest_minimum
from lambertprice._engines.adaptive.moments import CURVATURE, DELTA, integrate
from lambertprice._engines.adaptive.payoff import CORE, Elements, Payoff
from lambertprice._engines.adaptive.profile import LEAST_SPOT, MOST_SPOT
from lambertprice._engines.chain_rule import from_moments
from lambertprice._model.coefficients import Flat
from lambertprice._model.position import picked

LEAST_S = 1e-15
"""A smaller s moves no double: the final spot is certain."""
SEARCH_TOLERANCE = 1e-6

_TOLERANCE = 1e-12
_SMALL_S = 1e-5  # below this, D's derivatives are nearer the truth than moments of z, whose rounding grows as 1/s²
_MOST_S = 8.0


def _exact(batch: Elements, mesh: Mesh, owner: Any, wanted: int) -> Array:
    figures = integrate(batch, mesh, wanted)
    narrow = owner[batch.s[owner] < _SMALL_S]
    if wanted > 1 and narrow.size:
        minimum = lowest_minimum(batch, mesh, narrow)
        apart = abs(batch.z_of(narrow, batch.edges(narrow)) - minimum.z[:, None]).min(axis=1)
        smooth = (apart > CORE) & (minimum.radius > CORE * batch.s[narrow])
        rows = slice(DELTA, CURVATURE + 1)
        figures[rows, narrow[smooth]] = deterministic_part(batch, narrow, minimum)[rows, smooth]
    return figures[:, owner]


def _undiscounted(batch: Elements, live: Any, exact: bool, wanted: int) -> tuple[Array, Any]:
    """The rows of `moments` for the ``live`` positions, and which of them are doubtful."""
    figures = np.full((5, batch.size), np.nan)
    doubtful = (batch.s > _MOST_S) | ~((batch.m > 1e20 * LEAST_SPOT) & (batch.m < 1e-20 * MOST_SPOT))
    live = live & np.isfinite(batch.growth)
    if not live.any():
        return figures, doubtful
    batch.settle_centre(np.flatnonzero(live))
    certain = (batch.s < LEAST_S) | ((batch.kappa == 0) & (not exact))
    if (owner := np.flatnonzero(live & certain)).size:
        figures[0, owner] = batch.centre[owner]
        if wanted > 1:
            minimum = at_the_median(batch, owner)
            figures[:, owner] = deterministic_part(batch, owner, minimum)
            doubtful[owner] |= minimum.radius == 0
    if (owner := np.flatnonzero(live & ~certain)).size:
        mesh, unsure = resolve(batch, owner, *((_TOLERANCE, 1 + (wanted > 2)) if exact else (SEARCH_TOLERANCE, 0)))
        doubtful[owner] |= unsure[owner]
        if exact:
            figures[:, owner] = _exact(batch, mesh, owner, wanted)
        else:
            minimum = lowest_minimum(batch, mesh, owner)
            figures[:, owner] = deterministic_part(batch, owner, minimum)
            doubtful[owner] |= (minimum.radius == 0) & ~minimum.pinned & (wanted > 1)
    return figures, doubtful


def _value_batch(
    payoff: Payoff, flat: Flat, risk_aversion: Raw, exact: bool, out: Array, start: int, stop: int
) -> tuple[int, int]:
    picks = np.arange(start, stop)
    own = Flat._make(picked(column, payoff.shape, picks) + np.zeros(picks.size) for column in flat)
    aversion = picked(risk_aversion, payoff.shape, picks)
    with np.errstate(all="ignore"):
        batch = Elements(payoff, picks, own, aversion)
        live, unbounded = batch.known & ~batch.unbounded, batch.known & batch.unbounded
        figures, doubtful = _undiscounted(batch, live, exact, len(out))
        out[:, start:stop] = from_moments(own, aversion, batch.kappa, figures, exact, len(out))
    doubtful |= ~np.isfinite(out[:, start:stop]).all(axis=0)
    out[0, start:stop][unbounded] = -np.inf
    return int(unbounded.sum()), int((doubtful & live).sum())


def value_range(
    payoff: Payoff, flat: Flat, risk_aversion: Raw, exact: bool, out: Array, start: int, stop: int
) -> tuple[int, int]:
    """Fill a range of each row of ``out``. Returns how many positions were unbounded, and how many doubtful."""
    with contextlib.suppress(Crowded):
        return _value_batch(payoff, flat, risk_aversion, exact, out, start, stop)
    parts = spans(stop - start, (stop - start) // 16 + 1)
    counts = [value_range(payoff, flat, risk_aversion, exact, out, start + low, start + high) for low, high in parts]
    return sum(count[0] for count in counts), sum(count[1] for count in counts)
