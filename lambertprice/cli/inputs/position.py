"""One position, from flags, a situation or price files: its claim, its market and its risk aversion."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Values
from lambertprice.claims import Claim
from lambertprice.cli.formats import counted, figure
from lambertprice.cli.notes import blaming, note
from lambertprice.cli.parsing.claims import STRIKES, Term, claim_of, name_of, spelled
from lambertprice.cli.parsing.flags import dashed
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.parsing.values import number
from lambertprice.market import AnyMarket, BasketMarket, Market
from lambertprice.quotes import size_of
from lambertprice.situations import situation

if TYPE_CHECKING:
    from lambertprice.cli.inputs.histories import Histories
    from lambertprice.history.calibration import Calibration

OWN_FIELDS, HEDGE_FIELDS = ("spot", "drift", "vol", "rate"), ("hedge_drift", "hedge_vol", "corr")
CAP_IT = "Cap the loss with a distant option, as in --claim 'stock - call:200%' with a negative --quantity"

# Risk aversion times size is the relative risk aversion of one who owns nothing else, so this is far beyond anyone's.
_SUSPECT_AVERSION = 1e3
_LEAST_RELATIVE = 1e-3
_LONGEST_USUAL = 10  # years
_LARGEST_USUAL = {"vol": 5, "hedge_vol": 5, "drift": 1, "hedge_drift": 1, "rate": 1, "carry": 1, "cost": 0.05}


class Contract(NamedTuple):
    """A claim as it was typed. Its strikes may wait for a spot."""

    parts: list[Term]
    quantity: float
    maturity: float

    def at(self, spot: Values) -> Claim:
        claims = [
            claim_of(
                kind, [k.value * spot if k.relative else k.value for k in strikes], w * self.quantity, self.maturity
            )
            for w, kind, strikes in self.parts
        ]
        return sum(claims[1:], claims[0])

    @property
    def is_long_stock(self) -> bool:
        return (
            all(part.kind == "stock" for part in self.parts) and self.quantity * sum(p.weight for p in self.parts) > 0
        )

    def data(self) -> dict[str, Any]:
        return {"claim": spelled(self.parts), "quantity": self.quantity, "maturity": self.maturity}

    def __str__(self) -> str:
        claim = spelled(self.parts) if len(self.parts) == 1 else f"({spelled(self.parts)})"
        return f"{figure(self.quantity, 12)} x {claim}, due in {figure(self.maturity)} year{'s' * (self.maturity != 1)}"


def read_contract(options: Options, quantity: float = 1.0, maturity: float | None = None) -> Contract:
    parts = []
    for weight, kind, strikes in options.get("claim", [Term(1.0, "stock", ())]):
        strikes = strikes or tuple(options.need(name, f"a {kind} needs it") for name in STRIKES[kind])
        if len(strikes) == 2 and strikes[0].relative == strikes[1].relative and strikes[0] > strikes[1]:
            note(f"a {kind} usually has its lower strike first, but has {strikes[0]} and then {strikes[1]}")
        parts.append(Term(weight, kind, strikes))
    maturity = options.need("maturity") if maturity is None else options.get("maturity", maturity)
    return Contract(parts, options.get("quantity", quantity), maturity)


def read_risk_aversion(options: Options) -> float:
    options.exclude("risk_aversion", "relative_risk_aversion")
    if "relative_risk_aversion" not in options:
        return float(options.need("risk_aversion", "give it, or --relative-risk-aversion with --wealth"))
    from lambertprice.implied import risk_aversion_from_relative

    relative, wealth = options.get("relative_risk_aversion"), options.need("wealth")
    if 0 < relative < _LEAST_RELATIVE:
        note(
            f"--relative-risk-aversion {relative:g} is far below the usual 1 to 10: an absolute one is --risk-aversion"
        )
    with blaming("--relative-risk-aversion"):
        return float(risk_aversion_from_relative(relative, wealth))


def looks_relative(risk_aversion: Values, claim: Claim, spot: Values) -> Any:
    return risk_aversion * size_of(claim, spot) > _SUSPECT_AVERSION


def note_scale(options: Options, contract: Contract, spot: float, risk_aversion: float) -> None:
    """Point out a risk aversion or a wealth that is out of scale with the position."""
    claim = contract.at(spot)
    size = float(size_of(claim, spot))
    if contract.is_long_stock and options.peek("wealth", size) < size:
        note(f"--wealth should include the position, but is less than its {figure(size)} at the spot")
    papers_own = "situation" in options and "quantity" not in options and "spot" not in options
    if "risk_aversion" in options and not papers_own and looks_relative(risk_aversion, claim, spot):
        note(
            f"--risk-aversion {risk_aversion:g} looks like a relative one, but is taken as absolute, per unit of "
            f"money. If the position's {figure(size)} were all one had, that would be a relative risk aversion of "
            f"{figure(risk_aversion * size, 3)}, where 1 to 10 is usual. Use --relative-risk-aversion with --wealth"
        )


def note_percentages(options: Options) -> None:
    """Point out a rate of 30 where 30% may be meant, and a maturity of 180 where days may be."""
    for name, texts in options.typed.items():
        limit = _LARGEST_USUAL.get(name.removeprefix("world_"), np.inf)
        for text in texts if limit < np.inf else ():
            if text.rstrip()[-1] in "0123456789." and abs(value := number()(text)) > limit:
                note(f"{dashed(name)} {text} is taken as {figure(100 * value)}%. If you mean {text}%, add the sign")
    for text in options.typed.get("maturity", ()):
        if text.isdigit() and int(text) > _LONGEST_USUAL:
            note(f"--maturity {text} is taken as years. For months write {text}m, and for days {text}d")


def _hedge_corr(options: Options, assets: int) -> Any:
    pairs = np.triu_indices(assets, 1)
    values = options.need("hedge_corr")
    if len(values) != len(pairs[0]):
        raise ValueError(f"--hedge-corr needs {counted(len(pairs[0]), 'value')} for {assets} hedges, got {len(values)}")
    matrix = np.eye(assets)
    matrix[pairs] = matrix.T[pairs] = values
    return matrix


def given_fields(options: Options, assets: int, prefix: str = "") -> dict[str, Any]:
    """The market's fields that flags give. One value serves all the hedges."""
    fields = {name: options.get(prefix + name) for name in OWN_FIELDS if prefix + name in options}
    for name in HEDGE_FIELDS if assets else ():
        if values := options.get(prefix + name):
            if len(values) not in (1, assets):
                raise ValueError(f"{dashed(prefix + name)} has {len(values)} values for {counted(assets, 'hedge')}")
            fields[name] = values[0] if assets == 1 else np.array(values) * np.ones(assets)
    if assets > 1 and prefix + "hedge_corr" in options:
        fields["hedge_corr"] = _hedge_corr(options, assets)
    return fields


