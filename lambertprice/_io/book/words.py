"""What the headers and the cells of a book may say."""

from __future__ import annotations

import re
from typing import NamedTuple

from lambertprice._base.numbers import FINITE, NON_NEGATIVE, POSITIVE
from lambertprice._io.amounts import CURRENCIES
from lambertprice._io.kinds import STRIKES
from lambertprice._io.sheet import Cell, key_of, keys, text_of, words_of
from lambertprice.market import DOMAINS

CLAIMS = tuple(STRIKES)
MARKET = ("spot", "drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate")
NUMBERS = {
    "strike": POSITIVE,
    "strike2": POSITIVE,
    **{name: DOMAINS[name] for name in MARKET},
    "dividend_yield": FINITE,
    "carry": FINITE,
    "quantity": FINITE,
    "risk_aversion": NON_NEGATIVE,
    "relative_risk_aversion": NON_NEGATIVE,
    "wealth": POSITIVE,
    "exit_rate": NON_NEGATIVE,
}
"""The columns of numbers, with the values that each allows."""
TIMES = ("maturity", "release", "vesting")
SWITCHES = ("hedging", "no_hedge", "dividends", "early_exercise")
FRACTIONS = (*MARKET[1:], "dividend_yield", "carry", "exit_rate")


def _by_key(spellings: dict[str, str]) -> dict[str, str]:
    return {key: name for name, labels in spellings.items() for key in keys(labels)}


_SYNONYMS = {
    "claim": "claim_type payoff option_type put_call call_put instrument_type product_type position_type",
    "strike": "strike1 strike_price exercise_price k k1",
    "strike2": "second_strike strike_price2 upper_strike k2",
    "spot": "spot_price share_price stock_price underlying_price current_price s0",
    "drift": "expected_return asset_drift",
    "vol": "volatility asset_vol asset_volatility",
    "hedge_drift": "hedge_expected_return hedge_return",
    "hedge_vol": "hedge_volatility",
    "corr": "correlation correl rho",
    "rate": "interest_rate risk_free_rate risk_free r",
    "carry": "",
    "dividend_yield": "div_yield",
    "maturity": "time_to_maturity years_to_maturity time_to_expiry years tenor expiry horizon ttm t",
    "quantity": "qty shares units number_of_shares",
    "risk_aversion": "absolute_risk_aversion",
    "relative_risk_aversion": "rra",
    "wealth": "total_wealth net_worth",
}
NAMES = _by_key({name: f"{name} {synonyms}" for name, synonyms in _SYNONYMS.items()})
"""The usual headers. One that nearly matches is taken for a slip."""
FURTHER_NAMES = _by_key(
    {
        "claim": "award_type grant_type type_of_award",
        "spot": "price_per_share price_share current_share_price current_stock_price",
        "vol": "expected_volatility stock_volatility share_volatility annual_vol annual_volatility annualized_vol "
        "annualized_volatility annualised_vol annualised_volatility",
        "rate": "rf risk_free_interest_rate riskless_rate",
        "dividend_yield": "expected_dividend_yield annual_dividend_yield",
        "risk_aversion": "risk_aversion_coefficient coefficient_of_risk_aversion",
        "relative_risk_aversion": "risk_aversion_relative crra coefficient_of_relative_risk_aversion",
        "hedge_drift": "index_drift index_return index_expected_return",
        "hedge_vol": "index_vol index_volatility market_vol market_volatility benchmark_vol benchmark_volatility",
        "corr": "index_correlation corr_index correlation_index market_correlation",
        "maturity": "maturity_date expiry_date expiration expiration_date expires expires_on exp_date option_expiry "
        "years_to_expiry",
        "release": "release release_date release_dates lock_up lock_up_end lock_up_end_date lock_up_expiry "
        "lock_up_period locked_until restricted_until restriction_ends unlock_date lock_up_ends lock_up_expiration "
        "lock_up_expiry_date lock_up_expiration_date restriction_end restriction_end_date restriction_period",
        "vesting": "vesting vesting_date vesting_dates vest_date vest_dates vests vests_on vesting_schedule",
        "quantity": "no_of_shares shares_held number_of_options number_of_units number_held units_held "
        "of_shares no_shares share_count quantity_held options_held no_of_options no_of_units",
        "wealth": "net_wealth total_net_worth client_wealth",
        "exit_rate": "exit_rate forfeiture_rate leaver_rate",
        "hedging": "hedging_allowed hedge_allowed hedging_permitted may_hedge can_hedge hedgeable allowed_to_hedge "
        "hedge_permitted",
        "no_hedge": "no_hedge no_hedging hedging_forbidden hedging_prohibited hedging_banned hedging_restricted",
        "dividends": "receives_dividends dividend_rights dividend_equivalents",
        "early_exercise": "early_exercise exercise_style",
        "weights": "tranche_weights release_weights",
        "valuation_date": "valuation_date valued_on valued_as_of as_of as_of_date as_at pricing_date "
        "valuation_as_of valuation_as_at date_of_valuation",
    }
)
"""These count where no usual header gives the same input."""
VAGUE_NAMES = _by_key(
    {
        "claim": "type kind instrument product option award security_type equity_type",
        "quantity": "holding holdings",
        "hedging": "hedging hedging_ok",
        "dividends": "dividends",
        "early_exercise": "style american",
        "weights": "weights",
    }
)
"""These count only if the cells below them fit."""
HINTS = _by_key(
    {
        "spot": "price last close market_price last_price underlying_last underlying_spot",
        "strike": "grant_price",
        "quantity": "position size amount notional nominal contracts lots holding holdings",
        "vol": "sigma iv implied_vol",
        "drift": "mu",
        "risk_aversion": "gamma",
        "maturity": "term months days holding_period",
        "hedging": "hedging anti_hedging_policy hedging_policy",
        "dividend_yield": "dividend dividends yield",
    }
)
"""These mean different things to different people, so they are pointed out but never read."""
UNUSED = _by_key(
    {
        "for a yield that the claim does not get, name the column 'carry'": "convenience_yield",
        "quantity counts units of the asset, not contracts": "multiplier contract_multiplier contract_size lot_size",
    }
)
"""These would change the price elsewhere, so a user may take it that they do here."""
HOLDERS = keys("client client_name client_id holder owner employee employee_id participant grantee investor account")
ASSETS = keys("ticker symbol underlying company issuer security stock asset isin")
CURRENCY = keys("currency ccy fx")
LABELS = HOLDERS | ASSETS | keys("id name label ref reference note notes comment comments description")
"""Headers that plainly give no input."""

