"""Writes the examples of known_answers.c, from mpmath, the reference tables and plain twins. It never runs a kernel."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import oracle
import positions
import ziggurat_twin as twin
from mpmath import mp

from tools.ports.common import ROOT

BLOCK, PAD, CONTRACTS, CELL = 512, 8, 128, 8
KINDS = ("stock", "cash", "put", "call", "digital_put", "digital_call")
VARIED = ("vol", "corr", "drift", "hedge_drift", "hedge_vol", "rate", "maturity", "risk_aversion", "scale")
OUTPUTS = ("price", "d_spot", "d2_spot", *(f"d_{name}" for name in VARIED))
INPUTS = (*positions.MARKET_FIELDS, "maturity", "risk_aversion")
ROWS = 101  # a prime, so that each row comes to every lane

Answer = tuple[Any, Any]  # true values, and the errors allowed in them


class Example(NamedTuple):
    check: str
    label: str
    inputs: Sequence[Any]
    outputs: Sequence[Answer]
    numbers: Sequence[float] = ()
    data: Any = ()
    unit: int = PAD
    block: int = BLOCK


def exactly(function: Callable[..., Any], *columns: Any) -> Any:
    with mp.workdps(40):
        return np.array([float(function(*map(mp.mpf, row))) for row in zip(*columns, strict=True)])


def ulps(values: Any, count: float) -> Answer:
    return values, [count * math.ulp(value) if math.isfinite(value) else 0 for value in values]


def near(values: Any, relative: float, absolute: Any = 0) -> Answer:
    return values, np.nan_to_num(relative * abs(values) + absolute, posinf=0)


def log_uniform(rng: Any, low: float, high: float, count: int = ROWS) -> Any:
    return np.exp(rng.uniform(math.log(low), math.log(high), count))


def elementary(rng: Any) -> Iterator[Example]:
    """The errors allowed are those that csrc/vmath.h states."""
    x = np.r_[rng.uniform(-708, 709, 400), log_uniform(rng, 1e-20, 3, 400) * rng.choice([-1, 1], 400), 0, -708, 709]
    positive = np.r_[log_uniform(rng, 1e-307, 1e308, 400), rng.uniform(0.5, 2, 400), 1]
    z, logs = np.r_[rng.uniform(0, 10, 400), log_uniform(rng, 1e-9, 1e6, 400), 0], exactly(mp.log, positive)
    edges = {-709: 0, 710: math.inf, -math.inf: 0, math.inf: math.inf, math.nan: math.nan}
    cases = {
        "exp": (np.r_[x, list(edges)], ulps(np.r_[exactly(mp.exp, x), list(edges.values())], 2)),
        "expm1": (x, near(exactly(mp.expm1, x), 1e-14)),
        "log": (positive, ulps(logs, 2)),
        "log_rough": (positive, (logs, np.minimum(6e-5, 2e-4 * abs(logs)))),
        "scaled_tail": (z, near(exactly(lambda z: mp.exp(z * z / 2) * mp.ncdf(-z), z), 1e-15)),
    }
    for number, (name, (values, answer)) in enumerate(cases.items()):
        yield Example("elementary", name, [values], [answer], [number])


def lambertw(rng: Any) -> Iterator[Example]:
    positive = np.r_[log_uniform(rng, 1e-320, 1e308, 400), log_uniform(rng, 1e-3, 1e3, 400), 5e-324, 1.797e308]
    negative = np.r_[log_uniform(rng, 1e-16, 0.36, 300) - 1 / math.e, -log_uniform(rng, 1e-320, 0.36, 300), -5e-324]
    for label, x, branch, allowed, edges in [
        ("positive", positive, 0, 2, {}),
        ("upper", np.r_[negative, positive[:99]], 0, 4, {0: 0, math.inf: math.inf}),
        ("lower", negative, -1, 4, {0: -math.inf, 1: math.nan}),
    ]:
        edges |= {-1 / math.e: -1, -0.368: math.nan, -math.inf: math.nan, math.nan: math.nan} if edges else {}
        w = np.r_[exactly(lambda x, branch=branch: mp.lambertw(x, branch), x), list(edges.values())]
        order = rng.permutation(len(w))
        yield Example("lambertw", label, [np.r_[x, list(edges)][order]], [ulps(w[order], allowed)], [branch], unit=1)


def bits(rng: Any) -> Iterator[Example]:
    """The data are the lanes' states, and then their words."""
    lanes = rng.integers(0, 2**64, (4, twin.LANES), np.uint64)
    words = np.array(list(itertools.islice(twin.in_turn(lanes.T.tolist()), 3 * BLOCK)), np.uint64)
    yield Example("bits", "three blocks", [np.zeros(words.size)], [], data=np.r_[lanes.ravel(), words], unit=0)


