"""Workbooks, against the rules of the format."""

import io
import re
import zipfile
from datetime import datetime

import openpyxl
import pytest

from lambertprice import read_prices
from lambertprice._io.sheet import Formula, Percent
from lambertprice._io.workbooks import workbook_sheets
from lambertprice._io.write import write_table


def workbook(rows, *edits, style=None):
    """``edits`` are pairs of a pattern and what replaces it in the XML. ``style`` is the number format of A1."""
    made, plain, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        made.active.append(row)
    if style:
        made.active["A1"].number_format = style
    made.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            xml = source.read(name).decode()
            for pattern, replacement in edits:
                xml = re.sub(pattern, replacement, xml)
            target.writestr(name, xml)
    return edited.getvalue()


def cells(data):
    return workbook_sheets(data, "t.xlsx", None)[0].rows


@pytest.mark.parametrize(
    ("stored", "text"),
    [
        ("Adj_x000D_\nClose", "Adj\r\nClose"),
        ("_x005F_x000D_", "_x000D_"),
        ("_x0041__x0042_ ax005F_b", "AB ax005F_b"),
        ("_xD83D__xDE00_ _xD800_", "\U0001f600 \ufffd"),
    ],
)
def test_escapes(stored, text, tmp_path):
    assert cells(workbook([["here"]], ("here", stored))) == [(text,)]
    write_table(tmp_path / "t.xlsx", [stored], [])
    assert cells((tmp_path / "t.xlsx").read_bytes()) == [(stored,)]


@pytest.mark.parametrize(
    ("style", "expected"),
    [
        ("0.0_%", 25),
        ("0.0*%", 25),
        ('0.0"%"', 25),
        (r"0.0\%", 25),
        ("[$%-409]0.0", 25),
        ("0.0*d", 25),
        ('0.0_"" days"', 25),
        ("0.0;0.0%", 25),
        ("0.0%_);[Red](0.0%)", Percent(25)),
        (r"0.0\\%", Percent(25)),
        ("0000_)", "0025"),
        ("[$-409]d\\-mmm\\-yy;@", datetime(1900, 1, 25)),
    ],
)
def test_number_formats(style, expected):
    ((cell,),) = cells(workbook([[25]], style=style))
    assert (type(cell), cell) == (type(expected), expected)


def test_east_asian_dates_are_dates():
    data = workbook([[45306]], ('numFmtId="14"', 'numFmtId="31"'), style="mm-dd-yy")
    assert cells(data) == [(datetime(2024, 1, 15),)]


NO_VALUE = r"</f><v ?/>|</f><v></v>"
CALCULATED = (' fullCalcOnLoad="1"', "")


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ([], Formula("=1-1")),
        ([CALCULATED], Formula("=1-1")),
        ([(NO_VALUE, "</f>"), CALCULATED], Formula("=1-1")),
        ([(NO_VALUE, "</f><v>0</v>")], Formula("=1-1")),
        ([(NO_VALUE, "</f><v>0</v>"), ("<f>", '<f t="array" ref="B1">')], Formula("=1-1")),
        ([(NO_VALUE, "</f><v>0</v>"), ('fullCalcOnLoad="1"', 'calcMode="manual" calcOnSave="0"')], Formula("=1-1")),
        ([(NO_VALUE, "</f><v>7</v>")], 7),
        ([(NO_VALUE, "</f><v>0</v>"), CALCULATED], 0),
        ([('r="B1"', 'r="B1" t="str"'), CALCULATED], ""),
    ],
)
def test_the_stored_result_of_a_formula(edits, expected):
    ((zero, cell, _),) = cells(workbook([[0, "=1-1", 1]], *edits))
    assert (zero, type(cell), cell) == (0, type(expected), expected)


@pytest.mark.parametrize(
    "rows",
    [
        [["2024-01-15", 1.5, "=B2*2"], ["2024-01-16", 1.6, "=B3*2"]],
        [["2024-01-15", 1.5, 2.5], ["=A2+1", 1.6, 2.6]],
        [["=TODAY()", 1.5, 2.5], ["=A2+1", 1.6, 2.6]],
    ],
)
def test_prices_and_dates_that_were_never_calculated(rows):
    with pytest.raises(ValueError, match="formula without a stored result"):
        read_prices(io.BytesIO(workbook([["Date", "A", "B"], *rows], (NO_VALUE, "</f><v>0</v>"))))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("</cellXfs>", "<xf/>" * 70_000 + "</cellXfs>"), "limit of 65,490 cell styles"),
        (("</fonts>", "<font/>" * 1_400_000 + "</fonts>"), "limit of 65,490 cell styles"),
        (('<row r="2"', '<row r="999999999999"'), "limit of 1,048,576"),
        (('<row r="2"', '<row r="1"'), "row 1 after row 1"),
    ],
    ids=["styles", "fonts", "far row", "row twice"],
)
def test_limits(edit, message):
    with pytest.raises(ValueError, match=message):
        cells(workbook([[1], [2]], edit))