def check_drifts(has_drift: bool, has_hedge_drift: bool) -> None:
    """A view on one asset beside none on the other is seldom meant, and can put the bid above the spot."""
    if has_drift != has_hedge_drift:
        missing, given = ("--hedge-drift", "drift") if has_drift else ("--drift", "hedge drift")
        raise ValueError(f"{missing} is missing: give it beside the {given}, or leave out both for neutral drifts")


def _market_from_flags(options: Options, base: Market | None, hedged: bool) -> AnyMarket:
    assets = max(len(options.get(name, [0])) for name in HEDGE_FIELDS) if hedged else 0
    given = given_fields(options, assets)
    if base is None:
        options.insist("spot", "vol", why="give it, or price files with --asset, or --situation")
        if hedged:
            options.insist("corr", "hedge_vol", why="give it, or --no-hedge")
            check_drifts("drift" in given, "hedge_drift" in given)
        rate = given.get("rate", 0.0)
        drift = given["drift"] if "drift" in given else rate - options.get("carry", 0.0)
        fields = {"drift": drift, "hedge_drift": rate, "hedge_vol": 1.0, "corr": 0.0} | given
    else:
        if hedged:
            options.insist("corr", why="a situation leaves it open. Give it, or --no-hedge")
        fields = base._arguments() | given
    if assets <= 1:
        return Market(**fields)
    options.insist("hedge_corr")
    with blaming("--hedge-corr"):
        return BasketMarket(**fields | {name: fields[name] * np.ones(assets) for name in HEDGE_FIELDS})


@dataclass(frozen=True)
class Position:
    contract: Contract
    claim: Claim
    market: AnyMarket
    risk_aversion: float
    hedges: list[str]
    """Their names; none if hedging is forbidden."""
    histories: Histories | None = None
    calibration: Calibration | None = None

    @property
    def arguments(self) -> tuple[Claim, AnyMarket, float]:
        return self.claim, self.market, self.risk_aversion

    @property
    def title(self) -> str:
        return f"{self.histories.name}: {self.contract}" if self.histories else str(self.contract)

    def data(self) -> dict[str, Any]:
        legs = [
            {"claim": name_of(leg), "strike": vars(leg).get("strike"), "quantity": vars(leg)["quantity"]}
            for leg in self.claim.legs
        ]
        market = self.market._arguments() | ({} if self.hedges else {"hedge_vol": None})
        found = self.calibration and {name: x for name, x in vars(self.calibration).items() if name != "market"}
        return self.contract.data() | {
            "legs": legs,
            "market": market,
            "risk_aversion": self.risk_aversion,
            "files": self.histories and self.histories.data(),
            "calibration": found,
        }


def read_position(options: Options) -> Position:
    options.exclude("situation", "asset")
    options.exclude("no_hedge", "hedge", "hedge_column", *HEDGE_FIELDS, "futures")
    hedged = not options.get("no_hedge", False)
    histories = calibration = None
    if "asset" in options:
        from lambertprice.cli.inputs.histories import calibrated

        contract, risk_aversion = read_contract(options), read_risk_aversion(options)
        histories, calibration = calibrated(options, hedged)
        hedges = list(calibration.hedges)
        given = given_fields(options, len(hedges))
        if hedged and options.get("drift_model") != "historical":
            check_drifts("drift" in given, "hedge_drift" in given)
        market = calibration.market.replace(**given)
    else:
        if "hedge" in options:
            options.insist("asset", why="--hedge needs the asset's prices beside it")
        stock, base = situation(options.get("situation"), 0.0) if "situation" in options else (None, None)
        market = _market_from_flags(options, base, hedged)
        contract = read_contract(options, stock.quantity, stock.maturity) if stock else read_contract(options)
        risk_aversion = read_risk_aversion(options)
        count = np.size(market.corr) if hedged else 0
        hedges = ["hedge"] if count == 1 else [f"hedge {number + 1}" for number in range(count)]
    note_percentages(options)
    note_scale(options, contract, market.spot, risk_aversion)
    market = market if hedged else market.unhedged()
    return Position(contract, contract.at(market.spot), market, risk_aversion, hedges, histories, calibration)
