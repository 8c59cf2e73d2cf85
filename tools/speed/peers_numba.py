"""The jobs in numba, vectorised by hand, with no care for special inputs.

Without SVML numba calls libm for each element, so exp, log and the normals are written out here as arithmetic that
LLVM can vectorise. Letters are those of `peers_numpy`.
"""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from .peers_numpy import HERMITE_LOG_WEIGHTS, HERMITE_NODES, Euler, Peak
from .problems import Array, Stocks

LANES = 256
BATCH = 2 * LANES  # normals from one turn of every lane
LN2_HIGH = float(np.float32(math.log(2)))
LN2_LOW = -1.904654299957768e-09  # ln 2 − LN2_HIGH
# AVX2 cannot convert between doubles and 64-bit integers. Adding this leaves a whole number in a double's low bits.
SHIFT = 1.5 * 2**52
ROOT_HALF_BITS, ONE_BITS, SHIFT_BITS = np.array([math.sqrt(0.5), 1, SHIFT]).view(np.int64).tolist()

# Reassociation would undo exp's two-part ln 2, so only the sums get it.
FLAGS = {"contract", "nnan", "ninf", "nsz", "arcp"}
kernel: Any = njit(fastmath=FLAGS, error_model="numpy")
inlined: Any = njit(fastmath=FLAGS, error_model="numpy", forceinline=True)


def _reinterpretation(source: Any, target: Any) -> Any:
    def cast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda context, value: (target(source), cast))


_bits = _reinterpretation(types.float64, types.int64)
_double = _reinterpretation(types.int64, types.float64)


def _polynomial(coefficients: list[float]) -> Any:
    """Horner's rule, highest power first, as straight code: an inner loop would keep its caller from vectorising."""

    def evaluate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, *rest = (context.get_constant(types.float64, coefficient) for coefficient in coefficients)
        for coefficient in rest:
            total = builder.fadd(builder.fmul(total, arguments[0], flags=["contract"]), coefficient, flags=["contract"])
        return total

    return intrinsic(lambda context, x: (types.float64(types.float64), evaluate))


_exp_series = _polynomial([1 / math.factorial(n) for n in range(12, -1, -1)])
_atanh_series = _polynomial([2 / n for n in range(19, 0, -2)])
_sine_series = _polynomial([(-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1)])


@inlined
def _high(word: Any, by: int) -> Any:
    return np.int64(np.uint64(word) >> np.uint64(by))


@inlined
def _exp(x: float) -> float:
    x = max(x, -700.0)
    shifted = x * (1 / math.log(2)) + SHIFT
    n = shifted - SHIFT
    return _exp_series(x - n * LN2_HIGH - n * LN2_LOW) * _double((_bits(shifted) + 1023) << 52)


@inlined
def _log(x: float) -> float:
    biased = _high(_bits(x) + (ONE_BITS - ROOT_HALF_BITS), 52)
    mantissa = _double(_bits(x) + ONE_BITS - (biased << 52))
    n = _double(biased + SHIFT_BITS) - (SHIFT + 1023)
    ratio = (mantissa - 1) / (mantissa + 1)
    return n * math.log(2) + ratio * _atanh_series(ratio * ratio)


@inlined
def _fritsch(x: float, w: float) -> float:
    z = _log(x / w) - w
    q = 2 * (1 + w) * (1 + w + z * (2 / 3))
    return w + w * z * (q - z) / ((1 + w) * (q - 2 * z))


@kernel
def lambertw(x: Array) -> Array:
    """Winitzki's start and two Fritsch steps."""
    out = np.empty_like(x)
    for i in range(len(x)):
        rough = _log(1 + x[i])
        out[i] = _fritsch(x[i], _fritsch(x[i], rough * (1 - _log(1 + rough) / (2 + rough))))
    return out


def streams() -> Any:
    """The states of LANES xoshiro256++ generators, one word of each after another."""
    return np.random.SeedSequence(0).generate_state(4 * LANES, np.uint64)


@inlined
def _rotate(word: Any, by: int) -> Any:
    return (word << np.uint64(by)) | (word >> np.uint64(64 - by))


@inlined
def _next_word(state: Any, lane: int) -> Any:
    a, b, c, d = state[lane], state[LANES + lane], state[2 * LANES + lane], state[3 * LANES + lane]
    word = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    state[lane], state[LANES + lane] = a ^ d, b ^ c
    state[2 * LANES + lane], state[3 * LANES + lane] = c ^ (b << np.uint64(17)), _rotate(d, 45)
    return np.int64(word)


