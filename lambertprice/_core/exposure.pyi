from lambertprice._base.numbers import Array, Raw

def of_stock(
    spots: Array, time_left: Raw, quantity: Raw, kappa: Raw, log_drift: Raw, variance: Raw, rate: Raw
) -> tuple[Array, bool]: ...
