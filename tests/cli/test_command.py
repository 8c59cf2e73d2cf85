"""The command on flags alone: price, simulate and info, bad input, and how the process ends."""

import errno
import io
import math
import os
import signal

import numpy as np
import pytest
from command import ENVIRONMENT, answer, process, refusal, run

import lambertprice as lp
from lambertprice._base.messages import Argument
from lambertprice.cli import main
from lambertprice.cli.output.messages import worded
from lambertprice.cli.parsing.flags import COMMANDS

ONE = "--situation 1 --corr 0.8 --risk-aversion 0.5"
TWO = "--situation 2 --corr 0.8 --risk-aversion 0.1"
PLAIN = "--spot 100 --vol 30% --hedge-vol 20% --corr 0.6 --maturity 1 --risk-aversion 0.01"
BLOCK, MARKET = lp.situation(1, 0.8)


def test_the_first_command_shows_price_bounds_hedge_and_superhedging():
    status, out, err = run(f"price {ONE}")
    assert (status, err) == (0, "")
    assert all(text in out for text in ("154.3556", "153.2333", "154.6218", "-148.01", "No loss at maturity", "99."))
    assert out.isascii() and "Ask" not in out


def test_the_explanation_has_its_closed_forms():
    found = answer(f"price {ONE}")
    neutral = 200 * math.exp((0.2 - 0.3 * 0.8 * 0.099 / 0.2 - 0.001) * 0.25)
    assert found["value_at_zero_risk_aversion"] == pytest.approx(neutral, rel=1e-13)
    assert found["risk_charge"] == pytest.approx(neutral - 154.3556, abs=1e-4)
    assert found["price_per_unit"] == found["price"] / 2
    assert found["min_variance_hedge"] == pytest.approx(-0.8 * 0.3 / 0.2 * neutral, rel=1e-12)
    assert found["hedge"]["speculation"] == pytest.approx(0.099 / 0.04 / 0.5 * math.exp(-0.00025), rel=1e-13)
    assert found["hedge"] == pytest.approx(vars(lp.hedge(BLOCK, MARKET, 0.5)), rel=1e-13)
    assert (found["ask"], found["greeks"], found["notes"]) == ("inf", None, [])


@pytest.mark.parametrize(("corr", "chance"), [(-0.8, 0.617), (0.8, 0.595)])
def test_superhedging_probabilities_of_the_paper(corr, chance):
    terms = f"--situation 2 --corr {corr} --risk-aversion 0.1 --paths 5e4"
    simulated = answer(f"simulate {terms} --strategy lambert")["strategies"]["lambert"]
    for found in (simulated, answer(f"price {terms}")):
        low, high = found["superhedging_probability"]["confidence_interval"]
        assert low < chance < high < low + 0.012


def test_simulate_reproduces_the_probability_that_price_shows():
    shown = answer(f"price {TWO} --rng 7")["superhedging_probability"]
    again = answer(f"simulate {TWO} --rng 7 --scheme lognormal --strategy exact")["strategies"]["exact"]
    assert shown == again["superhedging_probability"] != answer(f"price {TWO}")["superhedging_probability"]


def option(kind, strike, quantity=2):
    return kind(strike=strike, quantity=quantity, maturity=0.25)


