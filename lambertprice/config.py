"""What this installation is."""

import os
import platform

import numpy as np

from lambertprice import __version__
from lambertprice._core import dispatch


def simd_level() -> str:
    """The instruction set in use: "baseline", "avx2", "avx512" or "neon". LAMBERTPRICE_SIMD lowers it at import.

    Returns
    -------
    str

    Examples
    --------
    >>> simd_level() in ("baseline", "avx2", "avx512", "neon")
    True
    """
    return dispatch.level()


def get_include() -> str:
    """The folder of ``lambertprice.h``, through which C reaches `lambertprice.compiled`.

    Returns
    -------
    str

    Examples
    --------
    >>> os.listdir(get_include())
    ['lambertprice.h']
    """
    return os.path.join(os.path.dirname(__file__), "include")


def configuration() -> dict[str, str | list[str]]:
    return {
        "version": __version__,
        "simd_level": simd_level(),
        "simd_available": dispatch.levels(),
        "compiler": dispatch.compiler(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "platform": f"{platform.system()} {platform.machine()}",
    }


def show_config() -> None:
    """Print the version, the compiler and the instruction sets.

    Examples
    --------
    >>> show_config()  # doctest: +ELLIPSIS
    version ...
    """
    for name, value in configuration().items():
        print(f"{name:<16}{value if isinstance(value, str) else ', '.join(value)}")
