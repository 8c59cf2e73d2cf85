"""``--roll-to``: a rolled case is the remaining position typed anew, and its bridge adds up."""

import datetime
import tomllib
from pathlib import Path

import pytest
from command import answer, refusal, run

import lambertprice as lp
from lambertprice._terms.ageing import date_after
from lambertprice._terms.tenors import read_schedule

QUICK = "--paths 10 --steps 2"
SHARE = f"--asset share.csv --hedge index.csv --rate 3% --risk-aversion 3e-7 --draws 0 {QUICK}"
FUEL = f"--asset jet_fuel.csv --hedge diesel.csv --rate 4% --risk-aversion 5e-8 --draws 0 {QUICK}"
TYPED = f"--spot 40 --vol 30% --hedge-vol 20% --corr 0.6 --rate 3% --risk-aversion 3e-7 {QUICK}"
START, MIDDLE, END = "2024-01-31", "2024-05-15", "2024-08-15"
BLOCK = f"--quantity 200k --maturity 3m..12m:3m --valuation-date {START}"
MONTHS = f"--quantity -3m --maturity 2024-02-29..2025-01-31:1m --average 1m --valuation-date {START}"

pytestmark = pytest.mark.usefixtures("example_folder")


def close(name, day):
    return float(lp.read_prices(f"{name}.csv").iloc[:, 0].loc[:day].iloc[-1])


def value(run):
    return run["mean_variance_price"] or run["price"]


def steps(run):
    return {each["step"]: each["change"] for each in run["bridge"]}


def edit_prices(name, change):
    change(lp.read_prices(f"{name}.csv")).to_csv(f"{name}.csv")


@pytest.mark.parametrize(
    ("market", "then", "now"),
    [
        (SHARE, "--quantity 200k --maturity 3m..12m:3m", "--quantity 100k --maturity 2024-10-31 2025-01-31"),
        (TYPED, "--quantity 90k --maturity 2m 1y 366d --weights 5 3 1", "--quantity 40k --maturity 2025-01-31"),
        (
            SHARE,
            "--claim collar --strike 90% --strike2 125% --quantity 80k --maturity 6m 1 2 --weights 50% 20% 30%",
            "--claim collar:{low}:{high} --quantity 40k --maturity 2025-01-31 2026-01-31 --weights 2 3",
        ),
        (
            TYPED,
            "--claim 'stock + put:90%@1y - 2*call:50@3m..9m:3m + cash@1m' --quantity 9k --maturity 6m 9m 1y",
            "--claim '6*stock + 9*put:36@2025-01-31 - 6*call:50@2024-10-31' --quantity 1k "
            "--maturity 2024-10-31 2025-01-31",
        ),
        (TYPED, "--claim 'stock@1y + digital_put:95%' --maturity 3m", "--claim stock --maturity 2025-01-31"),
        (
            TYPED,
            "--claim call:100% --quantity 20k --maturity 2 --vesting 0 3m 1y --exercise-dates 3m..21m:6m",
            "--claim call:40 --quantity 20k --maturity 2026-01-31 --vesting 0 0 2025-01-31 "
            "--exercise-dates 2024-10-31 2025-04-30 2025-10-31",
        ),
        (TYPED, "--claim put:44 --maturity 1 --exercise-dates 1m 2m", "--claim put:44 --maturity 2025-01-31"),
        (
            TYPED,
            "--claim '9k*stock@2y + 800*units@3m..6m:3m' --exit-rate 20%",
            "--claim stock --quantity 9k --maturity 2026-01-31",
        ),
        (
            FUEL,
            "--quantity -3m --maturity 1m..12m:1m --average 1m",
            "--quantity -1.5m --maturity 2024-08-31..2025-01-31:1m --average 1m",
        ),
    ],
    ids=["tranches", "weights", "collar", "own dates", "expiry", "grant", "no window left", "units", "averages"],
)
def test_rolling_twice_is_rolling_once_and_is_what_is_left_typed_anew(market, then, now):
    first = answer(f"price {market} {then} --valuation-date {START} --save a.toml")
    once = answer(f"price --case a.toml --roll-to {END} --save once.toml")
    between = answer(f"price --case a.toml --roll-to {MIDDLE} --save b.toml")
    twice = answer(f"price --case b.toml --roll-to {END}")
    spot = close("share", START)
    anew = answer(f"price {market} {now.format(low=0.9 * spot, high=1.25 * spot)} --valuation-date {END}")
    assert [value(twice), value(answer("price --case once.toml"))] == pytest.approx([value(once)] * 2, rel=1e-10)
    assert value(once) == pytest.approx(value(anew), rel=1e-10 if "1m 2m" not in then else 1e-5)
    for last, rolled in ((first, once), (between, twice)):
        assert rolled["roll"]["last_value"] == value(last)
        assert value(last) + sum(steps(rolled).values()) == pytest.approx(value(rolled), rel=1e-12)
        assert abs(steps(rolled)["revised data"]) <= 1e-10 * abs(value(last))


