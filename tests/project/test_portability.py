"""The package works without the calls and the defaults that only POSIX systems have."""

import subprocess
import sys

from command import ENVIRONMENT

WITHOUT_POSIX = """
import concurrent.futures.thread, os, random, signal, sys
import numpy.random

for name in "fork register_at_fork sysconf sched_getaffinity getuid geteuid fchmod".split():
    vars(os).pop(name, None)
for name in "SIGHUP SIGPIPE SIGKILL".split():
    vars(signal).pop(name, None)
for name in "resource", "fcntl", "pwd":
    sys.modules[name] = None

import lambertprice as lp
from lambertprice._base.files import written_whole
from lambertprice.cli import main

held = *lp.situation(1, corr=0.8), 0.5
assert lp.simulate(*held, paths=2000, steps=5, rng=0, workers=-1).pnl.shape == (2000,)
assert lp.Ziggurat(0).standard_normal(3).shape == (3,)
try:
    lp.simulate(*held, paths=10**15)
except MemoryError as error:
    with written_whole("refusal.txt") as file:
        file.write(f"\\u03c1 {error}")
sys.exit(main("price --situation 1 --corr 0.8 --risk-aversion 0.5 --save case.toml".split()))
"""


def test_without_posix_calls_or_a_utf8_locale(tmp_path):
    options = ["-X", "warn_default_encoding", "-W", "error::EncodingWarning"]
    environment = ENVIRONMENT | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [sys.executable, *options, "-c", WITHOUT_POSIX], cwd=tmp_path, env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert b"154.3" in done.stdout
    assert "GB is free" in (tmp_path / "refusal.txt").read_text(encoding="utf-8")
