"""Ctrl-C and SIGTERM: a request to finish soon with what there is, and on a second, to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

# Windows sends SIGBREAK for Ctrl-Break, and when a console is closed.
SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n)]


class Abandoned(BaseException):
    """Leaves work that the result can do without."""


class Interruption:
    def __init__(self) -> None:
        self.is_requested = False
        self._may_abandon = False

    def _request(self, number: int, frame: FrameType | None) -> None:
        if self.is_requested:
            raise KeyboardInterrupt
        self.is_requested = True
        if self._may_abandon:
            raise Abandoned

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Inside, a first signal only sets `is_requested`."""
        with _handled_by(self._request):
            yield

    def unless_requested(self, work: Callable[[], None]) -> None:
        """Do `work`, but leave it at once on a signal."""
        try:
            self._may_abandon = True
            if not self.is_requested:
                work()
            self._may_abandon = False
        except Abandoned:
            pass
        finally:
            self._may_abandon = False


@contextmanager
def stopping_at_once() -> Iterator[None]:
    """Every signal acts as Ctrl-C does, so that files and locks are let go in good order."""
    with _handled_by(signal.default_int_handler):
        yield


@contextmanager
def _handled_by(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in SIGNALS if is_main}
    try:
        yield
    finally:
        for number, previous in earlier.items():
            signal.signal(number, previous)
