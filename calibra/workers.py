"""Apply a function to many items: here, on all cores, or on a Dask cluster.

Every call gets the same `shared` object, which reaches each worker once and stays there, with its
network open. Results come back in order, so they do not depend on who computed them.
"""

import hashlib
import io
import os
import pickle
import platform
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from calibra import cores
from calibra.errors import InputError, SimulationError
from calibra.interruption import SIGNALS
from calibra.version import VERSION

if TYPE_CHECKING:
    from concurrent.futures import ProcessPoolExecutor

    from distributed import Future

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Task = Callable[[Any, Item], Outcome]  # of the shared object and an item; must be importable

_CHUNKS_A_WORKER = 3  # at least, so that a worker which finishes early takes more
_LARGEST_CHUNK = 20  # items; larger chunks cost less to send, and are reported later
_CONNECT_SECONDS = 10  # long enough for a slow network, and short for a wrong address
_WORKER_SECONDS = 120  # between checks that a silent cluster still has workers
_MOST_ON_WINDOWS = 61  # it cannot wait on more processes
_MOST_HELD = 2  # shared objects on a worker: a search has its problem and its simulator
_here = threading.local()


class Workers(Protocol):
    shares_memory: bool  # with the caller

    @property
    def count(self) -> int: ...

    def map(self, task: Task[Item, Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
        """`task(shared, item)` for each item, in order."""


def job_count(jobs: int | None) -> int:
    """Return the number of processes. 0 stands for one a core, and None for just this one."""
    count = 1 if jobs is None else jobs or cores.available()
    return min(count, _MOST_ON_WINDOWS) if platform.system() == "Windows" else count


@contextmanager
def open_workers(
    shared: object, jobs: int | None = 1, scheduler: str | None = None, resident: object = None
) -> Iterator[Workers]:
    """`resident` is a large part of `shared` that items and results refer to.

    It is never sent again: a cluster puts its own copy in, and this machine uses threads.
    """
    workers: _Processes | _Cluster
    if scheduler is not None:
        workers = _Cluster(shared, scheduler, resident)
    elif resident is not None or job_count(jobs) == 1:
        yield Inline(shared) if resident is None else Threads(shared)
        return
    else:
        workers = _Processes(shared, job_count(jobs))
    try:
        yield workers
    finally:
        workers.close()


class Inline:
    count = 1
    shares_memory = True

    def __init__(self, shared: object) -> None:
        self._shared = shared

    def map(self, task: Task[Item, Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
        return (task(self._shared, item) for item in items)


class Threads:
    """For work that is spent in EPANET and in compiled code; see `cores`."""

    shares_memory = True

    def __init__(self, shared: object) -> None:
        self._shared = shared

    @property
    def count(self) -> int:
        return cores.count()

    def map(self, task: Task[Item, Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
        return cores.in_parallel(partial(task, self._shared), items)


def _chunks(items: Sequence[Item], workers: int) -> list[Sequence[Item]]:
    count = workers * max(_CHUNKS_A_WORKER, -(-len(items) // (workers * _LARGEST_CHUNK)))
    edges = sorted({len(items) * i // count for i in range(count + 1)})
    return [items[first:last] for first, last in pairwise(edges)]


def _start_process(shared: object) -> None:
    """Ctrl-C is the parent's to handle. An orphan would hold the output folder's lock."""
    import multiprocessing

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_parent, daemon=True).start()
    _here.shared = shared
    cores.keep_to_one()


def _in_process(task: Task[Item, Outcome], items: Sequence[Item]) -> list[Outcome]:
    return [task(_here.shared, item) for item in items]


class _Processes:
    shares_memory = False

    def __init__(self, shared: object, count: int) -> None:
        self._shared, self.count = shared, count
        self._pool: ProcessPoolExecutor | None = None

    def map(self, task: Task[Item, Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
        import multiprocessing
        from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

        chunks = _chunks(items, self.count)
        for _ in range(2):
            if self._pool is None:
                # A fork starts at once, with the compiled code loaded. It is safe on Linux alone.
                context = multiprocessing.get_context(
                    "fork" if platform.system() == "Linux" else "spawn"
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
            "worker processes keep dying, perhaps because memory is short. Lower --jobs."
        )

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self._pool = None


def _dumped(value: object, resident: object) -> bytes:
    class Pickler(pickle.Pickler):
        def persistent_id(self, part: object) -> str | None:
            return "resident" if part is resident and part is not None else None

    Pickler(buffer := io.BytesIO()).dump(value)
    return buffer.getvalue()


def _loaded(data: bytes, resident: object) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, _: str) -> object:
            return resident

    return Unpickler(io.BytesIO(data)).load()


def _on_cluster(task: Task, items: bytes, packed: tuple[str, str, bytes]) -> bytes:
    version, digest, data = packed
    cores.keep_to_one()
    if version != VERSION:
        raise InputError(f"a worker has calibra {VERSION}, and this machine has calibra {version}.")
    held = _here.__dict__.setdefault("held", {})
    if digest not in held:
        for stale in list(held)[: 1 - _MOST_HELD]:
            del held[stale]
        held[digest] = pickle.loads(data)
    shared, resident = held[digest]
    return _dumped([task(shared, item) for item in _loaded(items, resident)], resident)


def _pack(data: bytes) -> tuple[str, str, bytes]:
    return VERSION, hashlib.sha256(data).hexdigest(), data


class _Cluster:
    shares_memory = False

    def __init__(self, shared: object, address: str, resident: object) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: install calibra-epanet[cluster].") from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {address}: cannot connect: {error}") from None
        self._address, self._resident = address, resident
        # A task's result, unlike scattered data, is made again if the worker that held it dies.
        self._packed = self._client.submit(
            tuple, _pack(pickle.dumps((shared, resident))), pure=False
        )

    @property
    def count(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def map(self, task: Task[Item, Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        futures = [
            self._client.submit(
                _on_cluster, task, _dumped(chunk, self._resident), self._packed, pure=False
            )
            for chunk in _chunks(items, self.count)
        ]
        try:
            for future in futures:
                yield from self._result(future)
        except (OSError, CancelledError, KilledWorker, ImportError) as error:
            raise SimulationError(f"the cluster at {self._address} failed: {error!r}.") from None

    def _result(self, future: "Future") -> list[Outcome]:
        while True:
            try:
                return list(_loaded(future.result(_WORKER_SECONDS), self._resident))
            except TimeoutError:
                if not self._client.nthreads():
                    raise SimulationError(
                        f"the cluster at {self._address} has no workers."
                    ) from None

    def close(self) -> None:
        self._client.close()
