"""How each hedge did with real futures, out of sample: python tools/futures_table.py SPOTS FOLDER

SPOTS has the U.S. Energy Information Administration's daily spot prices, in columns whose names hold jet and heating.
FOLDER has its four nearest contracts in heating_oil.csv and wti.csv, and their last trading days in
heating_oil_expiries.csv and wti_expiries.csv. A gallon is started on every date from 1997, and hedged at no cost with a
market fitted to the 756 dates before. The table, in Markdown, has the deviation of its P&L over the spot, as the
geometric mean of the four pairs. Each P&L starts from its own row's forecast.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lambertprice as lp

GALLONS = {"heating_oil": 1, "wti": 42}
MONTHS = (1, 3, 6, 12)
WINDOW, START = 756, "1997"
ADJUSTED, STRIP, MODEL = (
    "Constant basis, on the adjusted front",
    "The desk's strip",
    "Reverting basis, on the contracts",
)
COMMON = "The desk's strip, from that forecast"


def deviations(asset: pd.Series, futures: lp.Futures, months: int, strategy: str) -> dict[str, float]:
    def run(hedge: Any, strategies: dict[str, str], **settings: Any) -> dict[str, float]:
        claim, risk_aversion = lp.Stock(maturity=months / 12), 0.5 / asset.median()
        settings |= {"strategies": strategies, "window": WINDOW, "start": START}
        table = lp.backtest(claim, asset, hedge, risk_aversion, **settings)
        return dict((table["pnl"] / table["spot"]).groupby(table["strategy"], sort=False).std())

    return (
        run(futures.rolled(), {"No hedge": "none", ADJUSTED: strategy}, futures=True)
        | run(futures, {STRIP: "one_for_one"})
        | run(futures, {MODEL: strategy, COMMON: "one_for_one"}, basis="reverting")
    )


def geometric_mean(values: Any) -> Any:
    return np.exp(np.log(values).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("spots")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--strategy", default="min_variance", choices=("min_variance", "exact"))
    parser.add_argument("--pairs", action="store_true", help="print each pair's figures too")
    arguments = parser.parse_args()
    spots, cells = lp.read_prices(arguments.spots), {}
    with warnings.catch_warnings(action="ignore", category=lp.DataWarning):
        for name, gallons in GALLONS.items():
            prices = pd.read_csv(arguments.folder / f"{name}.csv", index_col=0, parse_dates=True)
            futures = lp.Futures(prices / gallons, pd.read_csv(arguments.folder / f"{name}_expiries.csv"))
            for word in ("jet", "heating"):
                asset = spots[next(each for each in spots if word in each.lower())].dropna()
                cells |= {(word, name, n): deviations(asset, futures, n, arguments.strategy) for n in MONTHS}
    table = pd.DataFrame(cells).T
    if arguments.pairs:
        print(table.to_string(float_format="{:.1%}".format), end="\n\n")
    means = table.groupby(level=2).agg(geometric_mean)
    print("| Months |", " | ".join(map(str, MONTHS)), "|\n" + "|---" * (len(MONTHS) + 1) + "|")
    for name, row in means.items():
        print(f"| {name} |", " | ".join(f"{each:.1%}" for each in row), "|")
    shares = [geometric_mean(means[MODEL] / means[name]) for name in (STRIP, COMMON)]
    print(
        f"\nThe reverting basis left {shares[0]:.3f} of the strip's deviation, and {shares[1]:.3f} from the same "
        f"forecast. At 6 and 12 months it left {geometric_mean((means[MODEL] / means[ADJUSTED])[[6, 12]]):.3f} of that "
        "on the adjusted front."
    )


if __name__ == "__main__":
    main()
