"""What the headers of price files mean. The words help to choose among columns; no layout depends on a vendor."""

from __future__ import annotations

import functools
import re

from lambertprice._io.amounts import CURRENCIES
from lambertprice._io.sheet import Cell, key_of, keys, text_of, words_of

CLOSES = ("adjusted", "settle", "close", "last", "price")
"""The fields that can serve as the close, best first. A future's close is only its last trade, and 0 without one."""
RANGE = ("open", "high", "low", "bid", "ask")
"""Prices, but not the close. Any other field is not a price at all."""

_SPELLINGS = {
    "adjusted": "adj_close adjusted_close close_adj close_adjusted adjusted adj adj_last adjusted_closing adj_closing "
    "adj_cls clôture_ajustée cours_de_clôture_ajusté cours_ajusté cierre_ajustado chiusura_aggiustata "
    "fechamento_ajustado bereinigter_schlusskurs adj_schluss 調整後終値",
    "close": "close closing close_last official_close 종가 終値 收盘 收盘价 收盤 收盤價 clôture cours_de_clôture "
    "clot fermeture schluss schlusskurs cierre chiusura fechamento slot slotkoers zamknięcie закрытие "
    "цена_закрытия stängningskurs slutkurs kapanış sluttkurs lukkekurs päätöskurssi závěr záróár închidere κλείσιμο "
    "schlusspreis sluttpris uzavření záró cls_pric prccd "
    "закриття penutupan đóng_cửa إغلاق الإغلاق סגירה שער_נעילה ราคาปิด",
    "settle": "settle settlement settled sett settl settle_pr settlement_prc daily_settle daily_settlement dsp "
    "official_settlement abrechnungspreis abrechnungskurs compensation cours_de_compensation liquidación "
    "precio_de_liquidación ajuste preço_de_ajuste kurs_rozliczeniowy расчетная_цена 结算价 结算 今结算 結算價 清算値 "
    "清算価格 정산가",
    "last": "last last_trade last_traded last_sale ltp dernier dernier_cours zuletzt letzter último ostatnio laatste "
    "trdprc_1 siste seneste utolsó poslední terakhir senaste şimdi lần_cuối",
    "price": "price prices prc px value obs_value nav mid level spot cours prix kurs preis precio prezzo preço koers "
    "valeur valor wert цена",
    "open": "open opening ouv ouverture ouvr eröffnung eröffn erster apertura abertura otwarcie откр открытие "
    "始値 开盘 开盘价 開盤 開盤價 시가 pembukaan açılış öppning öppen openprc open_prc prcod opn_pric",
    "high": "high highest max haut plus_haut hoch tageshoch máximo máxima massimo najwyższy макс 高値 最高 最高价 고가 "
    "最高價 tertinggi yüksek högst högsta high_1 askhi prchd hgh_pric",
    "low": "low lowest min bas plus_bas tief tagestief mínimo mínima najniższy мин 安値 最低 最低价 저가 最低價 "
    "terendah düşük lägst lägsta low_1 bidlo prcld lw_pric",
    "bid": "bid compra achat ankauf kupno alış",
    "ask": "ask offer venta venda vente verkauf sprzedaż satış",
    "volume": "volume vol volumen volumi wolumen turnover umsatz stücke number_of_shares number_of_trades trades "
    "shares_traded total_volume open_interest open_int oi объём 出来高 成交量 거래량 hacim volym "
    "ticks tick_vol tick_volume acvol_uns cshtrd",
    "change": "change chg net_change pct_change change_pct percent_change variation var return returns ret log_return "
    "daily_return",
    "action": "dividend dividends dividend_amount stock_splits split splits split_ratio split_coefficient "
    "capital_gains adj_factor",
    "other": "year month day week weekday time per market_cap prev_close previous_close vwap id row "
    "prev_settle previous_settle prior_settle prev_settlement previous_settlement prior_settlement "
    "前结算 前结算价 昨结算 "
    "net_assets total_net_assets mkt_cap mcap market_capitalization market_capitalisation shares shs shares_out "
    "shs_out shrout shr_out cshoc shares_outstanding outstanding_shares units_outstanding share_count shares_in_issue "
    "issued_shares free_float float_shares",
}
_FIELDS = {key: field for field, spellings in _SPELLINGS.items() for key in keys(spellings)}
_CURRENCIES = keys(CURRENCIES.replace("|", " ") + " rs pence")
FOREIGN_DATES = keys("tarih tanggal tarikh dato päivämäärä pvm ημερομηνία ngày תאריך تاريخ التاريخ วันที่")
"""The date's header in languages of which only a few fields are known here."""
_DATES = FOREIGN_DATES | keys(
    "date dates datetime day timestamp time period month year week index dt tradedate datadate caldt unix "
    "datum fecha data jour séance дата 日付 日期 날짜 일자"
)
TICKERS = (
    keys("ticker tickers symbol sym tic stock security instrument ric isin code permno secid series_id asset"),
    keys("name series company commodity product fund contract variable id symbole titre valeur wkn cusip sedol gvkey"),
)
"""Headers of a column that names the instrument: the sure ones, and the likely ones."""
LAST_DAY = re.compile(r"(?i)last.*(trad|day)|expir|\bltd\b|terminat")
"""In the header of a future's last trading days."""
NAMES_A_CONTRACT = re.compile(r"(?i)contract|deliver|expir|matur|last.trad")
"""The start of a header whose cells tell of a future: if they are dates, then not those of its prices."""


