"""One position: its claim, its market and its holder."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from lambertprice._engines import Job, supports
from lambertprice._model.position import position
from lambertprice._terms.contract import Contract
from lambertprice.claims import Claim
from lambertprice.cli.inputs.contract import read_contract, solved
from lambertprice.cli.inputs.holder import Holder, note_percentages, note_scale, read_holder
from lambertprice.cli.inputs.market import MarketSource, read_market
from lambertprice.cli.parsing.options import Options
from lambertprice.market import AnyMarket
from lambertprice.situations import situation


@dataclass(frozen=True)
class GivenPosition:
    contract: Contract
    claim: Claim
    market: AnyMarket
    """As the holder may trade in it."""
    holder: Holder
    source: MarketSource
    may_hedge: bool
    carry: float = 0.0
    costless_strike: float | None = None

    @property
    def risk_aversion(self) -> float:
        return self.holder.risk_aversions[0]

    @property
    def wealth(self) -> float | None:
        return self.holder.wealth

    @property
    def relative_risk_aversion(self) -> float | None:
        return self.holder.typed[0] if self.wealth else None

    @property
    def hedges(self) -> list[str]:
        """Their names; none if hedging is forbidden."""
        return self.source.traded if self.may_hedge else []

    @property
    def market_reverts(self) -> bool:
        return bool(getattr(self.market, "reversion", 0))

    @property
    def arguments(self) -> tuple[Claim, AnyMarket, float]:
        return self.claim, self.market, self.risk_aversion

    @property
    def asset_name(self) -> str | None:
        """None if no file has the asset's own prices."""
        return self.source.histories.name if self.source.histories and not self.source.peers else None

    @property
    def title(self) -> str:
        return f"{self.source.histories.name}: {self.contract}" if self.source.histories else str(self.contract)

    def supports(self, job: Job) -> bool:
        """Whether the library has built this job for such a claim in such a market."""
        return supports(position(*self.arguments), job)

    def data(self) -> dict[str, Any]:
        source = self.source
        peers = [
            {"name": name, "vol": x.market.vol, "corr": x.market.corr if source.traded else None}
            | {"observations": x.observations, "start": x.start, "as_of": x.as_of}
            for name, x in source.peers.items()
        ]
        return self.contract.data() | {
            "legs": self.contract.legs(self.market.spot),
            "costless_strike": self.costless_strike,
            "market": self.market._arguments() | ({} if source.traded else {"hedge_vol": None}),
            "risk_aversion": self.risk_aversion,
            "files": source.histories and source.histories.data(),
            "calibration": source.calibration
            and {k: x for k, x in vars(source.calibration).items() if k not in ("market", "_curve")},
            "peers": peers or None,
        }


def read_position(options: Options, source: MarketSource | None = None) -> GivenPosition:
    """A ``source`` stands in for the market of the flags."""
    stock, base = situation(options.get("situation"), 0.0) if "situation" in options else (None, None)
    source, may_hedge = source or read_market(options, base), not options.get("no_hedge", False)
    contract = read_contract(options, source.valuation_date, source.histories, stock)
    holder = read_holder(options, source.market.rate, contract.maturity)
    carry, strike = options.peek("carry", 0.0), None
    if contract.is_costless:
        contract, strike = solved(contract, source.market, carry)
    note_percentages(options)
    note_scale(options, contract, source.market.spot, *holder.risk_aversions)
    return GivenPosition(
        contract,
        contract.at(source.market.spot),
        source.market if may_hedge else source.market.unhedged(),
        holder,
        source,
        may_hedge,
        carry,
        strike,
    )