def test_each_step_of_the_bridge_is_a_repricing_in_the_stated_order():
    holder = "--relative-risk-aversion 3 --wealth 20m"
    answer(f"price {TYPED.replace('--risk-aversion 3e-7', holder)} {BLOCK} --save a.toml")
    changes = "--spot 44 --vol 35% --corr 0.5 --rate 4% --wealth 25m --quantity 120k"
    rolled = answer(f"price --case a.toml --roll-to {MIDDLE} {changes}")

    def bid(times, spot=40, vol=0.3, corr=0.6, rate=0.03, wealth=20e6, each=50e3):
        market = lp.Market(spot=spot, drift=rate, vol=vol, hedge_drift=rate, hedge_vol=0.2, corr=corr, rate=rate)
        risk_aversion = lp.risk_aversion_from_relative(3, wealth, rate, times[-1])
        return lp.price(lp.Stock(quantity=each, maturity=times).sum(), market, risk_aversion)

    later, path, news = [77 / 365, 169 / 365, 261 / 365], [bid([0.25, 0.5, 0.75, 1]), bid([0.5, 0.75, 1])], {}
    for change in ({}, {"spot": 44}, {"vol": 0.35, "corr": 0.5}, {"rate": 0.04}, {"wealth": 25e6}, {"each": 40e3}):
        path.append(bid(later, **(news := news | change)))
    names = ["paid out", "time", "spot and curve", "vol and correlation", "rates", "holder", "terms"]
    wanted = {name: after - before for name, before, after in zip(names, path, path[1:], strict=False)}
    assert list(steps(rolled)) == ["revised data", *names, "method"]
    assert steps(rolled) == pytest.approx({"revised data": 0, **wanted, "method": 0}, abs=1e-4)


def test_it_says_what_has_gone_and_what_that_paid():
    line = f"price {SHARE} {BLOCK} --claim 'stock + put:60' --roll-to 2024-04-30"
    price = close("share", "2024-04-30")
    gone = answer(line)["roll"]["gone"]
    assert [(x["date"], x["kind"], x["quantity"]) for x in gone] == [("2024-04-30", k, 50e3) for k in ("stock", "put")]
    assert [each["paid"] for each in gone] == pytest.approx([50e3 * price, 50e3 * (60 - price)])
    assert "2024-04-30  50,000 puts at 60" in run(line).out
    (february,) = answer(f"price {FUEL} {MONTHS} --roll-to 2024-03-01")["roll"]["gone"]
    assert february["price"] == pytest.approx(lp.read_prices("jet_fuel.csv").loc["2024-02"].to_numpy().mean())


def test_a_costless_collar_keeps_its_strikes_even_if_the_prices_are_revised():
    first = answer(f"price {SHARE} {BLOCK} --claim collar:85%:costless --save a.toml")
    edit_prices("share", lambda prices: 1.01 * prices)
    rolled = answer(f"price --case a.toml --roll-to {MIDDLE}")
    strikes = [leg["strike"] for leg in first["legs"][-2:]]
    assert [leg["strike"] for leg in rolled["legs"][-2:]] == pytest.approx(strikes, rel=1e-11)
    revised = answer(f"price {SHARE} {BLOCK} --claim collar:{strikes[0]}:{strikes[1]}")
    assert steps(rolled)["revised data"] == pytest.approx(revised["price"] - first["price"], rel=1e-7)


def test_a_change_of_method_is_a_step_of_its_own():
    line = f"price {TYPED} --claim put:100% --quantity 9k --maturity 6m 1y --average 3d --valuation-date {START}"
    estimated = answer(f"{line} --lmc --samples 200 --save a.toml")
    changes = steps(answer(f"price --case a.toml --roll-to {MIDDLE} --method mean_variance"))
    wanted = answer(f"{line} --method mean_variance")["price"] - estimated["price"]
    assert (changes["revised data"], changes["method"]) == (0, pytest.approx(wanted))


def test_a_split_between_the_dates_is_spoken_of():
    answer(f"price {SHARE} {BLOCK} --save a.toml")
    edit_prices("share", lambda prices: prices / 2)
    assert any("If that is a split" in text for text in answer(f"price --case a.toml --roll-to {END}")["warnings"])


