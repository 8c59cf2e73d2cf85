"""The package on other Pythons: Windows's under Wine, Arm's under QEMU, and the free-threaded one.

Each check runs the main job, the command, and then the tests. PYTEST_ADDOPTS can narrow those.
"""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tools.ports.common import HERE, copy_of_repository, expect, need, run
from tools.wheels import TARGETS, built_wheel, conda_python, install_for, sdist

Python = Callable[..., str]
"""Runs an interpreter with some arguments, like `run`."""

TESTS_NEED = ("pytest", "mpmath", "pandas", "openpyxl", "xlrd", "matplotlib", "dask[array,distributed]")
WINDOWS_NEEDS = ("colorama", "tzdata")  # pip leaves out what is asked for on Windows only
SECONDS = 6 * 3600  # that any one call under an emulator may take


def exercise(title: str, python: Python, scratch: Path, *options: str, tests: bool = True) -> dict[str, Any]:
    """What the main job found. `options` are pytest's."""
    shutil.copy(HERE / "main_job.py", scratch)
    found: dict[str, Any] = json.loads(python("-Werror", "main_job.py", cwd=scratch).splitlines()[-1])
    flags = ["--situation", 1, "--corr", 0.8, "--risk-aversion", 0.5]
    printed = python("-m", "lambertprice", "price", *flags, cwd=scratch)
    expect("154.3" in printed, f"the command should print the bid:\n{printed}")
    print(f"{title}: {found['platform']}, Python {found['python']}, NumPy {found['numpy']}, {found['simd_level']}")
    if tests:
        tree = copy_of_repository(scratch / "clone")
        shutil.rmtree(tree / "lambertprice")
        printed = python("-m", "pytest", "-q", "--tb=short", "-rf", "-p", "no:cacheprovider", *options, cwd=tree)
        print(f"{title}: {printed.strip().splitlines()[-1]}", flush=True)
    return found


@contextlib.contextmanager
def under_wine(scratch: Path, *requirements: object) -> Iterator[Python]:
    """A Windows Python with some packages, in a Wine prefix of its own."""
    home = shutil.copytree(conda_python("win-64"), scratch / "python")
    install_for(TARGETS["windows"], home / "Lib" / "site-packages", *requirements, *WINDOWS_NEEDS)
    settings = {
        "WINEPREFIX": scratch / "wine",
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree=;mshtml=",  # Microsoft's C runtime, which Python brings
        "WINEPATH": f"Z:{home / 'Library' / 'bin'}",
        "PYTHONPATH": "",
    }

    def python(*arguments: object, **options: Any) -> str:
        return run("timeout", SECONDS, need("wine", "wine"), home / "python.exe", *arguments, **settings | options)

    try:
        yield python
    finally:
        run("wineserver", "-k", status=None, **settings)


def windows(scratch: Path) -> None:
    """The Windows wheel, on Windows Python under Wine."""
    with under_wine(scratch, built_wheel("windows"), *TESTS_NEED) as python:
        exercise("Wine", python, scratch, "-m", "not processes")


ZIG_STAND_IN = """
import json, os, pathlib, sys, time, uuid
call = pathlib.Path(os.environ["ZIG_CALLS"], uuid.uuid4().hex)
call.write_text(json.dumps([os.getcwd(), *sys.argv[1:]]))
call.rename(call.with_suffix(".asked"))
while not call.with_suffix(".done").exists():
    time.sleep(0.1)
status, printed = json.loads(call.with_suffix(".done").read_text())
print(printed)
sys.exit(status)
"""


def _answer_zig_calls(calls: Path, prefix: Path, finished: threading.Event) -> None:
    def on_linux(word: str) -> str:
        return word.replace("\\", "/").replace("Z:/", "/").replace("C:/", f"{prefix}/drive_c/")

    while not finished.is_set():
        for call in calls.glob("*.asked"):
            folder, *words = map(on_linux, json.loads(call.read_text()))
            done = subprocess.run([sys.executable, "-m", "ziglang", *words], cwd=folder, capture_output=True, text=True)
            call.write_text(json.dumps([done.returncode, done.stdout + done.stderr]))
            call.rename(call.with_suffix(".done"))
        time.sleep(0.1)


def windows_build(scratch: Path) -> None:
    """pip's build of the sdist, by Windows Python under Wine. zig.exe cannot run there, so Linux's zig answers."""
    calls, finished = scratch / "calls", threading.Event()
    calls.mkdir()
    with under_wine(scratch, "pip", "setuptools>=77", "cython", "numpy", "scipy") as python:
        (scratch / "python" / "Lib" / "site-packages" / "ziglang.py").write_text(ZIG_STAND_IN)
        threading.Thread(target=_answer_zig_calls, args=(calls, scratch / "wine", finished), daemon=True).start()
        options = ["--no-build-isolation", "--no-index", "--no-deps", f"Z:{sdist()}"]
        try:
            python("-m", "pip", "install", *options, cwd=scratch, ZIG_CALLS=f"Z:{calls}")
        finally:
            finished.set()
        exercise("built under Wine", python, scratch, tests=False)


def arm(scratch: Path) -> None:
    """The manylinux wheel for 64-bit Arm, on Arm Python under QEMU."""
    home = shutil.copytree(conda_python("linux-aarch64"), scratch / "python", symlinks=True)
    packages = next(home.glob("lib/python3.??/site-packages"))
    install_for(TARGETS["manylinux-aarch64"], packages, built_wheel("manylinux-aarch64"), *TESTS_NEED)
    libraries = "/usr/aarch64-linux-gnu"
    expect(os.path.exists(f"{libraries}/lib/libc.so.6"), "Debian's libc6-arm64-cross is not installed")
    # Tests start sys.executable, so that must be something that this machine can run.
    emulator, wrapper = need("qemu-aarch64", "qemu-user"), home / "bin" / "emulated"
    wrapper.write_text(f'#!/bin/sh\nPYTHONEXECUTABLE="$0" exec {emulator} -L {libraries} {home}/bin/python3 "$@"\n')
    wrapper.chmod(0o755)

    def python(*arguments: object, **options: Any) -> str:
        return run(
            "timeout", SECONDS, "env", "-u", "OPENBLAS_CORETYPE", "-u", "PYTHONPATH", wrapper, *arguments, **options
        )

    found = exercise("QEMU", python, scratch)
    expect(found["simd_level"] == "neon", f"the kernels should be NEON's: {found}")


def free_threaded(scratch: Path) -> None:
    """An install from the sdist on free-threaded Python, whose GIL must stay off."""
    run(conda_python("linux-64", "python-freethreading") / "bin" / "python", "-m", "venv", scratch / "venv")

    def python(*arguments: object, **options: Any) -> str:
        return run(scratch / "venv" / "bin" / "python", *arguments, PYTHONPATH="", **options)

    python("-m", "pip", "install", sdist(), *TESTS_NEED, cwd=scratch)
    expect(not exercise("free-threaded", python, scratch)["gil"], "the import turned the GIL on")
