"""rank_hedges against the calls that it stands for, and its clusters against every partition."""

import itertools

import numpy as np
import pandas as pd
import pytest
from histories import log_returns, walks

import lambertprice as lp
from lambertprice import examples
from lambertprice._base.clusters import k_means

PRICES = walks(vols=(0.3, 0.2, 0.25, 0.4), drift=0.3)
ASSET = PRICES["asset"]
CANDIDATES = pd.DataFrame(
    {
        "far": PRICES["hedge"],
        "near": np.sqrt(ASSET * PRICES["hedge2"]),
        "inverse": 1e4 / (ASSET * PRICES["hedge3"]) ** 0.5,
    }
)
BLOCK = lp.Stock(quantity=3, maturity=0.5)
COLUMNS = ["corr", "residual_risk", "bid", "hedge", "sharpe", "cluster", "cheapest_corr", "implied_risk_aversion"]


def cost(values, labels):
    return sum(np.var(values[labels == label]) * np.sum(labels == label) for label in set(labels))


@pytest.mark.parametrize("seed", range(12))
def test_clusters_are_the_best_of_all_partitions(seed):
    values, count = np.random.default_rng(seed).normal(1e6, 1, 7).round(seed % 3), 2 + seed % 2
    labels = k_means(values, count)
    best = min(cost(values, np.array((0, *rest))) for rest in itertools.product(range(count), repeat=6))
    assert cost(values, labels) == pytest.approx(best, abs=1e-9)
    assert np.all(np.diff(labels[np.argsort(values)]) >= 0)
    np.testing.assert_array_equal(k_means(values[::-1], count)[::-1], labels)


def test_clusters_of_few_values():
    assert k_means([2, 1, 2], 5).tolist() == [1, 0, 1]
    assert k_means([], 2).tolist() == []
    with pytest.raises(ValueError, match="got nan at position 1"):
        k_means([1, np.nan], 1)


@pytest.mark.parametrize(
    "options", [{"rate": 0.03, "carry": 0.01}, {"drift_model": "historical", "futures": True, "rate": 0.02}]
)
def test_rows_agree_with_calibrate_on_the_common_dates(options):
    holed = CANDIDATES.copy()
    holed.iloc[[5, 60], 0] = np.nan
    table, common = lp.rank_hedges(BLOCK, ASSET, holed, 0.02, spot=80, **options), holed.dropna()
    assert list(table.columns) == COLUMNS
    assert list(table.index) == ["basket", "near", "inverse", "far"]
    for name, row in table.iterrows():
        hedge = common if name == "basket" else common[name]
        market = lp.calibrate(ASSET, hedge, spot=80, **options).market
        assert row["bid"] == pytest.approx(lp.price(BLOCK, market, 0.02), rel=1e-12)
        assert row["hedge"] == pytest.approx(np.sum(cash := lp.hedge(BLOCK, market, 0.02).hedge), rel=1e-11)
        returns = log_returns(pd.concat([ASSET, hedge], axis=1, sort=True).dropna()).to_numpy()
        returns = returns - returns.mean(axis=0)
        (left,) = np.linalg.lstsq(returns[:, 1:], returns[:, 0], rcond=None)[1]
        assert row["residual_risk"] == pytest.approx(np.sqrt(left / (len(returns) - 1) * 252), rel=1e-10)
        if name == "basket":
            assert table.attrs["basket"] == pytest.approx(dict(zip(common, cash, strict=True)), rel=1e-10)
            assert row[COLUMNS[4:]].isna().all()
            continue
        past = lp.calibrate(ASSET, hedge, spot=80, **options | {"drift_model": "historical", "carry": 0}).market
        assert [row["corr"], row["sharpe"]] == pytest.approx([past.corr, past.sharpe], rel=1e-11)
        assert row["cheapest_corr"] == pytest.approx(lp.cheapest_correlation(BLOCK, past, 0.02), abs=1e-7)
        star = lp.cheapest_correlation(BLOCK, past, row["implied_risk_aversion"], method="lambert")
        assert star == pytest.approx(past.corr, rel=1e-10)
    assert table.sort_values("sharpe")["cluster"].tolist()[:3] == [0, 1, 1]


def test_the_cheapest_correlation_holds_no_net_cash_but_is_not_the_safest():
    table = lp.rank_hedges(BLOCK, ASSET, CANDIDATES, 0.02)
    market = lp.calibrate(ASSET, CANDIDATES["far"], drift_model="historical").market
    holding = lp.hedge(BLOCK, market, table.loc["far", "implied_risk_aversion"], method="lambert")
    assert holding.hedge == pytest.approx(-holding.speculation, rel=1e-10)
    assert table["residual_risk"].idxmax() == "far"


