"""Books as other programs write them: each is priced right, or spoken of with words that settle it."""

import csv
import datetime
import io
from pathlib import Path

import numpy as np
import pytest
from books import DATED, MARKET, bids, like, priced, refused, saved, suggestions
from command import answer, run

EXPORTS = Path(__file__).parents[1] / "io" / "files" / "exports"
FUEL = f"{DATED} --spot 2.4 --vol 35% --method mean_variance"
OWN = "claim,strike,maturity,quantity"
YEAR = f"{MARKET} --maturity 1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "flags", "told", "settled", "plain"),
    [
        (
            "broker_positions",
            f"{DATED} --vol 30% --maturity 1",
            "'Cash and Money Market'",
            "--columns 'Security Type:Cash and Money Market='",
            f"{OWN},spot\nstock,,,2000,50\nput,45,2027-06-18,2000,50\nstock,,,300,121.5\nput,100,2028-01-21,-200,121.5",
        ),
        (
            "broker_lots",
            f"{DATED} --vol 30% --maturity 1",
            "'Margin'",
            "--columns Type=",
            f"{OWN},spot\nstock,,,1500,50\nput,47.5,2027-06-18,1500,50",
        ),
        (
            "broker_statement",
            f"{DATED} --vol 30% --maturity 1",
            "",
            "",
            f"{OWN},spot\nstock,,,800,50\nput,45,2027-06-18,-300,50\ncall,60,2027-12-17,400,50",
        ),
        (
            "broker_trades",
            YEAR,
            "'CDIV'",
            "--columns 'Trans Code:CDIV=' Price=",
            f"{OWN}\nput,50,2027-06-18,-200\nput,45,2027-06-18,200\nstock,,,100",
        ),
        ("broker_history", MARKET, "", "", f"{OWN}\nput,45,2027-06-18,-500\ncall,55,2027-06-18,300"),
        (
            "option_chain",
            DATED,
            "'Position'",
            "--columns Position=quantity 'Impl Vol (%)=vol'",
            f"{OWN},spot,vol\ncall,55,2027-06-18,400,50,0.315\nput,45,2027-06-18,600,50,0.34",
        ),
        (
            "plan_options",
            MARKET,
            "'Exercised', 'Cancelled'",
            "--columns Status=status 'Final Vest Date=vesting'",
            f"{OWN},vesting\noption,32.5,2032-03-15,4000,\noption,44,2034-03-15,8000,0;2028-03-15",
        ),
        (
            "plan_units",
            MARKET,
            "'PSU'",
            "--columns 'Award Type:PSU=RSU' 'Tax rate='",
            "claim,maturity,quantity\nRSU,2027-03-15,500\nRSU,2028-03-15,500\nRSU,2029-03-15,500\nRSU,2029-03-15,1200",
        ),
        (
            "plan_tranches",
            MARKET,
            "",
            "",
            f"{OWN},vesting\noption,30,2033-05-20,1000,0\noption,30,2033-05-20,1000,2027-05-20\n"
            "option,30,2033-05-20,1000,2028-05-20\nRSU,,2027-11-15,900,",
        ),
        (
            "cap_table",
            MARKET,
            "'Vesting Start Date'",
            "--columns 'Vesting Start Date=grant_date'",
            f"{OWN},vesting,weights\noption,12,2034-05-31,4200,0;2027-06-01;2028-06-01,1800;1200;1200",
        ),
        (
            "fuel_hedges",
            FUEL,
            "'Swap'",
            "--columns Structure:Swap=forward Pricing=average",
            f"{OWN},average\ncall,2.6,2027-03-31,420k,1m\nput,2.1,2027-03-31,-420k,1m\nforward,2.38,2027-04-30,630k,1m",
        ),
        ("fuel_needs", FUEL, "", "", "maturity,quantity\n2027-03-31,140000\n2027-06-30,95500"),
        (
            "fuel_lots",
            FUEL,
            "'Richtung'",
            "--columns Richtung=side",
            f"{OWN}\ncall,2.55,2027-03-26,504k\nput,2.15,2027-03-26,-252k",
        ),
        (
            "adviser_typed",
            MARKET,
            "",
            "",
            f"{OWN},vesting\nstock,,2027-06-30,120k,\nRSU,,2028-03-15,9000,\noption,35,2032-03-15,40k,\n"
            "put,45,2027-06-18,5000,\nput,35,2027-06-18,-5000,",
        ),
    ],
)
def test_an_export(name, flags, told, settled, plain):
    def doubts(result):
        return [text for text in result["warnings"] if "totals or notes" not in text and "as spot" not in text]

    line = f"price {flags} --book {EXPORTS / name}.csv"
    if told:
        assert told in " ".join(text for text in run(line).err.splitlines() if not text.startswith("note:"))
    result = answer(f"{line} {settled}")
    assert (bids(result), doubts(result)) == (like(plain + "\n", flags), [])


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("Grant,Type,Shares,Award Price,Expiration Date\nG,NQ,500,40,2028-06-01", "option,40,2028-06-01,500"),
        (
            "Action,Put/Call,Strike,Expiry,Units\nSell to Open,Put,50,1,100\nBTO,Call,55,1,7",
            "put,50,1,-100\ncall,55,1,7",
        ),
        ("L/S,claim,strike,maturity,quantity\nS,put,50,1,100\nS,put,50,1,-9", "put,50,1,-100\nput,50,1,-9"),
        ("Type,Strike,Expiry,Qty\nShort put,50,1,100\nCall (long),50,1,100", "put,50,1,-100\ncall,50,1,100"),
        ("Instrument,Right,Strike,Expiry,Qty\nOption,P,50,1,100\nEquity,,,1,5", "put,50,1,100\nstock,,1,5"),
        ("Details,Strike,Expiry,Qty\nProtective put on Quill,45,1,100", "put,45,1,100"),
        ("Details,Expiry,Qty\n2025 RSU award,1,100\nOption Care Health Inc,1,5", "RSU,,1,100\nstock,,1,5"),
        ("Options Outstanding,Exercise Price,Expiry\n640,35,1", "option,35,1,640"),
        (
            "Type,Granted,Exercised,Forfeited,Strike,Expiry\nISO,500,300,50,20,1\nISO,5,5,0,9,2001-01-01",
            "option,20,1,150",
        ),
        ("Type,Shares,Shares outstanding,Expiry\nStock,100,9e8,1", "stock,,1,100"),
        ("Type,Exercisable,Unexercisable,Strike,Expiry\nNSO,70,0,20,1", "option,20,1,70"),
        ("Type,Floor,Cap,Expiry,Units\nCollar,45,60,1,10\nFloor,40,,1,10", "collar,45,1,10,60\nput,40,1,10,"),
        ("Type,Strike,Expiry,Qty,Sign\nPut,45,1,10,-\nPut,40,1,10,+", "put,45,1,-10\nput,40,1,10"),
        ("Grant,Type,Vest date,Shares\nR,RSU,1,40\nR,,2,40", "RSU,,1,40\nRSU,,2,40"),
        ("Code,Units\nQUIL_061827P45,2\nQUIL-18JUN27-55-C,3", "put,45,2027-06-18,2\ncall,55,2027-06-18,3"),
        ("Grant,Type,Vest date,Shares\nR,RSU,,80\nR,RSU,1,40\nR,RSU,2,40", "RSU,,1,40\nRSU,,2,40"),
        ("Type,Strike,Days to expiry,Qty\nPut,45,73,10", "put,45,0.2,10"),
        ("Ticker,Expiry,Barrels (000s)\nCAP,1,2.5", "stock,,1,2500"),
        (
            "Contract,Shares\nQUIL US 06/18/27 P45 Equity,10\nQUIL Jun18'27 52.5 Call,3",
            "put,45,2027-06-18,10\ncall,52.5,2027-06-18,3",
        ),
    ],
)
def test_what_is_plain_is_read_without_a_warning(text, plain):
    result = priced(text + "\n")
    header = OWN + ",strike2" * ("collar" in plain)
    assert (bids(result), result["warnings"]) == (like(f"{header}\n{plain}\n"), [])