@kernel
def _normal_batch(state: Any, out: Array) -> None:
    """Box-Muller. The angle is twice one within ±π/4, and a spare bit reflects it into the other half of the circle."""
    for lane in range(LANES):
        first, second = _next_word(state, lane), _next_word(state, lane)
        radius = math.sqrt(-2 * _log(2 - _double(_high(first, 12) | ONE_BITS)))
        angle = (_double(_high(second, 12) | ONE_BITS) - 1.5) * (math.pi / 2)
        sine = angle * _sine_series(angle * angle)
        out[lane] = (radius if second & 1 else -radius) * (1 - 2 * sine * sine)
        out[LANES + lane] = radius * 2 * sine * math.sqrt(1 - sine * sine)


@kernel
def standard_normal(state: Any, out: Array) -> Array:
    whole = len(out) - len(out) % BATCH
    for start in range(0, whole, BATCH):
        _normal_batch(state, out[start : start + BATCH])
    last = np.empty(BATCH)
    _normal_batch(state, last)
    out[whole:] = last[: len(out) - whole]
    return out


@njit(fastmath=True)
def _sums(values: Array) -> tuple[float, float]:
    total = squares = 0.0
    for i in range(len(values)):
        total += values[i]
        squares += values[i] * values[i]
    return total, squares


@kernel
def _lmc(state: Any, c: float, s: float, samples: int) -> tuple[float, float]:
    batch = np.empty(BATCH)
    total = squares = 0.0
    for start in range(0, samples, BATCH):
        _normal_batch(state, batch)
        for i in range(BATCH):
            x = s * batch[i]
            batch[i] = _exp(c * (1 + x - _exp(x)))
        sums = _sums(batch[: samples - start])
        total += sums[0]
        squares += sums[1]
    return total, squares


def lmc(stock: Stocks, samples: int) -> tuple[float, float]:
    peak = Peak.of(stock)
    total, squares = _lmc(streams(), peak.c, peak.s, samples)
    return peak.estimate(total, squares, samples)


@kernel
def _simulate(state: Any, e: Euler, start_spot: float, quantity: float, price: float, paths: int) -> Array:
    pnl, normals = np.empty(paths), np.empty(BATCH)
    start_w = lambertw(e.per_spot[:1] * start_spot)[0]
    for start in range(0, paths, LANES):
        spot, wealth, w = np.full(LANES, start_spot), np.full(LANES, -price), np.full(LANES, start_w)
        for i in range(len(e.per_spot)):
            _normal_batch(state, normals)
            per_spot, per_w, merton = e.per_spot[i], e.per_w[i], e.merton[i]
            decay = e.per_spot[min(i + 1, len(e.per_spot) - 1)] / per_spot
            for j in range(LANES):
                root = _fritsch(per_spot * spot[j], w[j])
                wealth[j] = wealth[j] * e.interest + (merton + per_w * root) * (e.excess + e.hedge_shock * normals[j])
                growth = e.trend + e.shared * normals[j] + e.own * normals[LANES + j]
                spot[j] *= growth
                w[j] = root + root * (growth * decay - 1) / (1 + root)  # the next date's start, along W's tangent
        pnl[start : start + LANES] = (wealth + quantity * spot)[: paths - start]
    return pnl


def simulate(stock: Stocks, price: float, paths: int, steps: int) -> Array:
    return _simulate(streams(), Euler.of(stock, steps), stock.spot, stock.quantity, price, paths)


@kernel
def _hermite_means(w: Array, c: Array, s: Array) -> Array:
    means, exponent = np.zeros_like(w), np.empty(LANES)
    for start in range(0, len(w), LANES):
        rows = slice(start, start + LANES)
        width, stiffness, deviation, total = 1 / np.sqrt(1 + w[rows]), c[rows], s[rows], means[rows]
        for node in range(len(HERMITE_NODES)):
            position, log_weight = HERMITE_NODES[node], HERMITE_LOG_WEIGHTS[node]
            # Two short loops overlap better than one that waits on an exp of an exp.
            for j in range(len(total)):
                u = position * width[j]
                x = deviation[j] * u
                exponent[j] = stiffness[j] * (1 + x - _exp(x)) - u * u / 2 + log_weight
            for j in range(len(total)):
                total[j] += width[j] * _exp(exponent[j])
    return means


def price(stocks: Stocks) -> Array:
    """The scaled Gauss-Hermite rule of `peers_numpy`, one position to a lane."""
    theta, median, s, scale = stocks.reduced()
    w = lambertw(theta * median * s * s)
    peak = Peak(w, w / (s * s), s, scale)
    return peak.price(_hermite_means(w, peak.c, s))
