"""The 95 % band of the calibrated model's pressure, at every junction."""

from collections.abc import Iterator

import numpy as np

from calibra.arrays import Z95, Floats
from calibra.derivatives.jacobian import combined
from calibra.inverse.forward.hydraulic import Hydraulic
from calibra.network.probes import PRESSURE, Probes
from calibra.uncertainty.posterior import Uncertainty

Band = tuple[str, Probes, Floats, Floats]
"""A scenario's name, its probes, their pressures and the half widths of their 95 % band."""

_MOST_ROWS = 100_000  # for each scenario; times are thinned to keep the table this short


def pressure_band(uncertainty: Uncertainty, seed: int) -> Iterator[Band]:
    """Yield each scenario's band.

    The band carries the uncertainty of the fitted values alone. For a transient scenario it is
    that of the state before the event.
    """
    problem, evaluation = uncertainty.posterior.problem, uncertainty.posterior.evaluation
    simulator = problem.predictor.simulator
    junctions = simulator.network.junctions
    directions = combined(problem.directions(evaluation.x), uncertainty.root(seed))
    for experiment in problem.predictor.experiments:
        forward = Hydraulic(experiment.forward.scenario)
        times = forward.probe_times(simulator)
        kept = np.linspace(
            0, len(times) - 1, min(len(times), max(_MOST_ROWS // max(len(junctions), 1), 5))
        )
        times = times[np.round(kept).astype(int)]
        probes = Probes.grid(times, PRESSURE, junctions)
        forward = forward.for_times(simulator, times)
        pressure, run = forward.predict(simulator, evaluation.prediction.properties, probes)
        variance = np.zeros(len(probes))
        for rows, block in forward.derivatives(simulator, run, probes, directions):
            variance[rows] = np.einsum("ij,ij->i", block, block)
        yield experiment.name, probes, pressure, Z95 * np.sqrt(variance)
