"""The compiled modules. There is no Python fallback."""

import importlib.util

if importlib.util.find_spec("lambertprice._core.dispatch") is None:
    raise ImportError(
        f"the compiled modules of lambertprice are missing from {__path__[0]}. This is a source folder, and Python "
        "found it before any installed copy. Run `pip install -e .` at its top, or start Python in another folder."
    )
