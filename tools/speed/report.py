"""Results, their verdicts and their tables."""

import dataclasses
import importlib.metadata
import os
import platform
from collections.abc import Sequence
from pathlib import Path

import lambertprice as lp

# The share of a speed-up over a peer that each instruction set is held to. The others have no such target.
MARGINS = {"avx512": 1.0, "avx2": 0.5, "neon": 0.5}
WRONG = "ANSWERS DIFFER"


@dataclasses.dataclass(frozen=True)
class Row:
    """A ratio of two measurements in one unit, and the limit that it should respect."""

    work: str
    against: str
    ours: float | None = None
    theirs: float | None = None
    unit: str = "ns"
    at_least: float | None = None  # for theirs/ours
    at_most: float | None = None  # for ours/theirs
    floor: float | None = None
    agree: bool = True
    skipped: str = ""

    @property
    def ratio(self) -> float | None:
        if self.ours is None or self.theirs is None:
            return None
        return self.theirs / self.ours if self.at_most is None else self.ours / self.theirs

    @property
    def target(self) -> str:
        if self.at_most is not None:
            return f"≤ {self.at_most:g}×"
        return "" if self.at_least is None else f"≥ {self.at_least:g}×"

    @property
    def verdict(self) -> str:
        if self.skipped:
            return f"skipped: {self.skipped}"
        if not self.agree:
            return WRONG
        if self.ratio is None or not self.target:
            return ""
        return "met" if (self.at_least or 0) <= self.ratio <= (self.at_most or self.ratio) else "missed"


def speed_up_target(on_avx512: float) -> float | None:
    margin = MARGINS.get(lp.simd_level())
    return None if margin is None else margin * on_avx512


def _figure(value: float | None, suffix: str = "") -> str:
    if value is None:
        return ""
    decimals = 0 if value >= 100 else 1 if value >= 10 else 2
    return f"{value:,.{decimals}f}{suffix}"


def table(rows: Sequence[Row], markdown: bool) -> str:
    columns = {
        "Work": [row.work if i == 0 or row.work != rows[i - 1].work else "" for i, row in enumerate(rows)],
        "Ours": [_figure(row.ours, f" {row.unit}") for row in rows],
        "Floor": [_figure(row.floor, f" {row.unit}") for row in rows],
        "Against": [row.against for row in rows],
        "That": [_figure(row.theirs, f" {row.unit}") for row in rows],
        "Ratio": [_figure(row.ratio, "×") for row in rows],
        "Target": [row.target for row in rows],
        "Verdict": [row.verdict for row in rows],
    }
    laid_out = []
    for title, cells in columns.items():
        if any(cells):
            width = max(map(len, [title, *cells]))
            is_text = title in ("Work", "Against", "Verdict")
            rule = "-" * (width - 1) + (":" if markdown and not is_text else "-")
            laid_out.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in (title, rule, *cells)])
    lines = zip(*laid_out, strict=True)
    return "\n".join(f"| {' | '.join(line)} |" if markdown else "  ".join(line).rstrip() for line in lines)


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    facts = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    if "model name" in facts and "cpu family" in facts:
        return f"{facts['model name']} (family {facts['cpu family']}, model {facts['model']})"
    return platform.processor() or platform.machine()


def setting(peer_versions: Sequence[str]) -> str:
    """The hardware and the software that the figures belong to."""
    versions = [f"Python {platform.python_version()}"]
    versions += [f"{name} {importlib.metadata.version(name)}" for name in ("numpy", "scipy")]
    return (
        f"{_processor()}, {os.cpu_count()} CPUs, {platform.system()}; kernels at {lp.simd_level()}.\n"
        f"{', '.join([*versions, *peer_versions])}."
    )
