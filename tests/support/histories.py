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
