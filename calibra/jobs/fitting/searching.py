"""Run the study's method, within its limits, and stop cleanly on Ctrl-C or SIGTERM."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from calibra.arrays import Floats
from calibra.errors import SimulationError
from calibra.finding import Finding
from calibra.fit.checkpoint import Checkpoint
from calibra.fit.least_squares import Ahead, LeastSquares, Review
from calibra.fit.search import Estimate, Limits, Search, Stopped
from calibra.jobs.fitting.problem import Setup
from calibra.jobs.fitting.stored import problem_digest
from calibra.jobs.options import Options
from calibra.study.methods import build_method
from calibra.workers import open_workers

_CUT_SHORT = {
    "evaluations": "The search stopped at max_evaluations",
    "time": "The search stopped at max_time",
    "interrupted": "The search was interrupted",
}


@contextmanager
def open_search(setup: Setup, options: Options) -> Iterator[Search]:
    """Open a search with the study's limits. Its checkpoint is kept only if it is cut short."""
    study, problem, spec = setup.study, setup.problem, setup.study.spec.calibrate
    checkpoint = Checkpoint(options.checkpoint, problem_digest(study), setup.edition)
    if options.resume:
        checkpoint.load()
        if not checkpoint.results:
            study.context.findings.append(
                Finding("no-checkpoint", "There was no checkpoint, so the search began afresh.")
            )
    limits = Limits(spec.max_evaluations, spec.max_time)
    progress = partial(options.progress, "fitting")
    with open_workers(problem, options.jobs, options.scheduler) as workers:
        search = Search(
            problem, study.spec.seed, limits, progress, workers, checkpoint, options.interruption
        )
        with options.interruption.deferred():
            try:
                yield search
                checkpoint.discard()
            except (Stopped, KeyboardInterrupt):
                checkpoint.flush()
                raise


def run_search(
    setup: Setup, options: Options, start: Floats | None, review: Review | None, ahead: Ahead | None
) -> tuple[Search, Estimate]:
    """Return the search and its estimate, which is the best point so far if it was stopped."""
    study, spec = setup.study, setup.study.spec.calibrate
    finds_faults = not setup.vetted.has_doubts
    least_squares = LeastSquares(
        adapt_sigma=spec.adapt_sigma, finds_faults=finds_faults, review=review, ahead=ahead
    )
    method = build_method(study, setup.problem, least_squares)
    estimate = None
    try:
        with open_search(setup, options) as search:
            search.start = search.start if start is None else start
            if spec.method == "least-squares" and spec.starts == 1:
                search.start = search.resumed_point()
            estimate = method(search)
            if estimate.stop in _CUT_SHORT:
                raise Stopped(estimate.stop)
    except Stopped as stopped:
        estimate = estimate or Estimate(search.best_x, str(stopped))
        advice = "--resume goes on from there." if options.checkpoint else "Let it run on."
        message = f"{_CUT_SHORT[estimate.stop]}; the result is the best point so far."
        estimate.notes.append(Finding("search-stopped", message, fix=advice))
    if not np.isfinite(search.best_cost):
        raise SimulationError(
            f"{study.network.name}: the hydraulics failed at all {search.evaluations} points tried."
        )
    if estimate.stop == "iterations":
        estimate.notes.append(
            Finding("search-stopped", "The search ran out of iterations before it converged.")
        )
    return search, estimate
