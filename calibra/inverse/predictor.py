"""Simulate a set of readings over all their scenarios, and differentiate them."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibra.arrays import Floats
from calibra.derivatives.jacobian import Directions, Rows, column_count
from calibra.hydraulics.run import Run
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.alignment import Mistimed, find_mistimed
from calibra.inverse.observations import Experiment, Observations
from calibra.network.model import Properties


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
