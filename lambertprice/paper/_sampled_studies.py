"""The tables and numbers that the paper got by sampling.

Ours is the exact value wherever there is one. The sampling range is where a run of the paper's size falls: 99.9% of
runs where the error is normal or binomial, and the span of our own repeats for DMC, whose error is neither.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import lambertprice as lp
from lambertprice._base.numbers import Array
from lambertprice.estimate import CONFIDENCE, critical_value
from lambertprice.paper._checks import Study, cases
from lambertprice.paper._exact_studies import PUT_CORRELATIONS
from lambertprice.paper._trials import SAMPLES, Estimator, Runs, Trials, sold_put

_TAIL = 0.0005
_REACH = critical_value(1 - 2 * _TAIL)
_INTERVAL = critical_value(CONFIDENCE)
_PATHS = 100_000
_QUANTITY_RUNS, _VARIANCE_RUNS = 100, 500
_FEWEST_RUNS, _MOST_RUNS, _BUDGET = 40, 200, 5e7  # past the fewest, runs go on until so many samples are spent
_WIDTH = 5.0
_POWERS = range(2, 8)


def _add_normal(study: Study, quantity: str, names: list[str], ours: Any, error: Any) -> None:
    study.add(quantity, names, ours, ours - _REACH * error, ours + _REACH * error)


def by_quantity(trials: Trials) -> Study:
    study = Study(
        "table_02",
        "Table 2. LMC against DMC as the position grows",
        "The bid for each unit, in situation 1 with γ = 0.5 and ρ = 0.8, from a million samples. Ours is the exact "
        f"price for LMC, and the median of {_QUANTITY_RUNS} runs for DMC, which is far off at λ = 10 and 20.",
    )
    sizes = np.array([0.01, 0.1, 1, 10, 20])
    stock, market = lp.situation(1, 0.8)
    held, names = (stock.replace(quantity=sizes), market, 0.5), cases("λ", sizes)
    exact, bounds = lp.price(*held), lp.bounds(*held)
    lambert = lp.lmc(*held, samples=10**6, rng=trials.rng, workers=trials.workers)
    direct = trials.run(lp.dmc, [held] * _QUANTITY_RUNS, 10**6)
    _add_normal(study, "LMC", names, exact / sizes, lambert.standard_error / sizes)
    study.add("DMC", names, *(pick(direct.value, axis=0) / sizes for pick in (np.median, np.min, np.max)))
    study.add("D", names, bounds.lower / sizes)
    study.add("G", names, bounds.upper / sizes)
    study.add("One run of LMC", names, lambert.value / sizes)
    study.add("DMC: intervals that hold the price (%)", names, _percent(_holds(direct, exact)))
    return study


def _holds(runs: Runs, exact: Any) -> Any:
    return (runs.low <= exact) & (exact <= runs.high)


def _percent(outcomes: Any) -> Any:
    return np.round(100 * np.mean(outcomes, axis=0))


def _true_width(held: tuple[Any, ...], samples: float) -> Any:
    """The width of DMC's interval if it knew its weights' variance. Their second moment is a price at twice γ."""
    claim, market, aversion = held
    slope = aversion * (1 - market.corr**2) * math.exp(market.rate * claim.maturity)
    variance = np.expm1(2 * slope * (lp.price(*held) - lp.price(claim, market, 2 * aversion)))
    return 2 * _INTERVAL * np.sqrt(variance / samples) / slope


def _until_narrow(trials: Trials, estimator: Estimator, corr: float) -> tuple[float, ...]:
    """Runs that each try 10², 10³, ... fresh samples until the interval is narrow.

    It gives the median, least and greatest power; and of the runs that stopped, the median milliseconds of the last
    try, and the percentages that hold the price and that warn.
    """
    held = *lp.situation(1, corr), 0.5
    exact, stops, count, spent = lp.price(*held), [], 0, 0
    while count < _FEWEST_RUNS or (count < _MOST_RUNS and spent < _BUDGET):
        count += 1
        for power in _POWERS:
            spent += 10**power
            started = time.perf_counter()
            runs = trials.run(estimator, [held], 10**power)
            if runs.high[0] - runs.low[0] < _WIDTH:
                stops.append((power, 1e3 * (time.perf_counter() - started), _holds(runs, exact)[0], runs.warned[0]))
                break
    powers, milliseconds, covered, warned = np.array(stops).T
    powers = np.append(powers, [_POWERS.stop] * (count - len(stops)))
    typical = np.quantile(powers, 0.5, method="higher")
    return typical, powers.min(), powers.max(), np.median(milliseconds), _percent(covered), _percent(warned)


def by_width(trials: Trials) -> Study:
    study = Study(
        "table_03",
        f"Table 3. Samples and time for an interval narrower than {_WIDTH:g}",
        f"Situation 1 with γ = 0.5. Each of {_FEWEST_RUNS} to {_MOST_RUNS} runs tries 10ⁿ fresh samples for n = 2, 3, "
        f"... and stops at the first 99% interval that is narrow enough; n = {_POWERS.stop} stands for any more than "
        f"{_POWERS[-1]}. Our n is the median. Our time is that of the last try, in the runs that stopped; times depend "
        "on the machine, so they get no verdict.",
        "A narrow interval need not be a right one. DMC stops when its samples happen to hide their own variance, so "
        "the table also has the share of those intervals that hold the exact price, the share that came with a "
        "SamplingWarning, and the n that DMC's true variance calls for.",
    )
    corr = np.array([-0.9, -0.8, -0.6, -0.4, -0.2, 0, 0.2, 0.4, 0.6, 0.8, 0.9])
    held, names = (*lp.situation(1, corr), 0.5), cases("ρ", corr)
    for name, estimator in (("LMC", lp.lmc), ("DMC", lp.dmc)):
        *powers, milliseconds, covered, warned = np.transpose([_until_narrow(trials, estimator, one) for one in corr])
        study.add(f"{name}: n", names, *powers)
        study.add(f"{name}: time (ms)", names, milliseconds, comparable=False)
        study.add(f"{name}: intervals that hold the price (%)", names, covered)
        if estimator is lp.dmc:
            study.add("DMC: runs that warn (%)", names, warned)
    study.add("DMC: n by its true variance", names, np.round(2 * np.log10(_true_width(held, 1) / _WIDTH), 1))
    bounds = lp.bounds(*held)
    study.add("D", names, bounds.lower)
    study.add("G", names, bounds.upper)
    study.add("Exact bid", names, lp.price(*held))
    return study


def _add_utilities(study: Study, names: list[str], held: tuple[Any, ...], wealth: float, trials: Trials) -> None:
    """V, the ends of a 99% interval around it, and V_D."""
    exact = lp.value_function(*held, wealth=wealth)
    sampled = lp.lmc(*held, samples=100 * SAMPLES, rng=trials.rng, workers=trials.workers)
    error = 10 * lp.value_function(*held, wealth=wealth, price=sampled).standard_error
    for quantity, side in (("V", 0), ("V, low end", -1), ("V, high end", 1)):
        _add_normal(study, quantity, names, exact + side * _INTERVAL * error, error)
    study.add("V_D", names, lp.value_function(*held, wealth=wealth, price=lp.price(*held, method="lambert")))


def _simulated(held: tuple[Any, ...], trials: Trials) -> lp.Simulation:
    return lp.simulate(*held, strategy="lambert", paths=_PATHS, steps=200, rng=trials.rng, workers=trials.workers)


def utilities(trials: Trials) -> Study:
    study = Study(
        "table_05",
        "Table 5. The value function, its bounds, and the utility that the Lambert hedge delivers",
        "Situation 2 with γ = 0.1 and no wealth. Our V is exact, and our interval is centred on it with the width that "
        f"{SAMPLES:,} samples give. Our E_D is from {_PATHS:,} paths of 200 Euler steps. The deviation is that of one "
        f"path's utility, so the paper's {SAMPLES:,} paths leave E_D uncertain by more than the gap from V to V_G.",
    )
    corr = np.array([-0.8, -0.5, -0.2, 0.2, 0.5, 0.8])
    held, names = (*lp.situation(2, corr), 0.1), cases("ρ", corr)
    _add_utilities(study, names, held, 0.0, trials)
    study.add("V_G", names, lp.value_function(*held, price=lp.bounds(*held).upper))
    result = _simulated(held, trials)
    each_path = -np.exp(-0.1 * (result.pnl + (result.price * result.growth)[:, None])) / 0.1
    deviation, both = each_path.std(axis=1, ddof=1), math.sqrt(1 / SAMPLES + 1 / _PATHS)
    _add_normal(study, "E_D", names, result.expected_utility().value, deviation * both)
    squares = np.square(each_path - each_path.mean(axis=1, keepdims=True))
    _add_normal(study, "Deviation of the utility", names, deviation, squares.std(axis=1) / (2 * deviation) * both)
    return study


def put_utilities(trials: Trials) -> Study:
    study = Study(
        "table_11",
        "Table 11. The value function of a sold put",
        "Situation 1 with γ = 0.5, a strike of 100 and a wealth of 75. Our V is exact, and our interval is centred on "
        f"it with the width that {SAMPLES:,} samples give.",
    )
    held = sold_put(1, 100.0), lp.situation(1, PUT_CORRELATIONS)[1], 0.5
    _add_utilities(study, cases("ρ", PUT_CORRELATIONS), held, 75.0, trials)
    return study


def superhedging(trials: Trials) -> Study:
    from scipy.stats import betabinom

    study = Study(
        "table_06",
        "Table 6. The chance that the Lambert hedge ends without a loss",
        f"Situation 1 has γ = 0.5 and situation 2 has γ = 0.1. Ours is from {_PATHS:,} paths of 200 Euler steps, with "
        f"the interval that {SAMPLES:,} would give. Each column pays the bid at its own ρ, which is what the printed "
        "figures match. The paper's formula pays the bid at ρ* in every column; the rows that say so follow it.",
    )
    corr = np.array([-0.8, -0.4, 0, 0.04, 0.4, 0.8])
    names = cases("ρ", corr)
    for number, aversion in ((1, 0.5), (2, 0.1)):
        stock, market = lp.situation(number, corr)
        result = _simulated((stock, market, aversion), trials)
        share = result.superhedging_probability.value
        # The successes among the paper's paths, given those among ours.
        counts = betabinom(SAMPLES, _PATHS * share + 0.5, _PATHS * (1 - share) + 0.5)
        shares: Array = np.array([share, counts.ppf(_TAIL) / SAMPLES, counts.ppf(1 - _TAIL) / SAMPLES])
        reach = _INTERVAL * np.sqrt(shares * (1 - shares) / SAMPLES)
        for end, side in (("", 0), (", low end", -1), (", high end", 1)):
            study.add(f"Situation {number}{end}", names, *np.minimum(shares + side * reach, 1))
        cheapest = lp.cheapest_correlation(stock, market, aversion, method="lambert")
        saved = (result.price - lp.price(stock, market.replace(corr=cheapest), aversion)) * result.growth
        study.add(f"Situation {number}, paying the bid at ρ*", names, np.mean(result.pnl + saved[:, None] >= 0, axis=1))
    return study


def variances(trials: Trials) -> Study:
    study = Study(
        "text_variances",
        "The variance of each estimator",
        f"Situation 1 with γ = 0.5 and ρ = 0, and a strike of 110 for the put. Ours is over {_VARIANCE_RUNS} runs of "
        f"{SAMPLES:,} samples. The paper does not say how many runs it took; the sampling range is for 100. So deep in "
        "the money the put is the stock less cash, and the two must have one variance. The figures printed for the "
        "put are close to the standard deviations.",
    )
    stock, market = lp.situation(1, 0.0)
    for name, estimator in (("DMC", lp.dmc), ("LMC", lp.lmc)):
        values = np.array(
            [
                trials.run(estimator, [(claim, market, 0.5)] * _VARIANCE_RUNS).value
                for claim in (stock, sold_put(1, 110.0))
            ]
        )
        resampled = trials.rng.choice(values, (4000, 100), axis=1).var(axis=-1, ddof=1)
        low, high = np.quantile(resampled, [_TAIL, 1 - _TAIL], axis=1)
        study.add(f"Variance of {name}", ["stock", "put"], values.var(axis=1, ddof=1), low, high)
        study.add(f"Standard deviation of {name}", ["stock", "put"], values.std(axis=1, ddof=1))
    return study


def timings(trials: Trials) -> Study:
    study = Study(
        "text_timings",
        "The time of one estimate",
        "Situation 1 with γ = 0.5 and ρ = 0.4, the best of five. Times depend on the machine, so they get no verdict.",
    )
    held, counts = (*lp.situation(1, 0.4), 0.5), (10**4, 10**6)

    def milliseconds(estimator: Estimator, samples: int) -> float:
        started = time.perf_counter()
        trials.run(estimator, [held], samples)
        return 1e3 * (time.perf_counter() - started)

    for name, estimator in (("LMC", lp.lmc), ("DMC", lp.dmc)):
        best = [min(milliseconds(estimator, samples) for _ in range(5)) for samples in counts]
        study.add(f"{name} (ms)", [f"{samples:,} samples" for samples in counts], best, comparable=False)
    return study


def widths(trials: Trials) -> Study:
    study = Study(
        "text_widths",
        "DMC's interval after a hundred million samples",
        "Situation 1 with γ = 0.5. The paper says that a width of 1 is out of DMC's reach at these correlations.",
    )
    corr = np.array([-0.6, -0.4, -0.2, 0.2, 0.4, 0.6])
    held, names = (*lp.situation(1, corr), 0.5), cases("ρ", corr)
    runs = trials.run(lp.dmc, [held], 10**8)
    study.add("Width that DMC reports", names, (runs.high - runs.low)[0])
    study.add("Width by its true variance", names, _true_width(held, 1e8))
    return study


STUDIES: dict[Callable[[Trials], Study], float] = {
    timings: 0.1,
    by_quantity: 2.0,
    utilities: 0.8,
    by_width: 8.0,
    superhedging: 2.5,
    put_utilities: 0.1,
    variances: 1.0,
    widths: 2.5,
}
"""Each with its rough cost, for the progress bar."""
