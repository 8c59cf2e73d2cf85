"""How each hedge did on real oil prices, out of sample: python tools/basis_table.py FILE

FILE has the daily spot prices of the U.S. Energy Information Administration for WTI, Brent, New York heating oil and
Gulf Coast jet fuel, in columns whose names hold wti, brent, heating and jet. A holding of fuel is started on every
date from 1994, and hedged with a market fitted to the 756 dates before. The table, in Markdown, gives the deviation
of its P&L over the spot, and in brackets the deviation that the model itself expected. Each P&L starts from the
model's own forecast, so beside each model stands the hedge of one for one in the same run.
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd

import lambertprice as lp

NAMES = {"jet": "Jet fuel", "heating": "Heating oil", "brent": "Brent", "wti": "WTI"}
PAIRS = (("jet", "heating"), ("jet", "brent"), ("jet", "wti"), ("heating", "brent"))
BASES = ("constant", "reverting")
MONTHS = (1, 3, 12)
WINDOW, START = 756, "1994"
EXPECTED_EVERY = 21  # start dates between two at which the model is asked what it expects


def deviations(table: pd.DataFrame) -> pd.Series:
    return (table["pnl"] / table["spot"]).groupby(table["strategy"]).std()


def expected_deviation(markets: list[lp.Market], maturity: float) -> float:
    """The root of the mean variance of ln(spot) at maturity that the hedge cannot reach."""
    vol, corr, reversion = (
        np.array([getattr(each, name) for each in markets]) for name in ("vol", "corr", "reversion")
    )
    decay = np.maximum(2 * reversion * maturity, 1e-12)
    return float(np.sqrt(np.mean(vol**2 * (1 - corr**2) * maturity * -np.expm1(-decay) / decay)))


def rows_of(prices: pd.DataFrame, relative_risk_aversion: float) -> list[dict[str, float]]:
    """For two columns, the asset and its hedge: a row for each maturity."""
    asset, hedge = (prices.iloc[:, at] for at in range(2))
    lasts = range(max(prices.index.searchsorted(START), WINDOW), len(prices), EXPECTED_EVERY)
    rows: list[dict[str, float]] = [{"months": months} for months in MONTHS]
    for basis in BASES:
        markets = [lp.calibrate(asset.iloc[last - WINDOW : last + 1], hedge, basis=basis).market for last in lasts]
        for row, maturity in zip(rows, np.divide(MONTHS, 12), strict=True):
            table = lp.backtest(
                lp.Stock(maturity=maturity),
                asset,
                hedge,
                relative_risk_aversion / asset.median(),
                strategies={basis: "exact", f"one for one, {basis}": "one_for_one"},
                window=WINDOW,
                start=START,
                basis=basis,
                workers=-1,
            )
            row |= deviations(table).to_dict()
            row[f"expected {basis}"] = expected_deviation(markets, maturity)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("--risk", type=float, default=0.5, help="risk aversion times the median spot (%(default)s)")
    arguments = parser.parse_args()
    prices = lp.read_prices(arguments.file)
    columns = {word: next(name for name in prices if word in name.lower()) for word in NAMES}
    print(
        "| Asset | Hedge | Months | Constant basis | One for one | Reverting basis | One for one |\n" + "|---" * 7 + "|"
    )
    rows = []
    for asset, hedge in PAIRS:
        pair = prices[[columns[asset], columns[hedge]]]
        with warnings.catch_warnings(action="ignore", category=lp.DataWarning):
            found = rows_of(pair[pair > 0].dropna(), arguments.risk)
        for row in found:
            cells = [NAMES[asset], NAMES[hedge], str(row["months"])]
            for basis in BASES:
                cells += [f"{row[basis]:.1%} ({row[f'expected {basis}']:.1%})", f"{row[f'one for one, {basis}']:.1%}"]
            print("|", " | ".join(cells), "|", flush=True)
        rows += found
    means = np.exp(np.log(pd.DataFrame(rows)).mean())
    shares = means["reverting"] / means[["one for one, reverting", "constant"]]
    print(
        f"\nIn the geometric mean, the reverting basis left {shares.iloc[0]:.3f} of the deviation of one for one in "
        f"the same run, and {shares.iloc[1]:.3f} of the constant basis's."
    )


if __name__ == "__main__":
    main()
