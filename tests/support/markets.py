"""Richer markets to test in."""

import lambertprice as lp

STOCK, PLAIN = lp.situation(2, 0.6)
CURVED = PLAIN.replace(
    drift=lp.Curve(times=[0.1, 0.2], values=[0.35, 0.1]),
    vol=lp.Curve(times=[0.06, 0.18, 0.27], values=[0.55, 0.25, 0.4]),
    hedge_drift=lp.Curve(times=[0.15, 1], values=[0.02, 0.14]),
    hedge_vol=lp.Curve(times=[0.12, 0.24], values=[0.15, 0.3]),
    rate=lp.Curve(times=[0.1, 0.5], values=[0.01, 0.06]),
)
BASKET = lp.BasketMarket(
    spot=1.0,
    drift=0.35,
    vol=0.4,
    hedge_drift=[0.1, 0.03, 0.07],
    hedge_vol=[0.2, 0.3, 0.25],
    corr=[0.6, -0.3, 0.5],
    hedge_corr=[[1, 0.1, 0.4], [0.1, 1, -0.2], [0.4, -0.2, 1]],
    rate=0.02,
)
CURVED_BASKET = BASKET.replace(
    vol=CURVED.vol,
    rate=CURVED.rate,
    hedge_drift=lp.Curve(times=[0.15, 1], values=[[0.1, 0.03, 0.07], [0.0, 0.08, 0.02]]),
    hedge_vol=lp.Curve(times=[0.21, 1], values=[[0.2, 0.3, 0.25], [0.3, 0.2, 0.35]]),
)
MARKETS = {"plain": PLAIN, "curved": CURVED, "basket": BASKET, "curved_basket": CURVED_BASKET}
PUT = lp.Put(strike=1.05, maturity=0.3, quantity=20)
COLLAR = STOCK + PUT.replace(strike=0.9) - lp.Call(strike=1.2, maturity=0.3, quantity=20)
