"""A desk's rules in backtest and ledger, against a plain loop over calibrate, price and hedge."""

import functools

import numpy as np
import pandas as pd
import pytest
from histories import reverting, walks

import lambertprice as lp
from lambertprice.rules import Rule

pytestmark = pytest.mark.filterwarnings("ignore:.*evidence that 'asset' reverts")

PRICES = reverting(190, reversion=30).assign(other=walks(190, seed=4)["hedge"].to_numpy())
RATES = pd.Series(0.03 + 0.02 * np.sin(np.arange(64)), PRICES.index[::3])
STEPS, WINDOW, GAMMA = 12, 120, 0.002
BLOCK = lp.Stock(quantity=1000, maturity=STEPS / 252)
DATES = np.array([4, 8, 12]) / 252
CALIBRATION = ("halflife", "basis", "drift_model", "every", "futures", "dividend_yield")


def halfway(state):
    return (state.holdings + state.target) / 2


def floor(spot):
    return BLOCK + lp.Put(strike=spot, quantity=500, maturity=BLOCK.maturity)


DESKS = {
    "refit": {"refit": 5, "claim": floor},
    "halflife": {"halflife": 70, "refit": 1, "every": 2, "window": 150},
    "rates": {"rate": RATES, "refit": 4, "drift_model": "historical", "speculate": True},
    "futures": {"rate": RATES, "futures": True, "cost": 0.002},
    "lots": {"lot": 2, "band": 30, "cost": 0.002, "rate": 0.05},
    "costs by asset": {
        "hedge": ["hedge", "other"],
        "cost": {"other": 0.004, 0: 0.001},
        "lot": {0: 0.5, 1: 0.1},
        "refit": 7,
    },
    "edge": {"band": 25, "rebalance": "edge", "cost": 0.002, "claim": floor},
    "auto": {"band": "auto", "cost": 0.0001, "rate": 0.05, "refit": 6, "claim": floor},
    "rule": {"strategy": Rule(halfway), "cost": 0.001, "refit": 5},
    "one for one": {"strategy": "one_for_one", "claim": floor, "refit": 5},
    "reverting": {"basis": "reverting", "refit": 5, "strategy": "min_variance", "rate": 0.03},
    "reverting, exact": {"basis": "reverting", "refit": 5, "claim": floor},
    "reverting, one for one": {"basis": "reverting", "strategy": "one_for_one", "refit": 5},
    "dividends": {"dividend_yield": 0.2, "rate": 0.03},
    "tranches": {"claim": lp.Stock(quantity=300, maturity=DATES).sum(), "refit": 5, "rate": RATES},
}
each_desk = pytest.mark.parametrize("desk", DESKS.values(), ids=DESKS)


def call(job, prices=PRICES, claim=BLOCK, hedge="hedge", strategy="exact", window=WINDOW, **options):
    options |= {"strategy": strategy} if job is lp.ledger else {"strategies": [strategy]}
    return job(claim, prices["asset"], prices[hedge], GAMMA, window=window, **options)


