"""Optional libraries: a missing one is named with its cure."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import ``module``, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        library = module.partition(".")[0]
        raise ModuleNotFoundError(
            f"this needs {library}, which is not installed: run `pip install {library}`, "
            f'or `pip install ".[{extra}]"` in the lambertprice source folder',
            name=library,
        ) from error
