"""An extended scenario with water quality, as the inverse problem sees it.

The hydraulic readings keep their exact derivatives. Those of quality are differences, spread over
the cores. A change of reactions or sources reuses the hydraulics; any other solves them again.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from calibra.arrays import Floats
from calibra.derivatives.jacobian import Directions, Rows, column_count, derivative_rows
from calibra.errors import SimulationError
from calibra.hydraulics.run import Run
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.forward.hydraulic import Hydraulic
from calibra.inverse.observations import Solution
from calibra.network.model import Network, Properties
from calibra.network.probes import QUALITY, Probes
from calibra.network.reactions import QUALITY_PROPERTIES
from calibra.quality.transport import concentrations

# Relative. A change of the flows moves fronts, and must move them by more than the grid's grain.
_OF_REACTIONS, _OF_FLOWS = 0.01, 0.03
_AFFORDABLE, _ALWAYS_AFFORDABLE = 3e7, 40  # links times steps times runs; runs
_NO_FLOWS = (*QUALITY_PROPERTIES, "wave_speed", "event_time", "damping")
_NOT_NEGATIVE = ("emitter", "minor_loss", "setting")
_HEIGHTS = ("head", "offset", "start_level")


@dataclass(frozen=True, eq=False)
class QualityRun(Run):
    is_fine: bool

    def sample(self, probes: Probes) -> Floats:
        of_quality, values = probes.quantity == QUALITY, np.zeros(len(probes))
        values[~of_quality] = super().sample(probes[~of_quality])
        if of_quality.any():
            values[of_quality] = concentrations(
                self, self.properties, probes[of_quality], self.is_fine
            )
        return values


def affordable_runs(network: Network, seconds: int) -> int:
    """How many hydraulic values a derivative of quality is taken for."""
    updates = network.link_count * max(seconds / network.chemistry.step, 1)
    return max(int(_AFFORDABLE / updates), _ALWAYS_AFFORDABLE)


class WithQuality(Hydraulic):
    def run(self, simulator: Simulator, properties: Properties) -> Run:
        run = super().run(simulator, properties)
        arrays = {name: getattr(run, name) for name in Run.__dataclass_fields__}
        return QualityRun(**arrays, is_fine=simulator.accuracy is not None)

    def for_times(self, simulator: Simulator, times: Floats) -> Hydraulic:
        return self.until(simulator, times.max())

    def derivatives(
        self, simulator: Simulator, state: Solution, probes: Probes, directions: Directions
    ) -> Rows:
        assert isinstance(state, Run)
        others, rows = (
            np.flatnonzero((probes.quantity == QUALITY) == which) for which in (False, True)
        )
        if len(others):
            for local, block in derivative_rows(state, probes[others], directions):
                yield others[local], block
        if len(rows):
            yield rows, self._differences(simulator, state, probes[rows], directions)

    def _differences(
        self, simulator: Simulator, run: Run, probes: Probes, directions: Directions
    ) -> Floats:
        moves = {name: csc_array(matrix) for name, matrix in directions.items()}
        sizes = {name: _relative_sizes(run, name, matrix) for name, matrix in moves.items()}
        none = np.zeros(column_count(directions))
        of_reactions = np.max([none, *(sizes[n] for n in sizes if n in QUALITY_PROPERTIES)], axis=0)
        of_flows = np.max([none, *(sizes[n] for n in sizes if n not in _NO_FLOWS)], axis=0)
        # Where there are too many, those that reach fewest elements are left to the other readings.
        reach = sum(np.diff(matrix.indptr) for matrix in moves.values()) * (of_flows > 0)
        most = affordable_runs(run.network, run.times[-1] - run.times[0])
        of_flows[np.argsort(-reach, kind="stable")[most:]] = 0.0
        scale = np.maximum(of_reactions / _OF_REACTIONS, of_flows / _OF_FLOWS)
        base = concentrations(run, run.properties, probes, is_fine=True)

        def slope(column: int, step: float) -> Floats:
            properties = dict(run.properties)
            for name, matrix in moves.items():
                moved = properties[name] + step * matrix[:, [column]].toarray()[:, 0]
                properties[name] = np.maximum(moved, 0.0) if name in _NOT_NEGATIVE else moved
            flows = simulator.run(self.scenario, properties) if of_flows[column] else run
            return (concentrations(flows, properties, probes, is_fine=True) - base) / step

        def either_way(column: int) -> Floats:
            try:
                return slope(column, 1 / scale[column])
            except SimulationError:
                return slope(column, -1 / scale[column])

        result, columns = np.zeros((len(probes), len(scale))), np.flatnonzero(scale).tolist()
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            for column, values in zip(columns, pool.map(either_way, columns), strict=True):
                result[:, column] = values
        return result


def _relative_sizes(run: Run, name: str, moves: csc_array) -> Floats:
    """A direction: the most that it changes any entry of a property, for that entry's size."""
    values, result = np.abs(run.properties[name]), np.zeros(moves.shape[1])
    if name == "open" or (
        name == "offset" and not any(b.sensor >= 0 for b in run.scenario.boundaries)
    ):
        return result
    columns = np.repeat(np.arange(moves.shape[1]), np.diff(moves.indptr))
    changes = np.abs(moves.data)
    # A value at or near zero has no size of its own, so its direction's stands in.
    sizes = np.maximum(values[moves.indices], changes if not values.any() else 0.1 * changes)
    if name in _HEIGHTS:
        sizes = np.full(len(changes), 5 / run.network.units.metres)
    np.maximum.at(result, columns, changes / np.maximum(sizes, 1e-300))
    return result
