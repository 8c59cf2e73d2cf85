"""Advice that is printed must work. These tests read it from the message, and follow it."""

import itertools
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from command import answer, refusal, run

from lambertprice.cli.parsing.flags import COMMANDS

MARKET = "--spot 2.4 --vol 40% --hedge-vol 30% --corr 0.8"
FILES = "--asset jet_fuel.csv --hedge diesel.csv"
HOLDER = "--quantity 1k --risk-aversion 1e-4"
QUICK = {"price": "", "simulate": "--paths 10 --steps 2", "backtest": "--start 2024-12-02", "rank": "", "dlom": ""}
SAMPLES = (
    f"price {MARKET} {FILES} {HOLDER} --hedge-drift 5% --drift 5% --candidates diesel.csv --maturity 10d --strike 2 "
    "--fixed 2.4 --valuation-date 2024-12-31 --wealth 1m --band 50 --relative-risk-aversion 3 --hedge-corr 0.5"
)
"""Values for a flag that the advice names without a value."""
FLAG = re.compile(r"--([a-z][a-z0-9-]*)(?: ('[^']*'|[^\s,;]+))?")

pytestmark = pytest.mark.usefixtures("example_folder")


def flags_of(line):
    command, *flags = re.split(r" +--", line.strip())
    return command, {name: value for name, _, value in (flag.partition(" ") for flag in flags)}


def reads(command, name, value):
    try:
        COMMANDS[command].flags[name.replace("-", "_")].unit.read(value)
    except (KeyError, TypeError, ValueError):
        return False
    return COMMANDS[command].flags[name.replace("-", "_")].unit.kind != "path"


def followed(line, message):
    """A line for each way out that a refusal offers."""
    command, flags = flags_of(line)
    if both := re.match(r"give --(\S+) or --(\S+), not both", message):
        cures = [f"leave out --{name}" for name in both.groups()]
    elif idle := re.match(r"--(\S+) would be ignored", message):
        cures = [f"leave out --{idle[1]}"]
    elif missing := re.match(r"(--\S+) is missing", message):
        cures = [missing[1]]
    elif re.search("set one to 0|set it to 0|the one or the other", message):
        cause, _, other = message.partition(", or use ")
        cures = [f"--{name} 0" for name, _ in FLAG.findall(cause) if name in flags and name != "corr"]
        cures += [other] * bool(other)
    else:
        cures = re.split(r",? or (?=use|leave|add|give|--)", re.split(r": |\. ", message)[-1])
    for cure in cures:
        changed = dict(flags)
        for step in cure.replace(" in place of", " and leave out").split(" and "):
            for name, value in FLAG.findall(step):
                if step.startswith("leave out") or (step.startswith("--") and cure.startswith("leave out")):
                    del changed[name]
                else:
                    changed[name] = (
                        value if reads(command, name, value.strip("'")) else flags_of(SAMPLES)[1].get(name, "")
                    )
        assert changed != flags, f"{line}: the advice changes nothing: {message}"
        yield command + "".join(f" --{name} {value}" for name, value in changed.items())


def follow(line, seen=()):
    """Every way out must lead to an answer, if need be by more advice. Return how many refusals were met."""
    status, _, err = run(line)
    if status == 0:
        return 0
    message = err.removeprefix("lambertprice: error: ").strip()
    assert message not in seen, f"{line}: the advice leads in a circle: {message}"
    return 1 + sum(follow(other, (*seen, message)) for other in followed(line, message))


CLAIMS = [
    "--maturity 10d",
    "--claim -stock --maturity 10d 20d",
    "--claim call:100% --maturity 10d --average 3d",
    "--claim put:100% --maturity 10d 20d --average 3d",
    "--claim call:100% --maturity 10d --early-exercise",
]
MARKETS = ["", "--reversion 2", "--default-rate 5%", "--reversion 2 --jump-rate 1 --jump-sd 9%"]
ASKED = {
    "price": ["", "--method exact", "--method lambert", "--method mean_variance --greeks", "--lmc"],
    "simulate": ["--strategy lambert"],
}


@pytest.mark.parametrize("claim", CLAIMS)
def test_what_is_not_built_leads_to_what_is(claim):
    lines = [
        f"{command} {MARKET} {market} {HOLDER} {claim} {asked} {QUICK[command]}"
        for (command, jobs), market in itertools.product(ASKED.items(), MARKETS)
        for asked in jobs
    ]
    lines += [f"rank {FILES} {HOLDER} {claim} --basis reverting --method exact"]
    lines += [f"backtest {FILES} {HOLDER} {claim} --basis reverting --strategy lambert {QUICK['backtest']}"]
    assert sum(follow(line) for line in lines) >= 8


