"""The strategies to try, and how they trade."""

from __future__ import annotations

import math
from typing import Any

from lambertprice._base.memory import make_room
from lambertprice._trading.strategy import StrategyName
from lambertprice.cli.formats import counted, figure
from lambertprice.cli.notes import note
from lambertprice.cli.parsing.options import Options

_SCRATCH = 6  # arrays the size of the paths that the statistics need at once


def check_paths(paths: int, strategies: int) -> None:
    make_room((2 * strategies + _SCRATCH) * paths, f"--paths {paths:,}", "ask for fewer")


def read_trading(
    options: Options, usual: list[StrategyName], speculate: bool, hedges: int = 1
) -> tuple[list[StrategyName], dict[str, Any]]:
    """The strategies, and how they trade. A sweep's costs and bands are lists."""
    strategies = list(dict.fromkeys(options.get("strategy", usual)))
    settings: dict[str, Any] = {"speculate": speculate, "cost": 0.0, "band": 0.0}
    if strategies == ["none"]:
        return strategies, settings | {"speculate": False}
    options.exclude("cost", "hedge_cost")
    settings |= options.pick("speculate", "cost", "band", "lot")
    if any(band and band != "auto" for band in options.listed("band")):
        settings |= options.pick("rebalance")
    if costs := options.get("hedge_cost"):
        if len(costs) != hedges:
            raise ValueError(f"--hedge-cost has {counted(len(costs), 'value')} for {counted(hedges, 'hedge')}")
        settings["cost"] = dict(enumerate(costs)) if hedges > 1 else costs[0]
    return strategies, settings


def usual_strategies(bid: float | None, stock: bool) -> list[StrategyName]:
    """``bid`` is None where there is no exact one."""
    if bid is None or bid == -math.inf:
        why = "the loss has no bound, so the bid is -inf and no strategy is optimal"
        note(f"{why if bid else 'the exact strategy is not built for this position'}: min_variance is the one to use")
        return ["min_variance", "none"]
    return ["exact", "lambert", "min_variance", "none"] if stock else ["exact", "min_variance", "none"]


def trading_words(settings: dict[str, Any]) -> str:
    """A setting that is swept is left to the table."""
    cost, band, words = settings["cost"], settings["band"], []
    if isinstance(cost, dict):
        words.append("costs of " + " and ".join(f"{100 * each:g}%" for each in cost.values()))
    elif not isinstance(cost, list):
        words.append(f"a cost of {100 * cost:g}%" if cost else "no costs")
    if band == "auto":
        words.append("an automatic band")
    elif band and not isinstance(band, list):
        words.append(f"a band of {figure(band)}")
    if settings.get("rebalance") == "edge":
        words.append("trades to the band's edge")
    if settings.get("lot"):
        words.append(f"lots of {figure(settings['lot'])}")
    speculation = "speculation beside the hedge" if settings["speculate"] else "no speculation"
    if words == ["no costs"] and settings["speculate"]:
        return f"{speculation} and no costs"
    return " and ".join(filter(None, [", ".join(words), speculation]))
