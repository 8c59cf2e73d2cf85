"""The Monte Carlo estimates of the bid. They are made before it, since one of them may have to stand for it."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import lambertprice as lp
from lambertprice._base.warnings import UnboundedLossWarning
from lambertprice.cli.formats import Amounts, figure, money
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.notes import held_back
from lambertprice.cli.output.answer import Table
from lambertprice.cli.output.reports.parts import add_blocks
from lambertprice.cli.output.reports.words import amounts
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Section

KEYS = ("lmc", "dmc")


def read_sampler(options: Options, position: GivenPosition) -> Callable[[], dict[str, lp.Estimate]]:
    """What makes the estimates that were asked for."""
    names, settings = list(options.pick(*KEYS)), {"rng": options.get("rng", 0), "workers": options.get("workers", 1)}
    if names:
        settings |= options.pick("samples", "tolerance", "confidence")
        settings["progress"] = options.progress("tolerance" in settings or settings.get("samples", 0) >= 1e8)

    def sample() -> dict[str, lp.Estimate]:
        with held_back(UnboundedLossWarning):
            return {name: getattr(lp, name)(*position.arguments, **settings) for name in names}

    return sample


def read(options: Options, position: GivenPosition) -> Maker | None:
    if not options.pick(*KEYS):
        return None
    confidence = options.get("confidence", 0.99)
    return lambda priced: Section(
        priced.estimates,
        [_table(priced.estimates, confidence)],
        page=lambda page: add_blocks(page, [_table(priced.estimates, confidence, amounts)]),
        topics=["sampling"],
        is_check=True,
    )


def _table(estimates: Mapping[str, lp.Estimate], confidence: float, form: Amounts = money) -> Table:
    written = form(*(each.value for each in estimates.values()))
    rows = [
        [
            name,
            written(each.value),
            figure(each.standard_error, 2),
            " to ".join(map(written, each.confidence_interval)),
            figure(each.samples, 15),
        ]
        for name, each in estimates.items()
    ]
    return Table(["Monte Carlo", "bid", "standard error", f"{100 * confidence:.10g}% interval", "samples"], rows)
