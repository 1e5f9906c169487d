"""The default method: Levenberg-Marquardt, guarded against two things that field data do to it.

Switches. If the model starts a pump a little late, a reading in between is far out, and no
derivative shows the cure. So where tanks time the switches, a first descent under a heavy-tailed
loss gets the timing right, and readings that still fall on the wrong side of one are set aside.

Wrong sigmas. If residuals are far larger or more persistent than stated, the fit bends parameters
to chase what they cannot explain; if a default sigma is far too large, it stops short of what the
data support. Either way the readings are reweighed against the prior, and the fit goes on.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibra.arrays import Floats
from calibra.errors import SimulationError, counted
from calibra.inverse.misfit import Misfit
from calibra.inverse.problem import Evaluation
from calibra.inverse.uncertainty import Posterior
from calibra.methods.levenberg_marquardt import Descent, descend
from calibra.methods.search import Estimate, Search

_ROUGH_TOLERANCE = 1e-2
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
        misfit, notes = problem.misfit, []
        if problem.has_switches:
            current = _through_switches(search, current)
            aside = problem.predictor.across_a_switch(current.prediction)
            if aside.any() and not aside.all():
                misfit = replace(misfit, weight=misfit.weight * ~aside)
                notes.append(
                    f"{counted(int(aside.sum()), 'reading')} fall on the other side of a pump or valve switch from "
                    "the model. They are scored, but not fitted. Imposing measured statuses avoids this."
                )
        descent = descend(search, misfit, current, self.tolerance, self.iterations)
        if self.adapt_sigma and problem.precision.any():
            misfit, descent = self._reweighed(search, misfit, descent)
        stop = "converged" if descent.converged else "iterations"
        return Estimate(
            descent.evaluation.x, stop, misfit, descent.evaluation, descent.model, notes=notes
        )

    def _reweighed(
        self, search: Search, stated: Misfit, descent: Descent
    ) -> tuple[Misfit, Descent]:
        observations = search.problem.observations
        least = np.where(observations.sigma_stated, 1.0, _LEAST_VARIANCE)
        misfit, taken, used = stated, np.ones(len(observations)), stated.weight > 0
        for _ in range(_REWEIGHINGS):
            noise = Posterior(search.problem, descent.evaluation, misfit, descent.model).noise
            shown = noise.variance * noise.persistence
            variance = np.ones(len(observations))
            for quantity in np.unique(observations.quantity[used]):
                own = observations.quantity == quantity
                variance[own] = np.maximum(np.mean(shown[own & used]), least[own])
            if np.abs(np.log(variance / taken)).max() < np.log(_WORTH_REWEIGHING):
                break
            misfit, taken = replace(stated, weight=stated.weight / np.sqrt(variance)), variance
            descent = descend(search, misfit, descent.evaluation, self.tolerance, self.iterations)
        return misfit, descent


def _through_switches(search: Search, current: Evaluation) -> Evaluation:
    """Descend under a Cauchy loss that narrows as the bulk of the residuals shrinks."""
    stated, scale = search.problem.misfit, np.inf
    while True:
        narrower = 3 * max(
            float(np.quantile(np.abs(stated.residuals(current.simulated)), 0.75)), 1.0
        )
        if narrower > scale / 2:
            return current
        scale = narrower
        current = descend(
            search, replace(stated, loss="cauchy", loss_scale=scale), current, _ROUGH_TOLERANCE, 15
        ).evaluation
