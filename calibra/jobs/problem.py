"""From a study to the `Problem` that a method solves."""

from calibra.errors import InputError
from calibra.inverse.misfit import make_misfit
from calibra.inverse.predictor import Predictor
from calibra.inverse.problem import Problem
from calibra.jobs.scoring import require_readings
from calibra.study.study import Study
from calibra.workers import job_count


def build_problem(study: Study, jobs: int = 1) -> Problem:
    require_readings(study)
    spec, document = study.spec.calibrate, study.context.document
    fitted = study.observations[~study.observations.held_back]
    if not fitted.weight.any():
        raise InputError(
            f"{document.where('scenarios')}: every reading is held back or has no weight, so there "
            "is nothing to fit."
        )
    parameters = study.parameters()
    with document.at("calibrate", "objective"):
        misfit = make_misfit(
            fitted,
            spec.objective,
            spec.loss,
            spec.loss_scale,
            {str(q): w for q, w in spec.weights.items()},
        )
    simulator = study.tight_simulator(parameters.properties(parameters.initial))
    return Problem(
        Predictor(simulator, study.experiments, fitted, job_count(jobs)), parameters, misfit
    )