def by_hand(at, claim=BLOCK, hedge="hedge", strategy="exact", window=WINDOW, rate=0.0, refit=STEPS, **options):
    """The holdings of the start in place ``at``, and its P&L."""
    spots, traded = PRICES["asset"].to_numpy()[at:], PRICES[hedge].to_numpy().reshape(len(PRICES), -1)[at:]
    claim, names = claim(spots[0]) if callable(claim) else claim, np.ravel(hedge)
    cost, lot = (options.get(name, 0) for name in ("cost", "lot"))
    cost, lot = (
        np.array([x.get(name, x.get(i)) for i, name in enumerate(names)]) if isinstance(x, dict) else x
        for x in (cost, lot)
    )
    fitting = {name: options[name] for name in CALIBRATION if name in options}
    cash, held, holdings = 0.0, np.zeros(len(names)), []
    for step in range(STEPS):
        time, today = step / 252, rate.asof(PRICES.index[at + step]) if isinstance(rate, pd.Series) else rate
        if step % refit == 0:
            known = PRICES.iloc[at + step - window : at + step + 1]
            market, fitted = lp.calibrate(known["asset"], known[hedge], rate=today, **fitting).market, step
            cash -= 0 if step else lp.price(claim, market, 0, method="mean_variance")
        now = market.replace(spot=spots[step])
        if options.get("basis") == "reverting":
            now = now.replace(
                gap=market.gap + np.log(spots[step] / spots[fitted] * traded[fitted, 0] / traded[step, 0])
            )
        method = "mean_variance" if strategy in ("min_variance", "one_for_one") else "exact"
        aim = functools.partial(lp.hedge, claim, risk_aversion=GAMMA, time=time, method=method)
        target = np.ravel(aim(now).total if options.get("speculate") else aim(now).hedge)
        if strategy == "one_for_one":
            target = np.ravel(aim(now.replace(reversion=0)).hedge) * now.hedge_vol / (now.corr * now.vol)
        elif isinstance(strategy, Rule):
            target = (held + target) / 2
        band, edge = options.get("band", 0), options.get("rebalance") == "edge"
        if band == "auto":
            slope = np.diff(aim(now.replace(spot=now.spot * np.exp([-1e-5, 1e-5]))).hedge) / 2e-5
            straying = (now.corr * now.vol * slope - now.hedge_vol * target) ** 2 + (1 - now.corr**2) * (
                now.vol * slope
            ) ** 2
            band, edge = (
                np.cbrt(1.5 * cost * straying / (GAMMA * np.exp(now.rate * (STEPS - step) / 252) * now.hedge_vol**2)),
                True,
            )
        wanted = (
            np.clip(held, target - band, target + band) if edge else np.where(abs(target - held) > band, target, held)
        )
        wanted = np.round(wanted / (lot * traded[step])) * lot * traded[step] if np.any(lot) else wanted
        holdings.append(wanted)
        funded, cash = 0 if options.get("futures") else wanted.sum(), cash - np.sum(cost * abs(wanted - held))
        held = wanted * traded[step + 1] / traded[step]
        cash = (cash - funded) * np.exp(today / 252) + funded + (held - wanted).sum()
        due = [leg.payoff(spots[step + 1]) for leg in claim.legs if round(leg.maturity * 252) == step + 1]
        cash += sum(due) * np.exp(options.get("dividend_yield", 0) * (step + 1) / 252)
    return np.array(holdings), cash - np.sum(cost * abs(held))


@each_desk
def test_backtest_and_ledger_agree_with_a_loop(desk):
    # The exact policy of a reverting market takes fixed steps, and the automatic band a slope by differences.
    near = 0.5 if desk is DESKS["reverting, exact"] else 1e-3 if desk is DESKS["auto"] else 1e-6
    table = call(lp.backtest, **desk).set_index("start")
    for at in (155, 177):
        holdings, pnl = by_hand(at, **desk)
        days = call(lp.ledger, start=PRICES.index[at], **desk)
        np.testing.assert_allclose(days.filter(like="holding")[:-1], holdings, atol=near, rtol=0)
        assert table["pnl"][PRICES.index[at]] == days["pnl"].iloc[-1] == pytest.approx(pnl, abs=near, rel=0)


OTHER_CLAIMS = {
    "average": {
        "claim": lp.Average(claim=lp.Put(strike=2.2, quantity=900, maturity=DATES[-1]), fixings=DATES),
        "refit": 5,
    },
    "american": {
        "claim": lambda spot: lp.American(option=lp.Put(strike=1.01 * spot, quantity=3000, maturity=DATES[-1])),
        "refit": 7,
        "rate": 0.1,
    },
}
every_kind = pytest.mark.parametrize("desk", (DESKS | OTHER_CLAIMS).values(), ids=DESKS | OTHER_CLAIMS)


