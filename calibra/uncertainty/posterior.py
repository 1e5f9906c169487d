"""What a problem's readings say of its values, near one point.

The model is linearised there, and its errors and priors are normal. So the values are normal too,
with the covariance `(JᵀJ + p)⁻¹` of `gauss_newton`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from calibra.arrays import Floats, Ints
from calibra.inverse.gauss_newton import Quadratic, quadratic_model
from calibra.inverse.problem import Evaluation, Problem

_DRAWS = 128  # give a variance to about 6 %
# Of a default prior. No number of readings removes what a model leaves out, such as small mains
# and where each customer draws. The benchmark of hidden truths chose it.
_IRREDUCIBLE = 0.15
_MOST_PAIRED = 1500  # of the best determined values, among which correlations are looked for


@dataclass(frozen=True, eq=False)
class Posterior:
    """Nothing is differentiated until it is asked for. Vectors are over the free values, in `z`."""

    problem: Problem
    evaluation: Evaluation

    @cached_property
    def model(self) -> Quadratic:
        return quadratic_model(self.problem, self.evaluation)

    @cached_property
    def cost(self) -> float:
        return self.problem.cost_of(self.evaluation)

    def moved(self, step: Floats) -> Floats:
        """Return `x` after a step, within its bounds."""
        problem, x = self.problem, self.evaluation.x.copy()
        x[problem.free] += step * problem.widths[problem.free]
        return np.clip(x, *problem.reach(self.evaluation.x))

    def unexplained(self, evaluation: Evaluation) -> Floats:
        """Return the part of the misfit at a nearby point that no values could explain.

        It is carried back to the priors' centre, so it is the same whatever a fit has absorbed.
        Its square is the least objective.
        """
        model, problem = self.model, self.problem
        residuals = model.residuals_at(evaluation)
        z = evaluation.x[problem.free] / model.widths * model.precision
        return model.remainder(residuals - model.change(z))

    def optimum(self, unexplained: Floats) -> Floats:
        """Return the values that would leave just this misfit, were there no bounds."""
        return -self.model.explanation(unexplained) + self.model.z * (1 - self.model.precision)

    def covariance(self, chosen: Ints) -> Floats:
        """Return the covariance matrix of the chosen values."""
        return self.model.covariance(chosen)

    def variance_of(self, mixtures: csr_array) -> Floats:
        """Return the variance of each row's combination of the values."""
        return np.maximum(self.model.variance_of(mixtures), 0.0)

    @cached_property
    def variance(self) -> Floats:
        return np.maximum(self.model.variance, 0.0)

    def root(self, random: np.random.Generator) -> Floats:
        """`R` with `R Rᵀ` the covariance: exactly for a few values, else by random draws."""
        model, readings, size = self.model, len(self.model.residuals), len(self.model.z)
        if size <= _DRAWS:
            variances, axes = np.linalg.eigh(self.covariance(np.arange(size)))
            return np.asarray(axes * np.sqrt(np.maximum(variances, 0.0)))
        # Random signs estimate a variance more closely than normal draws do.
        draws = random.choice([-1.0, 1.0], (size + readings, _DRAWS)) / np.sqrt(_DRAWS)
        truths = draws[:size] * np.sqrt(model.prior_variance)[:, None]
        return truths - model.explanation(model.remainder(model.change(truths) + draws[size:]))


class Uncertainty:
    """The errors of the values that are reported, in `x`, over the problem's free values.

    A point that is not the posterior's centre, as when a study chose its own weights or method,
    is off by the distance to that as well.
    """

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, problem, model = posterior, posterior.problem, posterior.model
        self._free, self._widths = problem.free, model.widths
        self._offset = model.step(1 / model.prior_variance.max(initial=1e4))
        self.freedom = float(model.leverage.sum())  # combinations of values that are determined
        # A prior that the data have widened must not make a value look better determined.
        is_fault = problem.parameters.rests[problem.free]
        self._reference = np.where(is_fault, model.widths, np.minimum(model.widths, 1.0)) ** 2
        self._irreducible = _IRREDUCIBLE * problem.parameters.adapts
        self.variance, self.resolution = np.ones(problem.size), np.zeros(problem.size)
        """Of all the values, where one that is not free keeps its stated prior."""
        whole = self.of(eye_array(len(self._free), format="csr"))
        self.variance[self._free], self.resolution[self._free] = whole

    def of(self, mixtures: csr_array) -> tuple[Floats, Floats]:
        """Return each row's variance and resolution, 1 − posterior / prior variance."""
        in_z = csr_array(mixtures.multiply(self._widths))
        variance = self.posterior.variance_of(in_z) + (in_z @ self._offset) ** 2
        prior = mixtures.power(2) @ self._reference
        variance += self._irreducible**2 * prior
        left = np.divide(variance, prior, out=np.full(len(prior), np.nan), where=prior > 0)
        return variance, np.clip(1 - left, 0.0, 1.0)

    def root(self, seed: int) -> Floats:
        """`R`, where `R Rᵀ` is the covariance."""
        root = self.posterior.root(np.random.default_rng(seed))
        return np.asarray(np.column_stack([root, self._offset]) * self._widths[:, None])

    @cached_property
    def correlated_pairs(self) -> list[tuple[int, int, float]]:
        """Pairs of parameters whose errors have a correlation of 0.9 or more, strongest first."""
        variance = self.posterior.variance
        chosen = np.sort(np.argsort(variance, kind="stable")[:_MOST_PAIRED])
        spread, places = np.sqrt(np.maximum(variance[chosen], 1e-300)), self._free[chosen]
        correlation = np.triu(self.posterior.covariance(chosen) / np.outer(spread, spread), 1)
        pairs = [
            (int(places[i]), int(places[j]), float(np.clip(correlation[i, j], -1, 1)))
            for i, j in np.argwhere(np.abs(correlation) >= 0.9)
        ]
        return sorted(pairs, key=lambda pair: -abs(pair[2]))
