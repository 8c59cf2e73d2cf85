"""The range that the errors of a calibration give the bid."""

from __future__ import annotations

from typing import Any

from lambertprice._base.warnings import LambertPriceWarning
from lambertprice._valuing.ranges import bid_range
from lambertprice.cli.formats import money
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.notes import described, held_back, note
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

KEYS = ("bid_range",)
_CONFIDENCE = 0.9
_DRAWS, _FEW_DRAWS, _FEWEST_DRAWS = 2000, 200, 40


def read(options: Options, position: GivenPosition) -> Maker | None:
    source, contract = position.source, position.contract
    if not source.calibration or source.calibration.standard_errors.keys() <= source.overrides.keys():
        return None
    is_quick = (
        len(position.claim.legs) <= 12
        and position.market._lognormal
        and not (contract.periods or position.claim._events.contingent)
    )
    draws = options.get("draws", _DRAWS if is_quick else _FEW_DRAWS)
    if not draws:
        return None
    if draws < _FEWEST_DRAWS:
        raise ValueError(f"--draws must be at least {_FEWEST_DRAWS}, or 0 for no range, got {draws}")
    running = {"workers": options.get("workers", 1), "progress": options.progress(long=False)}
    running["is_slow"] = not is_quick
    return lambda priced: _section(priced, draws, options.get("rng", 0), running)


def _section(priced: Priced, draws: int, rng: int, running: dict[str, Any]) -> Section:
    """The bid in markets that are drawn from the calibration's errors. What a flag gives is taken as known."""
    position, source = priced.position, priced.position.source
    assert source.calibration
    if not priced.is_optimal:
        return Section({})
    markets = source.calibration.sample(draws, rng=rng)
    try:
        markets = source.overridden(markets)
    except ValueError as error:  # Given correlations may not fit some of the drawn ones.
        note("the bid has no range, since in a drawn market " + described(error))
        return Section({})
    with held_back(LambertPriceWarning):
        markets = markets if position.may_hedge else markets.unhedged()
        low, high = bid_range(position.claim, markets, position.risk_aversion, priced.method, _CONFIDENCE, **running)
    data = {"bid_range": {"low": low, "high": high, "confidence": _CONFIDENCE, "draws": draws}}
    if not low < high:
        return Section(data)
    noun, ends = ("cost", (-high, -low)) if high < 0 else ("value", (low, high))
    written = money(*ends, digits=4, cents=False)
    short = f"The estimates' own errors put the {noun} between {written(ends[0])} and {written(ends[1])}"
    units = sorted(map(priced.per_unit, (low, high)))
    each = money(*units, digits=4)
    by_unit = "" if position.contract.counts_by_term else f" ({each(units[0])} to {each(units[1])} a unit)"
    words = (
        f"{short}{by_unit} in {_CONFIDENCE:.0%} of {draws:,} draws. That allows "
        "for a short history, and not for a wrong model or a market that changes."
    )
    return Section(data, [words], brief=[f"{short}, in {_CONFIDENCE:.0%} of draws."])
