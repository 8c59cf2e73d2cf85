"""Monthly programmes, and the reference table of them."""

import csv
from pathlib import Path

import numpy as np

import lambertprice as lp

with (Path(__file__).parents[1] / "reference" / "programmes.csv").open(encoding="utf-8") as file:
    ROWS = list(csv.DictReader(file))
KINDS = {"stock": lp.Stock, "call": lp.Call, "put": lp.Put}


def collar(date):
    return lp.Call(strike=3, maturity=date) - lp.Put(strike=2.2, maturity=date) - lp.Stock(maturity=date)


def averaged(claim, days=21):
    return lp.Average(claim=claim, fixings=claim.maturity - np.arange(days) / 252)


def position_of(row):
    legs = []
    for kind, *numbers in (leg.split(":") for leg in row["legs"].split(";")):
        leg = KINDS[kind](**dict(zip(("quantity", "maturity", "strike"), map(float, numbers), strict=False)))
        legs.append(leg if row["fixings"] == "1" else averaged(leg, int(row["fixings"])))
    fields = {name: float(row[name]) for name in lp.Market.__dataclass_fields__ if name in row}
    return sum(legs), lp.Market(**fields), float(row["risk_aversion"])
