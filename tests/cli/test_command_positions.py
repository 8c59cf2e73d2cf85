"""The command on positions as people hold them: tranches, dates, averages, dividends, grants and peers."""

import math
import shutil
import statistics
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command import answer, refusal, run
from scipy.special import ndtr

import lambertprice as lp
from lambertprice import examples

FLAGS = "--spot 40 --vol 35% --hedge-vol 20% --corr 0.6 --rate 3% --paths 100 --steps 20"
PRICE = f"price {FLAGS} --quantity 1m --risk-aversion 6e-8"
MARKET = lp.Market(spot=40, drift=0.03, vol=0.35, hedge_drift=0.03, hedge_vol=0.2, corr=0.6, rate=0.03)
FILES = "price --asset share.csv --hedge index.csv --rate 3% --quantity 200k --risk-aversion 3e-7 --paths 100"
DATES = [0.5, 1, 1.5, 2]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in examples.NAMES:
        shutil.copy(examples.path(name), tmp_path)
    monkeypatch.chdir(tmp_path)


def black_scholes(sign, strike, years, dividend_yield=0.0):
    forward, deviation = 40 * math.exp((0.03 - dividend_yield) * years), 0.35 * math.sqrt(years)
    d = math.log(forward / strike) / deviation + deviation / 2
    return sign * math.exp(-0.03 * years) * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))


def stock(quantity, maturity, **more):
    return lp.Stock(quantity=quantity, maturity=maturity, **more).sum()


@pytest.mark.parametrize(
    ("flags", "claim"),
    [
        ("--maturity 6m 12m 18m 2", lambda: stock(250e3, DATES)),
        ("--maturity 6m..24m:6m --weights 40% 30% 20% 10%", lambda: stock([4e5, 3e5, 2e5, 1e5], DATES)),
        ("--maturity 2 6m --weights 750k 250k", lambda: stock([750e3, 250e3], [2, 0.5])),
        ("--maturity 2025-03-14 1y --valuation-date 2024-12-31", lambda: stock(5e5, [0.2, 1])),
        ("--claim 'stock@2y + put:85%@1y'", lambda: stock(1e6, [2]) + lp.Put(strike=34, quantity=1e6, maturity=1)),
        (
            "--claim 'stock@6m..2y:6m-.2*call:50@2025-12-31+put:30' --maturity 3m --valuation-date 2024-12-31",
            lambda: (
                stock(250e3, DATES)
                - lp.Call(strike=50, quantity=2e5, maturity=1)
                + lp.Put(strike=30, quantity=1e6, maturity=0.25)
            ),
        ),
        (
            "--claim put:40 --maturity 4m --average 1m",
            lambda: lp.Average(claim=lp.Put(strike=40, quantity=1e6, maturity=1 / 3), fixings=np.arange(64, 85) / 252),
        ),
        (
            "--claim call:40 --maturity 1m --average 2m --fixed 43",
            lambda: lp.Average(
                claim=lp.Call(strike=40, quantity=1e6, maturity=1 / 12), fixings=np.arange(1, 22) / 252, fixed=[43] * 21
            ),
        ),
    ],
)
def test_claims_of_several_dates(flags, claim):
    assert answer(f"{PRICE} {flags}")["price"] == pytest.approx(lp.price(claim(), MARKET, 6e-8), rel=1e-9)


def test_tranches_get_their_joint_discount_beside_the_usual_means():
    found = answer(f"{PRICE} --maturity 6m..24m:6m --weights 4 3 2 1 --dlom")
    assert found["dlom"]["hedged"] == pytest.approx(1 - found["price"] / 40e6)
    assert found["dlom"]["finnerty"] == pytest.approx(np.average(lp.dlom.finnerty(0.35, DATES), weights=[4, 3, 2, 1]))
    assert found["bounds"]["lower"] < found["price"] < found["bounds"]["upper"]
    assert [each["quantity"] for each in found["schedule"]] == pytest.approx([4e5, 3e5, 2e5, 1e5])


def test_one_run_gets_the_bid_and_the_usual_discounts_right_with_a_yield():
    line = f"{PRICE} --maturity 2 --dlom"
    plain, kept = answer(line)["dlom"], answer(f"{line} --dividend-yield 5%")["dlom"]
    assert (kept["hedged"], kept["forgone_yield"]) == (pytest.approx(plain["hedged"], rel=1e-12), 0)
    assert kept["chaffe"] == pytest.approx(black_scholes(-1, 40, 2, 0.05) / 40, rel=1e-12)
    for flags in ("--dividend-yield 5% --no-dividends", "--carry 5%"):
        lost = answer(f"{line} {flags}")
        assert lost["dlom"]["forgone_yield"] == pytest.approx(1 - math.exp(-0.1))
        assert lost["dlom"]["hedged"] == pytest.approx(lost["dlom"]["forgone_yield"] + lost["risk_charge"] / 40e6)
        assert lost["dlom"]["chaffe"] == kept["chaffe"] and "forgone yield" in run(f"{line} {flags}").out


