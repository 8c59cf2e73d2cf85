"""Builds the Cython modules, and the C kernels once for each instruction set of the target.

An editable install serves one machine, so it builds only that CPU's widest set. To choose, set

    LAMBERTPRICE_SETS      "all", "host", or names such as "baseline,avx2"

The kernels need GCC's or Clang's vector types, which MSVC lacks. So on Windows the compiler is the Clang of the ziglang
package, which pip installs for the build. The same Clang builds for other platforms: tools/wheels.py then sets

    LAMBERTPRICE_TARGET    the target, as Zig names it
    LAMBERTPRICE_HEADERS   the folders of that platform's Python and NumPy headers
    LAMBERTPRICE_LIBS      for Windows, the folder of python3.lib
"""

import os
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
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

WINDOWS_TARGETS = {"win-amd64": "x86_64-windows-gnu", "win-arm64": "aarch64-windows-gnu"}
ZIG_TARGET = os.environ.get("LAMBERTPRICE_TARGET") or WINDOWS_TARGETS.get(sysconfig.get_platform(), "")
FOREIGN_HEADERS = [folder for folder in os.environ.get("LAMBERTPRICE_HEADERS", "").split(os.pathsep) if folder]
FOR_WINDOWS = "windows" in ZIG_TARGET

if sys.platform == "win32" and not ZIG_TARGET:
    sys.exit("lambertprice needs a 64-bit Python on Windows")


def levels() -> dict[str, list[str]]:
    """The compiler flags of each instruction set that the target may have."""
    target = ZIG_TARGET or os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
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


def host_level() -> str:
    """The widest instruction set of this CPU, by NumPy's reading of it."""
    from numpy._core._multiarray_umath import __cpu_features__ as has

    needs = {"baseline": [], "neon": ["ASIMD"], "avx2": ["AVX2", "FMA3"], "avx512": ["AVX512_SKX"]}
    return [name for name in levels() if all(map(has.get, needs[name]))][-1]


def chosen_levels(editable: bool) -> list[str]:
    """The instruction sets to build, from the slowest."""
    choice = os.environ.get("LAMBERTPRICE_SETS") or ("host" if editable else "all")
    names = (
        set(levels()) if choice == "all" else {host_level() if name == "host" else name for name in choice.split(",")}
    )
    if not names <= levels().keys():
        sys.exit(f"LAMBERTPRICE_SETS must be all, host, or some of {','.join(levels())}, got {choice!r}")
    return [name for name in levels() if name in names]


def kernels_of(module: str) -> Path | None:
    """The C file that is compiled for each instruction set and linked into a module. See csrc/levels.h."""
    path = Path("csrc/kernels.c" if module == "dispatch" else f"csrc/{module}/kernels.c")
    return path if path.exists() else None


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        if ZIG_TARGET:
            self.use_zig()
        self.levels = chosen_levels(self.editable_mode)
        if self.levels != list(levels()):
            self.compiler.define_macro("LP_BY_RANK(table)", ",".join(f"&table##_{name}" for name in self.levels))
        super().build_extensions()

    def use_zig(self) -> None:
        from distutils.unixccompiler import UnixCCompiler  # setuptools' own copy

        command = [sys.executable, "-m", "ziglang", "cc", "-target", ZIG_TARGET]
        compiling = [*command, "-DNDEBUG", "-fwrapv", "-DMS_WIN64" if FOR_WINDOWS else "-fPIC"]
        linking = [*command, "-shared", "-s", *(["-undefined", "dynamic_lookup"] if "macos" in ZIG_TARGET else [])]
        self.compiler = UnixCCompiler()
        self.compiler.set_executables(compiler=compiling, compiler_so=compiling, linker_so=linking, linker_exe=command)
        self.compiler.set_include_dirs(FOREIGN_HEADERS or self.include_dirs)

    def get_libraries(self, extension: Extension) -> list[str]:
        return [] if FOR_WINDOWS else ["m"]

    def get_ext_filename(self, name: str) -> str:
        if FOR_WINDOWS and STABLE_ABI:
            return os.path.join(*name.split(".")) + ".pyd"
        return super().get_ext_filename(name)

    def build_extension(self, extension: Extension) -> None:
        kernels = kernels_of(extension.name.rpartition(".")[2])
        inputs, module = [*extension.sources, *extension.depends], self.get_ext_fullpath(extension.name)
        if kernels and (self.force or newer_group(inputs, module)):
            with ThreadPoolExecutor() as pool:
                extension.extra_objects = list(pool.map(partial(self.compile_level, kernels), self.levels))
        if self.editable_mode or os.environ.get("LAMBERTPRICE_SETS"):
            extension.extra_compile_args = [*FLAGS, "-O1"]  # the kernels have the loops that count
        super().build_extension(extension)

    def compile_level(self, kernels: Path, level: str) -> str:
        folder = os.path.join(self.build_temp, level)
        arguments = [*FLAGS, *levels()[level], f"-DLP_LEVEL={level}"]
        return self.compiler.compile([str(kernels)], folder, include_dirs=["csrc"], extra_postargs=arguments)[0]


def python_library() -> list[str]:
    """What a module is linked against, which only Windows needs."""
    if not FOR_WINDOWS:
        return []
    folder = os.environ.get("LAMBERTPRICE_LIBS") or os.path.join(sys.base_prefix, "libs")
    return [os.path.join(folder, "python3.lib" if STABLE_ABI else f"python3{sys.version_info.minor}t.lib")]


def extension(source: Path) -> Extension:
    kernels = kernels_of(source.stem)
    headers = Path("csrc").glob("*.h") if kernels else map(Path, ["csrc/kernels.h", "csrc/scalar.h"])
    depends = {*headers, *(kernels.parent.glob("*.[ch]") if kernels else ())}
    macros = [("NPY_NO_DEPRECATED_API", "NPY_1_25_API_VERSION"), ("NPY_TARGET_VERSION", "NPY_1_25_API_VERSION")]
    return Extension(
        f"lambertprice._core.{source.stem}",
        [source.as_posix(), "csrc/dispatch.c"] if source.stem == "dispatch" else [source.as_posix()],
        depends=sorted(path.as_posix() for path in depends),
        include_dirs=["csrc"] if FOREIGN_HEADERS else ["csrc", numpy.get_include()],
        define_macros=[*macros, ("Py_LIMITED_API", "0x030B0000") if STABLE_ABI else ("Py_GIL_DISABLED", "1")],
        py_limited_api=STABLE_ABI,
        extra_compile_args=FLAGS,
        extra_link_args=[*FLAGS, *python_library()],
    )


# No module has state that threads share, so a free-threaded Python need not turn its GIL on.
DIRECTIVES = {"language_level": 3, "cdivision": True, "auto_pickle": False, "freethreading_compatible": True}

setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("lambertprice/_core").glob("*.pyx"))],
        build_dir="build/cython",
        compiler_directives=DIRECTIVES,
    ),
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
