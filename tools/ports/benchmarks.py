"""The asv benchmarks, run only to see that they work."""

import sys
from pathlib import Path

from tools.ports.common import ROOT, run


def benchmarks(scratch: Path) -> None:
    """Each asv benchmark once, on the installed package."""
    for arguments in ("machine --yes", "run --environment existing --quick --dry-run --show-stderr"):
        # asv describes the machine in a file of the home folder.
        run(sys.executable, "-m", "asv", *arguments.split(), cwd=ROOT / "asv_benchmarks", HOME=scratch)
