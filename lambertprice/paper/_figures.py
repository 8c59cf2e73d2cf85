"""The paper's nine figures with the exact value drawn in, and one that sums up LMC against DMC."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import lambertprice as lp
from lambertprice._base.extras import require
from lambertprice._base.numbers import Array
from lambertprice.paper._formulas import call_thresholds
from lambertprice.paper._trials import Estimator, Runs, Trials, sold_put

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"exact": "#1c2430", "LMC": "#0072b2", "DMC": "#d55e00", "D": "#009e73", "G": "#a23b8c", "series": "#b8860b"}
_ESTIMATORS: dict[str, Estimator] = {"LMC": lp.lmc, "DMC": lp.dmc}
_POINTS = np.linspace(-0.98, 0.98, 50)
_LINE = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 301))
_CORRELATION = "correlation ρ"
_WIDTH, _ROW_HEIGHT, _DPI = 9.6, 3.7, 110


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes


def _canvas(columns: int = 2, rows: int = 1, **shared: Any) -> tuple[Figure, list[Any]]:
    figure = require("matplotlib.figure", "plot").Figure((_WIDTH, rows * _ROW_HEIGHT), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for axes in panels:
        axes.grid(color="#e6e9ee", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.locator_params(axis="x", nbins=6)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _label(axes: Any, title: str, x: str, y: str, **legend: Any) -> None:
    axes.set_title(title, fontsize=11)
    axes.set(xlabel=x, ylabel=y)
    axes.legend(**{"fontsize": 8.5, "framealpha": 0.85, "edgecolor": "none"} | legend)


def _picture(name: str, figure: Figure, caption: str) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, facecolor="white", metadata={"Software": None})
    return Picture(name, caption, buffer.getvalue())


def _exact(axes: Any, x: Any, y: Any) -> None:
    axes.plot(x, y, color=_COLOURS["exact"], linewidth=1.1, label="exact", zorder=3)


def _lower(axes: Any, x: Any, y: Any, label: str = "D") -> None:
    axes.plot(x, y, "--", color=_COLOURS["D"], linewidth=1.3, label=label, zorder=3.5)


def _dots(axes: Any, name: str, x: Any, runs: Runs, sign: int = 1) -> None:
    reach = (runs.high - runs.low) / 2
    axes.errorbar(
        x, sign * runs.value, reach, fmt="o", markersize=3.2, elinewidth=0.7, color=_COLOURS[name], label=name
    )


def _by_correlation(
    axes: Any, trials: Trials, names: Sequence[str], number: int, aversion: float, claim: lp.Claim | None = None
) -> None:
    """Estimates over the exact curve: of the situation's bid, or of the ask of a claim that is sold."""
    stock, market = lp.situation(number, _LINE)
    sign, held = (1, stock) if claim is None else (-1, claim)
    _exact(axes, _LINE, sign * lp.price(held, market, aversion))
    for name in names:
        runs = trials.run(_ESTIMATORS[name], [(held, market.replace(corr=corr), aversion) for corr in _POINTS])
        _dots(axes, name, _POINTS, runs, sign)


def monoyios(trials: Trials) -> Picture:
    figure, panels = _canvas()
    for axes, aversion in zip(panels, (0.001, 0.5), strict=True):
        _by_correlation(axes, trials, ["DMC"], 1, aversion)
        axes.set_ylim(axes.get_ylim())
        series = lp.series.monoyios(*lp.situation(1, _LINE), aversion)
        axes.plot(_LINE, series, "--", color=_COLOURS["series"], linewidth=2, label="Monoyios, order 4", zorder=4)
        _label(axes, f"γ = {aversion}", _CORRELATION, "bid", loc="upper center" if aversion == 0.5 else "upper right")
    return _picture(
        "figure_1",
        figure,
        "Figure 1. The cumulant expansion in situation 1. It lies on the exact bid at γ = 0.001. At γ = 0.5 it leaves "
        "the frame as soon as ρ is not close to ±1.",
    )


