"""The targets that compare lambertprice with itself, or that bound its overheads."""

import math
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import lambertprice as lp

from . import peers_numpy
from .problems import BLOCK, options, stocks
from .races import RACES, STEPS
from .report import Row, speed_up_target
from .timing import at_most, best_seconds

POSITIONS = 10**5
# The smaller of the two sizes in "ten times the work": those of the races.
SIZES = {"lambertw": 10**6, "normals": 10**5, "lmc": 10**6, "simulate": 10**4, "price": POSITIONS}


def puts(repeats: int) -> Iterator[Row]:
    book = stocks(POSITIONS)
    put, stock = partial(lp.price, *options("put", book)), partial(lp.price, *book.inputs())
    yield at_most(4, "price, per put", put, "per stock", stock, POSITIONS, repeats)


def greeks(repeats: int) -> Iterator[Row]:
    book = stocks(POSITIONS)
    for name, inputs in ("stock", book.inputs()), ("put", options("put", book)):
        ours, price = partial(lp.greeks, *inputs), partial(lp.price, *inputs)
        yield at_most(2, f"greeks, per {name}", ours, "price", price, POSITIONS, repeats)


def exact(repeats: int) -> Iterator[Row]:
    paths = 10**5
    job = partial(lp.simulate, *BLOCK.inputs(), paths=paths, steps=STEPS, rng=0)
    ours, lambert = partial(job, strategy="exact"), partial(job, strategy="lambert")
    yield at_most(1.5, 'simulate "exact", per path-step', ours, '"lambert"', lambert, paths * STEPS, repeats)


def scalar(repeats: int) -> Iterator[Row]:
    claim, market, risk_aversion = BLOCK.inputs()
    quad = partial(peers_numpy.price_quad, BLOCK)
    for work, ours, target in (
        ("one price, inputs already made", partial(lp.price, claim, market, risk_aversion), 10),
        ("one price, making its inputs", lambda: lp.price(*BLOCK.inputs()), 3),
    ):
        our_time, their_time = (1e6 * time for time in best_seconds([ours, quad], repeats))
        agree = math.isclose(ours(), quad(), rel_tol=1e-8)
        yield Row(work, "SciPy quad", our_time, their_time, "µs", at_least=speed_up_target(target), agree=agree)


def workers(repeats: int) -> Iterator[Row]:
    block = BLOCK.inputs()
    claim, market, risk_aversion = stocks(POSITIONS).inputs()

    def price(size: int, workers: int) -> Any:
        return lp.price(claim, market, np.outer(np.linspace(1, 2, size), risk_aversion), workers=workers)

    # Each job takes a size, in units of a few milliseconds, and a number of workers.
    jobs: dict[str, Callable[[int, int], Any]] = {
        "lmc": lambda size, workers: lp.lmc(*block, samples=size * 10**6, rng=0, workers=workers).value,
        "simulate": lambda size, workers: lp.simulate(*block, paths=size * 2000, rng=0, workers=workers).pnl,
        "price": price,
    }
    for name, job in jobs.items():
        work = f"{name}, two workers"
        if (os.cpu_count() or 1) < 2:
            yield Row(work, "one worker", skipped="one CPU")
            continue
        size = math.ceil(100 / best_seconds([partial(job, 100, 1)], 1)[0])
        two, one = best_seconds([partial(job, size, 2), partial(job, size, 1)], repeats)
        yield Row(work, "one worker", two, one, "s", at_least=1.8, agree=np.array_equal(job(20, 2), job(20, 1)))


def scaling(repeats: int) -> Iterator[Row]:
    for name, race in RACES.items():
        large, small = best_seconds([race(10 * SIZES[name]).ours, race(SIZES[name]).ours], repeats)
        work, against = f"{name}, ten times the work", f"a size of {SIZES[name]:,}"
        yield Row(work, against, 1e3 * large, 1e3 * small, "ms", at_most=11)


def _python(*arguments: str) -> list[float]:
    """The numbers that a fresh interpreter prints."""
    root = Path(__file__).parents[2]
    return [float(word) for word in subprocess.check_output([sys.executable, *arguments], cwd=root).split()]


def memory(repeats: int) -> Iterator[Row]:
    for job, size in ("lmc", 10**8), ("dmc", 10**8), ("simulate", 2 * 10**6), ("price", 10**6):
        used, allowance = _python("-m", f"{__package__}.memory", job, str(size))
        yield Row(f"{job} of {size:,}, peak memory", "its allowance", used / 1e6, allowance / 1e6, "MB", at_most=1)


def import_time(repeats: int) -> Iterator[Row]:
    code = "import time; start = time.perf_counter(); import {}; print(1e3 * (time.perf_counter() - start))"
    times = [[_python("-c", code.format(name))[0] for name in ("lambertprice", "numpy")] for _ in range(repeats + 1)]
    ours, numpy = np.min(times, axis=0)
    yield Row("import lambertprice", "import numpy", ours, numpy, "ms", at_most=1.5)


RATIOS: dict[str, Callable[[int], Iterator[Row]]] = {
    "puts": puts,
    "greeks": greeks,
    "exact": exact,
    "scalar": scalar,
    "workers": workers,
    "scaling": scaling,
    "memory": memory,
    "import": import_time,
}
