"""Books in and out, and files written whole. Every number here is made up."""

import csv
import datetime
import io
import os
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from lambertprice._base.files import written_whole
from lambertprice._base.warnings import DataWarning
from lambertprice._io.book import rows as rows_module
from lambertprice._io.book import words
from lambertprice._io.book.read import read_book
from lambertprice._io.write import write_table
from lambertprice._terms.fields import FIELDS
from lambertprice._terms.kinds import STRIKES

FILES = Path(__file__).with_name("files")
PLAIN = "id,claim,strike,vol,quantity\n007,Put,90.5,0.071,-1500\n\n008,,,0.3,20000\n"


def parse(text, **options):
    book = read_book(io.StringIO(text), **options)
    book.check()
    return book


def write(book, path, results):
    places = list(book.columns.values())
    write_table(path, book.header, book.typed, results, separator=book.separator, decimal=book.decimal, numeric=places)


def check(book):
    assert book.claims.tolist() == ["put", "stock"]
    np.testing.assert_equal(book.numbers, {"strike": [90.5, np.nan], "vol": [0.071, 0.3], "quantity": [-1500, 20000]})


def test_cells_and_lines_are_kept():
    book = parse(PLAIN)
    check(book)
    assert (len(book), book.lines.tolist()) == (2, [2, 4])
    assert book.header == ["id", "claim", "strike", "vol", "quantity"]
    assert book.rows[0] == ("007", "Put", "90.5", "0.071", "-1500")


@pytest.mark.parametrize(
    "text",
    [
        "Our book, March\nType;Strike Price;VOLATILITY;Qty\nput;90,5 €;7,1 %;(1.500)\nShares;n/a;30%;20 000\n",
        'Option-Type,K,Vol (%),quantity,note\nP,$90.50,7.1%,"-1,500","two\nlines; here"\nequity,,30%,2e4,\n',
        "claim\tstrike\tvol\tquantity\n-\tUSD\t\tshares\nput\t90.5\t0.071\t-1500\nstock\t\t0.3\t20000\n",
        "claim,strike,vol,quantity,Side,Type\nput,90.5,.071,-1500,Short,OTC\nstock,,.3,20000,Long,listed\n",
    ],
)
def test_spellings(text):
    check(parse(text))


def test_units_and_all_columns():
    book = parse("vol %,Maturity (months),Hedge-Vol,riskAversion,Strike 2\n30,18,20%,1e-6,5\n25%,2y,0.1,0,6\n")
    expected = {"vol": [0.3, 0.25], "maturity": [1.5, 2], "hedge_vol": [0.2, 0.1], "risk_aversion": [1e-6, 0]}
    np.testing.assert_equal(book.numbers, expected | {"strike2": [5, 6]})
    names = [name for name in words.NUMBERS if FIELDS[name].commands and name not in ("carry", "exercise_multiple")]
    rows = "".join(f"{claim}{',0.1' * len(names)}\n" for claim in STRIKES)
    book = parse(f"claim,{','.join(names)}\n{rows}", columns=["contract_size=contract_size"])
    assert (set(book.numbers), set(book.claims)) == (set(names), set(STRIKES))
    assert parse("strike\n90\n", claim="put").claims.tolist() == ["put"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("0.3", "abc"), "line 4, column 'vol': 'abc' is not a number"),
        (PLAIN.replace("0.3", "#N/A"), "line 4, column 'vol': '#N/A'"),
        (PLAIN.replace("0.3", "-0.3"), "line 4, column 'vol': '-0.3' is out of range"),
        (PLAIN.replace("90.5", "0"), "line 2, column 'strike': '0' is out of range: strike must be positive"),
        (PLAIN.replace("90.5", "-5"), "line 2, column 'strike': '-5' is out of range"),
        ("claim,strike,strike2\ncollar,1,2\ncollar,1,0\n", "line 3, column 'strike2': '0' is out of range"),
        (PLAIN.replace("90.5", "90%"), "line 2, column 'strike': '90%' is a percentage"),
        (PLAIN.replace("Put", "sour put"), "line 2, column 'claim': 'sour put' is not one of"),
        (PLAIN.replace("Put", ""), "line 2, column 'strike'.*names no claim"),
        (PLAIN.replace("20000", "20,000"), "line 4 has 6 cells"),
        (PLAIN.replace("90.5,", ""), "line 2 has 4 cells"),
        (PLAIN.replace("\n\n", "\nEurope,,,,\n"), "line 3.*without any input"),
        (PLAIN.replace("quantity", "quantty"), "'quantty' nearly matches 'quantity'"),
        (PLAIN.replace("strike", "strkie"), "'strkie' nearly matches 'strike'"),
        ("id,qty,shares\na,1,2\n", "both give quantity"),
        ("spot,expiry\n5,2030-01-15\n", "needs a day to count from"),
        ("spot,rate (%)\n5,0.5\n", "fraction or a percentage"),
        ("spot;quantity\n5;1.500\n", "decimal="),
        ("spot,quantity\n", "no positions"),
        ("a,b\n1,2\n", "found no header"),
    ],
)
@pytest.mark.filterwarnings("ignore::lambertprice.DataWarning")
def test_refusals_name_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        parse(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "Total,,,,18500\nChecked in March\n", "not positions: line 5, 6"),
        (PLAIN.replace("\n\n", "\nSubtotal,,,,-1500\n"), "not positions: line 3"),
        (PLAIN + ",,,,18500\n", "not positions: line 5"),
        (
            "quantity,claim,strike,vol,id\n-1500,put,90.5,0.071,a\n20000,,,0.3,b\n18500,,,,Total\n",
            "not positions: line 4",
        ),
        ("rate,0.03\n" + PLAIN, "line 1 has figures but stands above the header"),
        (PLAIN.replace("id", "maturity (hours)"), r"'maturity \(hours\)' is not read as maturity"),
        (PLAIN.replace("id", "price"), "'price' is not read as spot"),
    ],
)
def test_nothing_is_left_out_silently(text, message):
    with pytest.warns(DataWarning, match=message):
        check(parse(text))


