"""Files that are written whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any


@contextmanager
def written_whole(path: str | os.PathLike[str], mode: str = "w", *, encoding: str = "utf-8") -> Iterator[IO[Any]]:
    """Open a file that takes the place of ``path`` only if the block ends without an exception.

    ``mode`` is ``"w"`` (text; line ends are written as given) or ``"wb"``. A file that is replaced keeps its
    permissions, and a link keeps pointing at it. A pipe or a device receives everything at the end.
    """
    if mode not in ("w", "wb"):
        raise ValueError(f"mode must be 'w' or 'wb', got {mode!r}")
    text: dict[str, Any] = {"encoding": encoding, "newline": ""} if mode == "w" else {}
    name = os.path.expanduser(path)
    if os.path.isdir(name) or name.endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "This is a folder, not a file", name)
    if os.path.exists(name) and not os.access(name, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only", name)
    if os.path.exists(name) and not os.path.isfile(name):
        with tempfile.TemporaryFile(mode + "+", **text) as spool:
            yield spool
            spool.seek(0)
            with open(name, mode, **text) as stream:
                shutil.copyfileobj(spool, stream)
        return

    target = os.path.realpath(name)
    # A rename is atomic only within one file system, so the draft sits beside its target.
    draft = os.path.join(os.path.dirname(target), f".lambertprice-{secrets.token_hex(8)}.part")
    try:
        with open(draft, mode.replace("w", "x"), **text) as file:
            with suppress(OSError):
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.filename == draft:
            raise type(error)(error.errno, error.strerror, name) from None
        raise
    finally:
        with suppress(OSError):
            os.unlink(draft)
