# What Cython code can cimport from lambertprice.compiled. The module's docstring describes it.

cdef enum:
    STOCK = 0
    PUT = 1
    CALL = 2
    DIGITAL_PUT = 3
    DIGITAL_CALL = 4

cdef double lambertw(double x, int branch) noexcept nogil
cdef double price(
    int kind, double quantity, double strike, double maturity, double spot, double drift, double vol,
    double hedge_drift, double hedge_vol, double corr, double rate, double risk_aversion
) noexcept nogil
cdef double hedge(
    int kind, double quantity, double strike, double maturity, double spot, double drift, double vol,
    double hedge_drift, double hedge_vol, double corr, double rate, double risk_aversion
) noexcept nogil
