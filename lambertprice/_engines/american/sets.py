"""The sets of blocks that a holder may be left with. Each is a row of the solver.

No fixed order of exercise is the best one, so every set that can be reached is solved for. Blocks of one series differ
only in when they vest, so a set is a count for each series.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

MOST_EXACT = 1000
"""With more sets, a block is not exercised while one that beats it could be. The bid is then a lower bound."""
MOST_SETS = 4000
"""With more than this even so, the claim is refused."""

Counts: TypeAlias = tuple[int, ...]
Rows: TypeAlias = NDArray[np.int32]


class Phase(NamedTuple):
    """A time in which no block vests or expires. Each field has an entry for each series."""

    unvested: Counts
    outlasts: tuple[bool, ...]
    """Whether the series is still there in the next phase."""


class Sets(NamedTuple):
    """csrc/american/american.h describes the rows."""

    held: Rows
    fewer: Rows
    reached: Rows
    """(phases, rows): each row's own number where it can be reached by then, and otherwise -1."""
    expired: Rows
    """The same, after the expiries that end the phase."""
    exact: bool


def _without_one(counts: Counts, series: int) -> Counts:
    return (*counts[:series], counts[series] - 1, *counts[series + 1 :])


def _after_expiry(counts: Counts, phase: Phase) -> Counts:
    return tuple(count * outlasts for count, outlasts in zip(counts, phase.outlasts, strict=True))


def _reachable(blocks: Counts, phases: Sequence[Phase], beaten_by: Sequence[Counts], most: int) -> list[set[Counts]]:
    """The sets of each phase. There are none at all if they would be more than ``most``."""
    by_phase, everything, arriving = [], set[Counts](), {blocks}
    for phase in phases:
        reached, waiting = set(arriving), list(arriving)
        while waiting:
            counts = waiting.pop()
            vested = [count > unvested for count, unvested in zip(counts, phase.unvested, strict=True)]
            for series, betters in enumerate(beaten_by):
                may_go = vested[series] and not any(vested[better] for better in betters)
                if may_go and (fewer := _without_one(counts, series)) not in reached:
                    reached.add(fewer)
                    waiting.append(fewer)
            if len(reached) > most:
                return []
        by_phase.append(reached)
        everything |= reached
        if len(everything) > most:
            return []
        arriving = {_after_expiry(counts, phase) for counts in reached}
    return by_phase


@functools.lru_cache(maxsize=16)
def sets_of(blocks: Counts, phases: tuple[Phase, ...], beaten_by: tuple[Counts, ...], has_awards: bool) -> Sets:
    """``beaten_by`` lists, for each series, those that are no further from the money and expire no later.

    With awards, a holder who has stayed and has no blocks needs a row apart from that of one who has left.
    """
    exact = _reachable(blocks, phases, [()] * len(blocks), MOST_EXACT)
    by_phase = exact or _reachable(blocks, phases, beaten_by, MOST_SETS)
    if not by_phase:
        raise ValueError(
            f"these {sum(blocks):,} blocks can be exercised in too many orders: they leave more than {MOST_SETS:,} "
            "sets, even if the best in strike and expiry go first. Give each grant fewer blocks, or equal ones, "
            "or join grants of nearly the same strike and expiry into one"
        )
    nothing = (0,) * len(blocks)
    ordered = [nothing] * has_awards + sorted({nothing}.union(*by_phase), key=lambda counts: (sum(counts), counts))
    row_of = {counts: row for row, counts in enumerate(ordered)}
    fewer = [[row_of.get(_without_one(counts, series), -1) for series in range(len(blocks))] for counts in ordered]
    reached, expired = np.full((2, len(phases), len(ordered)), -1, np.int32)
    reached[:, 0] = expired[:, 0] = 0
    for number, (phase, sets) in enumerate(zip(phases, by_phase, strict=True)):
        rows = [row_of[counts] for counts in sets]
        reached[number, rows], expired[number, rows] = rows, [row_of[_after_expiry(counts, phase)] for counts in sets]
    return Sets(np.array(ordered, np.int32), np.array(fewer, np.int32), reached, expired, bool(exact))
