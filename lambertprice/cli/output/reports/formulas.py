"""The formulas behind a report's figures, and their sources. docs/method/ derives them."""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal, TypeAlias, get_args

from lambertprice._engines import support
from lambertprice._html.page import Page
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket

Topic: TypeAlias = Literal[
    "one_date",
    "dates",
    "average",
    "american",
    "events",
    "reversion",
    "forwards",
    "drift_sd",
    "recursion",
    "mean_variance",
    "lambert",
    "sampling",
    "hedge",
    "reverting_hedge",
    "basket",
    "forbidden",
    "power_utility",
]

_RESERVATION = (
    "The value is a reservation price, or bid: the sure sum today that is as good as the position to a holder who "
    "ranks final wealth x by the mean of −exp(−γx), and trades as well as possible with the position and without it. "
    "The method is that of Laurence Carassus and Massinissa Ferhoune, “Efficient approximations for utility-based "
    "pricing”, carried on to exact prices. The ask is minus the bid of the opposite position."
)
_SYMBOLS = (
    "S₀ is the spot price, and ν, η and δ are the asset's expected return, volatility and dividend yield. μ and σ are "
    "the hedge's expected return and volatility, ρ is the correlation, r the interest rate and T the last date, in "
    "years. γ is the risk aversion per unit of money at T: a relative one is divided by the wealth, with its interest "
    "until T unless it is given as the wealth at T. "
    "q = (μ − r)/σ is the hedge's Sharpe ratio, and κ = γ(1 − ρ²) weighs the risk that no hedge removes."
)
_BID = "bid = −e^{−rT} · ln(E[exp(−κH)]) / κ"
_PRICE = "S_{t} = S₀ · exp((ν − δ − ρηq − η²/2)t + ηB_{t})"
_VARIANCES = (
    " In a short time dt, the forecast z of ln S at a payment gains a variance a that can be hedged, and b that cannot."
)
_TOPICS: dict[Topic, tuple[str, str, list[str]]] = {
    "one_date": (
        "One date",
        "H is what the position pays at T, with any dividends that it keeps reinvested, and B is a Brownian motion. "
        "The mean is one integral, taken by quadrature.",
        [_BID, _PRICE],
    ),
    "dates": (
        "Several dates",
        "Each payment earns interest until the last date, and all are valued together, so the bid is not a sum over "
        "dates. B is a Brownian motion. The mean is taken by quadrature, a date at a time.",
        [_BID, "H = Σ e^{r(T − t)} · (what date t pays)", _PRICE],
    ),
    "average": (
        "Options on average prices",
        "H is what the position pays on the mean A of n daily prices, with interest until T. B is a Brownian motion. "
        "The law of one such mean is found by quadrature, a day at a time.",
        [_BID, "A = (Σ S_{t} + the prices already fixed) / n", _PRICE],
    ),
    "american": (
        "Early exercise",
        "Let c be the certainty equivalent of the blocks that are left and g what one block pays, both in money at T. "
        "v of them are vested, λ is the rate at which holders leave, and primes are derivatives in ln S. The equation "
        "holds wherever the holder holds on, and is solved by finite differences. The issuer's cost is the discounted "
        "mean of what that exercise pays, with the price growing at r − δ.",
        [
            "∂c/∂t + (ν − δ − ρηq − η²/2) · c′ + η²(c″ − κc′²)/2 + λ(1 − e^{γ(c − vg)})/γ = 0",
            "c ≥ g + (c with one block fewer), wherever a block may be exercised",
            "bid = e^{−rT} · (today's c)",
        ],
    ),
    "events": (
        "Jumps, default, leaving and a sale",
        "Let c be the certainty equivalent at T of all that is held, and let primes be derivatives in ln S. Each event "
        "comes at its rate λ and leads to a value g: a jump to c at the new price, a default to c at a price of 0, "
        "leaving to what is kept plus the vested options, and a sale of the company to all that is left. The drift m "
        "is ν − δ − ρηq − η²/2, less the mean return of jumps and default. Dated payments are added to c on their "
        "dates, and each set of blocks that may be left has a c of its own. It is solved by finite differences.",
        [
            "∂c/∂t + m · c′ + η²(c″ − κc′²)/2 + Σ λ(1 − E[e^{γ(c − g)}])/γ = 0",
            "c ≥ what a vested block pays + (c without that block)",
            "bid = e^{−rT} · (today's c)",
        ],
    ),
    "reversion": (
        "A basis that reverts",
        "The asset's expected return is ν − λX, where X is ln(asset/hedge) less its usual level, λ is the rate of "
        "reversion, and τ is the time left to a payment. The usual level wanders, with the yearly deviation ω."
        + _VARIANCES,
        ["a = (σ + (ρη − σ)e^{−λτ})² dt,   b = (η²(1 − ρ²)e^{−2λτ} + ω²(1 − e^{−λτ})²) dt"],
    ),
    "forwards": (
        "The forward curve",
        "The asset's price is multiplied by a known function of time, so that at zero risk aversion a unit that is "
        "delivered at t is worth its forward price F(t), discounted. Nothing else moves.",
        ["E[S_{t}] = F(t),   with the expected return lowered by ρηq"],
    ),
    "drift_sd": (
        "An uncertain expected return",
        "The expected return is normal around ν with the deviation v, and is learnt from prices." + _VARIANCES,
        ["a = ρ²η² dt,   b = c(c + v²T)²/(c + v²t)² dt,   c = η²(1 − ρ²)"],
    ),
    "recursion": (
        "The bid in such a market",
        "Start from u = the payoff and go back in short steps, with N a standard normal. Each mean is taken by "
        "quadrature, and the error of the steps is extrapolated away.",
        ["u(z) ← −ln(E[exp(−k · u(z + √(a + b) · N))]) / k,   k = γb/(a + b)", "bid = e^{−rT} · (today's u)"],
    ),
    "mean_variance": (
        "Mean and variance",
        "The figures here are the bid to first order in γ, which is finite for any loss. V is the variance at T that "
        "the hedge of least variance leaves, and both it and the mean of the payments H are taken with the asset's "
        "expected return lowered by ρηq.",
        ["bid = e^{−rT} · (E[H] − γV/2)"],
    ),
    "lambert": (
        "The closed form",
        "The deterministic part D of the bid replaces the mean by its largest term. For n units of stock on one date, "
        "with W for Lambert's function, s = η√T and m the median of what a unit pays, D ≤ bid ≤ G below. For several "
        "dates the same is done around the path that weighs most.",
        ["w = W(κnms²)", "D = e^{−rT} · (w + w²/2) / (κs²)", "G = D + e^{−rT} · w(e^{s²/2} − 1) / (κs²)"],
    ),
    "sampling": (
        "Monte Carlo",
        "Lambert Monte Carlo (lmc) estimates the mean in the bid from draws that are shifted to the outcome that "
        "weighs most. Direct Monte Carlo (dmc) does not shift them, and for a large position it overstates the bid.",
        [],
    ),
    "hedge": (
        "The hedge",
        "It is cash in the traded asset. Speculation is what the holder would have there without the position.",
        ["hedge = −(ρη/σ) · S₀ · ∂bid/∂S₀", "speculation = e^{−rT} · q/(γσ)"],
    ),
    "reverting_hedge": (
        "The hedge, where the basis reverts",
        "It is cash in the traded asset, for each payment that is τ years away. The derivative is at a fixed X, so a "
        "distant payment is hedged one for one.",
        ["hedge = −(1 + (ρη/σ − 1)e^{−λτ}) · S₀ · ∂bid/∂S₀"],
    ),
    "basket": (
        "Several hedges",
        "With C the correlations among the hedges, c theirs with the asset and q their Sharpe ratios, these take the "
        "place of the terms for one hedge.",
        ["ρ² → cᵀC⁻¹c,   ρq → cᵀC⁻¹q,   ρ/σ → (C⁻¹c)_{i}/σ_{i},   q/σ → (C⁻¹q)_{i}/σ_{i}"],
    ),
    "forbidden": (
        "Where hedging is forbidden",
        "The holder bears all the risk, and is credited with no premium that the traded asset would pay anyway.",
        ["κ = γ,   with the expected return still ν − ρηq"],
    ),
    "power_utility": (
        "Power utility",
        "For the figures so named, the holder ranks final wealth x by the mean of U below, where R is the relative "
        "risk aversion, and can never let liquid wealth fall below zero. The value is the sum that, added to liquid "
        "wealth in place of the position, gives the same best mean. It is solved by finite differences.",
        ["U(x) = x^{1 − R}/(1 − R),   or ln x at R = 1"],
    ),
}

