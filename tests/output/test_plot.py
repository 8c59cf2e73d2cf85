"""Each picture shows the figures that the library computes, and can be drawn without a display."""

import io
import os
import pickle
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from histories import walks
from matplotlib.figure import Figure

import lambertprice as lp
from lambertprice import plot

BLOCK, MARKET = lp.situation(2, corr=0.6)
BASKET = lp.BasketMarket(
    spot=1, drift=0.1, vol=0.4, hedge_drift=0.05, hedge_vol=[0.2, 0.3], corr=[0.6, 0.5], hedge_corr=[[1, 0.4], [0.4, 1]]
)
PUT = lp.Put(strike=1.0, quantity=5, maturity=0.3)
RUN = lp.simulate(BLOCK, MARKET, 0.1, paths=500, steps=10, keep_paths=4, rng=0)
PRICES = walks(330)
TABLE = lp.backtest(lp.Stock(maturity=0.1), PRICES["asset"], PRICES["hedge"], 0.01)


@pytest.fixture
def ax():
    return Figure().subplots()


def rendered(ax):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(text := io.StringIO(), format="svg")
    return text.getvalue()


def outlines(ax):
    return {patch.get_label(): patch.get_data() for patch in ax.patches if not patch.get_fill()}


def test_distributions_share_their_bins_and_lose_no_path(ax):
    unhedged = lp.simulate(BLOCK, MARKET, 0.1, strategy="none", paths=5000, steps=2, rng=0)
    assert plot.pnl_distribution([RUN, unhedged], bins=30, ax=ax) is ax
    exact, none = outlines(ax)["exact"], outlines(ax)["none"]
    np.testing.assert_array_equal(exact.edges, none.edges)
    np.testing.assert_allclose(exact.values, np.histogram(RUN.pnl, exact.edges)[0] / 5)
    assert none.values.sum() == pytest.approx(100) and none.edges[-1] < unhedged.pnl.max()


def test_distribution_of_a_backtest_and_of_a_sure_sum(ax):
    sure = lp.simulate(lp.Cash(maturity=1), MARKET, 0.1, strategy="none", paths=5, steps=2, rng=0)
    plot.pnl_distribution({"sure": sure}, ax=plot.pnl_distribution(TABLE, ax=ax))
    assert list(outlines(ax)) == ["exact", "min_variance", "none", "sure"]
    assert outlines(ax)["sure"].values.max() == 100


def test_names_stay_text(ax):
    name = r"_US$ \nothing{ or HK$"
    plot.pnl_distribution({name: RUN}, ax=ax)
    assert name in rendered(ax)
    assert name in rendered(plot.backtest_pnl(TABLE.replace({"none": name}), ax=Figure().subplots()))


def test_hedge_paths(ax):
    plot.hedge_paths(RUN, paths=3, ax=ax)
    np.testing.assert_array_equal([line.get_ydata()[:-1] for line in ax.lines], RUN.holdings[:3])
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), RUN.times)
    run = lp.simulate(BLOCK, BASKET, 0.1, paths=5, steps=4, keep_paths=1, rng=0)
    plot.hedge_paths(run, ax=plot.hedge_paths(run, asset=1, ax=ax))
    np.testing.assert_array_equal(ax.lines[3].get_ydata()[:-1], run.holdings[0, :, 1])
    np.testing.assert_array_equal(ax.lines[4].get_ydata()[:-1], run.holdings[0].sum(axis=-1))


@pytest.mark.parametrize("market", [MARKET, BASKET, MARKET.replace(vol=lp.Curve(times=[0.1, 1], values=[0.4, 0.3]))])
@pytest.mark.parametrize("speculate", [False, True])
def test_contours_lie_where_the_hedge_has_their_level(ax, market, speculate):
    plot.hedge_surface(BLOCK, market, 0.1, speculate=speculate, times=np.linspace(0.11, 0.3, 40), ax=ax)
    (contours,) = ax.collections
    middle = len(contours.levels) // 2
    times, spots = contours.get_paths()[middle].vertices.T
    holding = lp.hedge(BLOCK, market.replace(spot=spots), 0.1, time=times)
    cash = (holding.total if speculate else holding.hedge).reshape(len(spots), -1).sum(axis=-1)
    assert [cash.min(), cash.max()] == pytest.approx(contours.levels[middle : middle + 2], abs=1e-3)


