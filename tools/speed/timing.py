"""The clock."""

import math
import time
from collections.abc import Callable, Sequence

from .report import Row

SHORTEST_TURN = 0.02  # seconds


def seconds(call: Callable[[], object], loops: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(loops):
        call()
    return (time.perf_counter() - start) / loops


def best_seconds(calls: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """The best time of each call. They take turns, so that a busy spell on the machine falls on all of them."""
    best = [seconds(call) for call in calls]
    for _ in range(repeats):
        for i, call in enumerate(calls):
            # A call of a millisecond or more is timed alone: it is likelier than a loop to escape interruption.
            loops = math.ceil(0.001 / best[i])
            samples = math.ceil(SHORTEST_TURN / (loops * best[i]))
            best[i] = min(best[i], *(seconds(call, loops) for _ in range(samples)))
    return best


def at_most(
    limit: float,
    work: str,
    ours: Callable[[], object],
    against: str,
    theirs: Callable[[], object],
    elements: int,
    repeats: int,
) -> Row:
    """The row for two calls of so many elements each, of which ours should take at most `limit` times as long."""
    our_time, their_time = (1e9 * time / elements for time in best_seconds([ours, theirs], repeats))
    return Row(work, against, our_time, their_time, at_most=limit)
