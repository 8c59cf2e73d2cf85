"""The test suite, or its tests of the kernels, on other builds of the package."""

import json
import platform
import shutil
import sys
from collections import defaultdict
from pathlib import Path

from tools.ports.common import HERE, ROOT, copy_of_repository, expect, need, run
from tools.ports.kernels import SANITIZERS, SIMDE_CC, need_simde

LEAST_COVERED = 0.7
"""Of each folder's lines of C, the share that `sanitized` must run."""


def built(scratch: Path, **environment: object) -> Path:
    copy_of_repository(scratch)
    # Cython's C does not depend on the compiler, so the working tree's serves if no source is newer.
    written = [path.stat().st_mtime for path in ROOT.glob("build/cython/**/*.c")]
    if written and min(written) > max(path.stat().st_mtime for path in ROOT.glob("lambertprice/**/*.p[xy][dx]")):
        shutil.copytree(ROOT / "build" / "cython", scratch / "build" / "cython", copy_function=shutil.copy)
    run(sys.executable, "setup.py", "build_ext", "--inplace", cwd=scratch, **environment)
    return scratch


def test(tree: Path, setting: str, value: str, *options: str, **environment: object) -> None:
    """Run a tree's tests on its own build, once that has shown the setting that it is here to test."""
    environment["PYTHONPATH"] = tree
    code = f"import lambertprice.config as c; print(c.__file__, c.configuration()[{setting!r}])"
    shown = run(sys.executable, "-c", code, cwd=tree, **environment)
    expect(shown.startswith(str(tree)) and f" {value}" in shown, f"the build should have {setting} {value}: {shown}")
    run(sys.executable, "-m", "pytest", "-q", "--tb=short", *options, cwd=tree, show=True, **environment)


def suite_avx512(scratch: Path) -> None:
    """The test suite on the AVX-512 source, built over SIMDe for a CPU with AVX2."""
    need_simde()
    test(built(scratch, CC=SIMDE_CC), "simd_level", "avx512")


def suite_clang(scratch: Path) -> None:
    """The test suite on Clang's build."""
    test(built(scratch, CC=need("clang", "clang")), "compiler", "clang")


def test_sanitized(tree: Path, *options: str) -> None:
    for module in (tree / "lambertprice" / "_core").glob("*.so"):
        expect(b"__asan_" in module.read_bytes(), f"{module.name} was built without the sanitizer")
    # The sanitizer must load first, and find the C++ library, whose exceptions SciPy and Matplotlib throw.
    libraries = [run("gcc", f"-print-file-name={name}").strip() for name in ("libasan.so", "libstdc++.so")]
    environment = {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1",  # Python frees little at exit
    }
    test(tree, "compiler", "gcc", "--capture=sys", *options, **environment)


def suite_sanitized(scratch: Path) -> None:
    """The test suite with the kernels and the Cython modules under AddressSanitizer and UBSan."""
    test_sanitized(built(scratch, CC=need("gcc", "gcc"), CFLAGS=" ".join(SANITIZERS)))


def covered_shares(tree: Path) -> dict[str, float]:
    """For each folder of csrc/, the share of its lines that ran at some instruction set."""
    ran: dict[str, dict[tuple[str, int], bool]] = defaultdict(lambda: defaultdict(bool))
    for notes in tree.glob("build/temp*/*/csrc/**/kernels.gcno"):
        report = run("gcov", "--json-format", "--stdout", notes, cwd=tree).splitlines()[-1]
        for file in json.loads(report)["files"]:
            for line in file["lines"]:
                ran[Path(file["file"]).parent.as_posix()][file["file"], line["line_number"]] |= line["count"] > 0
    folders = sorted(path.parent.relative_to(tree).as_posix() for path in tree.glob("csrc/**/kernels.c"))
    return {folder: sum(ran[folder].values()) / max(len(ran[folder]), 1) for folder in folders}


def sanitized(scratch: Path) -> None:
    """A case of each test of the kernels under both sanitizers, on this CPU's set and on the NEON source."""
    compiler = need("gcc", "gcc")
    if platform.machine() == "x86_64":
        compiler = str(HERE / "neon" / "cc")
    flags = " ".join([*SANITIZERS, "--coverage"])
    tree = built(scratch, CC=compiler, CFLAGS=flags, LAMBERTPRICE_SETS="baseline,host")
    test_sanitized(tree, "--kernels", "tests")
    shares = covered_shares(tree)
    print("Lines that ran:", ", ".join(f"{folder} {share:.0%}" for folder, share in shares.items()))
    expect(min(shares.values()) >= LEAST_COVERED, "a folder needs more tests that take the `level` fixture")