SPOKEN_OF = [
    # A payoff
    ("Security Type,Quantity,Exercise Price\nWarrant,150,42", "'Warrant'", "option,42,1,150"),
    ("Type,Quantity\nStock,5\nBond,150", "line 3, column 'Type': 'Bond'", "stock,,1,5"),
    ("Type,Quantity\nFounder,5", "'Founder' is no kind", "stock,,1,5"),
    ("Type,Vest Date,Shares\nRSU,1,400\n,2,400", "line 3, column 'Type': a blank", "RSU,,1,400\nRSU,,2,400"),
    ("Name,Qty\nStaff options,10", "'Staff options' speaks of a payoff", "stock,,1,10"),
    ("Section,Type,Qty\nOwned,Stock,10\nAwards,,\nNew,RSU,5", "line 3", "stock,,1,10\nRSU,,1,5"),
    ("Type,Strike,Qty,Terms\nPut,45,10,knock-out at 30", "terms that are not built", "put,45,1,10"),
    ("Type,Strike,Qty,Region\nPut,45,10,American", "'American'", "american put,45,1,10"),
    # A side or a status
    ("Type,Strike,Qty,Way\nPut,45,10,Sell\nPut,40,10,Buy", "'Way': 'Sell' says short", "put,45,1,-10\nput,40,1,10"),
    ("Type,Strike,Qty,Written?\nPut,45,10,Y\nPut,40,10,N", "'Written?'", "put,45,1,-10\nput,40,1,10"),
    ("Type,Strike,Qty,Notes\nPut,45,10,sold to the bank", "speaks of a short position", "put,45,1,10"),
    ("Type,Qty,Stage\nStock,10,Cancelled\nStock,7,Live", "'Stage': 'Cancelled'", "stock,,1,7"),
    ("Type,Qty,Forfeited?\nRSU,10,Yes\nRSU,7,No", "'Forfeited?'", "RSU,,1,7"),
    ("Type,Qty,Comment\nRSU,10,forfeited in May\nRSU,7,", "'forfeited in May'", "RSU,,1,7"),
    ("Type,Strike,Qty,Exercise Date\nISO,5,10,2026-05-04\nISO,5,7,", "'2026-05-04'", "option,5,1,7"),
    ("Type,Strike,Qty,Status\nISO,5,10,Partially exercised", "how much is left", "option,5,1,10"),
    # A quantity
    ("Type,Nominal\nStock,140000", "'Nominal'", "stock,,1,140000"),
    ("Type,Lot,Cost\nStock,1400,31.5", "'Lot'", "stock,,1,1400"),
    ("Type,Strike,Qty,Exercised\nISO,5,10,4", "before or after", "option,5,1,6"),
    ("Type,Strike,Qty,Multiplier\nPut,45,3,100", "'Multiplier'", "put,45,1,300"),
    ("Type,Qty,Shares pledged\nStock,100,40", "'Shares pledged'", "stock,,1,100"),
    ("Type,Granted,Vested,Vest date\nRSU,900,300,1", "have been delivered", "RSU,,1,600"),
    ("Type,Gallons,Purpose\nStock,500,Consumption", "still to be bought", "stock,,1,500"),
    ("Type,qty,shares\nStock,1,2", "both give quantity", "stock,,1,1"),
    ("Type,quantty\nStock,12", "nearly matches", "stock,,1,12"),
    ("Type,Qty,Balance\nStock,100,40", "'Balance'", "stock,,1,100"),
    ("Type,Qty,Active\nStock,10,No\nStock,7,Yes", "'Active'", "stock,,1,7"),
    ("Type,Strike,Qty,Market value\nPut,45,10,-23", "value of a short position", "put,45,1,10"),
    ("Ticker,Qty\nQUIL Jun27 45P,3", "looks like an option", "stock,,1,3"),
    ("Symbol,Qty,Type\nQUIL,10,Cash", "kind of account", "cash,,1,10"),
    ("Type,Purchases (gal)\nStock,500", "to be bought", "stock,,1,-500"),
    ("Figures in thousands\nType,Qty\nStock,5", "gives a unit", "stock,,1,5000"),
    ("Type,Qty,Payout %\nRSU,10,150%", "'Payout %'", "RSU,,1,10"),
    ("Type,Qty,Unvested,Vest date\nRSU,30,0,2026-02-15", "has all vested", "RSU,,0,30"),
    # A market
    ("Qty,Vol,IV\n10,2,0.3", "'IV'", "stock,,1,10"),
    ("Qty,Vol,Implied volatility\n10,0.3,0.35", "'Implied volatility'", "stock,,1,10"),
    ("Qty,Vol\n10,30", "vol is 30", "stock,,1,10"),
    ("Qty,Corr\n10,70", "out of range", "stock,,1,10"),
    # A time
    ("Type,Grant Date,Vesting,Shares\nRSU,2023-12-01,4 years,90", "'Grant Date'", "RSU,,2027-12-01,90"),
    ("Type,Start Date,Term,Strike,Qty\nPut,2026-06-01,18m,45,9", "'Start Date'", "put,45,2027-12-01,9"),
    ("Trade date,maturity,Qty\n2026-06-01,2,9", "'Trade date'", "stock,,2028-06-01,9"),
    ("Qty,Date,Lock-up\n9,2026-06-01,1y", "'Date'", "stock,,2027-06-01,9"),
    ("Type,Qty,Final vest date\nRSU,9,2027-12-01", "all that has yet to vest", "RSU,,1,9"),
    ("Qty,Expiry,Currency\n10,1,USD\n7,2,EUR", "other money", "stock,,1,10\nstock,,2,7"),
    ("Type,Strike,Qty,Start,Expiry\nCall,55,9,2027-01-01,2027-06-30", "starts a period", "call,55,2027-06-30,9"),
    ("Qty,Free on\n10,2027-06-30", "'Free on'", "stock,,2027-06-30,10"),
]


