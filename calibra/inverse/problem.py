"""What a calibration method sees: bounds, a prior, residuals and their Jacobian."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from calibra.arrays import Bools, Floats, Ints
from calibra.derivatives.jacobian import Directions, Rows, time_shifts
from calibra.hydraulics.run import Run
from calibra.inverse.alignment import Mistimed
from calibra.inverse.misfit import Misfit
from calibra.inverse.observations import Observations
from calibra.inverse.parameters import Parameters
from calibra.inverse.predictor import Prediction, Predictor
from calibra.network.model import Properties

_KEPT_JACOBIAN_ENTRIES = 30_000_000


@dataclass(eq=False)
class Evaluation:
    x: Floats
    prediction: Prediction
    mistimed: list[tuple[Run, Mistimed]]
    jacobian: Floats | None = field(default=None, repr=False)

    @cached_property
    def simulated(self) -> Floats:
        """As the objective sees them; see `alignment`."""
        result = self.prediction.simulated.copy()
        for _, late in self.mistimed:
            result[late.rows] += late.change
        return result


class Problem:
    """Minimise `misfit.cost(simulated(x)) + Σ x²`, summed over the parameters that have a prior."""

    def __init__(
        self,
        predictor: Predictor,
        parameters: Parameters,
        misfit: Misfit,
        resting: Bools | None = None,
    ) -> None:
        """`resting` parameters are kept at their start."""
        self.predictor, self.parameters, self.misfit = predictor, parameters, misfit
        self.resting = np.zeros(len(parameters), dtype=bool) if resting is None else resting
        self.lower, self.upper = parameters.lower * ~self.resting, parameters.upper * ~self.resting
        self.precision = parameters.has_prior.astype(float)

    @property
    def size(self) -> int:
        return len(self.parameters)

    @property
    def observations(self) -> Observations:
        return self.predictor.observations

    def restricted(self, chosen: Bools | Ints) -> "Problem":
        """The problem of some of the readings; scenarios stop after the last of those."""
        misfit = self.misfit
        return Problem(
            self.predictor.of(self.observations[chosen]),
            self.parameters,
            replace(misfit, observed=misfit.observed[chosen], weight=misfit.weight[chosen]),
            self.resting,
        )

    def properties(self, x: Floats) -> Properties:
        """The network's properties at `x`."""
        return self.parameters.properties(self.parameters.values(x))

    def directions(self, x: Floats) -> Directions:
        """The derivative of each moved property to `x`."""
        return self.parameters.directions(self.parameters.values(x), self.parameters.slopes(x))

    def evaluate(self, x: Floats) -> Evaluation:
        """Raises `SimulationError` at a point where the hydraulics fail."""
        return self.evaluated(x, self.predictor.predict(self.properties(x)))

    def evaluated(self, x: Floats, prediction: Prediction) -> Evaluation:
        """An evaluation from a prediction that is made already."""
        return Evaluation(x, prediction, self.predictor.mistimed(prediction))

    def cost(self, x: Floats, simulated: Floats) -> float:
        """The objective: the misfit and the prior together."""
        return self.misfit.cost(simulated) + float(self.precision @ x**2)

    def cost_of(self, evaluation: Evaluation) -> float:
        return self.cost(evaluation.x, evaluation.simulated)

    def jacobian(self, evaluation: Evaluation) -> Floats:
        """d simulated / dx as one array, which is kept with the evaluation."""
        if evaluation.jacobian is None:
            directions = self.directions(evaluation.x)
            matrix = self.predictor.matrix(evaluation.prediction, directions)
            for rows, block in _through_timing(evaluation, directions):
                matrix[rows] = block
            evaluation.jacobian = matrix
        return evaluation.jacobian

    def jacobian_rows(self, evaluation: Evaluation) -> Rows:
        """The same in blocks, each sensor's in time order, however large the whole may be."""
        readings = len(self.observations)
        if readings < self.size or readings * self.size <= _KEPT_JACOBIAN_ENTRIES:
            yield np.arange(readings), self.jacobian(evaluation)
            return
        directions = self.directions(evaluation.x)
        timing = list(_through_timing(evaluation, directions))
        for rows, block in batched(self.predictor.derivatives(evaluation.prediction, directions)):
            for late, extra in timing:
                _, here, there = np.intersect1d(rows, late, True, return_indices=True)
                block[here] = extra[there]
            yield rows, block


def _through_timing(evaluation: Evaluation, directions: Directions) -> Rows:
    """The rows of the readings that are charged for a switch's time."""
    for run, late in evaluation.mistimed:
        charged = late.slope != 0
        instants, position = np.unique(late.instant[charged], return_inverse=True)
        shifts = time_shifts(run, instants, directions)[position]
        yield late.rows[charged], late.slope[charged, None] * shifts


def batched(rows: Rows, least: int = 2048) -> Rows:
    """Join small blocks, since matrix products are fast only on large ones."""
    waiting, count = [], 0
    for part in rows:
        waiting.append(part)
        if (count := count + len(part[0])) >= least:
            yield np.concatenate([p[0] for p in waiting]), np.concatenate([p[1] for p in waiting])
            waiting, count = [], 0
    if waiting:
        yield np.concatenate([p[0] for p in waiting]), np.concatenate([p[1] for p in waiting])