@pytest.mark.parametrize(
    ("flags", "claim"),
    [
        ("--claim put --strike 90", option(lp.Put, 90)),
        ("--claim Digital-Call --strike 110%", option(lp.DigitalCall, 110)),
        ("--claim digital_put:95", option(lp.DigitalPut, 95)),
        ("--claim cash", lp.Cash(quantity=2, maturity=0.25)),
        ("--claim -put:9e1", option(lp.Put, 90, -2)),
        ("--claim straddle --strike 100", option(lp.Put, 100) + option(lp.Call, 100)),
        ("--claim call-spread:90:120%", option(lp.Call, 90) - option(lp.Call, 120)),
        ("--claim collar --strike 90 --strike2 120", BLOCK + option(lp.Put, 90) - option(lp.Call, 120)),
        ("--claim stock+put-.5*call:120 --strike 90", BLOCK + option(lp.Put, 90) - option(lp.Call, 120, 1)),
        ("--claim ' 1e-1 stock − 3 * put : 80 '", 0.1 * BLOCK - option(lp.Put, 80, 6)),
    ],
)
def test_claims(flags, claim):
    found = answer(f"price {ONE} {flags} --greeks --paths 100")
    assert found["price"] == pytest.approx(lp.price(claim, MARKET, 0.5), rel=1e-13)
    assert found["greeks"] == pytest.approx(vars(lp.greeks(claim, MARKET, 0.5)), rel=1e-9, abs=1e-12)
    assert answer(f"price {ONE} --paths 100", "--claim", found["claim"])["legs"] == found["legs"]


def test_a_complete_market_gives_black_scholes_on_both_sides():
    line = "price --claim call:100 --spot 100 --vol 20% --hedge-vol 20% --corr 1 --rate 5% --maturity 12m"
    line += " --risk-aversion 1"
    found = answer(line)
    assert [found["price"], found["ask"]] == pytest.approx([10.450583572185565] * 2, rel=1e-12)
    assert found["hedge"]["total"] == pytest.approx(-63.68306511756191, rel=1e-10)
    assert "Ask" in run(line, "--details").out


def test_spellings_of_numbers():
    found = answer(f"price {PLAIN} --drift -5% --hedge-drift=-1e-2 --rate −0.07% --quantity -1e6 --claim put:90")
    expected = {"drift": -0.05, "hedge_drift": -0.01, "rate": -0.0007, "vol": 0.3}
    assert {name: found["market"][name] for name in expected} == expected and found["quantity"] == -1e6


def test_a_basket_from_flags():
    found = answer(
        "price --spot 50 --vol .35 --hedge-vol .2 --corr .7 -.1 .3 --hedge-corr .1 .2 .3 --rate 2% --carry 1% "
        "--maturity 1 --risk-aversion 0.02"
    )
    among = [[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]]
    market = lp.BasketMarket(
        spot=50,
        drift=0.01,
        vol=0.35,
        hedge_drift=0.02,
        hedge_vol=0.2,
        corr=[0.7, -0.1, 0.3],
        hedge_corr=among,
        rate=0.02,
    )
    assert found["market"]["hedge_corr"] == among
    assert found["hedge"]["hedge"] == pytest.approx(lp.hedge(lp.Stock(maturity=1), market, 0.02).hedge, rel=1e-12)


def test_discounts_from_flags():
    found = answer("price --spot 10 --vol 45% --rate 5% --maturity 5 --no-hedge --risk-aversion 0.1 --dlom")
    usual = [found["dlom"][name] for name in ("chaffe", "finnerty", "ghaidarov")]
    assert usual == pytest.approx([0.24152077, 0.20955289, 0.23808668], abs=1e-8)
    assert (found["dlom"]["hedged"], found["dlom"]["unhedged"]) == (None, 1 - found["price"] / 10)


def test_estimators():
    found = answer(f"price {ONE} --lmc --dmc --samples 2e3 --confidence 95% --rng 3")
    own = lp.lmc(BLOCK, MARKET, 0.5, samples=2000, confidence=0.95, rng=3)
    assert (found["lmc"]["confidence_interval"], found["lmc"]["samples"]) == (list(own.confidence_interval), 2000)
    assert [text[:22] for text in found["warnings"]] == ["dmc cannot be trusted:"]
    assert np.ptp(answer(f"price {ONE} --lmc --tolerance 0.02")["lmc"]["confidence_interval"]) <= 0.02


def test_the_lambert_method():
    assert answer(f"price {ONE} --method lambert")["price"] == pytest.approx(153.2333, abs=1e-4)
    assert "the exact bid is" in answer(f"price {ONE} --method lambert --claim call:150")["notes"][0]


