"""The kernels at each instruction set, Lambert W, the normal sampler and the import."""

import math
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

import lambertprice as lp
from lambertprice._core import dispatch
from tools.speed.problems import BLOCK, log_uniform, options, stocks

from .common import require, timer, unit  # noqa: F401 (timer)

COUNT = 2**16
SIMULATIONS = {"step": "none", "series_signal_and_trade": "lambert", "table_signal": "exact"}


def job(kernel):
    """A call that spends most of its time in one kernel, or in one group that always runs together."""
    if kernel == "bits":
        return partial(dispatch.floor, kernel, 16 * COUNT)
    if kernel in dispatch.ELEMENTARY:
        return partial(dispatch.elementary, kernel, log_uniform(1e-3, 10, COUNT))
    if kernel == "lambertw":
        return partial(lp.lambertw, log_uniform(1e-6, 1e6, COUNT), out=np.empty(COUNT))
    if kernel == "layers":
        require("Ziggurat")
        return partial(lp.Ziggurat(0).standard_normal, out=np.empty(COUNT))
    if kernel == "weigh_and_moments":
        require("lmc")
        return partial(lp.lmc, *BLOCK.inputs(), samples=16 * COUNT, rng=0)
    if kernel in SIMULATIONS:
        require("simulate")
        put = lp.Put(strike=BLOCK.spot, maturity=BLOCK.maturity, quantity=0.01)
        inputs = (put, *BLOCK.inputs()[1:]) if kernel == "table_signal" else BLOCK._replace(quantity=0.01).inputs()
        return partial(lp.simulate, *inputs, strategy=SIMULATIONS[kernel], paths=COUNT // 2, steps=32, rng=0)
    book = stocks(COUNT)
    inputs = options("put", book) if kernel == "panels" else book.inputs()
    return partial(lp.price, *inputs, method="lambert" if kernel == "reduce_and_saddle" else "exact")


class Kernels:
    params = (
        (
            *("exp", "expm1", "log", "log_rough", "scaled_tail", "lambertw", "bits", "layers"),
            *("reduce_and_saddle", "trapezoid", "panels", "weigh_and_moments", *SIMULATIONS),
        ),
        dispatch.levels(),
    )
    param_names = ("kernel", "level")

    def setup(self, kernel, level):
        dispatch.use(level)
        self.call = job(kernel)

    def time_kernel(self, kernel, level):
        self.call()


class LambertW:
    params = ("positive", "near_branch_point", "lower_branch")
    param_names = ("region",)

    def setup(self, region):
        require("lambertw")
        self.branch = -1 if region == "lower_branch" else 0
        if region == "positive":
            self.x = log_uniform(1e-6, 1e6, 10**6)
        elif region == "near_branch_point":
            self.x = log_uniform(1e-15, 0.3, 10**6) - 1 / math.e
        else:
            self.x = -log_uniform(1e-12, 0.36, 10**6)

    def time_lambertw(self, region):
        lp.lambertw(self.x, self.branch)

    def peakmem_lambertw(self, region):
        lp.lambertw(self.x, self.branch)

    @unit("ulp")
    def track_error(self, region):
        from mpmath import mp

        x = self.x[:500]
        with mp.workdps(40):
            pairs = zip(x.tolist(), lp.lambertw(x, self.branch).tolist(), strict=True)
            return float(np.max([float(abs(mp.lambertw(x, self.branch) - w)) / math.ulp(w) for x, w in pairs]))


class Ziggurat:
    def setup(self):
        require("Ziggurat")
        self.sampler, self.out = lp.Ziggurat(0), np.empty(10**5)

    def time_fill(self):
        self.sampler.standard_normal(out=self.out)

    def time_one(self):
        self.sampler.standard_normal()

    def peakmem_draw(self):
        self.sampler.standard_normal(10**7)

    @unit("χ² per degree of freedom")
    def track_error(self):
        from scipy.special import ndtr

        bins, count = 4096, 4 * 10**6
        counts, _ = np.histogram(ndtr(self.sampler.standard_normal(count)), bins, range=(0, 1))
        return float(counts.var(ddof=1) / (count / bins))


class Import:
    # Lets a fresh interpreter find the same copy, even one that is built in place and not installed.
    prelude = f"import sys; sys.path.append({str(Path(lp.__file__).parents[1])!r})"

    def timeraw_import(self):
        return "import lambertprice", self.prelude

    def peakmem_import(self):
        """The base under every other peak: this module has imported lambertprice and done nothing else."""

    @unit("modules")
    def track_modules_beyond_numpy(self):
        code = "import numpy; before = len(sys.modules); import lambertprice; print(len(sys.modules) - before)"
        return int(subprocess.check_output([sys.executable, "-c", f"{self.prelude}; {code}"]))
