import doctest
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from mpmath import mp, mpf

from lambertprice import laplace, lognormal_laplace


def true_log(theta, mean, sigma):
    """The defining integral, cut around its peak and around the spot at which the exponential sets in."""
    with mp.workdps(30):
        s, log_a = mpf(sigma), mp.log(theta) + mean
        cliff = [(step - log_a) / s for step in (-60, -30, -15, -7, -3, 0, 2, 5)]

        def integral(exponent, peak, width):
            cuts = [peak + width * step for step in (-14, -7, -3, 0, 3, 7, 14)]
            cuts = sorted({peak - 14, *cuts, *(z for z in cliff if abs(z - peak) < 14)})
            top = exponent(peak)
            area = mp.quad(lambda z: mp.exp(exponent(z) - top), cuts, method="gauss-legendre")
            return top + mp.log(area / mp.sqrt(2 * mp.pi))

        def rate(z):
            return mp.exp(min(log_a + s * z, 1e4))

        if log_a < 0:
            lost = integral(lambda z: mp.log(-mp.expm1(-min(rate(z), 200))) - z * z / 2, min(s, -log_a / s), 1)
            return float(mp.log1p(-mp.exp(lost)))
        w = mp.lambertw(mp.exp(log_a) * s * s).real
        return float(integral(lambda z: -rate(z) - z * z / 2, -w / s, 1 / mp.sqrt(1 + w)))


SIGMAS = (1e-3, 0.3, 3.9, 4.1, 9, 30, 1e3)
POINTS = [(1e-200, 0), (1e-49, 0), (1e-51, 0), (1e-9, 0), (0.9, 0), (2, 1), (1e49, 0), (1e51, 0), (1e300, 5000)]


@pytest.mark.parametrize("sigma", SIGMAS)
def test_logarithm_against_mpmath(sigma):
    theta, mean = np.array([*POINTS, (1e-300, 700), (1e300, -720)]).T
    expected = [true_log(*point, sigma) for point in zip(theta, mean, strict=True)]
    np.testing.assert_allclose(lognormal_laplace(theta, mean, sigma, log=True), expected, rtol=1e-12)
    np.testing.assert_allclose(lognormal_laplace(theta, mean, sigma), np.exp(expected), rtol=1e-10)


def test_limits():
    for mean, sigma in itertools.product((-1e300, 0, 1e300), (0, 1, 1e200)):
        assert lognormal_laplace(0, mean, sigma) == 1
    for theta in (1e-200, 1e-5, 3, 1e200):
        assert lognormal_laplace(theta, 2, 0, log=True) == pytest.approx(-theta * math.exp(2), rel=1e-14, abs=0)
    assert lognormal_laplace(1, 800, 0, log=True) == -math.inf
    assert lognormal_laplace(1, -1e300) == 1
    assert lognormal_laplace(1, 1e300) == 0
    assert lognormal_laplace(1, 1e100, log=True) == pytest.approx(-0.5e200)
    assert lognormal_laplace(3, sigma=1e200) == pytest.approx(0.5, rel=1e-13)


def test_broadcasting_labels_and_missing_values():
    assert type(lognormal_laplace(1)) is float
    assert lognormal_laplace([[1], [2]], sigma=[1, 2, 9]).shape == (2, 3)
    assert lognormal_laplace([]).shape == (0,)
    assert list(lognormal_laplace(pd.Series([1, 2], index=["a", "b"])).index) == ["a", "b"]
    for theta, name in itertools.product((0, 1, 1e200), ("theta", "mean", "sigma")):
        arguments = {"theta": theta, "mean": 0, "sigma": 1}
        found = lognormal_laplace(**arguments | {name: [arguments[name], math.nan]})
        assert found[0] == lognormal_laplace(theta)
        assert math.isnan(found[1])


def test_refusals():
    with pytest.raises(ValueError, match=r"theta .* infinite\), got -1.0 at position 1"):
        lognormal_laplace([1, -1])
    with pytest.raises(ValueError, match=r"sigma .* got -2"):
        lognormal_laplace(1, sigma=-2)


def test_examples():
    assert doctest.testmod(laplace).failed == 0
