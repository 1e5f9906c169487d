"""Readings from a logger that is dead or off its pipe: no pressure, where there must be some."""

import numpy as np

from calibra.arrays import Bools
from calibra.inverse.predictor import Predictor
from calibra.network.model import Properties
from calibra.network.probes import HEAD, PRESSURE

_NO_PRESSURE, _IN_SUPPLY = 3.0, 10.0  # metres of water
_LEAST_READINGS = 4  # a hydrant test may really draw a gauge down to nothing


def dead_readings(predictor: Predictor, properties: Properties) -> Bools:
    readings, network = predictor.observations, predictor.simulator.network
    is_head = readings.quantity == HEAD
    of_pressure = is_head | (readings.quantity == PRESSURE)
    node = readings.element * of_pressure
    datum, metres = (
        network.elevation[node] * is_head,
        network.units.metres / readings.probes.scale(network),
    )
    is_logged = np.array([not one.forward.scenario.is_steady for one in predictor.experiments])
    is_dead = of_pressure & ~network.is_fixed_head[node] & is_logged[readings.experiment]
    is_dead &= np.abs(readings.value - datum) * metres < _NO_PRESSURE
    if is_dead.any():
        simulated = predictor.of(readings[is_dead]).predict(properties).simulated
        is_dead[is_dead] = (simulated - datum[is_dead]) * metres[is_dead] > _IN_SUPPLY
    series = readings.series
    return np.asarray(is_dead & (np.bincount(series, is_dead) >= _LEAST_READINGS)[series])
