"""The page that ``--report`` writes: what it says first, that its figures are true, and that it can be done again."""

import base64
import hashlib
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from command import answer, run
from matplotlib.figure import Figure

import lambertprice as lp
from lambertprice import dlom
from lambertprice._html.page import Cell, Page, Row
from lambertprice._valuing import exhibits
from lambertprice.cli.output.reports import book, sensitivity

HOLDER = "--relative-risk-aversion 3 --wealth 48.7m"
MARKET = "--spot 40 --vol 34% --drift 9% --hedge-drift 7% --hedge-vol 20% --corr 0.6 --rate 3%"
BLOCK = f"price {MARKET} --quantity 1m --maturity 18m {HOLDER} --paths 100 --steps 5"
GRANT = f"{BLOCK.replace('18m', '4y').replace('1m ', '40k ')} --claim call:40 --vesting 1y 2y --exit-rate 5%"
FUEL = f"--asset jet_fuel.csv --hedge diesel.csv --quantity 5m --maturity 3m {HOLDER}"
BACKTEST = f"backtest {FUEL} --start 2024-06"
ADVISER = Path(__file__).parents[1] / "io" / "files" / "adviser_book.csv"
TRICKY = '<script>alert("$x^$")</script>\x1b[31m\u202e^{2}'
INERT = TRICKY.replace("\x1b", "\ufffd").replace("\u202e", "\ufffd")

pytestmark = pytest.mark.usefixtures("example_folder")


