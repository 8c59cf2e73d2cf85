"""The market of one position, from flags, a situation, price files or peers."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

import lambertprice as lp
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._valuing.quotes import median_market
from lambertprice.cli.formats import counted, percent
from lambertprice.cli.inputs.forwards import Forwards, read_forwards
from lambertprice.cli.inputs.histories import Histories, estimation, note_futures, read_histories, read_peers
from lambertprice.cli.notes import blaming, note
from lambertprice.cli.parsing.flags import dashed
from lambertprice.cli.parsing.options import Options
from lambertprice.market import AnyMarket, BasketMarket, Market

if TYPE_CHECKING:
    from lambertprice.history._forwards import FuturesCurve
    from lambertprice.history.calibration import Calibration

OWN_FIELDS = ("spot", "drift", "vol", "rate", "dividend_yield")
HEDGE_FIELDS = ("hedge_drift", "hedge_vol", "corr")
_NO_TRADED_VOL = 0.05  # of the asset that stands in for none: so low that no Euler step takes it to zero
_TRADED_FLAGS = ("hedge", "hedge_column", "hedge_sheet", *HEDGE_FIELDS)
_STALE = datetime.timedelta(7)


@dataclass(frozen=True)
class MarketSource:
    """A market before any ban on hedging, and where it comes from."""

    market: AnyMarket
    traded: list[str]
    """The names of the traded assets."""
    valuation_date: datetime.date | None
    histories: Histories | None = None
    calibration: Calibration | None = None
    overrides: dict[str, Any] = field(default_factory=dict)
    """The fields in which flags replace the calibration's."""
    peers: dict[str, Calibration] = field(default_factory=dict)
    curve: FuturesCurve | None = None
    """The hedge's contracts on the valuation date, if it is a `Futures`."""
    forwards: Forwards | None = None

    def overridden(self, market: AnyMarket) -> AnyMarket:
        """A market that is drawn from the calibration, with what the flags give."""
        market = market.replace(**self.overrides)
        return market.with_forwards(*self.forwards) if self.forwards else market


def _hedge_corr(options: Options, assets: int) -> Any:
    pairs = np.triu_indices(assets, 1)
    values = options.need("hedge_corr")
    if len(values) != len(pairs[0]):
        raise ValueError(f"--hedge-corr needs {counted(len(pairs[0]), 'value')} for {assets} hedges, got {len(values)}")
    matrix = np.eye(assets)
    matrix[pairs] = matrix.T[pairs] = values
    return matrix


def _jump_fields(options: Options, prefix: str) -> list[str]:
    """A jump's size counts only beside a rate, and a rate needs a size. A world may take either from the market."""
    sizes = ["jump_mean", "jump_sd"]
    if prefix + "jump_rate" not in options and "jump_rate" not in options:
        return ["default_rate"]
    if options.peek(prefix + "jump_rate") and not any(
        start + name in options for start in (prefix, "") for name in sizes
    ):
        flags = [dashed(prefix + name) for name in ("jump_rate", *sizes)]
        raise ValueError("{} needs the size of a jump: give {}, {} or both".format(*flags))
    return ["default_rate", "jump_rate", *sizes]


def _note_variance_counted_twice(market: Any) -> None:
    """Of a market whose vol comes from past prices, which hold whatever jumps there were."""
    if not (jumps := market.jump_rate * (market.jump_mean**2 + market.jump_sd**2)):
        return
    cure = "" if jumps >= market.vol**2 else f": --vol {(market.vol**2 - jumps) ** 0.5:.2%} keeps the total as it was"
    note(
        f"the vol of {percent(market.vol)} comes from past prices, and the jumps raise it to "
        f"{percent((market.vol**2 + jumps) ** 0.5)} in all. If those prices held such jumps, their variance is "
        f"counted twice{cure}"
    )


def given_fields(options: Options, assets: int, prefix: str = "") -> dict[str, Any]:
    """The market's fields that flags give. One value serves all the hedges."""
    own = [*OWN_FIELDS, *(["drift_sd"] if assets <= 1 else [])]
    if assets == 1:
        reverts = prefix or "reversion" in options or options.peek("basis") == "reverting"
        own += ["reversion", *(["gap", "level_vol"] if reverts else [])]
    own += _jump_fields(options, prefix)
    fields = {name: options.get(prefix + name) for name in own if prefix + name in options}
    for name in HEDGE_FIELDS if assets else ():
        if values := options.get(prefix + name):
            if len(values) not in (1, assets):
                raise ValueError(f"{dashed(prefix + name)} has {len(values)} values for {counted(assets, 'hedge')}")
            fields[name] = values[0] if assets == 1 else np.array(values) * np.ones(assets)
    if assets > 1 and prefix + "hedge_corr" in options:
        fields["hedge_corr"] = _hedge_corr(options, assets)
    _warn_of_a_futures_drift(options, prefix)
    return fields


def _warn_of_a_futures_drift(options: Options, prefix: str) -> None:
    rate = options.peek("rate", 0.0)
    if "futures" in options and rate and 0 in options.listed(prefix + "hedge_drift"):
        warn(
            f"{dashed(prefix + 'hedge_drift')} 0 says that the future's price falls by {percent(rate)} a year, which "
            "invites a large bet against it. A drift is a total return: for a future, the rate plus its price's drift",
            DataWarning,
        )


