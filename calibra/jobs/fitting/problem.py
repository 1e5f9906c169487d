"""From a study to the `Problem` that a method solves."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from calibra.arrays import Floats
from calibra.errors import InputError, SimulationError
from calibra.events.event import OF_THE_NETWORK
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.misfit import Misfit, make_misfit
from calibra.inverse.observations import Observations
from calibra.inverse.parameters import Parameters
from calibra.inverse.predictor import Prediction, Predictor
from calibra.inverse.problem import Problem
from calibra.jobs.fitting.engines import choose_simulator, predict_as_written, tightened
from calibra.jobs.fitting.scoring import require_readings
from calibra.jobs.fitting.setting_aside import Vetted, as_fitted, vetted
from calibra.jobs.options import Options
from calibra.study.parameters import sets
from calibra.study.parameters.defaults import EDITION
from calibra.study.study import Study
from calibra.workers import open_workers


class Setup(NamedTuple):
    """A study that is ready to be fitted."""

    study: Study
    edition: int  # of the default parameters
    problem: Problem
    vetted: Vetted
    before: Prediction | None  # of the given model, if it runs
    has_faults: bool  # among its parameters; else they are looked for apart from the fit


@contextmanager
def open_predictor(
    study: Study, simulator: Simulator, observations: Observations, options: Options
) -> Iterator[Predictor]:
    """Open a predictor that shares its scenarios and instants among the cores or the cluster."""
    with open_workers(simulator, options.jobs, options.scheduler, simulator.network) as workers:
        yield Predictor(simulator, study.experiments, observations, workers)


@contextmanager
def open_problem(study: Study, options: Options, edition: int = EDITION) -> Iterator[Setup]:
    """Open the study's problem, with the workers that it runs on."""
    require_readings(study)
    if not study.readings.weight[~study.readings.held_back].any():
        raise InputError(
            f"{study.context.document.where('scenarios')}: every reading is for validation or has "
            "no weight, so there is nothing to fit."
        )
    spec = study.spec.calibrate
    in_use = Vetted.as_given(study.readings)
    before = None
    highest = None
    # A trained model needs all its sensors, and the first release's checkpoints all their readings.
    needs_all = spec.method in ("neural", "hybrid") or (edition == 1 and options.resume)
    chosen = choose_simulator(study, study.properties)
    with suppress(SimulationError):  # the fit may still start from values that work
        before = predict_as_written(study, study.network, study.added_properties)
        highest = highest_heads(before)
        found = vetted(study, before)
        in_use = as_fitted(found, in_use) if needs_all else found
    is_default = not study.spec.parameters and spec.method == "least-squares" and spec.adapt_sigma
    has_faults = is_default and spec.diagnose and not in_use.has_doubts
    parameters = sets.to_fit(study, edition, highest, has_faults)
    fitted, misfit = fitted_readings(study, in_use, edition)
    try:
        simulator = chosen(before).of(parameters.network)
    except SimulationError:
        simulator = tight_simulator(study, parameters)
    for run in before.runs if before else ():
        simulator.borrow(run, parameters.properties(parameters.initial))
    with open_predictor(study, simulator, fitted, options) as predictor:
        yield Setup(
            study, edition, Problem(predictor, parameters, misfit), in_use, before, has_faults
        )


def highest_heads(prediction: Prediction) -> Floats:
    """Return each node's highest head over all the scenarios, in the model's unit."""
    return np.asarray(np.max([run.head.max(axis=0) for run in prediction.starts], axis=0))


def tight_simulator(study: Study, parameters: Parameters) -> Simulator:
    """Return a simulator that solves as finely as this network allows, for fitting."""
    return tightened(
        study, Simulator(parameters.network), parameters.properties(parameters.initial)
    )


def with_tank_rates(study: Study, readings: Observations, in_use: Vetted) -> Observations:
    """Return the readings with the tanks' rates of rise, except those during network events."""
    rates = study.tank_rates
    for event in (one for one in in_use.events if one.kind in OF_THE_NETWORK and len(one.rows)):
        spoilt = study.readings.time[event.rows]
        is_then = (rates.time >= spoilt.min()) & (rates.time <= spoilt.max())
        rates = rates[~(is_then & (rates.experiment == event.experiment))]
    return Observations.joined([readings, rates]).in_order()


def fitted_readings(study: Study, in_use: Vetted, edition: int) -> tuple[Observations, Misfit]:
    """Return the readings that are neither held back nor set aside, and their misfit."""
    spec, fitted = study.spec.calibrate, in_use.readings[~in_use.readings.held_back]
    stated = {one.kind for one in (*(study.spec.parameters or ()), *study.spec.more_parameters)}
    is_default = not study.spec.parameters and edition > 2 and spec.objective == "chi-square"
    if spec.method == "least-squares" and (is_default or "tank_diameter" in stated):
        fitted = with_tank_rates(study, fitted, in_use)
    weights = {str(quantity): weight for quantity, weight in spec.weights.items()}
    with study.context.document.at("calibrate", "objective"):
        return fitted, make_misfit(fitted, spec.objective, spec.loss, spec.loss_scale, weights)
