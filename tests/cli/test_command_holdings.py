"""One holder's shares, units and grants in the command, in a company that may crash, fail or be sold."""

import shutil

import pytest
from command import answer, refusal, run

import lambertprice as lp
from lambertprice import examples

MARKET = lp.Market(spot=50, drift=0.03, vol=0.35, hedge_drift=0.03, hedge_vol=0.2, corr=0.6, rate=0.03)
PRICE = "price --spot 50 --vol 35% --hedge-vol 20% --corr 0.6 --rate 3% --risk-aversion 3e-6 --paths 50 --steps 4"
TERMS = "8k*shares@1y + 3000*units@1y..3y:1y + 6k*grant:20@2y + 8k*grant:55@4y vesting 0,1y"
HOLDING = f"{PRICE} --claim '{TERMS}' --exit-rate 8%"

SHARES = lp.Stock(quantity=8000, maturity=1)
UNITS = lp.Award(claim=lp.Stock(quantity=1000, maturity=[1, 2, 3], dividends=False).sum(), exit_rate=0.08)
OLD = lp.American(option=lp.Call(strike=20, quantity=6000, maturity=2), exit_rate=0.08)
NEW = lp.American(option=lp.Call(strike=55, quantity=8000, maturity=4), vesting=[0, 1], exit_rate=0.08)
WHOLE = SHARES + UNITS + OLD + NEW


def test_a_holding_and_its_decisions_are_the_librarys():
    data, market = answer(HOLDING, "--dividend-yield", "2%", "--offer", 44), MARKET.replace(dividend_yield=0.02)
    bid, kept = lp.price(WHOLE, market, 3e-6), lp.price(SHARES + lp.Cash(quantity=0, maturity=4), market, 3e-6)
    assert data["price"] == pytest.approx(bid, rel=1e-12)
    assert data["leaving"] == pytest.approx({"cost": bid - 180_000 - kept, "proceeds": 180_000, "kept": kept})
    sale = lp.best_sale(SHARES, market, 3e-6, offer=44 * 8000, keeping=UNITS + OLD + NEW)
    assert 0 < sale.share < 1
    assert data["sale"] == pytest.approx({"offer": 44, "quantity": 8000 * sale.share} | vars(sale))
    assert data["exercise"]["now"] == [{"grant": 0, "strike": 20, "quantity": 6000, "spot": 50, "years": 0}]
    following = {"grant": 1, "strike": 55, "quantity": 4000, "spot": lp.exercise(WHOLE, market, 3e-6).next_spot}
    assert data["exercise"]["next"] == pytest.approx(following | {"years": 0})
    assert not data["warnings"] + data["notes"]


def test_each_decision_is_a_sentence_of_the_answer_and_of_its_report(tmp_path):
    line = f"{PRICE} --claim '8k*stock@1y + 6k*grant:20@2y + 4k*grant:55@2y vesting 1y' --default-rate 2% --offer 60"
    printed = " ".join(run(line, "--report", tmp_path / "r.html").out.split())
    report = " ".join((tmp_path / "r.html").read_text(encoding="utf-8").split())
    for words in (
        "A holding of 8,000 shares and 10,000 options in 2 grants, over 2 years, is worth",
        "Exercise 6,000 options struck at 20 today; next come 4,000 options struck at 55, at a price of",
        "or above, in 1 year. Leaving today would cost",
        "At the offer of 60.00, sell all 8,000 shares, which adds",
    ):
        assert words in printed and words in report
    assert "Rate of default" in report and "Prices move continuously" not in report


def test_jumps_default_a_release_and_an_award():
    flags = "--jump-rate 0.5 --jump-mean -20% --jump-sd 10% --default-rate 3% --release-rate 40% --release-from 6m"
    data = answer(f"{PRICE} --quantity 8k --maturity 2 --exit-rate 10% {flags} --offer 1")
    claim = lp.Release(claim=lp.Award(claim=SHARES.replace(maturity=2), exit_rate=0.1), release_rate=0.4, earliest=0.5)
    market = MARKET.replace(jump_rate=0.5, jump_mean=-0.2, jump_sd=0.1, default_rate=0.03)
    assert data["price"] == data["leaving"]["cost"] == lp.price(claim, market, 3e-6)
    assert data["release"] == {"rate": 0.4, "from": 0.5} and data["sale"]["share"] == data["sale"]["gain"] == 0


def test_simulate_takes_a_holding_and_a_world_that_fails():
    data = answer(
        HOLDING.replace("price", "simulate"),
        "--world-default-rate",
        "50%",
        "--strategy",
        "exact",
        "--scheme",
        "lognormal",
    )
    options = {"world": MARKET.replace(default_rate=0.5), "paths": 50, "steps": 4, "scheme": "lognormal", "rng": 0}
    assert data["strategies"]["exact"]["mean"] == pytest.approx(lp.simulate(WHOLE, MARKET, 3e-6, **options).pnl.mean())


def test_an_asset_that_is_not_there_takes_no_step_to_zero():
    line = "simulate --spot 40 --vol 10% --no-hedge --risk-aversion 0.01 --maturity 8 --paths 200 --steps 8"
    assert not answer(line)["warnings"]


def test_a_whole_plan_is_warned_of_and_its_cure_works():
    line = f"{PRICE} --claim call --strike 50 --quantity 5m --maturity 5 --vesting 1y --exit-rate 5%"
    (warning,) = answer(line)["warnings"]
    assert "whole plan" in warning and "--exercise-multiple" in warning
    data = answer(line, "--exercise-multiple", 2.5)
    plan = lp.American(option=lp.Call(strike=50, quantity=5e6, maturity=5), vesting=1, exit_rate=0.05)
    assert data["exercise"]["issuer_cost"] == lp.exercise(plan, MARKET, 3e-6, multiple=2.5).issuer_cost
    assert not data["warnings"] and data["exercise"]["now"] is data["leaving"] is None


