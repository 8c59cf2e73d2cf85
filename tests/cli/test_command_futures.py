"""The command with dated futures and forward curves, against the library."""

import numpy as np
import pytest
from command import answer, refusal, run
from contracts import contracts, nearby

import lambertprice as lp

ASSET, BY_MONTH, LAST_DAYS = contracts(300)
TERMS = "--quantity 1m --maturity 2016-04-29 2016-06-30 --rate 3% --risk-aversion 1e-6"
PRICE = f"price --asset jet.csv {TERMS} --draws 0 --paths 10"
CLAIM = lp.Stock(quantity=5e5, maturity=np.array([63, 125]) / 365).sum()
FLAGS = "price --spot 2 --vol 30% --hedge-vol 25% --corr 0.8 --rate 3% --paths 10 --risk-aversion 0"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ASSET.rename_axis("Date").to_csv("jet.csv")
    BY_MONTH.to_csv("oil.csv")
    nearby(BY_MONTH).add_prefix("Contract ").to_csv("nearby.csv")
    LAST_DAYS.to_csv("ends.csv")


@pytest.mark.parametrize(
    "hedge", ["oil.csv --expiries HO", "nearby.csv --expiries ends.csv", "nearby.csv --expiries HO"]
)
def test_price_answers_with_todays_trade(hedge):
    said = answer(f"{PRICE} --hedge {hedge} --contract-size 42k --depth 3 --roll 2 --held 2016-03=-4 HOM16=-5")
    fitted = lp.calibrate(ASSET, lp.Futures(BY_MONTH, size=42_000, roll=2, depth=3), rate=0.03)
    lots = fitted.lots(CLAIM, 1e-6, held={"2016-03": -4, "2016-06": -5})
    assert said["price"] == pytest.approx(lp.price(CLAIM, fitted.market, 1e-6))
    assert {row["contract"]: row["trade"] for row in said["lots"]} == lots["trade"].rename(str).to_dict()
    assert sum(row["cash"] for row in said["lots"]) == pytest.approx(said["hedge"]["hedge"])
    assert sum("and not from a table" in text for text in said["notes"] + said["warnings"]) == hedge.endswith("HO")


def test_a_file_of_contracts_needs_no_flag_and_a_column_of_it_is_still_a_series():
    out, err = run(f"{PRICE} --hedge oil.csv")[1:]
    assert "lots of 2016-06" in " ".join(out.split()) and "--contract-size is 1" in err
    assert "--expiries" in refusal(f"{PRICE} --hedge nearby.csv")
    assert answer(f"{PRICE} --hedge nearby.csv --hedge-column 'Contract 2'")["lots"] is None


def test_a_later_valuation_date_keeps_each_date_with_its_contract():
    """The contract of April is left on Thursday 24 March."""
    terms = "price --asset jet.csv --hedge oil.csv --risk-aversion 0 --draws 0 --paths 10 --valuation-date 2016-02-28"
    for day, month in (("2016-03-23", "2016-04"), ("2016-03-24", "2016-05")):
        said = answer(f"{terms} --maturity {day} --quantity 1k")
        assert [row["contract"] for row in said["lots"]] == [month]
        assert said["price"] == pytest.approx(
            1e3 * ASSET.iloc[-1] * BY_MONTH[month].iloc[-1] / BY_MONTH["2016-04"].iloc[-1]
        )


def test_contracts_that_have_all_expired_are_not_advised():
    BY_MONTH[:"2015-06-30"].to_csv("oil.csv")
    said = answer(f"{PRICE} --hedge oil.csv")
    assert said["lots"] is None and any("may still be held on 2016-02-26" in text for text in said["warnings"])
    assert "no trade to give" in refusal(f"{PRICE} --hedge oil.csv --held 2016-06=1")


def test_a_case_keeps_its_figures_as_files_grow_and_rolls_on(tmp_path):
    ASSET[:"2016-01-15"].rename_axis("Date").to_csv("jet.csv")
    BY_MONTH[:"2016-01-15"].to_csv("oil.csv")
    first = answer(
        f"{PRICE} --hedge oil.csv --expiries HO --contract-size 42k --held 2016-02=-3 2016-06=-9 --save c.toml"
    )
    ASSET.rename_axis("Date").to_csv("jet.csv")
    BY_MONTH.to_csv("oil.csv")
    assert answer("price --case c.toml")["lots"] == first["lots"]
    rolled = answer("price --case c.toml --roll-to 2016-02-26 --save c.toml")
    assert answer("price --case c.toml")["inputs"]["held"] == "2016-06=-9"
    anew = answer(f"{PRICE} --hedge oil.csv --expiries HO --contract-size 42k --held 2016-06=-9")
    assert (rolled["price"], rolled["lots"]) == (anew["price"], anew["lots"])
    assert any("expired is taken to be closed: the case's -3 lots of 2016-02" in text for text in rolled["notes"])


def test_rank_and_backtest_take_futures():
    lp.Futures(BY_MONTH).rolled().to_csv("front.csv")
    said = answer(f"rank --asset jet.csv --candidates nearby.csv front.csv --expiries ends.csv {TERMS}")
    bids = {row["candidate"]: row["bid"] for row in said["candidates"]}
    assert bids.keys() == {"nearby", "futures"}
    assert bids["nearby"] == pytest.approx(answer(f"{PRICE} --hedge oil.csv")["price"])
    terms = "--quantity 1k --maturity 1m --window 250 --risk-aversion 1e-6 --strategy min_variance --depth 1"
    rows = answer(f"backtest --asset jet.csv --hedge oil.csv {terms}")["rows"]
    claim, futures = lp.Stock(quantity=1e3, maturity=1 / 12), lp.Futures(BY_MONTH, depth=1)
    table = lp.backtest(claim, ASSET, futures, 1e-6, strategies="min_variance", window=250)
    assert [row["pnl"] for row in rows] == pytest.approx(table["pnl"].tolist())


