"""Have another core load Matplotlib while a job runs, and then make the job's report."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING

from calibra.forks import standing_by

if TYPE_CHECKING:  # the command line starts this before it imports pandas
    from calibra.results.outcome import Outcome

Report = Callable[[], dict[str, bytes]]
"""Waits for the report's files, by name."""

_start: ContextVar[Callable[["Outcome"], Report] | None] = ContextVar("report", default=None)


@contextmanager
def report_expected() -> Iterator[None]:
    """Get ready for the one report that will be asked for inside."""
    with standing_by(_warm_up, _files) as start:
        token = _start.set(start)
        try:
            yield
        finally:
            _start.reset(token)


def start_report(result: "Outcome") -> Report:
    """Start the report on the core that expects it, or else leave it until it is asked for."""
    start = _start.get()
    return start(result) if start else partial(_files, result)


def _warm_up() -> None:
    from calibra.report.page import warm_up

    warm_up()


def _files(result: "Outcome") -> dict[str, bytes]:
    from calibra.report.page import report_files

    assert result.network is not None
    return report_files(result, result.network)
