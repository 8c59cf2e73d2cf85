"""Builds the Cython modules, and the C kernels once for each instruction set of the target."""

import os
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import PlatformError
from setuptools.modified import newer_group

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


def kernels_of(module: str) -> Path | None:
    """The C file that is compiled for each instruction set and linked into a module. See csrc/levels.h."""
    path = Path("csrc/kernels.c" if module == "dispatch" else f"csrc/{module}/kernels.c")
    return path if path.exists() else None


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            raise PlatformError("lambertprice needs GCC or Clang for its vector kernels; on Windows, build it in WSL")
        super().build_extensions()

    def build_extension(self, extension: Extension) -> None:
        kernels = kernels_of(extension.name.rpartition(".")[2])
        inputs, module = [*extension.sources, *extension.depends], self.get_ext_fullpath(extension.name)
        if kernels and (self.force or newer_group(inputs, module)):
            with ThreadPoolExecutor() as pool:
                extension.extra_objects = list(pool.map(partial(self.compile_level, kernels), levels()))
        super().build_extension(extension)

    def compile_level(self, kernels: Path, level: str) -> str:
        folder = os.path.join(self.build_temp, level)
        arguments = [*FLAGS, *levels()[level], f"-DLP_LEVEL={level}"]
        return self.compiler.compile([str(kernels)], folder, include_dirs=["csrc"], extra_postargs=arguments)[0]


def extension(source: Path) -> Extension:
    kernels = kernels_of(source.stem)
    depends = {*Path("csrc").glob("*.h"), *kernels.parent.glob("*.[ch]")} if kernels else {Path("csrc/kernels.h")}
    macros = [("NPY_NO_DEPRECATED_API", "NPY_1_25_API_VERSION"), ("NPY_TARGET_VERSION", "NPY_1_25_API_VERSION")]
    return Extension(
        f"lambertprice._core.{source.stem}",
        [str(source), "csrc/dispatch.c"] if source.stem == "dispatch" else [str(source)],
        depends=sorted(map(str, depends)),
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