def test_an_unbounded_loss():
    found = answer(f"price {ONE} --quantity -2")
    assert (found["price"], found["risk_charge"], found["hedge"]["hedge"], found["bounds"]) == (
        "-inf",
        "inf",
        None,
        None,
    )
    assert sum(text.startswith("the loss has no bound") for text in found["warnings"]) == 1
    start = {"strategy": "min_variance", "speculate": False, "price": found["value_at_zero_risk_aversion"]}
    assert start.items() <= found["simulation"].items()
    assert list(answer(f"simulate {ONE} --quantity -2 --paths 100")["strategies"]) == ["min_variance", "none"]


def test_zero_risk_aversion():
    found = answer("price --situation 1 --corr 0.8 --risk-aversion 0")
    assert (found["risk_charge"], found["hedge"]["speculation"], found["simulation"]["speculate"]) == (0, "inf", False)
    assert found["hedge"]["hedge"] == found["min_variance_hedge"]
    assert answer("simulate --situation 1 --corr 0.8 --risk-aversion 0 --paths 100")["value_function"] is None


@pytest.mark.parametrize("flags", [f"{ONE} --maturity 0", f"{PLAIN} --quantity 0", f"{PLAIN} --claim cash --rate 3%"])
def test_a_certain_outcome_has_no_probability(flags):
    assert answer(f"price {flags}")["superhedging_probability"] is None
    assert "certain" in run(f"price {flags} --details").out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (f"{ONE} --quantity 1e6", "looks like a relative one"),
        (f"{ONE} --vol 6", "--vol 6 is taken as 600%"),
        (f"{ONE} --claim collar:120:90", "lower strike first"),
        ("--situation 1 --corr 0 --relative-risk-aversion 3e-7 --wealth 1e3 --claim put:90", "far below the usual"),
        ("--situation 1 --corr 0 --relative-risk-aversion 3 --wealth 100", "should include the position"),
        ("--situation 1 --corr 0 --risk-aversion 1e-4 --dlom", "a discount is negative"),
    ],
)
def test_notes(flags, words):
    (said,) = answer(f"price {flags} --paths 100")["notes"]
    assert words in said


def test_no_note_on_the_papers_own_positions_or_on_a_stated_percentage():
    assert answer("price --situation 3 --corr 0 --risk-aversion 15 --rate 101% --paths 100")["notes"] == []


def test_simulate_passes_every_setting_and_pairs_the_paths():
    found = answer(
        f"simulate {TWO} --strategies none exact --paths 1e3 --steps 20 --scheme lognormal --no-speculate --cost 0.1% "
        "--band 0.5 --price 20 --world-corr 0.5 --world-vol 50% --rng 4 --workers 2"
    )["strategies"]
    claim, market = lp.situation(2, 0.8)
    settings = {"paths": 1000, "steps": 20, "scheme": "lognormal", "speculate": False, "cost": 0.001, "band": 0.5}
    settings |= {"price": 20, "world": market.replace(corr=0.5, vol=0.5), "rng": 4}
    none, exact = (lp.simulate(claim, market, 0.1, strategy=name, **settings).pnl for name in found)
    assert found["exact"]["mean"] == pytest.approx(exact.mean()) and found["none"]["difference"] is None
    difference = found["exact"]["difference"]["mean"]
    assert difference["value"] == pytest.approx((exact - none).mean())
    assert difference["standard_error"] == pytest.approx((exact - none).std(ddof=1) / math.sqrt(1000))


def test_simulate_marks_a_utility_that_few_paths_carry():
    status, out, err = run(f"simulate {ONE} --paths 1000")
    assert (status, len(err.splitlines())) == (0, 1) and "few paths" in err
    assert "*" in next(line for line in out.splitlines() if "Certainty" in line)


