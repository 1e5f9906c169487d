"""Choose the build of EPANET that runs a study's scenarios, for its search and for its scores.

The optimised build is EPANET 2.3, which refuses some files of 2.2 and solves some otherwise. So it
is used only where it gives a sample of the readings as the model's own engine does.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.cores import meanwhile
from calibra.epanet.library import OPTIMISED, has_optimised_build
from calibra.errors import CalibraError
from calibra.hydraulics.simulator import FEW_LINKS, LONG_RUN, USUAL_ACCURACY, Simulator
from calibra.inverse.forward.hydraulic import Hydraulic
from calibra.inverse.observations import Observations, thinned
from calibra.inverse.predictor import Prediction, Predictor
from calibra.network.model import Network, Properties
from calibra.network.probes import QUALITY
from calibra.study.study import Study

_MOST_COMPARED = 300  # readings, which is all the sensors at several instants
_SAME_READING = 0.1  # sigmas; a smaller difference adds under 1 % to a reading's variance


def predict_as_written(
    study: Study,
    network: Network,
    added: Properties,
    accuracy: float | None = None,
    readings: Observations | None = None,
) -> Prediction:
    """Return the readings as EPANET alone would simulate them from the file.

    At a coarse ACCURACY, an instant's solution depends on those before it.
    """
    experiments = [
        replace(one, forward=replace(one.forward, is_unbroken=True))
        if isinstance(one.forward, Hydraulic)
        else one
        for one in study.experiments
    ]
    readings = study.readings if readings is None else readings
    properties, own = {**added, **network.properties}, Simulator(network, accuracy)
    if _may_be_optimised(study) and _is_cheap_to_sample(study, own):
        rows = _compared(readings)
        sample = meanwhile(
            lambda: Predictor(own, study.experiments, readings[rows]).predict(properties)
        )
        with suppress(CalibraError):
            simulator = Simulator(network, accuracy, OPTIMISED)
            prediction = Predictor(simulator, experiments, readings).predict(properties)
            if _agree(readings[rows], sample().simulated, prediction.simulated[rows]):
                return prediction
    return Predictor(own, experiments, readings).predict(properties)


def choose_simulator(
    study: Study, properties: Properties
) -> Callable[[Prediction | None], Simulator]:
    """Start on a search's simulator. Return what finishes it, given the model's own values."""
    rows = _compared(study.readings)
    sample, experiments = study.readings[rows], study.experiments  # made before two threads ask

    def own() -> Simulator:
        return tightened(study, Simulator(study.network), properties)

    def optimised() -> tuple[Simulator, Floats]:
        simulator = Simulator(study.network, engine=OPTIMISED)
        simulated = Predictor(simulator, experiments, sample).predict(properties).simulated
        return tightened(study, simulator, properties), simulated

    def checked(given: Prediction | None) -> Simulator:
        with suppress(CalibraError):
            simulator, simulated = trying()
            if given and _agree(sample, simulated, given.simulated[rows]):
                return simulator
        return own()

    if not _may_be_optimised(study):
        preparing = meanwhile(own)
        return lambda _: preparing()
    trying = meanwhile(optimised)
    return checked


def tightened(study: Study, simulator: Simulator, properties: Properties) -> Simulator:
    """Return the simulator, now solving as finely as a fit of this network needs."""
    for experiment in study.experiments:
        simulator.prepare_to_fit(experiment.forward.scenario, properties)
    return simulator


def _may_be_optimised(study: Study) -> bool:
    """Return whether the optimised build is worth a trial.

    The versions scale emitters alike only in psi and metres, and a fit may add the first emitter.
    """
    network = study.network
    return (
        study.spec.engine == "auto"
        and network.link_count > FEW_LINKS
        and network.units.pressure in ("psi", "m")
        and not study.transients
        and has_optimised_build()
    )


def _is_cheap_to_sample(study: Study, simulator: Simulator) -> bool:
    """Return whether the runs are long, and a few of their instants can be solved alone."""
    network, count = simulator.network, 0
    for scenario in (one.forward.scenario for one in study.experiments):
        if not scenario.is_steady:
            if (instants := simulator.independent_instants(scenario)) is None:
                return False
            count += len(instants)
    return count * network.link_count >= LONG_RUN and network.options.accuracy <= USUAL_ACCURACY


def _compared(readings: Observations) -> Ints:
    return thinned(readings, readings.quantity != QUALITY, _MOST_COMPARED)


def _agree(readings: Observations, one: Floats, other: Floats) -> bool:
    """Return whether two builds give these readings alike. With none, nothing shows it."""
    return bool(len(readings) and (np.abs(one - other) <= _SAME_READING * readings.sigma).all())