def test_a_new_forward_curve_in_the_old_file_is_no_revision():
    Path("curve.csv").write_text("date,price\n2024-07-31,41\n2025-01-31,42\n", "utf-8")
    answer(f"price {TYPED} {BLOCK} --forwards curve.csv --save a.toml")
    Path("curve.csv").write_text("date,price\n2024-07-31,44\n2025-01-31,47\n", "utf-8")
    changes = steps(answer(f"price --case a.toml --roll-to {MIDDLE}"))
    assert abs(changes["revised data"]) < 1e-6 and changes["spot and curve"] > 5e5


def test_a_case_of_format_one_rolls_from_its_own_figure():
    answer(f"price {SHARE} {BLOCK} --save new.toml")
    text = Path("new.toml").read_text("utf-8").partition("[result]")[0].replace("format = 2", "format = 1")
    Path("old.toml").write_text(text, "utf-8")
    old, new = (answer(f"price --case {name}.toml --roll-to {END}") for name in ("old", "new"))
    assert (old["price"], old["bridge"], old["roll"]) == (new["price"], new["bridge"], new["roll"])


def test_files_that_no_longer_reach_back_are_no_obstacle():
    first = answer(f"price {SHARE} {BLOCK} --claim put:90% --save a.toml")
    edit_prices("share", lambda prices: prices.loc["2024-03":])
    rolled = answer(f"price --case a.toml --roll-to {END}")
    assert rolled["legs"][0]["strike"] == pytest.approx(first["legs"][0]["strike"], rel=1e-11)
    assert first["price"] + sum(steps(rolled).values()) == pytest.approx(rolled["price"])
    assert "the one that the case kept" in rolled["notes"][0]


def test_facts_of_the_old_date_give_way_to_the_files_or_are_pointed_out():
    answer(f"price {SHARE} {BLOCK} --spot 99 --end {START} --save a.toml")
    rolled = answer(f"price --case a.toml --roll-to {END}")
    assert rolled["market"]["spot"] == close("share", END) and "--spot 99" in rolled["notes"][0]
    answer(f"price {TYPED} {BLOCK} --save b.toml")
    assert "--spot 40 is as it was" in answer(f"price --case b.toml --roll-to {END}")["notes"][0]


def test_a_mean_so_far_takes_in_the_new_prices():
    line = f"price {FUEL} --quantity -1m --maturity 2024-03-31 --average 1m --valuation-date 2024-03-08 --fixed 9"
    answer(f"{line} --save a.toml")
    new = lp.read_prices("jet_fuel.csv").loc["2024-03-09":"2024-03-15"].to_numpy()
    rolled = answer("price --case a.toml --roll-to 2024-03-15")
    assert float(rolled["inputs"]["fixed"]) == pytest.approx((6 * 9 + new.sum()) / 11)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda prices: prices.loc[:"2024-05-08"], "jet_fuel.csv lacks 5, from 2024-05-09"),
        (lambda prices: prices.drop(prices.loc["2024-05-07":"2024-05-07"].index), "lacks that of 2024-05-07"),
    ],
)
def test_a_missing_fixing_is_refused_and_the_case_stays(change, words):
    answer(f"price {FUEL} {MONTHS} --save a.toml")
    before = Path("a.toml").read_bytes()
    edit_prices("jet_fuel", change)
    line = f"price --case a.toml --roll-to {MIDDLE} --save a.toml"
    assert words in refusal(line) and Path("a.toml").read_bytes() == before
    assert answer(f"{line} --fixed 2.2")["quantity"] == -2.25e6
    assert tomllib.loads(Path("a.toml").read_text("utf-8"))["inputs"]["valuation_date"] == MIDDLE


def test_a_holiday_is_no_missing_fixing():
    assert "2024-12-25" not in lp.read_prices("jet_fuel.csv").index.astype(str)
    assert answer(f"price {FUEL} {MONTHS} --roll-to 2024-12-27")["bridge"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--roll-to 2023-12-31", "rolls only forward"),
        ("--roll-to 2025-01-31", "nothing is left by then, as the last date is 2025-01-31"),
        (f"--roll-to {END} --valuation-date {MIDDLE}", f"from its own date, {START}: leave out --valuation-date"),
        (f"--roll-to {END} --claim put:40", "give the --quantity that is left"),
    ],
)
def test_a_roll_that_cannot_be_done(flags, words):
    answer(f"price {TYPED} {BLOCK} --claim 'stock + put:30@1y' --save a.toml")
    assert words in refusal(f"price --case a.toml {flags}")


