"""Writes the made-up files of lambertprice/examples: python tools/make_examples.py [folder]

Prices are correlated random walks with fat tails. The layouts are those of common downloads; no number is real.
"""

from __future__ import annotations

import sys
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

FOLDER = Path(__file__).parents[1] / "lambertprice" / "examples"
SEED = 11
FIRST, LAST = date(2022, 1, 3), date(2024, 12, 31)
WEEKDAYS = [day for n in range((LAST - FIRST).days + 1) if (day := FIRST + timedelta(n)).weekday() < 5]
# (month, day). The calendars differ, so that joining has something to do.
HOME_HOLIDAYS = {(1, 1), (1, 16), (2, 20), (5, 29), (6, 19), (7, 4), (9, 4), (11, 23), (12, 25)}
ABROAD_HOLIDAYS = {(1, 1), (4, 10), (5, 1), (8, 28), (12, 25), (12, 26)}

BOOK = """\
id,claim,strike,strike2,spot,drift,vol,hedge_drift,hedge_vol,corr,rate,maturity,quantity,risk_aversion
Founder's block,stock,,,42.50,3%,32%,3%,18%,0.70,3%,1.5,200000,3e-7
Vesting shares,stock,,,42.50,3%,32%,3%,18%,0.70,3%,6m,15000,3e-6
Collared block,collar,36,55,42.50,3%,32%,3%,18%,0.70,3%,1.5,200000,3e-7
Staff options,call,45,,42.50,3%,32%,3%,18%,0.70,3%,4,30000,3e-6
Earn-out,digital_call,60,,42.50,3%,32%,3%,18%,0.70,3%,2,500000,3e-6
Fuel in store,stock,,,2.40,4%,40%,4%,36%,0.90,4%,3m,5000000,3e-7
Fuel floor sold,put,2.20,,2.40,4%,40%,4%,36%,0.90,4%,6m,-2000000,3e-7
Fuel cap sold,call_spread,2.60,4.00,2.40,4%,40%,4%,36%,0.90,4%,6m,-2000000,3e-7
"""


def walks(
    rng: np.random.Generator, ends: list[tuple[float, float]], vols: list[float], corr: list[list[float]]
) -> NDArray[np.float64]:
    """A row of prices for each instrument, on every weekday, tilted to run between its pair in ``ends``."""
    normals = np.linalg.cholesky(corr) @ rng.standard_normal((len(ends), len(WEEKDAYS)))
    student = normals * np.sqrt(6 / rng.chisquare(8, len(WEEKDAYS)))
    logs = np.cumsum(np.array(vols)[:, None] * student / np.sqrt(261), axis=1)
    first, last = np.log(ends).T
    tilt = np.linspace(first - logs[:, 0], last - logs[:, -1], len(WEEKDAYS), axis=1)
    return np.asarray(np.exp(logs + tilt))


def trading(closes: NDArray[np.float64], holidays: set[tuple[int, int]]) -> dict[date, float]:
    return {day: close for day, close in zip(WEEKDAYS, closes, strict=True) if (day.month, day.day) not in holidays}


def share_lines(closes: dict[date, float], rng: np.random.Generator) -> list[str]:
    """Open, high, low, close and volume, oldest first."""
    lines, before = ["Date,Open,High,Low,Close,Volume"], next(iter(closes.values()))
    for day, close in closes.items():
        opening = before * (1 + 0.004 * rng.standard_normal())
        high, low = max(opening, close) * rng.uniform(1, 1.01), min(opening, close) * rng.uniform(0.99, 1)
        lines.append(f"{day},{opening:.2f},{high:.2f},{low:.2f},{close:.2f},{100 * rng.integers(900, 6000)}")
        before = close
    return lines


def index_lines(closes: dict[date, float]) -> list[str]:
    """Quoted cells, grouped digits and the month first, newest first."""
    levels = list(closes.values())
    rows = [
        f'"{day:%m/%d/%Y}","{close:,.2f}","{close / before - 1:.2%}"'
        for (day, close), before in zip(closes.items(), levels[:1] + levels[:-1], strict=True)
    ]
    return ['"Date","Price","Change %"', *rows[::-1]]


