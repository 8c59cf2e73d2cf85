# lambertprice/compiled.pxd declares the same functions to users, and lambertprice/include/lambertprice.h to C.

cdef double lambertw(double x, int branch) noexcept nogil
cdef double price(
    int kind, double quantity, double strike, double maturity, double spot, double drift, double vol,
    double hedge_drift, double hedge_vol, double corr, double rate, double risk_aversion
) noexcept nogil
cdef double hedge(
    int kind, double quantity, double strike, double maturity, double spot, double drift, double vol,
    double hedge_drift, double hedge_vol, double corr, double rate, double risk_aversion
) noexcept nogil
