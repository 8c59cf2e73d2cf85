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


def sanitized(scratch: Path) -> None:
    """The same under AddressSanitizer and UBSan, with the AVX-512 source over SIMDe."""
    verdict("clang", run(program(scratch, need("clang", "clang"), extra=(*SANITIZERS, "-O1"))))
    if platform.machine() == "x86_64":
        need_simde()
        printed = run(program(scratch, SIMDE_CC, extra=(*SANITIZERS, "-O1")))
        verdict("gcc and SIMDe", printed, X86)


def neon(scratch: Path) -> None:
    """The same for 64-bit Arm, cross-compiled and run under QEMU."""
    compiler, emulator = need("aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu"), need("qemu-aarch64", "qemu-user")
    printed = run(emulator, "-cpu", "cortex-a53", program(scratch, compiler, "aarch64", ("-static",)))
    verdict("gcc on a Cortex-A53", printed, ["baseline", "neon"])


BOCHSRC = """
romimage: file=/usr/share/bochs/BIOS-bochs-latest
vgaromimage: file=/usr/share/bochs/VGABIOS-lgpl-latest
memory: guest=64, host=64
cpu: model={model}, ips=100000000, reset_on_triple_fault=0
ata0-master: type=disk, path=disk.img, mode=flat, cylinders=32, heads=16, spt=63
boot: disk
port_e9_hack: enabled=1
display_library: term
speaker: enabled=0
sound: driver=dummy
log: bochs.log
panic: action=fatal
"""
DISK_BYTES = 32 * 16 * 63 * 512


def in_bochs(scratch: Path, parts: list[Path], model: str, saved: int) -> str:
    """What a program prints on a PC with no operating system. `saved` is its XCR0."""
    bare = HERE / "bare"
    compiling = ["-O1", "-Icsrc", "-ffreestanding", "-fno-stack-protector", f"-DSAVED={saved}", bare / "runtime.c"]
    linking = ["-nostdlib", "-static", "-lgcc", "-T", bare / "program.ld", "-o", scratch / "program"]
    run("gcc", *compiling, *parts, *linking)
    run("objcopy", "-O", "binary", scratch / "program", scratch / "program.img")
    image = (scratch / "program.img").read_bytes()
    run("gcc", f"-DSECTORS={len(image) // 512 + 1}", "-c", bare / "boot.S", "-o", scratch / "boot.o")
    run("ld", "--oformat=binary", "-Ttext=0x7c00", "-e0x7c00", scratch / "boot.o", "-o", scratch / "boot.img")
    (scratch / "disk.img").write_bytes(((scratch / "boot.img").read_bytes() + image).ljust(DISK_BYTES, b"\0"))
    (scratch / "bochsrc").write_text(BOCHSRC.format(model=model))
    (scratch / "commands").write_text("continue\nquit\n")  # Debian's build starts in its debugger
    return run(
        "timeout", "-sKILL", 900, "bochs", "-f", "bochsrc", "-rc", "commands", cwd=scratch, status=None, TERM="vt100"
    )


def on_skylake(scratch: Path, compiler: str) -> list[Path]:
    need("bochs", "bochs, with bochs-term, bochsbios and vgabios")
    parts = objects(scratch, need(compiler, compiler), "x86_64", ("-fno-stack-protector", "-DFIRST_RANK=2"))
    verdict(f"{compiler} on a Skylake-X", in_bochs(scratch, parts, "corei7_skylake_x", 0xE7), ["avx512"])
    return parts


def avx512_clang(scratch: Path) -> None:
    """The same as Clang's AVX-512 machine code."""
    on_skylake(scratch, "clang")


def avx512(scratch: Path) -> None:
    """The same as AVX-512 machine code, on a Skylake-X that Bochs emulates, and the choice of set on lesser CPUs."""
    parts = on_skylake(scratch, "gcc")
    for model, saved, count in [
        ("tigerlake", 0xE7, 3),
        ("corei7_skylake_x", 0x07, 2),  # the CPU has the registers, but the system does not save them
        ("corei7_skylake_x", 0x03, 1),
        ("corei7_haswell_4770", 0x07, 2),
        ("trinity_apu", 0x07, 1),  # FMA without AVX2
        ("corei7_sandy_bridge_2600k", 0x07, 1),
    ]:
        printed = in_bochs(scratch, [*parts[:-1], HERE / "bare" / "offers.c"], model, saved)
        title, offered = f"{model} with XCR0 = {saved:#04x}", re.findall(r"offers (\w+)", printed)
        expect(offered == X86[:count], f"{title} should offer {X86[:count]}:\n{printed[-4000:]}")
        print(f"{title} offers {', '.join(offered)}", flush=True)
