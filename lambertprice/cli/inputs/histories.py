"""The price files that --asset and --hedge name."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import lambertprice as lp
from lambertprice._base.extras import require
from lambertprice._base.messages import Argument, Message, message_of
from lambertprice.cli.notes import blaming, note
from lambertprice.cli.parsing.flags import READING, dashed
from lambertprice.cli.parsing.options import Options

if TYPE_CHECKING:
    import pandas as pd

    from lambertprice.history.calibration import Calibration


class Series(NamedTuple):
    name: str
    path: str
    prices: pd.Series[float]

    def data(self) -> dict[str, Any]:
        dates = self.prices.index
        facts = {key: self.prices.attrs[key] for key in ("source", "field", "adjusted")}
        return {"name": self.name, **facts, "prices": len(dates), "start": dates[0], "end": dates[-1]}


@dataclass(frozen=True)
class Histories:
    series: list[Series]
    """The asset, and then the hedges."""

    @property
    def name(self) -> str:
        return self.series[0].name

    @property
    def asset(self) -> pd.Series[float]:
        return self.series[0].prices

    @property
    def hedges(self) -> dict[str, pd.Series[float]]:
        return {each.name: each.prices for each in self.series[1:]}

    def last_shared_price(self, end: str | None) -> float:
        """The asset's spot up to ``end``. Where there is none to use, any number, since calibration then refuses."""
        prices = self.asset.loc[:end]
        for other in self.hedges.values():
            prices = prices[prices.index.isin(other.index)]
        return float(prices.iloc[-1]) if len(prices) and prices.iloc[-1] > 0 else 1.0

    def data(self) -> list[dict[str, Any]]:
        return [each.data() for each in self.series]


def _may_be_workbook(path: str) -> bool:
    """A pipe cannot be looked into without using it up."""
    if not os.path.isfile(path):
        return True
    with open(path, "rb") as file:
        return file.read(2) in (b"PK", b"\xd0\xcf", b"\x1f\x8b")  # zip, OLE, gzip


def check_sheet(options: Options, name: str, paths: list[str]) -> None:
    """The readers pass over a sheet's name for a text file, so that one flag can serve a mix of files."""
    if name in options and not any(map(_may_be_workbook, paths)):
        raise ValueError(f"{dashed(name)} would be ignored: {paths[0]} is text, not a workbook")


def _settings(options: Options, role: str) -> dict[str, Any]:
    """A role's own reading flags replace the common ones; its columns add to theirs, as an instrument to a field."""
    settings = {
        name: options.get(f"{role}_{name}" if f"{role}_{name}" in options else name)
        for name in (flag.name for flag in READING if flag.name != "column")
    }
    return settings | {"column": options.get("column", [])}


def _for_one_side(message: Message, options: Options, role: str) -> Message:
    """A common reading flag would reach the other side's files too, so advice names the role's own."""
    if "hedge" not in options:
        return message
    reading = [flag.name for flag in READING]
    parts = (
        Argument(f"{role}_{part.name}", *part.values) if isinstance(part, Argument) and part.name in reading else part
        for part in message.parts
    )
    if common := [name for name in reading if name in options]:
        own = " or ".join(dashed(f"{each}_{common[0]}") for each in ("asset", "hedge"))
        return Message(*parts, f". {dashed(common[0])} is for every file; for one side alone use {own}")
    return Message(*parts)


def _read(options: Options, role: str, path: str, columns: list[str]) -> list[Series]:
    settings = _settings(options, role)
    settings["column"] = columns + settings["column"] or None
    with blaming(options.flag(role)):
        require("pandas", "history")
        try:
            frame = lp.read_prices(path, **settings)
        except ValueError as error:
            raise ValueError(_for_one_side(message_of(error), options, role)) from error
    return [Series(str(name), path, frame[name].dropna()) for name in frame.columns]


def _listed(found: list[Series]) -> str:
    return ", ".join(repr(each.name) for each in found[:12]) + (", ..." if len(found) > 12 else "")


def _told_apart(found: list[Series]) -> list[Series]:
    """Instruments of one name also get their file's, and if that is not enough, a number."""
    for marks in ([each.path for each in found], range(len(found))):
        counts = Counter(each.name for each in found)
        found = [
            x._replace(name=f"{x.name} ({m})") if counts[x.name] > 1 else x for x, m in zip(found, marks, strict=True)
        ]
    return [each._replace(prices=each.prices.rename(each.name)) for each in found]


def _read_hedges(options: Options, asset: Series, flag: str) -> list[Series]:
    columns = options.get("hedge_column", [])
    paths = options.get("hedge", [asset.path])
    if len(paths) > 1 and len(columns) not in (0, 1, len(paths)):
        raise ValueError(f"--hedge-column has {len(columns)} names for {len(paths)} files: give one, or one for each")
    one_each = len(paths) > 1 and len(columns) > 1
    hedges: list[Series] = []
    for at, path in enumerate(paths):
        for each in _read(options, "hedge", path, [columns[at]] if one_each else columns):
            twins = [x for x in (asset, *hedges) if x.name == each.name and x.prices.equals(each.prices)]
            if not twins:
                hedges.append(each)
            elif twins[0] is not asset or not os.path.samefile(path, asset.path):
                note(f"{each.name!r} is given twice, so the one in {path} is left out")
    if not hedges:
        raise ValueError(f"{flag} holds nothing but the asset itself, {asset.name!r}")
    return hedges


def read_histories(options: Options, *, hedged: bool = True, missing: str = "--hedge is missing: give it") -> Histories:
    path = options.need("asset")
    others = options.peek("hedge", [path])
    for name, paths in (("sheet", [path, *others]), ("asset_sheet", [path]), ("hedge_sheet", others)):
        check_sheet(options, name, paths)
    has_hedge = any(name in options for name in ("hedge", "hedge_column", "hedge_sheet"))
    found = _read(options, "asset", path, options.get("asset_column", []))
    if len(found) > 1:
        raise ValueError(
            f"--asset: {path} has {len(found)} instruments ({_listed(found)}): choose one with --asset-column"
        )
    if hedged and not has_hedge:
        raise ValueError(f"{missing}, or name instruments of the asset's file with --hedge-column")
    hedges = _read_hedges(options, found[0], options.flag("hedge")) if hedged else []
    return Histories(_told_apart(found + hedges))


def estimation(options: Options) -> dict[str, Any]:
    """The arguments that `calibrate`, `rank_hedges` and `backtest` share."""
    neutral = options.get("drift_model") != "historical" and "drift" not in options
    if options.get("start", "") > options.get("end", "9999"):
        raise ValueError(f"--start {options.get('start')} is after --end {options.get('end')}")
    return options.pick("rate", "drift_model", "start", "end", "every", "futures", *["carry"] * neutral)


def note_futures(settings: dict[str, Any], what: str) -> None:
    if settings.get("futures") and settings.get("drift_model") != "historical":
        note(f"--futures changes no {what} here, since the drifts are neutral. Read the holdings as notional amounts")


def calibrated(options: Options, hedged: bool) -> tuple[Histories, Calibration]:
    settings = estimation(options) | options.pick("spot")
    histories = read_histories(options, hedged=hedged, missing="--hedge is missing: give it or --no-hedge")
    note_futures(settings, "figure")
    return histories, lp.calibrate(histories.asset, histories.hedges or None, **settings)
