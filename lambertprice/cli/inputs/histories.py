"""The price files that --asset, --peers and --hedge name."""

from __future__ import annotations

import datetime
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import lambertprice as lp
from lambertprice._base.extras import require
from lambertprice._base.messages import Argument, Message, message_of
from lambertprice._io.contracts import by_month
from lambertprice._io.fields import field_of
from lambertprice._io.futures import holds_contracts
from lambertprice._io.prices import price_tables
from lambertprice._terms.fields.market import READING
from lambertprice.cli.formats import counted
from lambertprice.cli.notes import blaming, note
from lambertprice.cli.parsing.flags import dashed
from lambertprice.cli.parsing.options import Options

if TYPE_CHECKING:
    import pandas as pd

    from lambertprice.history.futures import Futures

FUTURES_FLAGS = ("expiries", "contract_size", "roll", "depth", "held")


class FileSeries(NamedTuple):
    name: str
    path: str
    prices: pd.Series[float]
    futures: Futures | None = None
    """If the file holds contracts. ``prices`` are then their front's, rolled."""

    def data(self) -> dict[str, Any]:
        dates = self.prices.index
        facts = {key: self.prices.attrs[key] for key in ("source", "field", "adjusted")}
        return {"name": self.name, **facts, "prices": len(dates), "start": dates[0], "end": dates[-1]}


@dataclass(frozen=True)
class Histories:
    series: list[FileSeries]
    """The asset or its peers, and then the hedges."""
    peers: int = 0

    @property
    def assets(self) -> list[FileSeries]:
        return self.series[: self.peers or 1]

    @property
    def name(self) -> str:
        return f"A company like {counted(self.peers, 'peer')}" if self.peers else self.series[0].name

    @property
    def asset(self) -> pd.Series[float]:
        return self.series[0].prices

    @property
    def hedges(self) -> dict[str, pd.Series[float] | Futures]:
        return {each.name: each.futures or each.prices for each in self.series[len(self.assets) :]}

    @property
    def futures(self) -> dict[str, Futures]:
        """The hedges that are dated contracts."""
        return {each.name: each.futures for each in self.series if each.futures}

    def shared(self) -> pd.Series[float]:
        """The asset's prices on the dates that every hedge has too."""
        prices = self.asset
        for other in self.series[len(self.assets) :]:
            prices = prices[prices.index.isin(other.prices.index)]
        return prices

    def latest(self, end: str | None) -> tuple[datetime.date, float]:
        """The asset's last date and price up to ``end``. If it has none to use, any: calibration then refuses."""
        prices = self.asset.loc[:end]
        if len(prices) and prices.iloc[-1] > 0:
            return prices.index[-1].date(), float(prices.iloc[-1])
        return self.asset.index[-1].date(), 1.0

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
    return {name: x for name, x in settings.items() if x is not None} | {"column": options.get("column", [])}


def _for_one_side(message: Message, options: Options, role: str) -> Message:
    """A common reading flag would reach the other side's files too, so advice names the role's own."""
    reading = [flag.name for flag in READING]
    files = "peers" if role == "asset" and "peers" in options else role
    advised = {part.name for part in message.parts if isinstance(part, Argument)} & {*reading}
    if advised and len(options.listed(files)) > 1:
        one_each = files == "hedge" and advised == {"column"}
        cure = "give a name for each, in their order" if one_each else "if they differ in this, make them alike"
        message += f". That is for all the files of {options.flag(files)}: {cure}"
    if "hedge" not in options:
        return message
    parts = (
        Argument(f"{role}_{part.name}", *part.values) if isinstance(part, Argument) and part.name in reading else part
        for part in message.parts
    )
    if common := [name for name in reading if name in options]:
        own = " or ".join(dashed(f"{each}_{common[0]}") for each in ("asset", "hedge"))
        return Message(*parts, f". {dashed(common[0])} is for every file; for one side alone use {own}")
    return Message(*parts)


