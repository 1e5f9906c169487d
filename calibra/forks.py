"""Give another core work that holds Python's lock, by a fork. That is safe on Linux alone.

If a fork fails, its task is done here, so that what went wrong is raised here.
"""

import os
import pickle
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Generic, TypeVar, cast

from calibra import cores

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def _may_fork() -> bool:
    return cores.count() > 1 and sys.platform == "linux"


class _Fork(Generic[Outcome]):
    def __init__(self, task: Callable[[], Outcome]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it outlives this call
        with warnings.catch_warnings(action="ignore"):
            self._child = os.fork()
        if not self._child:
            try:
                pickle.dump(task(), self._file)
                self._file.flush()
                os._exit(0)
            finally:
                os._exit(1)

    def outcome(self, otherwise: Callable[[], Outcome]) -> Outcome:
        """Wait for the task's outcome. Call it once."""
        with self._file as file:
            if os.waitpid(self._child, 0)[1]:
                return otherwise()
            file.seek(0)
            return cast(Outcome, pickle.load(file))

    def stop(self) -> None:
        if not self._file.closed:
            os.kill(self._child, signal.SIGKILL)
            os.waitpid(self._child, 0)
            self._file.close()


def in_a_fork(task: Callable[[], Outcome]) -> Callable[[], Outcome]:
    """Start a task on another core. Return a function, to be called once, for its outcome."""
    if _may_fork():
        return partial(_Fork(task).outcome, task)
    made = task()
    return lambda: made


@contextmanager
def standing_by(
    prepare: Callable[[], object], task: Callable[[Item], Outcome]
) -> Iterator[Callable[[Item], Callable[[], Outcome]]]:
    """Have a fork `prepare` itself now. Yield what starts it on one item, as `in_a_fork` does."""
    if not _may_fork():
        yield lambda item: partial(task, item)
        return
    reading, writing = os.pipe()

    def serve() -> Outcome:
        os.close(writing)  # so that it ends if its parent does
        prepare()
        return task(pickle.load(os.fdopen(reading, "rb")))

    def start(item: Item) -> Callable[[], Outcome]:
        with suppress(BrokenPipeError), pipe:
            pickle.dump(item, pipe, pickle.HIGHEST_PROTOCOL)
        return partial(fork.outcome, partial(task, item))

    fork = _Fork(serve)
    os.close(reading)
    with os.fdopen(writing, "wb") as pipe:
        try:
            yield start
        finally:
            fork.stop()
