"""Worked cases on real downloads, which are not ours to distribute. These tests skip without them."""

import warnings
from pathlib import Path

import pytest

import lambertprice as lp
from lambertprice.history.backtesting import backtest_summary

FOLDER = Path(__file__).parents[3] / "shared" / "prices"
if not FOLDER.is_dir():
    pytest.skip("the downloaded price files are absent", allow_module_level=True)
SHARES, FUEL = lp.Stock(quantity=200_000, maturity=1.5), lp.Stock(quantity=5e6, maturity=0.25)
FAULTY = {
    "fred_old_dot.csv": ["missed split", "Stale"],  # an interest rate near zero, in hundredths
    "yfinance_100x_error.csv": ["14.55 on 2022-05-09", "Stale", "only 22 returns"],
    "yfinance_bad_split.csv": ["4151 on 2023-03-29", "only 21 returns"],
    "bloomberg_excel_handmade.csv": ["only 22 returns"],
}
reverts = pytest.mark.filterwarnings("ignore:there is strong evidence")


def read(name):
    return lp.read_prices(FOLDER / f"{name}.csv")


def figures(claim, market):
    fitted = [round(value, 6) for value in (market.vol, market.hedge_vol, market.corr)]
    return [*fitted, round(lp.price(claim, market, 3e-7), 2), round(lp.hedge(claim, market, 3e-7).hedge)]


def test_locked_shares():
    with pytest.warns(lp.DataWarning, match="before its file's last date, 2026-03-03"):
        fitted = lp.calibrate(read("cac40/CS.PA"), read("cac40/FCHI"), rate=0.03, start="2021", end="2023-12-28")
    market = fitted.market
    assert figures(SHARES, market) == [0.222207, 0.171858, 0.732496, 5_117_261.50, -4_715_624]
    assert figures(SHARES, market.unhedged())[3:] == [4_966_440.10, 0]
    alone = lp.calibrate(read("cac40/CS.PA"), None, rate=0.03, start="2021", end="2023-12-28", spot=market.spot).market
    assert figures(SHARES, alone)[3:] == [4_966_440.10, 0]


@reverts
def test_jet_fuel():
    market = lp.calibrate(read("oil/DJFUELUSGULF"), read("oil/DDFUELUSGULF"), rate=0.04, start="2021").market
    assert figures(FUEL, market) == [0.505734, 0.443197, 0.863427, 10_841_043.34, -10_402_248]


@reverts
def test_jet_fuel_backtest():
    table = lp.backtest(FUEL, read("oil/DJFUELUSGULF")["2021":], read("oil/DDFUELUSGULF"), 3e-7, rate=0.04, cost=0.0005)
    summary = backtest_summary(table)
    assert str(table["start"][0].date()) == "2022-01-04"
    assert summary.loc["none", ["starts", "independent"]].tolist() == [684, 11]
    assert (summary["deviation"][["none", "min_variance"]] / 1e6).round(2).tolist() == [3.11, 0.88]


@reverts
def test_oil_ranking_refuses_the_negative_price_and_works_after_it():
    jet_fuel, *others = (read(f"oil/{name}") for name in ("DJFUELUSGULF", "DCOILBRENTEU", "DCOILWTICO", "DDFUELUSGULF"))
    with pytest.raises(ValueError, match=r"'DCOILWTICO' is -36.98 on 2020-04-20.*Start on 2020-04-21"):
        lp.rank_hedges(FUEL, jet_fuel, others, 3e-7)
    table = lp.rank_hedges(FUEL, jet_fuel, others, 3e-7, start="2020-04-21")
    assert list(table.index[:2]) == ["basket", "DDFUELUSGULF"]


def warnings_of(*prices, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        lp.calibrate(*prices, spot=1, **options)
    return " ".join(str(each.message) for each in caught)


def test_oil_reverts_and_shares_do_not():
    wti, brent, heating_oil, jet_fuel = (each for _, each in read("oil/eia_spot_wide_1986_2022")["1994":].items())
    for pair in ((jet_fuel, heating_oil), (jet_fuel, brent), (jet_fuel, wti[wti > 0]), (heating_oil, brent)):
        assert "strong evidence" in warnings_of(*pair) and "evidence" not in warnings_of(*pair, basis="reverting")
    index, members = read("cac40/FCHI"), read("cac40/wide_40_members_2021_R")
    assert not any(warnings_of(members[name], index) for name in members)
    assert sum("is weak" in warnings_of(members[name], index, basis="reverting") for name in members) >= 36


def test_frankfurt_closes_before_new_york_and_with_paris():
    dax, new_york, paris = map(read, ("formats/wsj_style_two_digit_year", "formats/stooq_en", "cac40/FCHI"))
    assert "previous return of 'stooq_en'" in warnings_of(dax, new_york, start="2015")
    assert not warnings_of(dax, new_york, start="2015", every=5) + warnings_of(dax, paris)


@pytest.mark.parametrize(
    "file", sorted(set(FOLDER.glob("*/*")) - set(FOLDER.glob("futures/*"))), ids=lambda file: file.name
)
def test_only_faulty_files_are_warned_of(file):
    prices = lp.read_prices(file)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _, series in prices[prices > 0].items():
            lp.calibrate(series, None, spot=1)
    messages, expected = [str(each.message) for each in caught], FAULTY.get(file.name, [])
    assert len(messages) == len(expected), messages
    assert all(words in message for words, message in zip(expected, messages, strict=True))


def test_a_reverting_basis_beats_no_model_out_of_sample():
    """Jet fuel against heating oil, for a month."""
    _, _, heating_oil, jet_fuel = (each for _, each in read("oil/eia_spot_wide_1986_2022").items())
    options = {"strategies": ["exact", "one_for_one"], "window": 756, "start": "1994", "basis": "reverting"}
    with warnings.catch_warnings(action="ignore", category=lp.DataWarning):
        table = lp.backtest(lp.Stock(maturity=1 / 12), jet_fuel, heating_oil, 0.3, **options)
    deviations = (table["pnl"] / table["spot"]).groupby(table["strategy"]).std()
    assert deviations["exact"] < deviations["one_for_one"] < 0.06