def test_jumps_beside_a_vol_from_prices_are_noted_with_the_vol_that_keeps_the_total(tmp_path):
    shutil.copy(examples.path("share"), tmp_path)
    line = f"price --asset {tmp_path.as_posix()}/share.csv --no-hedge --quantity 8k --maturity 1 --risk-aversion 3e-6 "
    line += "--paths 50 --steps 4 --jump-rate 0.2 --jump-mean -0.3"
    data = answer(line, "--draws", 0)
    (note,) = data["notes"]
    lower = note.split("--vol ")[1].split()[0]
    assert "counted twice" in note and not answer(line, "--vol", lower)["notes"]
    assert (float(lower[:-1]) / 100) ** 2 + 0.2 * 0.09 == pytest.approx(data["market"]["vol"] ** 2, rel=1e-3)


def test_a_sale_changes_which_options_are_best_exercised():
    line = f"{PRICE} --claim '40k*shares@2y + 2k*grant:25@2y' --offer"
    grant = lp.American(option=lp.Call(strike=25, quantity=2000, maturity=2))
    assert lp.exercise(grant + lp.Stock(quantity=40_000, maturity=2), MARKET, 3e-6).now.all()
    assert not lp.exercise(grant, MARKET, 3e-6).now.any()
    sold, kept = (" ".join(run(line, offer).out.split()) for offer in (51, 1))
    assert "Exercise 2,000 options" in sold and "With that sale, exercise nothing today instead." in sold
    assert "With that sale" not in kept


def test_an_offer_for_the_whole_is_warned_of():
    (warning,) = answer(f"{PRICE} --quantity 8k --maturity 1 --offer 360000")["warnings"]
    assert warning.endswith("give --offer 45")


def test_a_release_that_comes_too_late_is_noted():
    (note,) = answer(f"{PRICE} --quantity 8k --maturity 1 --release-rate 20% --release-from 2y")["notes"]
    assert "changes nothing" in note


def test_a_multiple_makes_a_call_a_grant():
    data = answer(f"{PRICE} --claim call:50 --maturity 4 --exercise-multiple 2")
    grant = lp.American(option=lp.Call(strike=50, maturity=4))
    assert data["exercise"]["issuer_cost"] == lp.exercise(grant, MARKET, 3e-6, multiple=2).issuer_cost


def test_a_holding_rolls_to_what_is_left():
    dated = f"{HOLDING} --valuation-date 2024-12-31 --release-rate 20% --release-from 18m"
    rolled = answer(dated, "--roll-to", "2026-03-31")
    terms = "2000*units@2026-12-31..2027-12-31:1y + 6000*grant:20@2026-12-31 + 8000*grant:55@2028-12-31"
    line = f"{PRICE} --exit-rate 8% --valuation-date 2026-03-31 --release-rate 20% --release-from 2026-06-30"
    assert rolled["claim"] == f"{terms} vesting 0,0"
    assert rolled["price"] == answer(line, "--claim", f"{terms} vesting 2024-12-31, 2025-12-31")["price"]


def test_leaving_may_uncover_a_sold_call():
    line = f"{PRICE} --claim '1000*units@1y - 500*call:60@1y + 500*call:900@1y'"
    assert answer(line)["leaving"]["kept"] < 0
    _, out, err = run(line.split(" + 500")[0] + "'")
    assert "would leave a sold call uncovered" in " ".join(out.split()) and not err


@pytest.mark.parametrize("method", ["", "--method mean_variance"])
def test_a_holding_whose_loss_has_no_bound_gets_no_advice_on_exercise(method):
    data = answer(f"{PRICE} --claim '1000*grant:50@1y - 500*stock@2y' {method}")
    kept = lp.price(-500 * lp.Stock(maturity=2), MARKET, 3e-6, method="mean_variance")
    assert data["exercise"] is None and data["leaving"]["kept"] == pytest.approx(kept)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--claim 'stock@1y + call:50@3y' --exit-rate 5%", "write an employee's options as 'grant:55@8y vesting"),
        ("--claim grant:50@3y --vesting 1y", "--vesting does not say which term"),
        ("--claim 'stock@1y - grant:50@3y'", "grant can only be held"),
        ("--claim 'grant:50@3y vesting 4y'", "vests after it expires"),
        ("--claim 'grant:50@1y..3y:1y'", "a grant expires on one"),
        ("--claim 'units@3y vesting 1y'", "only a grant vests so"),
        ("--claim 'grant:50@3y vesting 1y..2y'", "needs a step"),
        ("--claim units@1y --average 1m", "--average is not built for units"),
        ("--claim 'units@1y + grant:50@3y' --offer 40", "there is no stock in"),
        ("--maturity 1 --quantity -5 --offer 40", "its quantity must be positive"),
        ("--maturity 1 --offer 40 --method lambert", "--offer needs the exact bid"),
        ("--maturity 1 --exercise-multiple 2", "it applies only to options that may be exercised early"),
        ("--maturity 1 --release-from 1y", "it applies only beside --release-rate"),
        ("--maturity 1 --jump-mean -0.3", "it applies only beside --jump-rate"),
        ("--maturity 1 --jump-rate 0.3", "give --jump-mean, --jump-sd or both"),
    ],
)
def test_what_is_refused(flags, words):
    assert words in refusal(f"{PRICE} {flags}")
