"""A market from price histories."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from typing import Any

import numpy as np
import pandas as pd

from lambertprice._base.display import Tabular
from lambertprice._base.memory import make_room
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Numbers, Values, whole
from lambertprice._model.position import PriceMethod
from lambertprice._sampling.seeds import Seed, new_key
from lambertprice.claims import Claim
from lambertprice.history._diagnostics import reversion_p_values, warn_of_strong_reversion
from lambertprice.history._fitting import fit, market_of, refuse_repeats, refuse_still
from lambertprice.history._forwards import FuturesCurve, lots_table
from lambertprice.history._joining import Day, Hedges, Prices, stamps
from lambertprice.history._sample import take_sample
from lambertprice.history._settings import Basis, DriftModel, check_settings, require_one_hedge
from lambertprice.history._uncertainty import draw_markets, standard_errors
from lambertprice.market import AnyMarket, BasketMarket

__all__ = ["Calibration", "calibrate"]


@dataclass(frozen=True, eq=False)
class Calibration(Tabular):
    """A market, and the data that it rests on. ``to_frame()`` has each estimate beside its standard error."""

    market: AnyMarket
    standard_errors: dict[str, Values]
    """By the name of each field of the market that was estimated, in that field's shape."""
    observations: int
    """The number of returns."""
    dropped: int
    """The number of dates between ``start`` and ``as_of`` that only some of the series have."""
    as_of: pd.Timestamp
    """The last shared date. The spot is later if the asset has later prices."""
    start: pd.Timestamp
    """The first."""
    periods_per_year: float
    """The number of returns in a year, as inferred from the dates and ``every``."""
    hedges: tuple[str, ...]
    """The hedges' names, in the order of a basket's last axis."""
    reversion_p_value: float | None = None
    """Under ``basis="reverting"``, the share of pairs that do not revert and yet would seem to as much as this one."""
    _curve: FuturesCurve | None = dataclass_field(default=None, repr=False)

    def _laid_out(self) -> tuple[dict[str, Any], list[Any]]:
        """A row for each estimate. A basket has one for each hedge, and for each pair of them."""
        rows = {}
        for field, errors in self.standard_errors.items():
            # An array of rates gives the market further axes. The drifts shown are those at the first.
            estimates = np.asarray(getattr(self.market, field)).reshape(-1, *np.shape(errors))[0]
            for at in np.ndindex(np.shape(errors)):
                if len(at) < 2 or at[0] < at[1]:
                    name = f"{field}[{', '.join(self.hedges[each] for each in at)}]" if at else field
                    rows[name] = estimates[at], np.asarray(errors)[at]
        estimate, error = np.array(list(rows.values())).T
        return {"estimate": estimate, "standard_error": error}, [list(rows)]

    def sample(self, n: int, rng: Seed = None) -> AnyMarket:
        """Markets that the data could as well have come from, to see what the errors mean for a price.

        Each estimated field scatters about its estimate by its standard error, vols and correlations err together as
        their estimates do, and every draw is a valid market. A ``reversion`` below zero is taken as zero, and
        that draw then has no ``level_vol``.

        Parameters
        ----------
        n : int
            The number of draws.
        rng
            Whatever `numpy.random.default_rng` takes.

        Returns
        -------
        Market or BasketMarket
            With a first axis of length ``n``.

        Examples
        --------
        >>> from lambertprice import Stock, examples, price, read_prices
        >>> fitted = calibrate(read_prices(examples.path("share")), read_prices(examples.path("index")))
        >>> bids = price(Stock(quantity=200_000, maturity=1.5), fitted.sample(1000, rng=0), 3e-7)
        >>> low, high = np.quantile(bids, [0.05, 0.95])
        """
        count = whole("n", n, 1)
        make_room(8 * count * (len(self.hedges) + 1) ** 2, f"{count:,} draws", "take fewer")
        return draw_markets(self.market, self.standard_errors, count, np.random.default_rng(new_key(rng)))

    def lots(
        self,
        claim: Claim,
        risk_aversion: float,
        *,
        method: PriceMethod | None = None,
        held: Mapping[Any, float] | pd.Series[Any] | None = None,
    ) -> pd.DataFrame:
        """What to trade today, by contract, where the hedge is a `Futures`.

        Each of the claim's dates is hedged in the contract that will be the front then, or else in the furthest that
        may be held. Times count from the spot's date, at 365 days a year. The cash adds up to that of `hedge`, without
        speculation. If the asset has later prices than the futures, these are taken to have moved with it since: the
        lots allow for that, and ``price`` and ``cash`` are at the last prices that are known.

        Parameters
        ----------
        claim : Claim
            One position, without early exercise.
        risk_aversion : float
        method : {"exact", "lambert", "mean_variance"}, optional
            As for `hedge`. By default the exact one where there is one, and else that of least variance.
        held : dict or Series, optional
            The lots now held, by delivery month, as in ``{"2022-06": 12}``. Negative is short.

        Returns
        -------
        DataFrame
            A row for each contract that is wanted or held: its ``price``, the ``cash`` and the nearest whole ``lots``
            wanted, the lots ``held``, and the ``trade`` from those to these. Negative is to sell.

        Raises
        ------
        ValueError
            If the futures' prices are so old that none of their contracts may still be held.

        Warns
        -----
        DataWarning
            If a lot is so large that rounding misses most of the hedge.

        Examples
        --------
        >>> from lambertprice import Stock, examples, read_futures, read_prices
        >>> diesel = read_futures(examples.path("diesel_futures"), size=42_000)
        >>> fitted = calibrate(read_prices(examples.path("jet_fuel")), diesel)
        >>> purchases = Stock(quantity=-1e6, maturity=[1 / 12, 2 / 12]).sum()
        >>> fitted.lots(purchases, 5e-8, held={"2025-02": 20})["trade"].tolist()
        [-20, 25, 25]
        """
        if self._curve is None:
            raise ValueError(
                "lots need contracts: calibrate with a Futures as the hedge, as from " + Argument("read_futures()")
            )
        return lots_table(claim, self.market, risk_aversion, self._curve, method, held)


