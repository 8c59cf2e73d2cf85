"""Builds the Cython modules, and the C kernels once for each instruction set of the target."""

import os
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import PlatformError

# A user's CFLAGS replace Python's, so everything that speed or accuracy needs is passed here, after them.
# The linker gets them too: there, fast math would flush subnormals for the whole process.
FLAGS = ["-O3", "-g0", "-fno-fast-math", "-fno-unsafe-math-optimizations", "-ffp-contract=off", "-fno-math-errno"]
X86_LEVELS = {
    "avx2": ["-DLP_AVX2", "-mavx2", "-mfma"],
    "avx512": ["-DLP_AVX512", "-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw", "-mfma"],
}
ARM_LEVELS = {"neon": ["-DLP_NEON"]}
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")


def levels() -> dict[str, list[str]]:
    """The compiler flags of each instruction set that the target may have."""
    target = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
    x86 = "x86_64" in target or "universal2" in target
    arm = "aarch64" in target or "arm64" in target or "universal2" in target
    if x86 and arm:
        # One object for both CPUs: each set's flags go to its own half, and the other half is never chosen.
        halves = [("x86_64", X86_LEVELS), ("arm64", ARM_LEVELS)]
        return {"baseline": []} | {
            name: [word for flag in flags for word in (f"-Xarch_{cpu}", flag)]
            for cpu, sets in halves
            for name, flags in sets.items()
        }
    return {"baseline": []} | (X86_LEVELS if x86 else ARM_LEVELS if arm else {})


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            raise PlatformError("lambertprice needs GCC or Clang for its vector kernels; on Windows, build it in WSL")
        super().build_extensions()

    def build_extension(self, extension: Extension) -> None:
        if extension.name.endswith(".dispatch"):
            with ThreadPoolExecutor() as pool:
                extension.extra_objects = list(pool.map(self.compile_level, *zip(*levels().items(), strict=True)))
        super().build_extension(extension)

    def compile_level(self, name: str, flags: list[str]) -> str:
        folder = os.path.join(self.build_temp, name)
        arguments = [*FLAGS, *flags, f"-DLP_LEVEL={name}"]
        return self.compiler.compile(["csrc/kernels.c"], output_dir=folder, extra_postargs=arguments)[0]


def extension(source: Path) -> Extension:
    links_kernels = source.stem == "dispatch"
    macros = [("NPY_NO_DEPRECATED_API", "NPY_1_25_API_VERSION"), ("NPY_TARGET_VERSION", "NPY_1_25_API_VERSION")]
    return Extension(
        f"lambertprice._core.{source.stem}",
        [str(source), "csrc/dispatch.c"] if links_kernels else [str(source)],
        depends=sorted(map(str, Path("csrc").iterdir())) if links_kernels else ["csrc/kernels.h"],
        include_dirs=["csrc", numpy.get_include()],
        libraries=["m"],
        define_macros=[*macros, ("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else macros,
        py_limited_api=STABLE_ABI,
        extra_compile_args=FLAGS,
        extra_link_args=FLAGS,
    )


setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("lambertprice/_core").glob("*.pyx"))],
        build_dir="build/cython",
        compiler_directives={"language_level": 3, "cdivision": True, "auto_pickle": False},
    ),
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