def test_a_hedge_of_zero_can_be_drawn(ax):
    assert "Cash in the traded asset" in rendered(plot.hedge_surface(PUT, MARKET.unhedged(), 0.1, ax=ax))


@pytest.mark.parametrize(
    "against",
    ["spot", "drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate", "risk_aversion", "maturity", "quantity"],
)
def test_price_curve_against_each_input(ax, against):
    bid, upper, lower, dot = plot.price_curve(BLOCK, MARKET, 0.1, against=against, ax=ax).lines
    x = bid.get_xdata()[17]
    claim = BLOCK.replace(**{against: x}) if hasattr(BLOCK, against) else BLOCK
    market = MARKET.replace(**{against: x}) if hasattr(MARKET, against) else MARKET
    inputs = claim, market, x if against == "risk_aversion" else 0.1
    expected = [lp.price(*inputs), lp.bounds(*inputs).upper, lp.bounds(*inputs).lower]
    assert [line.get_ydata()[17] for line in (bid, upper, lower)] == pytest.approx(expected)
    assert dot.get_ydata()[0] == pytest.approx(lp.price(BLOCK, MARKET, 0.1))


def test_other_claims_have_no_bounds(ax):
    (line,) = plot.price_curve(PUT, BASKET, 0.1, against="strike", values=[1.3, 1.2], ax=ax).lines
    np.testing.assert_allclose(line.get_ydata(), lp.price(PUT.replace(strike=[1.2, 1.3]), BASKET, 0.1))
    _, line = plot.price_curve(BLOCK + PUT, MARKET, 0.1, against="quantity", values=[2, 3], ax=ax).lines
    np.testing.assert_allclose(line.get_ydata(), lp.price((BLOCK + PUT) * [2, 3], MARKET, 0.1))


def test_backtest_by_start_date(ax):
    line = plot.backtest_pnl(TABLE[::-1], ax=ax).lines[0]
    rows = TABLE[TABLE["strategy"] == "none"]
    assert line.get_label() == "none"
    np.testing.assert_array_equal(line.get_xdata(), rows["start"])
    np.testing.assert_array_equal(line.get_ydata(), rows["pnl"])


def test_money_is_labelled_in_round_units_and_pickles(ax):
    plot.price_curve(BLOCK * 1e6, MARKET, 1e-7, against="quantity", ax=ax)
    ax.set(ylim=(-0.3, 0.3), yticks=[-0.2, 0.1 + 0.2 - 0.3, 0.1], xticks=[0, 2.5e6])
    ax = pickle.loads(pickle.dumps(ax))
    assert [label.get_text() for label in ax.get_xticklabels() + ax.get_yticklabels()] == [
        "0",
        "2.5M",
        "−0.2",
        "0",
        "0.1",
    ]


