"""Other people's values, at zero risk aversion. Each row of the tables credits its source."""

import numpy as np
import pytest
from grants import JUMPS, KINDS, neutral_market, table

import lambertprice as lp


@pytest.mark.parametrize(
    ("name", "count", "allowed"),
    [("american", 2, 2e-5), ("default", 2, 3e-4), ("jumps", 7, 3e-4), ("averages", 30, 0.02)],
)
def test_every_row_is_within_its_allowance(level, name, count, allowed):
    rows = table(f"published_{name}")
    assert len(rows) == count
    for row in rows:
        number = {key: float(word or 0) for key, word in row.items() if key not in ("kind", "exercise", "source")}
        claim = KINDS[row["kind"]](strike=number["strike"], maturity=number.get("maturity") or number["last"])
        if name == "averages":
            claim = lp.Average(claim=claim, fixings=np.linspace(number["first"], number["last"], int(row["fixings"])))
        elif "american" in (name, row.get("exercise")):
            claim = lp.American(option=claim)
        market = neutral_market(number["spot"], number["vol"], number["rate"], number.get("dividend_yield", 0))
        market = market.replace(**{key: number[key] for key in JUMPS if key in number})
        assert lp.price(claim, market, 0) == pytest.approx(number["value"], abs=allowed)
        if "vega" in row:
            greeks = lp.greeks(claim, market, 0)
            assert (greeks.d_spot, greeks.d_vol) == pytest.approx((number["delta"], number["vega"]), rel=1e-4)
