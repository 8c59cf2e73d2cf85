"""What went into a run, as tables."""

from __future__ import annotations

import datetime

import numpy as np

from lambertprice._terms.contract import Contract, Tranche
from lambertprice._terms.daycount import DAY_COUNT
from lambertprice._valuing.quotes import median_market
from lambertprice.cli.formats import counted, figure, percent
from lambertprice.cli.inputs.histories import Histories
from lambertprice.cli.inputs.market import HEDGE_FIELDS, MarketSource
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.output.answer import Block, Table
from lambertprice.cli.output.holdings import event_words, holding_table
from lambertprice.market import AnyMarket

_MOST_DATES, _MOST_FILES = 12, 3
_CALENDAR_SLACK = 4 / 365  # by which months and years differ in length


def files_table(histories: Histories) -> Table:
    rows = [
        [x["name"], x["source"], x["field"], f"{x['prices']:,}", f"{x['start']:%Y-%m-%d}", f"{x['end']:%Y-%m-%d}"]
        for x in histories.data()
    ]
    return Table(["Prices", "file", "column", "count", "from", "to"], rows, "lllrll")


def _cell(source: MarketSource, name: str, at: int = 0) -> str:
    """A field of the market, with its standard error if it was estimated."""
    value = float(np.ravel(getattr(source.market, name))[at])
    is_plain = name in ("corr", "reversion")
    text, calibration = figure(value, 4) if is_plain else percent(value), source.calibration
    if calibration and name in calibration.standard_errors and name not in source.overrides:
        error = float(np.ravel(calibration.standard_errors[name])[at])
        text += f" ({error:.3f})" if is_plain else f" ({percent(error)})"
    return text


def _market_table(source: MarketSource) -> Table:
    asset = source.histories.name if source.histories and not source.peers else "asset"
    rows = [[asset, figure(source.market.spot, 8), _cell(source, "drift"), _cell(source, "vol"), ""]]
    rows += [[name, "", *(_cell(source, field, at) for field in HEDGE_FIELDS)] for at, name in enumerate(source.traded)]
    columns = 5 if source.traded else 4
    return Table(["Market", "spot", "drift", "vol", "corr"][:columns], [row[:columns] for row in rows])


def _peers_table(source: MarketSource) -> Table:
    def figures(market: AnyMarket) -> list[str]:
        return [percent(market.vol), *(figure(corr, 4) for corr in np.ravel(market.corr)[: len(source.traded)])]

    rows = [
        [name, *figures(x.market), f"{x.observations:,}", f"{x.start:%Y-%m-%d}", f"{x.as_of:%Y-%m-%d}"]
        for name, x in source.peers.items()
    ]
    rows.append(["Median", *figures(median_market([x.market for x in source.peers.values()])), "", "", ""])
    return Table(["Peers", "vol", *(f"corr with {name}" for name in source.traded), "returns", "from", "to"], rows)


def schedule_table(title: str, schedule: list[Tranche], quantity: float) -> Table:
    """A long one shows its two ends."""
    rows = [[str(x) if x.years or x.date else "now", figure(x.share * quantity, 9), percent(x.share)] for x in schedule]
    if len(rows) > _MOST_DATES:
        rows[4:-2] = [[f"... {len(rows) - 6:,} more", "", ""]]
    return Table([title, "quantity", "share"], rows)


def _is_a_run(schedule: list[Tranche]) -> bool:
    """Whether equal shares fall due at even steps, so that the first and the last date tell it all."""
    steps = np.diff([each.years for each in schedule])
    is_even = len(steps) == 0 or (steps.min() > 0 and np.ptp(steps) < _CALENDAR_SLACK)
    return bool(is_even and np.allclose([each.share for each in schedule], schedule[0].share, rtol=1e-9, atol=0))


