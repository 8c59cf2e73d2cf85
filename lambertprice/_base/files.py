"""Files that are written whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_drafts: set[str] = set()


def _remove_drafts_and_end(number: int, frame: object) -> None:
    for draft in list(_drafts):
        with suppress(OSError):
            os.unlink(draft)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


@contextmanager
def _temporary(draft: str) -> Iterator[None]:
    """Remove a draft after the block, also if a signal ends the process, which would run no ``finally``.

    A program's own handlers are left alone. Only the main thread can set one.
    """
    in_main = threading.current_thread() is threading.main_thread()
    unhandled = [number for number in _ENDING_SIGNALS if in_main and signal.getsignal(number) == signal.SIG_DFL]
    _drafts.add(draft)
    try:
        for number in unhandled:
            signal.signal(number, _remove_drafts_and_end)
        yield
    finally:
        with suppress(OSError):
            os.unlink(draft)
        _drafts.discard(draft)
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)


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
        with _temporary(draft):
            with open(draft, mode.replace("w", "x"), **text) as file:
                with suppress(OSError):
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            _put_in_place(draft, target)
    except OSError as error:
        if error.filename == draft:
            raise type(error)(error.errno, error.strerror, name) from None
        raise


def _put_in_place(draft: str, target: str) -> None:
    try:
        os.replace(draft, target)
    except PermissionError as error:
        # Windows says no more than "Access is denied" of a file that another program holds open.
        words = "The file cannot be replaced. If it is open in a program such as Excel, close it there"
        raise PermissionError(error.errno, words, draft) from None
