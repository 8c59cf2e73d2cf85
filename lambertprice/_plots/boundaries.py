"""A picture of where the holder of an `American` exercises."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._plots.axes import DASHES, as_money, axes_of, legend
from lambertprice.exercising import Exercise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 8  # blocks in the legend; of more, evenly spaced ones are drawn


def exercise_boundary(exercise: Exercise, *, ax: Axes | None = None) -> Axes:
    """The spot at which each block is exercised, over time. Regions with a far end, and second ones, are shaded.

    A block has no line before it vests. A time that stands alone, such as an exercise date, gets a dot.

    Parameters
    ----------
    exercise : Exercise
        From `exercise`, for one position.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lambertprice import American, Call, Market, exercise
    >>> grant = American(option=Call(strike=50, quantity=4000, maturity=10), vesting=[1, 2, 3, 4], exit_rate=0.05)
    >>> market = Market(spot=50, drift=0.08, vol=0.3, hedge_drift=0.08, hedge_vol=0.2, corr=0.6, rate=0.04)
    >>> len(exercise_boundary(exercise(grant, market, 1e-5), ax=Figure().subplots()).lines)
    4
    """
    if not isinstance(exercise, Exercise):
        raise TypeError(Argument("exercise") + f" must be the result of exercise(), got {type(exercise).__name__}")
    if exercise.boundary.ndim > 2:
        shape = exercise.boundary.shape[:-2]
        raise ValueError(Argument("exercise") + f" must be of one position, got positions of shape {shape}")
    order, blocks = np.argsort(exercise.times), len(exercise.boundary)
    times, regions = exercise.times[order], exercise.regions[:, order]
    ends = np.where((regions > 0) & (regions < np.inf), regions, np.nan)
    ax, handles, shaded = axes_of(ax), [], []
    for at, block in enumerate(np.linspace(0, blocks - 1, min(blocks, _MOST_NAMED)).round().astype(int)):
        line, color = ends[block, :, 0, 0], f"C{at}"
        drawn = np.pad(np.isfinite(line), 1)
        alone = drawn[1:-1] & (~(drawn[:-2] | drawn[2:]) | exercise.dated)
        style = "none" if exercise.dated else DASHES[at % 4]
        label = f"Block {block + 1}"
        handles += ax.plot(times, line, label=label, color=color, linestyle=style, marker="o", markevery=alone, ms=4)
        if np.isfinite(ends[block, :, 0, 1]).any():
            ax.update_datalim([(times[0], spot) for spot in ends[block].ravel() if np.isfinite(spot)])
            shaded.append((regions[block], color))
    ax.set(xlabel="Time (years)", ylabel="Spot at which to exercise", xlim=(0, 1.02 * times.max(initial=0) or 1))
    low, high = ax.set_ylim(ax.get_ylim())
    for region, color in shaded:
        for near, far in np.moveaxis(np.clip(region, low, high), 0, -1):
            if exercise.dated:
                ax.vlines(times, near, far, color=color, alpha=0.3, linewidth=4)
            else:
                ax.fill_between(times, near, far, where=near != far, color=color, alpha=0.2, linewidth=0)
    as_money(ax.yaxis)
    if blocks > 1:
        legend(ax, handles)
    return ax