def taylor(trials: Trials) -> Picture:
    figure, (whole, near) = _canvas()
    _by_correlation(whole, trials, ["DMC"], 1, 0.5)
    close = np.linspace(0.8, 1, 201)
    _exact(near, close, lp.price(*lp.situation(1, close), 0.5))
    shades = require("matplotlib", "plot").colormaps["viridis"](np.linspace(0.15, 0.85, 5))
    for axes, corr, title, limits in (
        (whole, _LINE, "All correlations", (60, 260)),
        (near, close, "Near 1", (130, 210)),
    ):
        for order, shade in enumerate(shades):
            series = lp.series.taylor(*lp.situation(1, corr), 0.5, order=order)
            axes.plot(corr, series, "--", color=shade, linewidth=1.3, label=f"order {order}")
        axes.set_ylim(limits)
        _label(axes, title, _CORRELATION, "bid", loc="lower left" if axes is whole else "lower right", ncols=2)
    return _picture("figure_2", figure, "Figure 2. Taylor polynomials in 1 − ρ, in situation 1 with γ = 0.5.")


def _with_bounds(panels: Sequence[Any], trials: Trials, number: int, aversion: float) -> None:
    stock, market = lp.situation(number, _LINE)
    bounds, one = lp.bounds(stock, market, aversion), (stock, market.replace(corr=0.0), aversion)
    for axes, name in zip(panels, _ESTIMATORS, strict=True):
        _by_correlation(axes, trials, [name], number, aversion)
        _lower(axes, _LINE, bounds.lower)
        axes.plot(_LINE, bounds.upper, ":", color=_COLOURS["G"], linewidth=1.7, label="G", zorder=3.5)
        axes.axvline(lp.cheapest_correlation(*one, method="lambert"), color=_COLOURS["D"], linewidth=0.8, label="ρ*")
        cheapest = lp.cheapest_correlation(*one)
        lowest = lp.price(stock, market.replace(corr=cheapest), aversion)
        axes.plot(cheapest, lowest, "o", color=_COLOURS["exact"], fillstyle="none", ms=9, label="lowest bid", zorder=5)
        _label(axes, f"{name}, situation {number}, γ = {aversion}", _CORRELATION, "bid", ncols=2)


def stock(trials: Trials) -> Picture:
    figure, panels = _canvas(sharey=True)
    _with_bounds(panels, trials, 1, 0.5)
    return _picture("figure_3", figure, "Figure 3. The bid for the stock by each estimator, between D and G.")


def _slopes(trials: Trials, pairs: list[tuple[Any, ...]], steps: Any) -> Array:
    """LMC's central differences. The two sides of a pair are one broadcast, and so share their normals."""
    return np.asarray(np.diff(trials.run(lp.lmc, pairs).value)[:, 0] / steps)


def sensitivities(trials: Trials) -> Picture:
    figure, (left, right) = _canvas()
    block, market = lp.situation(1, 0.8)
    sides, sizes, marks = np.array([-5e-4, 5e-4]), np.geomspace(1e-6, 10, 400), np.linspace(0.1, 10, 34)
    by_corr = [lp.greeks(block, market.replace(corr=_LINE), 0.5, method=way).d_corr for way in ("exact", "lambert")]
    held = block.replace(quantity=sizes), market, 0.5
    by_size = [lp.greeks(*held, method=way).d_scale / sizes for way in ("exact", "lambert")]
    corr_pairs = [(block, market.replace(corr=corr + sides), 0.5) for corr in _POINTS]
    size_pairs = [(block.replace(quantity=size + sides), market, 0.5) for size in marks]
    for axes, line, (exact, lower), points, pairs, symbol, words in (
        (left, _LINE, by_corr, _POINTS, corr_pairs, "ρ", _CORRELATION),
        (right, sizes, by_size, marks, size_pairs, "λ", "quantity λ"),
    ):
        _exact(axes, line, exact)
        _lower(axes, line, lower, f"∂D/∂{symbol}")
        axes.plot(points, _slopes(trials, pairs, 1e-3), "o", markersize=3.2, color=_COLOURS["LMC"], label="LMC")
        _label(axes, f"By {symbol}", words, f"∂p/∂{symbol}")
    return _picture(
        "figure_4",
        figure,
        "Figure 4. Derivatives of the bid and of D in situation 1 with γ = 0.5: at λ = 2 on the left and at ρ = 0.8 on "
        "the right. The dots are differences of LMC on shared normals.",
    )


