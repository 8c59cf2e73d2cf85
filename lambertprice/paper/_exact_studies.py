"""The tables and numbers that need no sampling."""

from __future__ import annotations

import numpy as np

import lambertprice as lp
from lambertprice._model.position import METHODS
from lambertprice.paper._checks import Study, cases
from lambertprice.paper._formulas import minimum_strike, short_maturity_correlation
from lambertprice.paper._trials import sold_put

_CORRELATIONS = np.array([-0.8, -0.4, 0, 0.4, 0.8])
_AVERSIONS = np.array([0.5, 4, 15])
PUT_CORRELATIONS = np.array([-0.5, -0.25, 0, 0.25, 0.5])


def situations() -> Study:
    study = Study("table_01", "Table 1. The three markets", "These are inputs: ours are what situation() returns.")
    for number in (1, 2, 3):
        stock, market = lp.situation(number, 0.0)
        rates = (market.drift, market.vol, market.hedge_drift, market.hedge_vol)
        row = [100 * market.rate, stock.quantity, stock.maturity, market.spot, *(round(100 * x, 9) for x in rates)]
        study.add(f"Situation {number}", ["r (%)", "λ", "T", "s0", "ν (%)", "η (%)", "μ (%)", "σ (%)"], row)
    return study


def _grid_bounds(number: int) -> lp.Bounds:
    return lp.bounds(*lp.situation(number, _CORRELATIONS), _AVERSIONS[:, None])


def lower_ratios() -> Study:
    study = Study(
        "table_04",
        "Table 4. The sharper bound on D/p in situation 3",
        "The last two rows are the same bound in situation 1, which is what the paper prints for γ = 4 and 15, "
        "up to the last digit.",
    )
    for name, row in zip(cases("γ", _AVERSIONS), _grid_bounds(3).min_lower_ratio, strict=True):
        study.add(name, cases("ρ", _CORRELATIONS), row)
    for name, row in zip(cases("Situation 1, γ", _AVERSIONS[1:]), _grid_bounds(1).min_lower_ratio[1:], strict=True):
        study.add(name, cases("ρ", _CORRELATIONS), row)
    return study


def short_maturities() -> Study:
    study = Study("table_07", "Table 7. ρ* against its first order in T", "Situation 2 with γ = 0.2.")
    maturities = np.array([0.01, 0.1, 0.5, 0.8, 1])
    stock, market = lp.situation(2, 0.0)
    held = stock.replace(maturity=maturities), market, 0.2
    cheapest, names = lp.cheapest_correlation(*held, method="lambert"), cases("T", maturities)
    study.add("ρ*", names, cheapest)
    study.add("Error of the first order (%)", names, 100 * abs(short_maturity_correlation(*held) / cheapest - 1))
    study.add("Correlation with the lowest exact bid", names, lp.cheapest_correlation(*held))
    return study


def minimum_strikes() -> Study:
    study = Study("table_10", "Table 10. The least strike for the put's decomposition", "γ = 0.5.")
    for number in (1, 2, 3):
        least = minimum_strike(sold_put(number, 1.0), lp.situation(number, PUT_CORRELATIONS)[1], 0.5)
        study.add(f"Situation {number}", cases("ρ", PUT_CORRELATIONS), least)
    return study


def guarantees() -> Study:
    study = Study(
        "text_bounds",
        "How close D and G are sure to be",
        "Lowest and highest are over the ρ and γ of table 4. 'Guaranteed' is what the theorem's uniform bound gives, "
        "and 'found' is the worst true ratio over risk aversions from 1e-6 to 1e4. The paper's 1.02 holds, but its "
        "theorem does not give it.",
    )
    stock, market = lp.situation(1, 0.0)
    low, high = (
        (stock.replace(maturity=v / market.vol**2), market, np.geomspace(1e-6, 1e4, 2001)) for v in (0.04, 0.145)
    )
    below, above = lp.bounds(*low), lp.bounds(*high)
    least, most = (below.lower / lp.price(*low)).min(), (above.upper / lp.price(*high)).max()
    study.add("Least D/p at η²T = 0.04", ["guaranteed", "found"], [below.uniform_lower_ratio[0], least])
    study.add("Most G/p at η²T = 0.145", ["guaranteed", "found"], [above.uniform_upper_ratio[0], most])
    both, names = [_grid_bounds(1), _grid_bounds(3)], ["situation 1", "situation 3"]
    for ratio, uniform, sharper in (
        ("D/p", [one.uniform_lower_ratio[0, 0] for one in both], [one.min_lower_ratio for one in both]),
        ("G/p", [one.uniform_upper_ratio[0, 0] for one in both], [one.max_upper_ratio for one in both]),
    ):
        study.add(f"Uniform bound on {ratio}", names, uniform)
        study.add(f"Sharper bound on {ratio}, lowest", names, np.min(sharper, axis=(1, 2)))
        study.add(f"Sharper bound on {ratio}, highest", names, np.max(sharper, axis=(1, 2)))
    return study


