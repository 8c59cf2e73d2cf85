"""The elementary functions, the generated tables, and the choice of instruction set."""

import math
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mpmath import mp

import lambertprice as lp
from lambertprice._core import dispatch

ROOT = Path(__file__).parents[2]
RNG = np.random.default_rng(0)
ULP = 2.0**-52
SIGNED = np.concatenate([RNG.uniform(-708, 709, 300), RNG.uniform(-1, 1, 500), 10 ** RNG.uniform(-300, 0, 100)])
POSITIVE = np.concatenate([10 ** RNG.uniform(-307, 308, 300), RNG.uniform(0.5, 2, 500), 1 + SIGNED[-100:] + ULP])


@pytest.mark.parametrize(
    ("name", "true", "x", "relative"),
    [
        ("exp", mp.exp, SIGNED, 2 * ULP),
        ("expm1", mp.expm1, SIGNED, 1e-14),
        ("log", mp.log, POSITIVE, 2 * ULP),
        ("log_rough", mp.log, POSITIVE, 2e-4),
        ("scaled_tail", lambda z: mp.exp(mp.mpf(z) ** 2 / 2) * mp.ncdf(-z), abs(SIGNED) * 8, 1e-15),
    ],
    ids=dispatch.ELEMENTARY,
)
def test_elementary_functions_have_their_stated_errors(level, name, true, x, relative):
    with mp.workdps(40):
        expected = [float(true(value)) for value in x.tolist()]
    np.testing.assert_allclose(dispatch.elementary(name, x), expected, rtol=relative, atol=0)


def test_exp_at_its_ends(level):
    found = dispatch.elementary("exp", np.array([-math.inf, -800, 0, 710, math.inf, math.nan]))
    np.testing.assert_array_equal(found, [0, 0, 1, math.inf, math.inf, math.nan])


def test_the_tables_are_what_their_generator_writes():
    for name, text in runpy.run_path(str(ROOT / "tools" / "make_tables.py"))["tables"]().items():
        assert (ROOT / "csrc" / name).read_text(encoding="utf-8") == text


def level_under(setting):
    command = [sys.executable, "-c", "import lambertprice; print(lambertprice.simd_level())"]
    return subprocess.run(command, env=os.environ | {"LAMBERTPRICE_SIMD": setting}, capture_output=True, text=True)


def test_the_environment_lowers_the_instruction_set_and_never_raises_it():
    for name in dispatch.levels():
        assert level_under(name).stdout.strip() == name
    assert level_under("avx512").stdout.strip() == level_under("").stdout.strip() == dispatch.levels()[-1]
    assert "LAMBERTPRICE_SIMD must be one of" in level_under("sse9").stderr


def test_an_instruction_set_that_was_not_built_is_spoken_of():
    is_built = "baseline" in dispatch.levels()
    assert ("LAMBERTPRICE_SETS=all" in level_under("baseline").stderr) != is_built


def test_show_config(capsys):
    lp.show_config()
    shown = capsys.readouterr().out
    assert lp.__version__ in shown
    assert lp.simd_level() in shown
    assert "gcc" in shown or "clang" in shown
