"""The fields that only a book has. Exports say in such columns what the flags say in other ways."""

from __future__ import annotations

from lambertprice._base.numbers import NON_NEGATIVE
from lambertprice._terms.fields.entry import Field, Headers, section
from lambertprice._terms.values import DATE, SWITCH, TIMES, amount, any_text

_TEXT, _COUNT = any_text("TEXT"), amount(NON_NEGATIVE)

TERMS = section(
    "book",
    "",
    Field(
        "release",
        TIMES,
        "when shares may be sold. Beside an option's maturity, when it vests",
        headers=Headers(
            others="release_date release_dates lock_up lock_up_end lock_up_end_date lock_up_expiry lock_up_period "
            "locked_until restricted_until restriction_ends unlock_date lock_up_ends lock_up_expiration "
            "lock_up_expiry_date lock_up_expiration_date restriction_end restriction_end_date restriction_period",
            mentions="release lock lockup unlock restriction sellable",
        ),
    ),
    Field(
        "grant_date",
        DATE,
        "the day from which the row's lengths of time count",
        headers=Headers(
            vague="vesting_start vesting_start_date vesting_commencement vesting_commencement_date vest_start "
            "vest_start_date vest_from grant_date date_of_grant date_granted granted granted_on award_date awarded "
            "issue_date issued start start_date trade_date traded effective_date inception inception_date "
            "open_date opened purchase_date acquired date_acquired acquisition_date ipo_date"
        ),
    ),
    Field(
        "hedging",
        SWITCH,
        "whether the holder may hedge",
        headers=Headers(
            others="hedging_allowed hedge_allowed hedging_permitted may_hedge can_hedge hedgeable allowed_to_hedge "
            "hedge_permitted",
            vague="hedging hedging_ok",
            hints="hedging anti_hedging_policy hedging_policy",
            mentions="hedging",
        ),
    ),
    Field(
        "dividends",
        SWITCH,
        "whether the holder gets the dividends until the date",
        headers=Headers(others="receives_dividends dividend_rights dividend_equivalents", vague="dividends"),
    ),
    Field("side", _TEXT, "long or short, bought or sold", headers=Headers(vague="side buy_sell long_short")),
    Field(
        "status",
        _TEXT,
        "a row that is exercised, cancelled, expired or closed is left out",
        headers=Headers(
            vague="status grant_status award_status option_status position_status trade_status deal_status "
            "vesting_status vest_status state"
        ),
    ),
    Field("description", _TEXT, "an option's symbol, or words that name the claim", headers=Headers(vague="-")),
    Field(
        "last_price",
        amount(NON_NEGATIVE),
        "the price of the row's own instrument. A stock's is its spot, and that of the options on it",
        headers=Headers(vague="-"),
    ),
)
COUNTS = section(
    "book",
    "",
    Field(
        "contracts",
        amount(),
        "the quantity in contracts, each of --contract-size units",
        headers=Headers(vague="contracts lots number_of_contracts no_of_contracts number_of_lots no_of_lots"),
    ),
    Field("short", amount(), "units that are short, or still to be bought", headers=Headers(vague="short")),
    Field("granted", _COUNT, "the units first granted", headers=Headers(vague="granted")),
    Field("outstanding", _COUNT, "the units that are left of them", headers=Headers(vague="outstanding")),
    Field("vested", _COUNT, "the units that have vested, or their share", headers=Headers(vague="vested")),
    Field("unvested", _COUNT, "the units that have not", headers=Headers(vague="unvested")),
    Field("exercised", _COUNT, "the units that were exercised or released", headers=Headers(vague="exercised")),
    Field("cancelled", _COUNT, "the units that were cancelled or forfeited", headers=Headers(vague="cancelled")),
)
"""What a quantity is worked out from."""
LABELS = section(
    "book",
    "",
    Field(
        "holder",
        _TEXT,
        "whose the row is, for the totals",
        headers=Headers(
            vague="client client_name client_id holder holder_name owner employee employee_name employee_id "
            "participant participant_name participant_id grantee investor stakeholder stakeholder_name shareholder "
            "executive account account_name account_number"
        ),
    ),
    Field(
        "ticker",
        _TEXT,
        "the row's asset",
        headers=Headers(
            vague="underlying underlying_symbol ticker symbol company issuer security stock asset isin commodity"
        ),
    ),
    Field(
        "name",
        _TEXT,
        "what the row is called in a report",
        headers=Headers(
            vague="award_name grant_name award grant grant_id grant_number grant_no award_id award_number award_no "
            "name label id position_id trade_id deal_id deal deal_no ref reference"
        ),
    ),
)
"""These change no price. Of several columns, that of the earliest header here counts."""
