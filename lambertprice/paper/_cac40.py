"""The CAC 40 study: six members as hedges for the index over 2021, and the risk aversion that each implies."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

import lambertprice as lp
from lambertprice._base.messages import Argument
from lambertprice.paper._checks import Study, printed_figures

_INDEX = "FCHI"
_STOCKS = {
    "Teleperformance": "TEP",
    "Hermès": "RMS",
    "Axa": "CS",
    "Pernod Ricard": "RI",
    "Veolia": "VIE",
    "Dassault Systèmes": "DSY",
}
_NAMES = list(_STOCKS)
_RATE = -0.005
_YEAR: dict[str, Any] = {"rate": _RATE, "drift_model": "historical", "start": "2021-01-01", "end": "2021-12-31"}
_ONE_SHARPE = 2.0
_CLUSTER = ("Centre of the cluster", "Stocks in the cluster", "Named stocks in the cluster")


def _ticker(name: str) -> str:
    return name.lstrip("^").partition(".")[0].upper()


def _files(folder: str | os.PathLike[str]) -> tuple[dict[str, Path], list[Path]]:
    """The file of each ticker, and those that may hold all the members."""
    place = Path(folder).expanduser()
    if not place.is_dir():
        kind = NotADirectoryError if place.exists() else FileNotFoundError
        raise kind(Argument("cac40") + f" must be a folder of price files, and {str(place)!r} is not a folder")
    files = sorted(path for path in place.iterdir() if path.is_file())
    by_ticker = {
        ticker: [path for path in files if _ticker(path.name) == ticker] for ticker in (_INDEX, *_STOCKS.values())
    }
    if missing := [ticker for ticker, paths in by_ticker.items() if not paths]:
        raise FileNotFoundError(
            f"{str(place)!r} has no price file for {', '.join(missing)}: "
            "name each by its ticker, as in FCHI.csv or CS.PA.csv"
        )
    for ticker, paths in by_ticker.items():
        if len(paths) > 1:
            raise ValueError(f"{str(place)!r} has several files for {ticker}: {', '.join(path.name for path in paths)}")
    return {ticker: paths[0] for ticker, paths in by_ticker.items()}, [path for path in files if "members" in path.name]


def _read_year(path: Path) -> Any:
    prices = lp.read_prices(path)
    if prices.shape[1] != 1:
        raise ValueError(f"{str(path)!r} must hold one instrument, got {', '.join(prices.columns)}")
    year = prices.loc[_YEAR["start"] : _YEAR["end"]]
    if year.empty:
        raise ValueError(f"{str(path)!r} has no prices of 2021, which is the year that the paper studies")
    return year


def _cluster(index: Any, files: list[Path], spot: float) -> tuple[list[float], str]:
    """The figures of `_CLUSTER` for the highest cluster of Sharpe ratios, and words on how it was found."""
    members = max(map(lp.read_prices, files), key=lambda frame: frame.shape[1], default=None)
    if members is None or not set(_STOCKS.values()) <= set(map(_ticker, members.columns)):
        return [math.nan] * len(_CLUSTER), "The cluster needs one file of all the members, with 'members' in its name."
    year = members.loc[_YEAR["start"] : _YEAR["end"]]
    complete = year.loc[:, year.notna().mean() > 0.98]
    ranked = lp.rank_hedges(lp.Stock(maturity=1), index, complete, 0.0, basket=False, spot=spot, **_YEAR)
    cluster = ranked[ranked["cluster"] == ranked.sort_values("sharpe")["cluster"].iloc[-1]]
    named = sum(_ticker(name) in _STOCKS.values() for name in cluster.index)
    words = (
        f"rank_hedges puts the {len(ranked)} members with a full year of prices in {ranked['cluster'].nunique()} "
        f"clusters by Sharpe ratio, and ours is the highest: {', '.join(cluster.index)}. The paper does not give its "
        "count of clusters, on which these figures depend."
    )
    return [cluster["sharpe"].mean(), len(cluster), named], words


def _aversions(spot: float, drift: float, vol: float, corr: Any, sharpe: Any) -> Any:
    """For one unit held a year. NaN where a correlation and its Sharpe ratio differ in sign, and so imply none."""
    corr = np.where(corr * sharpe > 0, corr, np.nan)
    market = lp.Market(spot=spot, drift=drift, vol=vol, hedge_drift=_RATE + sharpe, hedge_vol=1, corr=corr, rate=_RATE)
    return lp.risk_aversion_from_correlation(lp.Stock(maturity=1), market)


def _printed_aversions() -> Study:
    study = Study(
        "table_09",
        "Table 9. The risk aversion at which each stock's correlation is ρ*",
        "From the printed correlations, Sharpe ratios, s0, ν and η. The paper gives neither T nor λ; we take both as "
        "1. The printed row comes out when ν and η change places and every stock has a Sharpe ratio of about "
        f"{_ONE_SHARPE:g}, a value that we fitted.",
    )
    table, text = printed_figures()["table_08"], printed_figures()["text_cac40"]
    corr, sharpe = (np.array([float(table[row, name]) for name in _NAMES]) for row in ("Correlation", "Sharpe ratio"))
    spot, drift, vol = (float(text[row, "index"]) for row in ("Spot s0", "Drift ν", "Volatility η"))
    study.add("γ", _NAMES, _aversions(spot, drift, vol, corr, sharpe))
    study.add("γ with ν and η exchanged", _NAMES, _aversions(spot, vol, drift, corr, sharpe))
    study.add(
        f"The same, at a Sharpe ratio of {_ONE_SHARPE:g}", _NAMES, _aversions(spot, vol, drift, corr, _ONE_SHARPE)
    )
    return study


def studies(folder: str | os.PathLike[str] | None) -> list[Study]:
    """Tables 8 and 9, and the numbers around them. What needs prices is left unchecked without a ``folder``."""
    table = Study("table_08", "Table 8. Six members of the CAC 40 against the index")
    text, aversions = Study("text_cac40", "The CAC 40 in 2021"), _printed_aversions()
    spot = drift = vol = math.nan
    corr = sharpe = np.full(len(_NAMES), np.nan)
    cluster = [math.nan] * len(_CLUSTER)
    if folder is None:
        for study in (table, text):
            study.notes.append("These need the price files of 2021, and none were given.")
    else:
        files, members = _files(folder)
        index, *stocks = (_read_year(path) for path in files.values())
        spot = index.to_numpy()[0, 0]
        fits = [lp.calibrate(index, stock, spot=spot, **_YEAR) for stock in stocks]
        corr, sharpe = (np.array([getattr(fit.market, name) for fit in fits]) for name in ("corr", "sharpe"))
        drift, vol = fits[0].market.drift, fits[0].market.vol
        cluster, how = _cluster(index, members, spot)
        table.notes.append(
            f"By calibrate with historical drifts and a rate of {_RATE:.1%}, from {fits[0].observations} returns at "
            f"{fits[0].periods_per_year:g} a year. The last digit depends on the source of the prices and on the days "
            "in a year, and the paper states neither. A year of prices leaves a Sharpe ratio uncertain by about 1."
        )
        text.notes.append(f"s0 is the first close of the year. {how}")
        aversions.add("γ from the price files", _NAMES, _aversions(spot, drift, vol, corr, sharpe))
    table.add("Correlation", _NAMES, corr)
    table.add("Sharpe ratio", _NAMES, sharpe)
    for quantity, ours in (("Spot s0", spot), ("Drift ν", drift), ("Volatility η", vol)):
        text.add(quantity, ["index"], ours)
    for quantity, ours in zip(_CLUSTER, cluster, strict=True):
        text.add(quantity, ["members"], ours)
    return [table, aversions, text]
