import argparse
import sys
import tempfile
import time
from pathlib import Path

from tools.ports import foreign, kernels, suites, wheels
from tools.ports.common import Failure

CHECKS = {
    check.__name__.replace("_", "-"): check
    for check in (
        *(kernels.native, kernels.sanitized, kernels.neon),
        *(wheels.wheel, wheels.from_sdist, wheels.sources),
        *(foreign.windows, foreign.windows_build, foreign.arm, foreign.free_threaded),
        *(suites.suite_avx512, suites.suite_clang, suites.suite_sanitized, wheels.suite_oldest, wheels.suite_newest),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m tools.ports",
        description="Check the working tree on other CPUs, compilers and Pythons. Each check builds its own copy.",
        epilog="\n".join(f"{name:<17}{check.__doc__}" for name, check in CHECKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "checks", nargs="+", choices=[*CHECKS, "all"], metavar="check", help="one of those below, or all"
    )
    names, failed = parser.parse_args().checks, []
    for name in CHECKS if "all" in names else names:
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
