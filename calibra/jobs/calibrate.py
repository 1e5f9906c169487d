"""Fit a model to a study's readings, and say how far the result can be trusted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calibra.arrays import Floats
from calibra.epanet.reader import read_network
from calibra.errors import SimulationError
from calibra.inverse.misfit import Misfit
from calibra.inverse.predictor import Prediction, Predictor
from calibra.inverse.problem import Evaluation, Problem
from calibra.jobs.options import Options
from calibra.jobs.problem import build_problem
from calibra.jobs.scoring import diagnose, predict_as_written, score
from calibra.jobs.searching import run_search
from calibra.jobs.summary import Findings, study_summary
from calibra.methods.search import Estimate
from calibra.network.model import Network
from calibra.network.probes import QUANTITIES
from calibra.network.write_back import write_back
from calibra.report import fit_tables
from calibra.report.result import Result
from calibra.study.study import Study
from calibra.uncertainty import findings as plain_words
from calibra.uncertainty.band import pressure_band
from calibra.uncertainty.posterior import Posterior


def calibrate(source: Any, options: Options) -> Result:
    study = Study(source, options.all_overrides)
    return fit_study(study, build_problem(study, options.jobs), options)


def fit_study(
    study: Study, problem: Problem, options: Options, start: Floats | None = None
) -> Result:
    search, estimate = run_search(study, problem, options, start)
    evaluation = estimate.evaluation or problem.evaluate(estimate.x)
    misfit = estimate.misfit or problem.misfit
    findings = Findings(warnings=list(estimate.notes))

    options.progress("writing the calibrated model")
    network = study.network
    calibrated = read_network(
        network.name, write_back(network, evaluation.prediction.properties), network.engine
    )
    before = _as_written(study, problem, network, problem.parameters.base, findings)
    after = _as_written(study, problem, calibrated, evaluation.prediction.properties, findings)
    score(study, before.simulated, after, findings)
    findings.warnings += _solver_gap(study, evaluation, after)

    options.progress("estimating uncertainty")
    _add_uncertainty(study, problem, evaluation, estimate, findings)
    if study.spec.calibrate.diagnose and estimate.stop != "interrupted":
        options.progress("looking for faults")
        diagnose(study, problem, evaluation, findings)

    history = [*search.history, (search.evaluations, search.seconds, search.best_cost)]
    findings.tables["history"] = pd.DataFrame(
        history, columns=["evaluations", "seconds", "objective"]
    ).drop_duplicates("evaluations")
    if estimate.minima:
        findings.tables["minima"] = fit_tables.minima_table(problem.parameters, estimate.minima)
    findings.warnings += _reweighing(problem, misfit)
    summary = study_summary("calibrate", options, study, findings.warnings) | {
        "method": study.spec.calibrate.method,
        "stop": estimate.stop,
        "evaluations": search.evaluations,
        "failed_evaluations": search.failures,
        "objective": {
            "name": study.spec.calibrate.objective,
            "value": problem.misfit.cost(evaluation.prediction.simulated)
            * problem.misfit.published_scale,
            "with_prior": problem.cost(evaluation.x, evaluation.prediction.simulated),
        },
    }
    summary |= estimate.details | findings.summary
    if estimate.stop == "interrupted":
        summary["status"] = "interrupted"
    return Result(
        summary, findings.tables, {"calibrated.inp": calibrated.text.to_bytes()}, calibrated
    )


def _as_written(
    study: Study, problem: Problem, network: Network, properties: Any, findings: Findings
) -> Prediction:
    try:
        return predict_as_written(study, network, properties)
    except SimulationError as error:
        findings.warnings.append(
            "With the file's own solver options the model fails, so it was scored with more "
            f"trials. {error}"
        )
        return Predictor(
            problem.predictor.simulator, study.experiments, study.observations
        ).predict(properties)


def _solver_gap(study: Study, evaluation: Evaluation, written: Prediction) -> Iterator[str]:
    fitted = ~study.observations.held_back
    gap = (written.simulated[fitted] - evaluation.prediction.simulated) / study.observations.sigma[
        fitted
    ]
    if np.quantile(np.abs(gap), 0.95) > 0.5:
        yield (
            f"The file's ACCURACY of {study.network.options.accuracy:g} is coarse enough to move "
            "results by more "
            "than half a sigma. The fit used a finer one, but the scores are those of the file as "
            "it stands. Consider 0.0001."
        )


def _add_uncertainty(
    study: Study, problem: Problem, evaluation: Evaluation, estimate: Estimate, findings: Findings
) -> None:
    misfit, parameters, observations = (
        estimate.misfit or problem.misfit,
        problem.parameters,
        problem.observations,
    )
    posterior = Posterior(problem.weighed(misfit), evaluation, estimate.model)
    uncertainty = posterior.uncertainty(np.minimum(_variance_taken(problem, misfit), 1.0))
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


def _variance_taken(problem: Problem, misfit: Misfit) -> Floats:
    """Each reading's variance as the fit took it, in units of the stated one."""
    return np.asarray(
        np.divide(
            problem.misfit.weight,
            misfit.weight,
            out=np.ones(len(misfit.weight)),
            where=misfit.weight > 0,
        )
        ** 2
    )


def _reweighing(problem: Problem, misfit: Misfit) -> Iterator[str]:
    ratio, quantity = np.sqrt(_variance_taken(problem, misfit)), problem.observations.quantity
    for index in np.unique(quantity[ratio > 1.5]):
        yield (
            f"The {QUANTITIES[index]} residuals are larger or more persistent than their sigma "
            "allows, so the fit "
            f"took sigma {ratio[quantity == index].max():.1f} times larger. The model probably "
            "lacks something that these parameters do not describe."
        )
