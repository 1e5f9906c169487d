"""Test whether one more effect explains the readings, with the fitted parameters free to adjust.

Near a point, the best objective that the parameters can reach is `|L⁻¹ r₀|²`, where
`L Lᵀ = I + J P⁻¹ Jᵀ` and `r₀` is the residual carried back to the prior's centre. So an effect is
judged on the part of it that roughness and demand could not have mimicked, and is still found
after a fit has absorbed most of it.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from calibra.arrays import Bools, Floats
from calibra.derivatives.jacobian import Directions
from calibra.inverse.gauss_newton import positive_root
from calibra.inverse.observations import thinned
from calibra.inverse.problem import Evaluation, Problem
from calibra.uncertainty.posterior import regular_precision

_MOST_READINGS, _READINGS_A_SERIES = 1000, 24
_SIGNIFICANT = 25.0  # a gain of five sigma


def screen_for(problem: Problem, evaluation: Evaluation | Floats, is_hydraulic: Bools) -> "Screen":
    """On a sample of the steady and extended readings, which bounds the cost."""
    observations = problem.observations
    eligible = is_hydraulic[observations.experiment] & (observations.weight > 0)
    if not isinstance(evaluation, Evaluation):
        most = min(_READINGS_A_SERIES * (observations.series.max() + 1), _MOST_READINGS)
        problem = problem.restricted(thinned(observations, eligible, most))
        return Screen(problem, problem.evaluate(evaluation))
    prediction = evaluation.prediction
    on_time = evaluation.simulated == prediction.simulated
    rows = thinned(observations, eligible & on_time, _MOST_READINGS)
    jacobian = None if evaluation.jacobian is None else evaluation.jacobian[rows]
    sampled = replace(prediction, simulated=prediction.simulated[rows])
    return Screen(problem.restricted(rows), Evaluation(evaluation.x, sampled, [], jacobian))


class Screen:
    def __init__(self, problem: Problem, evaluation: Evaluation) -> None:
        self.problem, self.observations = problem, problem.observations
        self.x, self.prediction = evaluation.x, evaluation.prediction
        self.simulated = evaluation.simulated
        self._weight = np.sqrt(self.observations.weight) / self.observations.sigma
        self._jacobian = problem.jacobian(evaluation) * self._weight[:, None]
        self._prior = 1 / regular_precision(problem)
        scaled = self._jacobian * np.sqrt(self._prior)
        inner = np.eye(len(scaled)) + scaled @ scaled.T
        self._root = positive_root(inner)
        self.unexplained = self.remainder(self.simulated, self.x)

    def objective(self, simulated: Floats, x: Floats) -> float:
        residuals = self._weight * (simulated - self.observations.value)
        return float(residuals @ residuals + self.problem.precision @ x**2)

    def signatures(self, directions: Directions) -> Floats:
        """(readings, directions)."""
        return self.problem.predictor.matrix(self.prediction, directions)

    def _solve(self, right: Floats, transposed: bool = False) -> Floats:
        return np.asarray(
            solve_triangular(self._root, right, int(transposed), True, check_finite=False)
        )

    def remainder(self, simulated: Floats, x: Floats) -> Floats:
        """What the parameters cannot explain of values at `x`; its square is the objective."""
        return self._solve(
            self._weight * (simulated - self.observations.value) - self._jacobian @ x
        )

    def best_x(self, remainder: Floats) -> Floats:
        """The parameters that would leave only this remainder, were the model linear."""
        x = -self._prior * (self._solve(remainder, transposed=True) @ self._jacobian)
        parameters = self.problem.parameters
        return parameters.snapped(np.where(parameters.is_discrete, self.x, x))

    def distinct_part(self, signatures: Floats) -> Floats:
        """The part of each column, a change of simulated values, that no parameter can mimic."""
        return self._solve(self._weight[:, None] * signatures)

    def best_sizes(self, distinct: Floats) -> tuple[Floats, Floats]:
        """For each column, the multiple of it that fits best, and the gain in the objective."""
        along = self.unexplained @ distinct
        size = -along / np.maximum(np.einsum("ij,ij->j", distinct, distinct), 1e-300)
        return size, -size * along

    def stands_out(self, gain: float, remainder: Floats) -> bool:
        """Whether `gain` is beyond chance, for errors as large and lasting as `remainder`'s."""
        left, series = self._solve(remainder, transposed=True), self.observations.series
        follows = series[1:] == series[:-1]
        rho = np.clip((left[1:] * left[:-1])[follows].sum() / max(left @ left, 1e-300), 0.0, 0.95)
        return bool(
            gain > _SIGNIFICANT * max(float(np.mean(remainder**2)), 1.0) * (1 + rho) / (1 - rho)
        )
