"""Building and installing the package as its users do, in fresh virtual environments."""

import functools
import json
import os
import platform
import re
import shutil
import sys
import tomllib
from pathlib import Path
from typing import Any

from tools.ports.common import HERE, ROOT, copy_of_repository, expect, need, run
from tools.wheels import built_wheel, sdist

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
OLDEST_PYTHON = PROJECT["requires-python"].removeprefix(">=")
CPUS = ("qemu64", "core2duo", "Nehalem", "SandyBridge", "Haswell")  # from the oldest


def oldest(*extras: str) -> list[str]:
    """The first series of each requirement that pyproject.toml allows."""
    names = [*PROJECT["dependencies"], *(name for extra in extras for name in PROJECT["optional-dependencies"][extra])]
    return [name.replace(">=", "==") + ".*" for name in names if ">=" in name]


@functools.cache
def pythons() -> dict[str, Path]:
    """The supported interpreters on the path and in pyenv, from the oldest."""
    folders = [
        *map(Path, os.get_exec_path()),
        *Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")).glob("versions/*/bin"),
    ]
    found = {}
    for minor in range(int(OLDEST_PYTHON.split(".")[1]), 30):
        for path in (folder / f"python3.{minor}" for folder in folders):
            if path.is_file() and run(path, "--version", status=None).startswith("Python"):
                found.setdefault(f"3.{minor}", path)
    expect(OLDEST_PYTHON in found, f"python{OLDEST_PYTHON} is neither on the path nor in pyenv")
    return found


def installed(folder: Path, python: object, *requirements: object, **environment: object) -> Path:
    """The interpreter of a new environment."""
    run(python, "-m", "venv", folder)
    run(folder / "bin" / "python", "-m", "pip", "install", *requirements, cwd=folder, **environment)
    return folder / "bin" / "python"


def main_job(title: str, python: Path, *emulator: str) -> dict[str, Any]:
    """Run main_job.py and the command outside the checkout."""
    script = shutil.copy(HERE / "main_job.py", python.parents[1])
    start = functools.partial(run, *emulator, python, "-I", cwd=python.parents[1])
    found = json.loads(start("-Werror", script).splitlines()[-1])
    true = found["digits"][0]
    flags = ["--situation", 1, "--corr", 0.8, "--risk-aversion", 0.5, "--json"]
    printed = start(python.with_name("lambertprice"), "price", *flags)
    numbers = map(float, re.findall(r"\d+\.\d+", printed))
    expect(any(abs(number / true - 1) < 1e-12 for number in numbers), f"the command should print {true}:\n{printed}")
    print(f"{title}: Python {found['python']}, NumPy {found['numpy']}, {found['simd_level']}", flush=True)
    return found


def portable_wheel() -> Path:
    """The manylinux wheel for this CPU."""
    return built_wheel(f"manylinux-{platform.machine()}")


def wheel(scratch: Path) -> None:
    """One wheel, on the oldest Python and NumPy, on the newest, and on x86-64 CPUs as old as each NumPy accepts."""
    for title, python in [
        ("oldest", installed(scratch / "oldest", pythons()[OLDEST_PYTHON], portable_wheel(), *oldest())),
        ("newest", installed(scratch / "newest", [*pythons().values()][-1], portable_wheel())),
    ]:
        main_job(title, python)
        if platform.machine() != "x86_64":
            continue
        # A BLAS kernel that the environment forces for the real CPU would crash NumPy on an older one.
        emulators = [(need("qemu-x86_64", "qemu-user"), "-U", "OPENBLAS_CORETYPE", "-cpu", cpu) for cpu in CPUS]
        # Where NumPy or SciPy cannot run, neither can anything built on them.
        probe = "import numpy, scipy.special; print('accepted')"
        first = next(e for e in emulators if "accepted" in run(*e, python, "-c", probe, cwd=scratch, status=None))
        found = main_job(f"{title} on {first[-1]}", python, *first)
        expect(found["simd_available"] == ["baseline"], f"{first[-1]} should offer the baseline alone: {found}")


def from_sdist(scratch: Path) -> None:
    """The main job after an install from the sdist, built by this machine's compiler, with NumPy and SciPy alone."""
    python = installed(scratch / "venv", sys.executable, sdist())
    present = {line.split()[0].split("==")[0].lower() for line in run(python, "-m", "pip", "freeze").splitlines()}
    expect(present == {"lambertprice", "numpy", "scipy"}, f"only numpy and scipy should come with it: {present}")
    main_job("sdist", python)


def sources(scratch: Path) -> None:
    """An unbuilt clone's error, and installs from a git URL, with and without CFLAGS that would do harm."""
    tree = copy_of_repository(scratch / "clone")
    printed = run(sys.executable, "-S", "-c", "import lambertprice", cwd=tree, status=1)
    expect("modules of lambertprice are missing" in printed and "pip install -e ." in printed, printed)
    print(f"unbuilt clone: {printed.splitlines()[-1]}", flush=True)
    run("git", "init", cwd=tree)
    run("git", "add", "--all", cwd=tree)
    run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-m", "Copy", cwd=tree)
    url, python = f"git+{tree.as_uri()}", installed(scratch / "venv", sys.executable, f"git+{tree.as_uri()}")
    plain = main_job("git URL", python)
    for flags in ("-ffast-math", "-Ofast -std=c11", "-O0 -std=c99 -funsafe-math-optimizations -ffp-contract=fast"):
        options = ["--no-deps", "--no-cache-dir", "--force-reinstall"]
        run(python, "-m", "pip", "install", *options, url, cwd=scratch, CFLAGS=flags)
        found = main_job(f"CFLAGS={flags}", python)
        expect(found == plain, f"CFLAGS={flags} changed the results from {plain} to {found}")


def suite_oldest(scratch: Path) -> None:
    """The test suite on the wheel, with the oldest Python and libraries that pyproject.toml allows."""
    suite_on_wheel(scratch, pythons()[OLDEST_PYTHON], *oldest("history", "parquet", "plot", "dask"))


def suite_newest(scratch: Path) -> None:
    """The test suite on the wheel, with the newest Python here and the newest libraries."""
    suite_on_wheel(scratch, [*pythons().values()][-1])


def suite_on_wheel(scratch: Path, interpreter: Path, *pins: str) -> None:
    python = installed(scratch / "venv", interpreter, f"{portable_wheel()}[test]", *pins)
    tree = copy_of_repository(scratch / "clone")
    shutil.rmtree(tree / "lambertprice")
    print(
        *re.findall(r"(?im)^(?:numpy|scipy|pandas|matplotlib|dask)==.*", run(python, "-m", "pip", "freeze")), flush=True
    )
    run(python, "-m", "pytest", "-q", "--tb=short", "tests", "--pyargs", "lambertprice", cwd=tree, show=True)
