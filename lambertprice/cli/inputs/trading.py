"""The strategies to try, and how they trade."""

from __future__ import annotations

import math
from typing import Any

from lambertprice._base.memory import make_room
from lambertprice.cli.formats import figure
from lambertprice.cli.notes import note
from lambertprice.cli.parsing.options import Options

_SCRATCH = 6  # arrays the size of the paths that the statistics need at once


def check_paths(paths: int, strategies: int) -> None:
    make_room((2 * strategies + _SCRATCH) * paths, f"--paths {paths:,}", "ask for fewer")


def read_trading(options: Options, usual: list[str], speculate: bool) -> tuple[list[str], dict[str, Any]]:
    """The strategies, and how they trade."""
    strategies = list(dict.fromkeys(options.get("strategy", usual)))
    settings = {"speculate": speculate, "cost": 0.0, "band": 0.0}
    if strategies == ["none"]:
        return strategies, settings | {"speculate": False}
    return strategies, {name: options.get(name, default) for name, default in settings.items()}


def usual_strategies(bid: float, stock: bool) -> list[str]:
    if bid == -math.inf:
        note("the loss has no bound, so the bid is -inf and no strategy is optimal: min_variance is the one to use")
        return ["min_variance", "none"]
    return ["exact", *["lambert"] * stock, "min_variance", "none"]


def trading_words(settings: dict[str, Any]) -> str:
    cost = f"a cost of {100 * settings['cost']:g}%" if settings["cost"] else "no costs"
    band = f", a band of {figure(settings['band'])}" if settings["band"] else ""
    return f"{cost}{band} and {'' if settings['speculate'] else 'no '}speculation"
