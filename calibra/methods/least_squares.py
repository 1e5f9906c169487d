"""The default method: Levenberg-Marquardt, after `stages` where timing matters.

Rounds of descent alternate with `adaptation` of the errors and the priors. A long record is fitted
through a condensed stand-in, which is made again once the fit has moved.
"""

from dataclasses import dataclass

import numpy as np

from calibra.arrays import Floats
from calibra.errors import SimulationError
from calibra.inverse.condensing import condensed
from calibra.inverse.observations import thinned
from calibra.inverse.problem import Evaluation, Problem
from calibra.methods.adaptation import (
    Scales,
    carried_over,
    with_noise_by_quantity,
    with_noise_shown,
    with_outliers,
    with_priors_shown,
)
from calibra.methods.levenberg_marquardt import Descent, descend
from calibra.methods.search import Estimate, Fit, Search
from calibra.methods.stages import brought_in_step, is_out_of_step, shaken
from calibra.uncertainty.posterior import Posterior

_ROUNDS, _STEPS_A_ROUND, _ROUGH_TOLERANCE = 8, 2, 2e-3
_STATES_A_SERIES, _MOST_READINGS = 24, 2400  # of a stand-in
_AFFORDABLE = 1e11  # multiplications, to form the normal equations of all the readings


@dataclass(frozen=True)
class LeastSquares:
    tolerance: float = 1e-4
    iterations: int = 60
    adapt_sigma: bool = True

    def __call__(self, search: Search) -> Estimate:
        return self.from_point(search, search.start)

    def from_point(self, search: Search, x: Floats) -> Estimate:
        """The minimum that `x` leads to."""
        whole, scales = search.problem, Scales.stated(search.problem, x)
        size, adapts, is_affordable = (
            _stand_in_size(whole),
            whole.parameters.adapts,
            _is_affordable(whole),
        )
        current = _evaluated(search, whole, x)
        if is_out_of_step(whole, current):
            current = _in_step(search, scales, current, None if is_affordable else size)
        is_long = len(whole.observations) > (2.5 * size if adapts else 2 * _MOST_READINGS)
        if not is_long or (is_affordable and current.prediction.has_movable_switches):
            return self._fitted(search, whole, scales, current)[0]
        estimate, shown = self._fitted_condensed(search, scales, current, size)
        current = _evaluated(search, whole, estimate.x)
        if is_affordable and not adapts:
            return self._fitted(search, whole, scales, current)[0]
        return self._fitted_condensed(search, shown, current, size)[0]

    def _fitted_condensed(
        self, search: Search, scales: Scales, current: Evaluation, size: int
    ) -> tuple[Estimate, Scales]:
        stand_in = condensed(search.problem, current, size)
        start = _evaluated(search, stand_in, current.x)
        search.stand_in = stand_in, search.problem.cost_of(current) - stand_in.cost_of(start)
        return self._fitted(search, stand_in, scales, start)

    def _fitted(
        self, search: Search, stated: Problem, scales: Scales, start: Evaluation
    ) -> tuple[Estimate, Scales]:
        is_rough = stated.parameters.adapts
        if is_rough and (scales.noise == 1).all() and not start.prediction.has_movable_switches:
            scales = self._first_scales(stated, scales, start)
        problem = scales.applied_to(stated)
        descent = Descent(carried_over(start, stated, problem), None, False)
        # Where the priors are about to change, a full descent would be wasted.
        tolerance = _ROUGH_TOLERANCE if is_rough else self.tolerance
        steps = _STEPS_A_ROUND if is_rough else self.iterations
        for done in range(
            _ROUNDS if problem.precision.any() and (is_rough or self.adapt_sigma) else 0
        ):
            began = descent.evaluation
            descent = descend(search, problem, began, tolerance, steps, descent.model)
            posterior = Posterior(problem, descent.evaluation, descent.model)
            descent = Descent(descent.evaluation, posterior.model, descent.converged)
            shown = with_priors_shown(scales, problem, posterior)
            if self.adapt_sigma and is_rough:
                shown = with_noise_shown(shown, stated, descent.evaluation, posterior.freedom)
            elif self.adapt_sigma:
                shown = with_noise_by_quantity(shown, stated, posterior)
            is_stuck = done and np.array_equal(descent.evaluation.x, began.x)
            if shown.is_near(scales) or (is_stuck and began.prediction.has_movable_switches):
                break
            earlier, scales, problem = problem, shown, shown.applied_to(stated)
            descent = Descent(_within(search, descent.evaluation, earlier, problem), None, False)
        if not descent.converged:
            descent = descend(
                search, problem, descent.evaluation, tolerance, self.iterations, descent.model
            )
        descent = shaken(search, problem, descent)
        noise = scales.noise[problem.observations.series]
        fit = Fit(problem, descent.evaluation, descent.model, noise)
        x = descent.evaluation.x * problem.parameters.widths
        return Estimate(x, "converged" if descent.converged else "iterations", fit), scales

    def _first_scales(self, stated: Problem, scales: Scales, start: Evaluation) -> Scales:
        """Once pipes have been roughened to mimic a throttled valve, it no longer stands out."""
        if self.adapt_sigma:
            scales = with_noise_shown(scales, stated, start, None)
        next(stated.jacobian_rows(start))  # kept with the evaluation, for the descent too
        problem = scales.applied_to(stated)
        return with_outliers(
            scales, problem, Posterior(problem, carried_over(start, stated, problem))
        )


def _in_step(search: Search, scales: Scales, start: Evaluation, most: int | None) -> Evaluation:
    """Where the fit proper starts, found on at `most` so many readings."""
    whole = search.problem
    problem = scales.applied_to(whole)
    current = carried_over(start, whole, problem)
    if most is None:
        return carried_over(brought_in_step(search, problem, current).evaluation, problem, whole)
    few = problem.restricted(thinned(whole.observations, whole.misfit.weight > 0, most))
    x = brought_in_step(search, few, _evaluated(search, few, current.x)).evaluation.x
    return _evaluated(search, whole, x * problem.parameters.widths)


def _within(
    search: Search, evaluation: Evaluation, earlier: Problem, problem: Problem
) -> Evaluation:
    """Carried over to `problem`, with any valve that is no longer an outlier back at rest."""
    carried = carried_over(evaluation, earlier, problem)
    if not carried.x[problem.resting].any():
        return carried
    return _evaluated(search, problem, carried.x * ~problem.resting)


def _stand_in_size(problem: Problem) -> int:
    series = int(problem.observations.series.max()) + 1
    return min(_STATES_A_SERIES * series, _MOST_READINGS)


def _is_affordable(problem: Problem) -> bool:
    readings = len(problem.observations)
    return readings * problem.size * min(readings, problem.size) <= _AFFORDABLE


def _evaluated(search: Search, problem: Problem, x: Floats) -> Evaluation:
    if (evaluation := search.evaluate(x, problem)) is None:
        raise SimulationError("the hydraulics fail at the starting values of the parameters.")
    return evaluation
