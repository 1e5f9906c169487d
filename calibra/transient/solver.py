"""Run a transient from the last instant of an EPANET run, alone or in a batch."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.errors import SimulationError, counted, listed
from calibra.hydraulics.run import Run
from calibra.network.probes import Probes
from calibra.transient.circuit import make_circuit
from calibra.transient.devices import ATMOSPHERE
from calibra.transient.grid import Grid, make_grid, steps_of
from calibra.transient.kernel import Record, advance
from calibra.transient.sections import make_sections
from calibra.transient.start import Start
from calibra.transient.surge import Surge

_VAPOUR_PRESSURE = 0.24  # m of water, absolute, at 20 °C
_WORTH_A_THREAD = 1e6  # section updates


@dataclass(frozen=True, eq=False)
class Trace:
    """What was kept of a transient, in the model's units."""

    start: Run
    grid: Grid
    times: Floats
    sites: Ints  # in a state of heads, outflows and flows; sorted
    series: Floats  # (times, sites)
    lowest: Floats  # head, a node
    highest: Floats
    vapour_time: Floats  # NaN if it is never reached

    def sample(self, probes: Probes) -> Floats:
        network = self.start.network
        column = self.sites.searchsorted(probes.state_index(network))
        place = probes.time / self.times[1]
        before = np.minimum(place.astype(int), len(self.times) - 2)
        early, late = self.series[before, column], self.series[before + 1, column]
        return probes.from_state(network, early + (place - before) * (late - early))

    def warnings(self) -> Iterator[str]:
        nodes = np.argsort(self.vapour_time)[: np.isfinite(self.vapour_time).sum()]
        if len(nodes):
            names = [self.start.network.node_ids[node] for node in nodes]
            yield (
                f"Vapour pressure is reached at {counted(len(nodes), 'node')} ({listed(names)}), "
                f"first at {names[0]} after {self.vapour_time[nodes[0]]:.4g} s. Cavities are not "
                "modelled, so results from then on are not physical."
            )


def run_transient(
    run: Run, surge: Surge, sites: Ints, stride: int = 1, grid: Grid | None = None
) -> Trace:
    """Keeps `sites` at every `stride`-th step, and the envelope of all heads."""
    network, start = run.network, Start(run)
    grid = grid or make_grid(network, surge, surge.wave_speed)
    times = np.arange(steps_of(surge) + 1) * surge.time_step
    circuit = make_circuit(start, surge, grid, times)
    count = network.node_count
    record = Record(
        sites,
        stride,
        np.zeros((len(times[::stride]), len(sites))),
        np.zeros(2 * count + network.link_count),
        start.head.copy(),
        start.head.copy(),
        np.where(network.is_fixed_head, -np.inf, start.elevation - ATMOSPHERE + _VAPOUR_PRESSURE),
        np.zeros(count, dtype=np.int64),
    )
    sections = make_sections(start, circuit, grid, surge.friction)
    step, node = advance(
        sections, circuit.nodes, circuit.branches, circuit.schedule, surge.time_step, record
    )
    if step:
        raise SimulationError(
            f"{network.name}: the transient blew up at node {network.node_ids[node]} after "
            f"{times[step]:.4g} s. Try a shorter time_step; or, if a fixed demand has lost its "
            "supply, demands: pressure-dependent."
        )
    return Trace(
        run,
        grid,
        times[::stride].round(9),
        sites,
        record.series / np.where(sites < count, start.metre, start.flow_unit),
        record.lowest / start.metre,
        record.highest / start.metre,
        np.where(record.vapour_step > 0, times[record.vapour_step], np.nan),
    )


def run_batch(starts: Iterable[tuple[Run, Grid]], surge: Surge, sites: Ints) -> Iterator[Trace]:
    """Many parameter sets, in order. The kernel frees Python's lock, so threads use all cores."""
    starts = list(starts)
    updates = steps_of(surge) * max((grid.reaches.sum() for _, grid in starts), default=0)
    with ThreadPoolExecutor(os.cpu_count() if updates > _WORTH_A_THREAD else 1) as pool:
        yield from pool.map(lambda own: run_transient(own[0], surge, sites, 1, own[1]), starts)