# Each model in words, its formula and its source.
_USUAL = (
    (
        "Chaffe: the price of a put that is struck at the spot.",
        ["e^{−rT} · N(s/2 − d) − e^{−δT} · N(−s/2 − d),   d = (r − δ)T/s"],
        "D. B. Chaffe, “Option Pricing as a Proxy for Discount for Lack of Marketability in Private Company "
        "Valuations”, Business Valuation Review 12(4), 1993.",
    ),
    (
        "Finnerty: a put that is struck at the average price. It never passes 32.3%.",
        ["e^{−δT} · (2N(v/2) − 1),   v² = x + ln(2(e^{x} − x − 1)) − 2 ln(e^{x} − 1)"],
        "J. D. Finnerty, “An Average-Strike Put Option Model of the Marketability Discount”, Journal of Derivatives "
        "19(4), 2012.",
    ),
    (
        "Ghaidarov: the same put, with the variance of the average matched exactly.",
        ["e^{−δT} · (2N(v/2) − 1),   v² = ln(2(e^{x} − x − 1)) − 2 ln x"],
        "S. Ghaidarov, “Analysis and Critique of the Average Strike Put Option Marketability Discount Model”, 2009.",
    ),
    (
        "Longstaff: what a seller with perfect timing would lose. It is an upper bound, and can pass 100%.",
        ["(2 + x/2) · N(s/2) + √(x/2π) · e^{−x/8} − 1"],
        "F. A. Longstaff, “How Much Can Marketability Affect Security Values?”, Journal of Finance 50(5), 1995.",
    ),
)


