"""Apply a function to many items: here, on all cores, or on a Dask cluster.

Every call gets the same `shared` object, which reaches each worker once and stays there, with its
network open. Results come back in order, so they do not depend on who computed them.
"""

import hashlib
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, Protocol

from calibra.errors import InputError, SimulationError
from calibra.version import VERSION

Task = Callable[[Any, Any], Any]  # of the shared object and an item; must be importable

_CHUNKS_A_WORKER, _LARGEST_CHUNK = 3, 20
_CONNECT_SECONDS, _WORKER_SECONDS = 10, 120
_here = threading.local()


class Workers(Protocol):
    @property
    def count(self) -> int: ...

    def map(self, task: Task, items: Sequence[Any]) -> Iterator[Any]: ...


def job_count(jobs: int) -> int:
    """0 stands for one a core."""
    return jobs or os.cpu_count() or 1


@contextmanager
def open_workers(shared: Any, jobs: int = 1, scheduler: str | None = None) -> Iterator[Workers]:
    if scheduler is None and job_count(jobs) == 1:
        yield Inline(shared)
        return
    workers = (
        _Processes(shared, job_count(jobs)) if scheduler is None else _Cluster(shared, scheduler)
    )
    try:
        yield workers
    finally:
        workers.close()


class Inline:
    count = 1

    def __init__(self, shared: Any) -> None:
        self._shared = shared

    def map(self, task: Task, items: Sequence[Any]) -> Iterator[Any]:
        return (task(self._shared, item) for item in items)


def _chunks(items: Sequence[Any], workers: int) -> list[Sequence[Any]]:
    count = workers * max(_CHUNKS_A_WORKER, -(-len(items) // (workers * _LARGEST_CHUNK)))
    edges = sorted({len(items) * i // count for i in range(count + 1)})
    return [items[first:last] for first, last in pairwise(edges)]


def _start_process(shared: Any) -> None:
    """Ctrl-C is the parent's to handle. An orphan would hold the output folder's lock."""
    import multiprocessing

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_parent, daemon=True).start()
    _here.shared = shared


def _in_process(task: Task, items: Sequence[Any]) -> list[Any]:
    return [task(_here.shared, item) for item in items]


class _Processes:
    def __init__(self, shared: Any, count: int) -> None:
        self._shared, self.count = shared, count
        self._pool: Any = None

    def map(self, task: Task, items: Sequence[Any]) -> Iterator[Any]:
        import multiprocessing
        from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

        chunks = _chunks(items, self.count)
        for _ in range(2):
            if self._pool is None:
                # A fork starts at once, with the compiled code loaded. It is safe on Linux alone.
                context = multiprocessing.get_context(
                    "fork" if sys.platform == "linux" else "spawn"
                )
                self._pool = ProcessPoolExecutor(
                    self.count, context, _start_process, (self._shared,)
                )
            try:
                for results in self._pool.map(_in_process, [task] * len(chunks), list(chunks)):
                    del chunks[0]
                    yield from results
                return
            except BrokenExecutor:
                self.close()
        raise SimulationError(
            "worker processes keep dying, perhaps for want of memory. Lower --jobs."
        )

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self._pool = None


def _on_cluster(task: Task, items: Sequence[Any], packed: tuple[str, str, bytes]) -> list[Any]:
    version, digest, data = packed
    if version != VERSION:
        raise InputError(f"a worker has calibra {VERSION}, and this is {version}.")
    if getattr(_here, "digest", None) != digest:
        _here.shared, _here.digest = pickle.loads(data), digest
    return _in_process(task, items)


def _pack(data: bytes) -> tuple[str, str, bytes]:
    return VERSION, hashlib.sha256(data).hexdigest(), data


class _Cluster:
    def __init__(self, shared: Any, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: install calibra-epanet[cluster].") from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {address}: cannot connect: {error}") from None
        self._address = address
        # A task's result, unlike scattered data, is made again if the worker that held it dies.
        self._packed = self._client.submit(tuple, _pack(pickle.dumps(shared)), pure=False)

    @property
    def count(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def map(self, task: Task, items: Sequence[Any]) -> Iterator[Any]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        futures = [
            self._client.submit(_on_cluster, task, chunk, self._packed, pure=False)
            for chunk in _chunks(items, self.count)
        ]
        try:
            for future in futures:
                yield from self._result(future)
        except (OSError, CancelledError, KilledWorker, ImportError) as error:
            raise SimulationError(f"the cluster at {self._address} failed: {error!r}.") from None

    def _result(self, future: Any) -> list[Any]:
        while True:
            try:
                return list(future.result(_WORKER_SECONDS))
            except TimeoutError:
                if not self._client.nthreads():
                    raise SimulationError(
                        f"the cluster at {self._address} has no workers."
                    ) from None

    def close(self) -> None:
        self._client.close()
