"""Runs tasks on this thread, on a pool that lives for one call, or on the caller's executor.

Results come back in the tasks' order, so that no sum depends on who computed its terms. A task either takes
milliseconds or calls `checkpoint` that often, which is what lets Ctrl-C through.
"""

from __future__ import annotations

import collections
import contextlib
import itertools
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import whole
from lambertprice._base.progress import Progress

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

MOST_WORKERS = 1024
TASK = 2**20
"""The effort of a task, in plain stocks priced: some tens of milliseconds."""
IN_CACHE = 2**16
"""So many doubles, with a few arrays of their like, stay in the second cache."""
IN_MEMORY = 2**18
"""So many make the Python around an array a small part of its time, and take little room."""
_REMOTE_WINDOW = 256  # tasks that may wait on an executor at once
_running = threading.local()


class Task(NamedTuple):
    """A call that pickles, and its share of the progress bar."""

    work: float
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class _Abandoned(Exception):
    """The call that started this task has ended."""


def worker_count(workers: int) -> int:
    """The one reading of ``workers``: -1 is every CPU that this process may use."""
    if type(workers) is int and workers == 1:
        return 1
    count = whole("workers", workers, -1, MOST_WORKERS)
    if count == 0:
        raise ValueError(Argument("workers") + " must be at least 1, or -1 for all CPUs, got 0")
    if count > 0:
        return count
    from lambertprice._base.cgroups import cpu_quotas

    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cpus, MOST_WORKERS, *map(math.ceil, cpu_quotas())])


def check_executor(executor: Executor | None, workers: int) -> None:
    if executor is None:
        return
    if hasattr(executor, "get_executor"):
        raise TypeError(
            Argument("executor") + " must be a concurrent.futures.Executor: for Dask, pass client.get_executor()"
        )
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(Argument("executor") + f" must be a concurrent.futures.Executor, got {executor!r}")
    if workers != 1:
        raise ValueError(f"give workers or executor, not both: got workers={workers} beside an executor")


def checkpoint(work: float) -> None:
    """From inside a long task: report ``work`` done, and stop if nobody waits for the result any more."""
    report = getattr(_running, "report", None)
    if report is not None:
        report(work)


def _attended(task: Task, progress: Progress, abandoned: threading.Event) -> Any:
    left = task.work

    def report(work: float) -> None:
        nonlocal left
        if abandoned.is_set():
            raise _Abandoned
        left -= work
        progress.advance(work)

    checkpoint(0)  # this task may be part of another
    outer, _running.report = getattr(_running, "report", None), report
    try:
        result = task.function(*task.arguments)
    finally:
        _running.report = outer
    progress.advance(left)
    return result


def _sent(call: bytes, function: Callable[..., Any], *arguments: Any) -> Any:
    """A task on an executor. Dask shares equal tasks, so ``call`` keeps one call from cancelling another's."""
    return function(*arguments)


def _awaited(future: Future[Any]) -> Any:
    """Ctrl-C does not end a wait on Windows, nor under the signal handler of polars, so it is cut into short ones."""
    while not future.done():
        with contextlib.suppress(TimeoutError):
            future.exception(timeout=0.1)
    return future.result()


def _in_order(tasks: Iterator[Task], submit: Callable[[Task], Future[Any]], window: int) -> Iterator[tuple[Task, Any]]:
    waiting = collections.deque((task, submit(task)) for task in itertools.islice(tasks, window))
    try:
        while waiting:
            task, future = waiting[0]
            result = _awaited(future)
            waiting.popleft()
            waiting.extend((task, submit(task)) for task in itertools.islice(tasks, 1))
            yield task, result
    finally:
        for _, future in waiting:
            future.cancel()


def run(tasks: Iterable[Task], workers: int, progress: Progress, executor: Executor | None = None) -> Iterator[Any]:
    """Each task's result, in order. ``workers`` has been through `worker_count`."""
    queue, abandoned = iter(tasks), threading.Event()
    if executor is not None:
        call, submit = os.urandom(16), executor.submit
        sent = _in_order(queue, lambda task: submit(_sent, call, task.function, *task.arguments), _REMOTE_WINDOW)
        for task, result in sent:
            progress.advance(task.work)
            yield result
        return
    first = list(itertools.islice(queue, 2))
    queue = itertools.chain(first, queue)
    if workers == 1 or len(first) < 2:
        yield from (_attended(task, progress, abandoned) for task in queue)
        return
    from concurrent.futures import ThreadPoolExecutor

    # No thread outlives the call, so a later fork finds no lock held.
    with ThreadPoolExecutor(workers, "lambertprice") as pool:
        try:
            for _, result in _in_order(
                queue, lambda task: pool.submit(_attended, task, progress, abandoned), 4 * workers
            ):
                yield result
        finally:
            abandoned.set()


def batch_size(effort: float, count: int = 0, workers: int = 1, budget: int = TASK) -> int:
    """How many elements to take at once, if each uses ``effort`` of ``budget``.

    It is fewer where that keeps every worker busy on ``count`` of them, down to a 64th.
    """
    most = max(int(budget / max(effort, 1)), 1)
    return min(most, max(-(-count // workers), most // 64, 1)) if count else most


def spans(count: int, size: int) -> Iterator[tuple[int, int]]:
    """(start, stop) of consecutive runs of at most ``size``."""
    return ((start, min(start + size, count)) for start in range(0, count, size))
