"""Run the study's method, within its limits, and stop cleanly on Ctrl-C or SIGTERM."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from calibra.errors import InputError, SimulationError
from calibra.inverse.problem import Problem
from calibra.jobs.options import Options
from calibra.methods.least_squares import LeastSquares
from calibra.methods.search import Estimate, Limits, Search, Stopped
from calibra.study.study import Study

_STOPS = {
    "iterations": "The search ran out of iterations before it converged.",
    "evaluations": "The search stopped at max_evaluations; the result is the best point so far.",
    "time": "The search stopped at max_time; the result is the best point so far.",
    "interrupted": "The search was interrupted; the result is the best point so far.",
}


def run_search(study: Study, problem: Problem, options: Options) -> tuple[Search, Estimate]:
    spec = study.spec.calibrate
    if problem.parameters.is_discrete.any():
        raise InputError(
            f"{study.context.document.where('calibrate', 'method')}: a status is open or closed, "
            f"which {spec.method} cannot search. Use method: genetic."
        )
    search = Search(
        problem, study.spec.seed, Limits(spec.max_evaluations, spec.max_time), options.progress
    )
    with _graceful_stop(search):
        try:
            estimate = LeastSquares(adapt_sigma=spec.adapt_sigma)(search)
        except Stopped as stopped:
            estimate = Estimate(search.best_x, str(stopped))
    if not np.isfinite(search.best_cost):
        raise SimulationError(
            f"{study.network.name}: the hydraulics failed at all {search.evaluations} points tried."
        )
    if estimate.stop in _STOPS:
        estimate.notes.append(_STOPS[estimate.stop])
    return search, estimate


@contextmanager
def _graceful_stop(search: Search) -> Iterator[None]:
    """The first signal ends the search after the evaluation in hand; a second one ends the run."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: object) -> None:
        if search.interrupted:
            raise KeyboardInterrupt
        search.interrupted = True

    earlier = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