@pytest.mark.parametrize(
    "line",
    [
        "price",
        "simulate --paths 10 --steps 2",
        "rank",
        "dlom",
        "price --hedge diesel.csv --draws 0",
        f"price {MARKET} --drift 5% --claim put --relative-risk-aversion 3",
        f"price {MARKET} 0.5 {HOLDER} --maturity 2025-03-31",
        f"price {MARKET} {HOLDER} --maturity 2d --average 10d",
        f"price {MARKET} {HOLDER} --maturity 1 --relative-risk-aversion 3 --wealth 1m",
        f"price {MARKET} {HOLDER} --maturity 1 --reversion 2 --gap 5% --no-hedge",
        f"price {FILES} {HOLDER} --maturity 1 --basis reverting --no-hedge --draws 0",
        f"price {MARKET} {HOLDER} --maturity 1 --reversion 2 --drift-sd 5% --method exact",
        f"price {MARKET} {HOLDER} --maturity 1 --roll-to 2025-03-31",
        f"price {MARKET} {HOLDER} --maturity 3m --average 1m --valuation-date 2024-12-31 --roll-to 2025-03-14",
        f"price {FILES} {HOLDER} --maturity 3d 4d --average 10d --fixed 2 --draws 0",
        f"simulate {MARKET} --quantity 1k --risk-aversion 0 --maturity 1 --cost 1% --band auto --paths 10",
        "price --case dated.toml --valuation-date 2024-09-30",
        "dlom --case dated.toml --valuation-date 2024-09-30",
        "price --case dated.toml --valuation-date 2024-07-31 --roll-to 2024-09-30",
    ],
)
def test_other_refusals_lead_to_an_answer(line):
    if "--case" in line:
        run(f"price {MARKET} {HOLDER} --maturity 2024-08-31 2025-08-31 --valuation-date 2024-06-30 --save dated.toml")
    assert follow(line)


@pytest.mark.parametrize("claim", ["-stock", "put:2 - 2.5*call:3", "-collar:2:3 - stock", "-call:3@6m"])
def test_the_cap_that_is_advised_gives_a_finite_bid(claim):
    line = f"price {MARKET} {HOLDER} --method exact --paths 10" + " --maturity 3m 6m" * ("@" not in claim)
    (warning,) = answer(line, "--claim", claim)["warnings"]
    capped = answer(line, *shlex.split(warning.partition("To cap the loss, use")[2]))
    assert capped["price"] != "-inf" and capped["claim"].startswith(claim)


DAYS = pd.bdate_range("2023-01-02", periods=200)
EARLY = DAYS[DAYS.day <= 12]


def prices(days=DAYS, seed=0):
    return pd.DataFrame({"Date": days, "Close": 40 * np.exp(np.random.default_rng(seed).normal(0, 0.02, len(days)))})


def write_sheets(name):
    with pd.ExcelWriter(name) as workbook:
        for seed, sheet in enumerate(["Bob's share", "The index"]):
            prices(seed=seed).to_excel(workbook, sheet_name=sheet, index=False)


UNCLEAR = {
    "sheets.xlsx": write_sheets,
    "twice.csv": lambda name: pd.concat([prices(), prices(DAYS[5:6])]).to_csv(name, index=False),
    "commas.csv": lambda name: prices().to_csv(name, index=False, sep="\t", decimal=",", float_format="%.3f"),
    "years.csv": lambda name: (
        prices(EARLY).sample(frac=1, random_state=0).to_csv(name, index=False, date_format="%y/%m/%d")
    ),
    "days.csv": lambda name: (
        prices(EARLY).sample(frac=1, random_state=0).to_csv(name, index=False, date_format="%d/%m/%Y")
    ),
}


@pytest.mark.parametrize("name", UNCLEAR)
@pytest.mark.parametrize(
    "files", ["--asset {} --hedge plain.csv", "--asset plain.csv --hedge {}", "--asset {} --no-hedge"]
)
def test_the_hint_that_is_advised_reads_the_file(name, files):
    UNCLEAR[name](name)
    prices(seed=9).to_csv("plain.csv", index=False)
    line = f"price {files.format(name)} {HOLDER} --maturity 1 --draws 0"
    hint = re.search(r"(?:with|set) (--.*?)(?: or |;|$)", refusal(line).strip())[1].replace("decimal .", "decimal ,")
    assert run(line, *shlex.split(hint))[0] == 0


def test_advice_says_when_a_hint_is_for_several_files():
    prices().assign(Bid=39, Ask=lambda table: table.pop("Close")).to_csv("quotes.csv", index=False)
    prices(seed=9).to_csv("plain.csv", index=False)
    line = f"price --asset share.csv --hedge quotes.csv plain.csv {HOLDER} --maturity 1 --draws 0"
    assert "give a name for each" in refusal(line)
    assert run(f"{line} --hedge-column Ask Close")[0] == 0
