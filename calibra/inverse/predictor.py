"""Simulate a set of readings over all their scenarios, and differentiate them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from calibra.arrays import Bools, Floats, Ints
from calibra.cores import in_parallel
from calibra.derivatives.jacobian import Directions, Rows, column_count
from calibra.hydraulics.run import Run
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.alignment import Mistimed, find_mistimed
from calibra.inverse.observations import Experiment, Forward, Observations, Solution
from calibra.network.model import Properties
from calibra.network.probes import QUALITY, Probes
from calibra.workers import Inline, Threads, Workers

# Whatever the number of workers, since each piece starts afresh and that shows in the last digits.
_MOST_PIECES = 8
_LEAST_INSTANTS = 14  # of a piece, so that starting it afresh is worth while
_MOST_SENT_ENTRIES = 30_000_000  # 240 MB; a larger piece's derivatives are streamed, and not held


@dataclass(eq=False)
class Prediction:
    properties: Properties
    simulated: Floats
    states: list["Solution | None"]  # by experiment; None for one with no readings

    def state_of(self, experiment: int) -> Solution:
        """Return the solution of a scenario that has readings."""
        state = self.states[experiment]
        assert state is not None
        return state

    @property
    def runs(self) -> list[Run]:
        """The runs of the steady and the extended scenarios."""
        return [state for state in self.states if isinstance(state, Run)]

    @property
    def starts(self) -> list[Run]:
        """The `runs`, and those that the transients start from."""
        return [hydraulic_run(state) for state in self.states if state is not None]

    @property
    def has_movable_switches(self) -> bool:
        return any(not run.scenario.is_steady and len(run.movable_switches) for run in self.runs)

    @property
    def can_fall_out_of_step(self) -> bool:
        """Whether a free tank times switches. One that is reset cannot stray far."""
        return self.has_movable_switches and any(
            run.network.tank_at.keys() - run.scenario.measured_tanks for run in self.runs
        )


def hydraulic_run(state: Solution) -> Run:
    """Return the EPANET run that a scenario's state is, or that its transient starts from."""
    return state if isinstance(state, Run) else state.start


class Piece(NamedTuple):
    """Work that stands alone: a scenario, or some of its instants if they are independent."""

    experiment: int
    forward: Forward
    rows: Ints  # each probe's reading; a meter on several links has several probes
    probes: Probes


def _predicted(simulator: Simulator, job: tuple[Piece, Properties]) -> tuple[Floats, Solution]:
    piece, properties = job
    return piece.forward.predict(simulator, properties, piece.probes)


def _differentiated(simulator: Simulator, job: tuple[Piece, Solution, Directions]) -> Rows:
    piece, state, directions = job
    for local, block in piece.forward.derivatives(simulator, state, piece.probes, directions):
        rows, place = np.unique(piece.rows[local], return_inverse=True)
        if len(rows) == len(local):
            yield piece.rows[local], block
        else:
            yield rows, csr_array((np.ones(len(local)), (place, np.arange(len(local))))) @ block


def _all_derivatives(
    simulator: Simulator, job: tuple[Piece, Solution, Directions]
) -> list[tuple[Ints, Floats]]:
    return list(_differentiated(simulator, job))