def sensitivities() -> Study:
    study = Study(
        "text_sensitivities",
        "The derivatives of D against those of the price",
        "Situation 1 with γ = 0.5, as in figure 4. The paper estimates the price's derivatives; ours are exact.",
    )
    ends = lp.situation(1, -1.0)
    exact, lambert = (lp.greeks(*ends, 0.5, method=method).d_corr for method in METHODS)
    study.add("Error of D's derivative by ρ (%)", ["ρ = -1"], 100 * abs(lambert / exact - 1))
    # At λ = 0 the derivative by λ is the price of one unit at zero risk aversion.
    stock, market = lp.situation(1, 0.8)
    exact, lambert = (lp.price(stock, market, 0.0, method=method) for method in METHODS)
    study.add("Error of D's derivative by λ (%)", ["λ = 0"], 100 * abs(lambert / exact - 1))
    return study


def values() -> Study:
    study = Study(
        "text_values",
        "Small utilities, and a put outside the condition",
        "The stock has γ = 0.5 and a wealth of 80; the paper gives no ρ for it, and 0.4 is the one that fits. The put "
        "in situation 1 is that of table 11. In situation 2 the paper says that the put's condition fails, so the "
        "least strike, at its lowest over the ρ of table 10, should be above the spot of 1.",
    )
    held = *lp.situation(1, 0.4), 0.5
    upper = lp.value_function(*held, wealth=80, price=lp.bounds(*held).upper)
    study.add("V_G of the stock", ["situation 1, ρ = 0.4"], upper)
    put = sold_put(1, 100.0), lp.situation(1, 0.7)[1], 0.5
    for name, method in zip(("V", "V_D"), METHODS, strict=True):
        utility = lp.value_function(*put, wealth=75, price=lp.price(*put, method=method))
        study.add(f"{name} of the put", ["situation 1, ρ = 0.7"], utility)
    least = minimum_strike(sold_put(2, 1.0), lp.situation(2, PUT_CORRELATIONS)[1], 0.1)
    study.add("Least strike of the put", ["situation 2, γ = 0.1"], least.min())
    return study


def correlations() -> Study:
    study = Study(
        "text_correlations",
        "Values of ρ*",
        "From the captions of figure 7, and from the heading of table 6, which gives one ρ* for both situations.",
    )
    first, second = (*lp.situation(1, 0.0), 0.5), (*lp.situation(2, 0.0), 0.1)
    names = ["situation 1, γ = 0.5", "situation 2, γ = 0.1"]
    study.add("Limit of ρ* as T falls to 0", names[1:], short_maturity_correlation(*second, order=0))
    brief = second[0].replace(maturity=0.01), *second[1:]
    study.add("ρ* at T = 0.01", names[1:], lp.cheapest_correlation(*brief, method="lambert"))
    study.add("ρ*", names, [lp.cheapest_correlation(*held, method="lambert") for held in (first, second)])
    study.add(
        "Correlation with the lowest exact bid", names, [lp.cheapest_correlation(*held) for held in (first, second)]
    )
    return study


def uncertain_drift() -> Study:
    study = Study(
        "text_drift",
        "The closing remark on a drift with a normal prior",
        "The paper expects its method to carry over, since the final spot stays lognormal. With v the prior's "
        "deviation and c = η²(1 − ρ²), that gives one integral, of variance η²T + v²T² and with γ(c + v²T)/(η² + v²T) "
        "in the place of γ(1 − ρ²). It is exact at ρ = 0, where no risk can be hedged at any time. Elsewhere it is "
        "only a lower bound: the holder learns the drift, so the share of risk that she cannot hedge falls with time, "
        "and one integral takes that share as constant.",
        "Here v = 0.2 and γ = 0.1, in situation 2 with T = 3. The calls are as many as the shares, struck at the spot.",
    )
    correlations = np.array([-0.8, 0, 0.4, 0.8, 0.95])
    stock, market = lp.situation(2, correlations)
    stock = stock.replace(maturity=3.0)
    prior, gamma, names = 0.2, 0.1, cases("ρ", correlations)
    vol, learnt = market.vol, prior**2 * stock.maturity
    variance = vol**2 + learnt
    drift = market.drift - correlations * vol * market.sharpe + learnt / 2
    single = market.replace(drift=drift, vol=np.sqrt(variance), corr=0.0)
    call = lp.Call(strike=market.spot, quantity=stock.quantity, maturity=stock.maturity)
    for name, claim in ("stock", stock), ("calls", call):
        exact = lp.price(claim, market.replace(drift_sd=prior), gamma)
        bound = lp.price(claim, single, gamma * (1 - (correlations * vol) ** 2 / variance))
        study.add(f"Exact bid for the {name}", names, exact)
        study.add(
            f"The single integral's shortfall for the {name} (%)", names, np.round(100 * (1 - bound / exact), 5) + 0.0
        )
    return study


STUDIES = (
    situations,
    lower_ratios,
    short_maturities,
    minimum_strikes,
    guarantees,
    sensitivities,
    values,
    correlations,
    uncertain_drift,
)
