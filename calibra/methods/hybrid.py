"""The inverse model seeds the genetic algorithm, and a local method finishes.

The inverse model's error varies slowly, so it is measured at the best candidate, by simulating
that and asking the model what it makes of the result, and then subtracted. The seeds are then
close, and a small population is enough.
"""

from dataclasses import dataclass

import numpy as np

from calibra.arrays import Floats
from calibra.methods.draws import latin_hypercube
from calibra.methods.frames import Frames
from calibra.methods.genetic import Genetic
from calibra.methods.inverse_model import InverseModel
from calibra.methods.least_squares import LeastSquares
from calibra.methods.nelder_mead import NelderMead
from calibra.methods.neural import Neural, candidates
from calibra.methods.search import Estimate, Search

_CORRECTIONS = 8
_SHARE_OF_POPULATION, _LEAST_POPULATION = 0.35, 20
_SCATTER = 0.1  # of the plausible range, for the individuals that are not seeds


@dataclass(frozen=True)
class Hybrid:
    neural: Neural
    genetic: Genetic
    finish: LeastSquares | NelderMead | None

    def __call__(self, search: Search) -> Estimate:
        parameters, random = search.problem.parameters, np.random.default_rng(search.seed)
        model, frames = self.neural.prepare(search)
        seeds = candidates(search, model, frames)
        costs = search.costs(seeds)
        best = _corrected(search, model, frames, search.best_x)
        size = self.genetic.population or max(
            round(_SHARE_OF_POPULATION * self.genetic.size(parameters)), _LEAST_POPULATION
        )
        kept = np.argsort(costs, kind="stable")[: size // 3]
        spread = latin_hypercube(parameters, size - len(kept), random)
        others = np.where(
            parameters.is_discrete, spread, best + _SCATTER * (spread - spread.mean(0))
        )
        others = np.array([best, *map(parameters.snapped, others[1:])])
        estimate = self.genetic.evolve(
            search, np.vstack([seeds[kept], others]), np.append(costs[kept], search.costs(others))
        )
        details = estimate.details | self.neural.details(model)
        if self.finish is not None and not parameters.is_discrete.all():
            estimate = self.finish.from_point(search, estimate.x)
        estimate.details |= details
        return estimate


def _corrected(search: Search, model: InverseModel, frames: Frames, x: Floats) -> Floats:
    problem = search.problem
    aim = model.regressor.predict(frames.of(problem.observations.value)).mean(axis=0)
    for _ in range(_CORRECTIONS):
        if not (evaluation := search.evaluate(x)):
            break
        seen = model.regressor.predict(frames.of(evaluation.prediction.simulated)).mean(axis=0)
        x = problem.parameters.snapped(x + aim - seen)
    return search.best_x