def test_a_new_valuation_date_names_the_roll():
    answer(f"price {TYPED} {BLOCK} --claim collar:30:costless --save a.toml")
    assert f"--roll-to {END}" in answer(f"price --case a.toml --valuation-date {END}")["notes"][-1]
    answer(f"price --case a.toml --roll-to {MIDDLE} --save b.toml")
    assert f"--roll-to {END}" in refusal(f"price --case b.toml --valuation-date {END}")
    retyped = answer(f"price --case b.toml --valuation-date {END} --maturity 2024-10-31 2025-01-31")
    assert "still share all of its --quantity 150000" in retyped["notes"][-1]


@pytest.mark.parametrize(
    ("command", "flags", "key"),
    [
        ("simulate", TYPED, "strategies"),
        ("rank", "--asset share.csv --hedge index.csv --risk-aversion 3e-7", "candidates"),
        ("dlom", "--vol 30% --rate 3%", "discounts"),
    ],
)
def test_other_commands_roll_too(command, flags, key):
    sizes = ("", "") if command == "dlom" else ("--quantity 8k --claim put:90%", "--quantity 4k --claim put:{}")
    first = answer(f"{command} {flags} {sizes[0]} --maturity 6m 1y --valuation-date {START} --save a.toml")
    rolled = answer(f"{command} --case a.toml --roll-to {END}")
    strike = f"{0.9 * first.get('spot', 40):.12g}"
    anew = answer(f"{command} {flags} {sizes[1].format(strike)} --maturity 2025-01-31 --valuation-date {END}")
    assert rolled[key] == anew[key] and any("2024-07-31 has gone" in text for text in rolled["notes"])


def test_a_backtest_reads_a_case_with_calendar_dates():
    terms = "--quantity 1k --claim 'collar:90%:costless + put:80%@2024-02-20' --maturity 2024-02-10 2024-03-01"
    first = answer(f"price {SHARE} {terms} --valuation-date {START} --save a.toml")
    call = 100 * first["costless_strike"] / first["market"]["spot"]
    typed = f"--quantity 1k --claim 'collar:90%:{call:.12g}% + put:80%@20d' --maturity 10d 30d"
    trial = "--start 2024-11-20 --strategy min_variance"
    tested = answer(f"backtest --case a.toml {trial}")
    assert tested["rows"] == answer(f"backtest {SHARE.partition(' --draws')[0]} {typed} {trial}")["rows"]
    assert any(f"days after {START}" in text for text in tested["notes"])
    answer(f"price {FUEL} --quantity -1m --maturity 2024-02-29 --average 1m --valuation-date 2024-02-15 --save b.toml")
    assert answer(f"backtest --case b.toml {trial}")["maturity"] == 30 / 365


@pytest.mark.parametrize(
    ("start", "text", "dates"),
    [
        ("2023-11-30", "3m..15m:12m", ["2024-02-29", "2025-02-28"]),
        ("2024-01-30", "1m..2m:1m", ["2024-02-29", "2024-03-30"]),
        ("2023-12-31", "365d..730d:365d", ["2024-12-30", "2025-12-30"]),
    ],
)
def test_lengths_become_the_calendars_dates(start, text, dates):
    assert [str(date_after(datetime.date.fromisoformat(start), years)) for years in read_schedule(text)] == dates


def test_months_from_a_last_weekday_stay_the_calendars_months():
    """Prices end on Friday 29 December 2023, and a year of monthly averages from there is the twelve months."""
    terms = "--quantity 3m --maturity 1m..6m:1m --average 1m --valuation-date 2023-12-29"
    rolled = answer(f"price {FUEL} {terms} --roll-to 2024-04-15")
    assert [each["date"] for each in rolled["schedule"]] == ["2024-04-30", "2024-05-31", "2024-06-28"]
    january = lp.read_prices("jet_fuel.csv").loc["2024-01"].iloc[:, 0]
    assert rolled["roll"]["gone"][0]["price"] == pytest.approx(january.mean())


def test_a_flag_for_terms_that_have_gone_does_not_stop_a_roll():
    terms = f"--claim 5k*put:40@2y+5k*stock@3m --dividend-yield 2% --no-dividends --valuation-date {START}"
    rolled = answer(f"price {TYPED} {terms} --roll-to {END}")
    assert rolled["claim"] == "5000*put:40@2026-01-31"
    assert any(text.startswith("--no-dividends is not used") for text in rolled["notes"])


def test_a_backtest_of_a_dated_case_counts_in_days():
    run(f"price {SHARE} --quantity 1k --maturity 2024-03-01 2024-04-29 --valuation-date {START} --save c.toml")
    assert "from 30 days to 89 days" in " ".join(run("backtest --case c.toml --start 2024-09-01")[1].split())
