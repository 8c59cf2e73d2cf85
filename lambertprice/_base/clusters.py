"""k-means in one dimension, where the best clusters can be found exactly."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.numbers import Array, as_floats, refuse, whole


def k_means(values: Any, count: int) -> np.ndarray[Any, np.dtype[np.intp]]:
    """Each value's cluster, numbered from 0 by rising centre, so that the squared distances to the centres are least.

    The best clusters are runs of the sorted values, so dynamic programming finds them, with no random start, in time
    count·n·log n. Equal values share a cluster, which leaves fewer than ``count`` if too few values differ.

    >>> k_means([2.1, 0.3, 0.4, 1.9, 1.0], 3).tolist()
    [2, 0, 0, 2, 1]
    """
    given = as_floats("values", values)
    refuse(~np.isfinite(given), "values must be finite, got {}{where}", given)
    points, places, weights = np.unique(given, return_inverse=True, return_counts=True)
    size, count = len(points), min(whole("the number of clusters", count, 1), len(points))
    offsets = points - points[size // 2 : size // 2 + 1]
    mass, total = (np.append(0.0, np.cumsum(weights * offsets**power)) for power in range(2))
    # The squared distances are Σx² less each cluster's (Σx)²/count. Σx² is the same for all, so it is left out.
    least, openings = np.append(0.0, np.full(size, np.inf)), []
    for _ in range(count):
        least, opens = _one_more_cluster(least, mass, total)
        openings.append(opens)
    labels, stop = np.zeros(size, dtype=np.intp), size
    for cluster in reversed(range(count)):
        labels[openings[cluster][stop] : stop] = cluster
        stop = int(openings[cluster][stop])
    return labels[places].reshape(given.shape)


def _one_more_cluster(before: Array, mass: Array, total: Array) -> tuple[Array, Any]:
    """For each n, the least cost of the first n points with one cluster more than ``before``, and where that opens.

    The opening never moves left as n grows. So each round solves the n midway between those already solved, and
    searches only between their openings.
    """
    size = len(before) - 1
    least, opens = np.full(size + 1, np.inf), np.zeros(2 * size + 1, dtype=np.intp)
    opens[size + 1 :] = size
    for stride in 2 ** np.arange(size.bit_length())[::-1]:
        stops = np.arange(stride, size + 1, 2 * stride)
        low, high = opens[stops - stride], np.minimum(opens[stops + stride], stops - 1)
        tries = high - low + 1
        firsts = np.cumsum(tries) - tries
        start, stop = np.arange(tries.sum()) + np.repeat(low - firsts, tries), np.repeat(stops, tries)
        costs = before[start] - (total[stop] - total[start]) ** 2 / (mass[stop] - mass[start])
        least[stops] = np.minimum.reduceat(costs, firsts)
        opens[stops] = np.minimum.reduceat(np.where(costs == np.repeat(least[stops], tries), start, size), firsts)
    return least, opens[: size + 1]
