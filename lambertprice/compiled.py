"""Three scalar functions for compiled loops: cimport them in Cython, or call them inside ``numba.njit``.

    lambertw(x, branch)
    price(kind, quantity, strike, maturity, spot, drift, vol, hedge_drift, hedge_vol, corr, rate, risk_aversion)
    hedge(the same)

They need no GIL, and give the bits of `lambertprice.lambertw`, `lambertprice.price` and ``lambertprice.hedge().hedge``.
``kind`` is one of the constants below, and a stock's ``strike`` is ignored. They cannot raise or warn, so they return
NaN for bad input and outside the range in which accuracy is tested. Where the loss has no bound, the price is ``-inf``
and the hedge NaN. C reaches them through ``lambertprice.h``, in `lambertprice.get_include`.

>>> round(price(STOCK, 2, 0, 0.25, 100, 0.2, 0.3, 0.1, 0.2, 0.8, 0.001, 0.5), 4)
154.3556
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from lambertprice._core import scalar

__all__ = ["CALL", "DIGITAL_CALL", "DIGITAL_PUT", "PUT", "STOCK", "hedge", "lambertw", "price"]

STOCK, PUT, CALL, DIGITAL_PUT, DIGITAL_CALL = range(5)

__pyx_capi__ = scalar.__pyx_capi__
"""Where Cython looks for what compiled.pxd declares."""

_Function = TypeVar("_Function", bound=Callable[..., float])

_OF_POSITION = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, *[ctypes.c_double] * 11)
_lambertw = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int)(scalar.address("lambertw"))
_price, _hedge = _OF_POSITION(scalar.address("price")), _OF_POSITION(scalar.address("hedge"))


class _Jittable:
    """A function that numba can call. numba asks an object for its type, so it is loaded by then."""

    def __init__(self, function: Callable[..., float]) -> None:
        self._function = function
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any, **keywords: Any) -> float:
        return self._function(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self._function.__name__

    @functools.cached_property
    def _jitted(self) -> Any:
        import numba

        return numba.njit(nogil=True)(self._function)

    def __getattr__(self, name: str) -> Any:
        """``_numba_type_`` is not listed, so that tools which look at every attribute do not import numba."""
        if name != "_numba_type_":
            raise AttributeError(name)
        return self._jitted._numba_type_


def _jittable(function: _Function) -> _Function:
    return cast(_Function, _Jittable(function))


@_jittable
def lambertw(x: float, branch: int) -> float:
    """Real Lambert W, on ``branch`` 0 or -1."""
    answer: float = _lambertw(x, branch)
    return answer


@_jittable
def price(
    kind: int,
    quantity: float,
    strike: float,
    maturity: float,
    spot: float,
    drift: float,
    vol: float,
    hedge_drift: float,
    hedge_vol: float,
    corr: float,
    rate: float,
    risk_aversion: float,
) -> float:
    """The exact bid for one leg."""
    answer: float = _price(
        kind, quantity, strike, maturity, spot, drift, vol, hedge_drift, hedge_vol, corr, rate, risk_aversion
    )
    return answer


@_jittable
def hedge(
    kind: int,
    quantity: float,
    strike: float,
    maturity: float,
    spot: float,
    drift: float,
    vol: float,
    hedge_drift: float,
    hedge_vol: float,
    corr: float,
    rate: float,
    risk_aversion: float,
) -> float:
    """The cash in the traded asset that offsets one leg, without speculation."""
    answer: float = _hedge(
        kind, quantity, strike, maturity, spot, drift, vol, hedge_drift, hedge_vol, corr, rate, risk_aversion
    )
    return answer