@pytest.mark.parametrize(("text", "told", "plain"), SPOKEN_OF)
def test_a_doubt_is_spoken_of_and_every_advice_works(text, told, plain):
    """Each choice that a message offers ends the message, and the first gives the plain book's bids."""
    line = f"price {YEAR} --book {saved(text + chr(10))}"
    said = "\n".join(text for text in run(line).err.splitlines() if not text.startswith("note:"))
    assert told in said
    first, *others = suggestions(said)
    result = answer(f"{line} {first}")
    assert [text for text in result["warnings"] if "no bound" not in text] == []
    assert bids(result) == like(f"{OWN}\n{plain}\n", YEAR)
    for advice in others:
        assert advice not in suggestions(run(f"{line} {advice}").err)


@pytest.mark.parametrize(
    ("text", "told", "cure", "plain"),
    [
        ("Symbol,Qty\nQUIL  270618P00045000,3", "--contract-size 100", "--contract-size 100", "put,45,2027-06-18,300"),
        ("Symbol,Qty\n.QUIL270618C52.5,3", "--contract-size 1 ", "--contract-size 1", "call,52.5,2027-06-18,3"),
        ("Type,Strike,Expiry,Lots\nCall,55,1,2", "--contract-size", "--contract-size 42k", "call,55,1,84000"),
        ("Strike,Expiry,Qty\n55,1,2", "--claim", "--claim call", "call,55,1,2"),
        ("Expiry,Size\n1,20", "--quantity", "--quantity 3 --columns Size=", "stock,,1,3"),
        (
            "Expiry,Qty\n2026-06-30,5\n2027-06-30,7",
            "add --roll-to 2026-12-01",
            "--roll-to 2026-12-01",
            "stock,,2027-06-30,7",
        ),
        ("Expiry,Qty\n01/02/2027,5", "--dayfirst", "--dayfirst", "stock,,2027-02-01,5"),
        (
            "Type,Strike,Qty,Cost,Ends\nPut,45,5,2.5,2027-06-18",
            "--columns Ends=maturity",
            "--columns Ends=maturity",
            "put,45,2027-06-18,5",
        ),
        ("Type,Level,Qty,Expiry\nPut,45,5,1", "--columns Level=strike", "--columns Level=strike", "put,45,1,5"),
        (
            "Type,Qty,Vest 1,Vest 2\nRSU,8,1y,2y",
            "'Vest 1=maturity' 'Vest 2=maturity'",
            "--columns 'Vest 1=maturity' 'Vest 2=maturity'",
            "RSU,,1;2,8",
        ),
        ("a,b\n1,20", "--columns HEADER=quantity", "--columns b=quantity 'a=maturity months'", "stock,,1m,20"),
        (
            "Type,Long,Short,Expiry,Strike\nPut,5,,1,45\nPut,0,7,1,45",
            "'Long'",
            "--columns Long=quantity",
            "put,45,1,5\nput,45,1,-7",
        ),
        (
            "Type,Shares,Options,Expiry,Strike\nStock,5,,1,\nISO,,7,1,45",
            "--columns Shares=quantity Options=quantity",
            "--columns Shares=quantity Options=quantity",
            "stock,,1,5\noption,45,1,7",
        ),
    ],
)
def test_a_flag_that_is_advised_settles_it(text, told, cure, plain):
    assert told in run(f"price {MARKET} --book", saved(text + "\n")).err
    result = priced(text + "\n", f"{MARKET} {cure}")
    assert (bids(result), result["warnings"]) == (like(f"{OWN}\n{plain}\n"), [])


