"""Workers, executors, progress, Ctrl-C and fork."""

import concurrent.futures
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster
from markets import COLLAR, CURVED_BASKET, PLAIN, PUT, STOCK

import lambertprice as lp

TWO_PEAKS = -lp.Put(strike=[62, 90], maturity=0.25, quantity=2), lp.situation(1, 0.0)[1], 0.5
JOBS = {
    "lmc": lambda **how: vars(lp.lmc(*TWO_PEAKS, samples=2_500_000, rng=0, **how)),
    "long_lmc": lambda **how: vars(lp.lmc(STOCK, PLAIN, 0.1, samples=35_000_000, rng=0, **how)),
    "dmc": lambda **how: vars(lp.dmc(STOCK, PLAIN, 0.1, tolerance=0.01, rng=0, **how)),
    "stock": lambda **how: vars(lp.simulate(STOCK, PLAIN, 0.1, paths=70_001, steps=40, keep_paths=3, rng=0, **how)),
    "basket": lambda **how: vars(
        lp.simulate(
            COLLAR, CURVED_BASKET, [0.1, 0.2], paths=40_000, steps=8, cost=1e-3, keep_paths=35_000, rng=0, **how
        )
    ),
    "callable": lambda **how: vars(
        lp.simulate(STOCK, PLAIN, 0.1, strategy=np.subtract, paths=40_000, steps=5, rng=0, **how)
    ),
}
each_job = pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)


@pytest.fixture(scope="module")
def client():
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "5s"}),  # how long a killed worker is waited for
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **loopback) as cluster,
        Client(cluster) as found,
    ):
        yield found


@each_job
def test_threads_give_the_same_bits(job):
    np.testing.assert_equal(job(workers=3), job())


def test_threads_give_the_same_prices():
    market = PLAIN.replace(vol=np.linspace(0.1, 2, 10_007))
    np.testing.assert_equal(vars(lp.greeks(COLLAR, market, 0.1, workers=-1)), vars(lp.greeks(COLLAR, market, 0.1)))


@pytest.mark.processes
def test_processes_give_the_same_bits():
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for job in JOBS.values():
            np.testing.assert_equal(job(executor=pool), job())


@each_job
@pytest.mark.processes
def test_dask_gives_the_same_bits(client, job):
    np.testing.assert_equal(job(executor=client.get_executor()), job())


class Watched(concurrent.futures.Executor):
    """Passes tasks on, and notes how large they are."""

    def __init__(self, inner):
        self.inner, self.sizes, self.futures = inner, [], []

    def submit(self, function, *arguments):
        self.sizes.append(len(pickle.dumps(arguments)))
        self.futures.append(self.inner.submit(function, *arguments))
        return self.futures[-1]


@pytest.mark.processes
@pytest.mark.posix
def test_dask_gives_the_same_bits_when_a_worker_is_killed(client):
    def job(**how):
        return lp.simulate(-PUT, PLAIN, 0.1, paths=600_000, steps=100, rng=0, **how).pnl

    victim, watched, unfinished = min(client.run(os.getpid).values()), Watched(client.get_executor()), []

    def kill():
        while not any(future.done() for future in watched.futures):
            time.sleep(0.001)
        os.kill(victim, signal.SIGKILL)
        unfinished.extend(future for future in watched.futures if not future.done())

    killer = threading.Thread(target=kill, daemon=True)
    killer.start()
    found = job(executor=watched)
    killer.join()
    assert unfinished
    np.testing.assert_array_equal(found, job())
    assert max(watched.sizes) < 30_000  # a task's 32,768 paths would take far more
    client.wait_for_workers(2)


@pytest.mark.processes
def test_a_sweep_over_dask_arrays(client):
    corr = np.linspace(-1, 1, 1000)
    swept = dask.array.from_array(corr, 300).map_blocks(
        lambda c: lp.price(STOCK, PLAIN.replace(corr=c), 0.1), dtype=float
    )
    np.testing.assert_array_equal(swept.compute(), lp.price(STOCK, PLAIN.replace(corr=corr), 0.1))
    np.testing.assert_array_equal(lp.lambertw(dask.array.from_array(corr, 300)).compute(), lp.lambertw(corr))


@pytest.mark.processes
def test_executor_mistakes_name_their_cure(client):
    with pytest.raises(TypeError, match=r"client.get_executor\(\)"):
        lp.lmc(STOCK, PLAIN, 0.1, executor=client)
    with pytest.raises(ValueError, match="workers or executor, not both"):
        lp.simulate(STOCK, PLAIN, 0.1, executor=client.get_executor(), workers=2)


def test_an_error_in_a_worker_comes_back_and_leaves_no_thread():
    with pytest.raises(ZeroDivisionError):
        lp.simulate(STOCK, PLAIN, 0.1, strategy=lambda time, spots: 1 // 0, paths=10**5, workers=2)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("lambertprice")]


@pytest.mark.parametrize("name", ["price", "greeks", "hedge", "lmc", "dmc", "simulate"])
def test_progress_goes_to_standard_error_only_when_asked(capsys, name):
    getattr(lp, name)(STOCK, PLAIN, 0.1)
    assert capsys.readouterr() == ("", "")
    getattr(lp, name)(STOCK, PLAIN, 0.1, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "100%" in err


PRELUDE = """
import os, signal, threading, numpy as np, lambertprice as lp
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
job = *lp.situation(2, 0.5), 0.1
"""


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    "call",
    [
        "lp.lmc(*job, samples=10**13, workers={})",
        "lp.simulate(*job, paths=10**6, steps=10**6, workers={})",
        "lp.price(sum(lp.Put(strike=k, maturity=1) for k in range(1, 400)), job[1], np.ones(10**7), workers={})",
        "lp.simulate(lp.Custom(function=np.sqrt, maturity=1), *job[1:], paths=10**7, strategy='lambert', workers={})",
    ],
    ids=["lmc", "simulate", "price", "custom"],
)
@pytest.mark.posix
def test_ctrl_c_ends_a_call_that_would_take_very_long(call, workers):
    code = PRELUDE + "threading.Timer(0.7, os.kill, (os.getpid(), signal.SIGINT)).start()\n" + call.format(workers)
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert ended.stderr.endswith("KeyboardInterrupt\n")


@pytest.mark.posix
def test_nothing_hangs_after_a_fork():
    code = """
def work():
    return lp.lmc(*job, samples=3e6, rng=0, workers=2).value, lp.simulate(*job, steps=5, rng=0, workers=2).pnl.sum()
before = work()
if not os.fork():
    os._exit(work() != before)
print(os.wait()[1])
"""
    assert subprocess.check_output([sys.executable, "-c", PRELUDE + code], text=True, timeout=60) == "0\n"
