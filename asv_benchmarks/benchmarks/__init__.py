"""Time, peak memory and error of each public job.

Inputs come from tools/speed and true values from tests/, both as they are in the working tree, so that every commit
meets the same problems. They go last on the path, so that the lambertprice under test is the one that asv installed.
"""

import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
sys.path += [str(ROOT / "tests" / "support"), str(ROOT)]
