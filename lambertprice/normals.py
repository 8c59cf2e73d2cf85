"""The sampler of standard normals that the estimators and the simulator use."""

from __future__ import annotations

import math
import os
import threading
import weakref
from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, whole
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run, spans, worker_count
from lambertprice._core.ziggurat import Cursor
from lambertprice._sampling.seeds import Key, Seed, new_key

_TASK = 2**21  # normals that a thread draws at a time


def _read(key: Key, position: int, out: Array) -> None:
    Cursor(key).read(position, out)


class Ziggurat:
    """Standard normals from a vectorised Ziggurat of 1,024 layers over xoshiro256++.

    A seed fixes one sequence, however it is split among calls or workers. Threads may share a sampler.

    Parameters
    ----------
    rng
        Whatever `numpy.random.default_rng` takes. A Generator is advanced once, and not used again.

    Examples
    --------
    >>> Ziggurat(0).standard_normal((2, 3)).shape
    (2, 3)
    """

    def __init__(self, rng: Seed = None) -> None:
        self.__setstate__((new_key(rng), 0, 0))

    def __getstate__(self) -> tuple[Key, int, int]:
        return self._key, self._position, self._children

    def __setstate__(self, state: tuple[Key, int, int]) -> None:
        self._key: Key = state[0]
        self._position: int = state[1]
        self._children: int = state[2]
        self._cursor, self._lock = Cursor(self._key), threading.Lock()
        _samplers.add(self)

    @overload
    def standard_normal(
        self, size: None = None, *, out: None = None, workers: int = 1, progress: bool = False
    ) -> float: ...
    @overload
    def standard_normal(
        self, size: float | Sequence[float], *, out: Array | None = None, workers: int = 1, progress: bool = False
    ) -> Array: ...
    @overload
    def standard_normal(self, size: None = None, *, out: Array, workers: int = 1, progress: bool = False) -> Array: ...
    def standard_normal(self, size: Any = None, *, out: Any = None, workers: int = 1, progress: bool = False) -> Any:
        """The next normals of the sequence.

        Parameters
        ----------
        size
            A count or a shape. With neither this nor ``out``, one normal is drawn.
        out
            A float64 array to fill, in C order.
        workers
            Threads; -1 is every CPU. The normals do not depend on it.
        progress
            Draw a bar on standard error.

        Returns
        -------
        float or ndarray
            ``out``, if it was given.

        Examples
        --------
        >>> sampler = Ziggurat(0)
        >>> [sampler.standard_normal(), sampler.standard_normal()] == Ziggurat(0).standard_normal(2).tolist()
        True
        """
        threads = worker_count(workers)
        if size is None and out is None:
            with self._lock:
                self._position += 1
                return self._cursor.one(self._position - 1)
        shape = None if size is None else tuple(whole("size", n, 0) for n in (size if np.ndim(size) else [size]))
        if out is None:
            make_room(math.prod(shape or ()), f"size={size}", "draw them in parts")
            out = np.empty(shape or ())
        elif not isinstance(out, np.ndarray) or out.dtype != np.float64:
            got = getattr(out, "dtype", type(out).__name__)
            raise TypeError(Argument("out") + f" must be a float64 array, got {got}")
        elif not out.flags.writeable:
            raise ValueError(Argument("out") + " must be writable, got a read-only array")
        elif shape not in (None, out.shape):
            raise ValueError(Argument("size") + f" must match out's shape {out.shape}, got {size}")
        if out.flags.carray:
            self._fill(out.reshape(-1), threads, progress)
        else:
            out[...] = self.standard_normal(out.shape, workers=workers, progress=progress)
        return out

    def _fill(self, flat: Array, threads: int, progress: bool) -> None:
        with self._lock:
            first, self._position = self._position, self._position + flat.size
            if flat.size <= _TASK and not progress:
                self._cursor.read(first, flat)
                return
        tasks = (Task(b - a, _read, (self._key, first + a, flat[a:b])) for a, b in spans(flat.size, _TASK))
        with Progress("normals", flat.size, progress) as bar:
            list(run(tasks, threads, bar))

    def spawn(self, n: int) -> list[Ziggurat]:
        """``n`` new samplers, independent of this one, of each other and of those spawned before.

        Parameters
        ----------
        n
            How many, up to a million.

        Returns
        -------
        list of Ziggurat

        Examples
        --------
        >>> first, second = Ziggurat(0).spawn(2)
        >>> first.standard_normal() != second.standard_normal()
        True
        """
        count = whole("n", n, 0, 10**6)
        with self._lock:
            first, self._children = self._children, self._children + count
        return [Ziggurat(np.random.SeedSequence(self._key, spawn_key=(i,))) for i in range(first, first + count)]


def _renew_after_fork() -> None:
    """Another thread may have been drawing when the process forked, and nothing in the child will free its lock."""
    for sampler in list(_samplers):
        sampler.__setstate__(sampler.__getstate__())


_samplers: weakref.WeakSet[Ziggurat] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):  # Windows has no fork
    os.register_at_fork(after_in_child=_renew_after_fork)