def test_what_does_not_exist_is_missing():
    falling = CANDIDATES["far"] * np.exp(-np.arange(600) / 200)
    table = lp.rank_hedges(BLOCK, ASSET, [falling, CANDIDATES["near"]], 0.02, clusters=2)
    assert table["implied_risk_aversion"].isna().to_dict() == {"basket": True, "near": False, "far": True}
    assert table["cluster"].dropna().to_dict() == {"near": 1, "far": 0}
    put = lp.rank_hedges(lp.Put(strike=200, maturity=1), ASSET, CANDIDATES, 0.02).drop("basket")
    assert put["implied_risk_aversion"].isna().all() and put["cheapest_corr"].notna().all()


def test_an_unbounded_loss_is_still_ranked():
    with pytest.warns(lp.UnboundedLossWarning, match="4 of 4") as caught:
        table = lp.rank_hedges(-BLOCK, ASSET, CANDIDATES, 0.02)
    assert len(caught) == 1
    same = ["corr", "residual_risk", "sharpe", "cluster"]
    pd.testing.assert_frame_equal(table[same], lp.rank_hedges(BLOCK, ASSET, CANDIDATES, 0.02)[same])
    assert (table["bid"] == -np.inf).all() and table[["hedge", "cheapest_corr"]].isna().all(axis=None)


def test_one_candidate_is_its_own_basket():
    table = lp.rank_hedges(BLOCK, ASSET, CANDIDATES["inverse"], 0)
    assert list(table.index) == ["inverse", "basket"]
    assert table.iloc[0, :4].tolist() == table.iloc[1, :4].tolist()


def test_the_basket_leaves_out_a_repeat():
    with pytest.warns(lp.DataWarning, match="the basket leaves out 'barrels'"):
        table = lp.rank_hedges(
            BLOCK, ASSET, [CANDIDATES["far"], (42 * CANDIDATES["far"]).rename("barrels"), CANDIDATES["near"]], 0.02
        )
    expected = lp.rank_hedges(BLOCK, ASSET, CANDIDATES[["far", "near"]], 0.02)
    assert table.attrs["basket"] == pytest.approx(expected.attrs["basket"])
    assert table.loc["barrels", "bid"] == pytest.approx(table.loc["far", "bid"])


def test_more_candidates_than_returns_have_no_basket():
    prices = walks(70, vols=[0.2] * 81)
    with pytest.warns(lp.DataWarning, match="69 returns are too few to fit a basket of 80") as caught:
        table = lp.rank_hedges(BLOCK, prices["asset"], prices.iloc[:, 1:], 0.02)
    assert len(caught) == 1
    assert table.index[-1] == "basket" and table.iloc[-1].isna().all() and table["bid"].count() == 80


@pytest.mark.parametrize(
    ("arguments", "error", "pattern"),
    [
        ({"candidates": {"basket": ASSET}}, ValueError, "no candidate may be named 'basket'"),
        ({"candidates": None}, TypeError, "candidates must be a Series"),
        ({"claim": BLOCK * [1, 2]}, ValueError, "claim must be one position"),
        ({"claim": "stock"}, TypeError, "claim must be a claim"),
        ({"risk_aversion": [1, 2]}, ValueError, "risk_aversion must be a single number"),
        ({"rate": [0, 0, 0]}, ValueError, "rate must be a single number"),
        ({"clusters": 0}, ValueError, "clusters must be at least 1"),
        ({"window": 5}, TypeError, "keyword argument 'window'"),
    ],
)
def test_bad_input(arguments, error, pattern):
    with pytest.raises(error, match=pattern):
        lp.rank_hedges(**{"claim": BLOCK, "asset": ASSET, "candidates": CANDIDATES, "risk_aversion": 0.02} | arguments)


def test_without_the_basket_its_doubts_go_too():
    asset, *others = (lp.read_prices(examples.path(name)) for name in ("jet_fuel", "diesel", "wti"))
    claim, candidates = lp.Stock(maturity=1), {"a": others[0], "b": others[1], "twin": 2 * others[0]}
    with pytest.warns(lp.DataWarning, match="the basket leaves out"):
        whole = lp.rank_hedges(claim, asset, candidates, 0.1)
    alone = lp.rank_hedges(claim, asset, candidates, 0.1, basket=False)
    pd.testing.assert_frame_equal(alone, whole.drop(index="basket"))
