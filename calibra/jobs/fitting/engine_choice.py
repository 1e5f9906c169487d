"""Choose the simulator that a search runs on: its build of EPANET, and its accuracy.

The optimised build is EPANET 2.3, which differs from 2.2 on some networks. So it is used only where
it gives the readings that the model's own engine does. Results are always scored by that engine.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.cores import meanwhile
from calibra.epanet.library import OPTIMISED, has_optimised_build
from calibra.errors import SimulationError
from calibra.hydraulics.simulator import FEW_LINKS, Simulator
from calibra.inverse.observations import thinned
from calibra.inverse.predictor import Prediction, Predictor
from calibra.network.model import Properties
from calibra.network.probes import QUALITY
from calibra.study.study import Study

_MOST_COMPARED = 300  # readings, which is all the sensors at several instants
_SAME_READING = 0.1  # sigmas; a smaller difference adds under 1 % to a reading's variance


def tightened(study: Study, simulator: Simulator, properties: Properties) -> Simulator:
    """Return the simulator, now solving as finely as a fit of this network needs."""
    for experiment in study.experiments:
        simulator.prepare_to_fit(experiment.forward.scenario, properties)
    return simulator


def choose_simulator(
    study: Study, properties: Properties
) -> Callable[[Prediction | None], Simulator]:
    """Start on another core. Return a function that finishes, given the model's own prediction."""
    readings = study.readings

    def own() -> Simulator:
        return tightened(study, Simulator(study.network), properties)

    def optimised(rows: Ints) -> tuple[Simulator, Floats]:
        simulator = Simulator(study.network, engine=OPTIMISED)
        predictor = Predictor(simulator, study.experiments, readings[rows])
        simulated = predictor.predict(properties).simulated
        return tightened(study, simulator, properties), simulated

    def checked(given: Prediction | None) -> Simulator:
        with suppress(SimulationError):
            simulator, simulated = trying()
            allowed = _SAME_READING * readings.sigma[rows]
            if given and (np.abs(simulated - given.simulated[rows]) <= allowed).all():
                return simulator
        return own()

    study.experiments  # noqa: B018 - made here, before two threads ask for them
    rows = thinned(readings, readings.quantity != QUALITY, _MOST_COMPARED)
    if not (len(rows) and _may_be_optimised(study)):
        preparing = meanwhile(own)
        return lambda _: preparing()
    trying = meanwhile(lambda: optimised(rows))
    return checked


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
