import argparse
import sys
import tempfile
import time
from pathlib import Path

from tools.ports import benchmarks, foreign, kernels, suites, wheels
from tools.ports.common import Failure

CHECKS = {
    check.__name__.replace("_", "-"): check
    for check in (
        *(suites.sanitized, kernels.neon_build),
        *(kernels.native, kernels.answers_sanitized, kernels.neon, benchmarks.benchmarks),
        *(wheels.wheel, wheels.from_sdist, wheels.sources),
        *(foreign.windows, foreign.windows_build, foreign.arm, foreign.free_threaded),
        *(suites.suite_avx512, suites.suite_clang, suites.suite_sanitized, wheels.suite_oldest, wheels.suite_newest),
    )
}
GROUPS = {
    "release": ["native", "answers-sanitized", "neon", "benchmarks", "wheel", "from-sdist", "sources"],
    "all": list(CHECKS),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m tools.ports",
        description="Check the working tree on other CPUs, compilers and Pythons. Each check builds its own copy.",
        epilog="\n".join(f"{name:<19}{check.__doc__}" for name, check in CHECKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("checks", nargs="+", choices=[*CHECKS, *GROUPS], metavar="check", help="below, release or all")
    failed = []
    for name in (name for choice in parser.parse_args().checks for name in GROUPS.get(choice, [choice])):
        print(f"-- {name}", flush=True)
        start = time.monotonic()
        with tempfile.TemporaryDirectory(prefix="lambertprice-") as scratch:
            try:
                CHECKS[name](Path(scratch).resolve())
            except Failure as failure:
                print(failure)
                failed.append(name)
        print(f"-- {name} {'FAILED' if name in failed else 'passed'} in {time.monotonic() - start:.0f} s", flush=True)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


main()
