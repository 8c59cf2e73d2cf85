"""Run in a fresh process with a job and its size: prints the job's peak bytes over the import, and its allowance."""

import resource
import sys
from pathlib import Path

import numpy as np

import lambertprice as lp

from .problems import BLOCK, stocks

SLACK = 20e6


def _peak_bytes() -> int:
    if sys.platform == "linux":  # where getrusage would report the parent's peak if that were higher
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _run(job: str, size: int) -> float:
    """Does the job and returns the bytes that it is allowed."""
    if job == "price":
        book = stocks(size)
        prices = lp.price(*book.inputs())
        return 3.0 * sum(np.asarray(array).nbytes for array in (*book, prices))
    if job == "simulate":
        result = lp.simulate(*BLOCK.inputs(), paths=size, steps=20, rng=0)
        return SLACK + sum(np.asarray(array).nbytes for array in (result.pnl, result.turnover))
    # At this risk aversion direct sampling works too.
    getattr(lp, job)(*BLOCK._replace(risk_aversion=0.01).inputs(), samples=size, rng=0)
    return SLACK


if __name__ == "__main__":
    imported = _peak_bytes()
    allowance = _run(sys.argv[1], int(sys.argv[2]))
    print(_peak_bytes() - imported, allowance)