def test_forbidding_the_hedge_never_raises_the_bid():
    line = f"{PRICE} --maturity 2 --dlom --drift 9.3% --hedge-drift 9%"
    hedged, forbidden = answer(line), answer(f"{line} --no-hedge")
    assert forbidden["price"] == hedged["dlom"]["unhedged_price"] < hedged["price"]
    assert forbidden["market"]["drift"] == pytest.approx(0.093 - 0.6 * 0.35 * 0.3) and not forbidden["notes"]
    alone = "price --spot 40 --vol 35% --rate 3% --maturity 2 --risk-aversion 0.1 --no-hedge --paths 100"
    assert "the drift is taken as it is" in answer(f"{alone} --drift 9.3%")["notes"][0]
    assert not answer(alone)["notes"]


def test_a_future_with_no_drift_is_warned_of():
    line = f"{FILES} --maturity 1 --futures --drift 3% --hedge-drift"
    assert "the rate plus its price's drift" in answer(f"{line} 0")["warnings"][0]
    assert not answer(f"{line} 3%")["warnings"]


@pytest.mark.parametrize(("wealth", "noted"), [(400e6, False), (41e6, True)])
def test_wealth_brings_the_power_utility_discount(wealth, noted):
    found = answer(f"price {FLAGS} --quantity 1m --maturity 2 4 --relative-risk-aversion 3 --wealth {wealth}")
    for name, market in (("power_utility", MARKET), ("power_utility_unhedged", MARKET.unhedged())):
        value = lp.power_utility(stock(5e5, [2, 4]), market, 3, liquid_wealth=wealth - 40e6).price
        assert found["dlom"][name] == pytest.approx(1 - value / 40e6)
    assert [text[:18] for text in found["notes"]] == ["with power utility"] * noted


def test_a_fuel_buyer_has_a_mean_variance_price():
    line = f"price {FLAGS} --quantity -1m --risk-aversion 1e-8 --maturity 1m..3m:1m --average 1m"
    assert "--method mean_variance" in answer(f"{line} --method exact")["warnings"][0]
    found = answer(f"{line} --method mean_variance")
    days, paid = np.arange(1, 64) / 252, np.repeat([1, 2, 3], 21) / 12
    means = 40e6 / 63 * np.exp(0.03 * (days + 0.25 - paid))
    variance = means @ np.expm1(0.35**2 * np.minimum.outer(days, days)) @ means
    assert found["risk_charge"] == pytest.approx(math.exp(-0.0075) * 1e-8 * 0.64 * variance / 2, rel=1e-7)
    assert found["hedge"]["hedge"] == found["min_variance_hedge"] > 0


def test_options_on_several_averages_are_priced_by_the_estimate_asked_for():
    line = f"{PRICE} --claim put:40 --maturity 1m 2m --average 1w"
    assert answer(line)["method"] == "mean_variance"
    found = answer(f"{line} --lmc")
    assert (found["method"], found["price"]) == ("lmc", found["lmc"]["value"]) and found["risk_charge"] > 0


def test_an_average_that_has_begun_takes_its_prices_from_the_file():
    found = answer(f"{FILES} --claim put:40 --maturity 2025-01-31 --average 2m")
    so_far, days = lp.read_prices("share.csv").loc["2024-12"].mean().item(), pd.bdate_range("2025-01-01", "2025-01-31")
    put = lp.Put(strike=40, quantity=2e5, maturity=31 / 365)
    claim = lp.Average(claim=put, fixings=days.day.to_numpy() / 365, fixed=[so_far] * 22)
    assert found["price"] == pytest.approx(lp.price(claim, lp.Market(**found["market"]), 3e-7), rel=1e-9)


@pytest.mark.parametrize("dates", [[2], DATES])
def test_a_costless_collar(dates):
    line = f"{PRICE} --dividend-yield 2% --claim collar --strike 85% --maturity {' '.join(map(str, dates))} --strike2"
    found = answer(f"{line} costless")
    strike = found["costless_strike"]
    assert sum(black_scholes(1, strike, t, 0.02) - black_scholes(-1, 34, t, 0.02) for t in dates) == pytest.approx(
        0, abs=1e-8
    )
    assert found["price"] == answer(f"{line} {strike!r}")["price"]


