"""The cost of a small call, and the kernels against numba alone, also when both are held to AVX2."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import lambertprice as lp
from lambertprice.config import configuration

from .problems import BLOCK
from .races import RACES
from .report import Row, speed_up_target
from .timing import at_most, best_seconds

FIELDS = ("drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate")
ON_AVX2 = {"LAMBERTPRICE_SIMD": "avx2", "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}


def small_calls(repeats: int) -> Iterator[Row]:
    claim, market, gamma = BLOCK.inputs()
    curve = market.replace(vol=lp.Curve(times=[0.1, 1], values=[0.4, 0.2]))
    assets = {
        "hedge_drift": [0.1, 0.06],
        "hedge_vol": [0.2, 0.25],
        "corr": [0.8, 0.6],
        "hedge_corr": [[1, 0.5], [0.5, 1]],
    }
    basket = lp.BasketMarket(spot=market.spot, drift=market.drift, vol=market.vol, **assets)
    plain = partial(lp.hedge, claim, market, gamma)
    for name, other in ("a Curve", curve), ("a basket", basket):
        yield at_most(
            4, f"one hedge with {name}", partial(lp.hedge, claim, other, gamma), "a plain market", plain, 1, repeats
        )
    one, two = (partial(lp.price, claim, each, gamma) for each in (market, market.replace(spot=[99, 101])))
    yield at_most(3, "price of two positions", two, "of one", one, 1, repeats)


def compiled_price(repeats: int) -> Iterator[Row]:
    work, against = "compiled.price in a numba loop", "a scalar price from Python"
    try:
        import numba
    except ImportError as error:
        yield Row(work, against, skipped=str(error))
        return
    claim, market, gamma = BLOCK.inputs()
    price, stock = lp.compiled.price, lp.compiled.STOCK
    quantity, maturity, *fields = (claim.quantity, claim.maturity, *(getattr(market, name) for name in FIELDS))
    drift, vol, hedge_drift, hedge_vol, corr, rate = fields

    @numba.njit
    def loop(spots: np.ndarray, out: np.ndarray) -> np.ndarray:
        for i, spot in enumerate(spots):
            out[i] = price(stock, quantity, 0, maturity, spot, drift, vol, hedge_drift, hedge_vol, corr, rate, gamma)
        return out

    spots = np.linspace(market.spot, 1.1 * market.spot, 1000)
    ours, python = partial(loop, spots, np.empty_like(spots)), partial(lp.price, claim, market, gamma)
    agree = ours()[0] == python()
    our_time, their_time = best_seconds([ours, python], repeats)
    yield Row(work, against, 1e9 * our_time / len(spots), 1e9 * their_time, at_least=3, agree=agree)


def _against_numba(repeats: int, names: Iterable[str] = RACES) -> Iterator[tuple[str, float, float, bool]]:
    for name in names:
        race = RACES[name]()
        peer = race.peers[-1].prepare()
        agree = race.agree(race.ours(), peer())
        ours, theirs = (1e9 * time / race.elements for time in best_seconds([race.ours, peer], repeats))
        yield race.work, ours, theirs, agree


def twice_numba(repeats: int) -> Iterator[Row]:
    """The two jobs that are mostly the drawing of normals have a nearer target than that of the races."""
    against = "numba, vectorised by hand"
    if find_spec("numba") is None:
        yield Row("lmc and simulate", against, skipped="numba is not installed")
        return
    for work, ours, theirs, agree in _against_numba(repeats, ("lmc", "simulate")):
        yield Row(work, against, ours, theirs, at_least=speed_up_target(2), agree=agree)


def avx2(repeats: int) -> Iterator[Row]:
    """numba chooses its instruction set as it loads, so this takes a process of its own."""
    against = "numba on AVX2"
    if "avx2" not in configuration()["simd_available"]:
        yield Row("kernels on AVX2", against, skipped="no AVX2")
        return
    command = [sys.executable, "-m", __name__, str(repeats)]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[2], env=os.environ | ON_AVX2, capture_output=True, text=True
    )
    if done.returncode:
        yield Row("kernels on AVX2", against, skipped=done.stderr.strip().splitlines()[-1])
        return
    for work, ours, theirs, agree in json.loads(done.stdout):
        yield Row(f"{work}, on AVX2", against, ours, theirs, at_least=1, agree=agree)


RATIOS: dict[str, Callable[[int], Iterator[Row]]] = {
    "small": small_calls,
    "compiled": compiled_price,
    "twice_numba": twice_numba,
    "avx2": avx2,
}

if __name__ == "__main__":
    print(json.dumps(list(_against_numba(int(sys.argv[1])))))