def contract_blocks(contract: Contract, valuation_date: datetime.date | None, details: bool = True) -> list[Block]:
    blocks: list[Block] = []
    if contract.is_holding:
        blocks.append(holding_table(contract))
    elif len(contract.tranches) > 1 and (details or not _is_a_run(contract.tranches)):
        blocks.append(schedule_table("Schedule", contract.tranches, contract.quantity))
    words = [f"Valued on {valuation_date}; dates count {DAY_COUNT}."] if valuation_date else []
    if contract.periods:
        days = sorted({len(period.fixings) + len(period.fixed) for period in contract.periods.values()})
        span = f"{days[0]} to {days[-1]}" if len(days) > 1 else days[0]
        words.append(f"Each date pays on the mean of {span} daily prices.")
        words += [
            f"{len(x.fixed)} are fixed, at a mean of {figure(x.fixed[0])}."
            for x in contract.periods.values()
            if x.fixed
        ]
    if grant := contract.grant:
        if grant.vesting and (details or not _is_a_run(grant.vesting)):
            blocks.append(schedule_table("Vesting", grant.vesting, contract.quantity))
        elif len(grant.vesting) > 1:
            words.append(f"{len(grant.vesting)} equal blocks vest from {grant.vesting[0]} to {grant.vesting[-1]}.")
        elif grant.vesting and (block := grant.vesting[0]).years:
            words.append(f"They vest {'on' if block.date else 'in'} {block}.")
        when = f"on {counted(len(grant.exercise_dates), 'date')}" if grant.exercise_dates else "at any time"
        words.append(f"{'Vested options' if grant.vesting else 'The options'} may be exercised {when}.")
    words += event_words(contract)
    if not contract.dividends:
        words.append("The holder forgoes the dividends.")
    return [*blocks, " ".join(words)]


def _market_words(position: GivenPosition, details: bool = True) -> str:
    source, market = position.source, position.source.market
    figures = [f"Rate {percent(market.rate)}"]
    names = {
        "dividend_yield": "dividend yield",
        "drift_sd": "deviation of the drift",
        "reversion": "reversion",
        "gap": "gap",
        "level_vol": "vol of its usual level",
        "default_rate": "rate of default",
        "jump_rate": "rate of jumps",
        "jump_mean": "their mean",
        "jump_sd": "their deviation",
    }
    figures += [f"{words} {_cell(source, name)}" for name, words in names.items() if getattr(market, name, 0)]
    words = [", ".join([*figures, position.holder.words(position.risk_aversion)]) + "."]
    if not position.may_hedge:
        words.append("Hedging is forbidden.")
        if position.market.drift != market.drift:
            words.append(
                f"Less the traded asset's premium for the same risk, the drift is {percent(position.market.drift)}."
            )
    if position.costless_strike:
        words.append(
            f"The collar is costless at a strike of {figure(position.costless_strike)}, "
            f"{percent(position.costless_strike / market.spot)} of the spot: at Black-Scholes prices with one vol, "
            "the calls then pay for the puts. A dealer's strike will be lower."
        )
    if (calibration := source.calibration) and source.histories and not details:
        read = " and ".join(f"{x['source']} ({x['field']})" for x in source.histories.data()[:_MOST_FILES])
        more = len(source.histories.series) - _MOST_FILES
        words.append(
            f"Estimated from {calibration.observations:,} returns of {read}{f' and {more:,} more' * (more > 0)}, "
            f"{calibration.start:%Y-%m-%d} to {calibration.as_of:%Y-%m-%d}. Standard errors are in brackets."
        )
    elif calibration:
        words.append(
            f"Estimated from {calibration.observations:,} returns, {calibration.periods_per_year:g} a year, between "
            f"{calibration.start:%Y-%m-%d} and {calibration.as_of:%Y-%m-%d}; "
            f"{counted(calibration.dropped, 'unshared date')} dropped. Standard errors are in brackets."
        )
    return " ".join(words)


def position_blocks(position: GivenPosition) -> list[Block]:
    source = position.source
    blocks = contract_blocks(position.contract, source.valuation_date)
    if source.histories:
        blocks.append(files_table(source.histories))
    if source.peers:
        blocks.append(_peers_table(source))
    return [*blocks, _market_table(source), _market_words(position)]


def brief_inputs(position: GivenPosition) -> list[Block]:
    """What the short answer shows of them: the market, and one paragraph."""
    source = position.source
    *schedules, words = contract_blocks(position.contract, source.valuation_date, details=False)
    peers = [_peers_table(source)] if source.peers else []
    return [*schedules, *peers, _market_table(source), f"{words} {_market_words(position, details=False)}".strip()]
