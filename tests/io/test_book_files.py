"""Books in and out, and files written whole. Every number here is made up."""

import csv
import io
import os

import numpy as np
import openpyxl
import pytest

from lambertprice._base.files import written_whole
from lambertprice._base.warnings import DataWarning
from lambertprice._io import book as book_module
from lambertprice._io.book import read_book, write_table

PLAIN = "id,claim,strike,vol,quantity\n007,Put,90.5,0.071,-1500\n\n008,,,0.3,20000\n"


def parse(text, **options):
    return read_book(io.StringIO(text), **options)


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
    names = list(book_module.NUMBERS)
    rows = "".join(f"{claim}{',1' * len(names)}\n" for claim in book_module.CLAIMS)
    book = parse(f"claim,{','.join(names)}\n{rows}")
    assert (list(book.numbers), len(set(book.claims))) == (names, 9)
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
        (PLAIN.replace("Put", "short put"), "line 2, column 'claim': 'short put' is not one of"),
        (PLAIN.replace("Put", ""), "line 2, column 'strike'.*names no claim"),
        (PLAIN.replace("20000", "20,000"), "line 4 has 6 cells"),
        (PLAIN.replace("90.5,", ""), "line 2 has 4 cells"),
        (PLAIN.replace("\n\n", "\nEurope,,,,\n"), "line 3.*without any input"),
        (PLAIN.replace("quantity", "quantty"), "'quantty' nearly matches 'quantity'"),
        (PLAIN.replace("strike", "strkie"), "'strkie' nearly matches 'strike'"),
        (PLAIN.replace("claim", "what"), "'what' seems to hold claims"),
        ("id,qty,shares\na,1,2\n", "both give quantity"),
        ("spot,expiry\n5,2030-01-15\n", "is a date: give the years"),
        ("spot,rate (%)\n5,0.5\n", "fraction or a percentage"),
        ("spot;quantity\n5;1.500\n", "decimal="),
        ("side,quantity\nsell,15\n", "line 2.*negative quantity"),
        ("spot,quantity\n", "no positions"),
        ("a,b\n1,2\n", "found no header"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        parse(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "Total,,,,18500\nChecked in March\n", "not positions: line 5, 6"),
        (PLAIN.replace("\n\n", "\nSubtotal,,,,-1500\n"), "not positions: line 3"),
        ("rate,0.03\n" + PLAIN, "line 1 has figures but stands above the header"),
        (PLAIN.replace("id", "maturity (days)"), r"'maturity \(days\)' is not read as maturity"),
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
    monkeypatch.setattr(book_module, "MAX_POSITIONS", 2)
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
        book.write(tmp_path / name, {"bid": [1.5, 2.5]})
        again = read_book(tmp_path / name)
        assert (again.rows[0][0], again.numbers["vol"].tolist()) == ("007", [0.3, 0.25])


def test_a_book_is_written_in_its_own_dialect(tmp_path):
    book = parse("name;spot;bid\nSociété;5,5;old\n")
    book.write(tmp_path / "out.csv", {"bid": np.array([0.1 + 0.2])})
    assert (tmp_path / "out.csv").read_bytes().decode() == (
        "\ufeffname;spot;bid;bid_2\r\nSociété;5,5;old;0,30000000000000004\r\n"
    )
    book.write(tmp_path / "out.xlsx", {})
    assert list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)[1] == ("Société", 5.5, "old")


def test_text_stays_text(tmp_path):
    risky, safe = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\tx"], ["007", "-1.5", "#N/A", "a,\nb"]
    rows = [[text] for text in risky + safe]
    results = {"bid": np.array([-np.inf, np.nan] + [-1.5] * 8)}
    write_table(tmp_path / "t.csv", ["=id"], rows, results)
    with (tmp_path / "t.csv").open(newline="") as file:
        texts, bids = zip(*csv.reader(file), strict=True)
    assert list(texts) == ["'" + text for text in ["=id", *risky]] + safe
    assert bids[:4] == ("bid", "-inf", "", "-1.5")
    write_table(tmp_path / "t.xlsx", ["=id"], rows, results)
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [(text, "s") for text in ["=id", *risky, *safe]]
    assert [cell.value for cell in sheet["B"][:4]] == ["bid", "-inf", None, -1.5]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.xlsx"
    path.write_text("old")
    with pytest.raises(ValueError, match="longer than"):
        write_table(path, ["a"], [["fine"], ["x" * 40_000]])
    with pytest.raises(KeyboardInterrupt), written_whole(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    with pytest.raises(ValueError, match=r"\.csv or \.xlsx"):
        write_table(tmp_path / "out.xls", ["a"], [])
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["out.xlsx"])


def test_errors_name_the_target(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"out\.csv"), written_whole(tmp_path / "absent" / "out.csv"):
        pass
    with pytest.raises(IsADirectoryError), written_whole(tmp_path):
        pass


@pytest.mark.skipif(os.name != "posix", reason="POSIX permissions, links and pipes")
def test_permissions_links_and_pipes_survive(tmp_path):
    real, link, pipe = tmp_path / "real", tmp_path / "link", tmp_path / "pipe"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    with written_whole(link) as file:
        file.write("new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o600)
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with written_whole(pipe, "wb") as file:
            file.write(b"all")
        assert reader.read() == b"all"