@pytest.mark.parametrize("changes", [{"drift_sd": 0.1}, {"reversion": 2, "gap": -0.05}])
def test_richer_markets(changes):
    found = answer(f"{PRICE} --maturity 1 " + " ".join(f"--{k.replace('_', '-')} {x}" for k, x in changes.items()))
    arguments = lp.Stock(quantity=1e6, maturity=1), MARKET.replace(**changes), 6e-8
    assert found["price"] == lp.price(*arguments) != lp.price(arguments[0], MARKET, 6e-8)
    assert found["hedge"] == pytest.approx(vars(lp.hedge(*arguments)))


def test_a_grant():
    line = f"price {FLAGS} --claim call:40 --quantity 4000 --maturity 2030-12-31 --valuation-date 2025-01-01"
    found = answer(f"{line} --risk-aversion 1e-5 --vesting 1y 2y --exit-rate 5%")
    years = 2190 / 365
    grant = lp.American(option=lp.Call(strike=40, quantity=4000, maturity=years), vesting=[1, 2], exit_rate=0.05)
    own, shown = lp.exercise(grant, MARKET, 1e-5), found["exercise"]
    assert (found["price"], found["ask"], shown["issuer_cost"]) == (
        lp.price(grant, MARKET, 1e-5),
        None,
        own.issuer_cost,
    )
    assert shown["black_scholes_at_expected_life"] == pytest.approx(
        2000 * (math.exp(-0.05) + math.exp(-0.1)) * black_scholes(1, 40, own.expected_life)
    )
    assert found["price"] < shown["issuer_cost"] < shown["black_scholes_at_maturity"]
    bermudan = lp.American(option=lp.Call(strike=40, quantity=4000, maturity=years), exercise_times=[2, 4])
    assert answer(f"{line} --risk-aversion 1e-5 --exercise-dates 2 4")["price"] == lp.price(bermudan, MARKET, 1e-5)


def test_the_valuation_date_ends_the_prices():
    found = answer(f"{FILES} --maturity 2025-06-30 --valuation-date 2024-06-30")
    assert (found["calibration"]["as_of"], found["maturity"]) == ("2024-06-28", 1)
    assert found["price"] == answer(f"{FILES} --maturity 1 --end 2024-06")["price"]
    late = f"{FILES} --maturity 1 --valuation-date 2025-03-31"
    assert "is 90 days old on 2025-03-31" in answer(late)["warnings"][0]
    assert not answer(f"{late} --spot 40")["warnings"]


def test_the_range_of_the_bid_follows_the_standard_errors():
    line = f"{FILES.replace('--hedge index.csv', '--no-hedge')} --maturity 2"
    found = answer(line)
    vol, error = found["market"]["vol"], found["calibration"]["standard_errors"]["vol"]
    ends = [answer(f"{line} --vol {vol + sign * 1.645 * error}") for sign in (1, -1)]
    width = ends[1]["price"] - ends[0]["price"]
    assert [found["bid_range"][end] for end in ("low", "high")] == pytest.approx(
        [x["price"] for x in ends], abs=0.06 * width
    )
    assert ends[0]["bid_range"] is None is answer(f"{line} --draws 0")["bid_range"]


def test_peers_give_their_medians():
    line = "price --spot 12 --quantity 1m --maturity 2 --risk-aversion 1e-7 --paths 100"
    names = ("jet_fuel", "diesel", "wti")
    fits = [lp.calibrate(lp.read_prices(f"{name}.csv"), lp.read_prices("brent.csv")).market for name in names]
    found = answer(f"{line} --peers jet_fuel.csv diesel.csv wti.csv --hedge brent.csv")
    for field in ("vol", "corr"):
        assert [peer[field] for peer in found["peers"]] == [getattr(each, field) for each in fits]
        assert found["market"][field] == statistics.median(getattr(each, field) for each in fits)
    pd.concat([lp.read_prices(f"{name}.csv") for name in (*names, "brent")], axis=1, sort=True).to_csv("all.csv")
    wide = answer(f"{line} --peers all.csv --hedge-column brent")
    assert (wide["price"], wide["notes"], wide["market"]["spot"]) == (found["price"], [], 12)
    assert answer(f"{line} --peers wti.csv --no-hedge")["peers"][0]["corr"] is None


def test_the_dlom_command():
    found = answer("dlom --vol 45% 60% --maturity 2 5 --weights 1 3 --rate 5% --out dlom.csv")["discounts"]
    assert [found[1][name] for name in ("chaffe", "finnerty", "ghaidarov")] == pytest.approx(
        [0.24152077, 0.20955289, 0.23808668], abs=1e-8
    )
    assert found[3]["longstaff"] == pytest.approx(0.8772, abs=1e-4)
    assert found[2]["chaffe"] == pytest.approx((found[0]["chaffe"] + 3 * found[1]["chaffe"]) / 4)
    assert pd.read_csv("dlom.csv")["finnerty"].tolist() == pytest.approx([row["finnerty"] for row in found])