def check_drifts(has_drift: bool, has_hedge_drift: bool) -> None:
    """A view on one asset beside none on the other is seldom meant, and can put the bid above the spot."""
    if has_drift != has_hedge_drift:
        missing, given = ("--hedge-drift", "drift") if has_drift else ("--drift", "hedge drift")
        raise ValueError(f"{missing} is missing: give it beside the {given}, or leave out both for neutral drifts")


def note_drift_as_it_is() -> None:
    note(
        "no traded asset is given, so the drift is taken as it is. If it includes a premium for market risk, which the "
        "holder could earn without this position, the bid is too high: give the index too, beside --no-hedge"
    )


def _from_flags(options: Options, base: Market | None, traded: bool) -> MarketSource:
    assets = max(len(options.get(name, [0])) for name in HEDGE_FIELDS) if traded else 0
    given = given_fields(options, assets)
    otherwise = "describe the traded asset whole, or not at all" if "no_hedge" in options else "give it, or --no-hedge"
    if base is None:
        options.insist("spot", "vol", why="give it, or price files with --asset, or --situation")
        if traded:
            options.insist("corr", "hedge_vol", why=otherwise)
            check_drifts("drift" in given, "hedge_drift" in given)
        rate = given.get("rate", 0.0)
        drift = given["drift"] if "drift" in given else rate - options.get("carry", 0.0)
        fields = {"drift": drift, "hedge_drift": rate, "hedge_vol": _NO_TRADED_VOL, "corr": 0.0} | given
    else:
        if traded:
            options.insist("corr", why=f"a situation leaves it open: {otherwise}")
        fields = {name: getattr(base, name) for name in (*OWN_FIELDS, *HEDGE_FIELDS)} | given
    date = options.get("valuation_date")
    if assets <= 1:
        return MarketSource(Market(**fields), ["hedge"] * assets, date)
    options.insist("hedge_corr")
    basket = BasketMarket(**fields | {name: fields[name] * np.ones(assets) for name in HEDGE_FIELDS})
    return MarketSource(basket, [f"hedge {number + 1}" for number in range(assets)], date)


def _overrides(options: Options, assets: int) -> dict[str, Any]:
    given = given_fields(options, assets)
    if assets and options.peek("drift_model") != "historical":
        check_drifts("drift" in given, "hedge_drift" in given)
    return given


def _from_files(options: Options, traded: bool) -> MarketSource:
    settings = estimation(options, traded) | options.pick("spot")
    histories = read_histories(options, hedged=traded, missing="--hedge is missing: give it or --no-hedge")
    note_futures(settings, "figure")
    calibration = lp.calibrate(histories.asset, histories.hedges or None, **settings)
    given = _overrides(options, len(calibration.hedges))
    date = options.get("valuation_date", histories.latest(settings.get("end"))[0])
    if curve := calibration._curve and calibration._curve.on(np.datetime64(date, "D")):
        given["forward_slope"] = curve.slope(settings.get("rate", 0.0))
        if reason := curve.why_too_old:
            if "held" in options:
                raise ValueError(f"{reason}, so there is no trade to give: add the later prices, or leave out --held")
            warn(f"{reason}. So the value knows no curve, and the hedge no lots: add the later prices", DataWarning)
            curve = None
    market = calibration.market.replace(**given)
    return MarketSource(market, list(calibration.hedges), date, histories, calibration, given, curve=curve)


def _from_peers(options: Options, traded: bool) -> MarketSource:
    """Peers tell how much a company moves, and with what; not its drift, nor its gap to an index."""
    options.exclude("peers", "asset", "drift_model", "basis")
    settings = estimation(options, traded) | {"spot": options.need("spot", "peers do not tell the company's own price")}
    histories = read_peers(options, hedged=traded)
    peers = {}
    for each in histories.assets:
        with blaming(f"--peers: {each.name}"):
            peers[each.name] = lp.calibrate(each.prices, histories.hedges or None, **settings)
    with blaming("--peers"):
        market = median_market([peer.market for peer in peers.values()])
    last = max(peer.as_of for peer in peers.values()).date()
    if old := [name for name, peer in peers.items() if last - peer.as_of.date() > _STALE]:
        note(f"the prices of {', '.join(old)} end before those of the other peers, which run to {last}")
    given, date = _overrides(options, len(histories.hedges)), options.get("valuation_date", last)
    return MarketSource(market.replace(**given), list(histories.hedges), date, histories, None, given, peers)


def read_market(options: Options, base: Market | None = None) -> MarketSource:
    """``base`` is the situation's, if there is one."""
    options.exclude("situation", "asset", "peers")
    traded = "no_hedge" not in options or any(name in options for name in _TRADED_FLAGS)
    if "peers" in options:
        source = _from_peers(options, traded)
    elif "asset" in options:
        source = _from_files(options, traded)
    else:
        if "hedge" in options:
            options.insist("asset", why="--hedge needs the asset's prices beside it, or --peers")
        source = _from_flags(options, base, traded)
    if forwards := read_forwards(options, source.valuation_date, source.market):
        source = replace(source, market=source.market.with_forwards(*forwards), forwards=forwards)
    if source.histories and "vol" not in source.overrides:
        _note_variance_counted_twice(source.market)
    has_view = base or "drift" in options or options.peek("drift_model") == "historical"
    if not traded and has_view and source.market.drift > source.market.rate:
        note_drift_as_it_is()
    return source
