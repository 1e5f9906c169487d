"""Fit a model to a study's readings, and say how far the result can be trusted."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calibra.arrays import Floats
from calibra.epanet.reader import read_network
from calibra.errors import SimulationError, listed
from calibra.hydraulics.run import Run
from calibra.inverse.predictor import Prediction
from calibra.inverse.problem import Problem
from calibra.jobs.editions import stored_edition
from calibra.jobs.options import Options
from calibra.jobs.problem import open_problem
from calibra.jobs.scenario_files import scenario_files
from calibra.jobs.scoring import diagnose, predict_as_written, score
from calibra.jobs.searching import run_search
from calibra.jobs.standing_alone import (
    is_balanced_alike,
    with_measured_settings,
    with_metered_demands,
)
from calibra.jobs.summary import Findings, study_summary
from calibra.methods.adaptation import carried_over
from calibra.methods.search import Fit
from calibra.network.model import Network, Properties
from calibra.network.probes import QUANTITIES
from calibra.network.text import InpText
from calibra.network.write_back import write_back
from calibra.report import fit_tables
from calibra.report.result import Result
from calibra.study.study import Study
from calibra.uncertainty import findings as plain_words
from calibra.uncertainty.band import pressure_band
from calibra.uncertainty.posterior import Posterior
from calibra.workers import job_count


def calibrate(source: Any, options: Options) -> Result:
    study = Study(source, options.all_overrides)
    study.defaults_edition = stored_edition(study, options)
    with open_problem(study, options) as problem, options.interruption.deferred():
        return fit_study(study, problem, options)


def fit_study(
    study: Study, problem: Problem, options: Options, start: Floats | None = None
) -> Result:
    search, estimate = run_search(study, problem, options, start)
    fit = estimate.fit or Fit(
        problem, problem.evaluate(estimate.x), None, np.ones(len(problem.observations))
    )
    findings, properties = (
        Findings(warnings=list(estimate.notes)),
        fit.evaluation.prediction.properties,
    )

    options.progress("scoring")
    calibrated = _read(study, write_back(study.network, properties))
    models = [(study.given, study.added_properties), (calibrated, properties)]
    as_written = partial(_as_written, study, problem.predictor.simulator.accuracy, findings)
    if job_count(options.jobs) == 1:
        before, after = map(as_written, models)
    else:
        with ThreadPoolExecutor(len(models)) as threads:
            before, after = threads.map(as_written, models)
    score(study, before.simulated, after, findings)
    findings.warnings += _solver_gap(study, fit, after)
    findings.warnings += _balance_suggested(study)
    files = dict(scenario_files(study, calibrated, after, findings.warnings))
    calibrated = _standing_alone(study, calibrated, after, findings)

    options.progress("estimating uncertainty")
    _add_uncertainty(study, fit, findings)
    if study.spec.calibrate.diagnose:
        options.progress("looking for faults")
        is_whole = fit.problem.predictor is problem.predictor
        known = carried_over(fit.evaluation, fit.problem, problem) if is_whole else estimate.x
        options.interruption.unless_requested(partial(diagnose, study, problem, known, findings))

    fitted = after.simulated[~study.observations.held_back]
    if fit.problem.predictor is problem.predictor:
        fitted = fit.evaluation.prediction.simulated
    history = [*search.history, (search.evaluations, search.seconds, search.best_cost)]
    findings.tables["history"] = pd.DataFrame(
        history, columns=["evaluations", "seconds", "objective"]
    ).drop_duplicates("evaluations")
    if estimate.minima:
        findings.tables["minima"] = fit_tables.minima_table(problem.parameters, estimate.minima)
    findings.warnings += _reweighing(study, fit)
    summary = study_summary("calibrate", options, study, findings.warnings) | {
        "method": study.spec.calibrate.method,
        "stop": estimate.stop,
        "evaluations": search.evaluations,
        "failed_evaluations": search.failures,
        "objective": {
            "name": study.spec.calibrate.objective,
            "value": problem.misfit.cost(fitted) * problem.misfit.published_scale,
            "with_prior": problem.cost(estimate.x, fitted),
        },
    }
    summary |= estimate.details | findings.summary
    if options.interruption.is_requested:
        summary["status"] = "interrupted"
    return Result(
        summary, findings.tables, {"calibrated.inp": calibrated.text.to_bytes()} | files, calibrated
    )


def _read(study: Study, text: InpText) -> Network:
    return read_network(study.network.name, text, study.network.engine)


def _as_written(
    study: Study, accuracy: float | None, findings: Findings, model: tuple[Network, Properties]
) -> Prediction:
    try:
        return predict_as_written(study, *model)
    except SimulationError as error:
        findings.warnings.append(
            "With the file's own solver options the model fails, so it was scored with more "
            f"trials. {error}"
        )
        return predict_as_written(study, *model, accuracy)


def _solver_gap(study: Study, fit: Fit, written: Prediction) -> Iterator[str]:
    readings, gap = fit.problem.observations, np.zeros(len(fit.problem.observations))
    for number, fine in enumerate(fit.evaluation.prediction.states):
        if fine is not None:
            probes = readings.probes[rows := readings.experiment == number]
            gap[rows] = written.states[number].sample(probes) - fine.sample(probes)
    sigma = np.maximum(readings.sigma, _typical_sigma(study)[readings.sensor])
    if np.quantile(np.abs(gap) / sigma, 0.95) > 0.5:
        yield (
            f"The file's ACCURACY of {study.network.options.accuracy:g} is coarse enough to move "
            "results by more than half a sigma. The fit used a finer one, but the scores are those "
            "of the file as it stands. Consider 0.0001."
        )


def _typical_sigma(study: Study) -> Floats:
    readings = study.observations
    return np.bincount(readings.sensor, readings.sigma) / np.maximum(
        np.bincount(readings.sensor), 1
    )


def _balance_suggested(study: Study) -> Iterator[str]:
    for case in study.cases:
        if case.metering.accounts and "balance" not in case.spec.model_fields_set:
            nodes = np.concatenate([account.nodes for account in case.metering.accounts])
            names = study.context.districts.named(nodes)
            yield (
                f"{case.name}: the meters give the demand of {names}. With balance: true it would "
                "follow them, which on field data usually fits better."
            )


def _standing_alone(
    study: Study, calibrated: Network, after: Prediction, findings: Findings
) -> Network:
    """The same in every scenario, but with the metered demands and settings where it runs alone."""
    runs = [state for state in after.states if isinstance(state, Run)]
    if len(runs) < len(study.cases):
        return calibrated
    text, valves = with_measured_settings(calibrated, runs)
    if valves:
        findings.warnings.append(
            f"calibrated.inp sets {listed(calibrated.link_ids[valve] for valve in valves)} to the "
            "median of the measured pressure."
        )
    if is_balanced_alike(study) and runs[0].scenario.balances:
        text = with_metered_demands(study, replace(calibrated, text=text), runs)
    return calibrated if text == calibrated.text else _read(study, text)


def _add_uncertainty(study: Study, fit: Fit, findings: Findings) -> None:
    problem, evaluation, parameters = fit.problem, fit.evaluation, fit.problem.parameters
    observations = problem.observations
    uncertainty = Posterior(problem, evaluation, fit.model).uncertainty(np.minimum(fit.noise, 1.0))
    table = fit_tables.parameter_table(parameters, evaluation.x, uncertainty)
    findings.tables |= {
        "parameters": table,
        "elements": fit_tables.element_table(study.network, problem, evaluation, uncertainty),
        "correlations": fit_tables.correlation_table(parameters, uncertainty),
        "prediction_band": fit_tables.band_table(
            study.network, pressure_band(problem, evaluation, uncertainty, study.spec.seed)
        ),
    }
    findings.warnings += plain_words.findings(problem, evaluation, uncertainty)
    noise = uncertainty.noise
    findings.summary |= {
        "parameters": {
            "count": len(parameters),
            "determined": int((table["determined"] == "yes").sum()),
            "partly_determined": int((table["determined"] == "partly").sum()),
            "not_determined": int((table["determined"] == "no").sum()),
            "combinations_determined": uncertainty.freedom,
            "at_bound": int(table["at_bound"].sum()),
        },
        "noise": {
            QUANTITIES[quantity]: {
                "sigma_ratio": np.sqrt(noise.variance[observations.quantity == quantity].mean()),
                "autocorrelation": noise.correlation[observations.quantity == quantity].max(),
            }
            for quantity in np.unique(observations.quantity)
        },
    }


def _reweighing(study: Study, fit: Fit) -> Iterator[str]:
    readings = fit.problem.observations
    ratio = np.sqrt(fit.noise) * readings.sigma / _typical_sigma(study)[readings.sensor]
    for quantity in np.unique(readings.quantity):
        poor = (readings.quantity == quantity) & (ratio > 2) & (fit.noise > 1)
        if poor.any():
            names = [study.sensors[sensor].name for sensor in np.unique(readings.sensor[poor])]
            yield (
                f"The {QUANTITIES[quantity]} residuals are larger or more persistent than their "
                f"sigma allows at {listed(names)}, so the fit took sigma up to "
                f"{ratio[poor].max():.1f} times larger there. The model probably lacks something "
                "that these parameters do not describe."
            )