@pytest.mark.parametrize(
    "text",
    [
        "id,spot,Year,Price paid\n1,50,2024,31.5\n2,60,2025,44",
        "Client,Company,Shares,Notes\nA. Bond,Floor & Decor,10,call back on Monday\nB,Western Digital,5,put on hold",
        "Ticker,Shares,Sector,Rating,Holding period\nISO,10,Small cap,Sell,\nSAR,5,Large cap,Buy,",
        "Type,Options,Strike,Exercise window,Review date,Dividend paid\nISO,10,30,90,2027-03-01,No",
        "ISIN,Shares,Share price,Market beta,Source,Series\nXS1234567C12,10,50,1.2,Exercised options,S",
        "claim,strike,maturity,Expiry date,quantity,Traded by\nput,45,0.545,2027-06-18,10,desk",
        "Ticker,Class,Shares,Tax term\nC,C,10,Short\nP,C,5,Long",
        "Type,Strike,Shares,Grant date,Expiry,Employee "
        "status,Notes\nISO,30,10,2024-05-01,2029-05-01,Terminated,cannot be sold",
        "Type,Shares,Grant date,Grant price,Years to expiry,Notes\nRSU,10,2024-05-01,31.5,2,forfeited if she leaves",
        "claim,strike,quantity,Description,Status\nput,45,-10,Floor sold 45 put 2027-12-01,Open\nstock,,5,hedged "
        "with a put,Open",
        "Type,Shares,Vol,Average daily volume,Index vol,Market value,Position\nStock,10,0.3,120000,0.2,500,CFO",
    ],
)
def test_an_ordinary_book_gains_no_warning(text):
    assert [each for each in priced(text + "\n", YEAR)["warnings"] if "is not read as" not in each] == []


