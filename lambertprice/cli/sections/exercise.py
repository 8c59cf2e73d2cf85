"""Grants: what they cost their issuer, and when their holder exercises."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

import lambertprice as lp
from lambertprice._base.warnings import LambertPriceWarning
from lambertprice._valuing.dealers import issuers_figures
from lambertprice._valuing.holdings import ToExercise, to_exercise_next, to_exercise_now
from lambertprice.cli.formats import MISSING, Amounts, figure, money, percent
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.notes import held_back
from lambertprice.cli.output.answer import Block, Table
from lambertprice.cli.output.holdings import options_words
from lambertprice.cli.output.price import amounts_table
from lambertprice.cli.output.reports.parts import add_blocks, chart
from lambertprice.cli.output.reports.words import amounts, time_words, unit_price
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

if TYPE_CHECKING:
    from lambertprice._html.page import Page
    from lambertprice.exercising import Exercise

KEYS = ("exercise",)
_ONE_GRANTS = ("share_that_vests", "black_scholes_at_expected_life", "black_scholes_at_maturity")
_MOST_BLOCKS, _BOUNDARY_ROWS = 6, 11


def read(options: Options, position: GivenPosition) -> Maker | None:
    if not position.claim._events.exercisable:
        return None
    multiple, workers = options.get("exercise_multiple"), options.get("workers", 1)
    return lambda priced: _section(priced, multiple, workers) if _has_best_exercise(priced) else Section({})


def _has_best_exercise(priced: Priced) -> bool:
    """It has none where the loss has no bound, which a bid by mean-variance does not show."""
    if priced.method == "exact" or priced.position.contract.grant:
        return not priced.is_unbounded
    with held_back(LambertPriceWarning):
        return bool(lp.price(*priced.position.arguments) != -math.inf)


def _section(priced: Priced, multiple: float | None, workers: int) -> Section:
    position, spot = priced.position, float(priced.position.market.spot)
    exercise = lp.exercise(*position.arguments, multiple=multiple, workers=workers)
    figures = {name: getattr(exercise, name) for name in ("issuer_cost", "expected_life", "times", "boundary")}
    figures |= {"multiple": multiple, "now": None, "next": None} | dict.fromkeys(_ONE_GRANTS)
    if position.contract.grant:
        figures |= issuers_figures(position.claim, position.market, exercise.expected_life, position.carry)
    sentences = [_cost_words(priced, figures)] if position.contract.grant or multiple else []
    if multiple is None:
        now, following = (
            to_exercise_now(position.claim, spot, exercise),
            to_exercise_next(position.claim, spot, exercise),
        )
        figures |= {"now": [each._asdict() for each in now], "next": following and following._asdict()}
        sentences.append(_advice(priced, now, following))
    boundary = _boundary(position, exercise)

    def add_to(page: Page) -> None:
        from lambertprice import plot
        from lambertprice.cli.output.charts import years_as_dates

        add_blocks(page, _costs(priced, figures, amounts))
        if not isinstance(boundary, str):
            with chart(
                page, "The price at which this holder exercises, by grant and block in the order of vesting."
            ) as ax:
                plot.exercise_boundary(exercise, ax=ax)
                ax.set(xlabel="Years from the valuation date", ylabel="Price at which to exercise")
                years_as_dates(ax, position.source.valuation_date)
        add_blocks(page, [boundary])

    return Section(
        {"exercise": figures},
        [*_costs(priced, figures), boundary],
        brief=[] if position.contract.is_holding else [*_costs(priced, figures, amounts), boundary],
        sentence=" ".join(sentences),
        heading="The holder's value and the issuer's cost" if position.contract.grant else "When to exercise",
        page=add_to,
        highlights=[("Cost to the issuer", priced.amount(figures["issuer_cost"]))] * bool(position.contract.grant),
    )


def _cost_words(priced: Priced, figures: dict[str, Any]) -> str:
    cost, at_life = priced.amount(figures["issuer_cost"]), figures["black_scholes_at_expected_life"]
    words = f"It costs the issuer {cost}"
    if multiple := figures["multiple"]:
        words = f"Exercised at {multiple:g} times their strike, the options cost the issuer {cost}"
    if at_life is not None:
        life = figures["expected_life"]
        words += f", and Black-Scholes at the expected life of {life:.1f} years gives {priced.amount(at_life)}"
    return words + "."


def _advice(priced: Priced, now: list[ToExercise], following: ToExercise | None) -> str:
    position, today = priced.position, f"Exercise {options_words(now)} today"
    if following is None:
        held = sum(grant.option._quantity for grant in position.claim._events.exercisable)
        is_all = math.isclose(sum(each.quantity for each in now), held)
        return today + ("." if is_all else f"; {'the rest' if now else 'the options'} are best held until they expire.")
    side = "above" if position.claim._events.exercisable[following.grant].option._rises else "below"
    when = time_words(following.years, position.source.valuation_date, bool(position.contract.dates[-1].date))
    since = f", {'from ' * when[0].isdigit()}{when}" if following.years else ""
    return (
        f"{today}; next come {options_words([following])}, at a price of {unit_price(following.spot)} or {side}{since}."
    )


def _costs(priced: Priced, figures: dict[str, Any], form: Amounts = money) -> list[Block]:
    how = f"exercise at {figures['multiple']:g} times the strike" if figures["multiple"] else "this holder's exercise"
    words = f"The expected life is {figures['expected_life']:.2f} years."
    if not priced.position.contract.grant:
        return [f"Under {how}, the options cost the issuer {priced.amount(figures['issuer_cost'])}. {words}"]
    lines = [
        ("Value to the holder", priced.bid),
        (f"Cost to the issuer, of {how}", figures["issuer_cost"]),
        ("Black-Scholes at the expected life", figures["black_scholes_at_expected_life"]),
        ("Black-Scholes at the maturity", figures["black_scholes_at_maturity"]),
    ]
    if figures["share_that_vests"] < 1:
        words += (
            f" That is for the {percent(figures['share_that_vests'])} of the options that are expected to vest. "
            "Only Black-Scholes at the maturity assumes that none is forfeited."
        )
    return [amounts_table("Early exercise", priced, lines, form), words]


def _boundary(position: GivenPosition, exercise: Exercise) -> Block:
    """A few dates of the first and the last blocks."""
    spots = np.reshape(exercise.boundary, (-1, len(exercise.times)))
    if not (np.isfinite(spots) & (spots > 0))[:, :-1].any():
        return "This holder never exercises early, but on leaving."
    dates = np.unique(abs(exercise.times - np.linspace(0, exercise.times[-1], _BOUNDARY_ROWS)[:, None]).argmin(axis=1))
    blocks = np.unique(np.linspace(0, len(spots) - 1, _MOST_BLOCKS).round().astype(int))
    written = money(position.market.spot, digits=4)
    is_dated = bool(position.contract.dates[-1].date)

    def when(years: float) -> str:
        """All in one unit."""
        if position.source.valuation_date or not years:
            return time_words(years, position.source.valuation_date, is_dated)
        count, unit = (years, "year") if exercise.times[-1] >= 1 else (365 * years, "day")
        return f"in {count:.3g} {unit}" + "s" * (f"{count:.3g}" != "1")

    rows = [
        [when(float(exercise.times[at])), *(written(x) if 0 < x < math.inf else MISSING for x in spots[blocks, at])]
        for at in dates
    ]
    grants = position.claim._events.exercisable
    side = "above" if grants[0].option._rises else "below"
    names = [f"block {block + 1}" for block in blocks] if len(spots) > 1 else ["spot"]
    if len(grants) > 1:
        strikes = (grants[exercise.grant[block]].option._strike for block in blocks)
        names = [f"{name}, strike {figure(strike, 4)}" for name, strike in zip(names, strikes, strict=True)]
    return Table([f"Exercise at or {side}", *names], rows)