def topics_of(claim: Claim, market: AnyMarket, method: str, may_hedge: bool) -> set[Topic]:
    """Those that the bid and the hedge of a position need."""
    setting, kind = support.kind_of_market(market), support.kind_of_claim(claim)
    topics: set[Topic] = set()
    if setting in (support.REVERSION, support.DRIFT_SD):
        topics.add("reversion" if setting == support.REVERSION else "drift_sd")
        if kind == support.ONE_DATE:
            topics.add("recursion")
    elif market._has.discontinuous or claim._events.contingent:
        events = claim._events
        is_one_grant = len(events.exercisable) == 1 and not events.payments and events.release_rate is None
        topics.add("american" if is_one_grant and not market._has.discontinuous else "events")
    elif any(payment.averaged and not payment.payoff._linear for payment in claim._events.payments):
        topics.add("average")
    else:
        topics.add("one_date" if kind == support.ONE_DATE else "dates")
    topics |= {topic for topic in ("mean_variance", "lambert") if topic == method}
    if market._has.forward_slope:
        topics.add("forwards")
    if not may_hedge:
        return topics | {"forbidden"}
    topics.add("reverting_hedge" if setting == support.REVERSION else "hedge")
    return topics | {"basket"} if market._has.basket else topics


def add_formulas(page: Page, topics: Collection[Topic]) -> None:
    page.paragraph(_RESERVATION)
    page.paragraph(_SYMBOLS)
    for title, words, lines in (_TOPICS[topic] for topic in get_args(Topic) if topic in topics):
        page.formulas(words, lines, title=title)


def add_usual_models(page: Page) -> None:
    page.heading("The four usual discounts", 3)
    page.paragraph(
        "Each is a share of the marketable price, for a volatility η, a term of T years, an interest rate r and a "
        "dividend yield δ. Here s = η√T, x = s², and N is the normal distribution function."
    )
    for words, lines, source in _USUAL:
        page.formulas(words, lines, source=source)