def test_total_can_be_a_company():
    assert len(parse("name,spot,quantity\nAcme,5,10\nBolt,6,20\nTotal,60,45\n")) == 3


def test_a_percentage_without_its_sign_is_warned_of():
    with pytest.warns(DataWarning, match="line 2: vol is 30"):
        parse("spot,vol\n5,30\n")


def test_limit(monkeypatch):
    monkeypatch.setattr(rows_module, "MAX_POSITIONS", 2)
    with pytest.raises(ValueError, match="3 rows, more than the limit of 2"):
        parse("spot\n1\n2\n3\n")


def test_workbook_formats_carry_meaning(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["id", "vol (%)", "spot"], [7, 0.3, 5], [8, 25, 6]):
        workbook.active.append(row)
    workbook.active["A2"].number_format = "000"
    workbook.active["B2"].number_format = "0%"
    workbook.save(tmp_path / "in.xlsx")
    book = read_book(tmp_path / "in.xlsx")
    for name in ("out.xlsx", "out.csv"):
        write(book, tmp_path / name, {"bid": [1.5, 2.5]})
        again = read_book(tmp_path / name)
        assert (again.rows[0][0], again.numbers["vol"].tolist()) == ("007", [0.3, 0.25])


def test_a_book_is_written_in_its_own_dialect(tmp_path):
    book = parse("name;spot;bid\nSociété;5,5;old\n")
    write(book, tmp_path / "out.csv", {"bid": np.array([0.1 + 0.2])})
    assert (tmp_path / "out.csv").read_bytes().decode() == (
        "\ufeffname;spot;bid;bid_2\r\nSociété;5,5;old;0,30000000000000004\r\n"
    )
    write(book, tmp_path / "out.xlsx", {})
    assert list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)[1] == ("Société", 5.5, "old")


