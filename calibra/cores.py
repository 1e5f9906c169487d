"""Share work among this machine's cores, by threads.

EPANET, compiled code and BLAS all free Python's lock. Work is cut up in the same way whatever the
number of cores, and put together in order, so that the result is the same to the last digit.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MOST_THREADS = 8  # beyond which they only wait for Python's lock
_allowed: ContextVar[int] = ContextVar("cores", default=0)


def available() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def count() -> int:
    """Return the number of cores that the work in hand may use."""
    return min(_allowed.get() or available(), _MOST_THREADS)


@contextmanager
def using(cores: int | None) -> Iterator[None]:
    """Limit the work inside to so many cores; 0 or None allows all of them."""
    token = _allowed.set(cores or 0)
    try:
        yield
    finally:
        _allowed.reset(token)


def keep_to_one() -> None:
    """Limit a worker to one core, since it is one of several already."""
    _allowed.set(1)


@cache
def _pool(threads: int, process: int, purpose: str = "shared") -> ThreadPoolExecutor:
    """Return this process's own thread pool, since a fork has none of its parent's threads."""
    return ThreadPoolExecutor(threads, f"calibra-{purpose}", keep_to_one)


def in_parallel(task: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Return the outcome of `task` for each item, in order."""
    items = list(items)
    if count() == 1 or len(items) < 2:
        return map(task, items)
    return _pool(count(), os.getpid()).map(task, items)


def in_step(
    task: Callable[[Item], Outcome], items: Iterable[Item], ahead: int
) -> Iterator[Outcome]:
    """As `in_parallel`, but no more than `ahead` outcomes wait in memory to be taken."""
    if min(ahead, count()) == 1:
        yield from map(task, items)
        return
    pool, waiting = _pool(count(), os.getpid()), deque[Future[Outcome]]()
    for item in items:
        waiting.append(pool.submit(task, item))
        if len(waiting) > ahead:
            yield waiting.popleft().result()
    yield from (future.result() for future in waiting)


def meanwhile(task: Callable[[], Outcome]) -> Callable[[], Outcome]:
    """Start a task on another core. Return a function, to be called once, for its outcome."""
    if count() == 1:
        return task
    # It has threads of its own, so that short tasks never queue behind it.
    return _pool(count(), os.getpid(), "aside").submit(task).result


def in_blocks(length: int, size: int) -> list[slice]:
    """Return even slices of at most `size` that cover `length`.

    >>> in_blocks(10, 4)
    [slice(0, 3, None), slice(3, 6, None), slice(6, 10, None)]
    """
    blocks = max(-(-length // size), 1)
    return [slice(length * k // blocks, length * (k + 1) // blocks) for k in range(blocks)]