def calibrate(
    asset: Prices,
    hedge: Hedges | None,
    *,
    rate: Numbers = 0.0,
    drift_model: DriftModel = "neutral",
    carry: Numbers = 0.0,
    spot: Numbers | None = None,
    start: Day | None = None,
    end: Day | None = None,
    every: int = 1,
    futures: bool = False,
    halflife: float | None = None,
    basis: Basis = "constant",
    dividend_yield: Numbers = 0.0,
) -> Calibration:
    """Estimate a market from the closing prices of the asset and of what can hedge it.

    The series are joined on their dates, and only then are log returns taken. Vols and correlations are the sample's,
    scaled to a year by the frequency of the dates; a return across a gap is weighted by its length. The standard
    errors allow for fat tails, but not for vols that change with time.

    Parameters
    ----------
    asset : Series or one-column DataFrame
        Prices by date, as from `read_prices`. A frame of polars or Arrow has its dates in a column. Of a frame of
        bars, the adjusted close is used, or else the close.
    hedge : Series, DataFrame, list or dict of them, Futures, or None
        Several series give a `BasketMarket`. None gives the market of a holder who may not hedge, with the drift
        taken as it is: a historical one keeps any premium that the traded assets would pay too. With a
        `Futures`, vols and ``corr`` come from the front's rolled returns, the gap is taken against its own price, and
        ``forward_slope`` puts the market on the last curve, which is flat beyond its furthest contract.
    rate : float
        Continuously compounded.
    drift_model : {"neutral", "historical"}
        ``"neutral"`` takes no view: ``hedge_drift = rate`` and ``drift = rate - carry``. ``"historical"`` takes the
        mean log return plus half the variance, which a year of prices leaves uncertain by a whole vol.
    carry : float
        A yearly yield that the claim does not get, such as a commodity's convenience yield. For ``"neutral"`` only,
        and not with a `Futures`, whose curve has it.
    spot : float, optional
        By default, the asset's last price up to ``end``, wherever the hedges' prices stop.
    start, end : date or str, optional
        The dates to use, both included. ``"2021"`` and ``"2021-03"`` stand for the whole year or month.
    every : int
        Use every so-manyth shared date, counted back from the last. For markets that close at different hours.
    futures : bool
        The hedges are futures, roll-adjusted by ratio. A market's ``hedge_drift`` is always a total return, which for
        a future is the drift of its price plus ``rate``. So ``rate`` is added to their historical drifts.
    halflife : float, optional
        A return so many dates old counts half as much as the latest. By default all count alike.
    basis : {"constant", "reverting"}
        ``"reverting"`` also fits ``reversion``, ``gap`` and ``level_vol``, for one hedge. The usual level of
        ln(asset/hedge) is its mean over the dates in use, and ``level_vol`` its deviation over them.
    dividend_yield : float
        The asset's, for the market. It is added to a historical drift unless the prices are marked as adjusted.

    Returns
    -------
    Calibration
        The market, the standard errors of its estimates, and the dates that it rests on.

    Raises
    ------
    ValueError
        For a price at or below zero, too few shared dates, a series that never moves, or a hedge that repeats others.

    Warns
    -----
    DataWarning
        Of a jump like a missed split, stale prices, gaps, closes at different hours, a short overlap, an old or
        adjusted spot, and a ``basis`` that goes against the evidence.

    Examples
    --------
    >>> from lambertprice import examples, read_prices
    >>> fitted = calibrate(read_prices(examples.path("share")), read_prices(examples.path("index")), rate=0.03)
    >>> round(fitted.market.corr, 2), round(fitted.standard_errors["corr"], 2), fitted.periods_per_year
    (0.73, 0.02, 252.0)
    """
    settings = check_settings(
        rate=rate,
        drift_model=drift_model,
        carry=carry,
        dividend_yield=dividend_yield,
        every=every,
        futures=futures,
        halflife=halflife,
        basis=basis,
    )
    sample = take_sample(asset, hedge, start, end, settings)
    history, hedges = sample.history, tuple(sample.history.names[1:])
    settings = settings.given(history)
    require_one_hedge(settings, len(hedges))
    estimates = fit(sample.sampled, sample.weights, settings.reverting)
    for refuse in (refuse_still, refuse_repeats):
        refuse(estimates, history.names, history.dates[:1], history.dates[-1:])
    market = market_of(estimates, sample.spot() if spot is None else spot, settings, history.adjusted)
    if curve := sample.curve(-1):
        market = market.replace(forward_slope=curve.slope(settings.rate))
    sample.warn(settings, estimates, has_spot=spot is not None)
    p_value = None
    if settings.reverting:
        (p_value,) = reversion_p_values(history, settings.every)
    elif len(hedges) == 1:
        warn_of_strong_reversion(history, 1, settings.every)
    first, last = stamps(history.dates[[0, -1]])
    return Calibration(
        market=market._with_assets(pd.Index(hedges)) if isinstance(market, BasketMarket) else market,
        standard_errors=standard_errors(sample.sampled, sample.weights, estimates, settings),
        observations=len(sample.weights),
        dropped=history.dropped(),
        as_of=last,
        start=first,
        periods_per_year=sample.clock.per_year / settings.every,
        hedges=hedges,
        reversion_p_value=p_value,
        _curve=curve,
    )
