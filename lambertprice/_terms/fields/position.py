"""The fields of what is held, and of its holder."""

from __future__ import annotations

from lambertprice._base.numbers import NON_NEGATIVE, POSITIVE, Domain
from lambertprice._terms.fields.entry import ON_A_DATE, POSITIONS, Field, Headers, section
from lambertprice._terms.kinds import STRIKES
from lambertprice._terms.sums import read_sum
from lambertprice._terms.values import DATE, STRIKE, SWITCH, TIMES, WEIGHT, Unit, amount, fraction, number, span, word

_FOR_A_STRIKE = "to a --claim that takes this strike and has none of its own"
_LONGEST_USUAL = 10  # years

CLAIM = section(
    "position",
    POSITIONS,
    Field(
        "claim",
        Unit("text", read_sum, "CLAIM"),
        f"{', '.join(STRIKES)}; or a sum, whose terms may have own dates: 'stock@2y + put:85%@1y'. "
        "An employee's has 'units@1y..4y:1y' and 'grant:55@8y vesting 1y..4y:1y' (default: stock)",
        headers=Headers(
            "claim_type payoff option_type put_call call_put instrument_type product_type position_type",
            "award_type grant_type type_of_award",
            "type kind instrument product option award security_type equity_type structure asset_type "
            "asset_class plan_type",
        ),
    ),
    Field(
        "strike",
        STRIKE,
        "in money, or as a share of the spot: 90%",
        needs=_FOR_A_STRIKE,
        headers=Headers(
            "strike1 strike_price exercise_price k k1",
            hints="grant_price award_price",
            mentions="strike exercise grant award floor cap",
        ),
    ),
    Field(
        "strike2",
        STRIKE,
        "the short call's strike, in a call_spread or a collar; 'costless' solves a collar's",
        needs=_FOR_A_STRIKE,
        label="Second strike",
        headers=Headers("second_strike strike_price2 upper_strike k2", mentions="cap ceiling upper"),
    ),
    Field(
        "quantity",
        amount(),
        "units of the claim, over all its dates; negative is short (default: 1)",
        headers=Headers(
            "qty shares units number_of_shares",
            "no_of_shares shares_held number_of_options number_of_units number_held units_held of_shares no_shares "
            "share_count quantity_held options_held no_of_options no_of_units",
            "holding holdings",
            "position size amount notional nominal contracts lots holding holdings",
        ),
    ),
    Field(
        "maturity",
        TIMES,
        "years (1.5), months or days (18m, 180d), or a date. Several, or a range such as 6m..24m:6m, make tranches",
        f"{POSITIONS} dlom",
        many=True,
        needs="to a term of --claim that has no date of its own",
        usual=_LONGEST_USUAL,
        headers=Headers(
            "time_to_maturity years_to_maturity time_to_expiry years tenor expiry horizon ttm t",
            "maturity_date expiry_date expiration expiration_date expires expires_on exp_date option_expiry "
            "years_to_expiry",
            "term option_term contractual_term remaining_term remaining_life life dte delivery delivery_month "
            "delivery_date "
            "contract_month",
            "term year months days holding_period",
            "expiry expiration expires exp expire maturity delivery due end month settlement",
        ),
        but={"dlom": {"help": "one or more times to release: 1.5, 18m, a date, or a range such as 6m..24m:6m"}},
    ),
    Field(
        "weights",
        WEIGHT,
        "each date's share (default: equal)",
        f"{POSITIONS} dlom",
        many=True,
        needs="to several dates in --maturity or --vesting",
        headers=Headers(others="tranche_weights release_weights", vague="weights"),
        but={"dlom": {"help": "each date's share of one block, to add a row for the whole"}},
    ),
    Field(
        "average",
        span(Domain(1e-9, 5.0, "above zero and at most 5 years")),
        "each date pays on the mean of the daily prices over this long before it",
        label="Averaging period",
        headers=Headers(others="averaging_period average_period", vague="average averaging"),
    ),
    Field(
        "no_dividends",
        SWITCH,
        "the holder forgoes the dividends until the date",
        needs="to a stock with --dividend-yield",
        label="Dividends are forgone",
    ),
    Field(
        "valuation_date",
        DATE,
        "dates count from it, Actual/365 (default: the price files' last date)",
        f"{ON_A_DATE} dlom",
        headers=Headers(
            others="valued_on valued_as_of as_of as_of_date as_at pricing_date valuation_as_of valuation_as_at "
            "date_of_valuation"
        ),
        but={"dlom": {"help": "dates count from it, Actual/365"}},
    ),
    Field(
        "roll_to",
        DATE,
        "value the position of a case or a book on this later date: strikes stay, and what has been paid is gone",
        f"{ON_A_DATE} dlom",
        label="Rolled to",
    ),
    Field(
        "fixed",
        number(POSITIVE),
        "the mean so far of an average that has begun",
        ON_A_DATE,
        needs="once --average has begun",
        label="Mean of the prices so far",
        headers=Headers(others="mean_so_far average_so_far average_to_date", vague="fixed"),
        daily=True,
    ),
)
EXERCISE = section(
    "early exercise",
    POSITIONS,
    Field(
        "early_exercise",
        SWITCH,
        "the holder may exercise the call or put at any time; the next three flags imply it",
        headers=Headers(others="exercise_style", vague="style american exercise exercise_type option_style"),
    ),
    Field(
        "vesting",
        TIMES,
        "the dates on which blocks vest: 1y..4y:1y. One that is past has vested",
        many=True,
        usual=_LONGEST_USUAL,
        headers=Headers(
            others="vesting_date vesting_dates vest_date vest_dates vests vests_on vesting_schedule vesting_period",
            mentions="vest vests vested unvested cliff exercisable",
        ),
    ),
    Field(
        "exit_rate",
        fraction(NON_NEGATIVE),
        "the yearly rate at which holders leave, and exercise or forfeit; on a stock, it makes that an unvested award",
        usual=1,
        headers=Headers(others="forfeiture_rate leaver_rate", mentions="forfeiture attrition turnover leaver exit"),
    ),
    Field("exercise_dates", TIMES, "exercise is allowed on these dates only", many=True, usual=_LONGEST_USUAL),
)
COMPANY = section(
    "position",
    "price simulate",
    Field(
        "release_rate",
        fraction(NON_NEGATIVE),
        "the yearly rate at which the company is sold, which pays all that is left, vested or not",
        usual=5,
        label="Yearly rate of a sale of the company",
        headers=Headers(),
    ),
    Field(
        "release_from",
        TIMES,
        "the earliest time of that sale (default: now)",
        needs="beside --release-rate",
        usual=_LONGEST_USUAL,
        label="Earliest sale of the company",
        headers=Headers(),
    ),
    Field(
        "offer",
        number(NON_NEGATIVE),
        "a price for each unit, or for each share of a sum: say how many are best sold",
        "price",
        needs="to a position with shares in it",
        label="Offer for each unit",
        headers=Headers(),
        daily=True,
    ),
    Field(
        "exercise_multiple",
        number(Domain(1.0, 1e6, "from 1 to a million")),
        "for the issuer's cost of a whole plan: vested calls are exercised at this multiple of their strike",
        "price",
        needs="to options that may be exercised early",
        headers=Headers(),
    ),
)
HOLDER = section(
    "holder",
    POSITIONS,
    Field(
        "risk_aversion",
        number(NON_NEGATIVE),
        "absolute, per unit of money",
        swept=True,
        label="Risk aversion, per unit of money",
        headers=Headers(
            "absolute_risk_aversion", "risk_aversion_coefficient coefficient_of_risk_aversion", hints="gamma"
        ),
        sets_aside=("relative_risk_aversion", "wealth", "wealth_at"),
    ),
    Field(
        "relative_risk_aversion",
        number(NON_NEGATIVE),
        "with --wealth, instead of --risk-aversion; 1 to 10 is usual",
        swept=True,
        headers=Headers("rra", "risk_aversion_relative crra coefficient_of_relative_risk_aversion"),
        sets_aside=("risk_aversion",),
    ),
    Field(
        "wealth",
        amount(POSITIVE),
        "all that the holder has, the position included",
        needs="to a relative risk aversion",
        label="Wealth, with the position",
        headers=Headers("total_wealth net_worth", "net_wealth total_net_worth client_wealth"),
        daily=True,
    ),
    Field(
        "wealth_at",
        word("WHEN", "today", "maturity"),
        "the date of the wealth: today (the default), so that it earns the rate until the last date; or maturity",
        needs="to a relative risk aversion",
        label="Date of the wealth",
    ),
)
