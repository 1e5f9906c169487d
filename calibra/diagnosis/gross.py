"""Misfits that are too gross for any plausible values of the parameters to explain."""

from collections.abc import Iterator

import numpy as np

from calibra.inverse.observations import thinned
from calibra.inverse.problem import Problem

_GROSS = 4.0  # spreads of what the parameters and the sensor's error could do
_SAMPLE = 3000


def gross_misfits(problem: Problem) -> Iterator[tuple[int, float, float]]:
    """Each such sensor, its median residual, and the most that could plausibly be explained."""
    observations = problem.observations
    problem = problem.restricted(thinned(observations, observations.weight > 0, _SAMPLE))
    observations, evaluation = problem.observations, problem.evaluate(np.zeros(problem.size))
    variance = observations.sigma**2
    for rows, block in problem.jacobian_rows(evaluation):
        variance[rows] += np.einsum("ij,ij->i", block, block)
    residual, reach = (
        evaluation.prediction.simulated - observations.value,
        _GROSS * np.sqrt(variance),
    )
    for sensor in np.unique(observations.sensor).tolist():
        own = observations.sensor == sensor
        if np.median(np.abs(residual[own]) / reach[own]) > 1:
            yield sensor, float(np.median(residual[own])), float(np.median(reach[own]))
