"""From a study to the `Problem` that a method solves."""

from collections.abc import Iterator
from contextlib import contextmanager

from calibra.errors import InputError
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.misfit import make_misfit
from calibra.inverse.observations import Observations
from calibra.inverse.predictor import Predictor
from calibra.inverse.problem import Problem
from calibra.jobs.options import Options
from calibra.jobs.scoring import require_readings
from calibra.jobs.standing_alone import is_balanced_alike, with_metered_demands
from calibra.study.study import Study
from calibra.workers import open_workers


@contextmanager
def open_predictor(
    study: Study, simulator: Simulator, observations: Observations, options: Options
) -> Iterator[Predictor]:
    """One that spreads its scenarios and instants over the cores, or over the cluster."""
    with open_workers(simulator, options.jobs, options.scheduler, simulator.network) as workers:
        yield Predictor(simulator, study.experiments, observations, workers)


@contextmanager
def open_problem(study: Study, options: Options) -> Iterator[Problem]:
    require_readings(study)
    spec, document = study.spec.calibrate, study.context.document
    fitted = study.observations[~study.observations.held_back]
    if not fitted.weight.any():
        raise InputError(
            f"{document.where('scenarios')}: every reading is held back or has no weight, so there "
            "is nothing to fit."
        )
    if not is_balanced_alike(study):
        # A scenario with no balance then has the metered demands too, as the written file will.
        simulator = Simulator(study.network)
        runs = [simulator.run(case.scenario) for case in study.cases if case.scenario.balances]
        study.context.reload(with_metered_demands(study, study.network, runs))
    study.fits_start_levels = spec.method == "least-squares" and study.defaults_edition > 1
    parameters = study.parameters()
    weights = {str(quantity): weight for quantity, weight in spec.weights.items()}
    with document.at("calibrate", "objective"):
        misfit = make_misfit(fitted, spec.objective, spec.loss, spec.loss_scale, weights)
    simulator = study.tight_simulator(parameters.properties(parameters.initial))
    with open_predictor(study, simulator, fitted, options) as predictor:
        yield Problem(predictor, parameters, misfit)
