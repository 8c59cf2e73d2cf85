import runpy
from pathlib import Path

import pytest

import lambertprice as lp
from lambertprice import examples
from lambertprice._io.book.read import read_book

TOOL = Path(__file__).parents[2] / "tools" / "make_examples.py"


def test_the_files_are_those_that_the_tool_writes():
    shipped = {name: examples.path(name).read_text(encoding="utf-8") for name in examples.NAMES}
    assert runpy.run_path(str(TOOL))["files"]() == shipped


@pytest.mark.parametrize(
    ("asset", "hedge", "vol", "corr"),
    [("share", "index", 0.32, 0.7), ("jet_fuel", "diesel", 0.4, 0.9), ("wti", "brent", 0.35, 0.88)],
)
def test_prices_calibrate_without_warnings_to_what_made_them(asset, hedge, vol, corr):
    found = lp.calibrate(lp.read_prices(examples.path(asset)), lp.read_prices(examples.path(f"{hedge}.csv")))
    assert found.hedges == (hedge,)
    assert abs(found.market.vol - vol) < 3 * found.standard_errors["vol"]
    assert abs(found.market.corr - corr) < 3 * found.standard_errors["corr"]


def test_the_book_reads_without_warnings():
    assert read_book(examples.path("book")).numbers["maturity"].tolist() == [1.5, 0.5, 1.5, 4, 2, 0.25, 0.5, 0.5]


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match="name must be one of 'share', 'index'"):
        examples.path("gold")
