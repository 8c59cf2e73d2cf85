"""What the command prints first, what waits behind --details, its help, and how it takes a wealth."""

import math
import re

import numpy as np
import pytest
from command import answer, run

import lambertprice as lp
from lambertprice._valuing import ranges
from lambertprice.cli.parsing.flags import COMMANDS
from lambertprice.cli.parsing.options import spellings

HOLDER = "--rate 3% --relative-risk-aversion 3 --wealth 10m"
FOUNDER = f"price --asset share.csv --hedge index.csv --quantity 200k --maturity 1y..4y:1y {HOLDER} --draws 40"
BUYER = "price --spot 2.4 --vol 40% --hedge-vol 35% --corr 0.9 --quantity -3m --maturity 1m..3m:1m --risk-aversion 5e-8"
QUICK = "--paths 10 --steps 2"

pytestmark = pytest.mark.usefixtures("example_folder")


def opening(printed):
    return printed.partition("\n\n")[0].replace("\n", " ")


def test_a_founder_reads_the_value_and_the_hedge_first(monkeypatch):
    figures, full = answer(FOUNDER, *QUICK.split()), run(f"{FOUNDER} --details {QUICK}").out
    for unwanted in ("simulate", "bounds"):
        monkeypatch.setattr(lp, unwanted, None)
    short = run(FOUNDER)
    assert f"is worth {figures['price']:,.0f} " in opening(short.out) and opening(short.out) == opening(full)
    assert opening(short.out).endswith(f"sell short {-figures['hedge']['hedge']:,.0f} worth of index.")
    assert len((short.out + short.err).splitlines()) <= 40
    for words in ("Lower bound", "Superhedging", "speculation", "Schedule"):
        assert words in full and words not in short.out
    assert "Schedule" in run(f"{FOUNDER} --weights 4 3 2 1").out


def test_a_situation_keeps_the_full_answer():
    printed = run("price --situation 1 --corr 0.8 --risk-aversion 0.5").out
    assert printed.startswith("2 x stock, due in 3 months\n")
    assert all(words in printed for words in ("Bid: the most to pay for it", "Lower bound", "Superhedging"))


@pytest.mark.parametrize("more", ["", "--average 1m", "--reversion 3"])
def test_a_loss_with_no_bound_is_answered_by_mean_variance_and_says_so_once(more):
    unasked, asked = (answer(f"{BUYER} {QUICK} {more} {method}") for method in ("", "--method mean_variance"))
    assert (unasked["price"], unasked["method"], unasked["hedge"]["hedge"]) == ("-inf", "exact", None)
    assert unasked["mean_variance_price"] == asked["mean_variance_price"] == asked["price"]
    _, out, err = run(f"{BUYER} {more} --currency $")
    assert f"a sure cost of ${-asked['price']:,.0f} " in opening(out) and "to this buyer" in opening(out)
    assert (out + err).count("mean-variance") == (out + err).count("no bound") == 1 and "stock" not in out


def test_a_method_that_is_given_is_kept():
    exact = answer(f"{BUYER} {QUICK} --method exact")
    assert (exact["price"], exact["mean_variance_price"]) == ("-inf", None)


def test_a_collar_stands_beside_the_bare_shares():
    line = f"price --spot 40 --vol 30% --no-hedge --quantity 100k --maturity 2 {HOLDER} {QUICK}"
    bare = answer(line)
    for claim in ("collar:35:50", "'stock + put:35@3'"):
        assert answer(f"{line} --claim {claim}")["price_without_options"] == pytest.approx(bare["price"])
    assert bare["price_without_options"] is None


def test_the_help_is_short_and_names_every_flag():
    short, full = run("price --help").out, run("price --help-all").out
    assert len(short.splitlines()) <= 70 and max(map(len, short.splitlines())) <= 100
    for flag in COMMANDS["price"].flags.values():
        assert all(re.search(rf"{spelling}(?![\w-])", text) for spelling in spellings(flag) for text in (short, full))
        assert "".join(flag.help.split()) in "".join(full.split())


def test_the_helps_examples_run():
    lines = re.findall(r"^  lambertprice (.*)", run("price --help").out.replace("\\\n", ""), re.MULTILINE)
    assert len(lines) >= 5
    for line in lines:
        status, _, err = run(re.sub(r" --report \S+", "", line) + " --draws 0" * ("--asset" in line))
        assert status == 0, err


@pytest.mark.parametrize("command", ["price", "simulate"])
def test_a_later_last_date_changes_no_value(command):
    line = f"{command} --spot 20 --vol 60% --no-hedge --quantity 100k {HOLDER} {QUICK} --claim"
    alone, more = (answer(line, claim)["price"] for claim in ("stock@4y", "stock@4y + 0.000001*cash@10y"))
    assert more - alone == pytest.approx(0.1 * math.exp(-0.3), abs=1e-4)


def test_a_small_holding_agrees_with_power_utility():
    market = "--spot 20 --vol 40% --hedge-vol 20% --corr 0.5"
    discounts = answer(f"price {market} --quantity 100 --maturity 10 {HOLDER} {QUICK}")["dlom"]
    assert discounts["hedged"] == pytest.approx(discounts["power_utility"], rel=0.01)


@pytest.mark.parametrize("command", ["rank", "backtest --start 2024-12"])
def test_every_command_grows_the_wealth_unless_it_is_of_the_last_date(command):
    line = f"{command} --asset share.csv --hedge index.csv --maturity 10d {HOLDER}"
    assert answer(line)["risk_aversion"] == pytest.approx(3e-7 * math.exp(-0.03 * 10 / 365), rel=1e-12)
    assert answer(f"{line} --wealth-at maturity")["risk_aversion"] == 3e-7


@pytest.mark.parametrize("model", ["neutral", "historical"])
def test_a_range_from_few_draws_priced_is_that_of_them_all(model, monkeypatch):
    prices = (lp.read_prices(f"{name}.csv") for name in ("share", "index"))
    fit, priced = lp.calibrate(*prices, drift_model=model), []
    monkeypatch.setattr(ranges, "price", lambda *given, **more: priced.append(lp.price(*given, **more)) or priced[-1])
    for seed, claim in enumerate([lp.Stock(maturity=4), lp.Put(strike=40, maturity=2), lp.Call(strike=80, maturity=1)]):
        markets = fit.sample(200, rng=seed)
        every = np.quantile(lp.price(claim, markets, 0.05), [0.05, 0.95])
        assert ranges.bid_range(claim, markets, 0.05, "exact", 0.9, True) == pytest.approx(every, rel=1e-12)
    assert sum(map(len, priced)) < (0.25 if model == "neutral" else 1) * 600


def test_a_ranking_opens_with_the_best_hedge_and_keeps_its_clusters_for_the_details():
    line = "rank --asset jet_fuel.csv --candidates wti.csv diesel.csv --quantity -3m --maturity 3m --risk-aversion 5e-8"
    rows, asked = answer(line)["candidates"], answer(f"{line} --method mean_variance")["candidates"]
    assert [row["mean_variance_price"] for row in rows] == [row["bid"] for row in asked]
    printed, diesel = run(line).out, next(row for row in asked if row["candidate"] == "diesel")
    assert "diesel is the best single hedge" in opening(printed) and f"Buy {diesel['hedge']:,.0f} " in opening(printed)
    assert f"{diesel['bid']:,.0f}" in printed and "cluster" not in printed and "cluster" in run(f"{line} --details").out