@pytest.mark.parametrize(
    ("title", "name", "told"),
    [("Daily vol", "vol", "a yearly one"), ("Monthly volume", "quantity", "the total"), ("Price (p)", "spot", "pence")],
)
def test_a_unit_that_is_not_converted_is_warned_of_in_a_chosen_column(title, name, told):
    (warning,) = priced(f"claim,strike,{title}\ncall,2,0.5\n", f"{YEAR} --columns '{title}={name}'")["warnings"]
    assert told in warning


def test_every_fault_in_one_run():
    text = "Type,Shares,Strike,Expiry,Vol\nput,ten,60,1,40%\nput,100,60,2028-02-31,40%\nswap,100,60,1,40%\n"
    text += "put,100,,1,40%\nput,1,000,60,1,40%\nput,five,60,1,-4%\n"
    first, *faults, advice = refused(text).splitlines()
    assert "b.csv has 6 faults" in first
    assert [fault.split(" is ")[0].split(" has ")[0].split(" cannot ")[0].strip() for fault in faults] == [
        "line 2, column 'Shares': 'ten'",
        "line 3, column 'Expiry': '2028-02-31'",
        "line 4, column 'Type': 'swap'",
        "line 5, column 'Strike': a blank",
        "line 6",
        "line 7, column 'Vol': '-4%'",
    ]
    assert faults[0].endswith("(see also line 7: 'five')")
    assert suggestions(advice) == ["--columns Type:swap=forward"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("Shares", "needs a header, = and an input"),
        ("Sharez=quantity", "has no column 'Sharez'. It has 'Shares', 'x', 'x'"),
        ("Shares=quantty", "did you mean quantity?"),
        ("x=vol", "'column 2=vol' or 'column 3=vol'"),
    ],
)
def test_words_that_settle_nothing(words, message):
    assert message in refused("Shares,x,x\n5,1,2\n", f"{YEAR} --columns {words}")


