"""Refuses a request that cannot fit in memory before it is started."""

import contextlib
import os
import struct
import sys
from collections.abc import Iterator

_ALWAYS_FITS = 2**27
_MEMORY_STATUS = struct.Struct("<2I7Q")  # Windows's MEMORYSTATUSEX


def _on_windows() -> list[int]:
    """The free physical memory, and what may still be committed."""
    import ctypes

    status = ctypes.create_string_buffer(_MEMORY_STATUS.pack(_MEMORY_STATUS.size, *[0] * 8))
    if not getattr(ctypes, "windll").kernel32.GlobalMemoryStatusEx(status):  # noqa: B009 (it exists on Windows only)
        return []
    _, _, _, physical, _, committable, *_ = _MEMORY_STATUS.unpack_from(status)
    return [physical, committable]


def _limits() -> Iterator[int]:
    """Bytes that no request may pass. macOS tells only of all its memory, since it compresses what others hold."""
    from lambertprice._base import cgroups

    if sys.platform == "win32":
        yield from _on_windows()
    with contextlib.suppress(AttributeError, OSError, ValueError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(OSError), open("/proc/meminfo", encoding="ascii") as file:
        yield from (1024 * int(line.split()[1]) for line in file if line.startswith("MemAvailable:"))
    yield from cgroups.free_memory()


def make_room(numbers: float, what: str, cure: str) -> None:
    """Raise MemoryError unless so many doubles fit."""
    needed = 8 * numbers
    if needed > _ALWAYS_FITS and needed > (free := min(_limits(), default=2**47)):
        raise MemoryError(f"{what} would need {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free: {cure}")