class _PriceFile:
    """A file that has been opened, once, since it may be a pipe. Its errors blame its flag."""

    def __init__(self, options: Options, role: str, path: str, columns: list[str]) -> None:
        self.options, self.role, self.path = options, role, path
        settings = _settings(options, role)
        self.wanted = columns + settings.pop("column")
        with self._blamed():
            require("pandas", "history")
            from lambertprice.history.read import checked_hints

            sheet = settings.pop("sheet", None)
            self.hints, self.tables = checked_hints(**settings), price_tables(path, sheet)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        options = self.options
        with blaming(options.flag("peers" if self.role == "asset" and "peers" in options else self.role)):
            try:
                yield
            except ValueError as error:
                raise ValueError(_for_one_side(message_of(error), options, self.role)) from error

    def series(self) -> list[FileSeries]:
        from lambertprice.history.read import prices_in

        with self._blamed():
            frame = prices_in(self.tables, self.path, self.wanted, self.hints)
        saved = {str(name): self.options.as_saved(self.path, str(name), frame[name].dropna()) for name in frame.columns}
        return [FileSeries(name, self.path, prices) for name, prices in saved.items()]

    def futures(self, expiries: str | None, **terms: Any) -> FileSeries:
        from lambertprice.history.read import contracts_in

        with self._blamed():
            frame, last_days = contracts_in(self.tables, self.path, self.wanted, self.hints, expiries)
            futures = lp.Futures(self.options.as_saved(self.path, "contracts", frame), last_days, **terms)
        if "rule" in futures._origin and all(map(by_month, frame.columns)):  # Numbered columns get a warning.
            note(f"the last trading days of {futures._name} come from {futures._origin}, and not from a table")
        rolled = futures.rolled()
        field = counted(len(futures.expiries), "contract")
        rolled.attrs = {"source": frame.attrs["source"], "field": field, "adjusted": False}
        return FileSeries(futures._name, self.path, rolled, futures)


def _read(options: Options, role: str, path: str, columns: list[str]) -> list[FileSeries]:
    return _PriceFile(options, role, path, columns).series()