def date_rank(cell: Cell) -> int:
    """How surely a header names the date of the price: 2, 1, or 0 for not at all."""
    words = words_of(cell)
    if "".join(words) in ("date", "datetime", "tradedate", "tradingdate", "observationdate", "pricedate"):
        return 2
    return int("".join(words) in _DATES or any(word in _DATES - {"index", "data"} for word in words[:1] + words[-1:]))


def is_unit(cell: Cell) -> bool:
    """Whether a cell under a header gives a unit rather than a name."""
    text = text_of(cell)
    return key_of(text) in _CURRENCIES or bool(re.fullmatch(r"[(\[].*[)\]]|[$€£¥%].*|.* per .*|\W+", text))


def field_of(cell: Cell) -> str | None:
    """The field that a header names: ``"5. adjusted close"`` and ``"Adj Close**"`` both give adjusted."""
    return _field_of(text_of(cell)[:300])


@functools.lru_cache(maxsize=4096)
def _field_of(text: str) -> str | None:
    # A web page's tooltip is pasted along with the header.
    text = re.sub(r"(?i)^(adj close|close)\W+(adjusted )?clos\w+ price adjusted.*", r"\1", text)
    words = words_of(re.sub(r"^\d\w?\. ", "", text))
    if "%" in text and (not words or "".join(words) in _FIELDS):
        return "change"
    if (key := "".join(words)) in _FIELDS:
        return _FIELDS[key]
    words = [word for word in words if word not in _CURRENCIES and word != "in"]
    rest = [word for word in words if word not in ("price", "px", "value")]
    if rest[:1] in (["adj"], ["adjusted"]) and _FIELDS.get("".join(rest[1:])) in (*RANGE, "volume"):
        return "other"
    return _FIELDS.get("".join(rest or words))


def split_header(text: str) -> tuple[str, str] | None:
    """The instrument and the field in a header such as ``AAPL.Close``, ``Close_AAPL`` or ``('Close', 'AAPL')``."""
    cuts = [(text[: gap.start()], text[gap.end() :]) for gap in re.finditer(r"[ ._:|/,(-]+", text[:200])]
    pairs = [*cuts, *((right, left) for left, right in reversed(cuts))]
    pairs = [(name.strip("()[]'\" "), field.strip("()[]'\" ")) for name, field in pairs]
    pairs = [(name, field) for name, field in pairs if key_of(name) and field_of(field)]
    return max(pairs, key=lambda pair: len(key_of(pair[1])), default=None)