class Predictor:
    """Simulates a set of readings, in pieces that `workers` share; those hold the simulator."""

    def __init__(
        self,
        simulator: Simulator,
        experiments: Sequence[Experiment],
        observations: Observations,
        workers: Workers | None = None,
    ) -> None:
        self.simulator, self.experiments, self.observations = simulator, experiments, observations
        self.workers = workers or Threads(simulator)
        self._pieces = [piece for number in range(len(experiments)) for piece in self._cut(number)]
        # A logger that sits higher reads lower.
        self._by_offset = -observations.probes.scale(simulator.network)
        self._is_a_rate = observations.is_a_tank_rate
        self._is_analysed = (observations.quantity == QUALITY) & (observations.sensor >= 0)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"workers": Inline(self.simulator)}  # a worker has no workers

    def of(self, observations: Observations) -> "Predictor":
        """Return a predictor of other readings in the same scenarios."""
        return Predictor(self.simulator, self.experiments, observations, self.workers)

    def _cut(self, experiment: int) -> Iterator[Piece]:
        rows = np.flatnonzero(self.observations.experiment == experiment)
        if not len(rows):
            return
        readings, whole = self.observations, self.experiments[experiment].forward
        parts = [(rows, readings.element[rows])]
        for sensor, links in readings.other_links.items():
            own = rows[readings.sensor[rows] == sensor]
            parts += [(own, np.full(len(own), link)) for link in links]
        rows, elements = map(np.concatenate, zip(*parts, strict=True))
        probes = replace(readings.probes[rows], element=elements)
        forward = whole.for_times(self.simulator, probes.time)
        if forward.instants is None:
            yield Piece(experiment, forward, rows, probes)
            return
        count = len(forward.instants)
        pieces = min(-(-count // _LEAST_INSTANTS), _MOST_PIECES)
        place = (forward.instants.searchsorted(probes.time, side="right") - 1) * pieces // count
        for chosen in (place == number for number in np.unique(place)):
            part = whole.for_times(self.simulator, probes.time[chosen])
            yield Piece(experiment, part, rows[chosen], probes[chosen])

    def predict(self, properties: Properties) -> Prediction:
        """Return the simulated value of each reading, and each scenario's solution."""
        heights = np.append(properties["offset"], 0.0)
        simulated = (
            self._by_offset * heights[np.minimum(self.observations.sensor, len(heights) - 1)]
        )
        parts: list[list[Solution]] = [[] for _ in self.experiments]
        results = self.workers.map(_predicted, [(piece, properties) for piece in self._pieces])
        for piece, (values, state) in zip(self._pieces, results, strict=True):
            np.add.at(simulated, piece.rows, values)
            parts[piece.experiment].append(state)
        simulated[self._is_a_rate] *= self._per_inflow(properties, self._is_a_rate)
        if (at := self._is_analysed).any():
            analysers = self.observations.sensor[at]
            simulated[at] = (
                properties["gain"][analysers] * simulated[at] + properties["zero"][analysers]
            )
        return Prediction(properties, simulated, list(map(_joined, parts)))

    def _per_inflow(self, properties: Properties, rows: Ints | Bools) -> Floats:
        """Return the factor that gives a tank's rate as an inflow at the model's own diameter."""
        tanks, given = self.observations.element[rows], self.simulator.network.properties
        return np.asarray((given["tank_diameter"][tanks] / properties["tank_diameter"][tanks]) ** 2)

    def _as_read(self, prediction: Prediction, directions: Directions, blocks: Rows) -> Rows:
        """Yield the derivatives of what the sensors show, from those of the network's state."""
        offsets = None
        widening = directions.get("tank_diameter")
        properties = prediction.properties
        if "offset" in directions:
            moving = np.unique(directions["offset"].indices)
            offsets = np.pad(directions["offset"][:, moving].toarray(), ((0, 1), (0, 0)))
        for rows, block in blocks:
            if offsets is not None:
                sensors = np.minimum(self.observations.sensor[rows], len(offsets) - 1)
                block[:, moving] += self._by_offset[rows, None] * offsets[sensors]
            if (at := self._is_a_rate[rows]).any():
                block[at] *= self._per_inflow(properties, rows[at])[:, None]
                if widening is not None:
                    tanks = self.observations.element[rows[at]]
                    slope = 2 * prediction.simulated[rows[at]] / properties["tank_diameter"][tanks]
                    block[at] -= slope[:, None] * widening[tanks].toarray()
            if (at := self._is_analysed[rows]).any():
                block[at] = self._as_analysed(prediction, directions, rows[at], block[at])
            yield rows, block

    def _as_analysed(
        self, prediction: Prediction, directions: Directions, rows: Ints, block: Floats
    ) -> Floats:
        """Return the derivatives of what analysers show, from those of the concentrations."""
        analysers = self.observations.sensor[rows]
        gain, zero = (prediction.properties[name][analysers] for name in ("gain", "zero"))
        block = block * gain[:, None]
        for name, slope in (("gain", (prediction.simulated[rows] - zero) / gain), ("zero", 1.0)):
            if name in directions:
                block += (directions[name][analysers].toarray().T * slope).T
        return block

    def _through_the_network(self, prediction: Prediction, directions: Directions) -> Rows:
        jobs = [(piece, _state_of(piece, prediction), directions) for piece in self._pieces]
        largest = max((len(piece.rows) for piece in self._pieces), default=0)
        width = self.workers.count
        if min(width, len(jobs)) < 2 or largest * column_count(directions) > _MOST_SENT_ENTRIES:
            for job in jobs:
                yield from _differentiated(self.simulator, job)
            return
        for first in range(0, len(jobs), width):
            for blocks in self.workers.map(_all_derivatives, jobs[first : first + width]):
                yield from blocks

    def matrix(self, prediction: Prediction, directions: Directions, dtype: type = float) -> Floats:
        """Return the derivatives as one array, (readings, directions)."""
        result: Floats = np.zeros((len(self.observations), column_count(directions)), dtype)

        def fill(blocks: Rows) -> None:
            for rows, block in self._as_read(prediction, directions, blocks):
                result[rows] = block

        def of_piece(piece: Piece) -> None:
            fill(_differentiated(self.simulator, (piece, _state_of(piece, prediction), directions)))

        if self.workers.shares_memory:
            list(in_parallel(of_piece, self._pieces))
        else:
            fill(self._through_the_network(prediction, directions))
        return result

    def mistimed(self, prediction: Prediction) -> list[tuple[Run, Mistimed]]:
        """Return the readings that lie across a switch, for each run that has any."""
        found = []
        miss, sigma = self.observations.value - prediction.simulated, self.observations.sigma
        for experiment, _, rows, probes in self._pieces:
            if isinstance(run := prediction.states[experiment], Run) and len(run.movable_switches):
                is_plain = (probes.quantity != QUALITY) & (np.bincount(rows)[rows] == 1)
                rows, probes = rows[is_plain], probes[is_plain]
                late = find_mistimed(run, probes, miss[rows], sigma[rows])
                if len(late.rows):
                    found.append((run, replace(late, rows=rows[late.rows])))
        return found


def _joined(pieces: list[Solution]) -> "Solution | None":
    """Return the pieces as one solution. Only an extended scenario is ever cut into several."""
    if len(pieces) > 1:
        return Run.joined(list(map(hydraulic_run, pieces)))
    return next(iter(pieces), None)


def _state_of(piece: Piece, prediction: Prediction) -> Solution:
    state, instants = prediction.state_of(piece.experiment), piece.forward.instants
    return state if instants is None else hydraulic_run(state).only(instants)