def test_text_stays_text(tmp_path):
    risky, safe = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\tx"], ["007", "-1.5", "#N/A", "a,\nb"]
    rows = [[text] for text in risky + safe]
    results = {"bid": np.array([-np.inf, np.nan] + [-1.5] * 8)}
    write_table(tmp_path / "t.csv", ["=id"], rows, results)
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as file:
        texts, bids = zip(*csv.reader(file), strict=True)
    assert list(texts) == ["'" + text for text in ["=id", *risky]] + safe
    assert bids[:4] == ("bid", "-inf", "", "-1.5")
    write_table(tmp_path / "t.xlsx", ["=id"], rows, results)
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [(text, "s") for text in ["=id", *risky, *safe]]
    assert [cell.value for cell in sheet["B"][:4]] == ["bid", "-inf", None, -1.5]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.xlsx"
    path.write_text("old", "utf-8")
    with pytest.raises(ValueError, match="longer than"):
        write_table(path, ["a"], [["fine"], ["x" * 40_000]])
    with pytest.raises(KeyboardInterrupt), written_whole(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    with pytest.raises(ValueError, match=r"\.csv or \.xlsx"):
        write_table(tmp_path / "out.xls", ["a"], [])
    assert (path.read_text("utf-8"), os.listdir(tmp_path)) == ("old", ["out.xlsx"])


def test_errors_name_the_target(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"out\.csv"), written_whole(tmp_path / "absent" / "out.csv"):
        pass
    with pytest.raises(IsADirectoryError), written_whole(tmp_path):
        pass


@pytest.mark.skipif(os.name != "posix", reason="POSIX permissions, links and pipes")
@pytest.mark.posix
def test_permissions_links_and_pipes_survive(tmp_path):
    real, link, pipe = tmp_path / "real", tmp_path / "link", tmp_path / "pipe"
    real.write_text("old", "utf-8")
    real.chmod(0o600)
    link.symlink_to(real)
    with written_whole(link) as file:
        file.write("new")
    assert (link.is_symlink(), real.read_text("utf-8"), real.stat().st_mode & 0o777) == (True, "new", 0o600)
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with written_whole(pipe, "wb") as file:
            file.write(b"all")
        assert reader.read() == b"all"


@pytest.mark.parametrize(
    ("cell", "days"),
    [
        ("2027-03-14", [73]),
        ("14/03/2027", [73]),
        ("3/14/27", [73]),
        ("Mar 14, 2027", [73]),
        ("14-Mar-29", [804]),
        ("20270314", [73]),
        ("46460", [73]),
        ("Mar 2027", [90]),
        ("73d, 146d", [73, 146]),
        ("2027-03-14 2027-12-31", [73, 365]),
        ("Mar 14, 2027, Dec 31, 2027", [73, 365]),
        ("2027-01-31..2027-03-31:1m", [31, 59, 90]),
    ],
)
def test_dates_in_cells(cell, days):
    book = parse(f'Positions as of 31 December 2026\nspot,Release date\n5,"{cell}"\n')
    assert [round(365 * each.years, 9) for each in book.schedule("maturity", 0)] == days


def test_one_date_settles_the_order_of_all():
    book = parse("Valuation date,31/12/2026\nspot,expiry\n5,01/02/2027\n")
    assert book.numbers["maturity"].tolist() == [32 / 365]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((FILES / "book_premium_as_spot.csv").read_text("utf-8"), "'CurrentPrice' is read as spot, but .* premium"),
        ("Underlying,Current price\n62.5,2.15\n", "'Underlying', which is not read, may be that instead"),
        ("spot,Shares,Position\n5,9e8,100\n", "'Shares' is read as quantity, but 'Position'"),
        ("spot,delta,rho\n5,0.5,0.1\n", "'rho' is read as corr, but it stands among Greeks"),
        ("spot,Currency,Rate\n5,EUR,0.92\n", "'Rate' is read as rate, but in line 2 it is 92% a year"),
        ("spot,quantity,id\n5,1,a\n6,7\n", "line 3 has fewer cells"),
        ("id,spot\n" + "a,10.25\n" * 6 + "b,1", "line 8 ends the file with '1', and may be cut"),
        ("spot,maturity,vest date\n5,1,2020-01-01\n", "'vest date': '2020-01-01' is not used"),
    ],
)
def test_guesses_and_short_rows_are_doubted(text, message):
    with pytest.warns(DataWarning, match=message):
        parse(text)


def test_vague_headers_count_where_their_cells_fit():
    assert read_book(FILES / "book_holding_ignored.csv").numbers["quantity"].tolist() == [400, -400]
    book = parse("Type,Option type,strike,Style,Net worth ($m)\nRSU,,,,1.5\nOption,put,5,American,250k\n")
    assert (book.claims.tolist(), book.numbers["wealth"].tolist()) == (["stock", "put"], [1.5e6, 250e3])
    assert (book.switches["dividends"][0], book.switches["early_exercise"].tolist()) == (0, [0, 1])
    assert list(parse("spot,Style,Weights\n5,Growth,0.4\n").columns) == ["spot"]


@pytest.mark.parametrize("seed", range(30))
def test_a_random_book_is_read_back_whole(seed, tmp_path):
    rng = np.random.default_rng(seed)
    count, today = int(rng.integers(2, 9)), datetime.date(2026, 12, 31)
    truth = {
        "spot": rng.integers(100, 500_000, count) / 100 + 0.005,
        "quantity": rng.integers(-9000, 900_000, count) * 1.0,
        "vol": rng.integers(5, 90, count) / 100,
        "maturity": rng.integers(0, 2000, count) / 365,
    }
    spelling = rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d.%m.%y"])
    separator, marks = [(",", ".,"), (";", ",."), ("\t", ". ")][seed % 3]
    texts = {
        rng.choice(["spot", "Share price"]): [f"{x:,.4f}".translate(str.maketrans(".,", marks)) for x in truth["spot"]],
        rng.choice(["Qty", "Shares"]): [f"{x:,.0f}".replace(",", marks[1]) for x in truth["quantity"]],
        rng.choice(["Vol (%)", "Volatility"]): [f"{x:.0%}" for x in truth["vol"]],
        rng.choice(["Expiry", "Release date"]): [
            f"{today + datetime.timedelta(round(365 * x)):{spelling}}" for x in truth["maturity"]
        ],
        "Note": rng.choice(["", "Société, A", "two\nlines"], count),
    }
    titles = list(rng.permutation(list(texts)))
    with (path := tmp_path / "b.csv").open("w", newline="", encoding=rng.choice(["utf-8", "utf-16", "cp1252"])) as file:
        rows = [["Valuation date", f"{today:{spelling}}"], [], titles, *zip(*map(texts.get, titles), strict=True)]
        csv.writer(file, delimiter=separator).writerows(rows)
    write(read_book(path), tmp_path / "b.xlsx", {})
    for book in (read_book(path), read_book(tmp_path / "b.xlsx", valuation_date=today)):
        assert book.numbers == {name: pytest.approx(values, rel=1e-15) for name, values in truth.items()}