@pytest.mark.parametrize(
    ("function", "arguments", "options", "pattern"),
    [
        (plot.pnl_distribution, [[]], {}, "at least one strategy"),
        (plot.pnl_distribution, [RUN.pnl], {}, "must be a Simulation"),
        (plot.pnl_distribution, [lp.simulate(BLOCK, MARKET, [0.1, 0.2], paths=2, steps=2)], {}, "of one position"),
        (plot.hedge_paths, [lp.simulate(BLOCK, MARKET, 0.1, paths=2, steps=2)], {}, "keep_paths"),
        (plot.hedge_paths, [RUN], {"asset": 1}, "asset must be at most 0"),
        (plot.hedge_surface, [-BLOCK, MARKET, 0.1], {}, "no bound"),
        (plot.hedge_surface, [BLOCK, MARKET, 0.1], {"times": [0, 1]}, "beyond maturity"),
        (plot.hedge_surface, [BLOCK, MARKET, 0.1], {"spots": [1, 1]}, "two different"),
        (plot.hedge_surface, [BLOCK.replace(maturity=0), MARKET, 0.1], {}, "maturity of 0"),
        (plot.price_curve, [BLOCK, MARKET, [0.1, 0.2]], {}, "of one position"),
        (plot.price_curve, [BLOCK, MARKET, 0.1], {"against": "gamma"}, "against must be one of"),
        (plot.price_curve, [BLOCK, MARKET, 0.1], {"against": "strike"}, "needs a single option"),
        (plot.price_curve, [BLOCK, MARKET, 0], {"against": "risk_aversion"}, "give values"),
        (plot.price_curve, [BLOCK, BASKET, 0.1], {}, "a basket has a corr for each asset"),
        (plot.price_curve, [-BLOCK, MARKET, 0.1], {}, "nothing to draw"),
        (plot.backtest_pnl, [PRICES], {}, "DataFrame from backtest"),
        (plot.backtest_pnl, [TABLE[:0]], {}, "no rows"),
    ],
)
@pytest.mark.filterwarnings("ignore::lambertprice.UnboundedLossWarning")
def test_bad_input_draws_nothing(ax, function, arguments, options, pattern):
    with pytest.raises((TypeError, ValueError), match=pattern):
        function(*arguments, **options, ax=ax)
    assert not ax.has_data()


@pytest.mark.posix
def test_pyplot_is_loaded_only_without_an_ax_and_needs_no_display():
    code = """if True:
        import io, sys
        import matplotlib, lambertprice as lp
        from matplotlib.figure import Figure
        inputs, settings = (*lp.situation(2, corr=0.5), 0.1), [*dict.items(matplotlib.rcParams)]
        run = lp.simulate(*inputs, paths=20, steps=4, keep_paths=2, rng=0)
        axes = Figure().subplots(4)
        lp.plot.price_curve(*inputs, ax=axes[0]), lp.plot.hedge_surface(*inputs, ax=axes[1])
        lp.plot.hedge_paths(run, ax=axes[2]), lp.plot.pnl_distribution(run, ax=axes[3])
        assert not {"matplotlib.pyplot", "pandas"} & set(sys.modules) and settings == [*dict.items(matplotlib.rcParams)]
        lp.plot.hedge_surface(*inputs).figure.savefig(io.BytesIO())
        assert sys.modules["matplotlib.pyplot"].get_fignums() == [1]
    """
    bare = {name: value for name, value in os.environ.items() if "DISPLAY" not in name and name != "MPLBACKEND"}
    done = subprocess.run([sys.executable, "-c", code], env=bare, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


TRANCHES = lp.Stock(quantity=5, maturity=[0.1, 0.2]).sum()
PUT = lp.Put(strike=100, maturity=0.2)


@pytest.mark.parametrize(
    ("claim", "changes", "against", "method", "lines"),
    [
        (TRANCHES, {}, "dividend_yield", "exact", 4),
        (-TRANCHES, {"reversion": 5.0}, "gap", "mean_variance", 2),
        (BLOCK, {}, "reversion", "exact", 2),
        (BLOCK, {"drift_sd": 0.1}, "spot", "exact", 2),
        (lp.American(option=PUT), {}, "strike", "exact", 2),
        (lp.Average(claim=PUT, fixings=[0.1, 0.2]), {}, "strike", "exact", 2),
    ],
)
def test_every_kind_of_position_is_drawn(ax, claim, changes, against, method, lines):
    held = claim, MARKET.replace(**changes), 0.01
    values = [0.9 * MARKET.spot, 110] if against in ("spot", "strike") else None
    drawn = plot.price_curve(*held, against=against, values=values, method=method, ax=ax).lines
    assert len(drawn) == lines and drawn[-1].get_ydata()[0] == pytest.approx(lp.price(*held, method=method))
    assert plot.hedge_surface(*held, times=[0, 0.05], method=method, ax=ax).get_ylabel() == "Spot"
