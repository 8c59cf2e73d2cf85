"""Refuses a request that cannot fit in memory before it is started."""

import contextlib
import os
from collections.abc import Iterator

_ALWAYS_FITS = 2**27


def _limits() -> Iterator[int]:
    with contextlib.suppress(OSError, ValueError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(OSError), open("/proc/meminfo") as file:
        yield from (1024 * int(line.split()[1]) for line in file if line.startswith("MemAvailable:"))
    for container_limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError), open(container_limit) as file:
            yield int(file.read())


def make_room(numbers: float, what: str, cure: str) -> None:
    """Raise MemoryError unless so many doubles fit."""
    needed = 8 * numbers
    if needed > _ALWAYS_FITS and needed > (free := min(_limits(), default=2**47)):
        raise MemoryError(f"{what} would need {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free: {cure}")
