"""Builds known_answers.c with the package's own flags, and runs it natively, under sanitizers and in emulators."""

import ast
import functools
import platform
import re
import sysconfig
from pathlib import Path
from typing import Any

from tools.ports.common import HERE, ROOT, expect, need, run

SANITIZERS = [
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
    "-fno-wrapv",  # Python's -fwrapv would excuse signed overflow
    "-Dalways_inline=unused",  # or the build takes many minutes
]
SIMDE_CC = HERE / "simde" / "cc"
X86 = ["baseline", "avx2", "avx512"]


def setting(name: str) -> Any:
    """A constant of setup.py."""
    assignments = (node for node in ast.parse((ROOT / "setup.py").read_text()).body if isinstance(node, ast.Assign))
    return next(ast.literal_eval(node.value) for node in assignments if ast.unparse(node.targets[0]) == name)


def need_simde() -> None:
    found = run("gcc", "-M", "-MG", "-xc", HERE / "simde" / "avx512.h")
    expect("/simde/x86/avx512.h" in found, "SIMDe is not installed: it is in Debian's libsimde-dev")


@functools.cache
def answers_header() -> str:
    from tools.ports import answers

    return answers.header()


def objects(
    scratch: Path, compiler: object, machine: str = platform.machine(), extra: tuple[str, ...] = ()
) -> list[Path]:
    """The program, dispatch.c, and the kernels at each of a machine's instruction sets."""
    (scratch / "answers.h").write_text(answers_header())
    python_flags = sysconfig.get_config_var("CFLAGS").split() if machine == platform.machine() else []
    flags = [*python_flags, "-fPIC", *setting("FLAGS"), "-Icsrc", f"-I{scratch}", *extra]
    levels = {"baseline": []} | setting("X86_LEVELS" if machine == "x86_64" else "ARM_LEVELS")
    units = {name: ["csrc/kernels.c", f"-DLP_LEVEL={name}", *own] for name, own in levels.items()}
    units |= {"dispatch": ["csrc/dispatch.c"], "program": [HERE / "known_answers.c"]}
    for name, unit in units.items():
        run(compiler, *flags, "-c", *unit, "-o", scratch / f"{name}.o")
    return [scratch / f"{name}.o" for name in units]


def program(scratch: Path, compiler: object, machine: str = platform.machine(), extra: tuple[str, ...] = ()) -> Path:
    run(compiler, *objects(scratch, compiler, machine, extra), *extra, "-lm", "-o", scratch / "known_answers")
    return scratch / "known_answers"


def verdict(title: str, printed: str, levels: list[str] | None = None) -> None:
    """Every instruction set passed, and they are the expected ones."""
    lines = re.findall(r"^((\w+): \d+ answers, (\d+) wrong)", printed, re.MULTILINE)
    expect(lines and all(wrong == "0" for _, _, wrong in lines), f"{title}:\n{printed[-4000:]}")
    expect(levels in (None, [name for _, name, _ in lines]), f"{title} should run {levels}:\n{printed[-4000:]}")
    print(*(f"{title}, {line}" for line, _, _ in lines), sep="\n", flush=True)


def native(scratch: Path) -> None:
    """The kernels' known answers on this CPU, built by GCC and by Clang."""
    for compiler in ("gcc", "clang"):
        verdict(compiler, run(program(scratch, need(compiler, compiler))))


def answers_sanitized(scratch: Path) -> None:
    """The same under AddressSanitizer and UBSan, with the AVX-512 source over SIMDe."""
    verdict("clang", run(program(scratch, need("clang", "clang"), extra=(*SANITIZERS, "-O1"))))
    if platform.machine() == "x86_64":
        need_simde()
        printed = run(program(scratch, SIMDE_CC, extra=(*SANITIZERS, "-O1")))
        verdict("gcc and SIMDe", printed, X86)


def neon_build(scratch: Path) -> None:
    """Every folder's kernels, compiled for 64-bit Arm with NEON."""
    compiler = need("aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu")
    flags = [*setting("FLAGS"), *setting("ARM_LEVELS")["neon"], "-DLP_LEVEL=neon", "-Icsrc", "-O0", "-Werror"]
    for source in sorted(ROOT.glob("csrc/**/kernels.c")):
        run(compiler, *flags, "-Dalways_inline=unused", "-c", source, "-o", scratch / "kernels.o")
        print(source.relative_to(ROOT), flush=True)


def neon(scratch: Path) -> None:
    """The known answers for 64-bit Arm, cross-compiled and run under QEMU."""
    compiler, emulator = need("aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu"), need("qemu-aarch64", "qemu-user")
    printed = run(emulator, "-cpu", "cortex-a53", program(scratch, compiler, "aarch64", ("-static",)))
    verdict("gcc on a Cortex-A53", printed, ["baseline", "neon"])
