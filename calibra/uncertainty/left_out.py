"""The error at each sensor had the fit never seen it, without a refit.

For a linear fit with the hat matrix `H`, leaving out the readings `s` turns their residuals into
`(I − Hₛₛ)⁻¹ rₛ`. The priors and the weights stay as the whole fit chose them.
"""

import numpy as np

from calibra.arrays import Floats
from calibra.inverse.condensing import condensed
from calibra.inverse.gauss_newton import solve_positive
from calibra.inverse.problem import Evaluation, Problem
from calibra.uncertainty.posterior import Posterior

_MOST_READINGS, _MOST_ENTRIES = 2400, 30_000_000


def left_out_rise(
    posterior: Posterior, problem: Problem, evaluation: Evaluation
) -> dict[int, float]:
    """By sensor, how much its mean square residual would rise."""
    count = len(problem.observations)
    if count > _MOST_READINGS and count * problem.size > _MOST_ENTRIES:
        problem = condensed(problem, evaluation, _MOST_READINGS)
        evaluation = problem.evaluate(evaluation.x)
        posterior = Posterior(problem, evaluation)
    readings, weight = problem.observations, problem.misfit.row_weights(evaluation.simulated)
    residuals, jacobian = evaluation.simulated - readings.value, problem.jacobian(evaluation)
    # The formula holds at the linear model's own optimum. A throttled valve's head loss is linear
    # in its coefficient, and not on the scale that it was fitted on.
    parameters, x = problem.parameters, evaluation.x
    moved = (parameters.values(x) - parameters.initial) / np.maximum(parameters.slopes(x), 1e-300)
    at_best = residuals + jacobian @ posterior.step(np.where(parameters.rests, moved, x))
    result = {}
    for sensor in np.unique(readings.sensor[weight > 0]).tolist():
        rows = np.flatnonzero((readings.sensor == sensor) & (weight > 0))
        weighted = weight[rows] * at_best[rows]
        shift = _shift(posterior.hat(rows, jacobian[rows] * weight[rows, None]), weighted)
        rise = (at_best[rows] + shift / weight[rows]) ** 2 - at_best[rows] ** 2
        result[sensor] = float(np.average(rise, weights=readings.sigma[rows] ** -2.0))
    return result


def _shift(root: Floats, residuals: Floats) -> Floats:
    """`(I − R Rᵀ)⁻¹ r − r`, in the smaller of the two spaces of `R`."""
    if len(root) <= root.shape[1]:
        return solve_positive((1 + 1e-9) * np.eye(len(root)) - root @ root.T, residuals) - residuals
    inner = (1 + 1e-9) * np.eye(root.shape[1]) - root.T @ root
    return np.asarray(root @ solve_positive(inner, residuals @ root))
