"""Boost.Math's Lambert W, compiled for this processor when it is first needed."""

import ctypes
import functools
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from .problems import Array


@functools.cache
def library() -> ctypes.CDLL:
    """Raises ImportError, like any other missing peer, if it cannot be built."""
    source = Path(__file__).with_name("boost_lambertw.cpp")
    compiler = shlex.split(os.environ.get("CXX", "c++"))
    with tempfile.TemporaryDirectory() as folder:
        target = str(Path(folder) / "boost_lambertw.so")
        command = [*compiler, "-O3", "-march=native", "-DNDEBUG", "-shared", "-fPIC", str(source), "-o", target]
        try:
            build = subprocess.run(command, capture_output=True, text=True)
        except FileNotFoundError:
            raise ImportError(f"no C++ compiler named {compiler[0]}") from None
        if build.returncode:
            errors = [line.partition("error: ")[2] for line in build.stderr.splitlines() if "error: " in line]
            raise ImportError(errors[0] if errors else f"{compiler[0]} failed")
        loaded = ctypes.CDLL(target)
    array = np.ctypeslib.ndpointer(np.float64, flags="C_CONTIGUOUS")
    loaded.lambertw.argtypes, loaded.lambertw.restype = [array, array, ctypes.c_size_t], None
    return loaded


def version() -> str:
    number = library().boost_version()
    return f"{number // 100_000}.{number // 100 % 1000}"


def lambertw(x: Array) -> Array:
    out = np.empty_like(x)
    library().lambertw(x, out, x.size)
    return out
