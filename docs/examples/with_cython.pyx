"""Hedge a locked-up block along one path of daily prices, without the GIL. Build it with `cythonize -i`."""

from lambertprice.compiled cimport STOCK, hedge


def gains(const double[:] spots, const double[:] hedge_prices, double quantity, double maturity, double risk_aversion):
    cdef Py_ssize_t day, steps = len(spots) - 1
    cdef double left, cash, total = 0
    with nogil:
        for day in range(steps):
            left = maturity * (1 - <double>day / steps)
            cash = hedge(STOCK, quantity, 0, left, spots[day], 0, 0.3, 0, 0.2, 0.8, 0, risk_aversion)
            total += cash * (hedge_prices[day + 1] / hedge_prices[day] - 1)
    return total