def _read_dated(options: Options, files: list[_PriceFile]) -> dict[_PriceFile, FileSeries]:
    """The files that are read as `Futures`: those that plainly hold contracts, or that the futures' flags are for."""
    is_asked = any(name in options for name in FUTURES_FLAGS)
    dated = [
        file
        for file in files
        if (is_asked and (len(files) == 1 or holds_contracts(file.tables)))
        or (all(map(field_of, file.wanted)) and holds_contracts(file.tables, plainly=True))
    ]
    if dated and "peers" in options:
        raise ValueError(
            f"--peers have no basis to the futures in {dated[0].path}: give --asset, or one series to hedge"
        )

    def one_each(name: str, default: Any) -> list[Any]:
        values = options.get(name, [default]) if dated else []
        if len(values) not in (1, len(dated)):
            files = counted(len(dated), "file")
            raise ValueError(
                f"{dashed(name)} has {len(values)} values for {files} of futures: give one, or one for each"
            )
        return values * (len(dated) // max(len(values), 1))

    terms = zip(dated, one_each("expiries", None), one_each("contract_size", 1), strict=True)
    return {file: file.futures(expiries, size=size, **options.pick("roll", "depth")) for file, expiries, size in terms}


def _listed(series: list[FileSeries]) -> str:
    return ", ".join(repr(each.name) for each in series[:12]) + (", ..." if len(series) > 12 else "")


def _told_apart(series: list[FileSeries]) -> list[FileSeries]:
    """Instruments of one name also get their file's, and if that is not enough, a number."""
    for marks in ([each.path for each in series], range(len(series))):
        counts = Counter(each.name for each in series)
        series = [
            x._replace(name=f"{x.name} ({m})") if counts[x.name] > 1 else x for x, m in zip(series, marks, strict=True)
        ]
    return [each._replace(prices=each.prices.rename(each.name)) for each in series]


def _read_hedges(options: Options, paths: list[str], asset: FileSeries | None) -> list[FileSeries]:
    columns = options.get("hedge_column", [])
    if len(paths) > 1 and len(columns) not in (0, 1, len(paths)):
        raise ValueError(f"--hedge-column has {len(columns)} names for {len(paths)} files: give one, or one for each")
    one_each = len(paths) > 1 and len(columns) > 1
    files = [
        _PriceFile(options, "hedge", path, [columns[at]] if one_each else columns) for at, path in enumerate(paths)
    ]
    dated, hedges = _read_dated(options, files), list[FileSeries]()
    for path, file in zip(paths, files, strict=True):
        for each in [dated[file]] if file in dated else file.series():
            twins = [x for x in (asset, *hedges) if x and x.name == each.name and x.prices.equals(each.prices)]
            if not twins:
                hedges.append(each)
            elif twins[0] is not asset or not os.path.samefile(path, twins[0].path):
                note(f"{each.name!r} is given twice, so the one in {path} is left out")
    if asset and not hedges:
        raise ValueError(f"{options.flag('hedge')} holds nothing but the asset itself, {asset.name!r}")
    return hedges


def read_histories(options: Options, *, hedged: bool = True, missing: str = "--hedge is missing: give it") -> Histories:
    path = options.need("asset")
    others = options.peek("hedge", [path])
    for name, paths in (("sheet", [path, *others]), ("asset_sheet", [path]), ("hedge_sheet", others)):
        check_sheet(options, name, paths)
    has_hedge = any(name in options for name in ("hedge", "hedge_column", "hedge_sheet", *FUTURES_FLAGS))
    assets = _read(options, "asset", path, options.get("asset_column", []))
    if len(assets) > 1:
        raise ValueError(
            f"--asset: {path} has {len(assets)} instruments ({_listed(assets)}): choose one with --asset-column"
        )
    if hedged and not has_hedge:
        raise ValueError(f"{missing}, or name instruments of the asset's file with --hedge-column")
    hedges = _read_hedges(options, options.get("hedge", [path]), assets[0]) if hedged else []
    return Histories(_told_apart(assets + hedges))


def read_peers(options: Options, *, hedged: bool) -> Histories:
    """Every instrument in the peers' files is a peer, but the hedges. They take the asset's reading flags."""
    paths, others = options.get("peers"), options.peek("hedge", [])
    for name, files in (("sheet", paths + others), ("asset_sheet", paths), ("hedge_sheet", others or paths)):
        check_sheet(options, name, files)
    if hedged and not others and not (len(paths) == 1 and "hedge_column" in options):
        raise ValueError("--hedge is missing: give it or --no-hedge")
    hedges = _read_hedges(options, options.get("hedge", paths), None) if hedged else []
    peers: list[FileSeries] = []
    for each in (each for path in paths for each in _read(options, "asset", path, options.get("asset_column", []))):
        if not any(each.prices.equals(other.prices) for other in peers + hedges):
            peers.append(each)
        elif not any(each.name == other.name and os.path.samefile(each.path, other.path) for other in hedges):
            note(f"{each.name!r} in {each.path} repeats a peer or a hedge, so it is left out of the peers")
    if not peers:
        raise ValueError("--peers holds nothing but the hedges")
    return Histories(_told_apart(peers + hedges), len(peers))


def estimation(options: Options, hedged: bool = True) -> dict[str, Any]:
    """The arguments that `calibrate`, `rank_hedges` and `backtest` share. The valuation date ends the prices."""
    names = ["rate", "dividend_yield", "drift_model", "start", "end", "every", "halflife"]
    names += ["carry"] if options.peek("drift_model") != "historical" and "drift" not in options else []
    settings = options.pick(*names, *(["futures", "basis"] if hedged else []))
    last = "--end"
    if "valuation_date" in options and (day := options.peek("valuation_date").isoformat()) < settings.get(
        "end", "9999"
    ):
        settings["end"], last = day, "--valuation-date"
    if settings.get("start", "") > settings.get("end", "9999"):
        raise ValueError(f"--start {settings['start']} is after {last} {settings['end']}")
    return settings


def note_futures(settings: dict[str, Any], what: str) -> None:
    if settings.get("futures") and settings.get("drift_model") != "historical":
        note(f"--futures changes no {what} here, since the drifts are neutral. Read the holdings as notional amounts")
