"""What a calibration method sees: bounds, a prior, residuals and their Jacobian."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from calibra.arrays import Bools, Floats, Ints
from calibra.hydraulics.derivatives import Directions, Rows, time_shifts
from calibra.hydraulics.run import Run
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.alignment import Mistimed, find_mistimed
from calibra.inverse.misfit import Misfit
from calibra.inverse.observations import Experiment, Observations
from calibra.inverse.parameters import Parameters
from calibra.network.model import Properties

_KEPT_JACOBIAN_ENTRIES = 30_000_000


@dataclass(eq=False)
class Prediction:
    properties: Properties
    simulated: Floats
    states: list[Any]  # an experiment; None for one with no readings

    @property
    def has_movable_switches(self) -> bool:
        return any(
            isinstance(run, Run) and not run.scenario.is_steady and len(run.movable_switches)
            for run in self.states
        )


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
        for _, own in self.mistimed:
            result[own.rows] += own.change
        return result


class Predictor:
    """Simulates a set of readings."""

    def __init__(
        self, simulator: Simulator, experiments: Sequence[Experiment], observations: Observations
    ) -> None:
        self.simulator, self.experiments, self.observations = simulator, experiments, observations
        rows = [np.flatnonzero(observations.experiment == i) for i in range(len(experiments))]
        self.parts = [
            (
                experiment.forward.until(simulator, observations.time[own].max()),
                own,
                observations.probes[own],
            )
            if len(own)
            else None
            for experiment, own in zip(experiments, rows, strict=True)
        ]
        # A logger that sits higher reads lower.
        self._by_offset = -observations.probes.scale(simulator.network)

    def predict_part(self, index: int, properties: Properties) -> tuple[Floats, Any]:
        part = self.parts[index]
        if part is None:
            return np.zeros(0), None
        forward, _, probes = part
        return forward.predict(self.simulator, properties, probes)

    def assemble(self, properties: Properties, results: Sequence[tuple[Floats, Any]]) -> Prediction:
        simulated = self._by_offset * np.append(properties["offset"], 0.0)[self.observations.sensor]
        for part, (values, _) in zip(self.parts, results, strict=True):
            if part is not None:
                simulated[part[1]] += values
        return Prediction(properties, simulated, [state for _, state in results])

    def predict(self, properties: Properties) -> Prediction:
        return self.assemble(
            properties, [self.predict_part(i, properties) for i in range(len(self.parts))]
        )

    def derivatives(self, prediction: Prediction, directions: Directions) -> Rows:
        offsets = (
            np.pad(directions["offset"].toarray(), ((0, 1), (0, 0)))
            if "offset" in directions
            else None
        )
        for part, state in zip(self.parts, prediction.states, strict=True):
            if part is not None:
                forward, own, probes = part
                for local, block in forward.derivatives(self.simulator, state, probes, directions):
                    rows = own[local]
                    if offsets is not None:
                        block += (
                            self._by_offset[rows, None] * offsets[self.observations.sensor[rows]]
                        )
                    yield rows, block

    def mistimed(self, prediction: Prediction) -> list[tuple[Run, Mistimed]]:
        """Readings across a switch from the model, for each run that has any."""
        found = []
        miss = self.observations.value - prediction.simulated
        for part, state in zip(self.parts, prediction.states, strict=True):
            if part is not None and isinstance(state, Run) and state.network.tanks:
                _, rows, probes = part
                own = find_mistimed(state, probes, miss[rows], self.observations.sigma[rows])
                if len(own.rows):
                    found.append((state, replace(own, rows=rows[own.rows])))
        return found


class Problem:
    """Minimise `misfit.cost(simulated(x)) + Σ x²`, summed over the parameters that have a prior."""

    def __init__(self, predictor: Predictor, parameters: Parameters, misfit: Misfit) -> None:
        self.predictor, self.parameters, self.misfit = predictor, parameters, misfit
        self.lower, self.upper = parameters.lower, parameters.upper
        self.precision = parameters.has_prior.astype(float)

    @property
    def size(self) -> int:
        return len(self.parameters)

    @property
    def observations(self) -> Observations:
        return self.predictor.observations

    def weighed(self, misfit: Misfit) -> "Problem":
        return Problem(self.predictor, self.parameters, misfit)

    def restricted(self, chosen: Bools | Ints) -> "Problem":
        """The problem of some of the readings; scenarios stop after the last of those."""
        whole, misfit = self.predictor, self.misfit
        return Problem(
            Predictor(whole.simulator, whole.experiments, whole.observations[chosen]),
            self.parameters,
            replace(misfit, observed=misfit.observed[chosen], weight=misfit.weight[chosen]),
        )

    def properties(self, x: Floats) -> Properties:
        return self.parameters.properties(self.parameters.values(x))

    def directions(self, x: Floats) -> Directions:
        return self.parameters.directions(self.parameters.values(x), self.parameters.slopes(x))

    def evaluate(self, x: Floats) -> Evaluation:
        """Raises `SimulationError` at a point where the hydraulics fail."""
        return self.evaluated(x, self.predictor.predict(self.properties(x)))

    def evaluated(self, x: Floats, prediction: Prediction) -> Evaluation:
        return Evaluation(x, prediction, self.predictor.mistimed(prediction))

    def cost(self, x: Floats, simulated: Floats) -> float:
        return self.misfit.cost(simulated) + float(self.precision @ x**2)

    def jacobian(self, evaluation: Evaluation) -> Floats:
        """d simulated / dx as one array, which is kept with the evaluation."""
        if evaluation.jacobian is None:
            matrix = np.zeros((len(self.observations), self.size))
            for rows, block in self._rows(evaluation) if self.size else ():
                matrix[rows] = block
            evaluation.jacobian = matrix
        return evaluation.jacobian

    @property
    def jacobian_fits(self) -> bool:
        readings = len(self.observations)
        return readings < self.size or readings * self.size <= _KEPT_JACOBIAN_ENTRIES

    def jacobian_rows(self, evaluation: Evaluation) -> Rows:
        """The same in blocks, each sensor's in time order, however large the whole may be."""
        if self.jacobian_fits:
            yield np.arange(len(self.observations)), self.jacobian(evaluation)
        else:
            yield from batched(self._rows(evaluation))

    def _rows(self, evaluation: Evaluation) -> Rows:
        directions = self.directions(evaluation.x)
        slope, source = (
            np.zeros(len(self.observations)),
            np.zeros(len(self.observations), dtype=int),
        )
        shifts = np.zeros((0, self.size))
        for run, own in evaluation.mistimed:
            instants, position = np.unique(own.instant, return_inverse=True)
            slope[own.rows], source[own.rows] = own.slope, len(shifts) + position
            shifts = np.vstack([shifts, time_shifts(run, instants, directions)])
        for rows, block in self.predictor.derivatives(evaluation.prediction, directions):
            if (late := slope[rows] != 0).any():
                block[late] += slope[rows[late], None] * shifts[source[rows[late]]]
            yield rows, block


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
