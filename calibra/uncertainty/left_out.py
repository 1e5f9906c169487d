"""Cross-validation without a refit: the error at each sensor had the fit never seen it.

Leaving a sensor out is the same as giving each of its readings a free offset, which holds for
correlated errors too. The priors and the errors stay as the whole fit chose them.
"""

import numpy as np

from calibra.cores import in_parallel
from calibra.inverse.dense import solve_positive
from calibra.uncertainty.posterior import Posterior


def left_out_rise(posterior: Posterior) -> dict[int, float]:
    """Return the rise of each sensor's mean square residual, were it left out of the fit."""
    problem, evaluation, model = posterior.problem, posterior.evaluation, posterior.model
    readings = problem.observations
    jacobian = problem.jacobian(evaluation)
    x = evaluation.x
    # A throttled valve's head loss is linear in its coefficient, not in the logarithm of that.
    parameters, free = problem.parameters, problem.free
    linear = (parameters.values(x) - parameters.initial)[free] / parameters.slopes(x)[free]
    z = np.where(parameters.rests[free], linear, x[free]) / model.widths * model.precision
    unexplained = model.remainder(model.residuals - model.change(z))
    step = (-model.explanation(unexplained) - z) * model.widths
    at_best = evaluation.simulated - readings.value + jacobian @ step
    is_used = (problem.misfit.weight > 0) & ~readings.is_a_tank_rate

    def rise_at(sensor: int) -> float:
        rows = np.flatnonzero((readings.sensor == sensor) & is_used)
        # Of a long series, only the offsets that the values could follow matter.
        is_long = len(rows) > len(free) + 1
        shapes = np.column_stack([jacobian[rows], at_best[rows]]) if is_long else np.eye(len(rows))
        offsets = np.zeros((len(readings), shapes.shape[1]))
        offsets[rows] = np.linalg.qr(shapes)[0] if is_long else shapes
        effects = model.remainder(model.weighted(offsets))
        normal = effects.T @ effects
        normal += 1e-14 * np.trace(normal) * np.eye(len(normal)) + 1e-300
        shift = model.explanation(effects @ solve_positive(normal, unexplained @ effects))
        rise = (at_best[rows] + jacobian[rows] @ (shift * model.widths)) ** 2 - at_best[rows] ** 2
        return float(np.average(rise, weights=readings.sigma[rows] ** -2.0))

    sensors = np.unique(readings.sensor[is_used]).tolist()
    return dict(zip(sensors, in_parallel(rise_at, sensors), strict=True))