def test_columns_beat_every_guess_and_are_saved_with_the_case():
    text = "quantity,Held: now,Vol,Kind\n9,5,77,PSU\n"
    words = "--columns 'Held: now=quantity' Vol= Kind:psu=RSU --save c.toml"
    assert bids(priced(text, f"{YEAR} {words}")) == like("claim,quantity\nRSU,5\n", YEAR)
    assert bids(answer("price --case c.toml")) == like("claim,quantity\nRSU,5\n", YEAR)
    assert bids(answer("price --case c.toml --columns Kind:PSU=stock")) == like("quantity\n5\n", YEAR)


@pytest.mark.parametrize(
    ("text", "vesting"),
    [
        ("Vest date\n2026-03-15; 2027-12-01", "vested;1"),
        ("Vested,Vest date\n300,1", "0;0;0;1"),
        ("% vested,Vest date\n50%,2026-03-15; 1; 2", "0;0;1;2"),
        ("Vesting\n25% annually", "1;2;3;4"),
        ('Vesting\n"2 years, semi-annual, 1 year cliff"', "1;1;18m;2"),
        ("Status,Vest date\nFully vested,1", "0"),
    ],
)
def test_what_has_vested(text, vesting):
    header, row = text.split("\n")
    book = f"Type,Strike,Expiry,Shares,{header}\nISO,45,4,400,{row}\n"
    assert bids(priced(book)) == like(f"{OWN},vesting\noption,45,4,400,{vesting}\n")


def test_unvested_options_need_a_date():
    assert "no vesting date that lies ahead" in refused("Type,Strike,Expiry,Shares,Status\nISO,45,4,400,Unvested\n")
    assert "'Unvested options' has no vesting date" in refused("Type,Strike,Expiry\nUnvested options,45,4\n")