UNITS = {
    "%": keys("pct percent percent_pa percent_per_year annual_percent"),
    "months": keys("months month mo"),
    "millions": keys("m mm mn million millions usd_m usd_mm usd_million usd_millions eur_m gbp_m"),
    "thousands": keys("k 000 000s thousands usd_k usd_000"),
    "": keys("years year yrs yr y pa annual annualised annualized shares units per_share y_n yes_no ")
    | keys(CURRENCIES.replace("|", " ")),
}
UNITS_FIT = {"%": FRACTIONS, "months": TIMES, "millions": ("wealth",), "thousands": ("wealth",)}


class Kind(NamedTuple):
    claim: str
    """One of `CLAIMS`."""
    dividends: bool | None = None
    early_exercise: bool | None = None
    """None where the word does not say."""


_KINDS = {
    key: kind
    for kind, spellings in {
        Kind("stock"): "stock stocks share shares equity ordinary_shares vested_shares vested_stock",
        Kind("stock", dividends=True): "restricted_stock restricted_share restricted_shares restricted_stock_award rsa "
        "locked_shares locked_up_shares lock_up_shares founder_shares founders_shares locked_up_stock founder_stock "
        "founders_stock control_stock rule_144_stock rule_144_shares",
        Kind("stock", dividends=False): "rsu rsus restricted_stock_unit restricted_stock_units restricted_share_unit "
        "restricted_share_units dsu deferred_stock_unit deferred_shares deferred_stock "
        "unvested_stock unvested_shares unvested_award",
        Kind("cash"): "cash",
        Kind("put"): "put p puts put_option",
        Kind("call"): "call c calls call_option",
        Kind("put", early_exercise=False): "european_put",
        Kind("call", early_exercise=False): "european_call",
        Kind("put", early_exercise=True): "american_put",
        Kind("call", early_exercise=True): "american_call option options stock_option stock_options share_option "
        "share_options eso iso nso nqo nqso sar stock_appreciation_right share_appreciation_right",
        Kind("digital_put"): "digital_put binary_put",
        Kind("digital_call"): "digital_call binary_call",
        Kind("call_spread"): "call_spread",
        Kind("collar"): "collar",
        Kind("straddle"): "straddle",
    }.items()
    for key in keys(spellings)
}
# Words that say whose award it is, or how it is taxed, and nothing of what it pays.
_QUALIFIERS = re.compile(
    r"\b(employee|executive|incentive|non ?qualified|(un)?vested|common|class [a-z]|grants?|awards?|iso|nso|emi|csop)\b"
)
_YES_OR_NO = dict.fromkeys(keys("yes y true 1 ok oui vrai ja wahr si sim"), True) | dict.fromkeys(
    keys("no n false 0 non faux nein falsch nee não"), False
)
_PERMISSION = dict.fromkeys(keys("allowed permitted"), True) | dict.fromkeys(
    keys("not_allowed not_permitted forbidden prohibited banned"), False
)
_ANSWERS = {
    "hedging": _PERMISSION,
    "no_hedge": {key: not answer for key, answer in _PERMISSION.items()},
    "early_exercise": {"american": True, "european": False},
}


def kind_of(cell: Cell) -> Kind | None:
    """The kind of claim or award that a cell names: ``Incentive stock options (ISO)`` is an option."""
    if re.match(r"\s*[-−(]", str(cell)):
        return None
    if (kind := _kind(words_of(cell))) or not (parts := re.fullmatch(r"(.+?) ?\((.+)\)", text_of(cell)[:100])):
        return kind
    # Brackets may hold the style of exercise, or another name for the same.
    name, aside = words_of(parts[1]), words_of(parts[2])
    return _kind(aside + name) or (_kind(name) if _kind(name) == _kind(aside) else None)


def _kind(words: list[str]) -> Kind | None:
    text = " ".join(words)
    bare = _QUALIFIERS.sub("", text)
    styled = re.sub(r"^((?:american|european) (?:put|call)) options?$", r"\1", text)
    spellings = [each.replace(" ", "") for each in (styled, bare) if each == styled or len(each.strip()) > 2]
    kind = next((_KINDS[x] for key in spellings for x in (key, re.sub(r"(?<=...)s$", "", key)) if x in _KINDS), None)
    if kind and kind.claim == "stock" and "unvested" in words and kind.dividends is None:
        return kind._replace(dividends=False)
    return kind


def answer_of(cell: Cell, name: str) -> bool | None:
    """The yes or no in a cell of one of `SWITCHES`."""
    key = "" if re.search(r"[-.,]\d|\d[.,]", str(cell).removesuffix(".0")) else key_of(str(cell).removesuffix(".0"))
    return _YES_OR_NO.get(key, _ANSWERS.get(name, {}).get(key))
