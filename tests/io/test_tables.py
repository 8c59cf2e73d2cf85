"""The fast paths that write and read tables, against the csv module and openpyxl."""

import csv
import io
import math
import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pytest

from lambertprice._io.book.read import read_book
from lambertprice._io.sheet import BLOCK, Percent
from lambertprice._io.workbooks import workbook_sheets
from lambertprice._io.write import _csv_text, write_table
from lambertprice._io.xlsx_out import write_workbook

TEXTS = ["", "a", "-1", "-1.5e-7", "-2+3", "-1e", "=1", " =1", "\t1", "\r1", "\n=1", "a\n-1", "-1\n=2", "-1\n", "@a"]
TEXTS += ["+1", "＝1", "\xa0-x", 'a"b', "a,b", "a;b", "é", "-", "-5%", "nan", "<b>&amp;", " a ", "#N/A", "_x0041_"]


@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,", "\t.", ",,"])
def test_csv_by_columns_is_csv_by_cells(tmp_path, separator, decimal):
    count = BLOCK + 3
    odd = [*TEXTS, None, 7, True, Percent(0.3), datetime(2024, 1, 5), math.nan]
    rows = [[cell if at in (0, count - 1) else "-1" for cell in odd] for at in range(count)]
    values = np.resize([0.1, -1e-300, math.nan, math.inf, -math.inf, 1e22, -0.0], count)
    header = [f"c{at}" for at in range(len(odd))]
    write_table(tmp_path / "t.csv", header, rows, {"x": values}, separator=separator, decimal=decimal)
    twin = io.StringIO()
    body = [[*header, "x"], *([*row, x] for row, x in zip(rows, values.tolist(), strict=True))]
    csv.writer(twin, delimiter=separator).writerows([_csv_text(cell, decimal) for cell in row] for row in body)
    assert (tmp_path / "t.csv").read_bytes() == twin.getvalue().encode("utf-8-sig")


def test_a_workbook_holds_every_kind_of_cell(tmp_path):
    kept = [*TEXTS[1:], 7, True, 0.1 + 0.2, datetime(2024, 1, 5, 9, 30), time(9, 30), timedelta(hours=30)]
    changed = [("", None), (math.nan, None), (-math.inf, "-inf"), (date(2024, 1, 5), datetime(2024, 1, 5))]
    changed += [(date(1850, 1, 2), "1850-01-02"), ("a\0", "a\ufffd"), (np.float64(0.5), 0.5), (np.int64(3), 3)]
    row = [*kept, *(cell for cell, _ in changed)]
    write_table(tmp_path / "t.xlsx", [f"c{at}" for at in range(len(row))], [row])
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx")["Results"]
    assert [cell.value for cell in sheet[2]] == [*kept, *(cell for _, cell in changed)]
    assert {cell.data_type for cell in sheet[2][: len(TEXTS) - 1]} == {"s"}
    assert sheet.freeze_panes == "A2"


@pytest.mark.parametrize("decimal", ".,")
def test_numeric_columns_are_stored_as_numbers(tmp_path, decimal):
    cells = [cell.replace(".", decimal) for cell in ("1.5", "", "-2e-3", ".5", "5.", "007", " 4", "+3", "30%", "6m")]
    rows = [[cell if at == BLOCK else "1" for cell in cells] for at in range(BLOCK + 2)]
    header = list("0123456789")
    write_table(tmp_path / "t.xlsx", header, rows, decimal=decimal, numeric=range(10))
    found = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.values)
    assert found[BLOCK + 1] == (1.5, None, -0.002, 0.5, 5, 7, 4, 3, 0.3, "6m")
    assert found[: BLOCK + 1] + found[-1:] == [tuple(header)] + [(1,) * 10] * (BLOCK + 1)


def sheet_with(xml):
    """What is read from a sheet with these rows. Styles 1 and 2 are a percentage and a date, and text 0 is 'name'."""
    plain, edited = io.BytesIO(), io.BytesIO()
    write_workbook(plain, ["name"], [], 0, numeric=(), decimal=".", formats={}, remarks=())
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).decode().replace("</sheetData>", xml + "</sheetData>"))
    return workbook_sheets(edited.getvalue(), "t.xlsx", None)[0]


def typed(rows):
    return [[(type(cell), cell) for cell in row] for row in rows]


USUAL = (
    '<row r="3" spans="1:9" ht="20"><c r="B3"><v>2</v></c><c r="C3" s="1"><v>0.3</v></c><c r="D3" s="1"/>'
    '<c r="F3" s="2" t="n"><v>45296</v></c><c r="AA3" t="s"><v>0</v></c></row><row r="4"/>'
    '<row r="5"><c r="A5"><f>B3&lt;1</f><v>1E-3</v></c><c r="B5"><f t="shared" si="0"/><v>-4.5</v></c>'
    '<c r="C5" t="b"><v>0</v></c><c r="D5" t="e"><f>1/0</f><v>#DIV/0!</v></c><c r="E5" t="str"><f>""</f><v></v></c>'
    '<c r="F5" t="inlineStr"><is><t xml:space="preserve"> é&amp;&#233;&lt;\r\n</t></is></c></row>'
)


def test_every_form_of_cell_is_read():
    sheet = sheet_with(USUAL + '<row r="7"><c t="inlineStr"><is><r><t>a</t></r><r><t>b</t></r></is></c></row>')
    assert sheet.lines == [1, 3, 5, 7]
    expected = [
        ["", 2, Percent(0.3), "", "", datetime(2024, 1, 5), *[""] * 20, "name"],
        [0.001, -4.5, False, "#DIV/0!", "", " é&é<\n"],
        ["ab"],
    ]
    assert typed(sheet.rows[1:]) == typed(expected)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_long_book_is_read_alike_in_every_block(tmp_path, suffix):
    rows = [[float(at + 1), Percent(0.25), 2 if at % 2 else ""] for at in range(2 * BLOCK + 1)]
    rows[-1][0] = "$5"
    write_table(path := tmp_path / f"book{suffix}", ["spot", "vol (%)", "strike2"], rows)
    numbers = read_book(path).numbers
    assert numbers["spot"].tolist() == [*range(1, 2 * BLOCK + 1), 5]
    assert set(numbers["vol"]) == {0.25}
    np.testing.assert_array_equal(numbers["strike2"], np.resize([np.nan, 2], len(rows)))


def test_a_company_named_total_is_kept_where_blanks_hold_spaces():
    text = "name, claim, spot, strike\nA, stock, 5, \nB, put, 6, 4\nTotal SE, stock, 60, \n"
    assert read_book(io.StringIO(text)).numbers["spot"].tolist() == [5, 6, 60]