def titled_lines(closes: dict[date, float]) -> list[str]:
    """Title rows above the header, newest first."""
    rows = [f"{day:%m/%d/%Y},{close:.3f}" for day, close in closes.items()]
    return ["Jet fuel spot price in dollars a gallon", "Made-up numbers", "Day,jet_fuel", *rows[::-1]]


def weekday_lines(name: str, closes: dict[date, float], digits: int) -> list[str]:
    """Every weekday, with a blank on holidays."""
    rows = [f"{day},{closes[day]:.{digits}f}" if day in closes else f"{day}," for day in WEEKDAYS]
    return [f"observation_date,{name}", *rows]


def futures_lines(jet_fuel: NDArray[np.float64], diesel: NDArray[np.float64]) -> list[str]:
    """A column for each contract, which is listed for 14 months and ends on the last trading day before its month.

    The curve starts from a price that moves as diesel does from day to day, and keeps near jet fuel over the months.
    Its slope wanders about a mild backwardation, and winter is dear.
    """
    rng, gap, slope, starts, slopes = np.random.default_rng(SEED + 1), 0.0, -0.1, [], []
    for spot, parting in zip(jet_fuel, np.diff(np.log(jet_fuel / diesel), prepend=np.nan), strict=True):
        gap = gap * (1 - 12 / 261) + np.nan_to_num(parting)
        slope += (-0.1 - slope) / 261 + 0.003 * rng.standard_normal()
        starts.append(1.04 * spot * np.exp(-gap))
        slopes.append(slope)
    months = [date(FIRST.year + n // 12, n % 12 + 1, 1) for n in range(1, 12 * (LAST.year - FIRST.year) + 26)]
    lines = ["Date," + ",".join(f"{month:%b %y}" for month in months)]
    for day, start, slope in zip(WEEKDAYS, starts, slopes, strict=True):
        listed = [month for month in months if day < month][:14]
        years = np.array([(month - day).days / 365 for month in listed])
        winter = np.cos(2 * np.pi * (day.timetuple().tm_yday / 365 + np.append(0, years)))
        prices = dict(zip(listed, start * np.exp(slope * years + 0.012 * (winter[1:] - winter[0])), strict=True))
        if (day.month, day.day) not in HOME_HOLIDAYS:
            lines.append(f"{day}," + ",".join(f"{prices[month]:.4f}" if month in prices else "" for month in months))
    return lines


def files() -> dict[str, str]:
    """The text of each file, by name."""
    rng = np.random.default_rng(SEED)
    share, index = walks(rng, [(31.0, 42.5), (5100.0, 6240.0)], [0.32, 0.18], [[1, 0.7], [0.7, 1]])
    among = [[1, 0.9, 0.72, 0.74], [0.9, 1, 0.7, 0.7], [0.72, 0.7, 1, 0.88], [0.74, 0.7, 0.88, 1]]
    ends = [(2.05, 2.4), (2.1, 2.46), (66.0, 74.0), (68.0, 78.0)]
    jet_fuel, diesel, wti, brent = walks(rng, ends, [0.4, 0.36, 0.35, 0.33], among)
    lines = {
        "share": share_lines(trading(share, HOME_HOLIDAYS), rng),
        "index": index_lines(trading(index, HOME_HOLIDAYS)),
        "jet_fuel": titled_lines(trading(jet_fuel, HOME_HOLIDAYS)),
        "diesel": weekday_lines("diesel", trading(diesel, HOME_HOLIDAYS), 3),
        "wti": weekday_lines("wti", trading(wti, HOME_HOLIDAYS), 2),
        "brent": weekday_lines("brent", trading(brent, ABROAD_HOLIDAYS), 2),
        "diesel_futures": futures_lines(jet_fuel, diesel),
    }
    return {name: "\n".join(rows) + "\n" for name, rows in lines.items()} | {"book": BOOK}


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else FOLDER
    for name, text in files().items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8", newline="\n")
