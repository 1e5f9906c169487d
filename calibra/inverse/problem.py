"""What a calibration method sees: bounds, a prior, residuals and their Jacobian."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from calibra.arrays import Bools, Floats, Ints
from calibra.hydraulics.derivatives import Directions, Rows, column_count, time_shifts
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
    """Simulates a set of readings. Scenarios run on `threads`, as EPANET frees Python's lock."""

    def __init__(
        self,
        simulator: Simulator,
        experiments: Sequence[Experiment],
        observations: Observations,
        threads: int = 1,
    ) -> None:
        self.threads = min(threads, len(experiments))
        self.simulator, self.experiments, self.observations = simulator, experiments, observations
        rows = [np.flatnonzero(observations.experiment == i) for i in range(len(experiments))]
        self.parts: list[Any] = [  # the forward, its rows and their probes; None if it has none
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

    def _each(self, function: Callable[[int], Any]) -> list[Any]:
        """For each experiment; None for one with no readings."""

        def if_read(index: int) -> Any:
            return None if self.parts[index] is None else function(index)

        if self.threads == 1 or multiprocessing.parent_process():
            return list(map(if_read, range(len(self.parts))))
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(if_read, range(len(self.parts))))

    def predict(self, properties: Properties) -> Prediction:
        simulated = self._by_offset * np.append(properties["offset"], 0.0)[self.observations.sensor]

        def run(index: int) -> Any:
            forward, rows, probes = self.parts[index]
            values, state = forward.predict(self.simulator, properties, probes)
            simulated[rows] += values
            return state

        return Prediction(properties, simulated, self._each(run))

    def derivatives(self, prediction: Prediction, directions: Directions) -> Rows:
        for index, part in enumerate(self.parts):
            if part is not None:
                yield from self._rows_of(index, prediction, directions)

    def matrix(self, prediction: Prediction, directions: Directions, dtype: type = float) -> Floats:
        """The derivatives as one array, (readings, directions)."""
        result: Floats = np.zeros((len(self.observations), column_count(directions)), dtype)

        def fill(index: int) -> None:
            for rows, block in self._rows_of(index, prediction, directions):
                result[rows] = block

        self._each(fill)
        return result

    def _rows_of(self, index: int, prediction: Prediction, directions: Directions) -> Rows:
        (forward, own, probes), offsets = self.parts[index], None
        if "offset" in directions:
            offsets = np.pad(directions["offset"].toarray(), ((0, 1), (0, 0)))
        state = prediction.states[index]
        for local, block in forward.derivatives(self.simulator, state, probes, directions):
            rows = own[local]
            if offsets is not None:
                block += self._by_offset[rows, None] * offsets[self.observations.sensor[rows]]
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
            Predictor(
                whole.simulator, whole.experiments, whole.observations[chosen], whole.threads
            ),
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
            directions = self.directions(evaluation.x)
            matrix = self.predictor.matrix(evaluation.prediction, directions)
            for rows, block in _through_timing(evaluation, directions):
                matrix[rows] += block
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
                block[here] += extra[there]
            yield rows, block


def _through_timing(evaluation: Evaluation, directions: Directions) -> Rows:
    """What the readings across a switch add to the Jacobian, through that switch's time."""
    for run, own in evaluation.mistimed:
        instants, position = np.unique(own.instant, return_inverse=True)
        yield own.rows, own.slope[:, None] * time_shifts(run, instants, directions)[position]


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
