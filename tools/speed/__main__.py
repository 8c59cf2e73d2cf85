"""Time lambertprice beside its peers and against its targets.

Times are the best of several repeats, in float64 on one thread, through the public interface, with the inputs made
beforehand. A job's floor is the cost of its random bits and exps alone. With AVX2 or NEON kernels the speed-ups over
peers are held to half their targets; the peers still use the whole processor. The exit status is 1 if two sides give
different answers. A missed target does not change it.
"""

import argparse
import os
import sys
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from typing import Any


def _ratios() -> dict[str, Callable[[int], Iterable[Any]]]:
    """By name, the functions that measure rows: the RATIOS of each module rows_*.py."""
    modules = (path.stem for path in sorted(Path(__file__).parent.glob("rows_*.py")))
    return {name: rows for module in modules for name, rows in import_module(f".{module}", __package__).RATIOS.items()}


def main() -> int:
    # Before NumPy loads: give every peer one thread, and let OpenBLAS choose its best kernel.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    from . import races, report

    ratios = _ratios()

    names = [*races.RACES, *ratios]
    parser = argparse.ArgumentParser(prog="python -m tools.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="NAME", help=", ".join(names))
    parser.add_argument("--no-peers", action="store_true", help="time the five jobs without their peers")
    parser.add_argument("--markdown", action="store_true", help="print Markdown tables")
    parser.add_argument("--repeats", type=int, default=7, help="turns that each side gets (default: 7)")
    args = parser.parse_args()
    if args.repeats < 1:
        parser.error(f"--repeats must be at least 1, got {args.repeats}")

    tables = (
        (row for name in races.RACES if name in args.only for row in races.run(name, args.repeats, not args.no_peers)),
        (row for name in ratios if name in args.only for row in ratios[name](args.repeats)),
    )
    verdicts = []
    for rows in filter(None, map(list, tables)):
        print(report.table(rows, args.markdown), end="\n\n", flush=True)
        verdicts += [row.verdict for row in rows]
    print(report.setting([] if args.no_peers else list(races.peer_versions())))
    if judged := verdicts.count("met") + verdicts.count("missed") + verdicts.count(report.WRONG):
        print(f"{verdicts.count('met')} of {judged} targets met.")
    return int(report.WRONG in verdicts)


if __name__ == "__main__":
    sys.exit(main())
