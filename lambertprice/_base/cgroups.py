"""What Linux's control groups leave to this process. A container, a batch job or a service is limited by them.

A process is bound by its own group and by every group above it. Version 2 has one tree of groups, and version 1 a tree
for each controller. Elsewhere than on Linux there are none.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

ROOT = Path("/")


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []


def _folders(controller: str) -> Iterator[Path]:
    """The folders of this process's groups for a controller, from its own up to the highest that is mounted."""
    groups = [line.split(":", 2) for line in _lines(ROOT / "proc/self/cgroup")]
    for mount in _lines(ROOT / "proc/self/mountinfo"):
        place, _, system = (part.split() for part in mount.partition(" - "))
        if system[:1] == ["cgroup2"]:
            own = [path for _, controllers, path in groups if not controllers]
        elif system[:1] == ["cgroup"] and controller in system[-1].split(","):
            own = [path for _, controllers, path in groups if controller in controllers.split(",")]
        else:
            continue
        mounted_group, mount_point = place[3], ROOT / place[4].lstrip("/")
        for group in map(PurePosixPath, own):
            within = group.relative_to(mounted_group) if group.is_relative_to(mounted_group) else PurePosixPath()
            yield from (mount_point / folder for folder in (within, *within.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """The whole numbers in some files. ValueError if one says "max", which is no limit."""
    return [int(word) for name in names for line in _lines(folder / name) for word in line.split()]


def free_memory() -> Iterator[int]:
    """For each group with a limit, the bytes that are left. Cached files do not count, since they give way."""
    for folder in _folders("memory"):
        with contextlib.suppress(ValueError):
            (limit,) = _numbers(folder, "memory.max", "memory.limit_in_bytes")
            used = sum(_numbers(folder, "memory.current", "memory.usage_in_bytes"))
            counts = {name: int(count) for name, count in map(str.split, _lines(folder / "memory.stat"))}
            cached = sum(counts.get(f"total_{name}", counts.get(name, 0)) for name in ("active_file", "inactive_file"))
            yield max(limit - max(used - cached, 0), 0)


def cpu_quotas() -> Iterator[float]:
    """For each group with a quota, how many CPUs' worth of time it has."""
    for folder in _folders("cpu"):
        with contextlib.suppress(ValueError):
            quota, period = _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
            if quota > 0:
                yield quota / period