def test_a_utility_too_small_for_a_double_is_missing_rather_than_zero():
    found = answer(f"simulate {ONE} --claim cash --quantity 1e6 --paths 100 --strategy none")
    assert (found["value_function"], found["strategies"]["none"]["expected_utility"]) == (None, None)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_plot(tmp_path, suffix, start):
    assert run(f"simulate {TWO} --paths 200 --plot", tmp_path / f"pnl.{suffix}").status == 0
    assert (tmp_path / f"pnl.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("prize", "the first word must be one of price,"),
        ("price", "--spot is missing"),
        ("price --situation 1 --risk-aversion 1", "--corr is missing"),
        ("price --situation 4", "--situation must be at most 3, got 4"),
        ("price --situation 1 --corr 1.2", "--corr must be between -1 and 1, got 1.2"),
        ("price --situation 1 --corr 0", "--risk-aversion is missing"),
        ("price --situation 1 --corr 0 --relative-risk-aversion 3", "--wealth is missing"),
        ("price --situation 1 --corr 0 --risk 1", "no flag --risk: did you mean --risk-aversion?"),
        (f"price {ONE} --relative-risk-aversion 3", "not both"),
        (f"price {PLAIN.replace('--corr 0.6', '')} --no-hedge", "--corr is missing: describe the traded asset whole"),
        (f"price {ONE} --vol", "--vol needs one argument"),
        (f"price {ONE} --vol 0,3", "decimal point"),
        (f"price {ONE} --vol nan", "--vol must be a number"),
        (f"price {ONE} --spot 1e999", "--spot must be positive and finite"),
        (f"price {ONE} --spot 30%", "--spot must be a number"),
        (f"price {ONE} --vol 1e300", "overflowed"),
        (f"price {ONE} --vol .1 --vol .2", "--vol is given twice"),
        (f"price {ONE} --paths 100.5", "--paths must be a whole number"),
        (f"price {ONE} --paths 1e13", "--paths 10,000,000,000,000 would need"),
        (f"price {ONE} --steps 1e7", "--steps must be at most"),
        (f"price {ONE} --workers 0", "--workers must be"),
        (f"price {ONE} --cost 1%", "belongs to simulate, backtest"),
        (f"price {ONE} --claim stock + put", "needs quotes"),
        (f"price {ONE} --claim 'stock put'", "--claim must be a claim or a sum"),
        (f"price {ONE} --claim ''", "--claim must be a claim or a sum"),
        (f"price {ONE} --claim bond", "--claim must be one of"),
        (f"price {ONE} --claim put", "--strike is missing"),
        (f"price {ONE} --claim collar:90", "collar takes two strikes"),
        (f"price {ONE} --report nowhere/page.html", "there is no folder nowhere"),
        (f"price {ONE} --report prices.csv", "--report must be a file name that ends in .html"),
        (f"price {PLAIN} --drift 10%", "--hedge-drift is missing"),
        (f"price {PLAIN} --corr 0.5", "--hedge-corr is missing"),
        (f"price {PLAIN} --corr 0.9 --hedge-corr -0.9", "--corr and --hedge-corr imply"),
        (f"price {PLAIN} --corr 0.1 0.2 --hedge-vol 0.3", "--hedge-vol has 2 values for 3 hedges"),
        (f"simulate {ONE} --speculate --no-speculate", "--no-speculate contradicts --speculate"),
        (f"simulate {ONE} --quantity -1 --strategy exact", "--strategy min_variance"),
        ("simulate --situation 1 --corr 0 --risk-aversion 0 --speculate", "--no-speculate"),
        ("paper", "--out is missing"),
    ],
)
def test_bad_input(line, words):
    assert words in refusal(line)


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        *(
            (f"price {ONE}", flag)
            for flag in ("--strike 90", "--wealth 1e6", "--samples 100", "--carry 1%", "--futures")
        ),
        *(
            (f"price {ONE}", flag)
            for flag in ("--column A", "--start 2021", "--out a.csv", "--hedge-corr 0", "--progress")
        ),
        (f"price {ONE} --claim put:90", "--strike 80"),
        (f"price {ONE} --claim put:90", "--dlom"),
        (f"price {ONE} --claim put --strike 90", "--strike2 95"),
        (f"simulate {ONE} --strategy none", "--cost 1%"),
        (f"simulate {ONE} --strategy none", "--no-speculate"),
        ("simulate --situation 1 --no-hedge --risk-aversion 1", "--world-corr 0.5"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(line, flag):
    assert refusal(f"{line} {flag}").startswith(f"{flag.split()[0]} would be ignored: it applies only")


@pytest.mark.parametrize("name", COMMANDS)
def test_help(name):
    assert f"\n  {name} " in run("").out
    status, out, _ = run(f"{name} --help")
    assert status == 0 and "--json" in out and out == run(f"help {name}").out


def test_info_and_version():
    assert answer("info")["simd_level"] == lp.simd_level()
    assert run("--version").out == f"lambertprice {lp.__version__}\n"


def without(*libraries):
    return f"sys.modules.update(dict.fromkeys({libraries}))"


@pytest.mark.parametrize("line", [f"price {ONE} --greeks --lmc", f"simulate {TWO} --paths 100", "info"])
def test_a_plain_install_is_enough_and_not_even_scipy_is_loaded(line):
    with process(line, before=without("pandas", "matplotlib", "scipy")) as started:
        out, err = started.communicate()
    assert (started.returncode, err) == (0, "") and out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"price {ONE} --report page.html", "--report: this needs matplotlib"),
        ("rank --asset a.csv --candidates b.csv --maturity 1 --risk-aversion 1", "--asset: this needs pandas"),
    ],
)
def test_a_missing_extra_is_named(line, words):
    with process(line, before=without("pandas", "matplotlib")) as started:
        out, err = started.communicate()
    assert (started.returncode, out, len(err.splitlines())) == (2, "", 1) and words in err


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with process(f"price {ONE}", stdout=writer) as started:
        os.close(writer)
        assert (started.stderr.read(), started.wait()) == ("", 141)