class Parsed(HTMLParser):
    """A page's texts, its tables as rows of texts, and the texts of each chart."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self.links, self.texts, self.tables, self.in_cell = [], [], [], [], False
        self.feed(markup[markup.index("<main>") :])
        self.text = " ".join(self.texts)
        images = (link.removeprefix("data:image/svg+xml;base64,") for link in self.links if link[0] != "#")
        drawings = (ElementTree.fromstring(base64.b64decode(image, validate=True)) for image in images)
        self.charts = [[x.text for x in svg.iter("{http://www.w3.org/2000/svg}text")] for svg in drawings]

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href") or name.startswith("on")]
        self.in_cell = tag in ("td", "th")
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif self.in_cell:
            self.tables[-1][-1].append("")

    def handle_endtag(self, tag):
        self.in_cell = False

    def handle_data(self, text):
        self.texts += [text] * bool(text.strip())
        if self.in_cell:
            self.tables[-1][-1][-1] += text

    def table(self, *header):
        """The first table whose header starts so."""
        return next(rows for rows in self.tables if rows[0][: len(header)] == list(header))

    @property
    def conclusion(self):
        return next(text for text in self.texts if text.endswith("."))

    @property
    def command(self):
        line = next(text for text in self.texts if re.match(r"lambertprice \w+ --", text))
        return line.removeprefix("lambertprice ").replace("\\\n", "")


def report(line, *more):
    """The page, and the JSON of the same run."""
    found = answer(line, *more, "--report", "page.html")
    page = Parsed(Path("page.html").read_text(encoding="utf-8"))
    assert {"Inputs", "Method", "Limits", "To perform it again"} <= set(page.texts)
    assert "script" not in page.tags and f"lambertprice {lp.__version__}" in page.text
    assert not re.search(r"\b(nan|None)\b", page.text)
    return page, found


def number(text):
    return float(text.replace(",", "").removesuffix("%")) / (100 if text.endswith("%") else 1)


def test_a_block_opens_with_its_conclusion_and_says_what_it_is_not():
    page, found = report(f"{BLOCK} --valuation-date 2026-12-31")
    bid = found["price"]
    assert page.texts[:2] == ["Value to the holder", "As of 31 December 2026"]
    assert page.texts[2].startswith(
        f"A holding of 1,000,000 units, due in 18 months, is worth {bid:,.0f} ({bid / 1e6:.2f} a unit) to this holder. "
        f"That is {1 - bid / 40e6:.1%} less than the 40,000,000"
    )
    assert page.texts[2].endswith(f"sell short {-found['hedge']['hedge']:,.0f} worth of the traded asset.")
    assert page.texts[3].startswith("This is a value to this holder, and not a fair value")
    typed = dict(page.table("As typed"))
    assert [typed[x] for x in ("Relative risk aversion", "Wealth, with the position", "Volatility")] == [
        "3",
        "48.7m",
        "34%",
    ]
    assert "e-08" not in page.text and "Actual/365 Fixed" in page.text
    headline, _, checks = page.text.rpartition("Checks on the calculation")
    for words in (f"{found['bounds']['lower']:,.0f}", f"{found['bounds']['upper']:,.0f}", "superhedging"):
        assert words in checks and words not in headline
    assert "not a range of values" in checks
    assert all(f"{name}, “" in page.text for name in ("Chaffe", "Finnerty", "Ghaidarov", "Longstaff"))


@pytest.mark.parametrize("more", ["", "--no-hedge", "--method mean_variance", "--claim collar:35:50"])
def test_each_sensitivity_is_what_the_command_gives_with_that_input(more):
    page, found = report(f"{BLOCK} {more}")
    flags = {"Relative risk aversion": "relative-risk-aversion", "Volatility": "vol", "Correlation": "corr"}
    flags |= {"Spot price": "spot", "Expected return": "drift", "Term": "maturity", "Quantity": "quantity"}
    _, present, *rows = page.table("Input", "from")
    assert number(present[3]) == pytest.approx(found["price"], abs=0.5)
    assert {row[0] for row in rows} == flags.keys() - ({"Correlation"} if more == "--no-hedge" else set())
    for label, _, value, bid, change, *discount in rows:
        typed = value.replace(",", "").replace(" months", "m").replace(" years", "y")
        again = answer(re.sub(rf"--{flags[label]} \S+", f"--{flags[label]} {typed}", f"{BLOCK} {more}"))
        assert [number(bid), number(change)] == pytest.approx(
            [again["price"], again["price"] - found["price"]], abs=0.51
        )
        if discount:
            assert number(discount[0]) == pytest.approx(1 - again["price_per_unit"] / again["market"]["spot"], abs=5e-5)


def test_tranches_have_a_schedule_and_discounts_by_vol_and_term():
    page, found = report(BLOCK.replace("18m", "1y 2y --weights 3 1 --no-hedge"))
    _, first, last, whole = page.table("Release")
    assert first[:4] == ["1 year", "750,000", "75.00%", "30,000,000"]
    assert number(last[4]) == pytest.approx(dlom.chaffe(0.34, 2, 0.03), abs=5e-5)
    assert number(whole[5]) == pytest.approx(found["dlom"]["finnerty"], abs=5e-5)
    header, *rows = page.table("Volatility")
    assert header[1:] == ["6 months", "1 year", "2 years", "3 years", "5 years"]
    assert [row[0] for row in rows] == ["20.00%", "30.00%", "34.00%", "40.00%", "50.00%"]
    for vol, *cells in rows:
        market = lp.Market(spot=40, drift=0.09, vol=number(vol), hedge_drift=0.07, hedge_vol=0.2, corr=0.6, rate=0.03)
        for years, cell in zip([0.5, 1, 2, 3, 5], cells, strict=True):
            block = lp.Stock(quantity=[750e3, 250e3], maturity=[years / 2, years]).sum()
            risk_aversion = 3 / (48.7e6 * np.exp(0.03 * years))
            assert number(cell) == pytest.approx(1 - lp.price(block, market.unhedged(), risk_aversion) / 40e6, abs=5e-5)


def test_a_collars_chart_has_its_strikes_in_money():
    page, found = report(f"{BLOCK} --claim collar --strike 85% --strike2 costless")
    legend = {"Strike of the put held: 34", f"Strike of the call sold: {found['costless_strike']:.5g}"}
    assert legend | {"Spot price: 40"} <= set(page.charts[0])


def test_a_payoff_curve_is_sharp_at_its_strikes():
    legs = [lp.Put(strike=31.7, quantity=2, maturity=1), lp.DigitalCall(strike=90, quantity=5, maturity=2)]
    prices, paid = exhibits.payoff_curve(legs, 40)
    assert prices[0] < 31.7 and prices[-1] > 90
    assert np.interp([20, 31.7, 89.999, 90.001], prices, paid) == pytest.approx([23.4, 0, 0, 5], abs=1e-6)


def test_a_grant_sets_the_holders_value_beside_the_issuers_cost():
    page, found = report(GRANT)
    figures = found["price"], *(found["exercise"][key] for key in ("issuer_cost", "black_scholes_at_expected_life"))
    assert all(f"{each:,.0f}" in page.conclusion for each in figures)
    assert {"Block 1", "Block 2", "Price at which to exercise"} <= set(page.charts[0])


def test_a_position_that_is_slow_to_price_is_tried_in_few_cases_and_says_so(monkeypatch):
    monkeypatch.setattr(sensitivity, "BUDGET", 1)
    page, _ = report(GRANT)
    assert [row[0] for row in page.table("Input", "from")[2:]] == ["Relative risk aversion"] * 2 + [
        "Rate of leaving"
    ] * 2
    assert "these are left out: volatility; correlation; spot price" in page.text


def test_a_case_that_is_doubtful_is_marked():
    line = f"{BLOCK} --method mean_variance".replace("1m ", "200k ")
    page, found = report(line)
    assert not found["warnings"] and "beyond the range" in page.text
    assert "beyond the range" not in report(line.replace("200k", "1k"))[0].text


@pytest.mark.parametrize(
    ("more", "headings"),
    [
        ("", {"One date", "The hedge"}),
        ("--maturity 2y", {"Several dates", "The hedge"}),
        ("--average 5d", {"Options on average prices", "The hedge"}),
        ("--early-exercise --no-hedge", {"Early exercise", "Where hedging is forbidden"}),
        ("--reversion 2", {"A basis that reverts", "The bid in such a market", "The hedge, where the basis reverts"}),
        ("--drift-sd 5%", {"An uncertain expected return", "The bid in such a market", "The hedge"}),
        ("--method mean_variance", {"One date", "Mean and variance", "The hedge"}),
    ],
)
def test_the_formulas_are_those_of_the_engine_that_was_used(more, headings):
    report(f"{BLOCK.replace('1m ', '1k ')} --claim put:40 {more}")
    assert set(re.findall("<section><h3>(.*?)</h3>", Path("page.html").read_text(encoding="utf-8"))) == headings


def test_the_formulas_cover_a_forward_curve_and_a_level_that_wanders():
    Path("curve.csv").write_text("Date,Price\n2025-06-30,41\n2027-12-31,43\n")
    terms = "--valuation-date 2024-12-31 --forwards curve.csv --reversion 2 --level-vol 5% --method mean_variance"
    report(f"{BLOCK.replace('1m ', '1k ')} {terms}")
    text = Path("page.html").read_text(encoding="utf-8")
    assert "<h3>The forward curve</h3>" in text and "ω²(1 − e" in text


def test_a_loss_with_no_bound_and_a_purchase_are_put_in_words():
    page, _ = report(f"{BLOCK} --claim -stock --method exact")
    assert "has no finite value to this buyer" in page.conclusion
    assert any(text.startswith("Warning: the loss has no bound") for text in page.texts)
    page, found = report(f"{BLOCK.replace('1m ', '-1m ')} --average 5d --method mean_variance")
    assert number(page.table("", "position", "per unit")[3][2]) == pytest.approx(-found["price"] / 1e6, abs=5e-4)
    assert f"a sure cost of {-found['price']:,.0f} (" in page.conclusion


@pytest.mark.parametrize(
    "line",
    [
        f"price {FUEL} --claim '-stock + call:120%' --paths 100 --steps 5",
        f"simulate {FUEL} --paths 100 --steps 5 --no-speculate --strategy exact none",
        f"rank {FUEL} --candidates wti.csv",
        f"{BACKTEST} --cost 5bp",
        f"{BACKTEST} --window 100 200",
        f"{BACKTEST.partition(' --start')[0]} --ledger 2024-03-01",
        "price --book book.csv",
        "dlom --vol 30% 45% --maturity 6m 2027-06-30 --valuation-date 2026-12-31 --rate 4%",
    ],
)
def test_the_printed_command_and_checksums_perform_every_kind_of_run_again(line):
    first = answer(f"{line} --save case.toml")
    page, _ = report(f"{line.split()[0]} --case case.toml")
    assert page.charts and "case" not in page.command
    assert answer(page.command) | {"inputs": None} == first | {"inputs": None}
    files = [*re.findall(r"\w+\.csv", line), "case.toml"]
    assert dict(page.table("File")[1:]) == {x: hashlib.sha256(Path(x).read_bytes()).hexdigest() for x in files}


def test_the_printed_command_gives_the_discounts_that_a_report_adds():
    page, found = report("price --situation 1 --no-hedge --risk-aversion 0.5 --paths 100")
    assert found["dlom"] and answer(page.command)["dlom"] == found["dlom"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("price --situation 1 --corr 1 --risk-aversion 0.5 --quantity -2", "A purchase of 2 units"),
        ("price --situation 1 --no-hedge --risk-aversion 0 --maturity 0", "is worth 200.00 (100.00 a unit)"),
        ("price --spot 5 --vol 0 --no-hedge --risk-aversion 1 --maturity 9d", "1 unit, due in 9 days, is worth 5.0000"),
        (f"{BLOCK} --claim 2*stock --hedge-vol 30% --hedge-drift 5% --corr 0.5 --hedge-corr 0.4", "of 2,000,000 units"),
        (f"{BACKTEST} --hedge wti.csv --hedge-cost 1bp 5bp", "with the one-for-one hedge"),
    ],
)
def test_unusual_runs_have_a_page(line, words):
    assert words in report(line)[0].conclusion


def test_a_calibrated_bid_has_its_range_and_its_date():
    page, found = report(f"price {FUEL} --paths 100 --steps 5")
    assert f"between {found['bid_range']['low']:,.0f} and {found['bid_range']['high']:,.0f}" in page.text
    assert ["Valuation date, taken from the files", found["valuation_date"]] in page.table("As typed")


def test_a_backtest_is_set_against_one_for_one_in_a_clients_words():
    page, found = report(BACKTEST)
    for name, words in (("exact", "the optimal hedge"), ("one_for_one", "the one-for-one hedge")):
        assert f"{found['strategies'][name]['deviation']:,.0f} with {words}" in page.conclusion
    assert {"Optimal hedge", "One-for-one hedge", "No hedge"} <= set(page.charts[0])
    dearer = answer(f"{BACKTEST} --cost 0.2%")["strategies"]
    assert ["0.2%", *(f"{row['mean']:,.0f}" for row in dearer.values())] in page.table("Cost")


def test_a_sweeps_grid_has_the_settings_as_they_were_typed():
    page, _ = report(f"{BACKTEST} --relative-risk-aversion 7 --cost 0 5bp")
    assert {"Relative risk aversion", "3", "7", "Cost", "0%", "0.05%"} <= set(page.charts[0])
    assert "e-0" not in page.text


def test_the_usual_discounts_by_vol_and_term():
    page, _ = report("dlom --vol 45% --maturity 5y --rate 5%")
    assert "24.2% by Chaffe's model, 21.0% by Finnerty's and 23.8% by Ghaidarov's" in page.conclusion
    header, first, *_ = page.table("Volatility", "2 years")
    assert (header[-1], first[0]) == ("10 years", "30.00%")
    assert number(first[-1]) == pytest.approx(dlom.chaffe(0.3, 10, 0.05), abs=5e-5)


def test_a_books_page_lists_every_row_up_to_a_stated_number(monkeypatch):
    line = "price --together Client Ticker --book"
    page, found = report(line, ADVISER)
    bids = [row["price"] for row in found["positions"]]
    rows = page.table("Line", "Client", "Ticker", "held")[1:]
    assert [number(row[7]) for row in rows] == pytest.approx(bids, abs=0.5)
    assert (
        rows[0][:3] == ["5, 6", "Client 1", "QZX"]
        and rows[0][3:5] == ["Restricted stock", "30 Jun 2027 to 31 Dec 2027"]
        and f"{sum(bids):,.0f}" in page.conclusion
    )
    assert page.table("Line", "Type")[2][:4] == ["5", "Restricted stock", "75,000", "48.20"]
    Path("twice.csv").write_text(
        re.sub(r'",(\d),(Yes|No)', lambda x: f'",{2 * int(x[1])},{x[2]}', ADVISER.read_text(encoding="utf-8")),
        encoding="utf-8",
    )
    twice = answer(line, "twice.csv")["totals"]["all"]["price"]
    assert number(page.table("Every risk aversion times")[1][4]) == pytest.approx(twice, abs=0.5)

    monkeypatch.setattr(book, "MOST_ROWS", 3)
    page, _ = report(line, ADVISER)
    assert "the first 3 of 4" in page.text and len(page.table("Line", "Client", "Ticker", "held")) == 4


def test_names_from_files_stay_text_in_the_page_and_its_charts():
    lp.read_prices("diesel.csv").set_axis([TRICKY], axis=1).to_csv("odd.csv", encoding="utf-8")
    pd.read_csv("book.csv").assign(id=TRICKY).to_csv("odd_book.csv", index=False)
    for line in (f"rank {FUEL.replace('diesel', 'odd')}", "price --book odd_book.csv"):
        page, _ = report(line)
        assert any(INERT in cell for table in page.tables for row in table for cell in row)
        assert any(INERT[:31] in text for text in page.charts[0])
        assert not {"\x1b", "\u202e"} & set(page.text + "".join(text for chart in page.charts for text in chart))


def test_the_same_run_writes_the_same_page():
    pages = []
    for name in ("one.html", "two.html"):
        assert run(BLOCK, "--report", name).status == 0
        pages.append(Path(name).read_text(encoding="utf-8").partition("<footer>")[0])
    assert pages[0] == pages[1]


def test_numbers_go_right_and_scripts_are_raised():
    page = Page("")
    page.table(["Name", "n"], [["a", "-1,234.5"], ["b", "2e-07"]])
    page.formulas("e^{−rT} < S_{t}", [])
    assert page.html().count('class="number"') == 3 and "e<sup>−rT</sup> &lt; S<sub>t</sub>" in page.html()


def test_every_part_of_a_page_is_escaped():
    text = '"><script>&amp;\x00\ud800\u202e'
    page = Page(text, subtitle=text, footer=text)
    for add in (page.heading, page.paragraph, page.code):
        add(text)
    page.contents()
    page.bullets([text])
    page.highlights([(text, text)])
    page.formulas(text, [text], title=text, source=text)
    page.table([text], [[text], Row([Cell(text, "good")], "strong")], caption=text)
    page.figure(Figure(), text)
    page.signatures([text])
    parsed = Parsed(page.html())
    assert "script" not in page.html().replace("&lt;script", "")
    assert all(each.startswith('"><script>&amp;\ufffd\ufffd\ufffd') for each in parsed.texts)
    assert len(parsed.texts) == 20


def test_a_rolled_collars_page_is_for_its_client():
    terms = BLOCK.replace("18m", "225d 366d") + " --claim collar:85%:120% --valuation-date 2025-01-01"
    answer(f"{terms} --save old.toml --currency EUR --client", TRICKY)
    page, figures = report("price --case old.toml --roll-to 2025-09-01 --save new.toml --title", "Q3 <b>")
    assert page.texts[0] == "Q3 <b>" and f"Prepared for {INERT}" in page.texts[1] and "in EUR" in page.texts[1]
    assert f"is worth EUR {figures['price']:,.0f}" in page.conclusion
    _, first, *changes, last = page.table("Bridge, in the order of its steps")
    assert first[0] == "Value on 1 January 2025" and last == ["Value on 1 September 2025", f"{figures['price']:,.0f}"]
    assert sum(number(row[1]) for row in (first, *changes)) == pytest.approx(figures["price"], abs=2)
    assert number(page.table("Beside the bare shares")[3][1]) == pytest.approx(figures["price_without_options"], abs=1)
    front, _, back = page.text.rpartition("To perform it again")
    assert "“spot price” 40" in front and "--" not in front and "--spot 40, --wealth" in back
    assert dict(page.table("File")[1:])["new.toml"] == hashlib.sha256(Path("new.toml").read_bytes()).hexdigest()
    left, rolling = (text.replace("\\\n", "")[13:] for text in page.texts if re.match(r"lambertprice \w+ --", text))
    assert answer(left)["price"] == figures["price"] and answer(rolling)["bridge"] == figures["bridge"]


def test_a_page_has_dates_in_place_of_fractions_of_years():
    page, _ = report(BLOCK.replace("18m", "2025-08-14 2026-01-02 --valuation-date 2025-01-01"))
    assert "14 August 2025" in page.text and not re.search(r"0\.61\d|\b1 years|1\.00\d", page.text)
