"""One price, hedge or Lambert W at a time, for callers in compiled code: no GIL, no allocation and no exceptions."""

from libc.math cimport INFINITY, NAN, fabs, isfinite

from .dispatch cimport LP_D_SPOT, LP_LEGS, LP_PAD, LP_PRICE, aligned, kernels, lp_block
from .quadrature cimport value_block


cdef extern from "scalar.h":
    enum: LP_ONE_CONTRACT_BYTES


cdef enum:
    STOCK = 0  # the public kinds, up to DIGITAL_CALL. The kernels have cash between the stock and the options
    DIGITAL_CALL = 4
    COLUMNS = 11  # LP_LEGS, and one leg's quantity and strike
    ROOM = 40 * 1024 + 64 * (COLUMNS + 3)


assert COLUMNS == LP_LEGS + 2 and ROOM >= LP_ONE_CONTRACT_BYTES + 8 * LP_PAD * (COLUMNS + 3)


cdef double lambertw(double x, int branch) noexcept nogil:
    if branch != 0 and branch != -1:
        return NAN
    kernels().lambertw(1, &x, &x, branch)
    return x


cdef inline double figure(
    int output, int kind, double quantity, double strike, double maturity, double spot, double drift, double vol,
    double hedge_drift, double hedge_vol, double corr, double rate, double risk_aversion
) noexcept nogil:
    """The kernels' price or d_spot. NaN for bad input, and wherever `price` would warn of its accuracy."""
    if kind == STOCK:
        strike = 1
    if not (STOCK <= kind <= DIGITAL_CALL and spot > 0 and strike > 0 and hedge_vol > 0 and fabs(corr) <= 1):
        return NAN
    if not (vol >= 0 and maturity >= 0 and risk_aversion >= 0):
        return NAN
    cdef double[COLUMNS] values = [
        spot, drift, vol, hedge_drift, hedge_vol, corr, rate, maturity, risk_aversion, quantity, strike
    ]
    cdef char room[ROOM]
    cdef double *numbers = <double *>aligned(room)
    cdef const double *inputs[COLUMNS]
    cdef unsigned char leg = kind + (kind != STOCK)
    cdef lp_block block
    cdef int column, lane
    for column in range(COLUMNS):
        if not isfinite(values[column]):
            return NAN
        inputs[column] = numbers + column * LP_PAD
        for lane in range(LP_PAD):
            numbers[column * LP_PAD + lane] = values[column]
    block.count, block.legs, block.kinds, block.inputs, block.wanted = 1, 1, &leg, inputs, output + 1
    block.outputs[<int>LP_PRICE] = numbers + COLUMNS * LP_PAD
    block.outputs[<int>LP_D_SPOT] = numbers + (COLUMNS + 1) * LP_PAD
    block.work = numbers + (COLUMNS + 2) * LP_PAD
    block.unbounded = block.doubtful = 0
    value_block(&block, True)
    if block.unbounded and output == LP_PRICE:
        return -INFINITY
    return NAN if block.doubtful else block.outputs[output][0]


cdef double price(
    int kind, double quantity, double strike, double maturity, double spot, double drift, double vol,
    double hedge_drift, double hedge_vol, double corr, double rate, double risk_aversion
) noexcept nogil:
    return figure(
        LP_PRICE, kind, quantity, strike, maturity, spot, drift, vol, hedge_drift, hedge_vol, corr, rate, risk_aversion
    )


cdef double hedge(
    int kind, double quantity, double strike, double maturity, double spot, double drift, double vol,
    double hedge_drift, double hedge_vol, double corr, double rate, double risk_aversion
) noexcept nogil:
    """The formula is that of _model/hedge.py, and tests/jobs/test_compiled.py ties the two."""
    cdef double d_spot = figure(
        LP_D_SPOT, kind, quantity, strike, maturity, spot, drift, vol, hedge_drift, hedge_vol, corr, rate, risk_aversion
    )
    return 0.0 - vol * corr / hedge_vol * spot * d_spot


def address(name):
    """Where one of the three functions lies in memory."""
    return {"lambertw": <size_t>lambertw, "price": <size_t>price, "hedge": <size_t>hedge}[name]
