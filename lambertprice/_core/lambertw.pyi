import numpy as np

lambertw_upper: np.ufunc
lambertw_lower: np.ufunc
