"""The scalar functions, from Python, numba, Cython and C."""

import importlib.util
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from command import ENVIRONMENT

import lambertprice as lp
from lambertprice import compiled

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
KINDS = {
    compiled.STOCK: lambda strike, **terms: lp.Stock(**terms),
    compiled.PUT: lp.Put,
    compiled.CALL: lp.Call,
    compiled.DIGITAL_PUT: lp.DigitalPut,
    compiled.DIGITAL_CALL: lp.DigitalCall,
}
MARKET = {"spot": 100, "drift": 0.2, "vol": 0.3, "hedge_drift": 0.1, "hedge_vol": 0.2, "corr": 0.8, "rate": 0.001}
PUT = {"kind": compiled.PUT, "quantity": 2, "strike": 90, "maturity": 0.25, **MARKET, "risk_aversion": 0.5}
SPOTS, HEDGE_PRICES = np.array([100.0, 98, 95, 97]), np.array([50.0, 49.5, 48, 48.5])


def replayed_gains():
    block, market = lp.situation(1, corr=0.8)
    neutral = market.replace(drift=0, hedge_drift=0, rate=0)
    return lp.replay(block, neutral, 0.5, spots=SPOTS, hedge_prices=HEDGE_PRICES, price=0).pnl[0] - 2 * 97


def run(*words, folder):
    done = subprocess.run([sys.executable, *words], cwd=folder, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("kind", KINDS)
def test_they_give_pythons_bits(level, kind):
    rng = np.random.default_rng(kind)
    for _ in range(40):
        fields = {name: float(value * rng.uniform(0.5, 1.2)) for name, value in MARKET.items()}
        sign = 1 if kind in (compiled.STOCK, compiled.CALL) else rng.choice([-1, 1])
        terms = {"quantity": sign * rng.uniform(1, 9), "strike": rng.uniform(50, 150), "maturity": rng.uniform(0, 3)}
        held = KINDS[kind](**terms), lp.Market(**fields), 10 ** rng.uniform(-6, 2)
        assert compiled.price(kind, **terms, **fields, risk_aversion=held[2]) == lp.price(*held)
        assert compiled.hedge(kind, **terms, **fields, risk_aversion=held[2]) == lp.hedge(*held).hedge
    assert [compiled.lambertw(-0.2, branch) for branch in (0, -1)] == [lp.lambertw(-0.2), lp.lambertw(-0.2, -1)]


def test_bad_input_gives_nan():
    bad = [("kind", 5), ("kind", -1), ("strike", 0), ("maturity", -1), ("spot", 0), ("vol", -1), ("hedge_vol", 0)]
    bad += [("corr", 1.01), ("risk_aversion", -1), ("vol", 40)]
    bad += [(name, value) for name in PUT.keys() - {"kind"} for value in (math.nan, math.inf, -math.inf)]
    for name, value in bad:
        assert math.isnan(compiled.price(**PUT | {name: value})), (name, value)
        assert math.isnan(compiled.hedge(**PUT | {name: value})), (name, value)
    assert math.isnan(compiled.lambertw(1, 1))
    assert math.isnan(compiled.lambertw(-1, 0))
    short = PUT | {"kind": compiled.STOCK, "quantity": -1, "strike": math.nan}
    assert compiled.price(**short) == -math.inf
    assert math.isnan(compiled.hedge(**short))


def test_numba_is_not_imported_first(tmp_path):
    code = "import sys, lambertprice.compiled as c; c.lambertw(1, 0); help(c); print('numba' in sys.modules)"
    assert run("-c", code, folder=tmp_path).split()[-1] == "False"


def test_the_numba_example(tmp_path):
    if not importlib.util.find_spec("numba"):
        pytest.skip("numba is not installed")
    assert float(run(EXAMPLES / "with_numba.py", folder=tmp_path)) == pytest.approx(replayed_gains(), rel=1e-12)


FROM_C = """
#include <lambertprice.h>

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "from_c"};

PyMODINIT_FUNC PyInit_from_c(void) {
    if (lambertprice_import() < 0) return NULL;
    PyObject *made = PyModule_Create(&module);
    double bid = lambertprice_price(LAMBERTPRICE_PUT, 2, 90, 0.25, 100, 0.2, 0.3, 0.1, 0.2, 0.8, 0.001, 0.5);
    double cash = lambertprice_hedge(LAMBERTPRICE_PUT, 2, 90, 0.25, 100, 0.2, 0.3, 0.1, 0.2, 0.8, 0.001, 0.5);
    PyModule_AddObject(made, "found", Py_BuildValue("ddd", bid, cash, lambertprice_lambertw(1, 0)));
    return made;
}
"""
BUILD = """
import lambertprice
from Cython.Build import cythonize
from setuptools import Extension, setup

from_c = Extension("from_c", ["from_c.c"], include_dirs=[lambertprice.get_include()])
modules = [from_c, *cythonize("with_cython.pyx", language_level=3)]
for module in modules:
    module.extra_compile_args = ["-O0", "-g0"]
setup(ext_modules=modules, py_modules=[], script_args=["build_ext", "--inplace"])
"""
USE = f"""
import numpy as np, from_c, with_cython
print(*from_c.found, with_cython.gains(np.array({SPOTS.tolist()}), np.array({HEDGE_PRICES.tolist()}), 2, 0.25, 0.5))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a compiler that setuptools finds by itself")
def test_the_cython_example_and_the_header(tmp_path):
    pytest.importorskip("Cython")
    (tmp_path / "with_cython.pyx").write_bytes((EXAMPLES / "with_cython.pyx").read_bytes())
    (tmp_path / "from_c.c").write_text(FROM_C, encoding="ascii")
    run("-c", BUILD, folder=tmp_path)
    *from_c, gains = map(float, run("-c", f"import sys; sys.path.append('.')\n{USE}", folder=tmp_path).split())
    assert from_c == [compiled.price(**PUT), compiled.hedge(**PUT), lp.lambertw(1.0)]
    assert gains == pytest.approx(replayed_gains(), rel=1e-12)
