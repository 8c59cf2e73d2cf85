"""Write csrc/tables.h and csrc/ziggurat_table.h: `python tools/make_tables.py`. Needs mpmath."""

from collections.abc import Callable, Iterable
from pathlib import Path

import mpmath as mp

CSRC = Path(__file__).resolve().parent.parent / "csrc"
BANNER = "/* Written by tools/make_tables.py. Do not edit. */\n"
LAYERS = 1024
GAUSS_ORDER = 24
PANEL_DEPTH = 34  # DEPTH of csrc/panels.h


def array(comment: str, declaration: str, values: Iterable[mp.mpf]) -> str:
    numbers = [float(value).hex() for value in values]
    rows = ["    " + ", ".join(numbers[i : i + 4]) + "," for i in range(0, len(numbers), 4)]
    return "\n".join([f"\n/* {comment} */", f"{declaration}[{len(numbers)}] = {{", *rows, "};\n"])


def fit(
    comment: str,
    name: str,
    function: Callable[[mp.mpf], mp.mpf],
    low: float,
    high: float,
    terms: int,
    ends: bool = False,
) -> str:
    """A Chebyshev interpolant in rising powers. With `ends` it is exact at both ends, for a function that steepens."""
    angles = [mp.mpf(i) / (terms - 1) if ends else (i + mp.mpf(0.5)) / terms for i in range(terms)]
    nodes = [low + (mp.mpf(high) - low) * (1 - mp.cospi(angle)) / 2 for angle in angles]
    coefficients = list(mp.lu_solve([[x**n for n in range(terms)] for x in nodes], [function(x) for x in nodes]))
    error = max(
        abs(sum(c * x**n for n, c in enumerate(coefficients)) - function(x)) for x in mp.linspace(low, high, 200)
    )
    return array(f"{comment}; fit error {mp.nstr(error, 2)}", f"static const double {name}", coefficients)


def exp_remainder(r: mp.mpf) -> mp.mpf:
    return mp.hyp1f1(1, 3, r) / 2


def atanh_remainder(t: mp.mpf) -> mp.mpf:
    return 2 * mp.hyp2f1(1, 1.5, 2.5, t) / 3


def scaled_tail(y: mp.mpf) -> mp.mpf:
    if y == 1:
        return 1 / mp.sqrt(2 * mp.pi)
    z = 4 * (1 + y) / (1 - y)
    return (z + 4) * mp.ncdf(-z) * mp.exp(z * z / 2)


def w_correction(v: mp.mpf) -> mp.mpf:
    if v == 0:
        return mp.mpf(1)
    log = 2 * v / (1 - v)
    return (log - mp.lambertw(mp.expm1(log))) / (v * mp.log1p(log))


def w_from_root(p: mp.mpf) -> mp.mpf:
    return mp.lambertw((p * p / 2 - 1) / mp.e, 0 if p >= 0 else -1).real


def w_near_branch(p: mp.mpf) -> mp.mpf:
    return (w_from_root(p) + 1 - p) / (p * p) if abs(p) > 1e-12 else mp.mpf(-1) / 3


def gauss_legendre(order: int) -> tuple[list[mp.mpf], list[mp.mpf]]:
    """The nodes, falling, and their weights."""
    starts = [mp.cos(mp.pi * (i + 0.75) / (order + 0.5)) for i in range(order)]
    nodes = [mp.findroot(lambda x: mp.legendre(order, x), x0, solver="newton") for x0 in starts]
    return nodes, [2 * (1 - x * x) / (order * mp.legendre(order - 1, x)) ** 2 for x in nodes]


def panel_costs(nodes: list[mp.mpf], weights: list[mp.mpf]) -> str:
    """One over the square of how much a single panel can take of each shape in panels.h, and its error there."""

    def rule(function: Callable[[mp.mpf], mp.mpf], low: mp.mpf, width: mp.mpf) -> mp.mpf:
        return width / 2 * sum(w * function(low + width * (1 + x) / 2) for x, w in zip(nodes, weights, strict=True))

    def bell(halves: mp.mpf) -> mp.mpf:
        """A Gaussian. A half runs from its peak to where it has fallen by e^DEPTH."""
        width = halves * mp.sqrt(2 * PANEL_DEPTH)
        starts = mp.linspace(-width / 2, 0, 9)
        return max(abs(rule(mp.npdf, low, width) - mp.ncdf(low + width) + mp.ncdf(low)) for low in starts)

    def turn(width: mp.mpf) -> mp.mpf:
        """exp(-e^u), which turns from 1 to 0, over so much of u."""
        starts = mp.linspace(-width, mp.log(PANEL_DEPTH) - width, 9)
        exact = [mp.e1(mp.exp(low)) - mp.e1(mp.exp(low + width)) for low in starts]
        found = [rule(lambda u: mp.exp(-mp.exp(u)), low, width) for low in starts]
        return max(abs(one - other) for one, other in zip(found, exact, strict=True)) / width

    def decay(width: mp.mpf) -> mp.mpf:
        """e^-t, over so much of t."""
        return abs(rule(lambda t: mp.exp(-t), 0, width) + mp.expm1(-width))

    lines = ["\n/* 1/size^2, for a size of each shape that one Gauss-Legendre panel integrates to 1e-14 */"]
    for shape, cost in (bell, 0.72), (turn, 0.05), (decay, 3e-4):
        size = 1 / mp.sqrt(cost)
        if (error := shape(size)) > 1e-14:
            raise ArithmeticError(f"a panel cannot take a {shape.__name__} of {size}: its error is {error}")
        remark = f"a size of {mp.nstr(size, 3)}; error {mp.nstr(error, 2)}"
        lines.append(f"#define {shape.__name__.upper()}_COST {cost} /* {remark} */")
    return "\n".join(lines) + "\n"


