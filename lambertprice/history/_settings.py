"""The arguments of `calibrate` that `rank_hedges` and the backtests share with it."""

from __future__ import annotations

import sys
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from lambertprice._base.labels import index_of, labelled
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Domain, Numbers, Values, checked, one_of, scalar, truth, whole
from lambertprice.claims import Claim
from lambertprice.history._joining import History
from lambertprice.history._rolling import warn_of_adjusted_futures

DriftModel: TypeAlias = Literal["neutral", "historical"]
Basis: TypeAlias = Literal["constant", "reverting"]

_HALFLIFE = Domain(2.0, sys.float_info.max, "a finite number of dates (not of years), and at least 2")


class Settings(NamedTuple):
    rate: Values
    historical: bool
    carry: Values
    dividend_yield: Values
    every: int
    futures: bool
    halflife: float | None
    reverting: bool
    contracts: bool = False
    """Whether the hedge is a `Futures`."""

    def given(self, history: History) -> Settings:
        """With what the hedges themselves say."""
        if self.futures:
            warn_of_adjusted_futures(history, self.reverting)
        if not history.has_contracts:
            return self
        if np.any(self.carry):
            raise ValueError(Argument("carry") + " would count twice, since the futures' curve has it: leave it out")
        return self._replace(futures=True, contracts=True)


def check_settings(
    *,
    rate: Numbers,
    drift_model: DriftModel,
    carry: Numbers,
    dividend_yield: Numbers,
    every: int,
    futures: bool,
    halflife: float | None,
    basis: Basis,
) -> Settings:
    historical = one_of("drift_model", drift_model, get_args(DriftModel)) == "historical"
    yearly = {"rate": rate, "carry": carry, "dividend_yield": dividend_yield}
    rate, carry, dividend_yield = (labelled(checked(name, value), index_of(value)) for name, value in yearly.items())
    if historical and np.any(carry):
        message = Argument("carry") + " is for " + Argument("drift_model", "neutral")
        raise ValueError(message + ": a historical drift has the carry in it already")
    every = whole("every", every, 1)
    if halflife is not None and (halflife := scalar("halflife", halflife, _HALFLIFE)) < 2 * every:
        message = Argument("halflife") + f" must span two returns, which is {2 * every} dates with "
        raise ValueError(message + Argument("every", every) + f", got {halflife:g}")
    reverting = one_of("basis", basis, get_args(Basis)) == "reverting"
    return Settings(rate, historical, carry, dividend_yield, every, truth("futures", futures), halflife, reverting)


def require_one_hedge(settings: Settings, hedges: int) -> None:
    if settings.reverting and hedges != 1:
        cure = "choose one, or compare them with " + Argument("rank_hedges()") if hedges else "give one"
        raise ValueError(Argument("basis", "reverting") + f" is for one hedge, got {hedges}: " + cure)


def one_claim(claim: object, cure: str = "") -> Claim:
    """``claim``, if it is one position: a table has no room for arrays."""
    if not isinstance(claim, Claim):
        raise TypeError(Argument("claim") + f" must be a claim, such as Stock or Put, got {type(claim).__name__}")
    if claim._shape:
        raise ValueError(Argument("claim") + f" must be one position, got an array of shape {claim._shape}{cure}")
    return claim
