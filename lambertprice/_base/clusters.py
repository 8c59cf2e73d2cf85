"""k-means in one dimension, where the best clusters can be found exactly."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.numbers import as_floats, refuse, whole


def k_means(values: Any, count: int) -> np.ndarray[Any, np.dtype[np.intp]]:
    """Each value's cluster, numbered from 0 by rising centre, so that the squared distances to the centres are least.

    The best clusters are runs of the sorted values, so dynamic programming finds them, with no random start, in time
    count·n². Equal values share a cluster, which leaves fewer than ``count`` if too few values differ.

    >>> k_means([2.1, 0.3, 0.4, 1.9, 1.0], 3).tolist()
    [2, 0, 0, 2, 1]
    """
    given = as_floats("values", values)
    refuse(~np.isfinite(given), "values must be finite, got {}{where}", given)
    points, places, weights = np.unique(given, return_inverse=True, return_counts=True)
    size, count = len(points), min(whole("the number of clusters", count, 1), len(points))
    # least[c, n] is the cost of the first n points in c clusters, of which the last opens at opens[c, n].
    least = np.full((count + 1, size + 1), np.inf)
    opens = np.zeros(least.shape, dtype=np.intp)
    least[0, 0] = 0.0
    for stop in range(1, size + 1):
        offsets = points[:stop] - points[stop - 1]
        mass, total, squares = (np.cumsum((weights[:stop] * offsets**power)[::-1])[::-1] for power in range(3))
        costs = least[:-1, :stop] + (squares - total**2 / mass)
        least[1:, stop], opens[1:, stop] = costs.min(axis=1), costs.argmin(axis=1)
    labels, stop = np.zeros(size, dtype=np.intp), size
    for cluster in range(count, 0, -1):
        labels[opens[cluster, stop] : stop] = cluster - 1
        stop = int(opens[cluster, stop])
    return labels[places].reshape(given.shape)