def polynomials() -> str:
    half, root2 = mp.log(2) / 2 * 1.0001, mp.sqrt(2)
    nodes, weights = gauss_legendre(GAUSS_ORDER)
    plain = "static const double "
    parts = [
        array("2^(j/16)", plain + "EXP_SIXTEENTHS", (2 ** (mp.mpf(j) / 16) for j in range(16))),
        fit("(e^r - 1 - r)/r^2, |r| <= ln(2)/32", "EXP_NARROW", exp_remainder, -half / 16, half / 16, 6),
        fit("(e^r - 1 - r)/r^2, |r| <= ln(2)/2", "EXP_WIDE", exp_remainder, -half, half, 10),
        fit("(2 atanh(q) - 2q)/q^3 in q^2, |q| <= 0.1716", "LOG_SERIES", atanh_remainder, 0, 0.02944, 7),
        fit(
            "ln(1 + f)/f, 1/sqrt(2) <= 1 + f <= sqrt(2)",
            "LOG_ROUGH",
            lambda f: mp.hyp2f1(1, 1, 2, -f),
            1 / root2 - 1,
            root2 - 1,
            5,
        ),
        fit("(z + 4) e^(z^2/2) Phi(-z) in (z - 4)/(z + 4), z >= 0", "NORMAL_TAIL", scaled_tail, -1, 1, 24),
        fit(
            "(L - W0(x))/(v ln(1 + L)) in v = L/(2 + L), L = ln(1 + x)", "W_POSITIVE", w_correction, 0, 0.9972, 7, True
        ),
        fit("W0(x)/x in p = sqrt(2 + 2ex), x < 0", "W_NEGATIVE", lambda p: mp.exp(-w_from_root(p)), 0.6, root2, 6),
        fit("(W(x) + 1 - p)/p^2, |p| <= 0.6; p < 0 is the lower branch", "W_BRANCH", w_near_branch, -0.6, 0.6, 24),
        array(f"The nodes of the {GAUSS_ORDER}-point Gauss-Legendre rule", plain + "GAUSS_NODES", nodes),
        array("Their weights", plain + "GAUSS_WEIGHTS", weights),
        panel_costs(nodes, weights),
    ]
    return BANNER + "#pragma once\n" + "".join(parts)


def layer_edges(tail_start: mp.mpf) -> tuple[list[mp.mpf], mp.mpf]:
    """Stack layers of equal area under e^(-x^2/2); also the height of the stack, which should be 1."""
    height = mp.exp(-(tail_start**2) / 2)
    area = tail_start * height + mp.sqrt(2 * mp.pi) * mp.ncdf(-tail_start)
    edges = [area / height, tail_start]
    while (height := height + area / edges[-1]) < 1 and len(edges) < LAYERS:
        edges.append(mp.sqrt(-2 * mp.log(height)))
    return edges, height + LAYERS - len(edges)


def ziggurat() -> str:
    low, high = mp.mpf(4), mp.mpf("4.1")
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if layer_edges(middle)[1] > 1 else (low, middle)
    edges = [*layer_edges(high)[0], mp.mpf(0)]
    heights = [mp.exp(-x * x / 2) for x in edges]
    return (
        BANNER
        + array("Right edges of the layers, base first; the tail starts at the second", "const double lp_edges", edges)
        + array("e^(-x^2/2) at each edge", "const double lp_heights", heights)
    )


def tables() -> dict[str, str]:
    with mp.workdps(60):
        return {"tables.h": polynomials(), "ziggurat_table.h": ziggurat()}


if __name__ == "__main__":
    for file_name, text in tables().items():
        (CSRC / file_name).write_text(text)