def other_situations(trials: Trials) -> Picture:
    figure, panels = _canvas(rows=2)
    panels[1].sharey(panels[0])
    _with_bounds(panels[:2], trials, 2, 0.1)
    _with_bounds(panels[2:], trials, 3, 15)
    panels[2].set_ylim(4, 9)
    panels[3].set(yscale="log", ylim=(3, 3e4))
    return _picture(
        "figure_5",
        figure,
        "Figure 5. G is the closer bound in situation 2, and D in situation 3. The paper has no last panel, because "
        "its DMC underflows there; ours sums in logarithms, so it is finite, far off, and warns.",
    )


def strategies(trials: Trials) -> Picture:
    figure, (left, right) = _canvas(sharey=True)
    block, market = lp.situation(2, 0.6)
    line, marks = np.linspace(0.05, 3, 120), np.linspace(0.15, 3, 20)
    curve, dates = (block, market.replace(spot=line), 0.1), (0, 0.15, 0.29)
    for date in dates:
        exact, lambert = (lp.hedge(*curve, time=date, method=method) for method in ("exact", "lambert"))
        rest = block.replace(maturity=block.maturity - date)
        pairs = [(rest, market.replace(spot=spot + np.array([-5e-4, 5e-4])), 0.1) for spot in marks]
        offset = -market.corr * market.vol / market.hedge_vol * marks * _slopes(trials, pairs, 1e-3)
        left.plot(marks, exact.speculation[0] + offset, "o", markersize=3.2, color=_COLOURS["LMC"], label="LMC")
        _lower(right, line, lambert.total, "from D")
        for axes in (left, right):
            _exact(axes, line, exact.total)
            axes.annotate(f"  t = {date}", (line[-1], exact.total[-1]), fontsize=8.5, va="center")
    for axes, title in ((left, "The optimal strategy, estimated"), (right, "The deterministic strategy")):
        axes.set_xlim(0, 3.6)
        _label(axes, title, "spot", "cash in the traded asset", handles=axes.lines[:2])
    return _picture(
        "figure_6", figure, "Figure 6. Cash to hold, by spot and by date t, in situation 2 with γ = 0.1 and ρ = 0.6."
    )


def paths(trials: Trials) -> Picture:
    figure, panels = _canvas()
    brief, cheap = lp.situation(2, 0.0)
    brief = brief.replace(maturity=0.01)
    block, market = lp.situation(1, 0.0)
    limit = lp.paper.short_maturity_correlation(brief, cheap, 0.1, order=0)
    cheapest = lp.cheapest_correlation(block, market, 0.5, method="lambert")
    for axes, held, title in (
        (panels[0], (brief, cheap.replace(corr=limit), 0.1), f"Situation 2, γ = 0.1, T = 0.01, ρ = {limit:.5f}"),
        (panels[1], (block, market.replace(corr=cheapest), 0.5), f"Situation 1, γ = 0.5, ρ = ρ* = {cheapest:.4f}"),
    ):
        seed = trials.rng.integers(2**63)
        exact, lambert = (
            lp.simulate(*held, strategy=way, paths=5, keep_paths=5, rng=seed) for way in ("exact", "lambert")
        )
        dates = exact.times[:-1]
        wide = axes.plot(dates, np.transpose(np.asarray(lambert.holdings)), color=_COLOURS["D"], lw=1.8, label="from D")
        thin = axes.plot(
            dates, np.transpose(np.asarray(exact.holdings)), color=_COLOURS["exact"], lw=0.6, label="exact"
        )
        _label(axes, title, "time", "cash in the traded asset", handles=[wide[0], thin[0]])
    return _picture(
        "figure_7",
        figure,
        "Figure 7. Holdings along five paths, at the limit of ρ* for a short maturity and at ρ* itself. They start "
        "near zero and stay small beside positions worth 20 and 200.",
    )