@pytest.mark.posix
def test_ctrl_c_ends_quietly():
    interruptible = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with process(f"price {ONE} --lmc --samples 2e9 --progress", before=interruptible) as started:
        assert "lmc [" in started.stderr.readline()
        started.send_signal(signal.SIGINT)
        out, err = started.communicate()
    assert (started.returncode, out) == (130, "") and "Traceback" not in err


@pytest.mark.parametrize(
    ("argument", "flag"),
    [
        (Argument("window"), "--window"),
        (Argument("strategies", ["exact", "none"]), "--strategy exact none"),
        (Argument("dayfirst", True, False), "--dayfirst or --no-dayfirst"),
        (Argument("decimal", ".", ","), "--decimal . or ,"),
        (Argument("futures", False), "no --futures"),
        (Argument("executor"), "executor"),
    ],
)
def test_arguments_are_worded_as_flags_and_text_is_left_alone(argument, flag):
    assert worded("window=5 must be " + argument, "backtest") == f"window=5 must be {flag}"


def test_a_file_name_is_not_taken_for_an_argument():
    said = refusal("price --asset start=2020/share.csv --no-hedge --maturity 1 --risk-aversion 1")
    assert said.startswith("--asset: start=2020/share.csv: No such file")


def test_a_closed_pipe_as_windows_reports_it(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("sys.stdout", Closed())
    assert main(["info"]) == 141


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_console_that_is_not_in_utf8(tmp_path, encoding):
    (tmp_path / "a.csv").write_text(
        "date,株式\n" + "".join(f"2024-01-0{k},{50 + k % 3}\n" for k in range(1, 6)), "utf-8"
    )
    line = "price --asset a.csv --no-hedge --maturity 1 --risk-aversion 0.1 --paths 10"
    with process(line, cwd=tmp_path, env=ENVIRONMENT | {"PYTHONIOENCODING": encoding}) as started:
        out, _ = started.communicate()
    assert started.returncode == 0 and out.startswith("A holding of 1 unit of \\u682a\\u5f0f, ")
