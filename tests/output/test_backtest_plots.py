"""The pictures of sweeps and ledgers show their tables' numbers, and names stay inert."""

import io
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
from histories import walks
from matplotlib import rc_context
from matplotlib.figure import Figure

import lambertprice as lp
from lambertprice import plot

NAME = "a\x00b\u202e$x$<i>\x1b"
PRICES = walks(330, vols=(0.3, 0.2, 0.25)).set_axis(["asset", "hedge", NAME], axis=1)
JOB = lp.Stock(quantity=100, maturity=0.04), PRICES["asset"]
DAYS = lp.ledger(*JOB, PRICES.iloc[:, 1:], 0.001, start="2016-02", cost=0.001, band=50, rate=0.03)
with warnings.catch_warnings(action="ignore", category=lp.SamplingWarning):
    GRID = {"strategies": {NAME: "exact", "none": "none"}, "band": [0, 50, "auto"], "halflife": [None, 50]}
    TABLE = lp.sweep(*JOB, PRICES["hedge"], [0.001, 0.01], cost=0.001, **GRID)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_cell_is_the_median_over_the_other_settings(ax):
    plot.sweep_grid(TABLE, y="halflife", value="turnover", ax=ax)
    expected = np.median(TABLE["turnover"][::2].to_numpy().reshape(2, 2, 3), axis=0)
    np.testing.assert_array_equal(ax.collections[0].get_array().reshape(2, 3), expected)
    assert [tick.get_text() for tick in ax.get_xticklabels() + ax.get_yticklabels()] == [
        "0",
        "50",
        "auto",
        "none",
        "50",
    ]
    assert ax.get_title().endswith("median over risk aversion")


def test_one_setting_is_drawn_against_the_strategies(ax):
    table = TABLE[:6]
    plot.sweep_grid(table, ax=ax)
    np.testing.assert_array_equal(ax.collections[0].get_array().reshape(2, 3).T.ravel(), table["deviation"])


def test_the_causes_add_up_to_the_line_of_the_pnl(ax):
    total, *causes = (line.get_ydata() for line in plot.ledger_pnl(DAYS, ax=ax).lines[:-1])
    np.testing.assert_array_equal(total, DAYS["pnl"])
    np.testing.assert_allclose(np.sum(causes, axis=0), total, atol=1e-8)


def test_holdings_are_drawn_for_each_asset(ax):
    lines = plot.ledger_holdings(DAYS, ax=ax).lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines[::2]], DAYS.filter(like="holding")[:-1].T)


@pytest.mark.parametrize("fonts", ["path", "none"])
def test_names_are_inert_in_svg(fonts):
    figure, table = Figure(), lp.backtest(*JOB, None, 0.001, strategies={NAME: "none"})
    drawings = (plot.backtest_pnl, table), (plot.pnl_distribution, table), (plot.ledger_holdings, DAYS)
    for (draw, data), ax in zip(
        (*drawings, (plot.sweep_grid, TABLE), (plot.sweep_grid, TABLE[:6])), figure.subplots(5), strict=True
    ):
        draw(data, ax=ax)
    with rc_context({"svg.fonttype": fonts}):
        figure.savefig(file := io.StringIO(), format="svg")
    ElementTree.fromstring(text := file.getvalue())
    assert text.count("a\ufffdb\ufffd$x$") >= 5 and not {"\x00", "\u202e", "\x1b"} & set(text)


@pytest.mark.parametrize(
    ("draw", "table", "options", "pattern"),
    [
        (plot.sweep_grid, DAYS, {}, "DataFrame from sweep"),
        (plot.sweep_grid, TABLE, {"x": "band", "y": "band"}, "must differ"),
        (plot.sweep_grid, TABLE, {"strategy": "lambert"}, "strategy must be one of"),
        (plot.ledger_pnl, TABLE, {}, "DataFrame from ledger"),
        (plot.ledger_holdings, TABLE, {}, "DataFrame from ledger"),
    ],
)
def test_other_tables_are_refused(ax, draw, table, options, pattern):
    with pytest.raises((TypeError, ValueError), match=pattern):
        draw(table, ax=ax, **options)


def test_margin_is_by_start_or_by_day():
    jet_fuel, diesel = (lp.read_prices(lp.examples.path(name)) for name in ("jet_fuel", "diesel"))
    job = lp.Stock(maturity=0.1), jet_fuel, diesel, 1.0
    table, days = lp.backtest(*job, strategies="exact"), lp.ledger(*job, start="2024-03-01")
    for own, column in (table, "worst_margin"), (days, "margin"):
        assert lp.plot.margin(own, ax=Figure().subplots()).lines[0].get_ydata().tolist() == own[column].tolist()
    with pytest.raises(TypeError, match="backtest or ledger"):
        lp.plot.margin(lp.backtest_summary(table))
