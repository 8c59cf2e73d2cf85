"""Made-up price histories."""

import numpy as np
import pandas as pd


def walks(dates=600, vols=(0.3, 0.2), corr=0.7, seed=0, per_year=252, drift=0.0):
    """Lognormal prices named asset, hedge, hedge2, ..., with one correlation between every two."""
    index = pd.bdate_range("2015-01-05", periods=dates) if isinstance(dates, int) else pd.DatetimeIndex(dates)
    vols, matrix = np.array(vols), corr + (1 - corr) * np.eye(len(vols))
    normals = np.random.default_rng(seed).standard_normal((len(index), len(vols))) @ np.linalg.cholesky(matrix).T
    returns = (drift - vols**2 / 2) / per_year + vols * normals / np.sqrt(per_year)
    names = ["asset", "hedge", *(f"hedge{number}" for number in range(2, len(vols)))]
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), index=index, columns=names)


def log_returns(prices):
    return np.log(prices).diff().dropna()


def reverting(dates=1500, reversion=8.0, vols=(0.35, 0.3), corr=0.75, seed=0, every=1):
    """An asset that is pulled toward its hedge, by small Euler steps, and seen on every so-manyth working day."""
    from scipy.signal import lfilter

    parts, count = 4 * every, dates * 4 * every
    step, (one, two) = 1 / 252 / 4, np.random.default_rng(seed).standard_normal((2, count)) / np.sqrt(252 * 4)
    hedge, asset = vols[1] * one, vols[0] * (corr * one + np.sqrt(1 - corr**2) * two)
    basis = lfilter([1], [1, reversion * step - 1], asset - hedge)
    logs = np.column_stack([hedge.cumsum() + basis, hedge.cumsum()])[parts - 1 :: parts]
    index = pd.bdate_range("1990-01-01", periods=dates * every)[::every]
    return pd.DataFrame([2.0, 80.0] * np.exp(logs), index=index, columns=["asset", "hedge"])
