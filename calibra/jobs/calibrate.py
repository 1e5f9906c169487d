"""Fit a model to a study's readings, and say how far the result can be trusted."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from calibra.arrays import Floats
from calibra.cores import meanwhile
from calibra.finding import Finding
from calibra.fit.faults import cleared
from calibra.fit.least_squares import one_blas_thread, state_at
from calibra.fit.search import Search
from calibra.fit.state import FitState
from calibra.given import Json, StudySource
from calibra.inverse.predictor import Prediction
from calibra.inverse.priors import ALLOWANCE
from calibra.jobs.fitting.diagnosing import add_faults, add_unexplained, fit_for_faults
from calibra.jobs.fitting.fire_flows import add_fire_flows
from calibra.jobs.fitting.fitted_values import add_fitted_values, fit_errors
from calibra.jobs.fitting.free_run import add_plant
from calibra.jobs.fitting.problem import Setup, highest_heads, open_problem
from calibra.jobs.fitting.scenario_files import scenario_files
from calibra.jobs.fitting.scoring import score
from calibra.jobs.fitting.searching import run_search
from calibra.jobs.fitting.setting_aside import Vetted, as_fitted
from calibra.jobs.fitting.stored import stored_edition
from calibra.jobs.fitting.suggestions import (
    balance_suggested,
    driving_suggested,
    finer_accuracy_suggested,
)
from calibra.jobs.fitting.water_quality import add_water_quality
from calibra.jobs.fitting.written_model import run_alone, written_model
from calibra.jobs.fitting.written_run import WrittenRun
from calibra.jobs.options import Options
from calibra.jobs.result import Result
from calibra.jobs.summary import Draft, study_summary
from calibra.network.probes import QUALITY
from calibra.results import fit_tables
from calibra.study.next_study import next_study
from calibra.study.parameters import sets
from calibra.study.study import Study
from calibra.uncertainty.band import Band, pressure_band

_WITHIN_SIGMA = 2.0  # mean square residual, in sigmas; a worse fit gets the full diagnosis


@one_blas_thread
def calibrate(source: StudySource, options: Options) -> Result:
    """Return the fitted model, with its residuals, confidence intervals and diagnosis."""
    study = Study(source, options.all_overrides)
    edition = stored_edition(study, options)
    with open_problem(study, options, edition) as setup, options.interruption.deferred():
        return fit_study(setup, options)[0]


def fit_study(
    setup: Setup, options: Options, start: Floats | None = None
) -> tuple[Result, FitState]:
    """Return the result of `calibrate` and the fit's last state, from `start` if it is given."""
    study = setup.study
    spec = setup.study.spec.calibrate
    written_run = WrittenRun(setup)
    review = written_run.review if spec.method == "least-squares" else None
    band_of = lru_cache(maxsize=1)(partial(_started_band, study.spec.seed))
    ahead = band_of if review and spec.starts == 1 else None
    search, estimate = run_search(setup, options, start, review, ahead)
    state = estimate.state or state_at(setup.problem, setup.problem.evaluate(estimate.x))
    draft = written_run.draft
    draft.findings += [*estimate.notes, *_allowances_taken(state)]

    options.progress("scoring")
    calibrated, after = written_run.run(state.x)
    in_use, before = as_fitted(written_run.found(state.x), written_run.in_use), setup.before
    if before is None:
        before = written_run.predicted(study.network, study.added_properties)
    options.progress("estimating uncertainty")
    uncertainty, band = state.uncertainty, band_of(state)
    errors = meanwhile(partial(fit_errors, in_use.readings, state, uncertainty, study.spec.seed))
    files = dict(scenario_files(study, calibrated, after, draft.findings))
    calibrated = written_model(
        calibrated, study.context.districts, after.runs, in_use.events, draft
    )
    score(study, in_use, before.simulated, after, draft, errors())
    draft.findings += finer_accuracy_suggested(study, state, after)
    draft.findings += balance_suggested(study, _is_plain_fit(study, state))
    draft.findings += driving_suggested(study, draft.tables["sensors"])
    wants_fire_flows = bool(study.spec.hydrant_tests) if spec.fire_flow is None else spec.fire_flow
    is_logged = any(not run.scenario.is_steady for run in after.runs)
    is_run = is_logged or wants_fire_flows
    running = meanwhile(partial(run_alone, calibrated, after.starts)) if is_run else None
    options.interruption.unless_requested(partial(add_water_quality, study, before, after, draft))

    if spec.diagnose:
        options.progress("looking for faults")
        work = partial(_diagnose, setup, in_use, state, after, draft, options)
        options.interruption.unless_requested(work)
    alone, of_file = running() if running else (None, Draft())
    draft.findings += of_file.findings
    draft.summary |= of_file.summary
    if alone:
        add_plant(study, before, after, alone, state.evaluation.prediction.properties, draft)
    if alone and wants_fire_flows:
        options.progress("working out fire flows")
        options.interruption.unless_requested(
            partial(add_fire_flows, study, alone, uncertainty, draft)
        )
    add_unexplained(draft)
    add_fitted_values(study, state, uncertainty, estimate.stop, draft)
    draft.tables["prediction_band"] = fit_tables.band_table(study.network, band())
    history = [*search.history, (search.evaluations, search.seconds, search.best_cost)]
    draft.tables["history"] = pd.DataFrame(
        history, columns=["evaluations", "seconds", "objective"]
    ).drop_duplicates("evaluations")
    if estimate.minima:
        draft.tables["minima"] = fit_tables.minima_table(state.parameters, estimate.minima)
    if options.interruption.is_requested:
        draft.summary["status"] = "interrupted"
        draft.findings.append(
            Finding("interrupted", "The run was interrupted, so its results are not whole.")
        )
    summary = study_summary("calibrate", options, study, draft.findings)
    summary |= (
        _search_summary(study, search, estimate.stop, state) | estimate.details | draft.summary
    )
    files = (
        {"calibrated.inp": calibrated.text.to_bytes()} | files | next_study(study, draft.findings)
    )
    return Result(summary, draft.tables, files, calibrated), state