def test_duplicate_dates_can_be_settled():
    lines = Path("share.csv").read_text(encoding="utf-8").splitlines()
    Path("share.csv").write_text("\n".join([*lines, lines[-1][:10] + lines[-2][10:]]) + "\n", encoding="utf-8")
    assert "duplicates first or last" in refusal(f"{FILES} --maturity 1")
    spots = [answer(f"{FILES} --maturity 1 --duplicates {which}")["market"]["spot"] for which in ("first", "last")]
    assert spots[0] == 42.5 != spots[1]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--maturity 2025-06-30", "needs a day to count from: give --valuation-date"),
        ("--maturity 1 2024-06-30 --valuation-date 2024-12-31", "--maturity has 2024-06-30, which is already past"),
        ("--claim put:30@2024-06-30 --valuation-date 2024-12-31", "--claim has 2024-06-30, which is already past"),
        ("--maturity 1 --valuation-date 2024-12", "--valuation-date must be a date"),
        ("--maturity 1 2 --weights 1", "--weights has 1 value for 2 dates"),
        ("--maturity 1 2 --weights 0 0", "positive, finite sum"),
        ("--maturity 1 2 --weights 50% 40%", "add up to 90%"),
        ("--maturity 1 --weights 1", "--weights would be ignored"),
        ("--maturity 1 --claim stock@2y", "--maturity would be ignored"),
        ("--claim stock@2y+put:30", "--maturity is missing"),
        ("--maturity 1 --no-dividends", "--no-dividends would be ignored"),
        ("--maturity 1 --gap 5%", "--gap would be ignored"),
        ("--maturity 1m --average 2m", "give the mean of the prices so far with --fixed"),
        ("--maturity 1 --claim call_spread:30:costless", "only the second strike of a collar"),
        ("--maturity 1 --claim collar:30:costless+collar:35:costless", "only one term"),
        ("--maturity 1 --claim collar:500:costless", "no call is worth just what the put costs"),
        ("--maturity 5 --vesting 1 2", "For shares that vest, give their dates to --maturity"),
        ("--maturity 4 5 --claim call:40 --early-exercise", "needs one --maturity"),
        ("--maturity 5 --claim call:40 --vesting 6y", "--vesting has 6 years, which is after the maturity"),
        ("--maturity 1 --peers wti.csv --asset share.csv", "not both"),
    ],
)
def test_bad_positions(flags, words):
    assert words in refusal(f"{PRICE} {flags}")


def test_a_loss_with_no_bound_names_its_date():
    first_order, said = answer(f"{PRICE} --claim 'stock@2y - call:120%@18m'")["warnings"]
    assert "is a first order" in first_order
    assert "no bound on the date 1.5" in said and "another date does not cover it" in said


def test_a_reverting_basis_from_files_has_no_forbidden_case():
    found = answer(f"{FILES} --maturity 1 --basis reverting --draws 40")
    assert found["market"]["reversion"] > 0 and found["dlom"]["unhedged"] is None
    assert found["bid_range"]["low"] < found["price"] < found["bid_range"]["high"]
    assert "--method mean_variance" in refusal(f"{FILES} --maturity 1 2 --basis reverting --method exact")


def test_a_ban_on_hedging_never_raises_the_value_under_power_utility():
    """With no correlation, the unhedged market differs only by the investing that it leaves out."""
    market = lp.Market(spot=100, drift=0.03, vol=0.5, hedge_drift=0.09, hedge_vol=0.2, corr=0, rate=0.03)
    hedged, flattered = (
        1 - lp.power_utility(lp.Stock(maturity=2), each, 1, liquid_wealth=18).price / 100
        for each in (market, market.unhedged())
    )
    assert flattered < hedged - 0.01
    flags = "--spot 100 --drift 3% --vol 50% --hedge-drift 9% --hedge-vol 20% --corr 0 --rate 3% --maturity 2"
    flags += " --relative-risk-aversion 1 --wealth 118"
    for ban in ("", "--no-hedge"):
        found = answer(f"price {flags} {ban} --paths 100 --steps 20")["dlom"]
        assert found["power_utility"] == found["power_utility_unhedged"] == pytest.approx(hedged)
    Path("two.csv").write_text("quantity,hedging allowed\n1,yes\n1,no\n", encoding="utf-8")
    rows = answer(f"price --book two.csv {flags}")["positions"]
    assert [row["discount_power_utility"] for row in rows] == pytest.approx([hedged, hedged])