@every_kind
def test_a_ledger_adds_up(desk):
    start = PRICES.index[176]
    days, row = call(lp.ledger, start=start, **desk), call(lp.backtest, start=start, **desk).iloc[0]
    holding, trade, prices = (days.filter(regex=f"^{name}").to_numpy() for name in ("holding", "trade", "hedge_price"))
    causes = days[["claim_pnl", "refit_pnl", "hedge_pnl", "interest"]].sum(axis=1) - days["cost"]
    same = functools.partial(np.testing.assert_allclose, atol=1e-8, rtol=0)
    same(causes.cumsum(), days["pnl"])
    same(days["cash"] + days["mark"] + (not desk.get("futures")) * holding.sum(axis=1), days["pnl"])
    same((trade / prices).cumsum(axis=0), holding / prices)
    same([abs(trade).sum(), days["pnl"].iloc[-1], days["mark"].iloc[-1]], [row["turnover"], row["pnl"], 0])
    assert list(days.index[[0, -1]]) == [start, row["end"]] and days["payment"].min() >= 0
    assert not days["refit_pnl"][np.arange(STEPS + 1) % desk.get("refit", 99) > 0].any()


@every_kind
def test_later_prices_and_rates_change_no_earlier_decision(desk):
    cut, other = PRICES.index[182], PRICES.copy()
    other[other.index > cut] *= [1.03, 0.96, 1.02]
    changed = desk | ({"rate": RATES.mask(RATES.index > cut, 0.2)} if desk.get("rate") is RATES else {})
    for job, start, kept in ((lp.ledger, 176, "date"), (lp.backtest, 168, "end")):
        first, second = (
            call(job, prices, start=PRICES.index[start], **each).reset_index()
            for prices, each in ((PRICES, desk), (other, changed))
        )
        known = first[kept] <= cut
        if job is lp.ledger and desk.get("rate") is RATES:  # its money is brought back from maturity, up to rounding
            pd.testing.assert_frame_equal(first[known], second[known], rtol=0, atol=1e-9)
            first, second = (each.filter(regex="holding|target|trade|mark") for each in (first, second))
        pd.testing.assert_frame_equal(first[known], second[known], check_exact=True)
        assert known.any() and not first.equals(second)


def test_workers_change_no_bit_of_a_long_backtest():
    prices = reverting(2600, reversion=2)
    rates = pd.Series(np.linspace(0, 0.05, 2600), prices.index)
    options = {"claim": lambda spot: lp.Put(strike=spot, maturity=1), "strategy": "min_variance", "basis": "reverting"}
    one, two = (call(lp.backtest, prices, rate=rates, refit=100, workers=workers, **options) for workers in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_several_dates_in_a_reverting_market_trade_without_a_bid():
    desk = DESKS["tranches"] | {"basis": "reverting"}
    with pytest.raises(ValueError, match=r"no engine.*min_variance"):
        call(lp.backtest, **desk)
    table = call(lp.backtest, strategy="min_variance", **desk).set_index("start")
    assert table["bid"].isna().all()
    assert table["pnl"].iloc[-1] == pytest.approx(by_hand(177, strategy="min_variance", **desk)[1], abs=1e-6)


@pytest.mark.parametrize("desk", [DESKS["tranches"], *OTHER_CLAIMS.values()], ids=["tranches", *OTHER_CLAIMS])
def test_any_claim_can_be_ranked(desk):
    claim = desk["claim"](PRICES["asset"].iloc[-1]) if callable(desk["claim"]) else desk["claim"]
    table = lp.rank_hedges(claim, PRICES["asset"], PRICES.iloc[:, 1:], GAMMA)
    for name, hedge in (("hedge", "hedge"), ("basket", ["hedge", "other"])):
        held = claim, lp.calibrate(PRICES["asset"], PRICES[hedge]).market, GAMMA
        assert table.loc[name, ["bid", "hedge"]].tolist() == pytest.approx(
            [lp.price(*held), np.sum(lp.hedge(*held).hedge)]
        )


def test_a_buyer_is_ranked_by_mean_and_variance():
    claim, options = -DESKS["tranches"]["claim"], {"method": "mean_variance"}
    row = lp.rank_hedges(claim, PRICES["asset"], PRICES["hedge"], GAMMA, basis="reverting", **options).loc["hedge"]
    held = claim, lp.calibrate(PRICES["asset"], PRICES["hedge"], basis="reverting").market, GAMMA
    assert [row["bid"], row["hedge"]] == pytest.approx([lp.price(*held, **options), lp.hedge(*held, **options).hedge])


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"rate": 100 * RATES}, "if it is in per cent, divide it by 100"),
        ({"rate": RATES[:42]}, "rate ends on 1990-06-21, and its last value is kept"),
    ],
)
def test_doubtful_rates_are_warned_of(options, pattern):
    with pytest.warns(lp.DataWarning, match=pattern):
        call(lp.backtest, **options)


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"rate": RATES[-3:]}, "rate begins on .* after the first start date"),
        ({"rate": PRICES}, "rate must be one number or one series, got 3"),
        ({"refit": 0}, "refit must be at least 1"),
        ({"cost": {"diesel": 0.1}}, "cost names 'diesel'"),
        ({"band": "wide"}, "band must be an amount of money or 'auto'"),
        ({"hedge": ["hedge", "other"], "band": "auto"}, "for one traded asset"),
        ({"hedge": ["hedge", "other"], "basis": "reverting"}, "for one hedge"),
        ({"start": "1990-02"}, "start is 1990-02-01, and a claim from then has fewer than 120 returns.*1990-06-18"),
    ],
)
def test_bad_rules_are_refused(options, pattern):
    with pytest.raises(ValueError, match=pattern):
        call(lp.ledger, **{"start": "1990-08"} | options)


