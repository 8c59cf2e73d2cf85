"""The risk that came and the risk predicted, on real oil prices: python tools/basis_table.py SPOTS [FOLDER]

SPOTS has the daily spot prices of the U.S. Energy Information Administration for WTI, Brent, New York heating oil and
Gulf Coast jet fuel, in columns whose names hold wti, brent, heating and jet. FOLDER has futures, as for
futures_table.py. A gallon is started on every date from 1994, or from 1997 with futures, and hedged by least variance
with a market fitted to the 756 dates before. The table, in Markdown, has geometric means over four pairs: of the
deviation of the P&L over the spot, of the summary's realised over predicted, and of the deviation of each P&L over its
own prediction. Then come the shares of starts beyond the normal law's 95% and 99% losses, as the mean of both tails.
"""

from __future__ import annotations

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import lambertprice as lp

SPOT_PAIRS = (("jet", "heating"), ("jet", "brent"), ("jet", "wti"), ("heating", "brent"))
MONTHS, WINDOW = (1, 3, 12), 756


def figures(asset: pd.Series, hedge: Any, months: int, basis: Any, start: str) -> dict[str, float]:
    settings: dict[str, Any] = {"strategies": "min_variance", "window": WINDOW, "start": start, "basis": basis}
    table = lp.backtest(lp.Stock(maturity=months / 12), asset, hedge, 0.0, **settings)
    scores = table["pnl"] / table["predicted"]
    return {
        "Deviation": (table["pnl"] / table["spot"]).std(),
        "Realised over predicted": lp.backtest_summary(table)["realised_over_predicted"].item(),
        "Start by start": scores.std(),
        **{f"Beyond {level:.0%}": (scores.abs() > ndtri(level)).mean() / 2 for level in (0.95, 0.99)},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("spots")
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--pairs", action="store_true", help="print each pair's figures too")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lp.DataWarning)
    prices = lp.read_prices(arguments.spots)

    def spot(word: str) -> pd.Series:
        column = prices[next(name for name in prices if word in name.lower())]
        return column[column > 0]

    pairs = {("Spot", f"{asset}, {hedge}"): (spot(asset), spot(hedge), "1994") for asset, hedge in SPOT_PAIRS}
    for name in ("heating_oil", "wti") if arguments.folder else ():
        futures = lp.read_futures(arguments.folder / f"{name}.csv", expiries=arguments.folder / f"{name}_expiries.csv")
        pairs |= {("Futures", f"{asset}, {name}"): (spot(asset), futures, "1997") for asset in ("jet", "heating")}
    cells = {
        (kind, basis, months, pair): figures(asset, hedge, months, basis, start)
        for ((kind, pair), (asset, hedge, start)), basis, months in itertools.product(
            pairs.items(), ("constant", "reverting"), MONTHS
        )
    }
    table = pd.DataFrame(cells).T
    if arguments.pairs:
        print(table.sort_index().to_string(float_format="{:.3f}".format), end="\n\n")
    print("| Hedge | Basis | Months |", " | ".join(table), "|\n" + "|---" * 8 + "|")
    for labels, rows in table.groupby(level=[0, 1, 2], sort=False):
        (deviation, *ratios), shares = np.exp(np.log(rows.iloc[:, :3]).mean()), rows.iloc[:, 3:].mean()
        cells_of_row = [f"{deviation:.1%}", *(f"{each:.2f}" for each in ratios), *(f"{each:.1%}" for each in shares)]
        print("|", " | ".join([*map(str, labels), *cells_of_row]), "|")


if __name__ == "__main__":
    main()
