"""The whole test suite, on other builds of the package."""

import sys
from pathlib import Path

from tools.ports.common import copy_of_repository, expect, need, run
from tools.ports.kernels import SANITIZERS, SIMDE_CC, need_simde


def built(scratch: Path, **environment: object) -> Path:
    run(sys.executable, "setup.py", "build_ext", "--inplace", cwd=copy_of_repository(scratch), **environment)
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


def suite_sanitized(scratch: Path) -> None:
    """The test suite with the kernels and the Cython modules under AddressSanitizer and UBSan."""
    tree = built(scratch, CC=need("gcc", "gcc"), CFLAGS=" ".join(SANITIZERS))
    for module in (tree / "lambertprice" / "_core").glob("*.so"):
        expect(b"__asan_report" in module.read_bytes(), f"{module.name} was built without the sanitizer")
    # The sanitizer must load first, and find the C++ library, whose exceptions SciPy and Matplotlib throw.
    libraries = [run("gcc", f"-print-file-name={name}").strip() for name in ("libasan.so", "libstdc++.so")]
    environment = {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1",  # Python frees little at exit
        "PYTHONMALLOC": "malloc",
    }
    test(tree, "compiler", "gcc", "--capture=sys", **environment)