def test_a_ledger_minds_only_the_prices_that_it_uses():
    spoilt = PRICES.mask(np.outer(np.arange(190) == 185, [0, 1, 0]).astype(bool), -1.0)
    pd.testing.assert_frame_equal(*(call(lp.ledger, each, start="1990-08") for each in (spoilt, PRICES)))
    with pytest.raises(ValueError, match="'hedge' is -1"):
        call(lp.ledger, spoilt, start=PRICES.index[175])


@pytest.mark.filterwarnings("ignore::lambertprice.LambertPriceWarning")
@pytest.mark.parametrize("drift_model", ["neutral", "historical"])
def test_the_predicted_risk_of_tranches_is_their_lognormal_deviation_at_any_vol(level, drift_model):
    """The vol rises through the history, so that vol² × maturity goes from far below 1 to above it."""
    returns = np.random.default_rng(3).standard_normal(500) * np.geomspace(0.002, 0.6, 500)
    asset = pd.Series(np.exp(returns.cumsum()), pd.bdate_range("2015-01-05", periods=500))
    times, units = np.array([5, 21, 22, 40, 63]) / 252, np.array([1.0, 2.0, -0.5, 3.0, 1.0])
    settings = {"strategies": "none", "window": 60, "rate": 0.04, "drift_model": drift_model}
    table = lp.backtest(lp.Stock(quantity=units, maturity=times).sum(), asset, None, 0.0, **settings)
    windows = np.lib.stride_tricks.sliding_window_view(returns[1:], 60)[: len(table)]
    variance = 252 * windows.var(axis=1, ddof=1)[:, None]
    drift = 252 * windows.mean(axis=1)[:, None] + variance / 2 if drift_model == "historical" else 0.04
    worth = table[["spot"]].to_numpy() * units * np.exp(drift * times + 0.04 * (times[-1] - times))
    covariance = np.expm1(variance[..., None] * np.minimum.outer(times, times))
    assert variance.min() * times[-1] < 0.01 < 2 < variance.max() * times[-1]
    np.testing.assert_allclose(table["predicted"] ** 2, np.einsum("si,sij,sj->s", worth, covariance, worth), rtol=1e-10)