def put(trials: Trials) -> Picture:
    figure, panels = _canvas(rows=2, sharey="row")
    for pair, number, aversion, strike in ((panels[:2], 1, 0.5, 110), (panels[2:], 2, 5, 1)):
        claim = sold_put(number, strike)
        for axes, name in zip(pair, _ESTIMATORS, strict=True):
            _by_correlation(axes, trials, [name], number, aversion, claim)
            _lower(axes, _LINE, -lp.price(claim, lp.situation(number, _LINE)[1], aversion, method="lambert"))
            _label(
                axes,
                f"{name}, situation {number}, γ = {aversion}, K = {strike}",
                _CORRELATION,
                "ask",
                loc="lower center",
            )
    return _picture(
        "figure_8",
        figure,
        "Figure 8. The ask for the put. The second row is a case that the paper mentions in its text.",
    )


def call(trials: Trials) -> Picture:
    figure, (left, right) = _canvas(sharey=True)
    block, market = lp.situation(1, 0.8)
    line, marks = np.linspace(1, 140, 280), np.linspace(2, 140, 47)
    calls = lp.Call(strike=line, quantity=block.quantity, maturity=block.maturity)
    for name in ("DMC", "LMC"):
        _dots(left, name, marks, trials.run(_ESTIMATORS[name], [(calls.replace(strike=k), market, 0.5) for k in marks]))
    _lower(right, line, lp.price(calls, market, 0.5, method="lambert"))
    thresholds = call_thresholds(calls.replace(strike=100), market, 0.5)
    for axes, title in ((left, "Both estimators"), (right, "The deterministic part")):
        _exact(axes, line, lp.price(calls, market, 0.5))
        for strike, name in ((thresholds.lower, " $K_*$"), (thresholds.upper, " $K^*$")):
            axes.axvline(strike, color="grey", linewidth=0.8)
            axes.annotate(name, (strike, 0.6), xycoords=("data", "axes fraction"), fontsize=9)
        _label(axes, title, "strike K", "bid")
    return _picture("figure_9", figure, "Figure 9. The bid for two calls, in situation 1 with γ = 0.5 and ρ = 0.8.")


def lmc_against_dmc(trials: Trials) -> Picture:
    figure, (left, right) = _canvas()
    _by_correlation(left, trials, ["DMC", "LMC"], 1, 0.5)
    _label(left, "10,000 samples each, with 99% intervals", _CORRELATION, "bid", loc="upper center", fontsize=10)
    held, counts = (*lp.situation(1, 0.0), 0.5), [10**power for power in range(2, 8)]
    for name, words in (("DMC", "direct Monte Carlo (DMC)"), ("LMC", "Lambert Monte Carlo (LMC)")):
        misses = [trials.run(_ESTIMATORS[name], [held] * 12, count).value - lp.price(*held) for count in counts]
        right.loglog(counts, np.sqrt(np.mean(np.square(misses), axis=1)), "o-", color=_COLOURS[name], label=words)
    _label(
        right,
        f"Error at ρ = 0, where the bid is {lp.price(*held):.2f}",
        "samples",
        "root mean square error",
        loc="lower left",
        fontsize=10,
    )
    return _picture(
        "lmc_against_dmc",
        figure,
        "LMC against DMC in situation 1 with γ = 0.5. LMC's intervals are too short to see. DMC's are often far from "
        "the exact bid. Each point on the right is from 12 runs.",
    )


FIGURES: dict[Callable[[Trials], Picture], float] = {lmc_against_dmc: 2.0} | dict.fromkeys(
    (monoyios, taylor, stock, sensitivities, other_situations, strategies, paths, put, call), 0.6
)
"""Each with its rough cost, for the progress bar. The first opens the page."""
