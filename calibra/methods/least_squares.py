"""The default method: Levenberg-Marquardt, after `stages` where timing matters.

If residuals are far larger or more persistent than stated, the fit bends parameters to chase what
they cannot explain; if a default sigma is far too large, it stops short of what the data support.
Either way the readings are reweighed against the prior, and the fit goes on.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibra.arrays import Floats
from calibra.errors import SimulationError
from calibra.inverse.problem import Problem
from calibra.methods.levenberg_marquardt import Descent, descend
from calibra.methods.search import Estimate, Search
from calibra.methods.stages import brought_in_step, is_out_of_step
from calibra.uncertainty.posterior import Posterior

_REWEIGHINGS = 3
_WORTH_REWEIGHING = 3.0  # a ratio of variances
_LEAST_VARIANCE = 0.01  # of a default's


@dataclass(frozen=True)
class LeastSquares:
    tolerance: float = 1e-4
    iterations: int = 60
    adapt_sigma: bool = True

    def __call__(self, search: Search) -> Estimate:
        return self.from_point(search, search.start)

    def from_point(self, search: Search, x: Floats) -> Estimate:
        problem, current = search.problem, search.evaluate(x)
        if current is None:
            raise SimulationError("the hydraulics fail at the starting values of the parameters.")
        model = None
        if is_out_of_step(problem, current):
            rough = brought_in_step(search, current)
            current, model = rough.evaluation, rough.model
        descent = descend(search, problem, current, self.tolerance, self.iterations, model)
        if self.adapt_sigma and problem.precision.any():
            problem, descent = self._reweighed(search, descent)
        stop = "converged" if descent.converged else "iterations"
        return Estimate(
            descent.evaluation.x, stop, problem.misfit, descent.evaluation, descent.model
        )

    def _reweighed(self, search: Search, descent: Descent) -> tuple[Problem, Descent]:
        problem, stated = search.problem, search.problem.misfit
        observations = problem.observations
        least = np.where(observations.sigma_stated, 1.0, _LEAST_VARIANCE)
        taken, used = np.ones(len(observations)), stated.weight > 0
        for _ in range(_REWEIGHINGS):
            noise = Posterior(problem, descent.evaluation, descent.model).noise
            shown = noise.variance * noise.persistence
            variance = np.ones(len(observations))
            for quantity in np.unique(observations.quantity[used]):
                own = observations.quantity == quantity
                variance[own] = np.maximum(np.mean(shown[own & used]), least[own])
            if np.abs(np.log(variance / taken)).max() < np.log(_WORTH_REWEIGHING):
                break
            taken = variance
            problem = problem.weighed(replace(stated, weight=stated.weight / np.sqrt(variance)))
            descent = descend(search, problem, descent.evaluation, self.tolerance, self.iterations)
        return problem, descent