def _started_band(seed: int, state: FitState) -> Callable[[], list[Band]]:
    return meanwhile(lambda: list(pressure_band(state.uncertainty, seed)))


def _diagnose(
    setup: Setup, in_use: Vetted, state: FitState, after: Prediction, draft: Draft, options: Options
) -> None:
    """Add the faults to `draft`, from another fit if they may not change the study's model."""
    study, found = setup.study, state if setup.has_faults else None
    if not (setup.has_faults or draft.doubts_the_data):
        highest, rows = highest_heads(after), ~in_use.readings.held_back
        if _is_plain_fit(study, state):
            parameters = sets.to_screen(study, setup.edition, highest)
            found = cleared(Search(state.problem), state, parameters)
        if found is None:
            parameters = sets.to_diagnose(study, setup.edition, highest)
            simulator = setup.problem.predictor.simulator
            with fit_for_faults(
                study, simulator, parameters, in_use, rows, state.x, options
            ) as found:
                add_faults(study, in_use, found, False, draft)
            return
    add_faults(study, in_use, found, setup.has_faults, draft)


def _is_plain_fit(study: Study, state: FitState) -> bool:
    """Return whether least squares has fitted hydraulic readings to within their sigmas."""
    spec, residuals = study.spec.calibrate, state.sample.residuals(state.evaluation)
    readings = state.sample.whole.observations
    return bool(
        state.is_converged
        and (spec.objective, spec.loss) == ("chi-square", "linear")
        and not (spec.weights or study.transients or (readings.quantity == QUALITY).any())
        and np.mean((residuals / readings.sigma) ** 2) < _WITHIN_SIGMA
    )


def _search_summary(study: Study, search: Search, stop: str, state: FitState) -> Json:
    whole, spec = state.sample.whole, study.spec.calibrate
    plain = state.evaluation.prediction.simulated - state.evaluation.simulated
    misfit = whole.misfit.cost(
        whole.misfit.observed + state.sample.residuals(state.evaluation) + plain[state.sample.row]
    )
    return {
        "method": spec.method,
        "stop": stop,
        "evaluations": search.evaluations,
        "failed_evaluations": search.failures,
        "objective": {
            "name": spec.objective,
            "value": misfit * whole.misfit.published_scale,
            "with_prior": misfit + state.problem.precision @ state.x**2,
        },
    }


def _allowances_taken(state: FitState) -> Iterator[Finding]:
    parameters = state.parameters
    taken = [parameters.blocks[parameters.block_of[fault.first]] for fault in state.faults]
    if kinds := sorted({block.kind for block in taken if block.fault == ALLOWANCE}):
        yield Finding(
            "allowance-fitted",
            f"The traces fit far better with {' and '.join(kinds)} free, so that was fitted too.",
        )
