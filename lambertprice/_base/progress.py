"""A progress bar on standard error."""

import sys
import threading
import time
from types import TracebackType
from typing import Self

_WIDTH = 30

IF_SLOW = 2.0
"""In place of True: draw nothing until so many seconds have passed."""


class Progress:
    """Counts work from any thread, and draws it if ``shown``. Away from a terminal it draws a line each tenth."""

    def __init__(self, label: str, total: float, shown: bool | float) -> None:
        self.label, self.total, self.shown, self.done = label, total, shown, 0.0
        self._lock = threading.Lock()
        self._started = self._drawn = time.monotonic()
        self._tenths, self._wait, self._seen = 0, shown if type(shown) is float else 0.0, False
        self._terminal = shown and sys.stderr.isatty()

    def advance(self, amount: float) -> None:
        if not self.shown:
            return
        with self._lock:
            self.done += amount
            share, now = self.done / self.total if self.total else 1.0, time.monotonic()
            if share < 1 and now - self._drawn > 0.1 and (self._terminal or int(10 * share) > self._tenths):
                self._drawn, self._tenths = now, int(10 * share)
                self._draw(share, f"{(now - self._started) * (1 - share) / max(share, 1e-9):.0f} s left")

    def _draw(self, share: float, note: str) -> None:
        if time.monotonic() - self._started < self._wait:
            return
        self._seen = True
        line = f"{self.label} [{'#' * int(_WIDTH * share):.<{_WIDTH}}] {share:4.0%}  {note}"
        sys.stderr.write(f"\r{line}\x1b[K" if self._terminal else line + "\n")
        sys.stderr.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self.shown and kind is None:
            self._draw(1.0, f"{time.monotonic() - self._started:.1f} s")
        if self._terminal and self._seen:
            sys.stderr.write("\n")
