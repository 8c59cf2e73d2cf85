"""What a user's type checker makes of the interface."""

import re
from pathlib import Path

import pytest

PROGRAM = """
from typing import Any, assert_type
import numpy as np
import lambertprice as lp

market = lp.Market(spot=100, drift=0.2, vol=0.3, hedge_drift=0.1, hedge_vol=0.2, corr=0.8)
block = lp.Stock(quantity=2, maturity=0.25)
collar = block + 2 * lp.Put(strike=90, maturity=0.25) - lp.Call(strike=120, maturity=0.25)

assert_type(lp.price(block, market, 0.5), float)
assert_type(lp.ask(collar, market.replace(corr=0.5), 0.5, method="lambert"), float)
assert_type(lp.greeks(collar, market, 0.5).d_vol, float)
assert_type(lp.hedge(*lp.situation(1, corr=0.8), 0.5, time=0.1).hedge, float)
assert_type(lp.lambertw(1.0), float)
assert_type(lp.price(block, market, [0.1, 0.5]), Any)
assert_type(lp.price(block * np.ones(3), market, 0.5), Any)
assert_type(lp.price(lp.Put(strike=[90, 100], maturity=1), market, 0.5), Any)
assert_type(lp.price(block, market.replace(corr=np.linspace(0, 1, 5)), 0.5), Any)
lp.price(block, market.replace(vol=lp.Curve(times=[1, 2], values=[0.2, 0.3])), 0.5)

lp.price(block, market, 0.5, method="exakt")  # refused
lp.price(block, market, "high")  # refused
lp.price(market, block, 0.5)  # refused
lp.hedge(block, market, 0.5, tim=0.1)  # refused
lp.Market(spot="a", drift=0.2, vol=0.3, hedge_drift=0.1, hedge_vol=0.2, corr=0.8)  # refused
lp.Put(strike="90", maturity=1)  # refused
market.replace(spot="a")  # refused
market.replace(volatility=0.3)  # refused
lp.simulate(block, market, 0.5, strategy="exakt")  # refused
lp.simulate(block, market, 0.5, scheme="eular")  # refused
prices = lp.read_prices("prices.csv")
lp.backtest(block, prices, prices, 0.5, futures=True)
lp.backtest(block, prices, prices, 0.5, futurs=True)  # refused
"""


def test_mypy_refuses_the_wrong_lines_and_no_others(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    pytest.importorskip("pandas")
    (tmp_path / "program.py").write_text(PROGRAM, encoding="utf-8")
    monkeypatch.chdir(Path(__file__).parents[2])  # for the project's strict settings, and its cache
    printed, _, _ = api.run([str(tmp_path / "program.py")])
    found = {int(number) for number in re.findall(r"\bprogram\.py:(\d+): error", printed, re.MULTILINE)}
    assert found == {at for at, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# refused")}, printed