@pytest.mark.parametrize(
    ("text", "day", "forward"),
    [
        ("Month,Price\n2025-01,2.2\n2025-02,2.4\n2025-03,2.1\n", "2025-02-03", 2.4),
        ("Curve of 2025-01-15\nContract;Open;Settle\nJan 25;1;2,2\nFeb 25;1;2,4\n", "2025-02-28", 2.4),
        ("Date,Forward\n45726,2.5\n45821,1.9\n", "2025-03-10", 2.5),
        ("HOF25,2.2\nHOG25,2.4\n", "2025-01-16", 2.2),
        ("As of,Delivery,Forward\n2025-01-15,2025-03-10,2.5\n2025-01-15,2025-06-13,1.9\n", "2025-06-13", 1.9),
        ("Date,Forward\n13/06/29,1.9\n10/03/25,2.5\n", "2025-03-10", 2.5),
    ],
)
def test_forwards_are_what_a_unit_is_worth(tmp_path, text, day, forward):
    (tmp_path / "curve.csv").write_text(text)
    hint = "--dayfirst" * ("/" in text)
    said = answer(
        f"{FLAGS} --forwards curve.csv {hint} --valuation-date 2025-01-15 --maturity {day} --reversion 3 --gap 5%"
    )
    assert said["price"] == pytest.approx(forward * np.exp(-0.03 * said["maturity"]))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2025-01,#DIV/0!\n2025-02,2.4\n2025-03,2.5", "line 2: '#DIV/0!' is not a number"),
        ("Janury,2.2\n2025-02,2.4\n2025-03,2.5", "line 2: 'Janury' is no delivery month"),
        ("2025-01,2.2\n2025-02,2.4\nQ2 2025,2.5", "line 4: 'Q2 2025' is no delivery month"),
        ("2025-01,2.2\n2025-02,2.4\n2025-02,2.5", "line 4: '2025-02' has a second price"),
        ("2025-01,2.2\n2025-02,\n2025-03,2.5", "left out line 3, for want of a price"),
        ("2025-01,92\n2025-02,94\n2025-03,95", "in the same unit"),
        ("2024-11,2.2\n2025-02,2.4", "--forwards ends on 2025-02-28"),
    ],
)
def test_no_fault_of_a_forward_curve_passes_in_silence(tmp_path, rows, message):
    (tmp_path / "curve.csv").write_text(f"Month,Price\n{rows}\n")
    assert message in run(f"{FLAGS} --forwards curve.csv --valuation-date 2024-12-31 --maturity 2025-03-31").err


def test_drawn_markets_keep_to_the_forwards(tmp_path):
    (tmp_path / "curve.csv").write_text("2016-04,2.5\n2016-06,2.6\n")
    terms = TERMS.replace("1e-6", "0")
    said = answer(
        f"price --asset jet.csv --hedge oil.csv --basis reverting --forwards curve.csv {terms} --paths 10 --draws 40"
    )
    assert said["bid_range"]["low"] == pytest.approx(said["price"]) == said["bid_range"]["high"]


def test_level_vol_is_given_or_fitted():
    terms = f"{FLAGS[:-1]} 0.5 --maturity 1 --reversion 3"
    market = lp.Market(spot=2, drift=0.03, vol=0.3, hedge_drift=0.03, hedge_vol=0.25, corr=0.8, rate=0.03, reversion=3)
    right = lp.price(lp.Stock(maturity=1), market.replace(level_vol=0.2), 0.5)
    assert answer(f"{terms} --level-vol 20%")["price"] == pytest.approx(right)
    fitted = answer(f"{PRICE} --hedge oil.csv --basis reverting")
    assert fitted["market"]["level_vol"] > fitted["calibration"]["standard_errors"]["level_vol"] > 0


def test_the_report_has_the_lots_and_the_curve(tmp_path):
    answer(f"{PRICE.replace('2016-04-29 ', '')} --hedge oil.csv --contract-size 42k --report page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "What to trade, by contract" in page and "will be the front on that day" in page


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{PRICE} --hedge jet.csv --roll 3", "names no contracts"),
        (f"{PRICE} --hedge oil.csv --held 12", "--held must be a delivery month and whole lots"),
        (f"{PRICE} --hedge oil.csv --held soon=12", "no delivery month"),
        (f"{PRICE} --hedge oil.csv --held 2015-06=12", "--held has 2015-06, which has expired"),
        (f"{PRICE} --hedge oil.csv --contract-size 1 2", "2 values for 1 file of futures"),
        (f"{PRICE} --hedge oil.csv --expiries CL", "does not fit the prices"),
        (f"{PRICE} --hedge oil.csv --carry 2%", "--carry would count twice"),
        (f"{PRICE} --hedge oil.csv nearby.csv --expiries ends.csv", "join no basket"),
        (f"{FLAGS} --maturity 1 --depth 2", "--depth would be ignored"),
        (f"{FLAGS} --maturity 1 --level-vol 5%", "--level-vol would be ignored"),
        (f"{FLAGS} --maturity 1 --forwards jet.csv", "give --valuation-date"),
        (f"{FLAGS} --maturity 1 --forwards jet.csv --valuation-date 2020-01-02", "no price for a date after"),
        (f"{FLAGS} --maturity 1 --forwards oil.csv --valuation-date 2015-01-02", "one column of prices"),
    ],
    ids=lambda text: text[-30:],
)
def test_refusals(line, message):
    assert message in refusal(line)
