"""Build the sdist, and from it the wheel of every platform, into wheelhouse/: `python -m tools.wheels [TARGET ...]`.

It runs on Linux. The compiler is ziglang's Clang. Each platform's headers come from its own Python, which micromamba
fetches from conda-forge, and from its own NumPy wheel. Those are kept in build/foreign/.
"""

import argparse
import functools
import os
import platform
import shutil
import sys
import sysconfig
import tarfile
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy

from tools.ports.common import ROOT, Failure, copy_of_repository, expect, run

WHEELHOUSE, FOREIGN = ROOT / "wheelhouse", ROOT / "build" / "foreign"
PYTHON = "3.11"  # the oldest, whose stable ABI every later one has


class Target(NamedTuple):
    tag: str
    zig: str
    conda: str
    """The platform of the Python whose headers are used. musl has none, and takes glibc's."""


TARGETS = {
    "manylinux-x86_64": Target("manylinux_2_17_x86_64", "x86_64-linux-gnu.2.17", "linux-64"),
    "manylinux-aarch64": Target("manylinux_2_17_aarch64", "aarch64-linux-gnu.2.17", "linux-aarch64"),
    "musllinux-x86_64": Target("musllinux_1_2_x86_64", "x86_64-linux-musl", "linux-64"),
    "musllinux-aarch64": Target("musllinux_1_2_aarch64", "aarch64-linux-musl", "linux-aarch64"),
    "windows": Target("win_amd64", "x86_64-windows-gnu", "win-64"),
    "macos-x86_64": Target("macosx_11_0_x86_64", "x86_64-macos.11.0", "osx-64"),
    "macos-arm64": Target("macosx_11_0_arm64", "aarch64-macos.11.0", "osx-arm64"),
}


def conda_python(conda_platform: str, *packages: str) -> Path:
    """The folder of a Python from conda-forge."""
    folder = FOREIGN / "-".join([conda_platform, *packages])
    if not (folder / "conda-meta").exists():
        expect(shutil.which("micromamba"), "micromamba is not installed: it fetches other platforms' Pythons")
        wanted = packages or [f"python={PYTHON}"]
        run("micromamba", "create", "-qy", "-p", folder, "--platform", conda_platform, "-c", "conda-forge", *wanted)
    return folder


def install_for(target: Target, folder: Path, *requirements: object) -> None:
    """Install another platform's wheels into a folder."""
    tags = {
        target.tag,
        target.tag.replace("_2_17_", "2014_"),
        *(target.tag.replace("_17_", f"_{n}_") for n in (26, 27, 28)),
    }
    options = ["--python-version", PYTHON, "--only-binary", ":all:", *(f"--platform={tag}" for tag in sorted(tags))]
    run(sys.executable, "-m", "pip", "install", "--quiet", "--upgrade", "--target", folder, *options, *requirements)


def headers_for(target: Target) -> list[Path]:
    if target.tag == f"manylinux_2_17_{platform.machine()}":
        return [Path(sysconfig.get_path("include")), Path(numpy.get_include())]
    python, packages = conda_python(target.conda), FOREIGN / f"numpy-{target.tag}"
    if not packages.exists():
        install_for(target, packages, "numpy>=2")
    return [next(python.glob("include/**/Python.h")).parent, packages / "numpy" / "_core" / "include"]


@functools.cache
def sdist() -> Path:
    with tempfile.TemporaryDirectory() as scratch:
        tree = copy_of_repository(Path(scratch))
        run(sys.executable, "-m", "build", "--sdist", "--no-isolation", cwd=tree)
        WHEELHOUSE.mkdir(exist_ok=True)
        return Path(shutil.copy(next(tree.glob("dist/*.tar.gz")), WHEELHOUSE))


@functools.cache
def _unpacked() -> tuple[tempfile.TemporaryDirectory[str], Path]:
    """The sdist's files, which last as long as this process. All targets share the C that Cython writes there."""
    scratch = tempfile.TemporaryDirectory(prefix="lambertprice-")
    with tarfile.open(sdist()) as archive:
        archive.extractall(scratch.name, filter="data")
    return scratch, next(Path(scratch.name).iterdir())


@functools.cache
def built_wheel(name: str) -> Path:
    target, (_, tree) = TARGETS[name], _unpacked()
    for earlier in [*tree.glob("build/lib.*"), *tree.glob("build/temp.*"), *tree.glob("dist")]:
        shutil.rmtree(earlier)
    environment = {
        "LAMBERTPRICE_TARGET": target.zig,
        "LAMBERTPRICE_HEADERS": os.pathsep.join(map(str, headers_for(target))),
    }
    if name == "windows":
        environment["LAMBERTPRICE_LIBS"] = str(conda_python(target.conda) / "libs")
    tag = f"-C--build-option=--plat-name={target.tag}"
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", tag, cwd=tree, **environment)
    (wheel,) = tree.glob(f"dist/*-abi3-{target.tag}.whl")
    if name.startswith("manylinux"):
        shown = " ".join(run(sys.executable, "-m", "auditwheel", "show", wheel).split())
        allowed = [f'platform tag: "manylinux_2_{minor}_' for minor in (5, 12, 17)]
        expect(any(words in shown for words in allowed), f"the wheel needs more than glibc 2.17:\n{shown}")
    print(f"{wheel.name}: {wheel.stat().st_size / 1e6:.1f} MB", flush=True)
    return Path(shutil.copy(wheel, WHEELHOUSE))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.wheels", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"by default all: {', '.join(TARGETS)}")
    names = parser.parse_args().targets or list(TARGETS)
    if unknown := [name for name in names if name not in TARGETS]:
        parser.error(f"there is no target {unknown[0]}: choose from {', '.join(TARGETS)}")
    try:
        for name in names:
            built_wheel(name)
    except Failure as failure:
        sys.exit(str(failure))


if __name__ == "__main__":
    main()
