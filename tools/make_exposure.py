"""Writes csrc/exposure/correction.h, the polynomials of a long stock's exposure: python tools/make_exposure.py

With y normal around 0 with the variance v, weighted by exp(−w(eʸ − 1 − y)/v), the kernel needs the mean of eʸ. Its
logarithm is v·H(w, v), where H(w, 0) = 1/(2(1 + w)²). This fits H by least squares, for w up to MOST_W, on each of a
few pieces of v. H is not analytic at w = 0, so the variable is w/(w + KNEE), which spreads that end out.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import NDArray

Array = NDArray[np.float64]
FILE = Path(__file__).parents[1] / "csrc" / "exposure" / "correction.h"
MOST_W, KNEE = 2.0, 0.5
WIDTH, ROWS = 0.125, 6  # of a piece of v, and its powers
COLUMNS = (16, 18, 20, 24)  # for each piece, the powers of w's variable that bring the error near 1e-12


def log_mean(w: Array, v: Array) -> Array:
    """By the trapezoidal rule, which is exact to rounding at a tenth of a deviation."""
    w, v = w[:, None], v[:, None]
    y = np.sqrt(v / (1 + w)) * np.linspace(-25, 12, 371)
    weights = np.exp(-(w * (np.expm1(y) - y) + y**2 / 2) / v)
    return np.log1p((weights * np.expm1(y)).sum(axis=1) / weights.sum(axis=1))


def grid(piece: int, points: int) -> tuple[Array, Array, Array, Array]:
    """Chebyshev's points as x and z, from −1 to 1, and as the w and v that they stand for."""
    x, z = (each.ravel() for each in np.meshgrid(*[chebyshev.chebpts1(points)] * 2))
    share = (x + 1) / 2 * MOST_W / (MOST_W + KNEE)
    return x, z, KNEE * share / (1 - share), WIDTH * (piece + (z + 1) / 2)


def as_powers(count: int) -> Array:
    """Row n has the coefficients of Chebyshev's polynomial of degree n."""
    return np.array([np.pad(chebyshev.cheb2poly(row), (0, count - 1 - n)) for n, row in enumerate(np.eye(count))])


def fitted(piece: int) -> Array:
    """The coefficient of each power of z, by row, and of x."""
    x, z, w, v = grid(piece, 40)
    design = chebyshev.chebvander2d(z, x, [ROWS - 1, COLUMNS[piece] - 1]) * v[:, None]
    table = np.linalg.lstsq(design, log_mean(w, v), rcond=None)[0].reshape(ROWS, -1)
    return as_powers(ROWS).T @ table @ as_powers(COLUMNS[piece])


def worst_error(piece: int, table: Array) -> float:
    """On other points than those of the fit."""
    x, z, w, v = grid(piece, 61)
    return float(abs(v * polynomial.polyval2d(z, x, table) - log_mean(w, v)).max())


def header() -> str:
    tables = [fitted(piece) for piece in range(len(COLUMNS))]
    lines = [
        "/* Written by tools/make_exposure.py, which says what these polynomials are. */",
        "#pragma once",
        "",
        f"#define MOST_W {MOST_W}",
        f"#define KNEE {KNEE}",
        f"#define WIDTH {WIDTH}",
        f"enum {{ PIECES = {len(COLUMNS)}, ROWS = {ROWS} }};",
        f"static const int COLUMNS[PIECES] = {{{', '.join(map(str, COLUMNS))}}};",
        "",
        f"static const double CORRECTION[PIECES][ROWS * {max(COLUMNS)}] = {{",
    ]
    for piece, table in enumerate(tables):
        lines.append(f"    {{ /* within {worst_error(piece, table):.0e} */")
        lines += ["        " + ", ".join(map(repr, run)) + "," for run in table.reshape(-1, 4).tolist()]
        lines.append("    },")
    return "\n".join([*lines, "};", ""])


if __name__ == "__main__":
    FILE.write_text(header(), encoding="utf-8", newline="\n")