def layers(rng: Any) -> Iterator[Example]:
    table = re.findall(r"0x[\w.]+p[-+]\d+", (ROOT / "csrc" / "ziggurat_table.h").read_text())
    stream = twin.Stream([float.fromhex(text) for text in table[: len(table) // 2]], (0, 0, 0, 0))
    for share in (0, 0, 0.1, 0.5, 1):
        words = rng.integers(0, 2**64, BLOCK, np.uint64)
        words[rng.random(BLOCK) < share] &= np.uint64(2**40 - 1)  # at the left end of a layer, outside its core
        points = [stream.point(word) for word in words.tolist()]
        x, outside = [x for _, x in points], [abs(x) >= stream.edges[layer + 1] for layer, x in points]
        yield Example("layers", f"{sum(outside)} outside", [x], [(x, 0), (outside, 0)], data=words, unit=0)


def draw(rng: Any) -> Iterator[Example]:
    lanes = rng.integers(0, 2**64, 4 * twin.LANES, np.uint64)
    yield Example("draw", "eight blocks", [np.zeros(8 * BLOCK)], [], data=lanes, unit=0)


def book(check: str, label: str, rows: list[Any], outputs: list[Answer], wanted: int) -> Example:
    columns = [
        [*(getattr(row, name) for name in INPUTS), *(n for _, strike, size in row.legs() for n in (size, strike or 0))]
        for row in rows
    ]
    kinds = np.array([KINDS.index(kind) for kind, _, _ in rows[0].legs()], np.uint8)
    return Example(check, label, list(zip(*columns, strict=True)), outputs, [len(kinds), wanted], kinds, 1, CONTRACTS)


def figure(rows: list[Any], name: str, values: Sequence[float]) -> Answer:
    allowed = [positions.allowed(row, name, value) for row, value in zip(rows, values, strict=True)]
    return values, np.nan_to_num(allowed, posinf=0)


def prices(rng: Any) -> Iterator[Example]:
    """Every reference row, with a NaN and an unbounded loss among them. The last output marks the unbounded."""
    for table, names in [("prices", ("price",)), ("prices", ("price", "delta")), ("greeks", OUTPUTS)]:
        reference = positions.reference(table)
        for claim in sorted({row.claim for row in reference}):
            rows = [row for row in reference if row.claim == claim]
            ordinary = next(
                row for row in positions.reference("prices") if (row.claim, row.family) == (claim, "ordinary")
            )
            expected = [row.expected for row in rows] + [dict.fromkeys(names, math.nan)]
            rows.append(ordinary.replace(drift=math.nan))
            if claim in positions.UNBOUNDED_WHEN_SHORT:
                rows.append(ordinary.replace(quantity=-1.0))
                expected.append(expected[-1] | {"price": -math.inf})
            outputs = [figure(rows, name, [row[name] for row in expected]) for name in names]
            outputs.append(([row["price"] == -math.inf for row in expected], 0))
            yield book("prices", f"{claim}, {len(names)} wanted", rows, outputs, len(names))


def deterministic_parts(rng: Any) -> Iterator[Example]:
    reference = positions.reference("prices")
    for claim in positions.RECIPES:
        rows = [row for row in reference if row.claim == claim and abs(row.corr) < 1]
        s = np.array([row.vol * math.sqrt(row.maturity) for row in rows])
        outputs = [figure(rows, "price", [oracle.deterministic_part(row) for row in rows]), ulps(s, 1)]
        yield book("deterministic_parts", claim, rows, outputs, 1)


def weigh(rng: Any) -> Iterator[Example]:
    """A weight is e^x, or e^x - 1, times the standard normal's density over the mixture's."""
    s, pull, offset = 0.3, 0.7, 0.25
    pieces = [(-1e150, -0.4, 2.5, 0.1), (-0.3, 0.2, 0.0, -0.6), (0.9, 1.1, -0.8, -1.2)]
    mixture = [(0.0, 1.0, math.log(0.5)), (1.5, 0.4, math.log(0.3 / 0.4)), (-2.0, 2.0, math.log(0.2 / 2))]
    normals, given = rng.standard_normal((2, ROWS))
    for count, excess, (components, own) in itertools.product(
        (0, 1, 3), (0, 1), [([(0.0, 1.0, 0.0)], 0), (mixture, 1), (mixture, 2)]
    ):
        y, x = components[own][0] + components[own][1] * normals, given
        for low, peak, tilt, lift in pieces[:count]:
            x = np.where(y > low, lift - tilt * np.expm1(s * (y - peak)) + pull * y, x)
        ratio = np.exp(-y * y / 2) / sum(np.exp(log - ((y - c) / scale) ** 2 / 2) for c, scale, log in components)
        weights = np.expm1(x) * ratio * math.exp(offset) if excess else x + np.log(ratio)
        numbers = [s, pull, excess, offset * excess, count, len(components), own]
        data = np.concatenate([*pieces[:count], *components])
        yield Example("weigh", str(numbers), [normals, given], [near(weights, 1e-13, 1e-14)], numbers, data)


def moments(rng: Any) -> Iterator[Example]:
    for count, logarithms in itertools.product([*range(1, 8 * PAD + 2), BLOCK - 1, BLOCK], (0, 1)):
        values = rng.standard_normal(count) - 30 * logarithms
        reference = values.max() * logarithms
        d = np.expm1(values - reference) if logarithms else values
        sums = [near(np.sum((d - d.mean()) ** power), 1e-13) for power in (2, 4)]
        outputs = [(count, 0), (reference, 0), near(d.mean(), 0, 1e-14), *sums]
        yield Example("moments", f"of {count}, logarithms {logarithms}", [values], outputs, [logarithms], unit=0)


def table_signal(rng: Any) -> Iterator[Example]:
    """The second output marks the spots outside the table."""
    origin, density, cells = 4.0, 8.0, 11
    powers, place = (
        rng.uniform(-1, 1, (cells, CELL)),
        np.r_[rng.uniform(0, cells, ROWS - 4), -0.1, cells + 0.1, -99, 99],
    )
    cell = np.floor(place).astype(int)
    outside = (cell < 0) | (cell >= cells)
    signal = (powers[cell % cells] * (place - cell - 0.5)[:, None] ** np.arange(CELL)).sum(1)
    outputs = [near(np.where(outside, np.nan, signal), 0, 1e-13), (outside, 0)]
    yield Example(
        "table_signal", "cells", [np.exp(origin + place / density)], outputs, [origin, density, cells, 0], powers
    )
    for terms in (1, 2, 19):
        powers, x = rng.uniform(-1, 1, terms), np.r_[rng.uniform(-1, 1, ROWS - 4), -1.01, 1.01, -7.9, 7.9]
        signal = np.where(abs(x) > 1, np.nan, np.polynomial.polynomial.polyval(x, powers))
        spots, outputs = origin * (density + x) / (density - x), [near(signal, 0, 1e-13), (abs(x) > 1, 0)]
        yield Example("table_signal", f"{terms} terms", [spots], outputs, [origin, density, 0, terms], powers)


def step(rng: Any) -> Iterator[Example]:
    """The third output marks the Euler steps that are floored."""
    drift = 0.01
    for rows, lognormal, wanted in itertools.product((1, 2, 3), (0, 1), [(1, 0), (0, 1), (1, 1)]):
        before, normals, loadings = (
            log_uniform(rng, 1, 100),
            rng.standard_normal((rows, ROWS)),
            rng.uniform(0.5, 1, rows),
        )
        ratios = np.exp(drift + loadings @ normals) if lognormal else 1 + drift + loadings @ normals
        floored = ratios <= 0
        ratios[floored], slack = 1e-12, 1e-15 * ~floored
        outputs = [near(ratios, 2e-15, slack), near(before * ratios, 2e-15, before * slack), (floored, 0)]
        numbers = [rows, drift, lognormal, *wanted]
        yield Example("step", str(numbers), [before, *normals], outputs, numbers, loadings)


def trade(rng: Any) -> Iterator[Example]:
    base, loading, cost, now, then = 0.2, -1.3, 0.01, 1.04, 1.03
    for band, edge in itertools.product((0, 0.8), (0, 1)):
        signal, held, gains, turnover = rng.standard_normal((4, ROWS))
        ratios, target = rng.uniform(0.9, 1.1, ROWS), base + loading * signal
        holding = np.where(abs(target - held) > band, target - edge * band * np.sign(target - held), held)
        traded = abs(holding - held)
        books = [holding * ratios, gains + holding * (ratios * then - now) - cost * traded * now, turnover + traded]
        numbers, inputs = [base, loading, cost, band, now, then, edge], [signal, ratios, held, gains, turnover]
        yield Example("trade", str(numbers), inputs, [near(values, 0, 1e-14) for values in books], numbers)


def step_and_trade(rng: Any) -> Iterator[Example]:
    """The numbers are the moves, wide enough to floor some steps, and then the terms of trade."""
    for lognormal, cost, band in itertools.product((0, 1), (0, 0.01), (0, 0.8)):
        numbers = [0.01, 0.7, -0.02, 0.5, 0.6, lognormal, 0.2, -1.3, cost, band, 1.04, 1.03]
        inputs = [*rng.standard_normal((6, ROWS)), log_uniform(rng, 1, 100)]
        yield Example("step_and_trade", str(numbers), inputs, [], numbers)


def array(values: Any) -> str:
    flat = np.ravel(values)
    if flat.dtype.kind == "u":
        return f"(const {flat.dtype.name}_t[]){{{', '.join(map(hex, flat))}}}"
    text = ", ".join(float(value).hex() for value in flat) or "0"
    return "(const double[]){" + text.replace("inf", "__builtin_inf()").replace("nan", '__builtin_nan("")') + "}"


def header() -> str:
    lines = []
    for write in (
        *(elementary, lambertw, bits, layers, draw, prices, deterministic_parts),
        *(weigh, moments, table_signal, step, trade, step_and_trade),
    ):
        for e in write(np.random.default_rng(0)):
            outputs = (np.broadcast_arrays(value, allowed) for value, allowed in e.outputs)
            fields = [
                f'"{e.check} {e.label}", {e.check}, {len(e.inputs[0])}, {e.unit}, {e.block}',
                array(e.numbers),
                array(e.data),
                "{" + ", ".join(map(array, e.inputs)) + "}",
                "{" + (", ".join(f"{{{array(value)}, {array(allowed)}}}" for value, allowed in outputs) or "{0}") + "}",
            ]
            lines.append("{" + ",\n".join(fields) + "},\n")
    return f"static const example examples[] = {{\n{''.join(lines)}}};\n"
