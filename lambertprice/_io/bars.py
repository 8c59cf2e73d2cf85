"""What a column's numbers say of it, in any language: prices, a volume, or one field among an instrument's several."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from lambertprice._base.numbers import Array

_ENOUGH = 8  # rows, below which a pattern may be chance
_NEARLY_ALL = 0.9  # of the rows: real bars have a few closes outside their own range
_REACH = 6  # columns within which an instrument's open, high, low and close stand
_SEARCHED = 24  # columns: the bars of several instruments repeat, so the first few tell
# The log odds that two, three or four columns must pass, and what a suspicion is worth. Of random walks that start
# at one level, which are the hardest to tell from bars, a few short files in a hundred pass.
_ODDS = {2: 4.0, 3: 4.5, 4: 4.5}
_SUSPICION = 3.5
_CROSSING = 2.5  # for a price that touches both edges of a band, or two that cross in rows too few to show more


def _known(*columns: Array) -> Array:
    """The columns as rows, at the dates where all are positive."""
    table = np.array(columns, dtype=np.float64)
    return table[:, (table > 0).all(axis=0)]


def _move(values: Array) -> float:
    """The usual relative change from one row to the next."""
    return float(np.median(np.abs(np.diff(np.log(values))))) if len(values) > 1 else 0.0


def is_whole(values: Array) -> bool:
    return bool(np.all(np.nan_to_num(values) % 1 == 0))


def is_constant(values: Array) -> bool:
    """Whether they are one digit throughout."""
    return len(values) > 2 and values[0] in range(10) and bool(np.all(values == values[0]))


def is_volume(values: Array, prices: Array, *, suspected: bool) -> bool:
    """Whole numbers that jump about beside ``prices``. If a volume is ``suspected``, being far above them is enough."""
    counts, prices = _known(values, prices)
    if not counts.size or not is_whole(counts):
        return False
    large = bool(np.median(counts) > 20 * np.median(prices))
    jumpy = len(counts) > 3 and _move(counts) > max(0.04, 4 * _move(prices))
    return (large and (suspected or jumpy)) or (jumpy and len(counts) >= _ENOUGH and not is_whole(prices))


def is_turnover(values: Array, prices: Array) -> bool:
    """Whether they are so far above ``prices``, and jump about so much, that no header can make them a price."""
    amounts, prices = _known(values, prices)
    return (
        len(amounts) > 2 and bool(np.median(amounts / prices) > 1000) and _move(amounts) > max(0.15, 4 * _move(prices))
    )


def may_be_prices(values: Array) -> bool:
    """Whether they are nearly all positive, vary, and do not jump about."""
    values = values[~np.isnan(values)]
    varied = len(np.unique(values)) > min(2, len(values) - 1)
    jumpy = len(values) >= _ENOUGH and _move(values[values > 0]) > 0.15
    return bool(values.size and np.mean(values > 0) >= _NEARLY_ALL and varied and not jumpy)


def moves_like_a_price(values: Array) -> bool:
    """Whether enough of them move by small steps both ways, as even prices in whole yen do, and counts do not."""
    (positive,) = _known(values)
    steps = np.diff(positive)
    return len(positive) >= _ENOUGH and _move(positive) < 0.04 and min(np.mean(steps > 0), np.mean(steps < 0)) > 0.15


def is_change(values: Array, prices: Array) -> bool:
    """Whether they are the changes of ``prices``, in money or in percent, whichever way the dates run."""
    if len(values) < _ENOUGH or not np.any(values < 0):
        return False
    signs = np.sign(np.diff(prices))
    return bool(max(np.mean(np.sign(values[1:]) == signs), np.mean(np.sign(values[:-1]) == -signs)) > _NEARLY_ALL)


def are_locked(one: Array, other: Array, fewest: int = _ENOUGH) -> bool:
    """Whether two prices are near each other and move as one, more closely than any two instruments do."""
    one, other = _known(one, other)
    if len(one) < fewest:
        return False
    return _move(one / other) < 0.03 * _move(other) and bool(np.min(np.abs(np.log(one / other))) < 0.03)


def follows(values: Array, close: Array) -> bool:
    """Whether they are the close in another guise: near it, as an average price is, or in step, as a market value."""
    one, other = _known(values, close)
    if len(one) < 2:
        return False
    return _move(one / other) < 0.1 * _move(other) or bool(np.median(np.abs(np.log(one / other))) < 3 * _move(other))


def find_bars(columns: Array, *, suspected: bool = False) -> list[int]:
    """The places of columns that are fields of one instrument; none if there is no sign of that.

    ``columns`` has a row of values for each column, with NaN for a blank. The gap between two instruments drifts as a
    random walk does, while that between two fields starts afresh each day. Each set of neighbours gets the log of the
    odds that its gaps are of the second kind. It needs less where the headers are ``suspected`` to name fields, and
    more the more sets there are to fit by chance.
    """
    columns = np.asarray(columns, dtype=np.float64)[:_SEARCHED]
    for size in (4, 3, 2):
        sets = [
            [first, *rest]
            for first in range(len(columns))
            for rest in combinations(range(first + 1, min(first + _REACH, len(columns))), size - 1)
        ]
        for places in sets:
            table = _known(*columns[places])
            if table.shape[1] < 2 or _is_rebased(table):
                continue
            odds = _pair_odds(table, suspected) if size == 2 else _band_odds(table, suspected)
            if odds > _ODDS[size] + 1.5 * np.log(len(sets)) - _SUSPICION * suspected:
                return places
    return []


def _is_rebased(table: Array) -> bool:
    """Whether on some date they are all 1, or all 100, or the like."""
    return bool(np.any((np.abs(np.log10(table) - np.round(np.log10(table[0]))) < 1e-9).all(axis=0)))


def _log_odds(walk_errors: Array, field_errors: Array) -> float:
    """The log of the likelihood ratio of two forecasts with Laplace errors, each at its best scale."""
    sizes = [np.abs(errors).mean() + 1e-5 for errors in (walk_errors, field_errors)]
    return float(len(walk_errors) * np.log(sizes[0] / sizes[1]))


def _afresh(gap: Array) -> float:
    """The log odds that a gap is better told by its usual size than by its last."""
    return _log_odds(np.diff(gap), (gap - np.median(gap)) * len(gap) / (len(gap) - 1))


def _cross(one: Array, other: Array) -> bool:
    return bool(np.any(one > other) and np.any(one < other))


def _takes_up(one: Array, other: Array) -> float:
    """The log odds that one of two log prices opens where the other closed, whichever way the dates run."""
    if not _cross(one, other):
        return -np.inf
    steps = min(np.diff([one, other, one - other]), key=lambda each: np.abs(each).sum())
    return max(_log_odds(steps, one[1:] - other[:-1]), _log_odds(steps, other[1:] - one[:-1]))


def _band_odds(table: Array, suspected: bool) -> float:
    """For a high and a low around one price or two, in a band as narrow as a bar's."""
    table = np.log(table[np.argsort(table.sum(axis=1))])
    low, *inner, high = table
    if np.mean((table >= low).all(axis=0) & (table <= high).all(axis=0)) < _NEARLY_ALL:
        return -np.inf
    width, move = np.median(high - low), _move(np.exp(inner[0]))
    if not 0 < width < (max(0.1, 4 * move) if len(low) >= _ENOUGH else 0.1):
        return -np.inf
    if all(are_locked(np.exp(low), np.exp(each), fewest=3) for each in table[1:]):
        return np.inf if suspected else -np.inf
    # A close is now near the high and now near the low. Grades of one fuel keep their places.
    if not suspected and np.abs(np.diff(inner[0] - (high + low) / 2)).mean() < 0.07 * width:
        return -np.inf
    odds = _afresh(high - np.max(inner, axis=0)) + _afresh(np.min(inner, axis=0) - low)
    if len(inner) == 1:
        odds += _CROSSING * bool(np.any(inner[0] == low) and np.any(inner[0] == high))
    else:
        odds += max(_afresh(inner[0] - inner[1]), _takes_up(*inner))
        odds += _CROSSING * (len(low) < _ENOUGH and _cross(*inner))
    # Three or four instruments seldom keep an order so close together.
    return odds + (len(table) - 2) * float(np.log(min(len(low), _ENOUGH)))


def _pair_odds(table: Array, suspected: bool) -> float:
    """For an open and a close; if suspected, also a bid and an ask, a high and a low, or an adjusted twin."""
    one, other = np.log(table)
    if len(one) < 3 or (len(one) < _ENOUGH and not suspected):
        return -np.inf
    odds = _takes_up(one, other)
    if not suspected:
        return odds
    move = _move(table[0])
    adjusted = (one[0] == other[0] or one[-1] == other[-1]) and _move(table[0] / table[1]) < 0.1 * move
    if adjusted or are_locked(table[0], table[1], fewest=3):
        return np.inf
    return max(odds, _afresh(one - other)) if np.median(np.abs(one - other)) < min(3 * move, 0.05) else odds