def random_export(rng):
    """Random positions in a random layout: its text, the headers that matter, the words that settle it, the truth."""
    count, pick = int(rng.integers(2, 6)), lambda *choices: choices[rng.integers(len(choices))]
    kinds = [pick("stock", "RSU", "put", "call") for _ in range(count)]
    strikes = [int(rng.integers(40, 60)) if kind in ("put", "call") else "" for kind in kinds]
    days = [datetime.date(2027, int(rng.integers(1, 13)), int(rng.integers(13, 28))) for _ in kinds]
    signs = [pick(1, -1) if kind == "put" else 1 for kind in kinds]
    units = [100 * int(rng.integers(2, 90)) for _ in kinds]
    gone = [row > 0 and rng.random() < 0.2 for row in range(count)]
    columns, meanings = {}, {}

    def add(meaning, titles, cells):
        title = pick(*titles.split("|"))
        columns[title], meanings[title] = cells, meaning

    names = {"stock": ("Stock", "Common stock"), "RSU": ("RSU", "Restricted Stock Units"), "put": ("Put", "P", "Floor")}
    spelling = pick("%Y-%m-%d", "%m/%d/%Y", "%d %b %Y")
    if rng.random() < 0.3:
        texts = [
            f"QUIL {d:%m/%d/%Y} {k} {x.upper()}" if k else f"Quill {x}"
            for x, k, d in zip(kinds, strikes, days, strict=True)
        ]
        add("description", "Description|Security name|Details", texts)
        add(
            "maturity",
            "Release date|Free on|Until",
            ["" if k else f"{d:{spelling}}" for k, d in zip(strikes, days, strict=True)],
        )
    else:
        add("claim", "Type|Instrument|What|Category", [pick(*names.get(kind, ("Call", "C", "Cap"))) for kind in kinds])
        add("strike", "Strike|Exercise Price|Level|Grant Price", strikes)
        add("maturity", "Expiry|Maturity date|Ends|Due", [f"{day:{spelling}}" for day in days])
    if (is_signed := rng.random() < 0.5) is False:
        words = pick(("Buy", "Sell"), ("Long", "Short"), ("B", "S"), ("Bought", "Written"))
        add("side", "Side|Action|Way|Bias", [words[sign < 0] for sign in signs])
    counts = [n * (sign if is_signed else 1) for n, sign in zip(units, signs, strict=True)]
    if rng.random() < 0.25 and min(counts) > 0:
        add("granted", "Granted|Shares|Original amount", [n + 100 for n in counts])
        add("outstanding", "Outstanding|Units remaining", counts)
    else:
        add("quantity", "Shares|Units|Size|Nominal|Volume|Net units|Balance", [f"{n:,}" for n in counts])
    if any(gone):
        add("status", "Status|Stage|Lifecycle", [pick("Cancelled", "Expired") if x else "Open" for x in gone])
    distractions = {
        "Account": ["A-1"] * count,
        "Ref": rng.integers(1000, 9999, count).tolist(),
        "Cost": np.round(rng.uniform(1, 60, count), 2).tolist(),
        "Entered": [f"{datetime.date(2026, 5, 20):{spelling}}"] * count,
        "Notes": [pick("", "call client", "review in May") for _ in kinds],
        "Sector": [pick("Mid cap", "Energy") for _ in kinds],
    }
    columns |= {title: cells for title, cells in distractions.items() if rng.random() < 0.5}
    titles, text = list(rng.permutation(list(columns))), io.StringIO()
    csv.writer(text, delimiter=pick(",", ";", "\t")).writerows([titles, *zip(*map(columns.get, titles), strict=True)])
    rows = zip(kinds, strikes, days, np.multiply(units, signs), gone, strict=True)
    truth = "".join(f"{kind},{strike},{day},{n}\n" for kind, strike, day, n, is_gone in rows if not is_gone)
    return text.getvalue(), meanings, f"{OWN}\n{truth}"


@pytest.mark.parametrize("seed", range(40))
def test_a_random_export_is_priced_right_or_spoken_of(seed):
    text, meanings, truth = random_export(np.random.default_rng(seed))
    line, right = f"price {MARKET} --decimal . --book {saved(text)}", like(truth)
    status, _, err = run(line)
    told = " ".join(each for each in err.splitlines() if not each.startswith("note:"))
    assert (status == 0 and bids(answer(line)) == right) or any(f"'{title}'" in told for title in meanings), text
    line += " --contract-size 1" * ("description" in meanings.values())
    result = answer(line, "--columns", *(f"{title}={meaning}" for title, meaning in meanings.items()))
    assert (bids(result), result["warnings"]) == (right, []), text


def test_no_advice_leaves_out_a_row_whose_count_is_not_read():
    line = f"price {YEAR} --contract-size 100 --book " + saved(
        "Security,Position\nQUIL US 06/18/27 P45 Equity,3\nQUIL,700\n"
    )
    result = answer(f"{line} {suggestions(run(line).err)[-1]}")
    assert bids(result) == like(f"{OWN}\nput,45,2027-06-18,300\nstock,,1,700\n", YEAR)
    assert any("priced as European" in text for text in result["notes"])
