"""What a column's numbers say of it, in any language: prices, a volume, or one field among an instrument's several."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from lambertprice._base.numbers import Array

_ENOUGH = 8  # rows, below which a pattern may be chance
_NEARLY_ALL = 0.9  # of the rows: real bars have a few closes outside their own range
_REACH = 6  # columns within which an instrument's open, high, low and close stand
_SEARCHED = 24  # columns: the bars of several instruments repeat, so the first few tell


def _known(*columns: Array) -> Array:
    """The columns as rows, at the dates where all are positive."""
    table = np.array(columns, dtype=np.float64)
    return table[:, (table > 0).all(axis=0)]


def _move(values: Array) -> float:
    """The usual relative change from one row to the next."""
    return float(np.median(np.abs(np.diff(np.log(values))))) if len(values) > 1 else 0.0


def is_whole(values: Array) -> bool:
    return bool(np.all(np.nan_to_num(values) % 1 == 0))


def is_volume(values: Array, prices: Array, *, suspected: bool) -> bool:
    """Whole numbers that jump about beside ``prices``. If a volume is ``suspected``, being far above them is enough."""
    counts, prices = _known(values, prices)
    if not counts.size or not is_whole(counts):
        return False
    large = bool(np.median(counts) > 20 * np.median(prices))
    jumpy = len(counts) > 3 and _move(counts) > max(0.04, 4 * _move(prices))
    return (large and (suspected or jumpy)) or (jumpy and len(counts) >= _ENOUGH and not is_whole(prices))


def may_be_prices(values: Array) -> bool:
    """Whether they are nearly all positive, vary, and do not jump about."""
    values = values[~np.isnan(values)]
    varied = len(np.unique(values)) > min(2, len(values) - 1)
    jumpy = len(values) >= _ENOUGH and _move(values[values > 0]) > 0.15
    return bool(values.size and np.mean(values > 0) >= _NEARLY_ALL and varied and not jumpy)


def wanders(values: Array) -> bool:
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


def are_locked(one: Array, other: Array) -> bool:
    """Whether two prices are near each other and move as one, more closely than any two instruments do."""
    one, other = _known(one, other)
    if len(one) < _ENOUGH:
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

    ``columns`` has a row of values for each column, with NaN for a blank. Beyond doubt are a high and a low around two
    prices that cross, or around one that touches both; and an open that takes up the last close. Where the headers
    are ``suspected`` to name fields, any narrow band counts, and so does a close with its adjusted twin.
    """
    columns = np.asarray(columns, dtype=np.float64)[:_SEARCHED]
    for size, test in ((4, _cross_inside), (3, _wanders_inside), (2, _are_paired)):
        # Among many columns and few rows, some two or three fit by chance.
        if size < 4 and not suspected and len(columns) > size + 1 and (size == 2 or columns.shape[1] < 60):
            continue
        for first in range(len(columns)):
            reach = _REACH if suspected or columns.shape[1] >= 3 * _ENOUGH else size
            for rest in combinations(range(first + 1, min(first + reach, len(columns))), size - 1):
                table = _known(*columns[[first, *rest]])
                fewest = 2 if size == 4 and len(columns) <= 12 else 3 if suspected else _ENOUGH
                if table.shape[1] >= fewest and test(table, suspected):
                    return [first, *rest]
    return []


def _enclosed(table: Array) -> Array | None:
    """The rows from low to high, if the outer two enclose the others in a band as narrow as a bar's."""
    table = table[np.argsort(table.sum(axis=1))]
    low, high = table[0], table[-1]
    if np.mean((table >= low).all(axis=0) & (table <= high).all(axis=0)) < _NEARLY_ALL:
        return None
    width = np.median(np.log(high / low))
    widest = max(0.1, 4 * _move(table[1])) if len(low) >= _ENOUGH else 0.1
    return table if 0 < width < widest else None


def _cross_inside(table: Array, suspected: bool) -> bool:
    if (bars := _enclosed(table)) is None:
        return False
    return suspected or _changes_sides(bars[1], bars[2])


def _changes_sides(one: Array, other: Array) -> bool:
    """An open and a close change places every other day; two instruments at the same level do so seldom."""
    sides = np.sign(one - other)
    return bool(np.count_nonzero(np.diff(sides[sides != 0])) >= max(1, len(sides) / 4))


def _wanders_inside(table: Array, suspected: bool) -> bool:
    if (bars := _enclosed(table)) is None:
        return False
    low, close, high = bars
    place = (close - low) / np.where(high > low, high - low, np.inf)
    touches = np.any((close == low) & (low < high)) and np.any(place == 1)
    is_tight = len(place) >= 3 * _ENOUGH and np.median(np.log(high / low)) < 5 * _move(close)
    return suspected or bool((touches or is_tight) and np.median(np.abs(np.diff(place))) > 0.2)


def _are_paired(table: Array, suspected: bool) -> bool:
    """An open and a close; if suspected, also a bid and an ask, a high and a low, or a close and its adjusted twin."""
    one, other = np.log(table)
    gap = np.median(np.abs(one - other))
    lagged = min(np.median(np.abs(one[1:] - other[:-1])), np.median(np.abs(one[:-1] - other[1:])))
    crossing = np.any(one > other) and np.any(one < other)
    if _changes_sides(one, other) and (suspected or (lagged < 0.85 * gap and len(one) >= 3 * _ENOUGH)):
        return True
    move = _move(table[0])
    adjusted = (one[0] == other[0] or one[-1] == other[-1]) and _move(table[0] / table[1]) < 0.1 * move
    return suspected and bool(adjusted or (not crossing and gap < min(3 * move, 0.05)))
