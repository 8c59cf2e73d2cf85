"""Lambert's W function."""

from __future__ import annotations

from typing import Any, Literal, overload

import numpy as np

from lambertprice._base.labels import index_of, labelled
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Numbers, Values, as_floats
from lambertprice._core.lambertw import lambertw_lower, lambertw_upper

_AT_ONCE = 2**22  # a ufunc does not answer Ctrl-C, so it gets some tens of milliseconds at a time


def _is_like(out: Any, values: Any) -> bool:
    return type(out) is np.ndarray and out.dtype == np.float64 and out.shape == values.shape


def _in_runs(ufunc: Any, values: Any, out: Any) -> Any:
    flags: Any = ["external_loop", "buffered", "copy_if_overlap"]
    uses: Any = [[*use, "overlap_assume_elementwise"] for use in (["readonly"], ["writeonly", "allocate"])]
    with np.nditer([values, out], flags, uses, buffersize=_AT_ONCE) as runs:
        for source, target in runs:
            ufunc(source, out=target)
        return runs.operands[1]


@overload
def lambertw(x: float, branch: Literal[0, -1] = ...) -> float: ...
@overload
def lambertw(x: Numbers, branch: Literal[0, -1] = ..., *, out: Any = ..., where: Any = ...) -> Values: ...
def lambertw(x: Numbers, branch: Literal[0, -1] = 0, *, out: Any = None, where: Any = True) -> Values:
    """The real w for which w·e^w = x: at least −1 on ``branch`` 0, at most −1 on ``branch`` −1.

    Parameters
    ----------
    x : float or array
        Branch 0 takes x ≥ −1/e, and branch −1 takes −1/e ≤ x ≤ 0. Outside that the result is NaN.
    branch : {0, -1}
    out, where
        Those of a NumPy ufunc. Without ``out``, what ``where`` leaves out is NaN.

    Returns
    -------
    float or array
        Within 2 ulp on branch 0 for x > 0, and within 4 ulp elsewhere.

    Examples
    --------
    >>> round(lambertw(1.0), 12), round(lambertw(-0.1, -1), 12)
    (0.56714329041, -3.577152063957)
    """
    if np.ndim(branch) or branch not in (0, -1):
        raise ValueError(Argument("branch") + f" must be 0 or -1, got {branch!r}")
    ufunc = lambertw_lower if branch else lambertw_upper
    if out is None and where is True:
        if type(x) is float:
            return float(ufunc(x))
        if hasattr(x, "__array_ufunc__") and type(x) is not np.ndarray and (index_of(x) is None or hasattr(x, "dims")):
            return ufunc(x)  # a Dask array, an xarray or a masked array stays one
    values = as_floats("x", x, copy=False)
    if where is True and np.size(values) > _AT_ONCE and (out is None or _is_like(out, values)):
        answer = _in_runs(ufunc, values, out)
        return labelled(answer, index_of(x)) if out is None else out
    if out is not None:
        return ufunc(values, out=out, where=where)
    blank = None if where is True else np.full(np.broadcast_shapes(values.shape, np.shape(where)), np.nan)
    return labelled(ufunc(values, out=blank, where=np.asarray(where) if blank is not None else True), index_of(x))
